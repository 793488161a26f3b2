"""Prior distributions of one parameter.

Each prior has a transform (none, log or logit). Fitting and sampling work on the transformed
parameter, written u, so densities and quantiles here are those of u. Bounds stay hard walls.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array: TypeAlias = NDArray[np.float64]


class Transform(Enum):
    NONE = "none"
    LOG = "log"
    LOGIT = "logit"

    def forward(self, value: ArrayLike) -> Array:
        x = np.asarray(value, dtype=np.float64)
        if self is Transform.LOG:
            with np.errstate(divide="ignore"):
                return np.log(np.maximum(x, 0.0))
        return special.logit(np.clip(x, 0.0, 1.0)) if self is Transform.LOGIT else x

    def back(self, transformed: ArrayLike) -> Array:
        u = np.asarray(transformed, dtype=np.float64)
        if self is Transform.LOG:
            return np.exp(np.minimum(u, 700.0))
        return special.expit(u) if self is Transform.LOGIT else u

    def slope(self, transformed: ArrayLike) -> Array:
        """d value / d u."""
        x = self.back(transformed)
        if self is Transform.NONE:
            return np.ones_like(x)
        return x if self is Transform.LOG else x * (1 - x)


@dataclass(frozen=True, kw_only=True)
class Prior(ABC):
    """`low`, `high` and `start` are in the parameter's own unit, not transformed."""

    low: float = -math.inf
    high: float = math.inf
    start: float | None = None
    transform: Transform = Transform.NONE

    informative = False
    """Whether it pulls on a fit, and does not only bound it."""

    proper = True

    @cached_property
    def bounds(self) -> tuple[float, float]:
        low, high = self.transform.forward([self.low, self.high])
        return float(low), float(high)

    @cached_property
    def centre(self) -> float:
        """Where a fit starts: `start`, or the median."""
        if self.start is not None:
            return float(self.transform.forward(self.start))
        return float(self.quantile(np.array(0.5)))

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation of u."""
        grid = self.quantile((np.arange(400) + 0.5) / 400)
        return float(grid.mean()), float(grid.std())

    def penalty(self, u: Array) -> Array:
        """A residual whose square is -2 log density, up to a constant."""
        return np.zeros_like(u)

    @abstractmethod
    def log_density(self, u: Array) -> Array:
        """Normalised, for u within the bounds."""

    @abstractmethod
    def quantile(self, p: Array) -> Array: ...

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.quantile(rng.uniform(1e-12, 1 - 1e-12, count))

    @abstractmethod
    def describe(self) -> str: ...

    def _limits(self) -> str:
        natural = (
            (-math.inf, 0.0),
            (math.inf, 1.0 if self.transform is Transform.LOGIT else math.inf),
        )
        low = "" if self.low in natural[0] else f", at least {self.low:.4g}"
        return low + ("" if self.high in natural[1] else f", at most {self.high:.4g}")


@dataclass(frozen=True, kw_only=True)
class Uniform(Prior):
    """Uniform in u: log-uniform with the log transform."""

    def log_density(self, u: Array) -> Array:
        return np.full_like(u, -math.log(self.bounds[1] - self.bounds[0]))

    def quantile(self, p: Array) -> Array:
        return self.bounds[0] + p * (self.bounds[1] - self.bounds[0])

    def describe(self) -> str:
        name = "log-uniform" if self.transform is Transform.LOG else "uniform"
        return f"{name} from {self.low:.4g} to {self.high:.4g}"


@dataclass(frozen=True, kw_only=True)
class Normal(Prior):
    """Normal in u, cut at the bounds: lognormal with the log transform."""

    mean: float
    sd: float

    informative = True

    @cached_property
    def _range(self) -> tuple[float, float]:
        low, high = special.ndtr((np.array(self.bounds) - self.mean) / self.sd)
        return float(low), float(high)

    @property
    def mass(self) -> float:
        """The share of the uncut distribution that lies within the bounds."""
        return self._range[1] - self._range[0]

    def penalty(self, u: Array) -> Array:
        return (u - self.mean) / self.sd

    def log_density(self, u: Array) -> Array:
        return -0.5 * self.penalty(u) ** 2 - math.log(self.sd * self.mass * math.sqrt(2 * math.pi))

    def quantile(self, p: Array) -> Array:
        return self.mean + self.sd * special.ndtri(self._range[0] + p * self.mass)

    def describe(self) -> str:
        if self.transform is Transform.LOG:
            shape = f"lognormal, median {math.exp(self.mean):.4g}, factor {math.exp(self.sd):.3g}"
        else:
            shape = f"normal, mean {self.mean:.4g}, sd {self.sd:.3g}"
        return shape + self._limits()


@dataclass(frozen=True, kw_only=True)
class Beta(Prior):
    """A fraction with the given mean and standard deviation, worked on as its logit."""

    mean: float
    sd: float
    transform: Transform = Transform.LOGIT

    informative = True

    @cached_property
    def _shape(self) -> tuple[float, float]:
        total = self.mean * (1 - self.mean) / self.sd**2 - 1
        return self.mean * total, (1 - self.mean) * total

    @cached_property
    def _range(self) -> tuple[float, float]:
        low, high = special.betainc(*self._shape, self.transform.back(self.bounds))
        return float(low), float(high)

    @property
    def mass(self) -> float:
        """The share of the uncut distribution that lies within the bounds."""
        return self._range[1] - self._range[0]

    def _kernel(self, u: Array) -> Array:
        a, b = self._shape
        return a * special.log_expit(u) + b * special.log_expit(-u)

    def penalty(self, u: Array) -> Array:
        mode = np.array(special.logit(self.mean))
        drop = np.maximum(self._kernel(mode) - self._kernel(u), 0.0)
        return np.asarray(np.sign(u - mode) * np.sqrt(2 * drop))

    def log_density(self, u: Array) -> Array:
        return self._kernel(u) - float(special.betaln(*self._shape)) - math.log(self.mass)

    def quantile(self, p: Array) -> Array:
        fraction = special.betaincinv(*self._shape, self._range[0] + p * self.mass)
        return special.logit(np.clip(fraction, 1e-15, 1 - 1e-15))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        if self.mass < 1:
            return super().draw(rng, count)
        return special.logit(np.clip(rng.beta(*self._shape, count), 1e-15, 1 - 1e-15))

    def describe(self) -> str:
        return f"beta, mean {self.mean:.4g}, sd {self.sd:.3g}" + self._limits()


@dataclass(frozen=True, kw_only=True)
class Flat(Prior):
    """No prior knowledge. It cannot be normalised, so it gives no marginal likelihood."""

    proper = False

    @cached_property
    def moments(self) -> tuple[float, float]:
        return self.centre, math.inf

    def log_density(self, u: Array) -> Array:
        return np.zeros_like(u)

    def quantile(self, p: Array) -> Array:
        """Not quantiles, which do not exist, but a spread of starting points for a fit.

        Most keep the sign of `start` and lie within a factor of ten of it; a fifth change sign.
        """
        start = self.start if self.start is not None else min(max(1.0, self.low), self.high)
        flipped = p < 0.2
        rank = np.where(flipped, p / 0.2, np.where(p < 0.5, (p - 0.2) / 0.6, p))
        size = (start or 1.0) * np.exp(special.ndtri(np.clip(rank, 1e-4, 1 - 1e-4)))
        other = np.where(self.low <= -size, -size, size / 30)
        return np.asarray(np.where(flipped, other, size).clip(self.low, self.high))

    def describe(self) -> str:
        return "flat" + self._limits()
