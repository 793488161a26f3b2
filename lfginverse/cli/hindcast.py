"""The command hindcast."""

from pathlib import Path
from typing import Annotated

import typer

from lfginverse.cli.console import checkpoint, show
from lfginverse.cli.options import Figures, Jobs, Out, Restart, Scheduler, Seed, out_folder


def hindcast(
    case: Annotated[Path, typer.Argument(help="A decay case, of one site or many.")],
    years: Annotated[
        int | None,
        typer.Option(
            min=1, help="Last years to hold back. Default: a quarter of the measurements."
        ),
    ] = None,
    later: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Hold nothing back, and score on these later values."),
    ] = None,
    out: Out = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    figures: Figures = False,
    restart: Restart = False,
) -> None:
    """Hold back the last years, forecast them, and score the forecasts."""
    from lfginverse.hindcasting.result import FILES
    from lfginverse.hindcasting.solve import score
    from lfginverse.hindcasting.study import prepare
    from lfginverse.input.context import Resources
    from lfginverse.output import check_targets
    from lfginverse.progress import on_terminal
    from lfginverse.solve import Options

    study = prepare(case, Resources(jobs, scheduler), years, later)
    folder = out_folder(case, out, "hindcast-results")
    check_targets((folder / name for name in FILES), study.loaded.paths)
    with checkpoint(folder, study.loaded.hashes, restart) as journal, on_terminal() as progress:
        result = score(study, Options(seed, journal=journal, progress=progress))
        progress.step("Writing the report")
        report = result.save(folder, figures=figures)
    show(result._heading(), result._lines(), result.warnings, report)
