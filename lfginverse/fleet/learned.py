"""Which parameters are pooled, and how a learned distribution becomes a site's prior."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lfginverse.errors import suggest
from lfginverse.fleet.case import Fleet
from lfginverse.forward import Array
from lfginverse.mixture import Mixture
from lfginverse.priors import Normal
from lfginverse.problem import Problem
from lfginverse.space import Joint, Unknown
from lfginverse.wording import number

FEWEST_SITES = 8
# Fewer values at a site say nothing of its errors' tails or of their independent share. To pool
# those would only add chance, since each further dimension thins the sites' draws.
_ENOUGH_FOR_SHAPE = 10
# Recovered gas fixes only their product. So the second keeps its own prior, and the first takes up
# whatever the fleet shows of the product.
PRODUCT = "L0", "collection_efficiency"


@dataclass(frozen=True, eq=False)
class Learned:
    """A prior over `unknowns`, in their transforms. `doubt` is the covariance of its mean."""

    unknowns: tuple[Unknown, ...]
    mixture: Mixture
    doubt: Array

    def within(self, problem: Problem) -> "Learned":
        """Without the parameters that this site lacks, or has under another prior."""
        own = {_key(x) for x in problem.space.unknowns if x.observed}
        at = [i for i, x in enumerate(self.unknowns) if _key(x) in own]
        whole = self.mixture
        part = Mixture(whole.weights, whole.means[:, at], whole.covariances[:, at][:, :, at])
        return Learned(tuple(self.unknowns[i] for i in at), part, self.doubt[at][:, at])

    def apply(self, problem: Problem) -> Problem:
        """`problem` must have all the unknowns; see `within`."""
        if not self.unknowns:
            return problem
        space, changed = problem.space, list(problem.space.unknowns)
        sds = np.sqrt(self.mixture.covariance.diagonal())
        for unknown, mean, sd in zip(self.unknowns, self.mixture.mean, sds, strict=True):
            old, at = unknown.prior, space.index[unknown.name]
            new = _FleetPrior(mean=mean, sd=sd, transform=old.transform, low=old.low, high=old.high)
            source = f"pooled over the fleet, starting from: {old.describe()}"
            changed[at] = replace(changed[at], prior=new, source=source)
        joint = Joint(tuple(x.name for x in self.unknowns), self.mixture)
        space = replace(space, unknowns=tuple(changed), joints=(*space.joints, joint))
        return replace(problem, space=space)


@dataclass(frozen=True, kw_only=True)
class _FleetPrior(Normal):
    def describe(self) -> str:
        low, middle, high = self.transform.back(self.quantile(np.array([0.05, 0.5, 0.95])))
        return f"the other sites: {number(middle)}, 90% from {number(low)} to {number(high)}"


def choose(fleet: Fleet) -> tuple[Unknown, ...]:
    """The parameters to pool. Most sites must have each of them, under one and the same prior."""
    asked = fleet.settings.pool
    if asked is False or (asked is None and len(fleet.sites) < FEWEST_SITES):
        return ()
    possible = [x for problem in fleet.sample for x in _possible(problem)]
    counts = Counter(map(_key, possible))
    common = {x.name: x for x in possible if counts[_key(x)] > len(fleet.sample) / 2}
    if isinstance(asked, list):
        return _named(fleet, asked, common) if fleet.sample else ()
    # A default that only bounds a parameter is too vague to say how far sites may differ.
    chosen = {
        name: x for name, x in common.items() if (x.prior.informative if x.default else asked)
    }
    left = {PRODUCT[1]} if PRODUCT[0] in chosen else set()
    if chosen and np.median([problem.size for problem in fleet.sample]) < _ENOUGH_FOR_SHAPE:
        noises = (data.noise for problem in fleet.sample for data in problem.datasets)
        left |= {x.name for noise in noises for x in (noise.dof, noise.independent_share) if x}
    return tuple(x for name, x in chosen.items() if name not in left)


def _possible(problem: Problem) -> list[Unknown]:
    joined = {name for joint in problem.space.joints for name in joint.names}
    unknowns = (x for x in problem.space.unknowns if x.observed and x.name not in joined)
    return [x for x in unknowns if math.isfinite(x.prior.moments[1])]


def _named(fleet: Fleet, names: list[str], common: Mapping[str, Unknown]) -> tuple[Unknown, ...]:
    if unknown := [name for name in names if name not in common]:
        raise fleet.context.error(
            "fleet.pool",
            f"names {unknown[0]}, but only a parameter that the observations depend on can be "
            f"pooled, and it needs a prior that is neither flat nor a result. {suggest(unknown[0], common)}",
        )
    if set(PRODUCT) <= set(names):
        raise fleet.context.error(
            "fleet.pool",
            f"names both {PRODUCT[0]} and {PRODUCT[1]}, but recovered gas shows only their "
            "product. Name one of them, and the product is learned through it.",
        )
    return tuple(x for name, x in common.items() if name in names)


def _key(unknown: Unknown) -> tuple[object, ...]:
    return unknown.name, unknown.unit, unknown.prior
