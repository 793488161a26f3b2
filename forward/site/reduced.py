"""A Galerkin model of some tens of unknowns, for sampling near a fit.

The steady field and the lag are each confined to the span of a few snapshots: whole-grid solutions
and their derivatives. K and M are sums of fixed matrices with weights that depend on the
parameters, so each is projected once, and nothing of the grid's size is touched afterwards.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from ..interface import Array, Prediction, Predictor, Values
from .dissection import Index
from .flow import Derivatives, Flow
from .network import Ground, Network
from .readings import Modes, Readings

_TOLERANCE = 0.002  # Pa, from cutting the basis short. New sets fare a few times worse than these.
_NEGLIGIBLE = 1e-4  # Pa, as the root mean square of a snapshot over the grid
_SIZES = 16, 24, 32, 40, 50, 64, 80, 100, 128, 160  # of the basis for the lag
_SWING = 300.0  # Pa: a usual change of the air, which gives the deficit a size
_STORAGE_MODES = 6


class Snapshots:
    """What the full model gave at each of `sets`. Fields are kept in Pa, as changes from the first."""

    def __init__(self, readings: Readings) -> None:
        self.readings = readings
        self.sets: list[Array] = []
        self.solved: list[tuple[Array, tuple[Array, ...]]] = []
        self.first = self.steady = self.lags = np.empty((0, len(readings.network.plan)))

    def lead(self, training: Array) -> bool:
        """Whether these sets are the first of `training`, so that only the rest needs solving."""
        known = len(self.sets)
        return known < len(training) and np.array_equal(self.sets, training[:known])

    def add(self, stacked: Array, flow: Flow) -> None:
        self.solved.append((stacked, flow.at_probes))
        if not len(self.first):
            self.first = flow.steady
        self._keep(flow.steady - self.first, (flow.lags @ self.readings.sizes).T @ flow.basis)

    def add_derivatives(self, flow: Flow, derivatives: Derivatives) -> None:
        at, moved = ((lags @ self.readings.sizes).mT for lags in (flow.lags, derivatives.lags))
        for steady, basis, lags in zip(derivatives.steady, derivatives.basis, moved, strict=True):
            self._keep(steady, at @ basis + lags @ flow.basis)

    def add_steady(self, changes: Array) -> None:
        """`changes` is (2, nodes, count), as `Flow.steady_derivatives` gives it."""
        excess, deficit = changes.mT
        self.steady = _added(
            self.steady, np.vstack([excess / (2 * self.readings.air), _SWING * deficit])
        )

    def _keep(self, steady: Array, lags: Array) -> None:
        self.add_steady(steady[..., None])
        self.lags = _added(self.lags, _principal(np.vstack([lags, _SWING * steady[1]])))


class Reduced(Predictor):
    """It is exact at the first training set. A lower `strictness` gives a larger basis.

    Attributes:
        size: the number of unknowns for the lag.
    """

    def __init__(self, snapshots: Snapshots, strictness: float = 1.0) -> None:
        self._readings = readings = snapshots.readings
        solved = zip(*(at_probes for _, at_probes in snapshots.solved), strict=True)
        if (linear := readings.read(*map(np.concatenate, solved)).linear) is not None:
            self._readings = readings.trimmed(np.nan_to_num(linear))
        network, air, (excess, deficit) = readings.network, readings.air, snapshots.first
        changes = _principal(snapshots.steady)
        varying = _orthonormal(network.free * np.vstack([excess, deficit, changes[: _SIZES[-1]]]))
        steady = np.column_stack([network.held(air), network.vacuum / air, varying])
        lasting = network.free * (1 - deficit)
        lags = _orthonormal(np.vstack([lasting, _principal(snapshots.lags)[: _SIZES[-1] - 1]]))

        self._stiffness = _Stiffness(network, steady, lags)
        self._made = (network.volumes.T @ varying), network.drawn @ varying
        self._lasting = network.free @ lags, (network.free[:, None] * steady).T @ lags
        self._taps = readings.taps.tap(steady.T), readings.taps.tap(lags.T)
        # 1 / p is linear in the steady field, to within the square of its relative change.
        modes = _orthonormal(changes[:_STORAGE_MODES])
        self._squeeze = steady.T @ modes, excess @ modes
        squared = network.storage_level(air, excess)
        factors = np.column_stack([np.ones(len(excess)), -modes / (2 * squared[:, None])])
        self._storage = np.array(
            [
                _project(lags, network.storage(porosity, squared) * factor)
                for porosity in np.eye(len(network.site.zones))
                for factor in factors.T
            ]
        )
        self._choose_size(snapshots, _TOLERANCE * strictness)

    def __call__(self, values: Values) -> Prediction:
        stacked = Ground.stack(self._readings.network.site.zones, values)
        return self._readings.read(*self._corrected(stacked))

    def _choose_size(self, snapshots: Snapshots, tolerance: float) -> None:
        """The least whose readings at the training sets are within the tolerance of the largest's."""
        sets, exact = np.array([stacked for stacked, _ in snapshots.solved]), snapshots.solved[0][1]
        storage, stiffness = self._storage, self._stiffness.lags

        def resize(size: int) -> Array:
            self.size = size
            self._storage = storage[:, :size, :size].copy()
            self._stiffness.lags = stiffness[:, :size, :size].copy()
            pairs = zip(exact, self._at_probes(sets[:1]), strict=True)
            self._correction = [full - cheap for full, cheap in pairs]
            return np.nan_to_num(self._readings.read(*self._corrected(sets)).values)

        wanted = resize(largest := storage.shape[1])
        for size in np.unique(np.minimum(_SIZES, largest)).tolist() if len(sets) > 1 else ():
            if np.mean((resize(size) - wanted) ** 2) <= tolerance**2:
                return

    def _corrected(self, stacked: Array) -> list[Array]:
        try:
            pairs = zip(self._at_probes(stacked), self._correction, strict=True)
        except np.linalg.LinAlgError:  # one set spoils the whole batch
            if len(stacked) == 1:
                return list(self._readings.unsolved())
            rows = (self._corrected(one[None]) for one in stacked)
            return list(map(np.concatenate, zip(*rows, strict=True)))
        return [cheap + correction for cheap, correction in pairs]

    def _at_probes(self, stacked: Array) -> tuple[Array, ...]:
        ground, size = Ground.split(stacked), self.size
        steady_stiffness, stiffness = self._stiffness.at(ground.permeability)
        right = -steady_stiffness[:, 2:, :2]
        right[:, :, 0] += ground.generation @ self._made[0] - self._made[1]
        held = np.broadcast_to(np.eye(2), (len(stacked), 2, 2))
        steady = np.hstack([held, np.linalg.solve(steady_stiffness[:, 2:, 2:], right)])
        squeeze = steady[:, :, 0] @ self._squeeze[0] - self._squeeze[1]
        weights = ground.porosity[:, :, None] * np.insert(squeeze, 0, 1.0, axis=1)[:, None]
        storage = np.tensordot(weights.reshape(len(stacked), -1), self._storage, 1)
        lasting = (self._lasting[0] - steady[:, :, 1] @ self._lasting[1])[:, :size]
        lags = Modes(stiffness, storage, lasting).lags(self._taps[1][:, :size])
        return self._readings.at_probes(ground.permeability, self._taps[0] @ steady, lags)


