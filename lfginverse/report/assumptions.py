"""All that a result rests on, in words. `lfginverse check` and the report both show it."""

from collections.abc import Mapping

import pandas as pd

from lfginverse.input.table import Table
from lfginverse.noise import Dataset
from lfginverse.problem import Problem
from lfginverse.space import Fixed, Tie, Unknown
from lfginverse.wording import amount, count, listed, number


def settings(problem: Problem, *, noise: bool = True) -> pd.DataFrame:
    """Each parameter's value or prior, and where that came from. A simulation has no `noise`."""
    space = problem.space
    ratios = {
        x.name: f"{x.value:.6g}" for x in space.fixed if x.name in {t.ratio for t in space.ties}
    }
    everything: list[Unknown | Tie | Fixed] = [*space.unknowns, *space.ties, *space.fixed]
    rows = [
        {
            "Parameter": setting.name,
            "Taken as": _taken(setting, ratios),
            "Unit": setting.unit,
            "From": "; ".join(
                filter(None, ("default" if setting.default else "the case", setting.source))
            ),
        }
        for setting in sorted(everything, key=lambda setting: setting.noise)
        if setting.name not in ratios and (noise or not setting.noise)
    ]
    return pd.DataFrame(rows)


def sentences(problem: Problem, *, noise: bool = True) -> list[str]:
    models = (x.kind_name + f" for {x.label}" * (len(problem.parts) > 1) for x in problem.parts)
    found = [f"Model: {listed(models)}."]
    found += [_noise(dataset) for dataset in problem.datasets if noise]
    if rows := len(problem.space.information):
        found.append(
            f"The prior includes {count(rows, 'row')} of prior information or regularisation."
        )
    found += [sentence for context in problem.contexts for sentence in context.assumptions]
    for part in problem.parts:
        quantities = (*part.model.parameters, *part.model.outputs)
        if any("Nm3" in (quantity.unit or "") for quantity in quantities):
            gas = part.context.gas
            found.append(
                f"Gas volumes in m3 are at {number(gas.temperature - 273.15, 4)} degC and "
                f"{number(gas.pressure / 1000, 6)} kPa. A year in a rate is 365.25 days."
            )
    return list(dict.fromkeys(found))


def tables(problem: Problem) -> pd.DataFrame:
    """What was understood of each table."""
    return pd.DataFrame([_facts(table) for table in problem.tables]).drop_duplicates()


def _facts(table: Table) -> dict[str, str]:
    found = table.describe()
    used = [c.name + (f" [{c.unit}]" if c.unit else "") for c in found.columns if c.used]
    ignored = [column.header for column in found.columns if not column.used]
    remarks = [f"Ignored columns: {', '.join(ignored)}."] if ignored else []
    dates = f", {' to '.join(dict.fromkeys(map(str, found.dates)))}" if found.dates else ""
    return {
        "File": found.name,
        "Content": f"{found.format}, {count(found.rows, 'row')}{dates}",
        "Columns used": ", ".join(used),
        "Remarks": "\n".join([*remarks, *found.skipped, *found.notes]),
    }


def _taken(setting: Unknown | Tie | Fixed, ratios: Mapping[str, str]) -> str:
    if isinstance(setting, Fixed):
        return f"fixed at {setting.value:.6g}"
    if isinstance(setting, Tie):
        return f"{setting.to} x {ratios.get(setting.ratio, setting.ratio)}"
    return setting.prior.describe() + (
        "" if setting.observed else " (no observation depends on it)"
    )


def _noise(dataset: Dataset) -> str:
    noise, first = dataset.noise, dataset.series[0]
    unit, per = ("", 1.0) if noise.logarithmic else (first.unit, first.factor)
    traits = [noise.family, "correlated in time" if noise.correlated else "independent"]
    if dataset.known.any():
        traits.append("added to each value's own standard error")
    if noise.offset:
        traits.append(f"with an offset of sd {amount(noise.offset / per, unit)} in each series")
    if noise.drift:
        traits.append(f"with a drift of sd {amount(noise.drift * 86_400 / per, unit)} a day")
    below = f", {dataset.censored.size} below a detection limit" if dataset.censored.size else ""
    return (
        f"Errors in {dataset.where} ({count(len(dataset), 'value')}{below}) are {listed(traits)}."
    )
