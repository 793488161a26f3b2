"""The sheets of each kind of workbook, as rows of text.

A cell's format can carry meaning: 0.52 shown as 52% may stand under a header that says [%], and
1 March shown as Mar-24 stands for the month. So every kind is read with its formats and with its
error cells, which is why there is no .xlsb here: its libraries give neither.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import islice, repeat
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from lfginverse.input.reader.cells import LIMITS, Stored, as_text, shape_of
from lfginverse.input.reader.date_forms import date_form

Rows = Iterator[list[str]]

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_NOT_SHOWN = f"*[@{_TABLE}display='false']"


@dataclass(frozen=True)
class Sheet:
    """`rows` reads it from the top. `serial_zero` is the day that its date number 0 stands for."""

    title: str
    visible: bool
    rows: Callable[[], Rows]
    serial_zero: str = "1899-12-30"


def xlsx_sheets(data: bytes) -> list[Sheet]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = cache(lambda: load_workbook(io.BytesIO(data), read_only=True))
    zero = book.epoch.date().isoformat()
    return [
        Sheet(s.title, s.sheet_state == "visible", partial(_xlsx_rows, s, formulas), zero)
        for s in book.worksheets
    ]


def _xlsx_rows(sheet: Any, formulas: Callable[[], Any]) -> Rows:
    # Some programs state a wrong size for the sheet, which would cut it short.
    sheet.reset_dimensions()
    written: Iterator[tuple[object, ...]] | None = None
    for at, cells in enumerate(sheet.iter_rows()):
        row = [_shown(cell.value, cell.number_format) for cell in cells]
        # A program that writes formulas leaves them without results, and those would read as empty.
        blanks = [
            position
            for position, cell in enumerate(cells)
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        ]
        if blanks and written is None:
            (twin := formulas()[sheet.title]).reset_dimensions()
            written = islice(twin.iter_rows(values_only=True), at, None)
        if written is not None:
            beside = next(written)
            for position in blanks:
                if (formula := beside[position]) is not None:
                    row[position] = formula if isinstance(formula, str) else "=..."
        yield row


def xls_sheets(data: bytes) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    known = {key: found.format_str for key, found in book.format_map.items()}
    formats = [known.get(style.format_key) for style in book.xf_list]

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype != xlrd.XL_CELL_DATE or not 0 <= cell.value < 1e6:
            return cell.value
        if re.search(r"\[(?:h+|m+|s+)\]", formats[cell.xf_index] or "", re.IGNORECASE):
            return datetime.timedelta(days=cell.value)
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if cell.value < 1 else moment

    def rows(sheet: Any) -> Rows:
        for cells in sheet.get_rows():
            yield [_shown(value(cell), formats[cell.xf_index]) for cell in cells]

    zero = "1904-01-01" if book.datemode else Sheet.serial_zero
    return [Sheet(s.name, not s.visibility, partial(rows, s), zero) for s in book.sheets()]


def _shown(value: object, number_format: str | None) -> str:
    codes = _format_codes(number_format or "")
    if "%" in codes and isinstance(value, int | float) and not isinstance(value, bool):
        return _percentage(value)
    monthly = "m" in codes and "y" in codes and not {"d", "h"} & codes
    return _month(as_text(value)) if monthly else as_text(value)


@lru_cache(maxsize=1024)
def _format_codes(number_format: str) -> frozenset[str]:
    """The letters and signs of an Excel format, less the text that it only prints."""
    return frozenset(re.sub(r'"[^"]*"|\\.|\[[^\]]*\]', "", number_format).lower())


def _percentage(fraction: float) -> str:
    return Stored.of(float(f"{fraction * 100:.15g}"), "%")


def _month(day: str) -> str:
    """A month that is typed into a spreadsheet is stored as its first day."""
    return day[:7] if re.fullmatch(r"\d{4}-\d\d-01", day) else day


def ods_sheets(data: bytes) -> list[Sheet]:
    """An OpenDocument spreadsheet is one XML file, with each cell's value and its text as shown."""
    sheets, hidden = [], set()
    runs: list[tuple[list[str], int]] = []
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                times = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                runs.append((_ods_row(element), times))
                element.clear()
            elif element.tag == f"{_TABLE}table":
                visible = element.get(f"{_TABLE}style-name") not in hidden
                title = element.get(f"{_TABLE}name", "")
                sheets.append(Sheet(title, visible, partial(_repeated, runs)))
                runs = []
            elif element.tag == f"{_STYLE}style" and element.find(_NOT_SHOWN) is not None:
                hidden.add(element.get(f"{_STYLE}name"))
    return sheets


def _repeated(runs: list[tuple[list[str], int]]) -> Rows:
    # The last run of empty rows reaches to the sheet's millionth row.
    end = max((at for at, (row, _) in enumerate(runs, 1) if row), default=0)
    for row, times in runs[:end]:
        yield from repeat(row, times)


def _ods_row(element: Element) -> list[str]:
    row: list[str] = []
    position = 0
    for cell in element:
        times = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        text = _ods_cell(cell) if cell.tag == f"{_TABLE}table-cell" else ""  # under a merged cell
        if text and len(row) <= LIMITS["columns"]:
            most = LIMITS["columns"] + 1  # enough to be refused
            row += [""] * min(position - len(row), most) + [text] * min(times, most)
        position += times
    return row


def _ods_cell(cell: Element) -> str:
    lines = cell.findall(f"{_TEXT}p")
    for space in (space for line in lines for space in line.iter(f"{_TEXT}s")):
        space.text = " "
    shown = "\n".join("".join(line.itertext()) for line in lines).strip()
    kind = cell.get(f"{_OFFICE}value-type")
    if re.match(r"#\w|Err:", shown):  # Some versions store an error as the number 0.
        return shown
    if kind in ("float", "currency", "percentage"):
        number = float(cell.attrib[f"{_OFFICE}value"])
        return _percentage(number) if kind == "percentage" else Stored.of(number)
    if kind == "date":
        day = as_text(datetime.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"]))
        form = date_form(shape_of(shown))
        return _month(day) if form and form.monthly else day
    if clock := re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", cell.get(f"{_OFFICE}time-value", "")):
        hours, minutes, seconds = map(float, clock.groups())
        span = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
        return as_text(span if span.days else (datetime.datetime.min + span).time())
    return "=..." if f"{_TABLE}formula" in cell.attrib and not (kind or lines) else shown