class _Stiffness:
    """K on two bases, as a sum over kinds of link.

    A link conducts as 1 / ((1 - t) / k + t / k'), where t is the share of its length that lies in
    the second zone. Links of the same two zones and the same t are one kind. Where topography gives
    each link its own t, the conductance is interpolated between a few.
    """

    def __init__(self, network: Network, steady: Array, lags: Array) -> None:
        scale = network.fluid.viscosity * network.fluid.source * network.halves.sum(axis=1)
        uses, shares, projected = [], [], []
        for pair, links, nodes, weights in _kinds(network):
            falls = [network.drops[links] @ basis for basis in (steady, lags)]
            for share, weight in zip(nodes, weights, strict=True):
                uses.append(pair)
                shares.append([1 - share, share])
                projected.append([_project(fall, weight / scale[links]) for fall in falls])
        self._uses, self._shares = np.array(uses), np.array(shares)
        self._steady, self.lags = (np.array(terms) for terms in zip(*projected, strict=True))

    def at(self, permeability: Array) -> tuple[Array, Array]:
        weights = 1 / (self._shares / permeability[:, self._uses]).sum(axis=2)
        return np.tensordot(weights, self._steady, 1), np.tensordot(weights, self.lags, 1)


def _kinds(network: Network) -> Iterator[tuple[Index, Index, Array, Array]]:
    """For each pair of permeabilities: its links, some values of t, and (values, links) weights."""
    codes = network.uses @ [network.uses.max() + 1, 1]
    for code in np.unique(codes):
        links = np.flatnonzero(codes == code)
        pair = network.uses[links[0]]
        if pair[0] == pair[1]:
            yield pair, links, np.zeros(1), np.ones((1, len(links)))
            continue
        odds = np.log(network.halves[links, 1] / network.halves[links, 0])
        nodes, which = np.unique(odds.round(9), return_inverse=True)
        middle, reach = (nodes[-1] + nodes[0]) / 2, max((nodes[-1] - nodes[0]) / 2, 1e-9)
        # In log odds, the nearest pole is at a distance of pi. This many nodes give seven figures.
        count = int(np.ceil(16 / np.arcsinh(np.pi / reach)))
        if len(nodes) <= count:
            weights = np.equal.outer(np.arange(len(nodes)), which).astype(float)
        else:
            points = chebyshev.chebpts1(count)
            known, wanted = (
                chebyshev.chebvander(x, count - 1) for x in (points, (odds - middle) / reach)
            )
            nodes, weights = middle + reach * points, np.linalg.solve(known.T, wanted.T)
        yield pair, links, 1 / (1 + np.exp(-nodes)), weights


def _project(basis: Array, diagonal: Array) -> Array:
    used = np.flatnonzero(diagonal)
    rows = basis if len(used) == len(basis) else basis[used]
    return np.asarray(rows.T @ (diagonal[used, None] * rows))


def _added(rows: Array, more: Array) -> Array:
    rows = np.vstack([rows, more[more.any(axis=1)]])
    return _principal(rows)[: _SIZES[-1]] if len(rows) > 1.5 * _SIZES[-1] else rows


def _principal(rows: Array) -> Array:
    """The principal components of some fields, the largest first, each with its own size."""
    strengths, axes = np.linalg.eigh(rows @ rows.T)
    kept = strengths > max(_NEGLIGIBLE**2 * rows.shape[1], 1e-15 * strengths.max(initial=0))
    return np.asarray(axes[:, kept][:, ::-1].T @ rows)


def _orthonormal(rows: Array) -> Array:
    """(nodes, count), such that its first columns span the first rows. Empty rows are dropped."""
    return np.ascontiguousarray(np.linalg.qr(rows[rows.any(axis=1)].T).Q)
