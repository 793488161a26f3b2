"""A user's function or `Model`, run so that its faults cost one parameter set and no more."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lfginverse.errors import InputError
from lfginverse.executor import Executor, Lost
from lfginverse.forward import Array, Model, Prediction, Predictor, Request, Values
from lfginverse.kinds._user_code import UserCode, describe
from lfginverse.wording import listed

if TYPE_CHECKING:  # a worker need not wait for the table reader
    from lfginverse.input.context import Resources

# A function may write to its table. From pandas 3 on, a shallow copy is proof against that.
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True, eq=False)
class Target:
    """What `function` names: an attribute of a file, or else the object itself.

    `place` starts a message, as in "case.toml: model.function".
    """

    place: str
    code: UserCode | None
    reference: Any

    def get(self) -> Any:
        return getattr(self.code.module, self.reference) if self.code else self.reference

    def active(self) -> AbstractContextManager[None]:
        return self.code.active() if self.code else nullcontext()

    def describe(self, error: BaseException) -> str:
        return describe(error, self.code.path.parent if self.code else None)

    def model(self) -> Model:
        found = self.get()
        with self.active():
            model: Model = found() if isinstance(found, type) else found
        return model


@dataclass(frozen=True, eq=False)
class Calls(Predictor):
    """Calls ``function(table, **parameters)`` on the table of each request, and picks its rows."""

    target: Target
    requests: Sequence[Request]
    tables: Sequence[pd.DataFrame]
    batched: bool

    def __call__(self, values: Values) -> Prediction:
        size = batch_size(values)
        found = np.full((size, sum(request.size for request in self.requests)), np.nan)
        function, failures = self.target.get(), {}
        with self.target.active(), np.errstate(all="ignore"):
            if self.batched and size > 1:
                columns = {name: x[:, None].copy() for name, x in values.items()}
                if not isinstance(answer := self._attempt(function, columns, size), str):
                    return Prediction(answer)
            for row in range(size):  # for a batched function, to find the sets that are at fault
                one = {
                    name: np.full((1, 1), x[row]) if self.batched else float(x[row])
                    for name, x in values.items()
                }
                if isinstance(answer := self._attempt(function, one, 1), str):
                    failures[row] = answer
                else:
                    found[row] = answer[0]
        return Prediction(found, failures=failures)

    def _attempt(
        self, function: Callable[..., Any], parameters: Mapping[str, Any], size: int
    ) -> Array | str:
        """The predictions (size, n), or why there are none."""
        parts = []
        for request, table in zip(self.requests, self.tables, strict=True):
            try:
                returned = function(table.copy(deep=not _COPY_ON_WRITE), **parameters)
            except (Exception, SystemExit) as error:
                columns = f". The table's columns are {listed(map(str, table.columns), 20)}"
                return self.target.describe(error) + columns * isinstance(error, KeyError)
            numbers = self._numbers(returned, request.output, table, size)
            parts.append(numbers[:, request.coordinates["row"]])
        joined = parts[0] if len(parts) == 1 else np.hstack(parts)
        if joined.dtype.kind == "c" and joined.imag.any():
            return "the function gave complex numbers"
        return joined.real.astype(float, copy=False)

    def _numbers(self, returned: Any, column: str, table: pd.DataFrame, size: int) -> Array:
        count, place = len(table), self.target.place
        if isinstance(returned, Mapping | pd.DataFrame):
            names = {str(key).lower(): key for key in returned}
            if column.lower() not in names:
                raise InputError(f"{place} returns {', '.join(names)}, but not {column}. Add it.")
            returned = returned[names[column.lower()]]
        shuffled = isinstance(returned, pd.Series) and not returned.index.equals(table.index)
        if shuffled and returned.index.sort_values().equals(table.index):
            returned = returned.sort_index()  # the function sorted or grouped its table
        try:
            numbers = np.asarray(returned)
            if returned is None or numbers.dtype.kind not in "fciubO":
                raise TypeError
            numbers = numbers.astype(float) if numbers.dtype.kind == "O" else numbers
        except (TypeError, ValueError):
            raise InputError(
                f"{place} returns {str(returned)[:40]!r}, but it must return numbers: "
                "one for each row of the table."
            ) from None
        single = size == 1 and numbers.size == count == max(numbers.shape, default=1)
        if not single and numbers.shape != (size, count):
            wanted = f"(batch, rows), here ({size}, {count})" if self.batched else f"({count},)"
            raise InputError(
                f"{place} returns the shape {numbers.shape}, but it must return one number for "
                f"each row of the table: the shape {wanted}."
            )
        return numbers.reshape(size, count)


@dataclass(frozen=True, eq=False)
class Guarded(Predictor):
    """The predictor of a user's own `Model`, prepared in the process that first calls it."""

    target: Target
    requests: Sequence[Request]

    def __reduce__(self) -> tuple[Any, ...]:
        return Guarded, (self.target, self.requests)

    @cached_property
    def _own(self) -> Predictor:
        try:
            return self.target.model().prepare(self.requests)
        except Exception as error:
            reason = self.target.describe(error)
            raise InputError(f"{self.target.place} failed in `prepare`: {reason}") from error

    def __call__(self, values: Values) -> Prediction:
        size, count = batch_size(values), sum(request.size for request in self.requests)
        with self.target.active(), np.errstate(all="ignore"):
            own = self._own
            try:
                found = own(values)
            except (Exception, SystemExit) as error:
                if size == 1:
                    return _failed(self.target.describe(error), count)
                found = _join([self(one) for one in _split(values, size)])
        if not isinstance(found, Prediction) or np.shape(found.values) != (size, count):
            raise InputError(
                f"{self.target.place} must give a Prediction whose values have the shape "
                f"(batch, observations), here ({size}, {count})."
            )
        return found

    def jacobian(self, values: Values, names: Sequence[str]) -> Prediction | None:
        with self.target.active():
            return self._own.jacobian(values, names)

    def sketch(self) -> Predictor | None:
        with self.target.active():
            return self._own.sketch()

    def reduce(self, values: Values) -> Predictor | None:
        with self.target.active():
            return self._own.reduce(values)


