"""The search for the best fit: descents from several starts, in turn with estimates of the noise."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from lfginverse.descent import Optimum, descend
from lfginverse.errors import InputError, SolveError
from lfginverse.fitting import Fit, Peak, weighted_squares
from lfginverse.forward import Array, Prediction
from lfginverse.likelihood import Likelihood, Tally
from lfginverse.linearise import Differencer, Stencil, residuals, rows
from lfginverse.noise_fit import fit_noise, rescale
from lfginverse.wording import number

# By the cost of a model run: prior draws screened, further starts, steps for each of those, and
# steps for a descent that has to converge.
_EFFORT = {"low": (512, 10, 50, 3000), "medium": (128, 4, 30, 1500), "high": (0, 0, 15, 60)}
_SECOND_THOUGHTS = 32, 4  # the first two of those, for a costly model that seems stranded
_TIE = 0.1  # a difference in cost that means nothing
_RIVAL = 20.0  # an optimum whose cost is this much above the best cannot matter
_SKETCH_ERROR = 0.15  # the most, as a share of how far the descent on it moved the predictions


def find_best(likelihood: Likelihood, rng: np.random.Generator, starts: int | None = None) -> Fit:
    """`starts` is the number of descents; by default it follows the cost of the model."""
    search = _Search(likelihood, starts)
    best = first = search.first(rng)
    if starts is None and not search.more and search.stranded(best):
        search.screened, search.more = _SECOND_THOUGHTS
    rivals = search.others(best, rng)
    for _ in range(3):  # a better optimum changes the noise, and with it the cost of all the others
        leader = min(rivals, key=lambda optimum: optimum.cost, default=best)
        if leader.cost > best.cost - _TIE:
            break
        rivals = [best, *(rival for rival in rivals if rival is not leader)]
        best = search.settle(leader)
        rivals = search.revisit(rivals, best)
    return search.result(first, best, rivals)


class _Search:
    def __init__(self, likelihood: Likelihood, starts: int | None) -> None:
        self.differencer = Differencer(likelihood)
        cost = likelihood.problem.cost
        self.screened, self.more, self.scouting, self.steps = _EFFORT[cost]
        if starts is not None:
            self.more = starts - 1
            self.screened = max(self.screened, 4 * self.more)
        self.enough = max(1e-4 if cost == "high" else 1e-12, likelihood.problem.precision)
        self.free = likelihood.problem.space.fitted
        self.stages: dict[tuple[str, str], Array] = {}
        self.starts = 1

    @property
    def likelihood(self) -> Likelihood:
        return self.differencer.likelihood

    def first(self, rng: np.random.Generator) -> Optimum:
        return self.settle(self._from_sketch(rng) or self._approach(rng))

    def stranded(self, best: Optimum) -> bool:
        """Whether the stages led to a bound. They can, on a site far from what they assume."""
        space = self.likelihood.problem.space
        room = np.minimum(best.u - space.low, space.high - best.u)
        near = 1e-3 * np.minimum(space.spread, np.abs(best.u))
        return bool(self.stages and (room <= near)[self.free].any())

    def _from_sketch(self, rng: np.random.Generator) -> Optimum | None:
        """Approach the optimum on the models' sketches. None if they have none, or if the full
        models disagree with them there: a poor sketch could leave a parameter on a far plateau."""
        full = self.likelihood
        predictors = tuple(predictor.sketch() or predictor for predictor in full.predictors)
        if all(new is old for new, old in zip(predictors, full.predictors, strict=True)):
            return None
        sketch = replace(full, predictors=predictors, tag=f"{full.tag} sketch", tally=Tally())
        search = _Search(sketch, 1)
        try:
            near = search._approach(rng)
        except SolveError:
            return None
        base = full.predict(near.u[None])
        before = sketch.predict(full.problem.space.centre[None])
        for exact, rough, start in zip(base, near.stencil.predictions, before, strict=True):
            error, moved = (np.linalg.norm(x.values[0] - rough.values[0]) for x in (exact, start))
            if not error <= _SKETCH_ERROR * np.nan_to_num(moved, nan=np.inf):
                return None
        self.stages = search.stages
        # The noise can be judged once a step would lower the misfit by under 5%.
        enough, u = 0.05 * full.problem.size, rescale(full, near.u, base)
        return descend(self.differencer, u, self.free, enough=enough, steps=self.steps, base=base)

    def _approach(self, rng: np.random.Generator) -> Optimum:
        """From the user's start, or from the best of some prior draws if the model fails there."""
        problem = self.likelihood.problem
        u = problem.space.centre.copy()
        for dataset in problem.datasets:  # correlation is judged only once the fit is near
            if (share := dataset.noise.independent_share) and share.name in problem.space.index:
                i = problem.space.index[share.name]
                u[i] = problem.space.unknowns[i].prior.quantile(np.array(0.99))
        base = self.likelihood.predict(u[None])
        if not all(np.isfinite(prediction.values).all() for prediction in base):
            if not len(solvable := self._screen(u, rng, max(self.screened, 16))):
                raise SolveError(self._all_failed())
            u, base = solvable[0], self.likelihood.predict(solvable[:1])
        u = rescale(self.likelihood, u, base)
        staged = self._staged(u)
        found = self._descend(staged, rough=True, base=base if staged is u else None)
        if found is None:
            raise SolveError(self._all_failed())
        return found

    def others(self, best: Optimum, rng: np.random.Generator) -> list[Optimum]:
        """Half of the starts are the best prior draws; the rest are spread out, to find other peaks."""
        if not self.more:
            return []
        ranked = self._screen(best.u, rng, self.screened)
        half = (self.more + 1) // 2
        pool = ranked[half : max(len(ranked) // 2, self.more)]
        chosen = [*ranked[:half], *rng.permutation(pool)[: self.more - half]]
        self.starts += len(chosen)
        jacobian = best.stencil.at(self.likelihood, best.u)[1]

        def near_best(u: Array, cost: float) -> bool:
            rise = np.sum((jacobian @ (u - best.u)[self.free]) ** 2)
            return bool(rise < 4 and best.cost < cost < best.cost + 2 * rise + _TIE)

        settings: dict[str, Any] = {"enough": 1e-2, "steps": self.scouting, "known": near_best}
        found = (descend(self.differencer, u, self.free, **settings) for u in chosen)
        return self.revisit([optimum for optimum in found if optimum is not None], best)

    def revisit(self, rivals: list[Optimum], best: Optimum) -> list[Optimum]:
        """The distinct rivals that can matter, refined under the noise of `best`."""
        kept: list[Optimum] = []
        noise = self.likelihood.problem.space.noise
        for rival in sorted(rivals, key=lambda optimum: optimum.cost):
            u = rival.u.copy()
            u[noise] = best.u[noise]
            found = rival.stencil.at(self.likelihood, u)[0]
            if found @ found < 2 * best.cost + 5 * _RIVAL and self._new(rival, [best, *kept]):
                refined = self._descend(u, steps=3 * self.scouting)
                if (
                    refined
                    and refined.cost < best.cost + _RIVAL
                    and self._new(refined, [best, *kept])
                ):
                    kept.append(refined)
        return kept

    def settle(self, optimum: Optimum) -> Optimum:
        """Estimate the noise and descend, in turn, until neither moves."""
        for _ in range(12):
            u = fit_noise(self.likelihood, optimum.u, optimum.stencil)
            reweighted = self._reweigh(u, optimum.stencil)
            base = [rows(p, np.zeros(1, dtype=np.intp)) for p in optimum.stencil.predictions]
            found = self._descend(u, base=base, stencil=optimum.stencil) or optimum
            step = found.stencil.at(self.likelihood, found.u)[1] @ (found.u - u)[self.free]
            optimum = found
            if step @ step < max(1e-6, 100 * self.enough) and not reweighted:
                break
        return optimum

    def _distinct(self, one: Optimum, other: Optimum) -> bool:
        """More than a standard error apart, as seen from either. One may be a saddle, such as a
        start at the centre of a symmetric model, from where nothing seems far."""
        step = (one.u - other.u)[self.free]
        apart = (x.stencil.at(self.likelihood, x.u)[1] @ step for x in (other, one))
        return any(rise @ rise > 1 for rise in apart)

    def result(self, first: Optimum, best: Optimum, rivals: list[Optimum]) -> Fit:
        """Among equal optima, the one that the user's start led to wins, or else the nearest to
        that start, so that the terms of a symmetric model keep their order."""
        space = self.likelihood.problem.space
        sizes = self.differencer.sizes(space.centre)[self.free]
        ties = [best, *(o for o in rivals if o.converged and o.cost < best.cost + _TIE)]
        nearest = min(ties, key=lambda o: np.abs((o.u - space.centre)[self.free] / sizes).sum())
        chosen = best if best is first else nearest
        others = sorted((o for o in [best, *rivals] if o is not chosen), key=lambda o: o.cost)
        peaks = tuple(
            Peak(o.u, max(o.cost - chosen.cost, 0.0), o.stencil.at(self.likelihood, o.u)[1])
            for o in [chosen, *others]
            if o is chosen or o.converged
        )
        found = chosen.stencil.at(self.likelihood, chosen.u)[0]
        fit = Fit(
            self.likelihood,
            chosen.stencil,
            found,
            peaks,
            self.stages,
            chosen.converged,
            self.starts,
        )
        _check_reachable(fit)
        return fit

    def _new(self, optimum: Optimum, known: list[Optimum]) -> bool:
        return all(optimum.cost < x.cost - 1 or self._distinct(optimum, x) for x in known)

    def _descend(
        self,
        u: Array,
        *,
        rough: bool = False,
        steps: int | None = None,
        base: list[Prediction] | None = None,
        stencil: Stencil | None = None,
    ) -> Optimum | None:
        enough = 1e-2 if rough else self.enough
        return descend(
            self.differencer,
            u,
            self.free,
            enough=enough,
            steps=steps or self.steps,
            base=base,
            stencil=stencil,
        )

    def _screen(self, u: Array, rng: np.random.Generator, count: int) -> Array:
        """A Latin hypercube of prior draws, the best first, with the noise of `u`."""
        space = self.likelihood.problem.space
        strata = rng.permuted(np.tile(np.arange(count)[:, None], len(u)), axis=0)
        points = np.tile(u, (count, 1))
        points[:, self.free] = space.quantiles((strata + 0.5) / count)[:, self.free]
        with np.errstate(over="ignore", invalid="ignore"):
            costs = np.concatenate(
                [
                    (residuals(self.likelihood, chunk, self.likelihood.predict(chunk)) ** 2).sum(1)
                    for chunk in self.likelihood.chunks(points)
                ]
            )
        return points[np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]]

    def _staged(self, u: Array) -> Array:
        """Run the stages that each kind asks for, on its own observations."""
        problem = self.likelihood.problem
        for part, predictor in zip(problem.parts, self.likelihood.predictors, strict=True):
            for stage in part.kind.stages():
                names = (part.links[name].name for name in stage.parameters if name in part.links)
                free = np.intersect1d([problem.space.index.get(n, -1) for n in names], self.free)
                if not free.size:
                    continue
                datasets = tuple(d.shiftable() if stage.free_offsets else d for d in part.datasets)
                alone = replace(problem, parts=(replace(part, datasets=datasets),))
                tag = f"{self.likelihood.tag} {part.label}"
                own = replace(self.likelihood, problem=alone, predictors=(predictor,), tag=tag)
                base = own.predict(u[None])
                start = rescale(own, u, base)
                found = descend(
                    Differencer(own), start, free, enough=3.0, steps=self.scouting, base=base
                )
                if found is not None:
                    u = u.copy()
                    u[free] = found.u[free]
                    self.stages[part.label, stage.title] = u
        return u

    def _reweigh(self, u: Array, stencil: Stencil) -> bool:
        """Set the weight of regularisation so that the misfit meets its target, as PEST does."""
        problem = self.likelihood.problem
        space, target = problem.space, problem.target_misfit
        if target is None or not any(row.regularisation for row in space.information):
            return False

        def weighted(log_weight: float) -> Likelihood:
            changed = replace(space, regularisation_weight=float(np.exp(log_weight)))
            return replace(self.likelihood, problem=replace(problem, space=changed))

        def excess(log_weight: float) -> float:
            found, jacobian = stencil.at(weighted(log_weight), u)
            left = found - jacobian @ np.linalg.lstsq(jacobian, found, rcond=1e-10)[0]
            return weighted_squares(problem, u, left) - target

        now = float(np.log(space.regularisation_weight))
        low, high = max(now - 3, -14.0), min(now + 3, 14.0)
        if excess(low) >= 0 or excess(high) <= 0:
            new = low if excess(low) >= 0 else high
        else:
            new = float(optimize.brentq(excess, low, high, xtol=1e-3))
        self.differencer.likelihood = weighted(new)
        return abs(new - now) > 0.01

    def _all_failed(self) -> str:
        tally = self.likelihood.tally
        reason = tally.examples[0].reason if tally.examples else "the residuals were not finite"
        at = tally.examples[0].parameters if tally.examples else {}
        where = ", ".join(f"{name} = {number(value, 4)}" for name, value in at.items())
        return (
            f"{self.likelihood.problem.name}: the model failed at the start and at every other point "
            f"tried ({tally.failed} runs). At {where}: {reason}"
        )


def _check_reachable(fit: Fit) -> None:
    """Relative noise cannot bridge the gap from a prediction of zero, such as before any waste."""
    for part, prediction in zip(fit.problem.parts, fit.predictions, strict=True):
        for dataset, at in zip(part.datasets, part.slices, strict=True):
            predicted = prediction.values[0, at].copy()
            predicted[dataset.censored] = 1.0
            for series, within in zip(dataset.series, dataset.slices, strict=True):
                zero = np.flatnonzero(predicted[within] <= 0)
                if dataset.noise.logarithmic and zero.size:
                    raise InputError(
                        f"{dataset.place(series, zero[0])}: the model gives no {series.name} here at "
                        f"all, which {dataset.noise.family} noise cannot explain. Check this row "
                        'against the other tables, remove it, or set noise = { kind = "normal" }.'
                    )
