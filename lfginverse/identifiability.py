"""Which parameters and combinations the data fix, and which results rest on a prior."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lfginverse.estimates import Estimates
from lfginverse.fitting import Fit
from lfginverse.forecast import Forecast
from lfginverse.forward import Array
from lfginverse.kinds._base import Notice
from lfginverse.priors import Transform
from lfginverse.space import Unknown
from lfginverse.wording import amount, interval, listed, number

_OPEN = math.sqrt(0.5)  # the data have not even halved the prior's variance
_WIDE = math.log(10) / 3.29  # the sd of a logarithm whose 90% interval spans a factor of ten
_BOUND, _FREE = 0.45, 0.2  # rank correlations above which a result moves along, and below which not
_MOST_NAMES = 3  # in one list of a warning


@dataclass(frozen=True, eq=False)
class _View:
    """The fitted unknowns with their draws. `cloud` is transformed, (draws, fitted)."""

    fit: Fit
    estimates: Estimates
    unknowns: list[Unknown]
    cloud: Array
    prior_sd: Array
    results: Mapping[str, Array]

    def values(self, i: int) -> Array:
        return self.unknowns[i].prior.transform.back(self.cloud[:, i])


def notices(
    fit: Fit, estimates: Estimates, cloud: Array, forecasts: Sequence[Forecast]
) -> Iterator[Notice]:
    """`cloud` holds draws of the posterior, or of its linearisation."""
    space = fit.problem.space
    unknowns = [space.unknowns[i] for i in space.fitted]
    results = _results_of(fit, estimates, forecasts)
    fitted = space.fitted
    view = _View(fit, estimates, unknowns, cloud[:, fitted], space.spread[fitted], results)
    yield from _weak(view)
    dominated = {}
    for i, unknown in enumerate(unknowns):
        if not unknown.prior.informative:
            continue
        kept = view.cloud[:, i].std() / view.prior_sd[i]
        moved = (view.cloud[:, i].mean() - unknown.prior.moments[0]) / view.prior_sd[i]
        # If the prior is right, the posterior mean scatters about it with this variance.
        if abs(moved) > 3 * math.sqrt(max(1 - kept**2, 0.4)):
            yield _conflict(view, i, moved)
        elif kept > _OPEN:
            dominated[i] = kept
    # Of many, those that no result inherits share one notice.
    quiet = [i for i in dominated if len(dominated) > 3 and not _heirs(view, i)]
    yield from (_dominated(view, i, kept) for i, kept in dominated.items() if i not in quiet)
    if quiet:
        names = listed(unknowns[i].name for i in quiet)
        yield Notice("prior-dominated", f"The data say little of {names}: the priors set them.")


def _results_of(fit: Fit, estimates: Estimates, forecasts: Sequence[Forecast]) -> dict[str, Array]:
    """What a warning may name: the last year of each measured quantity, and the derived ones.

    Under correlated noise a forecast starts from the measurements and not from the curve. It then
    stands for the model's own value of that quantity, and for any multiple of it.
    """
    lasting = [s for data in fit.problem.datasets if data.noise.correlated for s in data.series]
    ends, derived = {}, {name: estimates.draws[name] for name in estimates.derived}
    for forecast in (forecast for forecast in forecasts if forecast.observed):
        anchored = forecast.series in lasting
        draws = forecast.draws if anchored else forecast.model
        ends[f"{forecast.quantity} in {forecast.years[-1]}"] = draws[:, -1]
        if anchored and len(own := derived.get(forecast.quantity, np.empty(0))) > 1:
            derived = {n: x for n, x in derived.items() if _ranks(x) @ _ranks(own) < 0.999}
    return ends | derived


def _weak(view: _View) -> Iterator[Notice]:
    """One notice for each open direction, named after the parameter that moves most along it."""
    logs = np.array([x.prior.transform is Transform.LOG for x in view.unknowns])
    vague = np.array([not x.prior.informative for x in view.unknowns])
    # Under a very wide prior, a factor of ten is open whatever the prior says.
    yardstick = np.where(logs & vague, np.minimum(view.prior_sd, _WIDE / _OPEN), view.prior_sd)
    spread = np.atleast_2d(np.cov(view.cloud / yardstick, rowvar=False))
    singular = view.fit.decomposition.open
    said: set[int] = set()
    for i in np.argsort(-(np.diagonal(spread) + 1e3 * singular), kind="stable"):
        if i in said:
            continue
        partners = _partners(view, i)
        # The width that comes from a parameter named before belongs to that notice.
        together = [j for j in (i, *partners) if j not in said]
        widest = np.linalg.eigvalsh(spread[np.ix_(together, together)])[-1]
        if not (singular[i] or widest > _OPEN**2):
            continue
        if partners or vague[i]:  # a lone parameter with a real prior is prior-dominated
            said.update(together)
            yield Notice("weakly-identified", _weak_message(view, i, partners))


def _partners(view: _View, pivot: int) -> dict[int, float]:
    """The parameters that make up for a change in `pivot`, each with the power p for which the
    data fix partner x pivot^p. The power is NaN where the two do not simply multiply."""
    space, u = view.fit.problem.space, view.fit.u[view.fit.problem.space.fitted]
    spread = view.cloud.std(axis=0)
    data = view.fit.jacobian[: view.fit.problem.size] * spread
    others = np.delete(np.arange(len(spread)), pivot)
    if not others.size or np.linalg.norm(data[:, pivot]) < 1:
        return {}
    # Of the ways to make up for it, take the one that moves the others least from their priors.
    ridge = 0.1 * np.diag(np.maximum(spread / space.spread[space.fitted], 0.01)[others])
    target = np.concatenate([data[:, pivot], np.zeros(len(others))])
    shares = np.linalg.lstsq(np.vstack([data[:, others], ridge]), target, rcond=None)[0]
    positive = [view.values(i).min() > 0 for i in range(len(u))]
    with np.errstate(all="ignore"):
        per_log = spread * [
            x.prior.transform.slope(at) / x.prior.transform.back(at)
            for x, at in zip(view.unknowns, u, strict=True)
        ]
    return {
        int(i): float(share * per_log[i] / per_log[pivot])
        if positive[i] and positive[pivot]
        else math.nan
        for i, share in zip(others, shares, strict=True)
        if abs(share) > 0.25
    }


def _weak_message(view: _View, pivot: int, partners: dict[int, float]) -> str:
    """What is open, and then what that means for the results."""
    finding = _finding(view, pivot, partners)
    bound, free = (listed(names, _MOST_NAMES) for names in _results(view, pivot))
    informed = [i for i in (pivot, *partners) if view.unknowns[i].prior.informative]
    if not informed:
        them = "them" if partners else "it"
        mend = "Fix one, give it a real prior," if partners else "Give it a real prior,"
        also = f", nor on {bound}" * bool(bound)
        spared = f"This hardly touches {free}. " * bool(free)
        return f"{finding} Do not rely on {them}{also}. {spared}{mend} or add other data."
    firmest = max(informed, key=lambda i: view.cloud[:, i].std() / view.prior_sd[i])
    priors = "the prior for {}" if len(informed) == 1 else "the priors, above all that for {},"
    priors = priors.format(view.unknowns[firmest].name)
    settled = bound or "these values or on what follows from them"
    spared = f" This hardly touches {free}." * bool(free)
    return f"{finding} Check {priors} before you rely on {settled}.{spared}"


def _finding(view: _View, pivot: int, partners: dict[int, float]) -> str:
    name = view.unknowns[pivot].name
    if not partners:
        return f"These data leave {name} open: {view.estimates.parameters[name]}."
    others = [view.unknowns[i].name for i in partners]
    fixed = [_product(view, i, pivot, power) for i, power in partners.items()]
    if len(partners) == 1 and fixed[0]:
        return f"These data fix {fixed[0]}, but not each of them."
    if any(fixed):
        return f"These data fix {listed(others, 2)} only together with {name}."
    return f"These data cannot tell {listed([name, *others], _MOST_NAMES)} apart."


def _product(view: _View, partner: int, pivot: int, power: float) -> str:
    """The combination with its interval, if it is much better known than its factors."""
    if math.isnan(power) or not 0.1 < abs(power) < 10:
        return ""
    power = round(power) if abs(abs(power) - 1) < 0.12 else round(power, 2)
    one, other = view.unknowns[partner], view.unknowns[pivot]
    logs = np.log(view.values(partner)), power * np.log(view.values(pivot))
    if np.std(logs[0] + logs[1]) > 0.9 * max(np.std(logs[0]), np.std(logs[1])):
        return ""
    low, middle, high = np.exp(np.quantile(logs[0] + logs[1], [0.05, 0.5, 0.95]))
    combination = f"{one.name} {'x' if power > 0 else '/'} {other.name}"
    if abs(power) == 1 and (not other.unit or (power > 0 and not one.unit)):
        return f"{combination} at {interval(low, middle, high, one.unit or other.unit)}"
    raised = "" if abs(power) == 1 else f"^{abs(power):g}"
    return f"{combination}{raised} to within {number(100 * (math.sqrt(high / low) - 1), 2)}%"


def _links(view: _View, pivot: int, names: Iterable[str]) -> dict[str, float]:
    """How closely each of these moves with a parameter, from 0 to 1, if it has draws that vary."""
    ranks, draws = _ranks(view.cloud[:, pivot]), {**view.estimates.draws, **view.results}
    return {
        name: abs(float(ranks @ _ranks(draws[name])))
        for name in names
        if len(draws[name]) == len(ranks) and np.isfinite(draws[name]).all() and np.ptp(draws[name])
    }


def _results(view: _View, pivot: int) -> tuple[list[str], list[str]]:
    """The results that move with a parameter, and if there are any, those that do not."""
    links = _links(view, pivot, view.results)
    bound = [name for name, link in links.items() if link > _BOUND]
    return bound, [name for name, link in links.items() if bound and link < _FREE]


def _heirs(view: _View, pivot: int) -> list[str]:
    """The results, and then the other parameters, that move with a parameter."""
    links = _links(view, pivot, (x.name for i, x in enumerate(view.unknowns) if i != pivot))
    return _results(view, pivot)[0] + [name for name, link in links.items() if link > _BOUND]


def _dominated(view: _View, i: int, kept: float) -> Notice:
    unknown = view.unknowns[i]
    narrowed = "hardly narrow it" if kept > 0.95 else f"narrow it by only {1 - kept:.0%}"
    whose = "the default prior" if unknown.default else "its prior"
    message = f"{unknown.name} rests mostly on {whose} ({_prior(unknown)}): the data {narrowed}."
    if heirs := _heirs(view, i):
        message += f" Its uncertainty carries into {listed(heirs, 6)}."
    return Notice("prior-dominated", message)


def _conflict(view: _View, i: int, moved: float) -> Notice:
    unknown = view.unknowns[i]
    found = amount(float(np.median(view.values(i))), unknown.unit)
    return Notice(
        "prior-conflict",
        f"The data pull {unknown.name} to {found}, {abs(moved):.1f} standard deviations "
        f"{'above' if moved > 0 else 'below'} its prior ({_prior(unknown)}). The result is a "
        "compromise that may suit neither. Check the units and the data, or widen the prior.",
    )


def _prior(unknown: Unknown) -> str:
    return unknown.prior.describe() + (f"; in {unknown.unit}" if unknown.unit else "")


def _ranks(draws: Array) -> Array:
    """Centred and of unit length, so that a dot product is Spearman's correlation."""
    ranks = np.argsort(np.argsort(draws)) - (len(draws) - 1) / 2
    return np.asarray(ranks / np.linalg.norm(ranks))
