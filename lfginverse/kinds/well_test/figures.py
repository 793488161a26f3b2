"""The record of a well test, with its fit."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from lfginverse.forward import Array, gasflow
from lfginverse.kinds._base import Outcome
from lfginverse.kinds._pressure import Clock
from lfginverse.kinds._pressure.figures import draw_trace, finish_trace
from lfginverse.observations import Series
from lfginverse.report import style
from lfginverse.report.section import Plot, Section


def test(outcome: Outcome, model: gasflow.WellTest, clock: Clock) -> Section:
    traces = list(zip(outcome.series, outcome.fitted, cycle(style.COLOURS)))
    places = [
        "The well" if model.probes[series.name].distance <= model.screen.distance else "Probes"
        for series in outcome.series
    ]
    titles = sorted(set(places))
    figure, axes_list = style.panels(len(titles) + 1, 1, 1.9)
    for axes, title in zip(axes_list, titles, strict=False):
        for (series, fitted, colour), place in zip(traces, places, strict=True):
            if place == title:
                draw_trace(
                    axes, series, _change(series, series.values), _change(series, fitted), colour
                )
        axes.set_title(title, y=1.0)
        axes.set_ylabel("pressure change [Pa]")
        axes.sharex(axes_list[-1])
        finish_trace(axes, clock)
    times = np.concatenate([series.request.coordinates["time"] for series in outcome.series])
    _draw_rates(axes_list[-1], model.pumping, clock, times.min(), times.max())

    diagnostic, (axes,) = style.panels()
    for series, fitted, colour in traces:
        minutes = (series.request.coordinates["time"] - model.pumping.start) / 60
        sign = -np.sign(model.pumping.rates[model.pumping.rates != 0][0])
        dots, line = (sign * _change(series, x) for x in (series.values, fitted))
        seen = (minutes > 0) & (np.minimum(dots, line) > 1e-2 * line.max())
        axes.plot(minutes[seen], dots[seen], ".", color=colour, ms=4, alpha=0.5, mew=0)
        axes.plot(minutes[seen], line[seen], color=colour, linewidth=1, label=f" {series.name}")
    axes.set(xlabel="time since pumping began [min]", ylabel="drawdown [Pa]")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1)
    if any(np.size(line.get_xdata()) for line in axes.lines):
        style.log_axis(axes, "x")
        style.log_axis(axes, "y")
    captions = (
        "Measured change from each probe's initial pressure (dots), and the best fit (lines).",
        "The same on logarithmic axes. The delay before a probe responds gives the porosity, the rise "
        "gives the horizontal permeability, and the levelling off gives the leakage through the cover.",
    )
    plots = [Plot("well-test", figure, captions[0]), Plot("drawdown", diagnostic, captions[1])]
    return Section("The well test", plots=plots)


def _change(series: Series, readings: Array) -> Array:
    coordinates = series.request.coordinates
    return np.asarray(readings + coordinates["datum"] - coordinates["initial"])


def _draw_rates(
    axes: Axes, pumping: gasflow.Pumping, clock: Clock, first: float, last: float
) -> None:
    shown = pumping.times < last
    times = np.array([min(first, pumping.times[0]), *pumping.times[shown], last])
    rates = 3600 * np.append(0.0, pumping.rates[shown])
    axes.step(
        clock.labels(times), [*rates, rates[-1]], where="post", color=style.DATA, label="flow"
    )
    axes.set(title="Pumping", ylabel="flow [Nm3/h]")
    finish_trace(axes, clock)
