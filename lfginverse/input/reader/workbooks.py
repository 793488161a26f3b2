"""One sheet of a workbook as a grid."""

import io
import warnings
import zipfile
from collections.abc import Callable
from itertools import islice

import numpy as np

from lfginverse.errors import InputError, suggest
from lfginverse.input.reader.cells import LIMITS, Cells, Grid, check_size, rectangle
from lfginverse.input.reader.layout import holds_table
from lfginverse.input.reader.rows import SAMPLE
from lfginverse.input.reader.sheets import Sheet, ods_sheets, xls_sheets, xlsx_sheets
from lfginverse.wording import listed

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNPACKED_MB = 2 * LIMITS["MB"]
_LANDGEM_SHEET = "USER INPUTS"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def read_workbook(data: bytes, name: str, wanted: str | int | None) -> Grid:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that have no bearing on the values.
            warnings.simplefilter("ignore", UserWarning)
            form, read = _kind(data, name)
            sheet = _choose(sheets := read(data), name, wanted)
            name = f"{name}, sheet {sheet.title}" if len(sheets) > 1 else name
            cells = _cells(sheet, name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file can raise nearly anything in these libraries.
        raise InputError(
            f"{name}: this is not a workbook that can be read ({str(error) or 'damaged'}). "
            "Save it as .xlsx with no password, or as CSV."
        ) from None
    return Grid(name, form, cells, np.arange(len(cells)) + 1, serial_zero=sheet.serial_zero)


def _kind(data: bytes, name: str) -> tuple[str, Callable[[bytes], list[Sheet]]]:
    if data.startswith(_COMPOUND):
        return "Excel 97-2003 workbook", xls_sheets
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    if sum(sizes.values()) > _UNPACKED_MB * 1e6:
        raise InputError(
            f"{name}: the workbook unpacks to more than {_UNPACKED_MB} MB, which is the limit. "
            "Save the sheet as CSV."
        )
    if "xl/workbook.bin" in sizes:
        raise InputError(f"{name}: this is a binary workbook (.xlsb). Save it as .xlsx.")
    if "content.xml" in sizes:
        return "OpenDocument workbook", ods_sheets
    if "[Content_Types].xml" in sizes:
        return "Excel workbook", xlsx_sheets
    raise InputError(f"{name}: this is a zip archive. Unpack it, and name the file inside.")


def _choose(sheets: list[Sheet], name: str, wanted: str | int | None) -> Sheet:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == str(wanted).strip().casefold():
                return sheet
        if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
            return sheets[wanted - 1]
        raise InputError(f"{name}: there is no sheet {wanted}. {suggest(str(wanted), titles)}")
    if _LANDGEM_SHEET in titles:
        return sheets[titles.index(_LANDGEM_SHEET)]
    found = [sheet for sheet in sheets if sheet.visible] or sheets
    if len(found) > 1:
        tops = [(sheet, _cells(sheet, name, SAMPLE)) for sheet in found]
        found = [s for s, top in tops if holds_table(top)] or [s for s, top in tops if top.size]
    if len(found) > 1:
        raise InputError(
            f"{name}: the sheets {listed(sheet.title for sheet in found)} could each be the table. "
            f'Choose one in the case, as in {{ file = "{name}", sheet = "{found[0].title}" }}.'
        )
    return found[0] if found else sheets[0]


def _cells(sheet: Sheet, name: str, most: int | None = None) -> Cells:
    """Up to `most` rows, without the empty cells to the right and below."""
    rows: list[list[str]] = []
    seen = 0
    for row in islice(sheet.rows(), most):
        seen += len(row)
        check_size(name, rows=len(rows), cells=seen)
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    while rows and not rows[-1]:
        rows.pop()
    return rectangle(name, rows)
