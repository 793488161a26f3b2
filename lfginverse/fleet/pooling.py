"""Partial pooling: from the sites' own posteriors to a prior for each of them.

pooling.npz (format 1) keeps each site's prior, so that one site can be solved later without the
others: `about` (what it was made from), `sites`, and by site `means`, `covariances` and `doubts`.
"""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, zip_longest
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from lfginverse._version import __version__
from lfginverse.fleet import population
from lfginverse.fleet.case import Fleet, Site
from lfginverse.fleet.hierarchy import ODD_SHARE
from lfginverse.fleet.learned import FEWEST_SITES, PRODUCT, Learned, choose
from lfginverse.fleet.records import Record, Runner
from lfginverse.fleet.sites import posterior_of, site_options
from lfginverse.forward import Array
from lfginverse.input.estimable import check_estimable
from lfginverse.kinds._base import Notice
from lfginverse.likelihood import Likelihood
from lfginverse.mixture import Mixture
from lfginverse.problem import Problem
from lfginverse.saved import SavedPrior
from lfginverse.space import Unknown

FORMAT = 1
MOST_TEACHERS = 1000  # more sites would hardly sharpen the distribution, and would cost memory
_DRAWS, _ROUNDS = 800, 4
_OVERLAP = 0.05  # the least share of a typical site's draws that must still count


@dataclass(frozen=True, eq=False)
class Pooling:
    """What was learned. `teachers` numbers the sites that it was learned from.

    Attributes:
        labels: the groups; one empty label if there are none.
        sizes: of the sites, on the scale of `population`.
    """

    fleet: Fleet
    unknowns: tuple[Unknown, ...]
    labels: tuple[str, ...]
    sizes: Mapping[str, float]
    teachers: Mapping[str, int]
    population: population.Population

    def prior(self, site: str) -> Learned:
        """For one site, from the data of all the others."""
        return self._learned(self._group(site), self.sizes.get(site), self.teachers.get(site))

    def widened(self, site: str) -> Learned:
        """A prior under which a site's draws cover all that the learned one could come to."""
        found = self._learned(self._group(site), self.sizes.get(site))
        whole = found.mixture
        covariances = whole.covariances * np.array([1.5, 1.0])[:, None, None]
        return Learned(self.unknowns, Mixture(whole.weights, whole.means, covariances), found.doubt)

    def draws(self, label: str | None, count: int = 4000) -> dict[str, Array]:
        """The pooled parameters of new sites of any size in a group, or in any group."""
        group = None if label is None else self.labels.index(label)
        u = self._learned(group, None).mixture.draw(np.random.default_rng(0), 2 * count)
        low, high = np.transpose([x.prior.bounds for x in self.unknowns])
        u = u[((u >= low) & (u <= high)).all(axis=1)][:count]
        return {x.name: x.prior.transform.back(u[:, i]) for i, x in enumerate(self.unknowns)}

    def saved(self, label: str | None) -> SavedPrior:
        units = {x.name: x.unit for x in self.unknowns}
        bounds = {x.name: (x.prior.low, x.prior.high) for x in self.unknowns}
        return SavedPrior.from_draws(self.draws(label), units, self.fleet.context.gas, bounds)

    def distribution(self, label: str | None) -> dict[str, tuple[str, Array]]:
        """The unit and draws of each pooled parameter, after those of L0 x collection efficiency."""
        draws = self.draws(label)
        found = {x.name: (x.unit, draws[x.name]) for x in self.unknowns}
        space = self.fleet.sample[0].space
        values = space.values(space.draw(np.random.default_rng(1), len(next(iter(draws.values())))))
        settings = {x.name: x for x in (*space.unknowns, *space.fixed)}
        if draws.keys() & set(PRODUCT) and settings.keys() >= set(PRODUCT):
            share = 0.01 if settings[PRODUCT[1]].unit == "%" else 1.0
            product = share * np.prod([(values | draws)[name] for name in PRODUCT], axis=0)
            found = {" x ".join(PRODUCT): (settings[PRODUCT[0]].unit, product)} | found
        return found

    @cached_property
    def overlap(self) -> float:
        return float(np.median(self.population.overlap))

    def notices(self) -> Iterator[Notice]:
        if self.overlap < _OVERLAP / 2 or self.population.error > 2 * population.TOLERANCE:
            yield Notice(
                "not-converged",
                "The distribution among sites had not settled when pooling stopped, so the sites' "
                "priors may be off. Pool fewer parameters, give priors nearer to the data, or set "
                "pool = false under [fleet].",
            )

    def save(self, path: Path, seed: int) -> None:
        priors = [self.prior(site) for site in self.fleet.sites]
        np.savez_compressed(
            path,
            about=_about(self.fleet, seed),
            sites=np.array(self.fleet.sites),
            means=np.array([prior.mixture.means for prior in priors]),
            covariances=np.array([prior.mixture.covariances for prior in priors]),
            doubts=np.array([prior.doubt for prior in priors]),
        )

    def _group(self, site: str) -> int | None:
        label = self.fleet.groups.get(site, "")
        return self.labels.index(label) if label in self.labels else None

    def _learned(
        self, group: int | None, size: float | None, without: int | None = None
    ) -> Learned:
        centre, scale = _moments(self.unknowns)
        found, outer = self.population.predictive(group, size, without), np.outer(scale, scale)
        means = self.population.centres(group, size).mean(axis=1)
        mixture = Mixture(found.weights, centre + scale * found.means, found.covariances * outer)
        return Learned(self.unknowns, mixture, np.atleast_2d(np.cov(means.T)) * outer)


