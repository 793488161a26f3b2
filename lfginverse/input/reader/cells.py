"""The cells of a file before they have a meaning, and the limits on their number."""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lfginverse.errors import InputError
from lfginverse.input.decoding import plain

Cells = NDArray[np.object_]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Value = TypeVar("Value", bound=np.generic)

LIMITS = {"MB": 250, "rows": 5_000_000, "columns": 2_000, "cells": 30_000_000}

_MISSING = re.compile(
    r"|[-\u2013\u2014.?*_]+|n/?a|n\.a\.?|#n/?[avd]|<na>|-?nan|nat|null|none|missing|no ?data"
    r"|not (?:available|measured|recorded|reported)|n/?[mr]|n\.m\.?|k\. ?a\.?|n\. ?v\.|s/[di]",
    re.IGNORECASE,
)
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)


class Stored(str):
    """The text of a number that its source holds as a number, so its point is a decimal point."""

    __slots__ = ()

    @classmethod
    def of(cls, number: float, unit: str = "") -> Self:
        return cls(repr(number).removesuffix(".0") + unit)


@dataclass(frozen=True)
class Grid:
    """Trimmed text in rows and columns.

    Attributes:
        name: the file, and the sheet, as messages call them.
        rows: the line or row of the file for each row of `cells`.
        widths: how many fields each row had, where separators could have shifted them.
        marks: the decimal mark that this kind of file implies when a column holds nothing more
            telling than "1.234" (under the key ".") or "1,234" (under ",").
        header: the index of the header row, if the format fixes it.
        separator: what parts the fields of a text file. Between spaces an empty one is lost.
        open_ended: whether the last line lacks a line end.
        logger: whether an instrument wrote the file.
        serial_zero: the day that a spreadsheet's date number 0 stands for.
        garbled: whether the file's code page had to be guessed.
    """

    name: str
    format: str
    cells: Cells
    rows: NDArray[np.int64]
    widths: Index | None = None
    marks: Mapping[str, str] = field(default_factory=dict)
    header: int | None = None
    separator: str = ""
    open_ended: bool = False
    logger: bool = False
    serial_zero: str = "1899-12-30"
    garbled: bool = False
    skipped: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def take(self, index: Index | Mask | slice) -> Self:
        widths = None if self.widths is None else self.widths[index]
        return replace(self, cells=self.cells[index], rows=self.rows[index], widths=widths)

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.name}, row {self.rows[index]}: {problem}")


@dataclass(frozen=True)
class Parsed(Generic[Value]):
    """A column as numbers or dates. A bad cell fails only those who ask for its row.

    Attributes:
        values: NaN or NaT where a cell is missing or bad.
        faults: for each cell "", or what follows "<column> is <cell>, " in a message.
    """

    values: NDArray[Value]
    faults: Cells
    notes: tuple[str, ...]

    def take(self, index: Index) -> Self:
        sliced: dict[str, Any] = {
            name: value[index]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(self, **sliced)


def check_size(name: str, **sizes: float) -> None:
    for what, size in sizes.items():
        if size > LIMITS[what]:
            raise InputError(
                f"{name}: the table has more than {LIMITS[what]:,} {what}, which is the limit. "
                "Keep only the period and the columns that you need."
            )


def pad(name: str, fields: Sequence[str], widths: Sequence[int]) -> Cells:
    """A rectangle of the rows that `fields` holds end to end, filled up with empty cells."""
    width = max(widths, default=0)
    check_size(name, rows=len(widths), columns=width, cells=len(widths) * width)
    cells = np.empty((len(widths), width), dtype=object)
    cells.fill("")
    cells[np.arange(width) < np.array(widths)[:, None]] = np.fromiter(fields, object, len(fields))
    return cells


def rectangle(name: str, rows: Sequence[Sequence[str]]) -> Cells:
    return pad(name, [cell for row in rows for cell in row], [len(row) for row in rows])


def as_text(value: object) -> str:
    """The cell for a value that a workbook or a DataFrame holds."""
    if isinstance(value, float):
        return Stored.of(float(value))
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value)
    if isinstance(value, Real):
        return Stored.of(int(value) if isinstance(value, Integral) else float(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return Stored.of(value.total_seconds(), " s")
    return str(value).replace("\0", "").strip()


def shape_of(text: str) -> str:
    """The plain text with every digit as 0."""
    return re.sub("[1-9]", "0", plain(text))


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text))


def by_shape(cells: Cells) -> Iterator[tuple[str, Index, list[str]]]:
    """Each shape that the cells have, with their positions and their plain texts.

    A shape is the text with every digit as 0. A million cells have a handful of shapes, so the
    patterns for numbers and dates are matched a handful of times.
    """
    if not len(cells):
        return
    joined = "\0".join(cells.tolist())
    if not joined.isascii():
        cells = np.array([plain(cell) for cell in cells], dtype=object)
        joined = "\0".join(cells)
    shapes = joined.encode(errors="replace").translate(_DIGITS_TO_ZERO).decode() + "\0"
    first = shapes[: shapes.index("\0") + 1]
    if len(shapes) == len(first) * len(cells) and shapes == first * len(cells):
        codes, distinct = np.zeros(len(cells), dtype=np.intp), np.array([first[:-1]], dtype=object)
    else:
        codes, distinct = pd.factorize(np.array(shapes.split("\0")[:-1], dtype=object))
    order = np.argsort(codes, kind="stable")
    for shape, at in zip(
        distinct, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True
    ):
        texts = cells[at].tolist()
        yield plain(shape), at, texts if plain(shape) == shape else [plain(t) for t in texts]
