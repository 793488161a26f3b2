"""A Markov chain on the unknowns of the distribution among sites; `population` gives the model.

Each sweep has two moves. A Gibbs move picks one draw for each site and takes the rest from their
conjugate conditionals. Where sites say little, that moves by only 1 / sqrt(sites) of the range, so
a Hamiltonian move follows, on the density in which the picks are summed out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from lfginverse.forward import Array

ODD_SHARE, ODD_SD = 0.02, 1.5
_SLOPE_SD, _BETWEEN = 0.25, 0.09
_LEAPS = 4, 13  # a range, since no one length suits both sharp and weak directions
_TOGETHER = 32  # sites whose draws fit in the processor's cache


@dataclass(frozen=True, eq=False)
class State:
    """One value of the unknowns.

    Attributes:
        effects: (groups + 1, d), each m_g and then a.
        root: (d, d), the lower Cholesky factor of the inverse of S.
        between: (d,), b.
    """

    effects: Array
    root: Array
    between: Array

    @property
    def covariance(self) -> Array:
        return _inverse(self.root @ self.root.T)

    def moved(self, step: Array) -> "State":
        """By a step in the effects, then in the root's triangle, whose diagonal moves in logs."""
        effects, triangle = np.split(step, [self.effects.size])
        change = np.zeros_like(self.root)
        change[np.tril_indices(len(change))] = triangle
        root = self.root + change
        np.fill_diagonal(root, self.root.diagonal() * np.exp(change.diagonal().clip(-20, 20)))
        return replace(self, effects=self.effects + effects.reshape(-1, len(root)), root=root)


@dataclass(frozen=True, eq=False)
class Weighing:
    """The sites' draws under one state.

    Attributes:
        usual: (sites, draws), their weights in the usual share. The odd share has the rest of 1.
        evidence: (sites,), the log likelihood of each, up to a constant.
        scores: (sites, steps), its gradient along the steps of `State.moved`.
    """

    state: State
    usual: NDArray[np.float32]
    evidence: Array
    scores: Array


