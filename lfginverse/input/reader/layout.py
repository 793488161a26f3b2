"""Where the table stands in a grid: its header, its units, and the data below them."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from lfginverse.errors import InputError
from lfginverse.input import units
from lfginverse.input.reader.cells import Cells, Grid, is_missing
from lfginverse.input.reader.headers import (
    TIME_NAMES,
    TIMESTAMPS,
    Header,
    is_unit_cell,
    key,
    parse_header,
)
from lfginverse.input.reader.reference import TableRef
from lfginverse.input.reader.rows import (
    LABELS,
    SAMPLE,
    check_widths,
    is_comment,
    rows_to_skip,
    skipped_rows,
    value_mask,
)

_FAMILIAR = {*TIME_NAMES, *LABELS, "waste", "depth", "pressure", "level", "age"}


def find_table(grid: Grid, reference: TableRef) -> tuple[list[Header], Grid]:
    """The headers, and the grid of data rows with a sentence on each kind of row left out."""
    if not (grid.cells[:SAMPLE] != "").any():
        raise InputError(f"{grid.name}: there is no table here: it is empty.")
    sample = _Sample(grid.cells[:SAMPLE], [*reference.columns, *reference.columns.values()])
    top = _header_row(grid, sample, reference.header_row)
    units_at = sample.units_row(top)
    headers = _headers(grid, top, units_at)
    body = grid.take(slice((top if units_at is None else units_at) + 1, None))
    repeats = [grid.cells[at].tolist() for at in (top, units_at) if at is not None]
    reasons = rows_to_skip(body, headers, repeats)
    keep = np.ones(len(body.rows), dtype=bool)
    keep[[at for found in reasons.values() for at in found]] = False
    lines = {"above the header": grid.rows[:top][(grid.cells[:top] != "").any(axis=1)].tolist()}
    lines |= {reason: body.rows[found].tolist() for reason, found in reasons.items()}
    skipped = tuple(skipped_rows(rows, reason) for reason, rows in lines.items() if rows)
    body = replace(body if keep.all() else body.take(keep), skipped=grid.skipped + skipped)
    if not len(body.rows):
        raise grid.error(top, "this header has no rows of data below it.")
    if grid.widths is not None:
        headers = headers[: grid.widths[top]]
        check_widths(body, headers)
    return [
        header if header.name else replace(header, name=f"column {header.position + 1}")
        for header in headers
        if header.written or (body.cells[:, header.position] != "").any()
    ], body


def holds_table(cells: Cells) -> bool:
    """Whether a sheet holds a header with data below it, rather than notes."""
    sample = _Sample(cells[:SAMPLE], ())
    top = sample.header() if cells.size else None
    if top is None or not sample.leads_to_data(top):
        return False
    return sample.familiar(top) > 1 or int(sample.values[top + 1 :].sum()) > 3


class _Sample:
    """The first rows of a grid, in which the header is sought."""

    def __init__(self, cells: Cells, names: Collection[str]) -> None:
        self.cells, self.filled, self.values = cells, cells != "", value_mask(cells)
        self.names = _FAMILIAR | {key(name) for name in names}
        self.used = [int(at) for at in np.flatnonzero(self.filled.any(axis=1))]

    def header(self) -> int | None:
        """The first of the rows that look most like a header."""
        counts = self.filled.sum(axis=1)
        usual = int(np.median(counts[self.used])) if self.used else 0
        best, best_rank, units_at = None, (False, False, False, False), None
        for at in self.used:
            if at == units_at or counts[at] < min(2, usual) or not self._could_be_header(at):
                continue
            familiar, units_at = self.familiar(at), self.units_row(at)
            rank = (familiar > 1, self.leads_to_data(at), familiar > 0, bool(counts[at] >= usual))
            if best is None or rank > best_rank:
                best, best_rank = at, rank
            if all(rank[:2]):
                break
        return best

    def familiar(self, at: int) -> int:
        """How many cells of a row have a name that we know, or a name and a unit."""
        headers = [parse_header(cell, 0) for cell in self.cells[at, :50] if cell]
        units_at = self.units_row(at)
        return (units_at is not None) + sum(
            bool({header.key, key(header.written)} & self.names)
            or bool(header.name and header.unit and units.is_unit(header.unit))
            for header in headers
        )

    def leads_to_data(self, at: int) -> bool:
        """Whether the next row is data, with a name above the column that holds the most."""
        main = int(self.values[at:].sum(axis=0).argmax())
        for below in self._after(self.units_row(at) or at):
            if self.filled[below].sum() > 1 or self.values[below].any():
                named = self.filled[at].sum() >= self.values[below].sum() / 2
                return bool(self.values[below, main] and named)
        return False

    def units_row(self, at: int) -> int | None:
        for below in self._after(at)[:1]:
            labelled = np.array([key(cell) in LABELS for cell in self.cells[at]])
            numeric = self.values[below + 1 :].any(axis=0) & ~labelled
            cells = [cell for cell in self.cells[below, numeric] if not is_missing(cell)]
            known = sum(map(is_unit_cell, cells))
            named = any(h.name and h.unit for h in (parse_header(cell, 0) for cell in cells))
            ones = self.cells[below] == "1"
            if not (self.values[below] & ~ones).any() and not named and known > 0:
                # The first cell often just says what the row is.
                labels = sum(key(cell).rstrip(":") in ("unit", "units") for cell in cells)
                return below if known > (len(cells) - labels) / 2 else None
        return None

    def _after(self, at: int) -> list[int]:
        rows = (
            row for row in range(at + 1, min(at + 30, len(self.cells))) if self.filled[row].any()
        )
        return [row for row in rows if not is_comment(self.cells[row].tolist())]

    def _could_be_header(self, at: int) -> bool:
        row = self.cells[at, self.filled[at]]
        if row[0].endswith(":") or all(map(is_missing, row)):
            return False
        if is_comment(row.tolist()):
            return self.leads_to_data(at) and not self.values[at].any() and self.familiar(at) > 0
        if not self.values[at].any():
            return True
        # Probes may be called 1, 2 and 3.
        numbered = all(len(cell) < 9 for cell in self.cells[at, self.values[at]])
        timed = parse_header(row[0], 0).key in ("date", "time", *TIMESTAMPS)
        return numbered and timed and self.leads_to_data(at)


def _header_row(grid: Grid, sample: _Sample, given: int | None) -> int:
    if given is not None:
        if not (
            found := np.flatnonzero((grid.rows == given) & (grid.cells != "").any(axis=1))
        ).size:
            raise InputError(f"{grid.name}: header_row is {given}, but that row is empty.")
        return int(found[0])
    if grid.header is not None:
        return grid.header
    top = sample.header()
    mend = "Put names such as year and waste [Mg] above the data, or set header_row to their row."
    if top is None:
        raise InputError(f"{grid.name}: no row looks like a header. {mend}")
    # Rows of data above the header would be dropped unseen.
    pattern = sample.values[top + 1 :].sum(axis=0) > sample.values[top + 1 :].any(axis=1).sum() / 2
    alike = (sample.values[:top] == pattern).all(axis=1) & (pattern.sum() > 1)
    if alike.any():
        raise grid.error(
            int(alike.argmax()),
            f"this looks like data, but the header seems to be row {grid.rows[top]}. {mend}",
        )
    return top


def _headers(grid: Grid, top: int, units_at: int | None) -> list[Header]:
    row = grid.cells[top].tolist()
    row[0] = re.sub(r"^# +", "", row[0])
    if top and grid.header is None and (grid.cells[top - 1] != "").sum() > 1:
        # A header that is merged over two rows has its text in the upper one.
        row = [own or above for own, above in zip(row, grid.cells[top - 1], strict=True)]
    headers = []
    for position, written in enumerate(row):
        below = "" if units_at is None else grid.cells[units_at, position]
        below = "" if is_missing(below) or key(below).rstrip(":") in ("unit", "units") else below
        headers.append(header := parse_header(written, position, below))
        if units_at and units.contradicts(header.unit, below.strip("[]()")):
            raise grid.error(units_at, f"this row says {below} under {written}. Keep one unit.")
    return headers
