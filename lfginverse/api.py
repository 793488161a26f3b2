"""The calls that a Python user makes."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, overload

from lfginverse import solve
from lfginverse.fleet.case import Fleet
from lfginverse.input.context import Resources
from lfginverse.input.loading import load_case
from lfginverse.problem import Problem
from lfginverse.progress import on_terminal
from lfginverse.results import Result

if TYPE_CHECKING:
    from lfginverse.fleet.result import FleetResult
    from lfginverse.hindcasting.result import Hindcast


def load(
    case: str | PathLike[str] | Mapping[str, Any],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
) -> Problem | Fleet:
    """Read a case file, a PEST control file, or a dict with the keys of a case file.

    In a dict, a DataFrame may stand wherever a file is named. A case with `by` gives a Fleet.

    Args:
        jobs: processes for external model runs, or for the sites of a fleet.
        scheduler: the address of a Dask scheduler to use in their place.
        timeout: seconds that one external model run may take.

    Raises:
        InputError: with the file, the place and the mend.
    """
    return load_case(case, Resources(jobs, scheduler, timeout))


@overload
def simulate(problem: Problem) -> Result: ...
@overload
def simulate(problem: Fleet) -> "FleetResult": ...
def simulate(problem: Problem | Fleet) -> "Result | FleetResult":
    """Run the model once, with each uncertain parameter at its start or its prior's median."""
    return dispatch(problem, "simulate", solve.Options())


@overload
def fit(
    problem: Problem, *, seed: int = 0, starts: int | None = None, profile: bool = False
) -> Result: ...
@overload
def fit(problem: Fleet, *, seed: int = 0, starts: int | None = None) -> "FleetResult": ...
def fit(
    problem: Problem | Fleet, *, seed: int = 0, starts: int | None = None, profile: bool = False
) -> "Result | FleetResult":
    """The best fit, with standard errors.

    `starts` is the number of starting points. `profile` adds profile-likelihood intervals.
    """
    with on_terminal() as progress:
        options = solve.Options(seed, starts, progress=progress, profile=profile)
        return dispatch(problem, "fit", options)


@overload
def run(
    problem: Problem,
    *,
    seed: int = 0,
    starts: int | None = None,
    budget: int | None = None,
    profile: bool = False,
) -> Result: ...
@overload
def run(
    problem: Fleet, *, seed: int = 0, starts: int | None = None, budget: int | None = None
) -> "FleetResult": ...
def run(
    problem: Problem | Fleet,
    *,
    seed: int = 0,
    starts: int | None = None,
    budget: int | None = None,
    profile: bool = False,
) -> "Result | FleetResult":
    """Fit, sample the posterior, and forecast. `budget` limits the sampler's proposals."""
    with on_terminal() as progress:
        options = solve.Options(seed, starts, budget, progress=progress, profile=profile)
        return dispatch(problem, "run", options)


def hindcast(
    case: str | PathLike[str] | Mapping[str, Any],
    *,
    years: int | None = None,
    later: Any = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> "Hindcast":
    """Forecast measurements that were held back, and score the forecasts.

    Args:
        case: a decay case of one site or many, as `load` takes it.
        years: how many of the last calendar years to hold back. By default, the fewest that hold a
            quarter of the measurements.
        later: in place of that, a file or a DataFrame of later measurements to score against.
    """
    from lfginverse.hindcasting.solve import score
    from lfginverse.hindcasting.study import prepare

    study = prepare(case, Resources(jobs, scheduler), years, later)
    with on_terminal() as progress:
        return score(study, solve.Options(seed, progress=progress))


def dispatch(
    problem: Problem | Fleet, command: str, options: solve.Options
) -> "Result | FleetResult":
    """Carry out run, fit or simulate."""
    if isinstance(problem, Fleet):
        from lfginverse.fleet.solve import solve_fleet

        return solve_fleet(problem, command, options)
    commands = {"run": solve.run, "fit": solve.fit, "simulate": solve.simulate}
    return commands[command](problem, options)
