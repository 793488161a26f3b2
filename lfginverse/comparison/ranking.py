"""Model probabilities, what they mean, and the forecast averaged over the models."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from lfginverse import results as single
from lfginverse._version import __version__
from lfginverse.checks import SERIOUS
from lfginverse.comparison.pointwise import LONGEST_STUDENT
from lfginverse.comparison.scores import WORST_K, Score, score
from lfginverse.forecast import Forecast, table_of
from lfginverse.forward import Array
from lfginverse.kinds._base import Notice
from lfginverse.output import file_name, plain, staged, write_csv, write_json
from lfginverse.results import Result
from lfginverse.solve import one_thread
from lfginverse.wording import count, listed

DECISIVE = 0.9
_MIXED = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Each mapping is by the model's name, the most probable first."""

    results: Mapping[str, Result]
    probabilities: Mapping[str, float]
    warnings: tuple[Notice, ...]
    seed: int
    _scores: Mapping[str, Score]
    _errors: Mapping[str, float]
    _forecasts: tuple[Forecast, ...]

    @property
    def best(self) -> str:
        return next(iter(self.probabilities))

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each model's probability and criteria."""
        return pd.DataFrame([{"model": name} | self._row(name) for name in self.results])

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """The model-averaged forecast, with the columns of forecast.csv."""
        return table_of(self._forecasts)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        models = {}
        for name, result in self.results.items():
            own = result.summary()
            kept = ("title", "inputs", "parameters", "derived", "warnings")
            models[name] = self._row(name) | {key: own[key] for key in kept}
        content = {
            "format": single.FORMAT,
            "version": __version__,
            "command": "compare",
            "seed": self.seed,
            "inputs": {
                f"{n}: {k}": v for n, m in models.items() for k, v in m.pop("inputs").items()
            },
            "best": self.best,
            "basis": "marginal likelihood" if _has_evidence(self._scores) else "BIC",
            "models": models,
            "warnings": [vars(notice) for notice in self.warnings],
        }
        return dict(plain(content))

    def save(self, folder: str | PathLike[str], *, figures: bool = False) -> Path:
        """Write the comparison, with each model's own result under models/."""
        from lfginverse.report.comparison import page
        from lfginverse.report.files import write_report

        inputs = [path for result in self.results.values() for path in result.problem.paths]
        with staged(Path(folder), inputs, replaces=single.FILES) as scratch:
            for name, result in self.results.items():
                result.save(scratch / "models" / file_name(name), figures=figures)
            write_json(self.summary(), scratch / "summary.json")
            write_csv(self.table, scratch / "models.csv")
            if self._forecasts:
                write_csv(self.forecast, scratch / "forecast.csv")
            tables = {"models": self.table, "forecast": self.forecast}
            write_report(page(self), tables, scratch, figures=figures)
        return Path(folder) / "report.html"

    def __repr__(self) -> str:
        lines = [f"{name}: probability {p:.3f}" for name, p in self.probabilities.items()]
        return "\n".join([*lines, *(f"[{n.code}] {n.message}" for n in self.warnings)])

    def _repr_html_(self) -> str:
        from lfginverse.report.page import template

        content = {"title": "Model comparison", "table": self.table, "notices": self.warnings}
        return template("notebook.html").render(content)

    def _row(self, name: str) -> dict[str, Any]:
        own = self._scores[name]
        row = {
            "probability": self.probabilities[name],
            "probability_error": self._errors[name],
            "log_evidence": own.log_evidence,
            "log_evidence_error": own.log_evidence_error,
            "parameter_count": own.parameters,
            "max_log_likelihood": own.log_likelihood,
            "aicc": own.aicc,
            "bic": own.bic,
        }
        if own.loo is None or (gap := _loo_gap(own, self._scores[self.best])) is None:
            return row
        return row | {
            "elpd_loo": float(own.loo.elpd.sum()),
            "elpd_loo_error": _error_of_sum(own.loo.elpd),
            "elpd_difference": gap[0],
            "elpd_difference_error": gap[1],
            "p_loo": own.loo.effective_parameters,
            "pareto_k_max": float(own.loo.pareto_k.max()),
            "pareto_k_high": int(np.sum(own.loo.pareto_k > WORST_K)),
        }


