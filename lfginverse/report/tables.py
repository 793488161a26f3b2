"""Tables as a reader sees them: rounded, aligned, and without empty columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from lfginverse.wording import number

PERCENTILES = {"q05": "P5", "median": "P50", "q95": "P95"}
_NUMBER = re.compile(r"-?\d[\d,]*(\.\d+)?(e[-+]\d+| million)?")
_SHORT = 16  # letters; a column of names or units no longer than this does not wrap


@dataclass(frozen=True)
class Column:
    """`values` are what to sort by, where that is not the text of the cells."""

    header: str
    cells: Sequence[str]
    style: Literal["number", "short", "text"]
    values: Sequence[Any] = ()


def columns(table: pd.DataFrame) -> list[Column]:
    """Numbers that come as text keep their figures, and are aligned like any others."""
    found = []
    for header, values in table.items():
        cells = [cell(value) for value in values]
        if not (filled := [text for text in cells if text]):
            continue
        if values.dtype.kind in "fiu":
            found.append(Column(str(header), cells, "number", values.tolist()))
        elif all(map(_NUMBER.fullmatch, filled)):
            found.append(Column(str(header), cells, "number"))
        else:
            short = max(map(len, filled)) <= _SHORT
            found.append(Column(str(header), cells, "short" if short else "text"))
    return found


def rounded(table: pd.DataFrame, digits: int = 3) -> pd.DataFrame:
    """With every float to `digits` significant figures."""
    return table.map(lambda x: float(f"{x:.{digits}g}") if isinstance(x, float) else x)


def cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    return number(value, 4) if isinstance(value, float) else str(value)
