"""The kind "python": a model that the user wrote, as a function or as a `Model`."""

import inspect
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from lfginverse.errors import InputError, suggest
from lfginverse.forward import (
    Array,
    Model,
    Parameter,
    Prediction,
    Predictor,
    Quantity,
    Request,
    Values,
)
from lfginverse.input.context import Context
from lfginverse.input.schema import Settings
from lfginverse.input.spellings import YEAR
from lfginverse.input.table import Table
from lfginverse.kinds._base import Entry, Kind
from lfginverse.kinds._series import read_series
from lfginverse.kinds._user_code import UserCode, describe
from lfginverse.kinds._user_model import Calls, Guarded, Spread, Target, batch_size
from lfginverse.observations import Series

_KEY = "model.function"
_TIMED_CALLS, _SLOW = 3, 0.05  # the fastest of the first calls counts, in seconds


class PythonSettings(Settings):
    function: Any
    batched: bool = False
    cost: Literal["low", "medium", "high"] | None = None
    precision: float | None = Field(None, ge=1e-16, le=1e-2)


class PythonEntry(Entry):
    column: str
    time: str | None = None


class PythonKind(Kind):
    entry = PythonEntry

    def __init__(self, settings: Mapping[str, Any], context: Context) -> None:
        self._context = context
        self._settings = context.parse(PythonSettings, settings, "model")
        self._target = _find(self._settings.function, context)
        self._own = _own_model(self._target, context)
        self._outputs: dict[str, Quantity] = {}
        self._tables: dict[Request, pd.DataFrame] = {}

    def read(self, table: Table, entry: PythonEntry) -> list[Series]:
        table.unit(entry.column)  # refuses a column that is not there
        column = next((c for c in table.columns if c.lower() == entry.column.lower()), entry.column)
        frame = table.frame()
        others = {str(name): frame[name].to_numpy() for name in frame if name != column}
        series = read_series(
            table,
            column,
            self._output(column),
            gas=self._context.gas,
            coordinates=others if self._own else {"row": np.arange(len(table))},
            labels=_labels(table, others, column, entry.time),
            times=None if entry.time is None else _seconds(table, entry.time),
        )
        self._tables[series.request] = frame
        return [series]

    def build(self, given: frozenset[str]) -> Model:
        if not self._tables and self._own is None:
            raise self._context.error(
                "[[observations]]",
                "is missing. Add one with the `file` that the function is to be given, and the "
                "`column` that it predicts.",
            )
        model = _UserModel(self)
        if self._own is None:
            model.parameters = tuple(_parameters(self._target.get(), given, self._context))
            model.outputs = tuple(self._outputs.values())
            model.cost = "low" if self._settings.batched else "medium"
        else:
            for name in ("parameters", "outputs", "derived", "cost", "precision"):
                setattr(model, name, getattr(self._own, name))
        model.cost = self._settings.cost or model.cost
        model.precision = self._settings.precision or model.precision
        return model

    def _output(self, column: str) -> Quantity:
        if self._own is None:
            return self._outputs.setdefault(column.lower(), Quantity(column))
        outputs = {output.name.lower(): output for output in self._own.outputs}
        if column.lower() not in outputs and len(outputs) > 1:
            raise self._context.error(
                "observations.column",
                f"is {column}, which is no output of the model. {suggest(column, outputs)}",
            )
        return outputs.get(column.lower(), self._own.outputs[0])


class _UserModel(Model):
    def __init__(self, kind: PythonKind) -> None:
        self._kind = kind

    def prepare(self, requests: Sequence[Request]) -> Predictor:
        kind, resources = self._kind, self._kind._context.resources
        predictor: Predictor = Guarded(kind._target, requests)
        if kind._own is None:
            tables = [kind._tables[request] for request in requests]
            predictor = Calls(kind._target, requests, tables, kind._settings.batched)
        if (resources.jobs or 1) > 1 or resources.scheduler or resources.timeout:
            resources = replace(resources, jobs=resources.jobs or 1)
            predictor = Spread(predictor, sum(request.size for request in requests), resources)
        if kind._own is None and kind._settings.cost is None:
            predictor = _Timed(predictor, kind._context.name)
        return predictor

    def derive(self, values: Values) -> Mapping[str, Array]:
        with self._kind._target.active():
            return {} if self._kind._own is None else self._kind._own.derive(values)

    def constraints(self, values: Values) -> Array | None:
        if self._kind._own is None:
            return None
        with self._kind._target.active():
            return self._kind._own.constraints(values)


