"""The commands init and check, which come before any computation."""

from pathlib import Path
from typing import Annotated

import typer

from lfginverse.cli.console import say
from lfginverse.cli.options import Case
from lfginverse.errors import InputError, suggest
from lfginverse.wording import count


def init(
    kind: Annotated[str, typer.Argument(help="The model, such as first-order.")] = "first-order",
    out: Annotated[Path | None, typer.Option(help="Folder to write to. Default: KIND.")] = None,
) -> None:
    """Write a commented, working case to start from."""
    from lfginverse import kinds
    from lfginverse.output import staged

    if kind not in kinds.names():
        raise InputError(f"{kind} is not a known kind. {suggest(kind, kinds.names())}")
    folder = out or Path(kind)
    starter = Path(kinds.__file__).parent / "starters" / kind
    files = sorted(path for path in starter.iterdir() if path.is_file())
    if taken := [path.name for path in files if (folder / path.name).exists()]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}. Nothing was written. "
            "Name another folder with --out."
        )
    with staged(folder) as scratch:
        for path in files:
            (scratch / path.name).write_bytes(path.read_bytes())
    say(f"Wrote {', '.join(path.name for path in files)} to {folder}.")
    say("The data are synthetic. Try the case as it is, then put your own in their place:")
    case = str(folder / "case.toml")
    say(f'lfginverse run "{case}"' if " " in case else f"lfginverse run {case}", 2)


# --out is taken and ignored, so that a script can pass it to every command.
def check(case: Case, out: Annotated[Path | None, typer.Option(hidden=True)] = None) -> None:
    """Read a case and show what was understood, without running the model."""
    from lfginverse.fleet.case import Fleet
    from lfginverse.fleet.check import survey
    from lfginverse.input.context import Resources
    from lfginverse.input.estimable import check_estimable
    from lfginverse.input.loading import load_case
    from lfginverse.report import assumptions

    loaded = load_case(case, Resources())
    problem, more, causes = survey(loaded) if isinstance(loaded, Fleet) else (loaded, [], {})
    say(loaded.title)
    whole = loaded.whole if isinstance(loaded, Fleet) else loaded
    for facts in assumptions.tables(whole).to_dict("records"):
        say()
        say(f"{facts['File']}: {facts['Content']}")
        say(f"Columns used: {facts['Columns used']}", 2, 2)
        for remark in facts["Remarks"].splitlines():
            say(remark, 2)
    say()
    say("Parameters")
    rows = assumptions.settings(problem).to_dict("records")
    names = [row["Parameter"] + (f" [{row['Unit']}]" if row["Unit"] else "") for row in rows]
    width = max(map(len, names), default=0)
    for name, row in zip(names, rows, strict=True):
        source = "" if row["From"] == "the case" else f" ({row['From'].removeprefix('the case; ')})"
        say(f"{name:{width}}  {row['Taken as']}{source}", 2, width + 2)
    say()
    for sentence in (*assumptions.sentences(problem), *more):
        say(sentence, 0, 2)
    say()
    if not any(part.prospects for part in problem.parts):
        check_estimable(problem)
    for name, cause in causes.items():
        say(f"{name}: {cause}", 0, 2)
    without = f", without the {count(len(causes), 'site')} above" * bool(causes)
    say(f"The case is ready to run{without}.")
