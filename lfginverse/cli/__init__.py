"""The command line. Modules here import the heavy libraries only inside their commands."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from lfginverse._version import __version__
from lfginverse.cli import chamber, compare, hindcast, priors, solve, start, worth
from lfginverse.errors import InputError, SolveError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"lfginverse {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Landfill gas measurements to site parameters, with honest uncertainty.

    To begin, `lfginverse init` writes a working case.
    """


for _command in (
    start.init,
    start.check,
    solve.run,
    solve.fit,
    solve.simulate,
    compare.compare,
    hindcast.hindcast,
    worth.worth,
    chamber.chamber,
    priors.priors,
):
    app.command()(_command)


def main(arguments: list[str] | None = None) -> None:
    """Exit status: 0 with a result, 2 for bad input, 1 for a failure."""
    gc.set_threshold(50_000)  # by default, imports and figures lose a tenth of their time to it
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows console may lack a site's letters
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="lfginverse")
    except InputError as error:
        _fail(error, 2)
    except (SolveError, OSError, MemoryError) as error:
        _fail(error, 1)


def _fail(error: Exception, status: int) -> None:
    if os.environ.get("LFGINVERSE_TRACEBACK"):
        raise error
    print(str(error) or type(error).__name__, file=sys.stderr)
    sys.exit(status)
