"""The posterior, by emcee, with nothing for the user to tune.

Walkers start around the best fit. Most steps are independence moves from a mixture that is learned
during warm-up; the rest are differential-evolution moves, which need no such guess. emcee's snooker
move is left out because it is biased in release 3.1.6. The chain grows in blocks until ArviZ's
diagnostics pass or the budget is spent. If it mixes too slowly, it all becomes warm-up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lfginverse import inference_data
from lfginverse.errors import InputError, SolveError
from lfginverse.fitting import Fit
from lfginverse.forward import Array
from lfginverse.likelihood import Likelihood
from lfginverse.mixture import Mixture
from lfginverse.proposal import Density, around_peaks, learn
from lfginverse.straighten import Straightener

MIN_ESS, MAX_RHAT = 1000, 1.01
BUDGETS = {"low": 600_000, "medium": 200_000, "high": 40_000}
_WARM_UP = 20, 30, 50  # steps between the first fits of the proposal


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of the transformed unknowns, after warm-up.

    Attributes:
        chain: (walkers, draws, unknowns).
        log_posterior: (walkers, draws).
        ess, rhat: the effective sample size and R-hat of each unknown; see `diagnose`.
        likelihood: what was sampled; it has the reduced models, if any were used.
        proposals: how many were made, warm-up included.
    """

    chain: Array
    log_posterior: Array
    ess: Array
    rhat: Array
    likelihood: Likelihood
    proposals: int

    @property
    def converged(self) -> bool:
        return bool(np.all(self.ess >= MIN_ESS) and np.all(self.rhat <= MAX_RHAT))

    @property
    def points(self) -> Array:
        return self.chain.reshape(-1, self.chain.shape[2])

    def thinned(self, count: int) -> Array:
        """Up to `count` draws, spread evenly over the walkers and their steps."""
        points = self.points
        chosen = np.linspace(0, len(points) - 1, min(count, len(points))).astype(int)
        return np.asarray(points[chosen])