class _Timed(Predictor):
    """Advises on `cost`. Setting it from the clock would make results depend on the machine."""

    def __init__(self, predictor: Predictor, case: str) -> None:
        self._predictor, self._case = predictor, case
        self._seconds: list[float] = []

    def __call__(self, values: Values) -> Prediction:
        if len(self._seconds) >= _TIMED_CALLS:
            return self._predictor(values)
        began = perf_counter()
        prediction = self._predictor(values)
        self._seconds.append((perf_counter() - began) / max(batch_size(values), 1))
        if len(self._seconds) == _TIMED_CALLS and (least := min(self._seconds)) > _SLOW:
            print(
                f'{self._case}: the function takes {least:.2g} s a call. With cost = "high" under '
                "[model] it is called far less often.",
                file=sys.stderr,
            )
        return prediction


def _find(written: Any, context: Context) -> Target:
    place = f"{context.name}: {_KEY}"
    if callable(written) or isinstance(written, Model):
        return Target(place, None, written)
    file, _, name = str(written).rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise context.error(
            _KEY, f'is "{written}", but it must name a file and a function: "model.py:predict".'
        )
    path = context.file(file, _KEY)
    try:
        code = UserCode(path)
    except (Exception, SystemExit) as error:
        reason = describe(error, path.resolve().parent)
        raise InputError(f"{place} names {file}, which failed to load: {reason}") from error
    context.files += code.files[1:]
    known = [
        key
        for key, found in vars(code.module).items()
        if callable(found) or isinstance(found, Model)
    ]
    if name not in known:
        raise context.error(
            _KEY, f"names {name}, but {file} has no such function. {suggest(name, known)}"
        )
    return Target(place, code, name)


def _own_model(target: Target, context: Context) -> Model | None:
    found = target.get()
    if not issubclass(found if isinstance(found, type) else type(found), Model):
        return None
    try:
        model = target.model()
    except Exception as error:
        raise context.error(_KEY, f"could not be built: {target.describe(error)}") from error
    for name, wanted in (("parameters", Parameter), ("outputs", Quantity)):
        items = getattr(model, name, None)
        if not isinstance(items, tuple | list) or not all(isinstance(x, wanted) for x in items):
            raise context.error(_KEY, f"needs `{name}`: a tuple of {wanted.__name__}.")
    return model


def _parameters(function: Any, given: frozenset[str], context: Context) -> Iterator[Parameter]:
    """Each argument after the table, unless it has a default that is no number and is not given."""
    try:
        signature = inspect.signature(function)
        table = next(iter(signature.bind_partial(None).arguments))
    except (TypeError, ValueError):
        raise context.error(
            _KEY, "must take the table first, and then the parameters: predict(table, k, L0)."
        ) from None
    for name, argument in signature.parameters.items():
        default = argument.default
        if argument.kind is argument.VAR_KEYWORD:
            yield from map(Parameter, sorted(given - signature.parameters.keys(), key=_natural))
        elif name == table or argument.kind is argument.VAR_POSITIONAL:
            continue
        elif argument.kind is argument.POSITIONAL_ONLY:
            raise context.error(_KEY, f"must take {name} by name. Move the / before it.")
        elif name in given or default is argument.empty:
            yield Parameter(name)
        # A whole number may be a count, which must not come back as a float.
        elif isinstance(default, float) and np.isfinite(default):
            yield Parameter(name, default=float(default))


def _natural(name: str) -> str:
    """Sorts b2 before b10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def _labels(
    table: Table, others: Mapping[str, NDArray[Any]], column: str, time: str | None
) -> dict[str, NDArray[Any]]:
    """The other columns by header, led by the time or else by the first that can be an axis."""
    names = [name for name in others if name.lower() != f"{column}_sd".lower()]
    names.sort(key=lambda n: (n.lower() != (time or "").lower(), others[n].dtype.kind not in "fiM"))
    units = {name: table.unit(name) for name in names}
    return {f"{name} [{unit}]" if unit else name: others[name] for name, unit in units.items()}


def _seconds(table: Table, column: str) -> Array:
    if table.is_dates(column):
        return (table.dates(column) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if table.unit(column):
        return table.numbers(column, "s")
    if column.lower() == "year":
        return (table.numbers(column, None) - 1970) * YEAR
    raise InputError(
        f'{table.name}: {column} is the time, so it needs dates, or a unit as in "{column} [d]".'
    )


KIND = PythonKind