def rank(results: Mapping[str, Result], seed: int) -> Comparison:
    rng = np.random.default_rng([seed, 4])
    with one_thread():
        scores = {name: score(result, rng) for name, result in results.items()}
    if _has_evidence(scores):
        logs, errors = np.array([(s.log_evidence, s.log_evidence_error) for s in scores.values()]).T
    else:
        logs, errors = np.array([(-s.bic / 2, 0.0) for s in scores.values()]).T
    spread = special.softmax(
        logs + errors.clip(max=1e3) * rng.standard_normal((2000, len(logs))), axis=1
    ).std(0)
    found = dict(zip(scores, special.softmax(logs).tolist(), strict=True))
    probabilities = dict(sorted(found.items(), key=lambda item: -item[1]))
    ranked = {name: results[name] for name in probabilities}
    return Comparison(
        ranked,
        probabilities,
        tuple(_notices(ranked, probabilities, scores)),
        seed,
        scores,
        dict(zip(scores, spread.tolist(), strict=True)),
        tuple(_averaged(ranked, probabilities, rng)),
    )


def _has_evidence(scores: Mapping[str, Score]) -> bool:
    return all(own.log_evidence is not None for own in scores.values())


def _error_of_sum(terms: Array) -> float:
    return math.sqrt(len(terms) * float(terms.var()))


def _loo_gap(one: Score, other: Score) -> tuple[float, float] | None:
    """How much better `one` predicts, and the standard error of that."""
    if one.loo is None or other.loo is None:
        return None
    gaps = one.loo.elpd - other.loo.elpd
    return float(gaps.sum()), _error_of_sum(gaps)


def _notices(
    results: Mapping[str, Result], probabilities: Mapping[str, float], scores: Mapping[str, Score]
) -> Iterator[Notice]:
    (best, lead), *rest = probabilities.items()
    if lead < DECISIVE:
        least = min(lead / 20, rest[0][1])
        close = [f"{name} ({p:.0%})" for name, p in probabilities.items() if p >= least]
        yield Notice(
            "indistinguishable",
            f"These data cannot tell {listed(close)} apart. Do not pick one on this evidence: use "
            "the model-averaged forecast, which carries the doubt.",
        )
    for name, _ in rest:
        gap = _loo_gap(scores[name], scores[best])
        if gap is not None and gap[0] > max(2 * gap[1], 2):
            yield Notice(
                "criteria-disagree",
                f"{name} predicts left-out observations better than {best}, though it is less "
                "probable. The probabilities depend on the width of the priors, so check those.",
            )
    if flat := [name for name, own in scores.items() if own.log_evidence is None]:
        yield Notice(
            "no-evidence",
            f"There is no marginal likelihood for {listed(flat)}, because of a flat prior. The "
            "probabilities come from BIC, which is rough. Give every parameter a prior with limits.",
        )
    for name, own in scores.items():
        if (own.log_evidence_error or 0) > 0.3:
            error = f"a Monte Carlo error of {own.log_evidence_error:.2g}"
            yield Notice(
                "evidence-uncertain", f"The log marginal likelihood of {name} has {error}."
            )
        if own.loo is None:
            why = f"is not computed for correlated Student-t noise on over {LONGEST_STUDENT} values"
            yield Notice("loo-unreliable", f"Leave-one-out for {name} {why}.")
        elif high := int(np.sum(own.loo.pareto_k > WORST_K)):
            yield Notice(
                "loo-unreliable",
                f"Leave-one-out for {name} is optimistic: the fit leans on {count(high, 'observation')} "
                f"(Pareto k above {WORST_K}). The probabilities do not depend on it.",
            )
        for notice in results[name].warnings:
            if notice.code in SERIOUS and (notice.code != "poor-fit" or probabilities[name] > 0.05):
                yield Notice(notice.code, f"{name}: {notice.message}")


def _averaged(
    results: Mapping[str, Result], probabilities: Mapping[str, float], rng: np.random.Generator
) -> Iterator[Forecast]:
    """Each forecast that all the models of any weight make, over the years that they share."""
    counts = {name: n for name, p in probabilities.items() if (n := round(p * _MIXED))}
    made = [_by_key(results[name]) for name in counts]
    for key, first in made[0].items():
        if not all(key in forecasts for forecasts in made):
            continue
        members = [forecasts[key] for forecasts in made]
        years = np.array(sorted(set.intersection(*(set(f.years.tolist()) for f in members))))
        picks = [
            np.ix_(np.resize(rng.permutation(len(f.draws)), n), np.searchsorted(f.years, years))
            for f, n in zip(members, counts.values(), strict=True)
        ]
        model, draws = (
            np.vstack([getattr(f, field)[pick] for f, pick in zip(members, picks, strict=True)])
            for field in ("model", "draws")
        )
        if years.size:
            yield replace(first, years=years, model=model, draws=draws)


def _by_key(result: Result) -> dict[tuple[int, str, str], Forecast]:
    forecasts = result._workings.forecasts
    parts = list(dict.fromkeys(forecast.part for forecast in forecasts))
    return {(parts.index(f.part), f.quantity, f.unit): f for f in forecasts}
