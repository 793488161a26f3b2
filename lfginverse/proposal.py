"""Heavy-tailed approximations of a posterior, to draw independent proposals from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from lfginverse.fitting import Fit
from lfginverse.forward import Array
from lfginverse.mixture import Mixture, fit_mixture, log_sum
from lfginverse.noise import Noise
from lfginverse.priors import Transform
from lfginverse.problem import Problem
from lfginverse.space import Space
from lfginverse.straighten import Ridge, Straightener


class Density(Protocol):
    def draw(self, rng: np.random.Generator, count: int) -> Array: ...
    def log_density(self, points: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Blend:
    """A weighted sum of densities."""

    shares: tuple[float, ...]
    members: tuple[Density, ...]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        counts = rng.multinomial(count, self.shares)
        drawn = [member.draw(rng, n) for member, n in zip(self.members, counts, strict=True)]
        return rng.permutation(np.vstack(drawn))

    def log_density(self, points: Array) -> Array:
        pairs = zip(self.shares, self.members, strict=True)
        return log_sum(np.array([math.log(s) + member.log_density(points) for s, member in pairs]))


@dataclass(frozen=True, eq=False)
class _Prior:
    space: Space

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.space.draw(rng, count)

    def log_density(self, points: Array) -> Array:
        return np.where(self.space.contains(points), self.space.log_base(points), -np.inf)


@dataclass(frozen=True, eq=False)
class _Curved:
    """A density in straightened coordinates."""

    density: Density
    coordinates: Straightener

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.coordinates.back(self.density.draw(rng, count))

    def log_density(self, points: Array) -> Array:
        straight, log_jacobian = self.coordinates.forward(points)
        return self.density.log_density(straight) + log_jacobian


def around_peaks(fit: Fit) -> Mixture:
    """A Student-t at each optimum. None gets so small a weight that it would go unvisited."""
    covariances = np.array([fit.laplace(peak) for peak in fit.peaks])
    masses = 0.5 * (np.linalg.slogdet(covariances)[1] - [peak.excess for peak in fit.peaks])
    weights = 0.7 * special.softmax(masses) + 0.3 / len(masses)
    return Mixture(weights, np.array([peak.u for peak in fit.peaks]), covariances, dof=4)


def learn(
    chain: Array,
    log_posterior: Array,
    effective: float,
    peaks: Mixture,
    problem: Problem,
    rng: np.random.Generator,
    previous: Density | None = None,
) -> tuple[Density, Straightener]:
    """A density fitted to a chain worth `effective` independent draws, and its coordinates.

    Draws count more where the posterior is low, and where the `previous` proposal fell short of it,
    which stretches the fit towards the ends of a ridge. The optima and the prior keep a share, so
    that a region which the walkers have not found, or have left, is still proposed.
    """
    space, d = problem.space, chain.shape[-1]
    every = slice(None, None, 1 + log_posterior.size // 20_000)
    points, logs = chain.reshape(-1, d)[every], log_posterior.ravel()[every]
    boost = 0.3 / math.sqrt(d) * np.minimum(logs.max() - logs, 6.0 + d)
    if previous is not None:
        shortfall = logs - previous.log_density(points)
        boost += np.clip(0.5 * (shortfall - np.quantile(shortfall, 0.8)), 0.0, 2.0)
    positions = (np.arange(2000) + rng.random()) / 2000
    chosen = points[np.searchsorted(np.cumsum(special.softmax(boost))[:-1], positions)]
    coordinates = Straightener.of(chosen, effective, space.low, space.high, _noise_ridges(problem))
    fitted = fit_mixture(coordinates.forward(chosen)[0], effective, rng)
    body = replace(fitted, dof=8.0 + 2 * d)
    tails = replace(fitted, covariances=fitted.covariances * (1 + 2 / math.sqrt(d)), dof=3.0)
    members: list[tuple[float, Density]] = [(0.85, body), (0.15, tails)]
    if len(loose := np.setdiff1d(space.noise, [ridge.column for ridge in coordinates.ridges])):
        # The noise has long tails of its own, which tails in all directions at once seldom reach.
        stretch = np.where(np.isin(np.arange(d), loose), 2.5, 1.0)
        wide = replace(body, covariances=body.covariances * np.outer(stretch, stretch))
        members = [(0.85, body), (0.08, tails), (0.07, wide)]
    curved = _Curved(_blend(members), coordinates)
    members = [(0.94, curved), (0.04, peaks), *[(0.02, _Prior(space))] * space.proper]
    if patches := _patches(points, logs - _blend(members).log_density(points)):
        members.append((0.15, patches))
    return _blend(members), coordinates


def _blend(members: Sequence[tuple[float, Density]]) -> Blend:
    total = sum(share for share, _ in members)
    return Blend(tuple(share / total for share, _ in members), tuple(one for _, one in members))


def _patches(points: Array, shortfall: Array) -> Mixture | None:
    """Small densities on the draws that a proposal would miss most, where a walker would stick.

    Each has the shape of the draws nearest to it, which follows a ridge to its end.
    """
    excess = shortfall - np.median(shortfall)
    points, first = np.unique(points, axis=0, return_index=True)
    excess, d = excess[first], points.shape[1]
    worst = np.argsort(-excess)[:16]
    worst = worst[excess[worst] > 2.0]
    if not len(worst) or len(points) < 40 * d or not np.ptp(points, axis=0).all():
        return None
    centred = points - points.mean(axis=0)
    white = np.linalg.qr(centred / centred.std(axis=0)).Q
    nearest = [np.argsort(((white - white[i]) ** 2).sum(axis=1))[: 20 * d] for i in worst]
    apart = points[nearest] - points[worst, None]
    covariances = apart.mT @ apart / apart.shape[1]
    return Mixture(special.softmax(excess[worst] / 2), points[worst], covariances, dof=8.0)


def _noise_ridges(problem: Problem) -> list[Ridge]:
    """The sd of correlated noise trades against its persistence, keeping the size of one step."""
    space, ridges = problem.space, {}

    def shift(noise: Noise, gap: float, points: Array) -> Array:
        values = space.values(np.clip(points, space.low, space.high))
        return -0.5 * np.log(noise.step_share(values, gap))

    for data in problem.datasets:
        i, gaps = space.index.get(data.noise.sd.name), data.gaps[np.isfinite(data.gaps)]
        logged = i is not None and space.unknowns[i].prior.transform is Transform.LOG
        if i is not None and logged and data.noise.correlated and gaps.size:
            ridges[i] = Ridge(i, partial(shift, data.noise, float(np.median(gaps))))
    return list(ridges.values())
