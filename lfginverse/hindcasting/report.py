"""The report of a hindcast."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from lfginverse import checks
from lfginverse.hindcasting import holdout
from lfginverse.hindcasting.result import FEW, Hindcast
from lfginverse.hindcasting.scores import METHODS
from lfginverse.kinds._decay.defaults import REGULATORY
from lfginverse.report.page import Card, Page, checklist, failures, provenance
from lfginverse.report.section import Plot, Section
from lfginverse.report.style import (
    ACCENT,
    COLOURS,
    DATA,
    MODEL,
    MUTED,
    date_axis,
    legend_above,
    panels,
    styled,
)
from lfginverse.report.tables import PERCENTILES, rounded
from lfginverse.wording import count, listed

_LISTED = 2000
_KNOWN = {
    "low-coverage": ("The coverage is no lower than chance allows", "The intervals are too narrow"),
    "few-tests": ("There are enough sites to compare methods", "The test is a small one"),
}


def page(result: Hindcast) -> Page:
    rows, scores = result.forecasts, result.scores.to_dict("records")
    cards = [
        Card(x["method"], f"{x['median_error']:.1%}", "", "median error", f"bias {x['bias']:+.1%}")
        for x in scores
    ]
    own, *others = scores
    width = f"P95 is typically {own['width']:.2f} times P5"
    cards.append(Card("coverage", f"{own['coverage']:.0%}", "", "within the 90% intervals", width))
    rivals = listed(f"{x['median_error']:.1%} for the {x['method']}" for x in others)
    verdict = (
        f"The forecasts missed by a median {own['median_error']:.1%}{rivals and f', against {rivals}'}. "
        f"Their 90% intervals held {own['coverage']:.0%} of the measurements."
    )
    with styled():
        sections = [_scores(result), _values(result), *failures(result.failed)]
    first, last = rows["year"].min(), rows["year"].max()
    return Page(
        f"Hindcast: {result.title}",
        sections,
        subtitle=f"Calibrated up to {result.calibrated_until}. Scored on "
        f"{count(own['count'], 'measurement')} of {first}{f' to {last}' * int(last > first)}.",
        cards=cards,
        lead=[
            verdict,
            "The later measurements had no part in the forecasts, nor in any pooling. The waste "
            "placed in those years is taken as known.",
        ],
        checklist=checklist(result.warnings, _KNOWN, ("low-coverage", *checks.SERIOUS)),
        footer=provenance("hindcast", result.seed),
        sortable=True,
    )


def _scores(result: Hindcast) -> Section:
    defaults = listed(f"{name} = {value}" for name, value in REGULATORY.items())
    paragraphs = [
        "The error is |forecast / measured - 1|, and the bias the median of forecast / measured - 1. "
        "The width is P95 / P5. The CRPS (continuous ranked probability score) judges the whole "
        "distribution, on natural logarithms; for a forecast with no interval it is the mean absolute "
        "error. Lower is better.",
        f"The regulatory default is LandGEM's equation with {defaults}.",
    ]
    plots = []
    if len(result.forecasts) >= FEW:
        caption = (
            "Left: the share of forecasts within each error; higher is better. Right: where each "
            "measurement fell in its forecast. Honest intervals give level bars; a U means that they "
            "are too narrow, a hump too wide, and a slope a bias."
        )
        plots.append(Plot("scores", _score_figure(result.forecasts), caption))
    tables = [_readable(result.scores)]
    if (by_lead := result.scores_by_lead)["years_ahead"].nunique() > 1:
        tables.append(_readable(by_lead))
    return Section("Scores", paragraphs, plots, tables)


def _readable(scores: pd.DataFrame) -> pd.DataFrame:
    table = scores.round({"width": 2, "crps": 3})
    shares = ["median_error", "bias", "coverage"]
    table[shares] = (100 * table[shares]).round(1)
    headers = {n: n.replace("_", " ").capitalize() + " [%]" * (n in shares) for n in table.columns}
    return table.rename(columns=headers | {"crps": "CRPS"})


def _values(result: Hindcast) -> Section:
    rows, plots = result.forecasts, []
    if "site" not in rows:
        caption = "The later measurements, and the forecasts made without them, with 90% intervals."
        plots.append(Plot("hindcast", _series_figure(result), caption))
    table = rows.drop(columns=["crps", "log_crps", "years_ahead"]).dropna(axis=1, how="all")
    yearly = not rows.duplicated(
        [n for n in ("site", "quantity", "cell", "year") if n in rows]
    ).any()
    table = table.drop(columns="date" if yearly else "year")
    table["percentile"] = table["percentile"].round(1)
    headers = {name: name.capitalize() for name in table.columns} | PERCENTILES
    text = (
        "Last is the last measurement, and Default the regulatory default. Percentile is where the "
        "measurement fell in its forecast: below 5 or above 95 is a miss."
    )
    text += f" These are the first {_LISTED:,} rows of hindcast.csv." * (len(table) > _LISTED)
    return Section(
        "Each forecast", [], plots, [rounded(table.head(_LISTED)).rename(columns=headers)], text
    )


def _score_figure(rows: pd.DataFrame) -> Figure:
    figure, (errors, ranks) = panels(2, 2)
    rows = rows[rows["measured"] > 0]
    for (method, column), colour in zip(METHODS.items(), COLOURS, strict=False):
        if len(found := np.sort((rows[column] / rows["measured"] - 1).abs().dropna())):
            shares = np.arange(1, len(found) + 1) / len(found)
            errors.step(found, shares, where="post", color=colour, label=method)
    errors.set(xlim=(0, 1), ylim=(0, 1), xlabel="error", ylabel="forecasts within it")
    for axis in (errors.xaxis, errors.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    errors.legend(loc="lower right")
    ranks.hist(rows["percentile"], 10, range=(0, 100), color=MODEL, alpha=0.6, rwidth=0.94)
    ranks.axhline(len(rows) / 10, color=MUTED, linewidth=1)
    ranks.set(xlabel="percentile of the measurement", ylabel="measurements")
    return figure


def _series_figure(result: Hindcast) -> Figure:
    rows = result.forecasts
    groups = list(rows.groupby([rows["quantity"], rows.get("cell", rows["quantity"].str[:0])]))[:4]
    known = holdout.up_to(result._inputs, result.calibrated_until)
    figure, all_axes = panels(len(groups), 1, height=3.2)
    for axes, (key, own) in zip(all_axes, groups, strict=True):
        for series in (series for part in known.parts for series in part.series):
            same = (series.name, series.group) == key and series.unit == own["unit"].iloc[0]
            if same and series.times is not None:
                at, values = series.times.astype("datetime64[s]"), series.values / series.factor
                axes.plot(at, values, "o", color=DATA, markersize=3.5, label="calibrated on")
        at = own["date"].to_numpy("datetime64[D]")
        reach = own["median"] - own["q05"], own["q95"] - own["median"]
        axes.errorbar(at, own["median"], reach, fmt="_", color=MODEL, capsize=2, label="forecast")
        axes.plot(at, own["measured"], "o", color=ACCENT, markersize=4, label="held back")
        if own["default"].notna().any():
            axes.plot(at, own["default"], "x", color=COLOURS[2], label="regulatory default")
        axes.set(title=", ".join(filter(None, map(str, key))), ylabel=own["unit"].iloc[0])
        axes.set_ylim(bottom=0)
        date_axis(axes)
    legend_above(figure, all_axes[0])
    return figure
