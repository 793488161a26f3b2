"""Text with commas, semicolons, tabs, bars or spaces between its fields."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from lfginverse.errors import InputError
from lfginverse.input.reader.cells import Grid, check_size, pad
from lfginverse.input.reader.headers import is_value

# In order of preference: a comma may also be a decimal mark, and a space part of anything.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
# Spreadsheets separate with commas only where the decimal mark is a point. Semicolons and tabs
# are found with either mark.
_MARKS = {",": {".": ".", ",": "."}, "|": {".": "."}, " ": {".": "."}}
_SPACES = re.compile(r" +(?![ \[(]|\d\d?:\d\d|[AP]M\b)(?![^\[(]*[\])])")
_DECIMAL_COMMA = re.compile(r"<? ?-?[\d.]+,\d+(?:[eE][-+]?\d+)?")
_SAMPLE_LINES = 300


def read_delimited(text: str, name: str, encoding: str) -> Grid:
    hint = re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE)
    text = text[hint.end() :] if hint else text
    check_size(name, rows=text.count("\n"))
    separator = hint[1] if hint and hint[1] in _SEPARATORS else _find_separator(text)
    check_size(name, cells=text.count(separator) if separator != " " else 0)
    fields, widths, rows = _fields(text, separator, name)
    return Grid(
        name,
        f"text with {_SEPARATORS.get(separator, 'spaces')}, {encoding}",
        pad(name, list(map(str.strip, fields)), widths),
        np.array(rows, dtype=np.int64),
        widths=np.array(widths, dtype=np.intp),
        marks=_MARKS.get(separator, {}),
        separator=separator,
        open_ended=not text.endswith("\n"),
    )


def _fields(text: str, separator: str, name: str) -> tuple[list[str], list[int], list[int]]:
    """All the fields end to end, how many each row has, and the line on which each row starts."""
    fields: list[str] = []
    widths: list[int] = []
    rows, last = [], 0
    try:
        for line, row in _split(text, separator):
            if line > last + 1:
                _check_quotes(row, separator, max(widths[-5:], default=2))
            fields += row
            widths.append(len(row))
            rows.append(last + 1)
            last = line
            if len(rows) == _SAMPLE_LINES and (rest := _split_at_once(text, last, separator)):
                rows += range(last + 1, last + 1 + len(rest[1]))
                return fields + rest[0], widths + rest[1], rows
    except csv.Error:
        raise InputError(
            f"{name}, row {last + 1}: a quotation mark opens a cell that runs on over the rows "
            "below, or a cell is far too long. Close the quotation or remove the mark."
        ) from None
    return fields, widths, rows


def _split_at_once(text: str, skip: int, separator: str) -> tuple[list[str], list[int]] | None:
    """The fields and widths after `skip` lines, unless quotation marks call for a real parser.

    Below its header, a logger's file is nearly always this plain.
    """
    rest = "".join(text.split("\n", skip)[skip:]).removesuffix("\n")
    if not rest or separator == " ":
        return None
    codes = np.frombuffer(f"\n{rest}\n".encode(errors="replace"), dtype=np.uint8)
    breaks = np.flatnonzero((codes == ord(separator)) | (codes == ord("\n")))
    quotes = np.flatnonzero(codes == ord('"'))
    field = np.searchsorted(breaks, quotes[::2])
    if not (
        np.array_equal(quotes[::2], breaks[field - 1] + 1)
        and np.array_equal(quotes[1::2], breaks[field] - 1)
    ):
        return None
    widths = np.diff(np.flatnonzero(codes[breaks] == ord("\n")))
    return rest.replace('"', "").replace("\n", separator).split(separator), widths.tolist()


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's fields, after the number of its last line."""
    lines = (line[0] for line in re.finditer(r".+\n?|\n", text))
    if separator == " ":
        for number, line in enumerate(lines, 1):
            yield number, _SPACES.split(line.strip()) if len(line) < 10_000 else [line]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


def _find_separator(text: str) -> str:
    """The separator that sets the most numbers and dates free."""
    sample = "\n".join(text[:200_000].split("\n")[:_SAMPLE_LINES])
    scores = {separator: _score(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if best == "," and _is_one_column(sample.split("\n")):
        return ";"
    if scores[best][0]:
        return best
    if _score(sample, " ")[0] > 1 and scores[best][1] < 2:
        return " "
    return best if scores[best][1] else ","


def _is_one_column(lines: list[str]) -> bool:
    """Whether a header with no comma stands above numbers with a decimal comma."""
    first, *rest = lines
    return "," not in first and all(_DECIMAL_COMMA.fullmatch(x) for x in rest if "," in x)


def _score(sample: str, separator: str) -> tuple[int, int]:
    try:
        rows = [row for _, row in _split(sample, separator) if len(row) > 1]
    except csv.Error:
        return 0, 0
    return sum(is_value(cell) for row in rows for cell in row[:50]), len(rows)


def _check_quotes(row: list[str], separator: str, width: int) -> None:
    """Refuse a cell of several lines that has swallowed rows of data."""
    for cell in row:
        for line in cell.split("\n")[1:]:
            parts = line.split(separator)
            if len(parts) >= min(width, len(row)) and len(parts) > 1 and any(map(is_value, parts)):
                raise csv.Error
