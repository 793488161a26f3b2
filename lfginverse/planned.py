"""Observations that are planned but not yet made, added to a fitted problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lfginverse.errors import InputError
from lfginverse.fitting import Fit
from lfginverse.forward import Array, Prediction, Predictor, Values
from lfginverse.input.case import Case, build
from lfginverse.input.table import TableRef, read_table
from lfginverse.likelihood import Likelihood
from lfginverse.observations import Series, gather
from lfginverse.problem import Part, Problem


@dataclass(frozen=True, eq=False)
class _Reordered(Predictor):
    inner: Predictor
    order: NDArray[np.intp]

    def __call__(self, values: Values) -> Prediction:
        return self._sorted(self.inner(values))

    def jacobian(self, values: Values, names: Sequence[str]) -> Prediction | None:
        found = self.inner.jacobian(values, names)
        return found and self._sorted(found)

    def _sorted(self, found: Prediction) -> Prediction:
        linear = None if found.linear is None else found.linear[..., self.order]
        return Prediction(found.values[:, self.order], linear, found.failures)


def with_planned(
    case: Case, problem: Problem, source: str | PathLike[str] | pd.DataFrame
) -> Callable[[Fit], Likelihood]:
    """Read a planned table now. The function gives the likelihood with it, once there is a fit."""
    name = "the planned table" if isinstance(source, pd.DataFrame) else str(source)
    faults = []
    for number, part in enumerate(problem.parts):
        try:
            planned = part.context.name, _filled(source, part)
            extended = build(replace(case, planned=planned)).parts[number]
            homes = [
                _home(part, extended, series) for series in extended.series[len(part.series) :]
            ]
        except InputError as error:
            faults.append(str(error))
        else:
            return lambda fit: _likelihood(fit, number, extended, homes)
    raise InputError(f"{name} cannot be added to this case. {faults[0]}")


def _filled(source: str | PathLike[str] | pd.DataFrame, part: Part) -> pd.DataFrame:
    """The table, with a likely value in each empty column so that its rows count as observed."""
    file = source if isinstance(source, pd.DataFrame) else Path(source)
    table = read_table(TableRef(file=file), Path())
    frame = table.frame()
    for column in frame.columns[frame.isna().all()]:
        like = next((s for s in part.series if s.name.lower() == column.lower()), part.series[0])
        frame[column] = float(np.median(like.values)) / like.factor
    return frame.rename(columns=lambda c: f"{c} [{unit}]" if (unit := table.unit(c)) else c)


def _home(part: Part, extended: Part, planned: Series) -> int:
    """The number of the dataset whose noise a planned series would have: the last that has the
    same cell or probe, or else the same output, or else the same unit."""
    if extra := extended.links.keys() - part.links.keys():
        raise InputError(f"It needs parameters that the case has not: {', '.join(sorted(extra))}.")
    unit = extended.output(planned.request.output).unit
    ranked = [
        (series.request.output == planned.request.output, series.group == planned.group, number)
        for number, dataset in enumerate(part.datasets)
        for series in dataset.series
        if part.output(series.request.output).unit == unit
    ]
    if not ranked:
        raise InputError(f"Nothing like {planned.name} was observed, so its noise is not known.")
    return max(ranked)[-1]


def _likelihood(fit: Fit, number: int, extended: Part, homes: list[int]) -> Likelihood:
    """Planned values continue the series of the same name, and so share its correlated error."""
    problem, part = fit.problem, fit.problem.parts[number]
    predicted = extended.predictor(part.own(problem.space.values(fit.u[None]))).values[0]
    ends = np.cumsum([len(series) for series in extended.series])
    homes = [n for n, dataset in enumerate(part.datasets) for _ in dataset.series] + homes
    merged: list[dict[object, list[tuple[Series, NDArray[np.intp]]]]] = [{} for _ in part.datasets]
    for series, end, home in zip(extended.series, ends, homes, strict=True):
        key = (series.request.output, series.group) if series.times is not None else series
        merged[home].setdefault(key, []).append((series, np.arange(end - len(series), end)))
    joined = [[_joined(pieces, predicted) for pieces in found.values()] for found in merged]
    datasets = tuple(
        replace(dataset, series=tuple(series for series, _ in members))
        for dataset, members in zip(part.datasets, joined, strict=True)
    )
    order = np.concatenate([columns for members in joined for _, columns in members])
    parts, predictors = list(problem.parts), list(fit.likelihood.predictors)
    parts[number] = replace(part, datasets=datasets)
    predictors[number] = _Reordered(extended.predictor, order)
    return Likelihood(replace(problem, parts=tuple(parts)), tuple(predictors))


def _joined(
    pieces: list[tuple[Series, NDArray[np.intp]]], predicted: Array
) -> tuple[Series, NDArray[np.intp]]:
    """One series in order of time, and its columns in the prediction. The first piece is real
    unless it is the only one; planned values are set to what the model expects."""
    members = [series for series, _ in pieces]
    first, order = members[0], np.argsort(gather(members, "times", 0.0), kind="stable")
    columns = np.concatenate([columns for _, columns in pieces])[order]
    censored = gather(members, "censored", False)[order].astype(bool)
    series = replace(
        first,
        values=np.where(censored, gather(members, "values", 0.0)[order], predicted[columns]),
        times=None if first.times is None else gather(members, "times", 0.0)[order],
        censored=censored,
        errors=gather(members, "errors", 0.0)[order],
        shared=gather(members, "shared", 0.0)[order],
        weights=gather(members, "weights", 1.0)[order],
    )
    return series, columns