class Chain:
    """`design` (sites, groups + 1) holds each site's membership of the groups, then its size."""

    def __init__(
        self, points: Array, log_prior: Array, design: Array, rng: np.random.Generator
    ) -> None:
        d = points.shape[2]
        self._design, self._rng = design, rng
        # Single precision, with the draws last, is three times as fast.
        self._points = np.ascontiguousarray(points.mT, dtype=np.float32)
        odd = math.log(ODD_SHARE / ODD_SD**d) - 0.5 * (points**2).sum(axis=2) / ODD_SD**2
        self._odd = np.exp(odd - log_prior).astype(np.float32) + np.float32(1e-20)
        self._odd_totals = self._odd.sum(axis=1, keepdims=True)
        self._usual = (math.log(1 - ODD_SHARE) - log_prior).astype(np.float32)
        effects = np.zeros((design.shape[1], d))
        effects[:-1] = points.mean(axis=(0, 1))
        self.now = self._weigh(State(effects, np.eye(d), np.full(d, _BETWEEN)))
        self._stride, self._information = 0.3, self.now.scores.T @ self.now.scores

    def sweep(self, *, tune: bool) -> None:
        self.now = self._weigh(self._gibbs())
        chance = self._hamiltonian()
        if tune:
            self._stride = min(self._stride * math.exp(0.3 * (chance - 0.75)), 1.2)
            self._information += 0.1 * (self.now.scores.T @ self.now.scores - self._information)

    def weights(self) -> Array:
        """Of the draws now, in both shares together."""
        return np.asarray(self.now.usual + self._odd * np.exp(-self.now.evidence)[:, None])

    def _weigh(self, state: State) -> Weighing:
        root, diagonal = state.root, state.root.diagonal()
        centres = (self._design @ state.effects).astype(np.float32)
        turn, front = root.T.astype(np.float32), np.float32(np.log(diagonal).sum())
        usual, totals = np.empty_like(self._usual), np.empty((len(centres), 1), np.float32)
        first, second = np.empty(centres.shape), np.empty((*centres.shape, len(root)))
        for start in range(0, len(centres), _TOGETHER):
            at = slice(start, start + _TOGETHER)
            white = turn @ (self._points[at] - centres[at, :, None])
            logs = self._usual[at] - 0.5 * np.einsum("sdn,sdn->sn", white, white) + front
            weights = np.exp(logs.clip(-50, 50, out=logs), out=usual[at])
            totals[at] = weights.sum(axis=1, keepdims=True) + self._odd_totals[at]
            weights /= totals[at]
            first[at] = (white @ weights[:, :, None])[..., 0]
            second[at] = (white * weights[:, None]) @ white.mT
        excess = (1 - self._odd_totals / totals)[:, :, None] * np.eye(len(root)) - second
        by_centre, by_root = first @ root.T, _inverse(root).T @ excess * _per_step(diagonal)
        by_effects = (self._design[:, :, None] * by_centre[:, None]).reshape(len(usual), -1)
        scores = np.hstack([by_effects, by_root[:, *np.tril_indices(len(root))]])
        return Weighing(state, usual, np.log(totals[:, 0], dtype=float), scores)

    def _gibbs(self) -> State:
        rng, state, draws = self._rng, self.now.state, self._points.shape[2]
        running = self.now.usual.cumsum(axis=1)
        picks = (running < rng.random((len(running), 1))).sum(axis=1)  # past the end if it is odd
        members: NDArray[np.intp] = np.flatnonzero(picks < draws)
        x, design = self._points[members, :, picks[members]], self._design[members]

        (count, d), between = state.effects[:-1].shape, state.between
        apart = x - design @ state.effects
        scale = np.linalg.cholesky(_inverse(np.eye(d) + apart.T @ apart))
        squares = rng.chisquare(d + 3 + len(x) - np.arange(d))  # Bartlett's construction
        root = scale @ (np.tril(rng.standard_normal((d, d)), -1) + np.diag(np.sqrt(squares)))
        if count > 1:
            variance = 1 / (1 + count / between)
            means = state.effects[:-1]
            centre = rng.normal(variance * means.sum(axis=0) / between, np.sqrt(variance))
            squares = ((means - centre) ** 2).sum(axis=0)
            between = (_BETWEEN + squares / 2) / rng.gamma(1 + count / 2, size=d)
        precision = root @ root.T
        factor = np.linalg.cholesky(self._pull(between) + np.kron(design.T @ design, precision))
        pushed = (design.T @ x @ precision).ravel() + factor @ rng.standard_normal(len(factor))
        return State(linalg.cho_solve((factor, True), pushed).reshape(-1, d), root, between)

    def _hamiltonian(self) -> float:
        """One trajectory, with the sites' information as its mass. Returns its chance of being taken."""
        rng, trial, d = self._rng, self.now, self._points.shape[1]
        pull, dofs = self._pull(trial.state.between), d + 3.0 - np.arange(d)
        triangle = np.tril_indices(d)
        mass = self._information + linalg.block_diag(pull, np.diag(_per_step(2 * dofs)[triangle]))
        factor = np.linalg.cholesky(mass), True

        def log_density(at: Weighing) -> tuple[float, Array]:
            effects, root = at.state.effects.ravel(), at.state.root
            prior = (
                dofs @ np.log(root.diagonal()) - (effects @ pull @ effects + np.sum(root**2)) / 2
            )
            by_root = np.diag(dofs) - root * _per_step(root.diagonal())
            slope = np.concatenate([-pull @ effects, by_root[triangle]])
            return prior + at.evidence.sum(), slope + at.scores.sum(axis=0)

        def kinetic(momentum: Array) -> float:
            return float(momentum @ linalg.cho_solve(factor, momentum)) / 2

        momentum = factor[0] @ rng.standard_normal(len(mass))
        stride, (log, slope) = self._stride * rng.uniform(0.7, 1.3), log_density(trial)
        start = log - kinetic(momentum)
        for _ in range(rng.integers(*_LEAPS)):
            momentum = momentum + stride / 2 * slope
            trial = self._weigh(trial.state.moved(stride * linalg.cho_solve(factor, momentum)))
            log, slope = log_density(trial)
            if not log > start - 1000:  # the trajectory has diverged
                return 0.0
            momentum = momentum + stride / 2 * slope
        chance = math.exp(min(log - kinetic(momentum) - start, 0.0))
        if rng.random() < chance:
            self.now = trial
        return chance

    def _pull(self, between: Array) -> Array:
        """The prior precision of the effects, end to end, with m integrated out."""
        count, d = self._design.shape[1] - 1, len(between)
        pull = np.zeros((count + 1, d, count + 1, d))
        for i, own in enumerate(between * (count > 1)):
            pull[:-1, i, :-1, i] = _inverse(1 + own * np.eye(count))
            pull[-1, i, -1, i] = _SLOPE_SD**-2
        return pull.reshape((count + 1) * d, -1)


def _per_step(diagonal: Array) -> Array:
    """Ones, but for this diagonal: the change in a root for a unit step in each entry."""
    return np.asarray(1 + np.diag(diagonal - 1))


def _inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.inv(matrix), dtype=np.float64)