def sample(
    fit: Fit,
    likelihood: Likelihood,
    rng: np.random.Generator,
    budget: int,
    report: Callable[[float, float], None] = lambda ess, rhat: None,
) -> Posterior:
    """`budget` limits the proposals. `report` hears the worst ESS and R-hat after each block."""
    problem, peaks = likelihood.problem, around_peaks(fit)
    d = len(problem.space.unknowns)
    # R-hat asks for a long chain from each walker, so only a tiny problem can afford many.
    tiny = problem.size <= 100
    walkers = max((64 if tiny else 32) if problem.cost == "low" else 16, 2 * d + 2)
    ensemble = _Ensemble(likelihood, *_start(fit, likelihood, peaks, walkers, rng), rng)
    limit = max(min(budget // walkers, 200 if fit.unbounded else budget), 12)
    scale = min(max(1.0, d / 8), limit / (3 * sum(_WARM_UP)))
    proposal: Density = peaks
    coordinates = None
    for steps in _WARM_UP:
        ensemble.advance(max(2, round(steps * scale)), proposal, coordinates)
        recent, logs = ensemble.since(ensemble.steps // 2)
        proposal, coordinates = learn(recent, logs, _worth(recent), peaks, problem, rng, proposal)

    start, steps = ensemble.steps, 150
    while True:
        ensemble.advance(max(min(steps, limit - ensemble.steps), 6), proposal, coordinates)
        chain, log_posterior = ensemble.since(start)
        ess, rhat = inference_data.diagnose(chain)
        found = Posterior(chain, log_posterior, ess, rhat, likelihood, ensemble.steps * walkers)
        report(float(ess.min()), float(rhat.max()))
        if found.converged or ensemble.steps >= limit:
            return found
        # R-hat - 1 falls as one over the length, so this is about the length that is needed.
        length = chain.shape[1]
        needed = length * max(MIN_ESS / max(ess.min(), 1.0), (rhat.max() - 1) / (MAX_RHAT - 1))
        sound = needed < 1.5 * ensemble.steps + length and _wait(found, proposal) < needed
        if sound or ensemble.steps > 0.7 * limit:
            steps = int(np.clip(1.15 * needed - length, 0.25 * length, 2 * length))
        else:
            # Draws from before a change of proposal are dropped: the change frees the walkers that
            # were rightly lingering in a tail, so keeping them would make the intervals too narrow.
            recent, logs = ensemble.since(ensemble.steps // 3)
            worth = float(np.mean(ess)) * recent.shape[1] / length
            proposal, coordinates = learn(recent, logs, worth, peaks, problem, rng, proposal)
            start, steps = ensemble.steps, max(150, ensemble.steps // 3)


def sample_prior(likelihood: Likelihood, rng: np.random.Generator) -> Posterior:
    """Independent draws, for a problem with no observations."""
    space = likelihood.problem.space
    drawn = space.draw(rng, 40_000)
    logs = likelihood.log_prior(drawn)
    ratios = logs - space.log_base(drawn)
    kept = np.flatnonzero(ratios > ratios.max() - rng.standard_exponential(len(drawn)))[:8000]
    if not space.proper or len(kept) < 100:
        raise InputError(
            f"{likelihood.problem.name}: with no observations, [parameters] needs priors with limits "
            "that do not contradict each other."
        )
    kept = kept[: len(kept) // 4 * 4].reshape(4, -1)
    ess, rhat = inference_data.diagnose(drawn[kept])
    return Posterior(drawn[kept], logs[kept], ess, rhat, likelihood, len(drawn))


class _Independence:
    """An emcee move that draws from a fixed density.

    Its proposals do not depend on where the walkers are, so those of many steps are evaluated in
    one batch.
    """

    def __init__(self, density: Density, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.density, self.likelihood, self.rng = density, likelihood, rng
        self.accepted: list[float] = []
        self._ready: list[tuple[Array, Array, Array]] = []
        self._ahead = 25 if likelihood.problem.cost == "low" else 2
        self._known: tuple[Array, Array] | None = None

    def propose(self, _model: Any, state: Any) -> tuple[Any, Array]:
        if not self._ready:
            points = self.density.draw(self.rng, self._ahead * len(state.coords))
            columns = (
                points,
                self.likelihood.log_posterior(points),
                self.density.log_density(points),
            )
            self._ready = list(zip(*(np.split(x, self._ahead) for x in columns), strict=True))
        points, log_posterior, log_density = self._ready.pop()
        if self._known is None or not np.array_equal(self._known[0], state.log_prob):
            self._known = state.log_prob, self.density.log_density(state.coords)
        ratio = log_posterior - log_density - (state.log_prob - self._known[1])
        accepted = -self.rng.standard_exponential(len(points)) < ratio
        state.coords[accepted], state.log_prob[accepted] = points[accepted], log_posterior[accepted]
        self._known = state.log_prob.copy(), np.where(accepted, log_density, self._known[1])
        self.accepted.append(accepted.mean())
        return state, accepted


def _evolution(coordinates: Straightener | None, **settings: float) -> Any:
    """emcee's differential-evolution move, made in straightened coordinates."""
    import emcee

    move = emcee.moves.DEMove(**settings)
    plain = move.get_proposal

    def curved(walkers: Array, others: list[Array], random: Any) -> tuple[Array, Array]:
        assert coordinates is not None
        straight, logs = coordinates.forward(np.concatenate([walkers, *others]))
        moved = plain(straight[: len(walkers)], [straight[len(walkers) :]], random)[0]
        points = coordinates.back(moved)
        return points, logs[: len(walkers)] - coordinates.forward(points)[1]

    move.get_proposal = plain if coordinates is None else curved
    return move


class _Ensemble:
    """The walkers, and where they have been."""

    def __init__(
        self,
        likelihood: Likelihood,
        points: Array,
        log_posterior: Array,
        rng: np.random.Generator,
    ) -> None:
        self.likelihood, self.rng = likelihood, rng
        self._points, self._logs = points[None], log_posterior[None]
        self.acceptance = 0.0  # of the independence moves, lately

    @property
    def steps(self) -> int:
        return len(self._points) - 1

    def since(self, step: int) -> tuple[Array, Array]:
        return self._points[step + 1 :].transpose(1, 0, 2), self._logs[step + 1 :].T

    def advance(self, steps: int, proposal: Density, coordinates: Straightener | None) -> None:
        import emcee

        jump = _Independence(proposal, self.likelihood, self.rng)
        walk = _evolution(coordinates, sigma=0.3)
        creep = _evolution(coordinates, gamma0=0.4 / np.sqrt(self._points.shape[2]), sigma=0.5)
        jumps = min(0.5 + 1.5 * self.acceptance, 0.95 if self.acceptance > 0.5 else 0.9)
        moves = [(jump, jumps), (walk, 0.7 * (1 - jumps)), (creep, 0.3 * (1 - jumps))]
        sampler = emcee.EnsembleSampler(
            *self._points.shape[1:], self.likelihood.log_posterior, moves=moves, vectorize=True
        )
        seeded = np.random.RandomState(self.rng.integers(2**32)).get_state()
        state = emcee.State(self._points[-1], log_prob=self._logs[-1], random_state=seeded)
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        self._points = np.concatenate([self._points, sampler.get_chain()])
        self._logs = np.concatenate([self._logs, sampler.get_log_prob()])
        if jump.accepted:
            self.acceptance = float(np.mean(jump.accepted))


def _start(
    fit: Fit,
    likelihood: Likelihood,
    peaks: Mixture,
    walkers: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Likely points around the optima. The cloud shrinks until enough of it is possible."""
    space = likelihood.problem.space
    points, logs = np.empty((0, len(fit.u))), np.empty(0)
    floor = likelihood.log_posterior(fit.u[None])[0] - 10 - 2 * len(fit.u)
    for shrink in 0.5 ** np.arange(30):
        cloud = Mixture(peaks.weights, peaks.means, peaks.covariances * shrink**2)
        drawn = cloud.draw(rng, 2 * walkers)
        drawn = np.where(drawn < space.low, 2 * space.low - drawn, drawn)
        drawn = np.where(drawn > space.high, 2 * space.high - drawn, drawn)
        found = likelihood.log_posterior(drawn)
        points = np.vstack([points, drawn[found > floor]])
        logs = np.concatenate([logs, found[found > floor]])
        if len(points) >= walkers:
            return points[:walkers], logs[:walkers]
    raise SolveError(
        f"{likelihood.problem.name}: the sampler cannot start, because the model fails or breaks a "
        "condition all around the best fit. `lfginverse fit` shows where that is."
    )


def _wait(posterior: Posterior, proposal: Density) -> float:
    """About how many independence moves it takes to leave the worst-covered draw."""
    every = slice(None, None, 1 + posterior.log_posterior.size // 20_000)
    shortfall = posterior.log_posterior.ravel()[every] - proposal.log_density(
        posterior.points[every]
    )
    return float(np.exp(min(shortfall.max() - np.median(shortfall), 50.0)))


def _worth(chain: Array) -> float:
    """A quick guess at the independent draws in a short chain, from its lag-one correlation."""
    centred = chain - chain.mean(axis=(0, 1))
    lagged = (
        (centred[:, 1:] * centred[:, :-1]).sum(axis=(0, 1))
        * chain.shape[1]
        / max(chain.shape[1] - 1, 1)
    )
    rho = float(np.clip(np.mean(lagged / np.maximum((centred**2).sum(axis=(0, 1)), 1e-300)), 0, 1))
    return float(chain.shape[0] * max(1.0, chain.shape[1] * (1 - rho) / (1 + rho)))
