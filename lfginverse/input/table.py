"""The one reader behind every table.

A file becomes a grid of text (sources), in which the header and the data rows are found (layout).
A column is read as numbers or dates when a model first asks for it (columns), so that a column
which nobody needs can hold anything.
"""

import unicodedata
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from lfginverse.errors import InputError
from lfginverse.input import units
from lfginverse.input.decoding import looks_garbled
from lfginverse.input.reader.cells import Cells, Index, Mask
from lfginverse.input.reader.columns import Column, Source
from lfginverse.input.reader.headers import key, not_found, rename, several
from lfginverse.input.reader.layout import find_table
from lfginverse.input.reader.names import name_columns
from lfginverse.input.reader.reference import TableRef
from lfginverse.input.reader.sources import load_grid
from lfginverse.input.units import NORMAL, Gas, UnitError

__all__ = ["ColumnDescription", "Description", "Table", "TableRef", "read_table"]

_LONGEST_LABEL = 300
_ENCODING = 'Save the file as UTF-8, or set its code page in the case, as in encoding = "cp1251".'
_GARBLED = f"which looks garbled. {_ENCODING}"


@dataclass(frozen=True)
class ColumnDescription:
    """`name` is ours, after the case's `columns`; `header` is as it stands in the file."""

    name: str
    unit: str | None
    used: bool
    header: str


