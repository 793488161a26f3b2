"""The distribution of parameters among sites, learned from draws of each site's posterior.

With x the pooled parameters, scaled so that their own prior is standard normal in d dimensions:

    x of a site of size c in group g  ~  0.98 N(m_g + a c, S) + 0.02 N(0, 1.5^2 I)
    a ~ N(0, 0.25^2 I),  for sizes with a mean of 0 and an sd of 1
    m_g ~ N(m, diag b),  m ~ N(0, I),  S ~ inverse-Wishart(d + 3, I),  b ~ inverse-gamma(1, 0.09)

The wide share takes in sites that are unlike the rest, so that they neither stretch S nor are
dragged to the mean. A site's likelihood enters through its draws, each divided by the prior that it
was drawn under, so that no model has to be run here.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lfginverse import inference_data
from lfginverse.fleet.hierarchy import ODD_SD, ODD_SHARE, Chain
from lfginverse.forward import Array
from lfginverse.mixture import Mixture

TOLERANCE = 0.125  # of `Population.error`
_WARM_UP, _BLOCK, _LONGEST = 40, 160, 480  # sweeps


@dataclass(frozen=True, eq=False)
class Population:
    """Posterior draws of the distribution among sites.

    Attributes:
        means: (draws, groups, d).
        slopes: (draws, d), the change in the mean with size.
        covariances: (draws, d, d), within a group.
        evidence: (sites, draws): the log likelihood of each site's data, up to a constant.
        overlap: (sites,): the effective share of each site's draws under the learned distribution.
    """

    means: Array
    slopes: Array
    covariances: Array
    evidence: Array
    overlap: Array

    @cached_property
    def error(self) -> float:
        """The largest Monte Carlo error of a mean, a slope or an sd, in sds among the sites."""
        sds = np.sqrt(self.covariances.diagonal(axis1=1, axis2=2))
        draws = np.hstack([x / sds.mean(axis=0) for x in (self.means.mean(1), self.slopes, sds)])
        ess = inference_data.diagnose(draws.reshape(2, -1, draws.shape[1]))[0]
        return float(np.max(draws.std(axis=0) / np.sqrt(np.maximum(ess, 1.0))))

    def centres(self, group: int | None, size: float | None) -> Array:
        """Equally likely means for a site, (draws, choices, d). None stands for any group or size."""
        means = self.means if group is None else self.means[:, [group]]
        sizes = (-1.0, 1.0) if size is None else (size,)  # two points with the sizes' moments
        return np.hstack([means + c * self.slopes[:, None] for c in sizes])

    def predictive(
        self, group: int | None, size: float | None, without: int | None = None
    ) -> Mixture:
        """For one more site, with the uncertainty of what was learned.

        `without` names a site whose own data are taken out again, by weighting each draw with one
        over that site's likelihood. The weights are capped at sqrt(draws) times their mean.
        """
        weights = np.ones(len(self.means))
        if without is not None:
            weights = np.exp(self.evidence[without].min() - self.evidence[without])
            weights = np.minimum(weights, weights.mean() * math.sqrt(len(weights)))
        means = self.centres(group, size)
        choices, d = means.shape[1:]
        whole = Mixture(
            np.repeat(weights / weights.sum() / choices, choices),
            means.reshape(-1, d),
            np.repeat(self.covariances, choices, axis=0),
        )
        return Mixture(
            np.array([1 - ODD_SHARE, ODD_SHARE]),
            np.array([whole.mean, np.zeros(d)]),
            np.array([whole.covariance, ODD_SD**2 * np.eye(d)]),
        )


def learn(
    points: Array,
    log_prior: Array,
    groups: NDArray[np.intp],
    count: int,
    sizes: Array,
    rng: np.random.Generator,
) -> Population:
    """`points` (sites, draws, d) were drawn under a prior with the log density `log_prior`.

    `groups` numbers each site's group, below `count`. A group may have no site.
    """
    chain = Chain(points, log_prior, np.column_stack([np.eye(count)[groups], sizes]), rng)
    for _ in range(_WARM_UP):
        chain.sweep(tune=True)
    states, evidence, total = [], [], np.zeros(log_prior.shape)
    while True:
        for _ in range(_BLOCK):
            chain.sweep(tune=False)
            states.append(chain.now.state)
            evidence.append(chain.now.evidence)
            total += chain.weights()
        effects = np.array([state.effects for state in states])
        found = Population(
            effects[:, :-1],
            effects[:, -1],
            np.array([state.covariance for state in states]),
            np.transpose(evidence),
            total.sum(axis=1) ** 2 / (total**2).sum(axis=1) / points.shape[1],
        )
        if found.error <= TOLERANCE or len(states) >= _LONGEST:
            return found
