"""The decay model: waste, kinetics and gas collection, on the common interface.

A request has the coordinates `start` and `end` (dates; equal for the rate at an instant), or `age`
(years) for the remaining potential of a sample. Any other coordinate is a label: `cell` picks that
cell's waste, and a column named in `vary` picks a copy of a parameter.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..interface import Array, Model, Parameter, Prediction, Predictor, Quantity, Request, Values
from .curves import Placement
from .kinetics import Kinetics
from .streams import Schedule, Stream
from .timing import Convention, Dates, calendar_clock, clock
from .waste import Waste


def _flow(name: str, description: str) -> Quantity:
    flow = Quantity(name, "Nm3/yr", description, shown="Nm3/h", low=0)
    return replace(flow, species="ch4") if name.startswith("ch4") else flow


FLOWS = (
    _flow("ch4_generated", "methane generated"),
    _flow("lfg_generated", "landfill gas generated"),
    _flow("ch4_recovered", "methane recovered"),
    _flow("lfg_recovered", "landfill gas recovered"),
    _flow("ch4_emitted", "methane emitted"),
)
_REMAINING = Quantity(
    "remaining_potential", "Nm3/Mg", "methane still to come", species="ch4", low=0
)
OUTPUTS = (*FLOWS, _REMAINING)

_ALL_FLOWS = tuple(flow.name for flow in FLOWS)
_LAG = Parameter("lag", "yr", "time from placement to the first gas", low=0, default=0)
_METHANE = Parameter(
    "methane_fraction",
    "",
    "share of methane in the gas, by volume",
    low=1e-3,
    high=1,
    default=0.5,
    affects=("lfg_generated", "lfg_recovered"),
)
_COLLECTED = Parameter(
    "collection_efficiency",
    "",
    "share of the gas that is recovered",
    low=0,
    high=1,
    affects=("ch4_recovered", "lfg_recovered", "ch4_emitted"),
)
_OXIDIZED = Parameter(
    "oxidized_fraction",
    "",
    "share of the uncollected methane that the cover oxidizes",
    low=0,
    high=1,
    default=0.1,
    affects=("ch4_emitted",),
)
_FACTOR = Parameter(
    "waste_factor",
    "",
    "true mass of waste over recorded mass",
    low=0,
    default=1,
    affects=_ALL_FLOWS,
)
_DENSITY = Parameter(
    "density", "Mg/m3", "density of the waste as placed", low=0, affects=_ALL_FLOWS
)
_SETTLEMENT = Parameter(
    "settlement",
    "",
    "share of the volume that was lost before the survey",
    low=0,
    high=0.99,
    default=0,
    affects=_ALL_FLOWS,
)

Labels = Mapping[str, str]


class DecayModel(Model):
    """Methane from waste, and where it goes.

    Args:
        waste: None for a model of samples alone.
        convention: None for exact integration in continuous time.
        collection: the date at which each named stage of gas collection starts. Each has its own
            efficiency, and nothing is collected before the first.
        vary: for a parameter, the column that it depends on and the name of its copy for each
            label. With a column of the waste, each row decays with its own copy. With any other,
            each requested point uses its own for all the waste, and a point with no label is the
            mean over the labels.
        date: when the derived flows apply.
        waste_factor: whether to have a factor on the recorded mass.
    """

    def __init__(
        self,
        kinetics: Kinetics,
        waste: Waste | None = None,
        *,
        convention: Convention | None = None,
        collection: Mapping[str, np.datetime64] | None = None,
        vary: Mapping[str, tuple[str, Labels]] | None = None,
        date: np.datetime64 | None = None,
        waste_factor: bool = False,
    ) -> None:
        self.kinetics, self.waste, self.convention = kinetics, waste, convention
        self.precision, self._vary = kinetics.precision, vary or {}
        stages = sorted((collection or {}).items(), key=lambda stage: stage[1])
        self._changes = np.array([start for _, start in stages], dtype="datetime64[us]")
        self._stages: list[str | None] = [_COLLECTED.name]
        if stages:
            self._stages = [None, *(f"{name}.{_COLLECTED.name}".lstrip(".") for name, _ in stages)]
        self._plain = self._plain_parameters(waste_factor)
        copies = {n: replace(p, name=n) for p in self._plain for n in self._copies(p.name)}
        self.parameters = tuple(copies.values())
        self.outputs = (_REMAINING,) if waste is None else OUTPUTS
        self._half_lives = {
            name.removesuffix(rate) + half_life: name
            for half_life, rate in kinetics.half_lives.items()
            for name in self._copies(rate)
        }
        self.derived = tuple(kinetics.half_life(*pair) for pair in self._half_lives.items())
        self._totals: Predictor | None = None
        if waste is not None and date is not None:
            day, at = np.datetime_as_string(date, "D"), np.array([date], dtype="datetime64[us]")
            self._totals = self.prepare(
                [Request(n, 1, {"start": at, "end": at}) for n in _ALL_FLOWS]
            )
            flows = (
                replace(q, description=f"{q.description} on {day}, by the model") for q in FLOWS
            )
            about = "methane from all the waste, over all time"
            total = Quantity("total_potential", "Nm3", about, species="ch4")
            self.derived = (*flows, total, *self.derived)

    def prepare(self, requests: Sequence[Request]) -> Predictor:
        groups: dict[tuple[str, tuple[tuple[str, str], ...]], list[dict[str, NDArray[Any]]]] = {}
        size = 0
        for request in requests:
            given = request.coordinates
            sort = "age" if "age" in given else "flow" if request.output in _ALL_FLOWS else "stock"
            columns = {n: c for n, c in given.items() if n not in ("start", "end", "age")}
            for labels, at in _distinct(columns, np.arange(request.size)):
                points = {n: c[at] for n, c in given.items() if n not in columns}
                points |= {"point": size + at, "output": np.full(len(at), request.output)}
                groups.setdefault((sort, tuple(labels.items())), []).append(points)
            size += request.size
        blocks = [
            self._block(sort, dict(labels), {n: np.concatenate([p[n] for p in ps]) for n in ps[0]})
            for (sort, labels), ps in groups.items()
        ]
        return _Prepared(blocks, size)

    def derive(self, values: Values) -> Mapping[str, Array]:
        found = {
            name: math.log(2) / np.maximum(values[rate], 1e-300)
            for name, rate in self._half_lives.items()
        }
        if self._totals is not None:
            found |= dict(zip(_ALL_FLOWS, self._totals(values).values.T, strict=True))
            found["total_potential"] = self.potential(values)[0]
        return found

    def potential(self, values: Values) -> tuple[Array, Array]:
        """The Nm3 of methane that all of the waste gives over all time, and its mass in Mg."""
        streams, weight = self._streams({})
        methane, mass = np.sum([stream.potential(values) for stream in streams], axis=0) * weight
        return methane, mass

    def constraints(self, values: Values) -> Array | None:
        if not (pairs := self.ordered):
            return None
        gaps = [(values[b] - values[a]) / (values[a] + values[b] + 1e-300) for a, b in pairs]
        return np.stack(gaps, axis=1)

    @property
    def ordered(self) -> list[tuple[str, str]]:
        """Pairs of parameters, of which the first must be the smaller."""
        pairs = (
            (self._name(low, labels), self._name(high, labels))
            for low, high in self.kinetics.ordered
            for labels in self._completions({}, only=(low, high))
        )
        return list(dict.fromkeys(pairs))

    def _plain_parameters(self, waste_factor: bool) -> list[Parameter]:
        found = [*self.kinetics.parameters]
        found.append(replace(_LAG, default=self.convention.lag) if self.convention else _LAG)
        if self.kinetics.categories != ("",):  # its carbon is shared between methane and CO2
            found.append(replace(_METHANE, affects=None))
        elif self.waste is not None:
            found.append(_METHANE)
        if self.waste is not None:
            found += [*(replace(_COLLECTED, name=name) for name in self._stages if name), _OXIDIZED]
            found += [_FACTOR] * waste_factor
            if self.waste.surveyed is not None and self.waste.surveyed.any():
                found += [_DENSITY, _SETTLEMENT]
        return found

    def _copies(self, plain: str) -> list[str]:
        return list(self._vary[plain][1].values()) if plain in self._vary else [plain]

    def _name(self, plain: str, labels: Labels) -> str:
        if plain not in self._vary:
            return plain
        column, names = self._vary[plain]
        return names[labels[column]]

    def _completions(self, labels: Labels, only: Sequence[str] = ()) -> list[Labels]:
        """`labels` with each choice for the varying columns that it lacks."""
        varying = (found for name, found in self._vary.items() if not only or name in only)
        lacking = {column: names for column, names in varying if column not in labels}
        choices = itertools.product(*lacking.values())
        return [{**labels, **dict(zip(lacking, choice, strict=True))} for choice in choices]

    def _stream(self, placements: Mapping[str, Placement], labels: Labels, **more: Any) -> Stream:
        names = {p.name: self._name(p.name, labels) for p in self._plain}
        return Stream(self.kinetics, placements, names, self._stages, **more)

    def _streams(self, labels: Labels) -> tuple[list[Stream], float]:
        """The waste that these labels pick, and the weight that averages over those left open."""
        if (waste := self.waste) is None:
            raise ValueError("Only samples of a known age can be modelled without waste.")
        rows = np.arange(len(waste))
        for column in labels.keys() & waste.labels.keys():
            rows = rows[waste.labels[column][rows] == labels[column]]
        columns: dict[str, NDArray[Any]] = {
            column: waste.labels[column]
            for column, _ in self._vary.values()
            if column in waste.labels
        }
        if waste.surveyed is not None:
            columns[""] = waste.surveyed
        streams, choices = [], 1
        for own, at in _distinct(columns, rows):
            categories = {"", *self.kinetics.categories}
            placements = {c: waste.placement(at, c, self.convention) for c in categories}
            more = {"convention": self.convention, "surveyed": bool(own.get(""))}
            complete = self._completions({**labels, **own})
            streams += [self._stream(placements, each, **more) for each in complete]
            choices = len(complete)
        return streams, 1 / choices

    def _samples(self, labels: Labels) -> list[Stream]:
        """A unit mass of the site's mean composition, placed at time zero."""
        shares = {"": 1.0}
        if self.waste is not None:
            for name, fractions in self.waste.fractions.items():
                shares[name] = float(np.average(fractions, weights=self.waste.amount))
        zero = np.zeros(1)
        placements = {name: Placement(zero, zero, zero + share) for name, share in shares.items()}
        return [self._stream(placements, each) for each in self._completions(labels)]

    def _block(
        self, sort: str, labels: Labels, at: Mapping[str, NDArray[Any]]
    ) -> "_Flows | _Stocks":
        if sort == "age":
            return _Stocks(self._samples(labels), at["point"], at["age"])
        streams, weight = self._streams(labels)
        start: Dates = at["start"].astype("datetime64[us]")
        end: Dates = at["end"].astype("datetime64[us]")
        if sort == "stock":
            middle = start + (end - start) // 2
            time = clock(middle) if self.convention is None else calendar_clock(middle) + 1
            return _Stocks(streams, at["point"], time)
        schedule = Schedule(at["output"], at["point"], start, end, self._changes, self.convention)
        return _Flows(streams, schedule, weight)


