"""Probe pressures from the whole grid, with their derivatives and their reduced model."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..interface import Array, Prediction, Predictor, Values
from .coarse import coarsened
from .flow import Derivatives, Flow
from .geometry import Misplaced
from .network import Ground, Network, SealedOff
from .readings import Readings
from .reduced import Reduced, Snapshots

_STEP = 1e-4  # of a parameter's size, for the part of a derivative that is past the grid
_SOME_GAS = 1e-7  # Nm3/m3/s: the size of a generation rate that is now zero
_REMEMBERED = 200
_TOGETHER = 8  # derivatives at a time: more would cost memory and save little time


class Pressures(Predictor):
    def __init__(self, readings: Readings) -> None:
        self._readings, self._zones = readings, readings.network.site.zones
        self._last: tuple[Array, Flow] | None = None
        self._solved: dict[bytes, tuple[Array, ...]] = {}
        self._snapshots, self._strictness = Snapshots(readings), 1.0

    def __call__(self, values: Values) -> Prediction:
        rows, failures = [], {}
        for row, stacked in enumerate(Ground.stack(self._zones, values)):
            try:
                rows.append(self._solved.get(stacked.tobytes()) or self._flow(stacked).at_probes)
            except np.linalg.LinAlgError:
                failures[row] = "the permeabilities differ by more than the solver can resolve"
                rows.append(self._readings.unsolved())
        found = self._readings.read(*map(np.concatenate, zip(*rows, strict=True)))
        for row in np.flatnonzero(np.isnan(found.values).any(axis=1)).tolist():
            failures.setdefault(row, "the wells draw more gas than the ground can give")
        return Prediction(found.values, found.linear, failures)

    def jacobian(self, values: Values, names: Sequence[str]) -> Prediction:
        """Exact as far as the taps of the probes. The short way from there is differenced."""
        readings, stacked = self._readings, Ground.stack(self._zones, values)[0]
        flow, known = self._flow(stacked), np.array(Ground.names(self._zones))
        sizes = np.maximum(stacked, _SOME_GAS * np.char.endswith(known, ".lfg_generation"))
        changes = sizes * (np.array(names)[:, None] == known)
        sides = [
            [flow.nearby(derivatives, step) for step in (_STEP, -_STEP)]
            for derivatives in _in_turn(flow, changes)
        ]
        up, down = (
            readings.read(*map(np.concatenate, zip(*side, strict=True)))
            for side in zip(*sides, strict=True)
        )
        spans = 2 * _STEP * np.where(changes.any(axis=1), changes.sum(axis=1), 1.0)[:, None]
        slopes = (up.values - down.values) / spans
        if up.linear is None or down.linear is None:
            return Prediction(slopes, runs=1)
        return Prediction(slopes, (up.linear - down.linear) / spans[:, None], runs=1)

    def sketch(self) -> Predictor | None:
        if (site := coarsened(self._readings.network.site)) is None:
            return None
        try:
            return Pressures(self._readings.on(Network(site, self._readings.network.fluid)))
        except (Misplaced, SealedOff):
            return None

    def reduce(self, values: Values) -> Predictor | None:
        """A Galerkin model on the flows at these sets, and on the derivatives at the first."""
        training = Ground.stack(self._zones, values)
        if not self._snapshots.lead(training):
            self._snapshots = Snapshots(self._readings)
        snapshots = self._snapshots
        # Being asked to add sets means that the last model was not good enough.
        self._strictness = self._strictness / 4 if snapshots.sets else 1.0
        spread = np.diag(training.std(axis=0))[np.ptp(training, axis=0) > 0]
        for stacked in training[len(snapshots.sets) :]:
            snapshots.sets.append(stacked)
            try:
                snapshots.add(stacked, self._flow(stacked))
            except np.linalg.LinAlgError:
                continue
            if len(snapshots.solved) == 1:
                for derivatives in _in_turn(self._flow(stacked), spread):
                    snapshots.add_derivatives(self._flow(stacked), derivatives)
            elif len(spread):
                snapshots.add_steady(self._flow(stacked).steady_derivatives(Ground.split(spread)))
        self._last = None
        return Reduced(snapshots, self._strictness) if snapshots.solved else None

    def _flow(self, stacked: Array) -> Flow:
        """The last one is kept, since a search asks for the derivatives where it has just been."""
        ground, factors = Ground.split(stacked), None
        if self._last is not None:
            if np.array_equal(stacked, self._last[0]):
                return self._last[1]
            if np.array_equal(ground.permeability, self._last[1].ground.permeability):
                factors = self._last[1].factors
        self._last = None  # frees its memory first
        self._last = stacked, Flow(self._readings, ground, factors)
        if len(self._solved) < _REMEMBERED:  # the report goes back to the fit and its stages
            self._solved[stacked.tobytes()] = self._last[1].at_probes
        return self._last[1]


def _in_turn(flow: Flow, changes: Array) -> Iterator[Derivatives]:
    for start in range(0, len(changes), _TOGETHER):
        yield flow.derivatives(Ground.split(changes[start : start + _TOGETHER]))
