"""Data worth: how much a planned measurement would narrow each result.

It is linear analysis at the best fit, so it needs to know where and when a measurement would be
made, but not what it would show.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lfginverse.errors import InputError, suggest
from lfginverse.estimates import derive
from lfginverse.fitting import Fit, Peak
from lfginverse.forecast import forecast_part
from lfginverse.forward import Array
from lfginverse.input.case import Case, read_case
from lfginverse.input.context import Resources
from lfginverse.input.loading import load_case
from lfginverse.input.units import UnitError, factor, split_quantity
from lfginverse.likelihood import Likelihood
from lfginverse.linearise import Differencer
from lfginverse.observations import Series
from lfginverse.planned import with_planned
from lfginverse.problem import Part, Problem
from lfginverse.solve import Options, best_fit, one_thread

Planned = Mapping[str, str | PathLike[str] | pd.DataFrame]


def data_worth(
    case: str | PathLike[str] | Mapping[str, Any],
    *,
    add: Planned | None = None,
    measure: Mapping[str, float | str] | None = None,
    targets: Sequence[str] = (),
    seed: int = 0,
) -> pd.DataFrame:
    """A row for each change to the data and each target: its standard error before and after.

    The changes are those asked for, then knowing each parameter exactly, then doing without each
    series of observations.

    Args:
        add: tables of planned observations by name, laid out like the real ones. Their value
            columns may be empty.
        measure: parameters that could be measured directly, each with the standard error of that.
        targets: parameters, derived quantities, or forecasts such as "ch4_recovered@2030". By
            default all of the first two, and the last year of each observed forecast.
    """
    return study(case, Resources(), add or {}, measure or {}, targets, Options(seed))[1]


def study(
    case: str | PathLike[str] | Mapping[str, Any],
    resources: Resources,
    add: Planned,
    measure: Mapping[str, float | str],
    targets: Sequence[str],
    options: Options,
) -> tuple[Problem, pd.DataFrame]:
    problem = load_case(case, resources)
    if not isinstance(problem, Problem):
        raise InputError(f"{case} is a fleet. Data worth is for one site: remove `by`.")
    planners = {name: with_planned(_case(case, resources), problem, t) for name, t in add.items()}
    sds = {name: _measured_sd(problem, name, written) for name, written in measure.items()}
    with one_thread():
        fit = best_fit(problem, options)
        options.progress.step("Weighing the data")
        units, probed = _targets(fit, targets)
        values, (slopes, carried) = probed[0], fit.sensitivities(probed)

        def errors(jacobian: Array) -> Array:
            fitted = np.ix_(problem.space.fitted, problem.space.fitted)
            covariance = fit.laplace(Peak(fit.u, 0.0, jacobian))[fitted]
            return np.asarray(
                np.sqrt(np.maximum(np.sum(slopes @ covariance * slopes, axis=1), 0) + carried**2)
            )

        before, tables = errors(fit.jacobian), []
        for change, jacobian in _changes(fit, planners, sds):
            after = errors(jacobian)
            columns = {"target": list(units), "unit": list(units.values()), "value": values}
            columns |= {
                "stderr_before": before,
                "stderr_after": after,
                "narrowing": 1 - after / before,
            }
            tables.append(pd.DataFrame({"change": change, **columns}))
    return problem, pd.concat(tables, ignore_index=True)


def _case(case: str | PathLike[str] | Mapping[str, Any], resources: Resources) -> Case:
    if not isinstance(case, Mapping) and Path(case).suffix.lower() == ".pst":
        raise InputError(f"{case}: planned tables need a case file, not a PEST control file.")
    return read_case(case, resources)


def _measured_sd(problem: Problem, name: str, written: float | str) -> float:
    """In the parameter's own unit."""
    known = {
        problem.space.unknowns[i].name: problem.space.unknowns[i] for i in problem.space.fitted
    }
    if name not in known:
        raise InputError(f"{name} is not an estimated parameter. {suggest(name, known)}")
    try:
        number, unit = split_quantity(written)
        number *= factor(unit or known[name].unit, known[name].unit, gas=problem.contexts[0].gas)
    except UnitError as error:
        raise InputError(f"The standard error of {name} {error}") from None
    if not number > 0:
        raise InputError(f"The standard error of {name} is {written}, but it must be above zero.")
    return number