@dataclass(frozen=True, eq=False)
class _Flows:
    streams: Sequence[Stream]
    schedule: Schedule
    weight: float

    def fill(self, values: Values, total: Array) -> None:
        for stream in self.streams:
            stream.add_flows(values, self.schedule, total, self.weight)


@dataclass(frozen=True, eq=False)
class _Stocks:
    streams: Sequence[Stream]
    points: NDArray[np.intp]
    time: Array

    def fill(self, values: Values, total: Array) -> None:
        methane, mass = np.sum([stream.stock(values, self.time) for stream in self.streams], axis=0)
        total[self.points] = np.divide(methane, mass, out=np.zeros_like(methane), where=mass > 0)


@dataclass(frozen=True, eq=False)
class _Prepared(Predictor):
    blocks: Sequence[_Flows | _Stocks]
    size: int

    def __call__(self, values: Values) -> Prediction:
        total = np.zeros((self.size, len(next(iter(values.values())))))
        for block in self.blocks:
            block.fill(values, total)
        return Prediction(total.T)


def _distinct(
    columns: Mapping[str, NDArray[Any]], rows: NDArray[np.intp]
) -> Iterator[tuple[dict[str, Any], NDArray[np.intp]]]:
    """Each combination of labels that occurs in these rows, with its rows."""
    if not columns:
        yield {}, rows
        return
    found: dict[tuple[Any, ...], list[int]] = {}
    for row, *labels in zip(rows, *(c[rows].tolist() for c in columns.values()), strict=True):
        found.setdefault(tuple(labels), []).append(row)
    for combination, at in found.items():
        yield dict(zip(columns, combination, strict=True)), np.array(at)
