"""The report of a fleet: the totals, what was learned, and the list of sites."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from lfginverse import checks
from lfginverse.fleet import figures
from lfginverse.fleet.result import FleetResult
from lfginverse.fleet.sharing import COMMON_SHARE
from lfginverse.report import assumptions
from lfginverse.report.page import Card, Page, checklist, failures, provenance
from lfginverse.report.section import Plot, Section
from lfginverse.report.style import styled
from lfginverse.report.tables import PERCENTILES, rounded
from lfginverse.wording import count, listed, number, span

_EVERYWHERE = 0.9  # a warning that this share of the sites raise does not tell them apart
_METHODS = {
    "run": "Each total is the median of the sum over sites, with its 90% interval. It lies a little "
    "above the sum of the sites' medians, since each site can be further above its median than below.",
    "fit": "These are sums of best-fit values. For intervals, use the command run.",
    "simulate": "These are sums of one model run at each site. Nothing was estimated.",
}


def page(result: FleetResult) -> Page:
    fleet, solved = result.fleet, len(result._records)
    with styled():
        sections = [*_totals(result), *_learned(result), *_fit(result)]
    known = {"failed-sites": ("Every site has a result", "Some sites have no result")}
    if result.command != "simulate":
        shown = {notice.code for notice in result.warnings} | {
            "not-converged",
            "poor-fit",
            "prior-conflict",
        }
        known |= {code: titles for code, titles in checks.CHECKLIST.items() if code in shown}
    # A few odd sites are to be expected in a fleet, and do not put the whole in doubt.
    rare = {code for code, (names, _) in result._overview.raised.items() if len(names) < solved / 5}
    serious = [code for code in checks.SERIOUS if code not in rare]
    observations = count(int(result.sites["observations"].sum()), "observation")
    lead = [_METHODS[result.command]] if result._headline else []
    return Page(
        fleet.title,
        [*sections, *failures(result.failed), _sites(result), _assumptions(result)],
        subtitle=f"Sites: {solved:,} solved of {len(fleet.sites):,}. Data: {observations}.",
        alarm=f"The totals leave out {count(len(result.failed), 'site')} with no result. See below."
        if result.failed
        else "",
        cards=list(islice(_cards(result), 6)),
        lead=[*lead, "For any site's full report, run the same command again with --site NAME."],
        checklist=checklist(result.warnings, known, ["failed-sites", *serious]),
        footer=provenance(result.command, result.seed, fleet.hashes),
        sortable=True,
    )


def _cards(result: FleetResult) -> Iterator[Card]:
    for name, x in result._headline.items():
        spread = "" if x.q05 is None or x.q95 is None else span(x.q05, x.q95)
        title = f"{name}, {result._overview.year}"
        yield Card(title, number(x.median or 0.0), x.unit, spread, f"all sites: {x.description}")


def _totals(result: FleetResult) -> Iterator[Section]:
    if not (headline := result._headline):
        return
    totals, year = result.totals, result._overview.year
    whole = totals[totals["group"] == ""] if "group" in totals else totals
    shown = [
        whole[(whole["quantity"] == name) & (whole["unit"] == x.unit)]
        for name, x in islice(headline.items(), 2)
    ]
    unit, quantity = shown[0]["unit"].iloc[0], result._overview.quantity
    caption = "Sums over the sites, by year."
    caption += " The band runs from P5 to P95." * (result.command == "run")
    caption += f" totals.csv has {listed(headline)}."
    paragraphs = []
    if result.command == "run":
        low, middle, high = np.quantile(result._correlations, [0.05, 0.5, 0.95])
        paragraphs.append(
            "The intervals allow for errors that the sites share. The correlation between two sites' "
            f"errors in one year is estimated at {middle:.2f} (90%: {low:.2f} to {high:.2f}). The "
            "uncertainty of what was learned from the fleet is common to all sites, and so is "
            f"{COMMON_SHARE:.0%} of the variance of each prior that was not learned."
        )
    tables = [_percentiles(shown[0].tail(10), ["year"], f"{quantity} ", unit)]
    if "group" in totals:
        chosen = (
            (totals["group"] != "") & (totals["year"] == year) & (totals["quantity"] == quantity)
        )
        rows = totals[chosen & (totals["unit"] == unit)]
        tables.append(_percentiles(rows, ["group", "sites"], f"{year} ", unit))
    plot = Plot("totals", figures.totals_figure(shown), caption)
    yield Section("Fleet totals", paragraphs, [plot], tables)


def _percentiles(
    table: pd.DataFrame, keys: list[str], prefix: str = "", unit: str = ""
) -> pd.DataFrame:
    levels = {
        f"{prefix}{header}" + f" [{unit}]" * bool(unit): table[key]
        for key, header in PERCENTILES.items()
        if table[key].notna().any()
    }
    return rounded(pd.DataFrame({key.capitalize(): table[key] for key in keys} | levels))


def _learned(result: FleetResult) -> Iterator[Section]:
    if (pooling := result._pooling) is None:
        return
    distribution, group = result.distribution, result.fleet.settings.group
    paragraphs = [
        f"How {listed(x.name for x in pooling.unknowns)} vary among sites was learned from "
        f"{count(len(pooling.teachers), 'site')}. Each site takes as its prior what the others show"
        + f", with a mean for its size{f' and its {group}' if group else ''}.",
        'For a new site, with or without gas data, write prior = "prior.json" under [fleet] in its case.',
    ]
    caption = "The values to expect at one more site, and the prior before the fleet's data."
    plots = [Plot("distribution", figures.distribution_figure(pooling), caption)]
    if len(pooling.labels) > 1:
        ranked = [label for label, _ in Counter(result.fleet.groups.values()).most_common()]
        caption = (
            f"By {group}: the median, and the range that holds nine sites in ten. A group with few "
            "sites stays near the grey line, which is the whole fleet's median. Each group's own "
            "prior is saved as prior-GROUP.json."
        )
        plots.append(Plot("groups", figures.groups_figure(distribution, ranked), caption))
    table = _percentiles(distribution[distribution["group"] == ""], ["name", "unit"])
    yield Section("What the fleet shows", paragraphs, plots, [table])


def _fit(result: FleetResult) -> Iterator[Section]:
    pieces = list(islice(result._pieces("fitted"), 20))
    if not pieces:
        return
    rows = pd.concat(pieces)
    quantity, unit = Counter(zip(rows["quantity"], rows["unit"], strict=True)).most_common(1)[0][0]
    rows = rows[(rows["quantity"] == quantity) & (rows["unit"] == unit)]
    labels = f"measured {quantity} [{unit}]", f"model [{unit}]"
    caption = (
        f"Each measurement at {count(rows['site'].nunique(), 'site')} against that site's model. "
        "Where errors are correlated in time, forecasts carry on from what is left over."
    )
    plot = Plot("fit", figures.scatter_figure(rows["observed"], rows["fitted"], labels), caption)
    yield Section("The data and the fit", plots=[plot])


def _sites(result: FleetResult) -> Section:
    table, raised = result.sites, result._overview.raised
    table = table[table["status"] == "solved"].drop(columns=["status", "cause"])
    usual = [
        code
        for code, (names, _) in raised.items()
        if len(names) >= _EVERYWHERE * len(table) and code not in checks.SERIOUS
    ]
    table["warnings"] = [
        ", ".join(c for c in x.split() if c not in usual) for x in table["warnings"]
    ]
    last = f"{result._overview.quantity} {result._overview.year}"
    headers = {header: header.replace("_", " ") for header in table.columns}
    headers |= {"site": "Site", "group": "Group", "observations": "Values", "warnings": "Warnings"}
    for header in table.columns[table.columns.str.startswith(last)]:
        headers[header] = PERCENTILES[header.removeprefix(last).split()[0]]
    text = ""
    if forecast := result._headline.get(result._overview.quantity):
        columns = "P5, P50 and P95 are" if result.command == "run" else "P50 is"
        text = f"{columns} {result._overview.quantity} in {result._overview.year}, in {forecast.unit}. "
    text += "parameters.csv has the uncertainty of each estimate, and warnings.csv each warning in full."
    if usual:
        text += f" The list omits what nearly every site raises: {listed(usual)}."
    return Section("Sites", [text], tables=[rounded(table).rename(columns=headers)])


def _assumptions(result: FleetResult) -> Section:
    fleet = result.fleet
    name = next(name for name in fleet.sites if name in result._records)
    problem = fleet.problem(name)
    settings = assumptions.settings(problem)
    if result._pooling is not None:
        pooled = settings["Parameter"].isin([x.name for x in result._pooling.unknowns])
        settings.loc[pooled, "Taken as"] = "pooled, starting from " + settings["Taken as"]
    sentences = [
        f"As they apply to the first {fleet.tables.by}, “{name}”:",
        *assumptions.sentences(problem),
    ]
    return Section(
        "Assumptions and defaults", sentences, tables=[settings, assumptions.tables(fleet.whole)]
    )
