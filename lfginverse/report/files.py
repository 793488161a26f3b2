"""A report on disk: the page, one Excel workbook, and the figures as files."""

import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from lfginverse.output import file_name
from lfginverse.report.page import Page, picture

_LONGEST = 50_000  # rows; a longer table is slow to write and to open, and is in its CSV file


def write_report(
    page: Page, tables: Mapping[str, pd.DataFrame], folder: Path, *, figures: bool = False
) -> None:
    """report.html, results.xlsx with a sheet for each table, and optionally figures/."""
    (folder / "report.html").write_text(page.html(), encoding="utf-8")
    raised = [(c.code, detail) for c in page.checklist if c.code for detail in c.details]
    warnings = pd.DataFrame(raised, columns=["code", "message"])
    _write_workbook({**tables, "warnings": warnings}, folder / "results.xlsx")
    if figures:
        (folder / "figures").mkdir()
        for plot in (plot for section in page.sections for plot in section.plots):
            for kind in ("png", "svg"):
                path = folder / "figures" / f"{file_name(plot.name)}.{kind}"
                path.write_bytes(picture(plot.figure, kind))


def _write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    from xlsxwriter import Workbook

    options = {"default_date_format": "yyyy-mm-dd hh:mm:ss", "remove_timezone": True}
    with Workbook(path, options | {"in_memory": True}) as book:
        taken: set[str] = set()
        for name, table in tables.items():
            if len(table) > _LONGEST:
                note = f"This table has {len(table):,} rows: see {name}.csv."
                table = pd.DataFrame({"note": [note]})
            if not table.columns.empty:
                _fill(book.add_worksheet(_sheet_name(name, taken)), table)


def _sheet_name(name: str, taken: set[str]) -> str:
    """One that Excel allows, and that differs from those `taken` by more than its case."""
    stem = found = re.sub(r"[\\/*?:\[\]']", "-", name)[:31]
    numbers = itertools.count(2)
    while found.lower() in taken:
        found = f"{stem[:27]}-{next(numbers)}"
    taken.add(found.lower())
    return found


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    sheet.freeze_panes(1, 0)
    for column, (header, values) in enumerate(table.items()):
        longest = (
            12 if values.dtype.kind == "f" else max(map(len, map(str, values[:50])), default=0)
        )
        sheet.set_column(column, column, min(max(len(str(header)), longest), 90) + 2)
        for row, value in enumerate([header, *values.tolist()]):
            if isinstance(value, str):
                sheet.write_string(row, column, value)  # never a formula or a link
            elif math.isfinite(value) if isinstance(value, float) else not pd.isna(value):
                sheet.write(row, column, value)
