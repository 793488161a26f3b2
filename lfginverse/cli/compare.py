"""The command compare."""

from pathlib import Path
from typing import Annotated

import typer

from lfginverse.cli.console import checkpoint, show
from lfginverse.cli.options import Budget, Figures, Jobs, Restart, Scheduler, Seed, Timeout


def compare(
    cases: Annotated[
        list[Path], typer.Argument(help="Two or more cases with the same observations.")
    ],
    out: Annotated[Path, typer.Option(help="Folder for the results.")] = Path("comparison-results"),
    seed: Seed = 0,
    budget: Budget = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    figures: Figures = False,
    restart: Restart = False,
) -> None:
    """Weigh models of the same data, and mix their forecasts."""
    from lfginverse import comparison, solve
    from lfginverse.comparison.inputs import named
    from lfginverse.input.context import Resources
    from lfginverse.input.loading import load_case
    from lfginverse.progress import on_terminal
    from lfginverse.wording import chance

    problems = named([load_case(case, Resources(jobs, scheduler, timeout)) for case in cases])
    hashes = {f"{n}: {k}": v for n, problem in problems.items() for k, v in problem.hashes.items()}
    with checkpoint(out, hashes, restart) as journal, on_terminal() as progress:
        found = comparison.solve(problems, solve.Options(seed, None, budget, journal, progress))
        progress.step("Writing the report")
        report = found.save(out, figures=figures)
    values = {name: f"probability {chance(p)}" for name, p in found.probabilities.items()}
    show("Model comparison", values, found.warnings, report)
