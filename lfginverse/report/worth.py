"""The report and the files of a data-worth study."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from lfginverse import results
from lfginverse._version import __version__
from lfginverse.output import staged, write_csv, write_json
from lfginverse.problem import Problem
from lfginverse.report.files import write_report
from lfginverse.report.page import Page, provenance
from lfginverse.report.section import Plot, Section
from lfginverse.report.style import ACCENT, MODEL, panels, styled
from lfginverse.report.tables import rounded
from lfginverse.wording import listed

_MOST_TARGETS, _MOST_BARS, _MOST_ROWS = 8, 12, 4
_SLIGHT = 0.005  # a change that would be shown as 0%
_COLUMNS = {
    "target": "Result",
    "unit": "Unit",
    "value": "Best fit",
    "change": "If you",
    "stderr_before": "Standard error now",
    "stderr_after": "Standard error then",
}
_METHOD = (
    "This is linear analysis at the best fit, with the noise as it was estimated. It is a guide to "
    "what to measure, and is rough where the posterior is far from normal. Forecasts here are of the "
    "model alone, without the noise of a future measurement."
)


def best_changes(table: pd.DataFrame) -> dict[str, str]:
    """For each target, what the planned measurements would do, or else the best thing to learn."""
    found = {}
    for target in dict.fromkeys(table["target"]):
        rows = _ranked(table, target)
        asked = rows[rows["change"].str.startswith(("add ", "measure "))]
        shown = asked if len(asked) else rows[rows["narrowing"] > _SLIGHT].head(1)
        pairs = zip(shown["change"], shown["narrowing"], strict=True)
        found[str(target)] = ", or ".join(
            f"{max(by, 0):.0%} narrower if you {how}" for how, by in pairs
        )
    return {target: text for target, text in found.items() if text}


def _ranked(table: pd.DataFrame, target: str) -> pd.DataFrame:
    """The changes that narrow `target`, best first. To know it exactly is no advice."""
    rows = table[(table["target"] == target) & (table["change"] != f"know {target} exactly")]
    return rows.sort_values("narrowing", ascending=False)


def save(
    problem: Problem, table: pd.DataFrame, seed: int, folder: Path, planned: list[Path]
) -> Path:
    summary = {
        "format": results.FORMAT,
        "version": __version__,
        "command": "worth",
        "title": problem.title,
        "seed": seed,
        "inputs": problem.hashes,
        "worth": table.to_dict("records"),
        "warnings": [],
    }
    changes = list(best_changes(table).items())
    shown = changes if len(changes) <= 4 else [*changes[:3], changes[-1]]
    lead = [f"The interval of {target} would be {text}." for target, text in shown]
    with styled():
        page = Page(
            problem.title,
            [_section(table)],
            subtitle="Data worth: what further measurements would add.",
            lead=[*lead, _METHOD],
            footer=provenance("worth", seed, problem.hashes),
        )
    with staged(folder, [*problem.paths, *planned], replaces=results.FILES) as scratch:
        write_json(summary, scratch / "summary.json")
        write_csv(table, scratch / "worth.csv")
        write_report(page, {"worth": table}, scratch)
    return folder / "report.html"


def _section(table: pd.DataFrame) -> Section:
    moved = table[table["narrowing"].abs() > _SLIGHT]
    targets = list(dict.fromkeys((moved if len(moved) else table)["target"]))
    targets = [*targets[:-1][: _MOST_TARGETS - 1], targets[-1]]  # the last is the forecast
    bars = min(table["change"].nunique(), _MOST_BARS)
    figure, all_axes = panels(len(targets), 2, height=0.9 + 0.22 * bars)
    widens = (table["narrowing"] < -_SLIGHT).any()
    for axes, target in zip(all_axes, targets, strict=True):
        rows = table[table["target"] == target]
        rows = rows.iloc[np.sort(np.argsort(-rows["narrowing"].abs().to_numpy())[:bars])]
        change = -rows["narrowing"].clip(lower=-1).to_numpy()
        axes.barh(rows["change"], change, color=[MODEL if x < 0 else ACCENT for x in change])
        axes.xaxis.set_major_formatter(PercentFormatter(1.0))
        axes.set(title=target, xlim=(-1, 1 if widens else 0))
        axes.invert_yaxis()
        axes.tick_params(labelsize=7.5)
    caption = "The change in each result's standard error." + " Bars stop at +100%." * bool(widens)
    if len(moved) and (
        unmoved := [x for x in table["target"].unique() if x not in set(moved["target"])]
    ):
        caption += f" None of these changes matters to {listed(unmoved, 6)}."
    best = pd.concat(_ranked(table, target).head(_MOST_ROWS) for target in targets)
    best.loc[best["narrowing"] > 0.9999, "stderr_after"] = 0.0  # what "exactly" leaves is numerical
    return Section(
        "What each change would do",
        plots=[Plot("worth", figure, caption)],
        tables=[rounded(best[list(_COLUMNS)].rename(columns=_COLUMNS))],
        note="The changes that narrow each result most. worth.csv has them all.",
    )
