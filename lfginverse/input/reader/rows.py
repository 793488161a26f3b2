"""The rows below a header that are not data, and those whose cells have shifted."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from lfginverse.input.decoding import plain
from lfginverse.input.reader.cells import Cells, Grid, Mask, by_shape, is_missing
from lfginverse.input.reader.headers import TIME_NAMES, Header, is_value
from lfginverse.input.reader.numbers import is_reading

# A table's layout is judged from this many rows.
SAMPLE = 1000
# Columns that name their rows.
LABELS = ("site", "cell", "probe")

_REMARKS = "note|comment|remark|basis|source"
_TOTAL = (
    r"(?:grand |sub-?|sous-)?tota(?:ls?|le|al|ux|les)|sum|(?:gesamt|zwischen)?(?:summe|ergebnis)"
    r"|(?:ins)?gesamt|soma|suma|somme|[合总總小]?[计計]|汇总|集計|[합소총]계|итого|jumlah|toplam"
)
_TOTALS = re.compile(rf"(?:.* )?(?:{_TOTAL})(?:[ :].*)?", re.IGNORECASE)
_ONLY_TOTAL = re.compile(rf"(?:{_TOTAL}):?", re.IGNORECASE)
_STATISTIC = re.compile(
    r"(?:average|avg|mean|median|min(?:imum)?|max(?:imum)?|std\.? ?dev|count"
    r"|mittel(?:wert)?|durchschnitt|moyenne|m[eé]dia|promedio|平均值?|평균)\.?:?",
    re.IGNORECASE,
)


def skipped_rows(rows: Sequence[int], reason: str) -> str:
    """A sentence such as "Skipped rows 1-3, 9: blank."."""
    runs = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:8]]
    more = f", ... ({len(rows):,} in all)" if len(runs) > 8 else ""
    return f"Skipped row{'s' * (len(rows) > 1)} {', '.join(spans)}{more}: {reason}."


def value_mask(cells: Cells) -> Mask:
    found = np.zeros(cells.size, dtype=bool)
    for shape, at, _ in by_shape(cells.ravel()):
        found[at] = is_value(shape)
    return found.reshape(cells.shape)


def is_comment(row: Sequence[str]) -> bool:
    return bool(re.match(r"#(?:[ #]|$)|//|```", row[0])) and (row[0] != "#" or not any(row[1:]))


def rows_to_skip(
    body: Grid, headers: Sequence[Header], repeats: list[list[str]]
) -> dict[str, list[int]]:
    """The rows that are not data, by the reason. A row in doubt stays, to fail where it is read."""
    cells = body.cells
    filled = cells != ""
    used = filled.any(axis=1)
    reasons: dict[str, list[int]] = defaultdict(list, blank=np.flatnonzero(~used).tolist())
    if not used.any():
        return reasons
    start = cells[np.flatnonzero(used)[:SAMPLE]]
    counts = value_mask(start).sum(axis=0)
    numeric = (counts > 0) & (counts >= (start != "").sum(axis=0) / 4)
    times = [header.position for header in headers if header.key in TIME_NAMES]
    labels = [header.position for header in headers if header.key in LABELS]
    numeric[labels] = False
    first, main = int(filled[:SAMPLE].any(axis=0).argmax()), int(counts.argmax())
    odd = np.zeros(len(cells), dtype=bool)
    for position in {first, main, *times[:1], *labels}:
        for shape, at, _ in by_shape(cells[:, position]):
            marked = _TOTALS.fullmatch(shape) or shape.startswith(("#", "//", "```"))
            odd[at] |= not is_value(shape) if numeric[position] else bool(marked)
    odd[np.flatnonzero(used)[-1]] = True
    # From the bottom up, so that each row knows whether any data follow it.
    last = int(np.flatnonzero(used & ~odd).max(initial=-1))
    top, alone = int(used.argmax()), filled[:SAMPLE].any(axis=0).sum() == 1
    # Among names, "# 1" is one more name and not a row that was commented out.
    named = first in labels and not any(cell.isdigit() for cell in start[:, first])
    for at in np.flatnonzero(odd & used)[::-1].tolist():
        row = cells[at].tolist()
        if row in repeats:
            reason = "the header again"
        elif _is_total(row, headers, numeric, leading=at == top):
            reason = "a total or other summary"
        elif all(map(is_missing, row)):
            reason = "blank"
        elif is_comment(row) and not (named and re.fullmatch(r"# \d+", row[first])):
            reason = "a comment"
        elif _is_note(row, numeric, alone, at > last, not used[last + 1 : at].all()):
            reason = "a note"
        else:
            last = max(last, at)
            continue
        reasons[reason].append(at)
    return {reason: sorted(found) for reason, found in reasons.items()}


def _is_total(row: list[str], headers: Sequence[Header], numeric: Mask, leading: bool) -> bool:
    """Whether a word such as "Total" stands where the row's time or name should be."""
    # In the first row, "Total before 2001" is a sum that no other row holds.
    if leading and any(_TOTALS.fullmatch(cell) and re.search(r"\d", cell) for cell in row):
        return False
    first = next(position for position, cell in enumerate(row) if cell)
    times = [row[header.position] for header in headers if header.key in TIME_NAMES]
    timeless = bool(times) and not any(map(is_value, times))
    for position, cell in enumerate(map(plain, row)):
        labelled = _TOTALS.fullmatch(cell) or _STATISTIC.fullmatch(cell)
        if labelled and (timeless or (numeric[position] and position == first)):
            return True
        name = headers[position].key
        names_row = name in LABELS or (position == first and not re.search(_REMARKS, name))
        if names_row and _ONLY_TOTAL.fullmatch(cell):
            return True
    return False


