"""Noise models: how measurements scatter around a model's predictions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from lfginverse.forward import Array, Values
from lfginverse.observations import Series, gather
from lfginverse.whitening import Correlated, Independent, Marginal

Family: TypeAlias = Literal["normal", "lognormal", "student-t", "log-student-t"]


@dataclass(frozen=True)
class Link:
    """A parameter of the problem, and the factor from its unit to the one it is used in."""

    name: str
    factor: float = 1.0

    def __call__(self, values: Values) -> Array:
        return values[self.name] * self.factor


@dataclass(frozen=True)
class Noise:
    """`offset` and `drift` (per second) are the prior sd of each series' level and slope."""

    family: Family
    sd: Link
    correlation_time: Link | None = None
    independent_share: Link | None = None
    dof: Link | None = None
    offset: float = 0.0
    drift: float = 0.0

    @property
    def logarithmic(self) -> bool:
        return self.family.startswith("log")

    @property
    def correlated(self) -> bool:
        return self.correlation_time is not None

    def covariance(self, values: Values, gaps: Array, known: Array) -> Independent:
        """For points `gaps` seconds apart, with the variances `known` on top of the noise."""
        variance = self.sd(values)[:, None] ** 2
        if self.correlation_time is None or self.independent_share is None:
            return Independent(variance + known)
        share = self.independent_share(values)[:, None]
        time = self.correlation_time(values)[:, None]
        return Correlated(gaps, time, variance * (1 - share), variance * share + known)

    def step_share(self, values: Values, gap: float) -> Array:
        """The share of the variance that earlier errors, `gap` seconds apart, cannot foretell.

        It is the limit of the pivots in `Correlated`. Many data fix its product with the variance
        far better than they fix the sd, the correlation time or the independent share.
        """
        assert self.correlation_time is not None and self.independent_share is not None
        share = np.clip(self.independent_share(values), 0.0, 1.0)
        phi = np.exp(-gap / np.maximum(self.correlation_time(values), 1e-9))
        half = ((1 - share) * (1 - phi**2) + share * (1 + phi**2)) / 2
        root = np.sqrt(np.maximum(half**2 - (phi * share) ** 2, 0.0))
        return np.asarray(np.maximum(half + root, 1e-12))

    def shocks(self, values: Values, count: int, rng: np.random.Generator) -> Array:
        """Random whitened errors, (batch, count)."""
        shape = len(self.sd(values)), count
        if self.dof is None:
            return rng.standard_normal(shape)
        return rng.standard_t(self.dof(values)[:, None], shape)

    def future_shocks(self, values: Values, count: int, rng: np.random.Generator) -> Array:
        """Shocks for a forecast. They are spread evenly, at each size of the sd, so that its
        percentiles move little with the seed."""
        even = _evenly(self.sd(values), count + 1, rng)
        shocks: Array = special.ndtri(even[:, 1:])
        if self.dof is None:
            return shocks
        # The likelihood takes the step to the next value as one Student-t however long it is, so
        # all steps of a draw share one scale.
        dof = self.dof(values)[:, None]
        return np.asarray(shocks * np.sqrt(dof / special.chdtri(dof, even[:, :1])))

    def add(self, predicted: Array, errors: Array) -> Array:
        if self.logarithmic:
            return predicted * np.exp(np.clip(errors, -50, 50))
        return predicted + errors


