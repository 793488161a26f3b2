"""A case read for a hindcast: where it is cut, and what it is scored on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lfginverse.errors import InputError
from lfginverse.fleet.case import Fleet, Site, Template
from lfginverse.fleet.settings import read_settings, with_saved_prior
from lfginverse.fleet.tables import reference_in
from lfginverse.hindcasting import holdout
from lfginverse.hindcasting.trial import Builder, Trial
from lfginverse.input.case import Case, read_case
from lfginverse.input.context import Resources
from lfginverse.input.loading import build_case
from lfginverse.input.table import TableRef
from lfginverse.problem import Problem


@dataclass(frozen=True, eq=False)
class Study:
    """A case that has been read, and where it is cut."""

    case: Case
    loaded: Problem | Fleet
    trial: Trial


def prepare(
    source: str | PathLike[str] | Mapping[str, Any],
    resources: Resources,
    years: int | None,
    later: Any,
) -> Study:
    if years is not None and (later is not None or years < 1):
        raise InputError("Hold back one year or more with --years, or give --later, but not both.")
    if not isinstance(source, Mapping) and Path(source).suffix.lower() == ".pst":
        raise InputError(f"{source} is a PEST control file, but a hindcast needs a decay case.")
    case = read_case(source, resources)
    loaded = build_case(case)
    if (prior := read_settings(case).prior) is not None:
        case = with_saved_prior(case, prior)
    measured = _measured_years(loaded)
    if len(set(measured)) < (1 if later is not None else 2):
        raise case.context.error(
            "[[observations]]",
            "must hold dated measurements from two calendar years or more, so that the last "
            "can be held back.",
        )
    content = loaded.template.content if isinstance(loaded, Fleet) else case.content
    if later is not None:
        study = Study(case, loaded, Trial(content, max(measured), _entry(case, loaded, later)))
        if isinstance(loaded, Fleet):
            _check_later(loaded, study.trial)
        return study
    if (year := holdout.last_kept(measured, years)) < min(measured):
        raise InputError(
            f"--years is {years}, which leaves nothing to calibrate on: the measurements run from "
            f"{min(measured)} to {max(measured)}. Hold back {max(measured) - min(measured)} at most."
        )
    return Study(case, loaded, Trial(content, year))


def _measured_years(loaded: Problem | Fleet) -> list[int]:
    if isinstance(loaded, Problem):
        return holdout.measured_years(loaded)
    years = []
    for name in loaded.sites:
        try:
            years += holdout.measured_years(loaded.problem(name))
        except InputError:  # it is listed with the others that fail
            continue
    return years


def _entry(case: Case, loaded: Problem | Fleet, later: Any) -> dict[str, Any]:
    """The later table, to be read as the last of the case's own is."""
    if not case.content.observations:
        raise InputError(f"--later needs [[observations]] in {case.context.name} itself.")
    file = later if isinstance(later, pd.DataFrame) else Path(later).resolve()
    if isinstance(file, Path) and not file.is_file():
        raise InputError(f"--later names {later}, but there is no such file.")
    keys = {
        k: x for k, x in case.content.observations[-1].items() if k not in ("sheet", "header_row")
    }
    entry = keys | {"file": loaded.tables.detach(file) if isinstance(loaded, Fleet) else file}
    reference = TableRef(**reference_in(entry))
    if isinstance(loaded, Fleet):
        loaded.tables.split(reference, loaded.context)
    else:
        case.context.table(reference, "--later")
    return entry


def _check_later(fleet: Fleet, trial: Trial) -> None:
    """Stop before the long part if no site has a later value to score."""
    fault = ""
    for site in map(fleet.site, fleet.sites):
        if not fleet.template.has_rows(site, trial.later or {}):
            continue
        try:
            if any(part.series for part in trial.held_back(site_builder(fleet.template, site))):
                return
        except InputError as error:
            fault = fault or f" At {site.name}: {error}"
    raise InputError(
        f"--later has nothing to score: it needs measurements after {trial.year} at sites of "
        f"{fleet.context.name}.{fault}"
    )


def site_builder(template: Template, site: Site) -> Builder:
    return lambda content: replace(template, content=content).problem(site)
