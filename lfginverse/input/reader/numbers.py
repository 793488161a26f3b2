"""A column of text as numbers, in any country's notation."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from lfginverse.input import units
from lfginverse.input.reader.cells import Cells, Index, Mask, Parsed, Stored, by_shape, is_missing

_SHAPE = re.compile(
    r"(?P<below>(?:<=?|\u2264) ?)?(?P<number>[-+]?(?P<digits>[.,]?0(?:[0.,'\u2019]| (?=000))*)"
    r"(?:[eEdD][-+]?0+)?) ?(?P<unit>.*)"
)
# Western groups of three, and the Indian lakh and crore.
_WITH_POINT = re.compile(
    r"(?:0*|0{1,3}(?:([, '\u2019])000)(?:\1(?:000))*|00?(?:,00)+,000)(?:\.0*)?"
)
_SWAP_MARKS = str.maketrans(".,", ",.")
_NOT_DETECTED = re.compile(
    r"<? ?(?:n[./]?d\.?|b\.?d\.?l\.?|[mb]?dl|lo[dq]|not detected|non-?detect|n\. ?n\.)"
    r"|< ?(?:l[dq]|bg|nwg)",
    re.IGNORECASE,
)
_SENTINELS = (
    -999,
    -999.9,
    -999.99,
    -888.88,
    -6999,
    -7999,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
)
# Readings in these units never reach a thousand, so "101,325" has three decimals.
_SMALL_UNITS = ("kPa", "psi", "bar", "atm", "inHg", "mH2O", "ftH2O", "degC", "degF", "K", "%")
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}

NOT_A_NUMBER = "which is not a number. Correct it, or list it in missing_values."


@dataclass(frozen=True)
class Numbers(Parsed[np.float64]):
    """`below` marks cells under a detection limit. Their value is that limit, or NaN for "ND"."""

    below: Mask
    unit: str | None


class _Group(NamedTuple):
    """Cells of one shape that hold a number.

    Attributes:
        marks: the decimal marks under which the shape is a number.
        written: the points and commas that it holds.
    """

    at: Index
    texts: list[str]
    marks: str
    written: str
    unit: str
    below: bool

    @property
    def doubtful(self) -> bool:
        return len(self.marks) == 2 and bool(self.written)


def is_number(shape: str) -> bool:
    """Whether text of this shape is a number, perhaps with a unit or a "<"."""
    match = _SHAPE.fullmatch(shape)
    return bool(match and _marks(match) and _is_cell_unit(match))


def is_in(unit: str | None, wanted: Collection[str]) -> bool:
    """Whether `unit` is one of these, however it is spelt."""
    return any(unit and units.is_like(unit, u) and not units.contradicts(unit, u) for u in wanted)


def shown_marks(cells: Cells) -> set[str]:
    """The decimal marks that a column shows beyond doubt, if it is mostly numbers."""
    groups, others = _sort_cells(cells)
    words = sum(len(at) for shape, at, _ in others if not is_missing(shape))
    if words > sum(len(group.at) for group in groups):
        return set()
    return {group.marks for group in groups if len(group.marks) == 1 and group.marks in _OTHER}


def parse_numbers(
    cells: Cells,
    unit: str | None,
    *,
    decimal: str | None,
    opinions: Callable[[str], set[str]],
    missing_values: Collection[str | float] = (),
) -> Numbers:
    """Read the cells of one column.

    Args:
        unit: that of the header. Without one, the cells may all carry a unit of their own.
        decimal: the decimal mark, if the case gives it.
        opinions: given the mark in "1.234" or "1,234", the decimal marks that the rest of the file
            speaks for. It is asked only if the column itself does not tell.
    """
    values, below = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    faults = np.full(len(cells), "", dtype=object)
    if missing_values:
        listed = {str(value).casefold() for value in missing_values}
        cells = np.array(["" if c.casefold() in listed else c for c in cells], dtype=object)
    groups, others = _sort_cells(cells)
    for shape, at, _ in others:
        if _NOT_DETECTED.fullmatch(shape):
            below[at] = True
        elif not is_missing(shape):
            faults[at] = _why_not(shape)
    mark, notes = (decimal, []) if decimal else _decimal_mark(groups, unit, opinions)
    if unit is None and groups and all(group.unit for group in groups):
        unit = max(groups, key=lambda group: len(group.at)).unit
    for group in groups:
        below[group.at] = group.below
        if fault := _mark_fault(group, mark):
            faults[group.at] = fault
            continue
        values[group.at] = _floats(group, mark if mark and mark in group.marks else group.marks[0])
        if group.unit and group.unit != unit:
            try:
                values[group.at] = units.convert(values[group.at], group.unit, unit or "?")
            except units.UnitError:
                header = f"in {unit}" if unit else "without a unit"
                faults[group.at] = f"but the column is {header}. Give all of it one unit."
    faults[np.isinf(values)] = "which is too large to be a measurement."
    values[faults != ""] = np.nan
    values[np.isin(values, [v for v in missing_values if not isinstance(v, str)])] = np.nan
    for sentinel in _SENTINELS:
        # In a column that ranges that low, the same figure is a reading.
        found = values == sentinel
        if found.any() and not np.any((values < sentinel / 2) & ~np.isin(values, _SENTINELS)):
            values[found] = np.nan
            notes.append(f"{sentinel} is taken as a missing value.")
    return Numbers(values, faults, tuple(notes), below, unit)


def is_reading(text: str) -> bool:
    """Whether text that is no number still stands for a reading, as "ND" and "#DIV/0!" do."""
    return bool(_NOT_DETECTED.fullmatch(text) or re.fullmatch(r"#[A-Z/0]+[!?]|#{3,}", text))


def _sort_cells(cells: Cells) -> tuple[list[_Group], list[tuple[str, Index, list[str]]]]:
    """The cells that hold numbers, and the others."""
    groups, others = [], []
    any_stored = Stored in set(map(type, cells))
    for shape, at, texts in by_shape(cells):
        if not is_number(shape) or not (match := _SHAPE.fullmatch(shape)):
            others.append((shape, at, texts))
            continue
        start, end = match.span("number")
        written = "".join(mark for mark in match["digits"] if mark in ".,")
        group = _Group(at, texts, _marks(match), written, "", bool(match["below"]))
        if match["unit"]:
            # Units that differ only in a digit, such as m2 and m3, share a shape.
            found = np.array([text[match.start("unit") :] for text in texts])
            parts = [_part(group, found == u)._replace(unit=str(u)) for u in np.unique(found)]
        else:
            parts = [group]
        for part in parts:
            if end - start < len(shape):
                part = part._replace(texts=[text[start:end] for text in part.texts])
            if any_stored:
                stored = np.array([type(cell) is Stored for cell in cells[part.at]])
                groups.append(_part(part, stored)._replace(marks="stored", written=""))
                part = _part(part, ~stored)
            if part.doubtful:
                # No one groups thousands after a leading zero, so 0.123 is a fraction.
                signed = match.start("digits") - start
                zero = np.array([text[signed] == "0" for text in part.texts], dtype=bool)
                groups.append(_part(part, zero)._replace(marks=written))
                part = _part(part, ~zero)
            groups.append(part)
    return [group for group in groups if len(group.at)], others


def _part(group: _Group, keep: Mask) -> _Group:
    return group._replace(at=group.at[keep], texts=list(compress(group.texts, keep.tolist())))


def _marks(match: re.Match[str]) -> str:
    digits = match["digits"]
    if re.search("[eEdD]", match["number"]):
        return "".join(m for m in ".," if re.fullmatch(rf"0*[{m}]?0*", digits))
    point, comma = (_WITH_POINT.fullmatch(d) for d in (digits, digits.translate(_SWAP_MARKS)))
    return "." * bool(point) + "," * bool(comma)


def _is_cell_unit(match: re.Match[str]) -> bool:
    unit = match["unit"]
    if not unit:
        return True
    # "2a" and "3D" are the names of probes, and "1/2" or "5 - 7" are not quantities.
    touching = match.end("number") == match.start("unit")
    if not re.match("[A-Za-z%°\u03bc]", unit) or (touching and len(unit) == 1 and unit not in "m%"):
        return False
    # The shape has lost the unit's digits. Any that make it a unit will do here.
    return units.is_unit(unit.replace("Nm0", "Nm3").replace("0/", "1/").replace("0", "2"))


def _decimal_mark(
    groups: list[_Group], unit: str | None, opinions: Callable[[str], set[str]]
) -> tuple[str | None, list[str]]:
    """The column's decimal mark, or None if nothing settles it, and a note for `check`."""
    sure = [group for group in groups if group.marks in _OTHER]
    doubtful = {group.written for group in groups if group.doubtful}
    if sure:
        votes: Counter[str] = Counter()
        for group in sure:
            votes[group.marks] += len(group.at)
        mark = votes.most_common(1)[0][0]
        # One "1,5" typed among 1.234 and 2.345 must not turn those into thousands.
        if _OTHER[mark] in doubtful and not any(_OTHER[mark] in group.written for group in sure):
            return None, []
    elif len(doubtful) == 1:
        (written,) = doubtful
        small = is_in(unit, _SMALL_UNITS)
        voices = {written} if small else opinions(written) | _from_whole_numbers(groups, written)
        if len(voices) != 1:
            return None, []
        (mark,) = voices
    else:
        return None, []
    if _OTHER[mark] in doubtful:
        return mark, [f"a {_NAMES[_OTHER[mark]]} is read as a thousands separator."]
    return mark, ["a comma is read as the decimal mark."] * (mark == ",")