@dataclass(frozen=True)
class Description:
    """What was understood of a table. `skipped` has a line for each reason to leave rows out."""

    name: str
    format: str
    rows: int
    columns: tuple[ColumnDescription, ...]
    dates: tuple[str, str] | None
    skipped: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Content:
    """What all the slices of a table share. `used` holds (column, how it was read)."""

    format: str
    columns: list[Column]
    names: dict[str, list[Column]]
    skipped: tuple[str, ...]
    notes: tuple[str, ...]
    garbled: bool
    detection_limit: str | float | None
    used: dict[tuple[Column, str], None] = field(default_factory=dict)

    def cut(self, index: Index) -> "_Content":
        every = {*self.columns, *(column for found in self.names.values() for column in found)}
        parts = {column: column.cut(index) for column in every}
        return replace(
            self,
            columns=[parts[column] for column in self.columns],
            names={name: [parts[c] for c in found] for name, found in self.names.items()},
            used={(parts[column], how): None for column, how in self.used},
        )


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Rows of data. Column names match in any letter case, with spaces or underscores.

    Attributes:
        name: the file, as messages call it.
        path: None for a DataFrame.
        digest: the SHA-256 of the file's bytes, or of the DataFrame's content.
        rows: the line of the file for each row.
    """

    name: str
    path: Path | None
    digest: str
    rows: NDArray[np.int64]
    _content: _Content
    _index: Index

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self)} rows of {', '.join(self.columns)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A slice that is sent to a worker takes only its own rows along.
        content = self._content.cut(self._index)
        return Table, (self.name, self.path, self.digest, self.rows, content, np.arange(len(self)))

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns, without their units."""
        return tuple(column.header.name for column in self._content.columns)

    def has(self, column: str) -> bool:
        return key(column) in self._content.names

    def unit(self, column: str) -> str | None:
        return self._find(column).unit

    def is_dates(self, column: str) -> bool:
        return self._find(column).content == "dates"

    def zoned(self, column: str) -> bool:
        """Whether the column's time zone is known, so that `dates` gives UTC."""
        return self._find(column).dates.zoned

    def monthly(self, column: str) -> bool:
        """Whether the dates name only months, so that `dates` gives the first day of each."""
        return self._find(column).dates.monthly

    def factor(
        self, column: str, unit: str | None, *, gas: Gas = NORMAL, species: str | None = None
    ) -> float:
        """What a difference in the column's own unit is multiplied by to be in `unit`."""
        if unit is None:
            return 1.0
        found = self._find(column)
        if found.unit is None and not units.is_dimensionless(unit):
            raise InputError(
                f"{self.name}: {column} has no unit, but it must be {units.wanted(unit)}. Write "
                f'its own unit in the header, as in "{column} [{unit}]", or in the case, as in '
                f'columns = {{ "{column} [{unit}]" = "{found.header.written}" }}.'
            )
        try:
            return units.factor(found.unit or "", unit, gas=gas, species=species)
        except UnitError as error:
            raise InputError(
                f"{self.name}: {column} {error} The case can give the unit instead: "
                f'columns = {{ "{column} [UNIT]" = "{found.header.written}" }}.'
            ) from None

    def numbers(
        self,
        column: str,
        unit: str | None,
        *,
        gas: Gas = NORMAL,
        species: str | None = None,
        missing: bool = False,
    ) -> NDArray[np.float64]:
        """The column in `unit`, or as written if that is None.

        With `missing`, an empty cell gives NaN, and one below a detection limit gives that limit.
        """
        found = self._use(column, "numbers")
        self._check(column, found, found.numbers.faults[self._index])
        values, below = found.numbers.values[self._index], found.numbers.below[self._index]
        if not missing:
            self._refuse(column, found, below, "but it needs a plain number here.")
            self._refuse(column, found, np.isnan(values), "but it needs a number.")
        elif (unstated := below & np.isnan(values)).any():
            values[unstated] = self._detection_limit(column, found, unstated, gas, species)
        if unit is None:
            return values
        self.factor(column, unit, gas=gas, species=species)
        return units.convert(values, found.unit or "", unit, gas=gas, species=species)

    def below_limit(self, column: str) -> Mask:
        """Which cells read like "<0.01" or "ND"."""
        return self._use(column, "numbers").numbers.below[self._index]

    def texts(self, column: str, *, missing: bool = False) -> NDArray[np.str_]:
        """Labels as written, so that "007" and "NA" stay what they are."""
        found = self._use(column, "texts")
        codes, distinct = pd.factorize(found.cells[self._index])
        labels = [" ".join(unicodedata.normalize("NFC", text).split()) for text in distinct]
        for code, label in enumerate(labels):
            if not (label or missing):
                self._refuse(column, found, codes == code, "but it needs a name.")
            if len(label) > _LONGEST_LABEL:
                self._refuse(column, found, codes == code, "which is too long for a name.")
            if self._content.garbled and looks_garbled(label):
                self._refuse(column, found, codes == code, _GARBLED)
        return np.array(labels, dtype=str)[codes]

    def dates(self, column: str, *, missing: bool = False) -> NDArray[np.datetime64]:
        """The column as datetime64[us]. With `missing`, an empty cell gives NaT."""
        found = self._use(column, "dates")
        self._check(column, found, found.dates.faults[self._index])
        values = found.dates.values[self._index]
        if not missing:
            self._refuse(column, found, np.isnat(values), "but it needs a date.")
        return values

    def take(self, index: ArrayLike) -> "Table":
        """The rows at these positions, or where this mask is true."""
        at = np.asarray(index)
        at = at if at.size else at.astype(np.intp)
        return replace(self, rows=self.rows[at], _index=self._index[at])

    def frame(self) -> pd.DataFrame:
        """Every column under its bare name: numbers as written, dates as datetimes, or text."""
        content: dict[str, Any] = {}
        for column in self._content.columns:
            name = column.header.name
            if self.columns.count(name) > 1:
                name = f"{name} (column {column.header.position + 1})"
            elif len(self._content.names.get(key(name), [])) == 1:
                column = self._find(name)
            how = column.content if column.content == "dates" or column.measures else "texts"
            self._content.used[column, how] = None
            if how == "texts":
                content[name] = [str(cell) for cell in column.cells[self._index]]
            else:
                parsed = column.dates if how == "dates" else column.numbers
                self._check(name, column, parsed.faults[self._index])
                content[name] = parsed.values[self._index]
        return pd.DataFrame(content)

    def error(self, index: int | np.integer[Any], problem: str) -> InputError:
        """An error that reads "waste.csv, row 14: <problem>", for the row at `index`."""
        return InputError(f"{self.name}, row {self.rows[index]}: {problem}")

    def describe(self) -> Description:
        """What was understood. A column counts as used once any slice has given its values."""
        content = self._content
        used = {position for column, _ in content.used for position in column.parts}
        notes, times = list(content.notes), [np.array([], dtype="datetime64[us]")]
        for column, how in content.used:
            found = self._number_notes(column) if how == "numbers" else []
            if how == "dates":
                found = list(column.dates.notes)
                times.append(column.dates.values[self._index])
            notes += [f"{column.header.name}: {note}" for note in found]
        # A header such as waste_Mg is shown with the unit that was taken from it.
        renamed = {c.parts: c for c, _ in content.used if c not in content.columns}
        columns = tuple(
            ColumnDescription(c.header.name, c.unit, c.header.position in used, c.header.written)
            for c in (renamed.get(column.parts, column) for column in content.columns)
        )
        span = _span(np.concatenate(times))
        return Description(
            self.name, content.format, len(self), columns, span, content.skipped, tuple(notes)
        )

    def _number_notes(self, column: Column) -> list[str]:
        below = column.numbers.below[self._index]
        empty = np.isnan(column.numbers.values[self._index]) & ~below
        counts = {"no value": empty.sum(), "below the detection limit": below.sum()}
        found = [f"{what} in {n:,} of {len(self):,} rows." for what, n in counts.items() if n]
        return [*column.numbers.notes, *found]

    def _find(self, name: str) -> Column:
        found = self._content.names.get(key(name), [])
        if len(name) == 1:  # T and t may be a temperature and a time.
            found = [column for column in found if column.header.name == name] or found
        if len(found) > 1:
            raise InputError(f"{self.name}: {several(name, name, [c.header for c in found])}")
        if found:
            return found[0]
        headers = [column.header for column in self._content.columns]
        garbled = self._content.garbled and any(looks_garbled(h.written) for h in headers)
        raise InputError(f"{self.name}: {not_found(name, headers)}" + f" {_ENCODING}" * garbled)

    def _use(self, name: str, how: str) -> Column:
        column = self._find(name)
        self._content.used[column, how] = None
        return column

    def _check(self, name: str, column: Column, faults: Cells) -> None:
        bad = faults != ""
        if bad.any():
            self._refuse(name, column, bad, faults[bad.argmax()])

    def _refuse(self, name: str, column: Column, bad: Mask, why: str) -> None:
        if bad.any():
            at = bad.argmax()
            cell = str(column.cells[self._index[at]])
            shown = repr(cell[:40] + "..." * (len(cell) > 40)) if cell else "empty"
            garbled = self._content.garbled and looks_garbled(cell)
            raise self.error(at, f"{name} is {shown}, {_GARBLED if garbled else why}")

    def _detection_limit(
        self, name: str, column: Column, needed: Mask, gas: Gas, species: str | None
    ) -> float:
        limit = self._content.detection_limit
        if limit is None:
            example = f"0.01 {column.unit or ''}".strip()
            why = (
                'with no detection limit. Write it in the cell, as in "<0.01", or in the case, '
                f'as in detection_limit = "{example}".'
            )
            self._refuse(name, column, needed, why)
        try:
            value = units.parse_quantity(limit, column.unit or "", gas=gas, species=species)
        except UnitError as error:
            raise InputError(f"{self.name}: detection_limit {error}") from None
        if value <= 0:
            raise InputError(f"{self.name}: detection_limit is {limit}, but it must be above zero.")
        return value


def read_table(reference: TableRef, folder: Path) -> Table:
    """Read the table that `reference` names. A relative path starts from `folder`."""
    grid, path, digest = load_grid(reference, folder)
    headers, body = find_table(grid, reference)
    source = Source(body, reference)
    columns = [
        Column(header, body.cells[:, header.position], source)
        for header in rename(headers, reference.columns, body.name)
    ]
    content = _Content(
        format=body.format,
        columns=columns,
        names=name_columns(columns, source),
        skipped=body.skipped,
        notes=body.notes,
        garbled=body.garbled,
        detection_limit=reference.detection_limit,
    )
    return Table(body.name, path, digest, body.rows, content, np.arange(len(body.rows)))


def _span(times: NDArray[np.datetime64]) -> tuple[str, str] | None:
    times = times[~np.isnat(times)]
    if not times.size:
        return None
    whole_days = (times.astype("datetime64[D]") == times).all()
    first, last = np.datetime_as_string([times.min(), times.max()], "D" if whole_days else "m")
    return str(first).replace("T", " "), str(last).replace("T", " ")
