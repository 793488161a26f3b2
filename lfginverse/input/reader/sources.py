"""From a file or a DataFrame to its grid of cells. The content tells the format, not the name."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from lfginverse.errors import InputError
from lfginverse.input.decoding import GUESSED, decode_as
from lfginverse.input.reader.cells import Grid, check_size
from lfginverse.input.reader.delimited import read_delimited
from lfginverse.input.reader.frames import read_frame
from lfginverse.input.reader.landgem import recognise_landgem
from lfginverse.input.reader.loggers import read_logger_text, recognise_logger
from lfginverse.input.reader.pages import read_page
from lfginverse.input.reader.reference import TableRef
from lfginverse.input.reader.workbooks import is_workbook, read_workbook

_UNREADABLE = {
    b"%PDF": "a PDF. Copy its table into a spreadsheet",
    b"\x1f\x8b": "compressed. Unpack it",
    b'"TOB': "a Campbell binary file. Convert it to TOA5",
}


def locate(folder: Path, name: str | Path) -> Path:
    """A case written on Windows may separate folders with backslashes."""
    path = folder / name
    return path if path.exists() else folder / str(name).replace("\\", "/")


def load_grid(reference: TableRef, folder: Path) -> tuple[Grid, Path | None, str]:
    """The grid, the path that it came from, and the SHA-256 of its content."""
    if isinstance(reference.file, pd.DataFrame):
        grid = read_frame(reference.file)
        content = f"{grid.cells.shape}" + "\0".join(grid.cells.ravel())
        return grid, None, hashlib.sha256(content.encode(errors="replace")).hexdigest()
    name = str(reference.file)
    try:
        path = locate(folder, name)
        check_size(name, MB=path.stat().st_size / 1e6)
        data = path.read_bytes()
    except OSError as error:
        locked = " If it is open in Excel, close it." * isinstance(error, PermissionError)
        raise InputError(f"{name}: the file cannot be read: {error.strerror}.{locked}") from None
    grid = _from_bytes(data, name, reference)
    if reference.header_row is None:
        grid = recognise_logger(grid)
        grid = grid if reference.columns else recognise_landgem(grid)
    return grid, path, hashlib.sha256(data).hexdigest()


def _from_bytes(data: bytes, name: str, reference: TableRef) -> Grid:
    if is_workbook(data):
        return read_workbook(data, name, reference.sheet)
    for signature, what in _UNREADABLE.items():
        if data.startswith(signature):
            raise InputError(f"{name}: this file is {what}.")
    if reference.sheet is not None:
        raise InputError(f"{name}: this is a text file, which has no sheets. Remove the key sheet.")
    expected = [*reference.columns, *reference.columns.values()]
    text, encoding = decode_as(data, name, reference.encoding, expected)
    if "office:spreadsheet" in text[:2000] and re.search(r"<(?:\w+:)?Workbook", text[:2000]):
        raise InputError(f"{name}: this is an XML spreadsheet. Save it from Excel as .xlsx.")
    grid = read_logger_text(text, name) or read_page(text, name)
    grid = grid or read_delimited(text, name, encoding)
    return replace(grid, garbled=encoding == GUESSED and reference.encoding is None)