def pool(runner: Runner, build: Callable[[Site], Problem]) -> Pooling | None:
    """None if nothing is to be pooled, or too few sites have sound data.

    Draws under the case's priors serve badly where the sites are much more alike than those priors
    say. They are then drawn again under what was learned so far.
    """
    fleet, options = runner.fleet, runner.options
    if not (unknowns := choose(fleet)):
        return None
    centre, scale = _moments(unknowns)
    spread = np.diag(scale**2)
    first = Learned(unknowns, Mixture(np.ones(1), centre[None], spread[None]), spread)
    labels = tuple(sorted(set(fleet.groups.values()))) or ("",)
    task = partial(_draw, build, options.seed, options.budget)
    sizes = _sizes(runner, build)
    names, pooling = _teachers(fleet, sizes), None
    for number in range(_ROUNDS):
        interim = pooling.widened if pooling else lambda _: first
        records = dict(runner.each(f"Pooling, round {number + 1}", task, names, interim))
        names = [name for name in names if records[name].arrays]
        if len(names) < (2 if fleet.settings.pool else FEWEST_SITES):
            return None
        options.progress.step("Learning from the fleet")
        learned = population.learn(
            (np.array([records[name].arrays["points"] for name in names]) - centre) / scale,
            np.array([records[name].arrays["log_prior"] for name in names]) + _shift(scale),
            np.array([labels.index(fleet.groups.get(name, "")) for name in names]),
            len(labels),
            np.array([sizes[name] for name in names]),
            options.stream(10 + number),
        )
        teachers = {name: i for i, name in enumerate(names)}
        pooling = Pooling(fleet, unknowns, labels, sizes, teachers, learned)
        if pooling.overlap >= _OVERLAP:
            break
    return pooling


def stored_prior(path: Path, fleet: Fleet, seed: int, site: str) -> Learned | None:
    """A site's prior from a pooling.npz, if that was made from the same inputs and seed."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            if stored["about"] != _about(fleet, seed):
                return None
            at = stored["sites"].tolist().index(site)
            weights = np.array([1 - ODD_SHARE, ODD_SHARE])
            mixture = Mixture(weights, stored["means"][at], stored["covariances"][at])
            return Learned(choose(fleet), mixture, stored["doubts"][at])
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        return None


def _about(fleet: Fleet, seed: int) -> str:
    return f"format {FORMAT}, version {__version__}, seed {seed}, {sorted(fleet.hashes.items())}"


def _moments(unknowns: tuple[Unknown, ...]) -> tuple[Array, Array]:
    centre, scale = np.transpose([x.prior.moments for x in unknowns])
    return centre, scale


def _shift(scale: Array) -> float:
    """From a log density of the transformed parameters to one as `population` writes it."""
    return float(np.log(scale * np.sqrt(2 * np.pi)).sum())


def _sizes(runner: Runner, build: Callable[[Site], Problem]) -> dict[str, float]:
    """The log size of each sound site, standardised. Small sites scatter more than large ones."""
    names = runner.fleet.sites
    records = dict(runner.each("Reading", partial(_size, build), names, lambda _: None))
    sound = [name for name in names if not records[name].cause]
    logs = np.array([records[name].facts["size"] for name in sound], dtype=float)
    known = logs[np.isfinite(logs)]
    if len(known) < 2:
        return dict.fromkeys(sound, 0.0)
    # Sites that are all alike have no slope to learn, and one giant must not set it.
    scores = np.nan_to_num((logs - known.mean()) / max(known.std(), 0.5)).clip(-2.5, 2.5)
    return dict(zip(sound, scores.tolist(), strict=True))


def _size(build: Callable[[Site], Problem], site: Site, _: None) -> Record:
    """What the priors predict there. A size from the measurements would count them twice."""
    problem = build(site)
    check_estimable(problem)
    predicted = Likelihood.of(problem).predict(problem.space.centre[None])[0].values
    usable = np.isfinite(predicted).all() and predicted.mean() > 0
    return Record({"size": np.log(predicted.mean()) if usable else None})


def _teachers(fleet: Fleet, sound: Container[str]) -> list[str]:
    """The groups take turns, so that a small one is not crowded out."""
    members: dict[str, list[str]] = {}
    for name in fleet.shuffled():
        if name in sound and (name in fleet.groups or not fleet.groups):
            members.setdefault(fleet.groups.get(name, ""), []).append(name)
    return list(filter(None, chain(*zip_longest(*members.values()))))[:MOST_TEACHERS]


def _draw(
    build: Callable[[Site], Problem], seed: int, budget: int | None, site: Site, interim: Learned
) -> Record:
    """Draws of one site's pooled parameters. A site that lacks one of them has no say."""
    problem = build(site)
    if len(interim.within(problem).unknowns) < len(interim.unknowns):
        return Record()
    problem = interim.apply(problem)
    posterior = posterior_of(problem, site_options(site, seed, None, budget), _DRAWS, _DRAWS)
    points = np.resize(posterior.thinned(_DRAWS), (_DRAWS, len(problem.space.unknowns)))
    points = points[:, [problem.space.index[x.name] for x in interim.unknowns]]
    return Record(arrays={"points": points, "log_prior": interim.mixture.log_density(points)})
