"""The waste table of LandGEM's input sheet, wherever it stands in what was pasted."""

import re
from collections.abc import Iterator
from dataclasses import replace

from lfginverse.input.decoding import plain
from lfginverse.input.reader.cells import Grid
from lfginverse.input.reader.headers import is_value
from lfginverse.input.reader.rows import skipped_rows

_UNITS = {"(mg/year)": "Mg", "(short tons/year)": "short_ton"}
_HEADING = re.compile(r"|year|.*waste acceptance rates.*|input units.*", re.IGNORECASE)
# LandGEM shows whole tonnes, so a lone point or comma groups thousands.
_MARKS = {".": ",", ",": "."}


def recognise_landgem(grid: Grid) -> Grid:
    """The columns year and waste, if `grid` has LandGEM's "Year, Input Units, Calculated Units"."""
    found = list(_tables([[plain(cell).lower() for cell in row] for row in grid.cells[:60, :60]]))
    if not found:
        return grid
    top, left, unit = found[0]
    for at, other_left, other_unit in found:
        if other_left != left or other_unit != unit:
            raise grid.error(at, "a second waste table starts here. Put all years in the first.")
    return _crop(grid, top, left, unit)


def _tables(rows: list[list[str]]) -> Iterator[tuple[int, int, str]]:
    """The row of units, the column of years and the unit of each waste table."""
    for at, row in enumerate(rows):
        for left in (position for position, cell in enumerate(row[:-1]) if cell == "year"):
            for units_at in range(at, min(at + 2, len(rows))):
                pair = [_unit(cell) for cell in rows[units_at][left + 1 : left + 3]]
                # Its sheet of results gives each gas in the same two units.
                waste = _unit(title := row[left + 1]) or title.startswith("waste accept")
                both = set(pair) == set(_UNITS.values())
                if pair[0] and (title.startswith("input units") or (waste and both)):
                    yield units_at, left, pair[0]


def _unit(cell: str) -> str:
    return _UNITS.get(re.sub("^(?:input|calculated) units ?", "", cell), "")


def _crop(grid: Grid, top: int, left: int, unit: str) -> Grid:
    cells, rows = grid.cells[top:, left : left + 2].copy(), grid.rows[top:]
    for row in cells:  # A long table repeats its heading on each page.
        year, waste = map(plain, row)
        if _HEADING.fullmatch(year) and (_HEADING.fullmatch(waste) or _unit(waste.lower()) == unit):
            row[:] = ""
    # Each figure is the waste of its calendar year, whether that has 365 days or 366.
    cells[0] = ["year", f"waste [{unit}]"]
    end = max((at for at, cell in enumerate(cells[:, 1]) if cell), default=0) + 1
    skipped, notes = list(grid.skipped), list(grid.notes)
    if unused := [
        row for row, year in zip(rows[end:], cells[end:, 0], strict=True) if is_value(year)
    ]:
        skipped.append(skipped_rows(unused, "years with no waste entered"))
        notes.append(
            f"No waste is taken after {cells[end - 1, 0]}. If the site stays open, fill in the "
            "later years: the last figure is not carried on to a closure year."
        )
    # A table saved with all its decimals is no longer as LandGEM showed it.
    whole = not any(re.search(r"[.,](?!\d{3}\b)", cell) for cell in cells[1:, 1])
    return replace(
        grid,
        format=f"LandGEM waste table ({grid.format})",
        cells=cells[:end],
        rows=rows[:end],
        widths=None,
        marks=_MARKS if whole and not grid.marks else grid.marks,
        header=0,
        skipped=tuple(skipped),
        notes=tuple(notes),
    )
