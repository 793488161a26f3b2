"""The columns of a table, each read when first asked for."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lfginverse.input import units
from lfginverse.input.reader.cells import Cells, Grid, Index, by_shape, is_missing
from lfginverse.input.reader.date_forms import date_form, is_clock
from lfginverse.input.reader.dates import Dates, parse_dates, shown_orders
from lfginverse.input.reader.headers import TIME_NAMES, Header
from lfginverse.input.reader.numbers import (
    NOT_A_NUMBER,
    Numbers,
    is_in,
    is_number,
    parse_numbers,
    shown_marks,
)
from lfginverse.input.reader.reference import TableRef
from lfginverse.input.reader.zones import find_zone

_SAMPLE = 5000


@dataclass(frozen=True)
class Source:
    """The data rows of a file, and what the case says about them."""

    grid: Grid
    reference: TableRef

    @cached_property
    def marks(self) -> set[str]:
        return {mark for cells in self.grid.cells[:_SAMPLE].T for mark in shown_marks(cells)}

    @cached_property
    def orders(self) -> set[str]:
        return {order for cells in self.grid.cells[:_SAMPLE].T for order in shown_orders(cells)}


class Column:
    """One column. `parts` are the positions in the file of the columns that it is made from."""

    def __init__(
        self, header: Header, cells: Cells, source: Source | None, parts: Sequence[int] = ()
    ) -> None:
        self.header, self.cells, self._source = header, cells, source
        self.parts = tuple(parts) or (header.position,)

    @cached_property
    def numbers(self) -> Numbers:
        assert self._source
        reference = self._source.reference
        cells = self.cells
        if self.header.key == "year":  # as 2001 is written in China, Japan and Korea
            cells = np.array(
                [c[:-1] if c.endswith(("年", "년")) else c for c in cells], dtype=object
            )
        return parse_numbers(
            cells,
            self.header.unit,
            decimal=reference.decimal,
            opinions=self._opinions_on_mark,
            missing_values=reference.missing_values,
        )

    @cached_property
    def dates(self) -> Dates:
        source = self._source
        assert source
        zone = self.header.zone or source.reference.timezone
        return parse_dates(
            self.cells,
            order=source.reference.date_order or self.header.order,
            opinions=lambda: source.orders,
            zone=find_zone(zone) if zone else None,
            serial_zero=source.grid.serial_zero,
        )

    @cached_property
    def content(self) -> str:
        """What most cells hold: "dates", "clocks", "numbers" or "text"."""
        counts: dict[str, int] = defaultdict(int)
        shapes = list(by_shape(self.cells[:: len(self.cells) // _SAMPLE + 1]))
        # A bare 43831 is a date only under a name such as date, with no unit, among its like.
        serials = self.header.key in TIME_NAMES and not self.header.unit
        serials &= all(date_form(shape) for shape, _, _ in shapes if is_number(shape))
        for shape, at, _ in shapes:
            if date_form(shape) and (serials or not is_number(shape)):
                counts["dates"] += len(at)
            elif not is_missing(shape):
                other = "clocks" if is_clock(shape) else "text"
                counts["numbers" if is_number(shape) else other] += len(at)
        return max(counts, key=counts.__getitem__, default="numbers")

    @cached_property
    def measures(self) -> bool:
        """Whether the cells are numbers, perhaps with a typo, and not labels such as 007 or 4A."""
        if self.content != "numbers" or self.header.unit:
            return self.content == "numbers" or units.is_unit(self.unit or "")
        cells = self.cells[:_SAMPLE]
        words = cells[self.numbers.faults[:_SAMPLE] == NOT_A_NUMBER]
        padded = any(len(cell) > 2 and cell[0] == "0" and cell.isdigit() for cell in cells)
        return not padded and (len(set(words)) < 2 or len(words) < len(cells) / 5)

    @property
    def unit(self) -> str | None:
        """That of the header, or else the one that all the cells carry."""
        if self.header.unit or self.content != "numbers":
            return None if self.content == "dates" else self.header.unit
        bare = any(cell.replace(".", "").isdigit() for cell in self.cells[:10])
        return None if bare else self.numbers.unit

    def cut(self, index: Index) -> "Column":
        """These rows alone, with all that was decided from the whole column."""
        part = Column(self.header, self.cells[index], None, self.parts)
        part.numbers, part.dates = self.numbers.take(index), self.dates.take(index)
        part.content, part.measures = self.content, self.measures
        return part

    def _opinions_on_mark(self, written: str) -> set[str]:
        assert self._source
        implied = self._source.grid.marks.get(written)
        # Online spreadsheets put commas between cells in any country, and 93.500 t is no landfill's.
        if written == implied == "." and is_in(self.header.unit, ("tonne", "short_ton")):
            implied = None
        return self._source.marks | ({implied} if implied else set())
