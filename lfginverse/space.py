"""The parameters of a problem: which are unknown, and the prior over all of those.

Points are arrays (batch, unknowns) of transformed parameters, written u. Values are in the units
that the user wrote.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lfginverse.forward import Array, Values
from lfginverse.mixture import Mixture
from lfginverse.priors import Prior


@dataclass(frozen=True, kw_only=True)
class Setting:
    """`source` says where it came from, if the user did not write it out."""

    name: str
    unit: str = ""
    description: str = ""
    source: str = ""
    default: bool = False
    noise: bool = False


@dataclass(frozen=True, kw_only=True)
class Fixed(Setting):
    value: float


@dataclass(frozen=True, kw_only=True)
class Unknown(Setting):
    """`observed` is false if no observation depends on it. `limits` are its physical bounds."""

    prior: Prior
    observed: bool = True
    limits: tuple[float, float] = (-math.inf, math.inf)


@dataclass(frozen=True, kw_only=True)
class Tie(Setting):
    """The parameter `to`, times the parameter `ratio`."""

    to: str
    ratio: str
    limits: tuple[float, float] = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Joint:
    """A prior over several transformed unknowns, which takes the place of their own."""

    names: tuple[str, ...]
    mixture: Mixture


@dataclass(frozen=True)
class Information:
    """A normal penalty on a weighted sum of transformed unknowns.

    With `scale`, `sd` is a multiple of that noise parameter. `regularisation` marks the rows whose
    common weight is set to reach a target misfit.
    """

    terms: Mapping[str, float]
    value: float
    sd: float
    scale: str | None = None
    regularisation: bool = False


@dataclass(frozen=True, eq=False)
class Space:
    """`ties` are in an order in which each can be computed from those before it."""

    unknowns: tuple[Unknown, ...]
    fixed: tuple[Fixed, ...] = ()
    ties: tuple[Tie, ...] = ()
    joints: tuple[Joint, ...] = ()
    information: tuple[Information, ...] = ()
    regularisation_weight: float = field(default=1.0, kw_only=True)

    @cached_property
    def index(self) -> dict[str, int]:
        return {unknown.name: i for i, unknown in enumerate(self.unknowns)}

    @cached_property
    def fitted(self) -> NDArray[np.intp]:
        """The model parameters that the observations depend on."""
        return np.flatnonzero([u.observed and not u.noise for u in self.unknowns])

    @cached_property
    def noise(self) -> NDArray[np.intp]:
        return np.flatnonzero([u.noise for u in self.unknowns])

    @cached_property
    def low(self) -> Array:
        return np.array([u.prior.bounds[0] for u in self.unknowns])

    @cached_property
    def high(self) -> Array:
        return np.array([u.prior.bounds[1] for u in self.unknowns])

    @cached_property
    def centre(self) -> Array:
        return np.array([u.prior.centre for u in self.unknowns])

    @cached_property
    def spread(self) -> Array:
        """The prior standard deviations; infinite for flat priors."""
        return np.array([u.prior.moments[1] for u in self.unknowns])

    @cached_property
    def box_precision(self) -> Array:
        """1 / variance for priors that only bound a fit, and zero for those that pull on it."""
        return np.where([u.prior.informative for u in self.unknowns], 0.0, self.spread**-2.0)

    @property
    def proper(self) -> bool:
        return all(u.prior.proper for u in self.unknowns)

    def values(self, u: Array) -> dict[str, Array]:
        """Every parameter by name."""
        values = {f.name: np.full(len(u), f.value) for f in self.fixed}
        values |= {x.name: x.prior.transform.back(u[:, i]) for i, x in enumerate(self.unknowns)}
        for tie in self.ties:
            values[tie.name] = values[tie.to] * values[tie.ratio]
        return values

    def contains(self, u: Array) -> NDArray[np.bool_]:
        return np.asarray(((u >= self.low) & (u <= self.high)).all(axis=1))

    def margins(self, values: Values) -> list[Array]:
        """How far tied parameters are inside their physical bounds."""
        return [
            sign * (values[tie.name] - limit) / (abs(limit) or 1.0)
            for tie in self.ties
            for sign, limit in zip((1, -1), tie.limits, strict=True)
            if math.isfinite(limit)
        ]

    def quantiles(self, p: Array) -> Array:
        """Points from probabilities (batch, unknowns), by each unknown's own prior."""
        return np.column_stack([x.prior.quantile(p[:, i]) for i, x in enumerate(self.unknowns)])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draws from `log_base`. Those of a joint prior may lie outside the bounds."""
        u = np.column_stack(
            [np.empty((count, 0)), *(x.prior.draw(rng, count) for x in self.unknowns)]
        )
        for joint in self.joints:
            u[:, self._columns(joint)] = joint.mixture.draw(rng, count)
        return u

    def log_base(self, u: Array) -> Array:
        """The log prior density within the bounds, without prior information."""
        total = np.zeros(len(u))
        for i in self._single:
            total += self.unknowns[i].prior.log_density(u[:, i])
        for joint in self.joints:
            total += joint.mixture.log_density(u[:, self._columns(joint)])
        return total

    def log_information(self, u: Array, values: Values) -> Array:
        total = np.zeros(len(u))
        for residual, sd in zip(*self._information(u, values), strict=True):
            total -= 0.5 * residual**2 + np.log(sd)
        return total

    def penalties(self, u: Array, values: Values) -> Array:
        """The prior as residuals (batch, rows) for a fit. Prior information comes last."""
        priors = ((i, self.unknowns[i].prior) for i in self._single)
        rows = [prior.penalty(u[:, i]) for i, prior in priors if prior.informative]
        for joint in self.joints:
            apart = u[:, self._columns(joint)] - joint.mixture.mean
            rows += list(np.linalg.solve(np.linalg.cholesky(joint.mixture.covariance), apart.T))
        rows += self._information(u, values)[0]
        return np.column_stack(rows) if rows else np.empty((len(u), 0))

    def log_scales(self, u: Array, values: Values) -> Array:
        """The part of -log prior that `penalties` leaves out, and that changes with the noise."""
        return sum((np.log(sd) for sd in self._information(u, values)[1]), np.zeros(len(u)))

    def _information(self, u: Array, values: Values) -> tuple[list[Array], list[Array]]:
        residuals, sds = [], []
        for row in self.information:
            sd = row.sd * (values[row.scale] if row.scale else np.ones(len(u)))
            sd = sd / self.regularisation_weight if row.regularisation else sd
            total = sum(weight * u[:, self.index[name]] for name, weight in row.terms.items())
            residuals.append((total - row.value) / sd)
            sds.append(sd)
        return residuals, sds

    def _columns(self, joint: Joint) -> list[int]:
        return [self.index[name] for name in joint.names]

    @cached_property
    def _single(self) -> list[int]:
        shared = {name for joint in self.joints for name in joint.names}
        return [i for i, unknown in enumerate(self.unknowns) if unknown.name not in shared]