def _evenly(keys: Array, count: int, rng: np.random.Generator) -> Array:
    """Uniform numbers (keys, count). The first columns are Sobol' points, matched to the keys."""
    from scipy.stats import qmc

    uniform, first = rng.random((len(keys), count)), min(count, 12)
    points = qmc.Sobol(first + 1, seed=rng).random_base2(math.ceil(math.log2(len(keys))))
    points = points[: len(keys)]
    uniform[np.argsort(keys, kind="stable"), :first] = points[np.argsort(points[:, 0]), 1:]
    return uniform.clip(1e-12, 1 - 1e-12)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Series that share one noise model, laid end to end. `where` names them in messages."""

    series: tuple[Series, ...]
    noise: Noise
    where: str = ""

    def __len__(self) -> int:
        return len(self.observed)

    @cached_property
    def slices(self) -> list[slice]:
        ends = np.cumsum([len(series) for series in self.series])
        return [slice(end - len(s), end) for s, end in zip(self.series, ends, strict=True)]

    @cached_property
    def runs(self) -> list[tuple[slice, int]]:
        """Neighbouring series of equal length, which can be worked on together, and their number."""
        alike = (list(run) for _, run in groupby(self.slices, lambda at: at.stop - at.start))
        return [(slice(run[0].start, run[-1].stop), len(run)) for run in alike]

    @cached_property
    def observed(self) -> Array:
        return np.concatenate([series.values for series in self.series])

    @cached_property
    def weights(self) -> Array:
        return gather(self.series, "weights", 1.0)

    @cached_property
    def censored(self) -> NDArray[np.intp]:
        return np.flatnonzero(gather(self.series, "censored", 0.0))

    @cached_property
    def gaps(self) -> Array:
        return np.concatenate(
            [
                np.full(len(s), np.inf) if s.times is None else np.diff(s.times, prepend=-np.inf)
                for s in self.series
            ]
        )

    @cached_property
    def known(self) -> Array:
        """The variances that came with the measurements, less the part that they share."""
        return np.maximum(self._on_scale("errors") ** 2 - self.shared**2, 0.0)

    @cached_property
    def shared(self) -> Array:
        """What one sd of the error common to all values adds to each residual."""
        return self._on_scale("shared")

    @cached_property
    def trends(self) -> Array:
        """What one sd of offset, and of drift, adds to each residual: (0 to 2, n)."""
        rows = [np.full(len(self), self.noise.offset)] if self.noise.offset else []
        if self.noise.drift:
            times = (np.zeros(len(s)) if s.times is None else s.times for s in self.series)
            rows.append(self.noise.drift * np.concatenate([t - t[0] for t in times]))
        return np.reshape(rows, (len(rows), len(self))) * self.weights

    @cached_property
    def log_jacobians(self) -> Array:
        """log |d residual / d measurement|, which makes likelihoods comparable between noises."""
        logs = np.log(self.weights / self.observed if self.noise.logarithmic else self.weights)
        logs[self.censored] = 0.0
        return logs

    @property
    def independent(self) -> bool:
        return not (self.noise.correlated or len(self.trends) or self.shared.any())

    def place(self, series: Series, at: int) -> str:
        """Where one value stands, for a message."""
        return self.where if series.rows is None else f"{self.where}, row {series.rows[at]}"

    def shiftable(self) -> "Dataset":
        """The same data, with the level of each series left free."""
        size = 10.0 if self.noise.logarithmic else float(np.abs(self.observed).max())
        return replace(self, noise=replace(self.noise, offset=size))

    def stack(self, predicted: Array, linear: Array | None) -> Array:
        """The weighted residuals, with the model's linear terms after them: (1 + m, batch, n)."""
        stack = np.empty((1 if linear is None else 1 + linear.shape[1], *predicted.shape))
        slope = self.weights
        if self.noise.logarithmic:
            predicted = np.maximum(predicted, 1e-30 * self.observed)
            stack[0], slope = np.log(self.observed / predicted), slope / predicted
        else:
            stack[0] = np.clip(self.observed - predicted, -1e100, 1e100)
        stack[0] *= self.weights
        if linear is not None:
            np.multiply(linear.transpose(1, 0, 2), slope, out=stack[1:])
        return stack

    def log_densities(self, z: Array, values: Values) -> Array:
        """Of whitened residuals (batch, n). A censored value gets the probability below it."""
        below = z[:, self.censored]
        if self.noise.dof is None:
            result = -0.5 * (z**2 + math.log(2 * math.pi))
            result[:, self.censored] = special.log_ndtr(below)
            return result
        dof = self.noise.dof(values)[:, None]
        result = self._log_peak(values) - 0.5 * (dof + 1) * np.log1p(z**2 / dof)
        result[:, self.censored] = np.log(np.maximum(special.stdtr(dof, below), 1e-300))
        return np.asarray(result)

    def deviances(self, z: Array, values: Values) -> Array:
        """Residuals whose squares are -2 log density, up to a constant."""
        if self.noise.dof is None and not self.censored.size:
            return z
        logs = self.log_densities(z, values)
        result = np.sign(z) * np.sqrt(2 * np.maximum(self._log_peak(values) - logs, 0.0))
        result[:, self.censored] = -np.sqrt(-2 * logs[:, self.censored])
        return np.asarray(result)

    def _log_peak(self, values: Values) -> Array:
        if self.noise.dof is None:
            return np.array(-0.5 * math.log(2 * math.pi))
        dof = self.noise.dof(values)[:, None]
        return np.asarray(-special.betaln(dof / 2, 0.5) - 0.5 * np.log(dof))

    def _on_scale(self, field: str) -> Array:
        """Standard errors of measurements, as those of weighted residuals."""
        errors = gather(self.series, field, 0.0)
        if self.noise.logarithmic and errors.any():
            errors = np.sqrt(np.log1p((errors / self.observed) ** 2))
        return errors * self.weights


class Whitener:
    """A dataset's noise at a batch of parameter values, with offsets and drifts integrated out."""

    def __init__(self, dataset: Dataset, values: Values) -> None:
        self.covariance = dataset.noise.covariance(values, dataset.gaps, dataset.known)
        logs = self.covariance.log_scales
        self.log_scale = logs.sum(axis=1) - logs[:, dataset.censored].sum(axis=1)
        self._trends: list[tuple[slice, Marginal]] = []
        if rows := len(dataset.trends):
            trends = np.broadcast_to(dataset.trends[:, None, :], (rows, *logs.shape))
            white = self.covariance.whiten(trends)
            self._trends = [(at, Marginal(white[..., at], parts)) for at, parts in dataset.runs]
        if dataset.shared.any():
            common = self.whiten(np.broadcast_to(dataset.shared, (1, *logs.shape)))
            self._trends.append((slice(None), Marginal(common)))
        self.log_scale += sum(marginal.log_scale for _, marginal in self._trends)

    def whiten(self, stack: Array) -> Array:
        stack = self.covariance.whiten(stack)
        for part, marginal in self._trends:
            stack[..., part] = marginal.whiten(stack[..., part])
        return stack

    def noise_in(self, white: Array) -> Array:
        """The expected part of the residuals that is noise, and not offset or drift."""
        return self.covariance.colour(self._undo(white, len(self._trends)))

    def adjoint(self, white: Array) -> Array:
        """The transpose of `whiten`."""
        return self.covariance.adjoint(self._undo(white, len(self._trends)))

    def precisions(self) -> Array:
        """The diagonal of the inverse covariance, (batch, n)."""
        found = self.covariance.precisions()
        for number, (part, marginal) in enumerate(self._trends):
            removed = marginal.removed()
            rows = np.zeros((len(removed), *found.shape))
            rows[..., part] = removed
            found = found - (self.covariance.adjoint(self._undo(rows, number)) ** 2).sum(axis=0)
        return found

    def _undo(self, white: Array, count: int) -> Array:
        """The transpose of integrating out the first `count` trends."""
        stack = white.copy()
        for part, marginal in reversed(self._trends[:count]):
            stack[..., part] = marginal.whiten(stack[..., part])
        return stack
