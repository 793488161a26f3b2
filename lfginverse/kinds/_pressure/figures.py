"""Pressure records with their fit, and the stages that led to it."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lfginverse.forward import Array, Quantity, gasflow
from lfginverse.input import units
from lfginverse.input.priors import shown_unit
from lfginverse.kinds._base import Outcome
from lfginverse.kinds._pressure.behaviour import pressure_of
from lfginverse.kinds._pressure.kind import FLUCTUATIONS
from lfginverse.kinds._pressure.records import Clock
from lfginverse.observations import Series
from lfginverse.report import style
from lfginverse.report.section import Plot, Section
from lfginverse.wording import number

_MOST_POINTS = 800  # of one trace; more would only swell the page


def traces(
    outcome: Outcome, barometer: gasflow.Barometer, clock: Clock, groups: Mapping[str, str]
) -> Section:
    panels = _panels(outcome, groups)
    times = np.concatenate([series.request.coordinates["time"] for series in outcome.series])
    span = np.linspace(times.min(), times.max(), _MOST_POINTS)
    unit, size = outcome.series[0].unit, outcome.series[0].factor
    wide = len(panels) < 4
    figure, axes_list = style.panels(len(panels), 1 if wide else 2, 3.2 if wide else 2.5)
    for axes, (title, members) in zip(axes_list, panels, strict=True):
        axes.plot(clock.labels(span), barometer.at(span) / size, color=style.MUTED, label="air")
        for (series, fitted), colour in zip(members, cycle(style.COLOURS), strict=False):
            dots, line = (pressure_of(series, x) / size for x in (series.values, fitted))
            draw_trace(axes, series, dots, line, colour)
        axes.set_title(title, y=1.0)  # to leave its place open costs a third of the drawing
        axes.set_ylabel(f"pressure [{unit}]")
        finish_trace(axes, clock)
    caption = (
        "Measured pressures (dots) and the best fit (lines), with its starting state and each "
        "transducer's offset and drift. A close fit hides the dots. Pressures are absolute, less "
        "the weight of the gas above a down-hole transducer."
    )
    return Section("Pressure records", plots=[Plot("traces", figure, caption)])


def stages(
    outcome: Outcome, misses: Mapping[str, list[Array]], shown: Sequence[Quantity], gas: units.Gas
) -> Section:
    """`misses` holds the residuals of each series (Pa) after each stage and for the joint fit."""
    figure, axes_list = style.panels(len(misses), 3, 2.8)
    unit, size = outcome.series[0].unit, outcome.series[0].factor
    table = pd.DataFrame({"Parameter": [heading(p.name, p) for p in shown]})
    for axes, (title, residuals) in zip(axes_list, misses.items(), strict=True):
        for series, miss, colour in zip(outcome.series, residuals, cycle(style.COLOURS)):
            every = slice(None, None, -(-len(miss) * len(residuals) // _MOST_POINTS))
            measured = pressure_of(series, series.values)[every]
            axes.plot(
                measured / size,
                miss[every],
                ".",
                color=colour,
                ms=2.5,
                mew=0,
                label=f" {series.title}",
            )
        rms = np.sqrt(np.mean(np.concatenate(residuals) ** 2))
        axes.set_title(f"{title}\nrms {number(rms, 2)} Pa", y=1.0)
        axes.set_xlabel(f"measured [{unit}]")
        axes.sharey(axes_list[0])
        values = outcome.stages.get(title, outcome.best)
        table[title] = [
            ""
            if title == FLUCTUATIONS and p.name.endswith("lfg_generation")
            else number(as_shown(values[p.name], p, gas)[0])
            for p in shown
        ]
    axes_list[0].set_ylabel("measured less simulated [Pa]")
    if len(outcome.series) <= len(style.COLOURS):
        keys = axes_list[0].get_legend_handles_labels()
        figure.legend(*keys, loc="outside lower center", ncols=6, markerscale=3, handletextpad=0)
    text = (
        "The search starts as Bentley et al. did. Stage 1 fits the permeabilities to the "
        "fluctuations alone, with each probe free to shift. Stage 2 holds them, and fits "
        "generation to the pressure above the air's. The joint fit then frees everything, and it "
        "alone gives the results. A probe that lies off zero in the last panel has an offset, or "
        "sits in ground that the model does not describe."
    )
    caption = (
        "What each stage leaves unexplained, coloured by probe, with the starting state fitted. The "
        "last panel keeps the transducers' offsets in, which the section on residuals takes out."
    )
    return Section("The two stages", [text], [Plot("stages", figure, caption)], [table])


def heading(name: str, quantity: Quantity) -> str:
    return f"{name} [{shown_unit(quantity)}]" if quantity.unit else name


def as_shown(values: Array, quantity: Quantity, gas: units.Gas) -> Array:
    return values * units.factor(quantity.unit or "", shown_unit(quantity), gas=gas)


def draw_trace(axes: Axes, series: Series, measured: Array, fitted: Array, colour: str) -> None:
    at = next(iter(series.labels.values()))
    every = slice(None, None, -(-len(at) // _MOST_POINTS))
    size = 3 if len(at) > 150 else 5
    axes.plot(at[every], measured[every], ".", color=colour, ms=size, alpha=0.5, mew=0)
    at, fitted = at[every], fitted[every]
    steps = np.diff(series.request.coordinates["time"][every])
    # A line across a gap would show a response that was never computed.
    gaps = np.flatnonzero(steps > (12 * np.quantile(steps, 0.9) if len(at) > 20 else np.inf)) + 1
    line = np.insert(at, gaps, at[gaps]), np.insert(fitted, gaps, np.nan)
    axes.plot(*line, color=colour, linewidth=1, label=f" {series.title}")  # "_" would hide it


def finish_trace(axes: Axes, clock: Clock) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1, borderaxespad=0.2)
    if clock.dated:
        style.date_axis(axes)
    else:
        axes.set_xlabel(clock.header)


def _panels(
    outcome: Outcome, groups: Mapping[str, str]
) -> list[tuple[str, list[tuple[Series, Array]]]]:
    """Each group's series with their fits, split where there are more series than colours."""
    members: dict[str, list[tuple[Series, Array]]] = {}
    for series, fitted in zip(outcome.series, outcome.fitted, strict=True):
        members.setdefault(groups.get(series.name, ""), []).append((series, fitted))
    most = len(style.COLOURS)
    return [
        (title, pairs[start : start + most])
        for title, pairs in members.items()
        for start in range(0, len(pairs), most)
    ]