class Spread(Predictor):
    """Runs a predictor in worker processes, where it can crash or hang without harm."""

    def __init__(self, predictor: Predictor, count: int, resources: "Resources") -> None:
        self._predictor, self._count = predictor, count
        self._executor, self._timeout = Executor(resources), resources.timeout

    def __call__(self, values: Values) -> Prediction:
        size = batch_size(values)
        pieces = size if self._timeout else min(size, 4 * self._executor.width)
        return self._run(list(_split(values, pieces)))

    def jacobian(self, values: Values, names: Sequence[str]) -> Prediction | None:
        return self._predictor.jacobian(values, names)

    def sketch(self) -> Predictor | None:
        return self._predictor.sketch()

    def reduce(self, values: Values) -> Predictor | None:
        return self._predictor.reduce(values)

    def _run(self, pieces: list[Values]) -> Prediction:
        found = []
        answers = list(self._executor.map(self._predictor, pieces, timeout=self._timeout))
        for piece, answer in zip(pieces, answers, strict=True):
            if not isinstance(answer, Lost):
                found.append(answer)
            elif (size := batch_size(piece)) == 1:
                found.append(_failed(answer.reason, self._count))
            else:
                found.append(self._run(list(_split(piece, size))))
        return _join(found)


def batch_size(values: Values) -> int:
    return len(next(iter(values.values()))) if values else 1


def _split(values: Values, pieces: int) -> Iterator[Values]:
    for rows in np.array_split(np.arange(batch_size(values)), max(pieces, 1)):
        yield {name: x[rows] for name, x in values.items()}


def _failed(reason: str, count: int) -> Prediction:
    return Prediction(np.full((1, count), np.nan), failures={0: reason})


def _join(parts: Sequence[Prediction]) -> Prediction:
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    failures = {
        int(start) + row: reason
        for start, part in zip(starts, parts, strict=False)
        for row, reason in part.failures.items()
    }
    linear = None
    if shapes := [part.linear.shape[1:] for part in parts if part.linear is not None]:
        linear = np.concatenate(
            [np.zeros((len(p.values), *shapes[0])) if p.linear is None else p.linear for p in parts]
        )
    return Prediction(np.vstack([part.values for part in parts]), linear, failures)