def _from_whole_numbers(groups: list[_Group], written: str) -> set[str]:
    """950 beside 1,200 shows thousands: a format with three decimals would have written 950,000."""
    hundreds = any(len(g.texts[0]) == 3 and not g.written and g.marks == ".," for g in groups)
    padded = any(text.endswith("0") for g in groups if g.doubtful for text in g.texts)
    return {_OTHER[written]} if hundreds and padded else set()


def _mark_fault(group: _Group, mark: str | None) -> str:
    if mark is None and group.doubtful:
        return (
            f"where the {_NAMES[group.written]} may mark decimals or thousands. Beside the file's "
            'name in the case, set decimal = "." or decimal = "," to give the decimal mark.'
        )
    if mark and group.marks == _OTHER[mark]:
        return f"but this column's decimal mark is a {_NAMES[mark]}. Write its numbers one way."
    return ""


def _floats(group: _Group, mark: str) -> list[float]:
    texts = group.texts
    if group.marks != "stored" and (mark != "." or re.search("[^-+.0-9eE]", texts[0])):
        table = str.maketrans(f"{mark}dD", ".ee", f"{_OTHER[mark]} '\u2019")
        texts = "\0".join(texts).translate(table).split("\0")
    return list(map(float, texts))


def _why_not(shape: str) -> str:
    if shape.startswith("="):
        return "a formula with no stored result. Open the workbook in Excel and save it."
    if shape.startswith("#"):
        return "which is a spreadsheet's error. Mend the formula, or empty the cell."
    if shape.startswith((">", "\u2265")):
        return "but a reading above a meter's range cannot be used. Give a value or empty the cell."
    if re.fullmatch(r"\([0.,]+\)|[0.,]+-", shape):
        return "which may or may not be negative. Write it plainly, with any minus sign in front."
    return NOT_A_NUMBER
