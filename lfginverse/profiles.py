"""Profile-likelihood intervals: hold one parameter, refit the others, and see the misfit rise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from lfginverse.descent import descend
from lfginverse.fitting import Fit
from lfginverse.forward import Array
from lfginverse.linearise import Differencer, residuals
from lfginverse.progress import Progress

_STEPS = 24


@dataclass(frozen=True, eq=False)
class Profile:
    """The 90% interval lies where `rises` stays under `threshold`. An open end is None."""

    name: str
    unit: str
    low: float | None
    high: float | None
    values: Array
    rises: Array
    threshold: float

    def summary(self) -> dict[str, Any]:
        return {"unit": self.unit, "level": 0.9, "low": self.low, "high": self.high}


def profile_all(fit: Fit, progress: Progress) -> tuple[Profile, ...]:
    """The noise stays at its estimate, and priors count as they do in the fit.

    Where an sd was estimated the threshold is Student's t^2, so that a linear model gets its exact
    interval (Bates and Watts 1988, section 6.1).
    """
    space, found = fit.problem.space, []
    estimated = any(data.noise.sd.name in space.index for data in fit.problem.datasets)
    dof = max(fit.problem.size - float(fit.leverage.sum()), 1.0)
    target = float(special.stdtrit(dof, 0.95) if estimated else special.ndtri(0.95))
    for i in space.fitted:
        unknown = space.unknowns[i]
        progress.step("Profiling", unknown.name)
        (low, below), (high, above) = (_walk(fit, i, side, target) for side in (-1, 1))
        u, roots = np.array(sorted({*below, *above})).T
        ends = (None if x is None else float(unknown.prior.transform.back(x)) for x in (low, high))
        values = unknown.prior.transform.back(u)
        found.append(
            Profile(unknown.name, unknown.unit, next(ends), next(ends), values, roots**2, target**2)
        )
    return tuple(found)


def _walk(
    fit: Fit, i: int, side: int, target: float
) -> tuple[float | None, list[tuple[float, float]]]:
    """Step outward until the root of the rise passes `target`, then close in on that point.

    The root is close to linear in the parameter, so that seldom takes many refits.
    """
    space, differencer = fit.problem.space, Differencer(fit.likelihood)
    free, least = space.fitted[space.fitted != i], float(fit.residuals @ fit.residuals)
    u = fit.u.copy()

    def root_at(x: float) -> float:
        start = u.copy()
        start[i] = x
        if not free.size:
            found = residuals(fit.likelihood, start[None], fit.likelihood.predict(start[None]))[0]
            return math.sqrt(max(float(np.nan_to_num(found @ found, nan=1e6)) - least, 0.0))
        optimum = descend(differencer, start, free, enough=1e-4, steps=100)
        if optimum is None:
            return 1e3
        u[:] = optimum.u
        return math.sqrt(max(optimum.cost - least, 0.0))

    roots = {float(fit.u[i]): 0.0}

    def excess(x: float) -> float:
        if x not in roots:
            roots[x] = root_at(x)
        return 0.0 if abs(roots[x] - target) < 1e-3 else roots[x] - target

    inner, step = float(fit.u[i]), 0.4 * math.sqrt(fit.laplace(fit.peaks[0])[i, i])
    for _ in range(_STEPS):
        outer = float(np.clip(inner + side * step, space.low[i], space.high[i]))
        if outer == inner:  # on the bound
            break
        if excess(outer) >= 0:
            end = optimize.brentq(excess, inner, outer, xtol=1e-7 * step, disp=False)
            return float(end), list(roots.items())
        step *= 2 if roots[outer] - roots[inner] < 0.25 else 1
        inner = outer
    return None, list(roots.items())
