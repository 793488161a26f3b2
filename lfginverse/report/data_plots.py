"""Figures of the data with the fit, of the residuals, and of the forecast."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy import special

from lfginverse.forecast import Forecast
from lfginverse.input.spellings import YEAR
from lfginverse.misfit import Trace
from lfginverse.observations import Series
from lfginverse.report.style import (
    ACCENT,
    COLOURS,
    DATA,
    MODEL,
    MUTED,
    date_axis,
    legend_above,
    panels,
    year_axis,
)
from lfginverse.report.tables import PERCENTILES, cell, rounded

MOST_PANELS = 12


def fit_figure(traces: Sequence[Trace]) -> Figure:
    traces = traces[:MOST_PANELS]
    columns = 1 if len(traces) == 1 else 2 if len(traces) <= 4 else 3
    figure, all_axes = panels(len(traces), columns, height=(3.2, 2.8, 2.1)[columns - 1])
    joined = len({trace.part for trace in traces}) > 1
    for axes, trace in zip(all_axes, traces, strict=True):
        _fit_panel(axes, trace)
        axes.set_title(f"{trace.part.label}: " * joined + trace.series.title)
    legend_above(figure, all_axes[0])
    return figure


def _fit_panel(axes: Axes, trace: Trace) -> None:
    series = trace.series
    apart = len(series) <= 6 and _at_one_place(series)
    x = _side_by_side(axes, series) if apart else along(axes, series)[0]
    order = np.argsort(x, kind="stable")
    x, many = x[order], len(x) > 300
    joined = len(np.unique(x)) > 2 and bool(series.labels) and not _at_one_place(series)
    if trace.bands is not None:
        bands = trace.bands[:, order] / series.factor
        for low, high, alpha, label in (
            (bands[2], bands[4], 0.13, "90% of measurements"),
            (bands[0], bands[1], 0.3, "90% interval of the model"),
        ):
            style: dict[str, Any] = {"color": MODEL, "alpha": alpha, "label": label}
            if joined:
                axes.fill_between(x, low, high, linewidth=0, rasterized=many, **style)
            else:
                axes.vlines(x, low, high, linewidth=9, **style)
    fitted, observed = (y[order] / series.factor for y in (trace.fitted, series.values))
    axes.plot(
        x, fitted, "-" if joined else "_", color=MODEL, markersize=12, label="model", zorder=3
    )
    below = np.zeros(len(x), bool) if series.censored is None else series.censored[order]
    dots: dict[str, Any] = {"color": DATA, "markersize": 1.5 if many else 4, "rasterized": many}
    axes.plot(x[~below], observed[~below], "o", label="measured", zorder=2 if many else 4, **dots)
    if below.any():
        axes.plot(x[below], observed[below], "v", label="below limit", fillstyle="none", **dots)
    axes.set_ylabel(series.unit)


def _at_one_place(*series: Series) -> bool:
    """Whether all values share their first coordinate, as on the one day of a survey."""
    firsts = [next(iter(one.labels.values())) for one in series if one.labels]
    return len(firsts) == len(series) and all(
        x.dtype.kind == firsts[0].dtype.kind and (x == firsts[0][0]).all() for x in firsts
    )


def _side_by_side(axes: Axes, series: Series) -> NDArray[Any]:
    """A place for each value, named by its other coordinates."""
    (header, shared), *others = series.labels.items()
    x = np.arange(len(series))
    axes.set_xticks(x, [", ".join(str(column[i]) for _, column in others) for i in x])
    axes.set(xlim=(-0.7, len(x) - 0.3), xlabel=f"{header}: {cell(pd.Series(shared)[0])}")
    return x


def residual_figure(groups: Sequence[Sequence[Trace]]) -> Figure:
    """A row for each group of traces that share a noise model."""
    figure, all_axes = panels(2 * len(groups), 2, height=2.5)
    for traces, pattern, normal in zip(groups, all_axes[::2], all_axes[1::2], strict=True):
        residuals = [_measured_white(trace) for trace in traces]
        white = np.sort(np.concatenate([y[~np.isnan(y)] for y in residuals]))
        dots: dict[str, Any] = {"markersize": 1.5 if len(white) > 300 else 4}
        dots["rasterized"] = len(white) > 300
        pattern.axhspan(-2, 2, color=MUTED, alpha=0.13, linewidth=0)
        places = along(pattern, *(trace.series for trace in traces))
        for x, y, colour in zip(places, residuals, cycle(COLOURS)):
            pattern.plot(x, y, "o", color=colour, **dots)
        pattern.set(title=traces[0].dataset.where, ylabel="residual / noise")
        expected = special.ndtri((np.arange(len(white)) + 0.5) / len(white))
        normal.axline((0, 0), slope=1, color=MUTED, linewidth=1)
        normal.plot(expected, white, "o", color=MODEL, **dots)
        normal.set(xlabel="expected if the noise is normal", ylabel="found")
    return figure


def _measured_white(trace: Trace) -> NDArray[Any]:
    """NaN at a detection limit, since a model far below one is no misfit."""
    assert trace.white is not None
    censored = trace.series.censored
    return trace.white if censored is None else np.where(censored, np.nan, trace.white)


def forecast_figure(forecasts: Sequence[Forecast]) -> Figure:
    columns = 1 if len(forecasts) == 1 else 2
    figure, all_axes = panels(len(forecasts), columns, height=3.4 if columns == 1 else 2.4)
    for axes, forecast in zip(all_axes, forecasts, strict=True):
        fan(axes, forecast.years + 0.5, forecast.draws)
        if forecast.stderr is not None:
            low, high = (forecast.model[0] + side * forecast.stderr for side in (-1.645, 1.645))
            label = "90%, linearised"
            axes.fill_between(
                forecast.years + 0.5, low, high, color=MODEL, alpha=0.16, linewidth=0, label=label
            )
        if forecast.observed and len(forecast.model) > 1:
            edges = np.quantile(forecast.model, [0.05, 0.95], axis=0).T
            lines = axes.plot(forecast.years + 0.5, edges, ":", color=MODEL, linewidth=1)
            lines[0].set_label("model alone")
        if (series := forecast.series) is not None and series.times is not None:
            at, measured = 1970 + series.times / YEAR, series.values / series.factor
            axes.plot(
                at,
                measured,
                "o",
                color=ACCENT,
                markersize=3.5,
                clip_on=False,
                in_layout=False,
                label="measured",
            )
        axes.set(title=forecast.quantity, ylabel=forecast.unit)
        year_axis(axes)
    legend_above(figure, all_axes[0])
    return figure


def forecast_table(forecast: Forecast) -> pd.DataFrame:
    """The five years after the last measurement, then every fifth, and the last."""
    table = forecast.table()
    first = min(forecast.measured_until or 0, int(forecast.years[-1])) or int(forecast.years[0])
    years = table["year"]
    kept = (years >= first) & ((years <= first + 5) | (years % 5 == 0) | (years == years.max()))
    names = PERCENTILES if len(forecast.draws) > 1 else {"median": ""}
    columns = {
        f"{forecast.quantity}{name and f' {name}'} [{forecast.unit}]": table[key]
        for key, name in names.items()
    }
    return rounded(pd.DataFrame({"Year": years} | columns).iloc[np.flatnonzero(kept)[:16]])


def fan(axes: Axes, years: NDArray[Any], draws: NDArray[Any]) -> None:
    """The median of draws (batch, years), within the 50% and 90% bands."""
    q05, q25, median, q75, q95 = np.quantile(draws, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    if len(draws) > 1:
        axes.fill_between(years, q05, q95, color=MODEL, alpha=0.16, linewidth=0, label="P5 to P95")
        axes.fill_between(years, q25, q75, color=MODEL, alpha=0.25, linewidth=0, label="P25 to P75")
    axes.plot(years, median, color=MODEL, label="P50" if len(draws) > 1 else "model")


def along(axes: Axes, *series: Series) -> list[NDArray[Any]]:
    """Each series' first coordinate, or a count where that is missing, text or all the same."""
    header = next(iter(series[0].labels), "")
    places = [one.labels.get(header, np.empty(0, str)) for one in series]
    kinds = {x.dtype.kind for x in places}
    if _at_one_place(*series) or not (kinds == {"M"} or kinds <= set("fiu")):
        ends = np.cumsum([len(one) for one in series])
        header, kinds, places = "observation", {"i"}, np.split(np.arange(ends[-1]) + 1, ends[:-1])
    if kinds == {"M"}:
        date_axis(axes)
    else:
        axes.set_xlabel(header)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer="f" not in kinds, steps=[1, 2, 5, 10]))
    return places
