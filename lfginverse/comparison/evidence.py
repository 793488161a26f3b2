"""The marginal likelihood, by bridge sampling, and the maximum of the likelihood."""

import math

import numpy as np
from scipy import optimize, special

from lfginverse import inference_data
from lfginverse.fitting import Fit
from lfginverse.forward import Array
from lfginverse.likelihood import Likelihood
from lfginverse.minimise import minimise
from lfginverse.proposal import around_peaks, learn
from lfginverse.sampling import Posterior


def log_evidence(
    fit: Fit, posterior: Posterior, rng: np.random.Generator
) -> tuple[float, float] | None:
    """The log marginal likelihood and its Monte Carlo standard error; None under a flat prior.

    It uses the optimal bridge of Meng and Wong (1996), with the error of Fruehwirth-Schnatter
    (2004). The first half of the chain shapes the proposal and only the second enters the
    estimate, since using the same draws for both would bias it low.
    """
    likelihood = posterior.likelihood
    space, (walkers, steps, d) = likelihood.problem.space, posterior.chain.shape
    if not space.proper:
        return None
    effective = float(posterior.ess.min()) / 2
    early = posterior.chain[:, : steps // 2], posterior.log_posterior[:, : steps // 2]
    proposal, _ = learn(*early, max(effective, 10), around_peaks(fit), fit.problem, rng)
    late = posterior.chain[:, steps // 2 :].reshape(-1, d)
    own = posterior.log_posterior[:, steps // 2 :].ravel() - proposal.log_density(late)
    drawn = proposal.draw(rng, 8000 if likelihood.problem.cost == "low" else 2000)
    fresh = likelihood.log_posterior(drawn) - proposal.log_density(drawn)
    odds = math.log(max(effective, 1.0) / len(drawn))

    def terms(estimate: float) -> tuple[Array, Array]:
        return special.expit(fresh - estimate + odds), special.expit(estimate - own - odds)

    def imbalance(estimate: float) -> float:
        from_proposal, from_posterior = terms(estimate)
        return float(from_proposal.mean() - math.exp(odds) * from_posterior.mean())

    estimate = optimize.brentq(imbalance, own.min() - 50, max(own.max(), fresh.max()) + 50)
    from_proposal, from_posterior = terms(estimate)
    worth = max(inference_data.diagnose(from_posterior.reshape(walkers, -1, 1))[0][0], 1.0)
    variance = (
        _relative_variance(from_proposal) / len(drawn) + _relative_variance(from_posterior) / worth
    )
    log_mass, mass_variance = _prior_mass(likelihood, rng)
    return estimate - log_mass, math.sqrt(variance + mass_variance)


def _prior_mass(likelihood: Likelihood, rng: np.random.Generator) -> tuple[float, float]:
    """The log of the prior's integral, and its variance. Conditions such as k_slow < k_fast cut
    some of it away, and the model must not be charged for that."""
    space = likelihood.problem.space
    drawn = space.draw(rng, 40_000)
    logs = likelihood.log_prior(drawn) - space.log_base(drawn)
    if not np.isfinite(logs).any():
        return 0.0, math.inf
    weights = np.exp(logs - logs.max())
    return float(logs.max() + np.log(weights.mean())), _relative_variance(weights) / len(drawn)


def _relative_variance(terms: Array) -> float:
    return float(terms.var() / max(terms.mean() ** 2, 1e-300))


def max_log_likelihood(posterior: Posterior) -> float:
    """Within the bounds but without the priors, as AIC and BIC need it."""
    likelihood, points = posterior.likelihood, posterior.points
    space = likelihood.problem.space
    logs = posterior.log_posterior.ravel() - likelihood.log_prior(points)
    start, best = points[np.argmax(logs)], float(logs.max())
    root = np.maximum(points.std(axis=0), 1e-300)
    low, high = (np.clip((bound - start) / root, -20, 20) for bound in (space.low, space.high))

    def cost(steps: Array) -> Array:
        return -likelihood.log_likelihood(start + root * steps)

    calls = 150 if likelihood.problem.cost == "low" else 40
    return max(best, -minimise(cost, low, high, step=1e-4, calls=calls)[1])
