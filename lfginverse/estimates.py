"""What is known of each parameter and derived quantity, in the units that the user wrote."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from lfginverse import inference_data
from lfginverse.fitting import Fit
from lfginverse.forward import Array, Quantity
from lfginverse.input.priors import shown_unit, to_model
from lfginverse.problem import Part, Problem
from lfginverse.sampling import Posterior
from lfginverse.space import Tie, Unknown
from lfginverse.wording import amount, figures_for, interval, number


@dataclass(frozen=True)
class Estimate:
    """One number with its uncertainty. What was not computed, or means nothing, is None.

    Attributes:
        fit: the best fit; in a simulation, the value used.
        stderr: its standard error, from the linearised model.
        median, q05, q95: of the posterior.
        ess, rhat: the sampler's effective sample size (bulk or tail, whichever is less) and R-hat.
    """

    unit: str
    description: str = ""
    fit: float | None = None
    stderr: float | None = None
    median: float | None = None
    q05: float | None = None
    q95: float | None = None
    ess: float | None = None
    rhat: float | None = None

    def __str__(self) -> str:
        if self.median is not None and self.q05 is not None and self.q95 is not None:
            if math.isclose(self.q05, self.q95, rel_tol=1e-11):
                return amount(self.median, self.unit, 4)
            return interval(self.q05, self.median, self.q95, self.unit)
        if self.fit is None:
            return "unknown"
        error = "" if self.stderr is None else f" (standard error {number(self.stderr, 2)})"
        return amount(self.fit, self.unit, 1 + figures_for(self.fit, self.stderr or 0)) + error

    def summary(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True, eq=False)
class Estimates:
    """By name. `draws` holds matching draws of all of them, for correlations.

    `carried` are parameters with a default prior that no observation depends on.
    """

    parameters: Mapping[str, Estimate]
    noise: Mapping[str, Estimate]
    carried: Mapping[str, Estimate]
    derived: Mapping[str, Estimate]
    draws: Mapping[str, Array] = field(default_factory=dict)


def derive(problem: Problem, u: Array) -> dict[str, tuple[Estimate, Array]]:
    """Each derived quantity's unit and description, and its values at the points `u`."""
    values, found = problem.space.values(u), {}
    distinct: dict[object, tuple[Part, Quantity]] = {}
    for part in problem.parts:
        for quantity in part.model.derived:
            owner = part.links[quantity.source].name if quantity.source else part
            distinct.setdefault((owner, quantity.name), (part, quantity))
    taken = [*values, *(quantity.name for _, quantity in distinct.values())]
    computed = {p: p.model.derive(p.own(values)) for p in problem.parts if p.model.derived}
    for part, quantity in distinct.values():
        unit = shown_unit(quantity)
        size = to_model(unit, quantity, part.context, quantity.name)
        name = problem.qualified(part, quantity.name, taken)
        found[name] = Estimate(unit, quantity.description), computed[part][quantity.name] / size
    return found


def estimate(
    problem: Problem, best: Array, fit: Fit | None, posterior: Posterior | None, cloud: Array
) -> Estimates:
    """`cloud` holds posterior draws, or draws of the linearised posterior after a fit."""
    space = problem.space
    around = best[None] if fit is None or posterior is not None else fit.probes
    derived = derive(problem, np.vstack([around, cloud]))
    at_best = space.values(best[None] if fit is None else fit.probes)
    at_best |= {name: x for name, x in space.values(best[None]).items() if name in space.index}

    groups: dict[str, dict[str, Estimate]] = {"parameters": {}, "noise": {}, "carried": {}}
    chain = None if posterior is None else space.values(posterior.points)
    settings: tuple[Unknown | Tie, ...] = (*space.unknowns, *space.ties)
    for setting in settings:
        name, i = setting.name, space.index.get(setting.name)
        fields: dict[str, Any] = {"fit": float(at_best[name][0])}
        if fit is not None and isinstance(setting, Unknown):
            slope = setting.prior.transform.slope(best[i])
            fields["stderr"] = _finite(float(fit.standard_errors[i] * slope))
        elif fit is not None:
            fields["stderr"] = _linear_error(fit, at_best[name])
        if posterior is not None and chain is not None:
            fields |= _quantiles(chain[name]) | _diagnostics(posterior, chain[name], i)
        idle = (
            isinstance(setting, Unknown)
            and not setting.observed
            and setting.default
            and problem.size
        )
        group = "noise" if setting.noise else "carried" if idle else "parameters"
        groups[group][name] = Estimate(setting.unit, setting.description, **fields)

    results, draws = {}, space.values(cloud)
    for name, (blank, found) in derived.items():
        fields = {"fit": _finite(float(found[0]))}
        if posterior is not None:
            fields |= _quantiles(found[1:])
        elif fit is not None:
            fields["stderr"] = _linear_error(fit, found[: len(around)])
        results[name] = Estimate(blank.unit, blank.description, **fields)
        draws.setdefault(name, found[len(around) :])
    return Estimates(**groups, derived=results, draws=draws)


def _linear_error(fit: Fit, around: Array) -> float | None:
    """The standard error of a quantity whose values at the fit's probes are `around`."""
    return _finite(float(fit.linear_errors(around[:, None])[0])) or None


def percentiles(draws: Array) -> Array:
    """P5, P50 and P95. NaN if so many draws failed that the rest would be a biased sample."""
    if np.isnan(draws).mean() > 0.05:
        return np.full(3, np.nan)
    return np.asarray(np.nanquantile(draws.clip(-1e300, 1e300), [0.05, 0.5, 0.95]))


def _quantiles(draws: Array) -> dict[str, float | None]:
    found = map(_finite, percentiles(draws).tolist())
    return dict(zip(("q05", "median", "q95"), found, strict=True))


def _diagnostics(posterior: Posterior, draws: Array, index: int | None) -> dict[str, float]:
    if index is not None:
        return {"ess": float(posterior.ess[index]), "rhat": float(posterior.rhat[index])}
    if not np.ptp(draws):  # tied to a fixed parameter
        return {"ess": float(len(draws)), "rhat": 1.0}
    ess, rhat = inference_data.diagnose(draws.reshape(*posterior.chain.shape[:2], 1))
    return {"ess": float(ess[0]), "rhat": float(rhat[0])}


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None
