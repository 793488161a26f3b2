"""The options of one chamber analysis, and what is noted while it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

import pandas as pd
from pydantic import ValidationError

from lfginverse.errors import InputError, suggest
from lfginverse.input.schema import explain
from lfginverse.input.table import Table, TableRef, read_table
from lfginverse.input.units import UnitError, parse_quantity
from lfginverse.kinds._base import Notice

Source: TypeAlias = pd.DataFrame | str | PathLike[str] | Mapping[str, Any]
"""A table: a DataFrame, a file, or a mapping with `file` and the other keys of a case's tables."""


class ClosureKeywords(TypedDict, total=False):
    """What the flux of a closure depends on. Quantities are text with a unit, such as "80 L"."""

    points: Source | None
    volume: str | None
    area: str | None
    temperature: str | None
    pressure: str | None
    min_r2: float | None
    skip_short: bool
    deep_ch4: str | None
    deep_co2: str | None


class Keywords(ClosureKeywords, total=False):
    """Those, and what the site total depends on."""

    boundary: Source | None
    site_area: str | None
    power: float
    date: str | None
    seed: int


@dataclass
class Job:
    options: Keywords
    tables: list[Table] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        options, known = self.options, Keywords.__optional_keys__
        for name in sorted(options.keys() - known):
            raise TypeError(f"{name} is not an option. {suggest(name, sorted(known))}")
        self.power, self.seed = options.get("power", 2.0), options.get("seed", 0)
        if not 0 <= (options.get("min_r2") or 0) < 1:
            raise InputError(f"--min-r2 is {options['min_r2']}, but it must be from 0 to below 1.")
        if not 0.5 <= self.power <= 20:
            raise InputError(f"--power is {self.power}, but it must be from 0.5 to 20, such as 2.")
        if options.get("boundary") is not None and options.get("site_area") is not None:
            raise InputError("--boundary and --site-area both give the area. Leave one out.")

    def read(self, source: Source, role: str) -> Table:
        content = source if isinstance(source, Mapping) else {"file": source}
        try:
            reference = TableRef.model_validate(content)
        except ValidationError as error:
            raise InputError(explain(error, TableRef, role, "")) from None
        if isinstance(reference.file, str | Path) and not Path(reference.file).is_file():
            raise InputError(f"{reference.file}: there is no such file of {role}. Check the path.")
        self.tables.append(table := read_table(reference, Path()))
        if not len(table):
            raise InputError(f"{table.name} has no rows. Add the {role}.")
        return table

    def quantity(self, name: str, unit: str) -> float | None:
        """An option as a number of `unit`, if it was given."""
        if (written := self.options.get(name)) is None:
            return None
        try:
            return parse_quantity(written, unit)
        except UnitError as error:
            raise InputError(f"{flag(name)} {error}") from None

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
