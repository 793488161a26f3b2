"""The hindcast of a case: of its one site, or of all its sites with pooling on the earlier years."""

from dataclasses import replace
from functools import partial

import pandas as pd

from lfginverse.errors import InputError
from lfginverse.executor import Executor
from lfginverse.fleet.case import Fleet, Site, Template
from lfginverse.fleet.learned import Learned
from lfginverse.fleet.pooling import pool
from lfginverse.fleet.records import Record, Runner
from lfginverse.fleet.result import left_out
from lfginverse.fleet.sites import site_options
from lfginverse.fleet.solve import causes_of, pooling_notices
from lfginverse.hindcasting.result import Hindcast
from lfginverse.hindcasting.study import Study, site_builder
from lfginverse.hindcasting.trial import Trial, forecast_later
from lfginverse.input.case import Case, CaseFile, build
from lfginverse.kinds._base import Notice
from lfginverse.problem import Problem
from lfginverse.solve import Options, one_thread
from lfginverse.wording import count


def score(study: Study, options: Options) -> Hindcast:
    loaded, trial = study.loaded, study.trial
    causes: dict[str, str] = {}
    with one_thread():
        if isinstance(loaded, Fleet):
            rows, unsettled, causes, notices = _fleet(loaded, trial, options)
        else:
            options.progress.step("Sampling")
            builder = partial(_build_alone, study.case)
            rows, converged = forecast_later(trial, builder, trial.training(builder), options)
            unsettled, notices = int(not converged), []
    if rows.empty or not (rows["measured"] > 0).any():
        raise InputError(
            f"{study.case.context.name}: there is nothing to score. That needs a measurement above "
            f"zero after {trial.year}, of a quantity that the same site also measured before."
        )
    if unsettled:
        message = (
            f"The sampler did not converge at {count(unsettled, 'site')}, so scores may be off."
        )
        notices.append(Notice("not-converged", message))
    rows = rows if rows["cell"].any() else rows.drop(columns="cell")
    inputs = loaded.whole if isinstance(loaded, Fleet) else loaded
    return Hindcast(loaded.title, trial.year, options.seed, rows, causes, tuple(notices), inputs)


def _build_alone(case: Case, content: CaseFile) -> Problem:
    context = replace(case.context, tables=[], files=[], assumptions=[])
    return build(replace(case, content=content, context=context))


def _fleet(
    fleet: Fleet, trial: Trial, options: Options
) -> tuple[pd.DataFrame, int, dict[str, str], list[Notice]]:
    """The rows, how many sites did not converge, the causes of failures, and the warnings."""
    template = fleet.template
    task = partial(_site, template, trial, options.seed)
    with Executor(fleet.context.resources) as executor:
        runner = Runner(fleet, executor, options, f"hindcast {trial.year}")
        pooling = pool(runner, partial(_training, template, trial))
        prior = pooling.prior if pooling else lambda _: None
        records = dict(runner.each("Sites", task, fleet.sites, prior))
    causes = causes_of(fleet, {name: record for name, record in records.items() if record.cause})
    tables = {name: records[name].table("rows") for name in fleet.sites}
    scored = {name: table for name, table in tables.items() if len(table)}
    rows = pd.concat(scored, names=["site", ""]).reset_index("site") if scored else pd.DataFrame()
    notices = [
        *left_out(causes, len(fleet.sites), "scores", "summary.json"),
        *fleet.notices,
        *pooling_notices(fleet, pooling),
    ]
    unsettled = sum(not record.facts.get("converged", True) for record in records.values())
    return rows.reset_index(drop=True), unsettled, causes, notices


def _training(template: Template, trial: Trial, site: Site) -> Problem:
    return trial.training(site_builder(template, site))


def _site(
    template: Template, trial: Trial, seed: int, site: Site, learned: Learned | None
) -> Record:
    problem = _training(template, trial, site)
    if trial.later is not None and not template.has_rows(site, trial.later):
        return Record()
    if learned is not None:
        problem = learned.within(problem).apply(problem)
    options = site_options(site, seed, None, None)
    rows, converged = forecast_later(trial, site_builder(template, site), problem, options)
    record = Record({"converged": converged})
    record.put("rows", rows)
    return record