def _targets(fit: Fit, wanted: Sequence[str]) -> tuple[dict[str, str], Array]:
    """Their units by name, and their values at the fit's probes."""
    problem, points = fit.problem, fit.probes
    values = problem.space.values(points)
    unknowns = (problem.space.unknowns[i] for i in problem.space.fitted)
    found = {x.name: (x.unit, values[x.name]) for x in unknowns}
    found |= {name: (blank.unit, x) for name, (blank, x) in derive(problem, points).items()}
    usual = list(found)
    rng = np.random.default_rng(0)
    made = [(p, f) for p in problem.parts for f in forecast_part(p, values, lambda: None, rng)]
    taken = [forecast.quantity for _, forecast in made]
    for part, forecast in made:
        quantity = problem.qualified(part, forecast.quantity, taken)
        names = [f"{quantity}@{year}" for year in forecast.years]
        found |= {n: (forecast.unit, x) for n, x in zip(names, forecast.model.T, strict=True)}
        usual += names[-1:] if forecast.observed else []
    for name in wanted:
        if name not in found:
            raise InputError(f"{name} is no result of this case. {suggest(name, found)}")
    varying = [name for name in dict.fromkeys(wanted or usual) if np.ptp(found[name][1]) > 0]
    if not varying:
        raise InputError(
            f"No estimated parameter changes {', '.join(wanted)}. Name another target."
        )
    around = np.column_stack([found[name][1] for name in varying])
    return {name: found[name][0] for name in varying}, around


def _changes(
    fit: Fit, planners: Mapping[str, Callable[[Fit], Likelihood]], sds: Mapping[str, float]
) -> Iterator[tuple[str, Array]]:
    """Each change to the data, with the Jacobian that it would give."""
    space = fit.problem.space
    for name, planner in planners.items():
        likelihood = planner(fit)
        stencil = Differencer(likelihood).stencil(
            fit.u, space.fitted, likelihood.predict(fit.u[None])
        )
        yield f"add {name}", stencil.at(likelihood, fit.u)[1]
    rows = dict(
        zip((space.unknowns[i].name for i in space.fitted), np.eye(len(space.fitted)), strict=True)
    )
    for name, sd in sds.items():
        i = space.index[name]
        slope = space.unknowns[i].prior.transform.slope(fit.u[i])
        yield f"measure {name}", np.vstack([fit.jacobian, rows[name] * slope / sd])
    for name, row in rows.items() if len(rows) > 1 else ():
        exact = 1e4 * (np.linalg.norm(fit.jacobian @ row) + 1 / space.spread[space.index[name]])
        yield f"know {name} exactly", np.vstack([fit.jacobian, row * exact])
    members = [(n, part, s) for n, part in enumerate(fit.problem.parts) for s in part.series]
    for number, part, series in members if len(members) > 1 else ():
        # A weight near zero takes a series out, and keeps the shape of everything else.
        muted = replace(series, weights=np.full(len(series), 1e-9))
        datasets = tuple(
            replace(data, series=tuple(muted if s is series else s for s in data.series))
            for data in part.datasets
        )
        parts = list(fit.problem.parts)
        parts[number] = replace(part, datasets=datasets)
        without = replace(fit.likelihood, problem=replace(fit.problem, parts=tuple(parts)))
        label = f"{part.label}: " * (len(parts) > 1)
        yield f"do without {label}{_title(part, series)}", fit.stencil.at(without, fit.u)[1]


def _title(part: Part, series: Series) -> str:
    """With its table, where several have a series of that name."""
    tables = {
        s: data.where for data in part.datasets for s in data.series if s.title == series.title
    }
    return f"{series.title} in {tables[series]}" if len(tables) > 1 else series.title