def _is_note(row: list[str], numeric: Mask, alone: bool, at_end: bool, after_gap: bool) -> bool:
    """`alone` is for a table of one column, where a word may as well be a mistyped reading."""
    texts = [(position, cell) for position, cell in enumerate(row) if cell]
    position, text = texts[0]
    # Text that starts with a digit or holds a separator may be a mistyped row of data.
    if text[0].isdigit() or re.search(r"[;,\t]\d", text) or not re.search(r"[^\W\d]{2}", text):
        return False
    if is_reading(text):
        return False
    if any(is_value(cell) for _, cell in texts):
        whole = all(row[at] for at in np.flatnonzero(numeric))
        return at_end and text.endswith(":") and (after_gap or not whole)
    sentence = ":" in text or len(text.split()) > 3
    if len(texts) == 1 and numeric[position] and not alone:
        return at_end or not numeric[:position].any()
    return at_end and bool(numeric.any()) and (sentence or (after_gap and bool(numeric[position])))


def check_widths(body: Grid, headers: Sequence[Header]) -> None:
    """Refuse a row whose cells may stand under the wrong headers."""
    assert body.widths is not None
    width = len(headers)
    if body.separator == " " and (uneven := body.widths != width).any():
        at = int(uneven.argmax())
        raise body.error(
            at,
            f"spaces part this row into {body.widths[at]} cells, but the header into {width}. "
            "Write NA for a missing value, or save the table with commas or tabs.",
        )
    if (body.widths > width).any():
        _check_long_rows(body, headers)
    if body.separator == ",":
        _check_remarks(body, headers)


def _check_long_rows(body: Grid, headers: Sequence[Header]) -> None:
    assert body.widths is not None
    width = len(headers)
    long = np.flatnonzero(body.widths > width)
    proper = body.cells[body.widths <= width, width - 1][:SAMPLE]
    extra = body.cells[long, width:]
    shifted = value_mask(extra).any(axis=1)
    # A number in the last column is in its place only if that column is one of numbers.
    if not (headers[-1].unit or value_mask(proper).any()) and (proper.size or (extra != "").any()):
        shifted |= value_mask(body.cells[long, width - 1])
    if shifted.any():
        at = int(long[shifted.argmax()])
        raise body.error(
            at,
            f"there are {body.widths[at]} cells, but the header has {width}. Put quotation marks "
            "around a number or text that holds a comma, or give every column a header.",
        )


def _check_remarks(body: Grid, headers: Sequence[Header]) -> None:
    """An empty column of notes hides the extra cell in a row such as 2001,90,000."""
    for header in (header for header in headers[1:] if re.search(_REMARKS, header.key)):
        for at in np.flatnonzero(body.cells[:, header.position] != "").tolist():
            number, note = body.cells[at, header.position - 1 : header.position + 1]
            if re.fullmatch(r"\d{1,3},\d{3}", f"{number},{note}"):
                raise body.error(
                    at,
                    f"{header.name} is {note}, which looks like the end of {number},{note}. "
                    "Write that number with no comma, or reword the note.",
                )
