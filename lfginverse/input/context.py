"""What a model kind needs in order to read its part of a case."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from lfginverse.errors import InputError
from lfginverse.input.reader.sources import locate
from lfginverse.input.schema import explain
from lfginverse.input.table import Table, TableRef, read_table
from lfginverse.input.units import Gas, UnitError, parse_quantity

Parsed = TypeVar("Parsed", bound=BaseModel)


@dataclass(frozen=True)
class Resources:
    """Where model runs and sites are computed. Results never depend on it."""

    jobs: int | None = None
    scheduler: str | None = None
    timeout: float | None = None


@dataclass
class Context:
    """One case file, while it is being read.

    Attributes:
        name: the case file, as messages call it.
        folder: what its relative paths start from.
        gas: the reference conditions of its gas volumes.
        reader: gives the table for a reference; a fleet puts its own here, to serve one site.
        tables: every table that was read, for `check` and the hashes of the inputs.
        files: the other files that the result depends on.
        assumptions: a sentence for each default used, for the report.
    """

    name: str
    folder: Path
    gas: Gas = field(default_factory=Gas)
    resources: Resources = field(default_factory=Resources)
    reader: Callable[[TableRef, Path], Table] = read_table
    tables: list[Table] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def error(self, key: str, problem: str) -> InputError:
        """An error that reads "case.toml: <key> <problem>"."""
        return InputError(f"{self.name}: {key} {problem}")

    def parse(self, schema: type[Parsed], content: Mapping[str, Any], key: str) -> Parsed:
        """Check one table of the case file, found under `key`, against its schema."""
        try:
            return schema.model_validate(content)
        except ValidationError as error:
            raise InputError(explain(error, schema, self.name, key)) from None

    def quantity(self, written: object, unit: str, key: str, species: str | None = None) -> float:
        """A quantity such as "0.6 m", found under `key`, as a number of `unit`."""
        try:
            return parse_quantity(written, unit, gas=self.gas, species=species)
        except UnitError as error:
            raise self.error(key, str(error)) from None

    def positive(self, written: object, unit: str, key: str) -> float:
        """As `quantity`, for one that must be above zero."""
        if (value := self.quantity(written, unit, key)) <= 0:
            raise self.error(key, f"is {written}, but it must be above zero.")
        return value

    def table(self, reference: TableRef, key: str) -> Table:
        """Read the table that the case names under `key`."""
        if isinstance(reference.file, str | Path):
            self._existing(reference.file, key)
        table = self.reader(reference, self.folder)
        self.tables.append(table)
        return table

    def file(self, name: str | Path, key: str) -> Path:
        """The path of an input that is not a table."""
        path = self._existing(name, key)
        self.files.append(path)
        return path

    def _existing(self, name: str | Path, key: str) -> Path:
        if (path := locate(self.folder, name)).is_file():
            return path
        raise self.error(
            key,
            f"names {name}, but there is no such file in {self.folder.resolve()}. "
            "Paths start from the folder of the case file.",
        )
