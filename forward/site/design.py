"""A proposed layout of wells, and the rates at which it best meets limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..gasflow import Fluid
from ..interface import Array
from .budget import Budget, Budgets, Mixing
from .geometry import Mask, Site, Well
from .network import Ground, Network

_CONFIDENCE, _SCREENED = 0.95, 60  # the quantile that must meet the limits, among so many draws
_PENALTY = 20.0  # of captured gas that may be given up for each unit less over the migration limit
_STEP = 1e-6  # of a well's even share of the gas, for derivatives
_SHUT = 1e-3  # of that share
_SLACK = 0.995  # aims inside each limit, so that the search's own error does not break it


@dataclass(frozen=True)
class Limits:
    """The most that may leave off site (a share of the gas made), the most air in the gas of any
    proposed well (a share), and the most vacuum at any of them (Pa)."""

    migration: float
    air: float
    vacuum: float


@dataclass(frozen=True, eq=False)
class Rates:
    """Of the proposed wells (Nm3/s), and whether the search for them converged."""

    rates: Array
    converged: bool


class Design:
    """`wells` are added to those that the site has, which keep running. They come last in a budget."""

    def __init__(
        self, site: Site, wells: Sequence[Well], fluid: Fluid, air: float, boundary: Mask | None
    ) -> None:
        self.wells, self.boundary = tuple(wells), boundary
        self.all_wells, self.own = (*site.wells, *wells), slice(len(site.wells), None)
        self.proposed = Budgets(Network(site.with_wells(wells), fluid), air, boundary)
        self._by_rate = Network(site.with_wells([replace(w, vacuum=None) for w in wells]), fluid)

    @cached_property
    def adjustable(self) -> Budgets:
        """The same layout, with every proposed well set by its rate."""
        return Budgets(self._by_rate, self.proposed.air, self.boundary)

    def drawn(self, rates: Array) -> Array:
        """These rates, as `adjustable` takes them."""
        drawn = self._by_rate.drawn.copy()
        drawn[self._by_rate.wells[self.own]] = rates
        return drawn

    def loads(self, budget: Budget, limits: Limits) -> Array:
        """(batch, 3): migration, the worst air content and the worst vacuum, each over its limit.

        A well that is shut does not count. A draw in which the rates cannot be had has infinities.
        """
        flow = budget.flow[:, self.own]
        running = flow > _SHUT * budget.generated[:, None] / len(self.wells) / 10
        found = np.column_stack(
            [
                budget.share(budget.off_site) / limits.migration,
                (running * (1 - budget.purity[:, self.own])).max(axis=1) / limits.air,
                (running * budget.vacuum[:, self.own]).max(axis=1) / limits.vacuum,
            ]
        )
        return np.where(np.isnan(found), np.inf, found)

    def best_rates(self, stacked: Array, diffusion: Array, limits: Limits) -> Rates:
        """Capture the most gas within the limits. The first row is the best fit; the rest are draws.

        The limits on air and vacuum can always be met, by pumping less, so they are kept. The one
        on migration is then met as nearly as it can be. With draws, each limit is imposed on the
        draw that comes at its 95% point under the rates for the best fit.
        """
        first = _Scenario(self, Ground.split(stacked[0]), diffusion[0])
        found = _search([first], limits, np.full(len(self.wells), 0.5 * first.scale))
        if len(stacked) == 1:
            return found
        rows = np.unique(np.linspace(1, len(stacked) - 1, _SCREENED).astype(int))
        loads = self.loads(
            self.adjustable(stacked[rows], diffusion[rows], self.drawn(found.rates)), limits
        )
        ranked = np.argsort(loads, axis=0)[int(np.ceil(_CONFIDENCE * (len(rows) - 1)))]
        binding = loads[ranked, np.arange(3)] > [-np.inf, -np.inf, 0.5]
        hard = dict.fromkeys(rows[ranked[binding]].tolist())
        scenarios = [_Scenario(self, Ground.split(stacked[row]), diffusion[row]) for row in hard]
        return _search(scenarios, limits, found.rates)


class _Scenario:
    """One parameter set. Its pressures are linear in the rates, so they are solved once."""

    def __init__(self, design: Design, ground: Ground, diffusion: float) -> None:
        self._budgets = budgets = design.adjustable
        self._ground, self.own = ground, design.own
        network, count = budgets.network, len(design.wells)
        self._made, self._exchange = budgets.made(ground), budgets.exchange(ground, diffusion)
        self.scale = float(self._made.sum()) / count
        self._conductances = conductances = network.conductances(ground.permeability)
        factors, held = network.factorise(conductances), network.held(budgets.air)
        right = self._made - design.drawn(np.zeros(count)) - network.net_outflow(conductances, held)
        self._idle = held + factors.solve(right)
        unit = np.zeros((len(right), count))
        unit[network.wells[design.own], np.arange(count)] = -1.0
        self._pulls = factors.solve(unit).T.copy()

    def around(self, rates: Array, step: float) -> Budget:
        """At these rates, then with each in turn raised by `step`. One factorisation serves all."""
        excess = self._idle + rates @ self._pulls
        mixing = self._mixing(excess)
        factors = mixing.factorise()
        purity = factors.solve(self._made)
        packed, balance = (
            [self._budgets.pack(self._ground, excess, mixing, purity)],
            mixing.net_outflow(purity),
        )
        for pull in self._pulls:
            mixing = self._mixing(excess + step * pull)
            moved = purity + factors.solve(balance - mixing.net_outflow(purity))
            packed.append(self._budgets.pack(self._ground, excess + step * pull, mixing, moved))
        return Budget.of(np.array(packed))

    def _mixing(self, excess: Array) -> Mixing:
        network = self._budgets.network
        return Mixing(network, self._conductances * (network.drops @ excess), self._exchange)


def _search(scenarios: Sequence[_Scenario], limits: Limits, start: Array) -> Rates:
    """SLSQP over the rates, as multiples of an even share, and the excess of migration."""
    from scipy import optimize

    scale, count = scenarios[0].scale, len(start)
    last: dict[bytes, tuple[Array, Array]] = {}

    def evaluate(x: Array) -> tuple[Array, Array]:
        """The cost and then the margins, which must not be negative; and their derivatives."""
        if x.tobytes() not in last:
            rates = x[:count] + _STEP * np.eye(count + 1, count, -1)
            budgets = [scenario.around(scale * x[:count], scale * _STEP) for scenario in scenarios]
            cost = -np.mean([budget.share(budget.captured) for budget in budgets], axis=0)
            columns, slack = [cost], [_PENALTY]
            for budget, own in ((b, s.own) for b, s in zip(budgets, scenarios, strict=True)):
                # Times the rate, so that a well in sour ground can meet its limits by being shut.
                air = rates * (_SLACK * limits.air - 1 + budget.purity[:, own])
                vacuum = rates * (_SLACK - budget.vacuum[:, own] / limits.vacuum)
                columns += [
                    _SLACK * limits.migration - budget.share(budget.off_site),
                    *air.T,
                    *vacuum.T,
                ]
                slack += [1.0, *[0.0] * (2 * count)]
            found = count * np.array(columns)
            slopes = np.column_stack([(found[:, 1:] - found[:, :1]) / _STEP, slack])
            last.clear()
            last[x.tobytes()] = found[:, 0] + x[count] * np.array(slack), slopes
        return last[x.tobytes()]

    x: Array = np.append(start / scale, 0.0)
    x[count] = max(-evaluate(x)[0][1 :: 2 * count + 1].min(), 0.0)

    def cost(x: Array) -> tuple[float, Array]:
        found, slopes = evaluate(x)
        return float(found[0]), slopes[0].copy()

    def solve(x: Array, running: Mask) -> optimize.OptimizeResult:
        rows = 1 + np.flatnonzero(np.tile(np.r_[True, running, running], len(scenarios)))
        margins = optimize.NonlinearConstraint(
            lambda x: evaluate(x)[0][rows], 0.0, np.inf, jac=lambda x: evaluate(x)[1][rows]
        )
        bounds = optimize.Bounds(0.0, 3.0 * count * np.append(running, True))
        return optimize.minimize(
            cost, x, jac=True, method="SLSQP", bounds=bounds, constraints=margins, tol=1e-4
        )

    result = solve(x, np.ones(count, bool))
    for _ in range(2):
        if not result.success:  # the margins of a shut well pin its rate from both sides
            result = solve(result.x, result.x[:count] > _SHUT)
    rates = result.x[:count]
    return Rates(scale * np.where(rates > _SHUT, rates, 0.0), bool(result.success))
