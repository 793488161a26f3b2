"""A column of text as dates. The order of day and month comes from the whole column."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lfginverse.input.reader.cells import Cells, Index, Mask, Parsed, by_shape, is_missing
from lfginverse.input.reader.date_forms import Form, Span, date_form, is_clock
from lfginverse.input.reader.zones import Times, clock_change, find_zone, to_utc

Integers = NDArray[np.int64]

_FIELDS = {
    "day-first": ("day", "month", "year"),
    "month-first": ("month", "day", "year"),
    "year-first": ("year", "month", "day"),
}
_NAT = np.datetime64("NaT", "us")
_DAY = np.timedelta64(1, "D")
_LOGGER_STEP = np.timedelta64(6, "h")
_SECOND = 1_000_000
_FIRST_YEAR, _LAST_YEAR = 1800, 2250
_CENTURY_TURN = 50
_BESIDE = "Beside the file's name in the case, set"


@dataclass(frozen=True)
class Dates(Parsed[np.datetime64]):
    """Times in UTC if `zoned`, else as the clock showed them. `monthly` ones name only a month."""

    zoned: bool
    monthly: bool


class _Group(NamedTuple):
    """Cells of one form, with the digit at each place of each."""

    form: Form
    at: Index
    texts: list[str]
    digits: NDArray[np.uint8]

    def number(self, span: Span) -> Integers:
        start, end = span
        return self.digits[:, start:end] @ 10 ** np.arange(end - start, dtype=np.int64)[::-1]

    def field(self, name: str, default: int = 0) -> Integers:
        span = self.form.fields.get(name)
        return self.number(span) if span else np.full(len(self.at), default)


def shown_orders(cells: Cells) -> set[str]:
    """The order of day, month and year, if a column leaves only one."""
    groups = [group for group in _sort_cells(cells)[0] if group.form.unordered]
    orders = _possible_orders(groups, len(cells)) if groups else {}
    return set(orders) if len(orders) == 1 else set()


def parse_dates(
    cells: Cells,
    *,
    order: str | None,
    opinions: Callable[[], set[str]],
    zone: tzinfo | None,
    serial_zero: str,
) -> Dates:
    """Read the cells of one column.

    Args:
        order: that of day, month and year, if the case or the header gives it.
        opinions: the orders that other columns show. It is asked only if this one does not tell.
        zone: that of the times which carry none.
        serial_zero: the day that a spreadsheet's date number 0 stands for.
    """
    groups, faults = _sort_cells(cells)
    values, notes = np.full(len(cells), _NAT), []
    if unordered := [group for group in groups if group.form.unordered]:
        order, doubt = (order, "") if order else _order(unordered, cells, opinions)
        for group in unordered:
            faults[group.at] = doubt
        notes += [] if doubt else [f"dates are read {order}."]
    for group in groups:
        values[group.at] = _times(group, order, serial_zero)
        read_as = f" when read {order}" if group.form.unordered else ""
        bad = group.at[np.isnat(values[group.at]) & (faults[group.at] == "")]
        faults[bad] = f"but there is no such date or time{read_as}."
        notes += _form_notes(group.form)
    if unordered and (swapped := _half_converted(groups)).size:
        faults[swapped] = (
            f"among dates such as {cells[unordered[0].at[0]]}. A spreadsheet has converted only "
            "the dates that it could, and may have swapped their day and month. Import them again."
        )
    values[faults != ""] = _NAT
    zoned = _move_to_utc(values, faults, groups, zone)
    values[faults != ""] = _NAT
    notes += ["times are converted to UTC" + (f" from {zone}." if zone else ".")] * zoned
    monthly = bool(groups) and all(group.form.monthly for group in groups)
    return Dates(values, faults, tuple(dict.fromkeys(notes)), zoned, monthly)


def _sort_cells(cells: Cells) -> tuple[list[_Group], Cells]:
    groups, faults = [], np.full(len(cells), "", dtype=object)
    for shape, at, texts in by_shape(cells):
        if form := date_form(shape):
            codes = np.frombuffer("".join(texts).encode("ascii", "replace"), dtype=np.uint8)
            groups.append(_Group(form, at, texts, codes.reshape(len(at), -1) - ord("0")))
        elif is_clock(shape):
            faults[at] = "a time of day with no date. Add a column called date."
        elif not is_missing(shape):
            faults[at] = "which is not a date. Write it as in 2024-03-31 or 2024-03-31 14:30."
    return groups, faults


def _times(group: _Group, order: str | None, serial_zero: str) -> Times:
    """The clock readings of a group. NaT where there is no such day or time."""
    form = group.form
    if form.count:
        days = _from_count(group.texts, form.count, serial_zero)
    else:
        fields = form.fields | dict(
            zip(_FIELDS[order or "day-first"], form.unordered, strict=False)
        )
        group = group._replace(form=Form(fields))
        year, month, day = (
            group.field("year"),
            group.field("month", form.month),
            group.field("day", 1),
        )
        if fields["year"][1] - fields["year"][0] <= 2:
            year += np.where(year < _CENTURY_TURN, 2000, 1900)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months + (day - 1) * _DAY
        real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
        days = np.where(real & (year >= _FIRST_YEAR) & (year <= _LAST_YEAR), days, _NAT)
    hour, minute, second = (group.field(name) for name in ("hour", "minute", "second"))
    real = (minute < 60) & (second < 60) & (hour * 3600 + minute * 60 + second <= 86400)
    if form.half:
        real &= hour <= 12
        hour = hour % 12 + 12 * (form.half == "p")
    clock = (hour * 3600 + minute * 60 + second) * _SECOND
    if span := form.fields.get("fraction"):
        places = min(span[1] - span[0], 6)
        clock += group.number((span[0], span[0] + places)) * 10 ** (6 - places)
    return np.where(real, days + clock.astype("timedelta64[us]"), _NAT)


def _is_unix(count: Span, text: str) -> bool:
    return count[1] >= 10 and text[:10].isdigit()


def _from_count(texts: list[str], count: Span, serial_zero: str) -> Times:
    numbers = np.array([float(text[: count[1]].replace(",", ".")) for text in texts])
    if _is_unix(count, texts[0]):
        milliseconds = np.round(numbers if numbers.max() > 1e11 else numbers * 1000)
        # A ten-digit number beyond 2032 is more likely a date and an hour, as in 2017030914.
        times = milliseconds.astype(np.int64).astype("datetime64[ms]")
        return np.where((milliseconds >= 1e12) & (milliseconds < 1.99e12), times, _NAT)
    # A day number saved as text keeps too few decimals for fractions of a second.
    seconds = np.round(numbers * 86400).astype(np.int64).astype("timedelta64[s]")
    return np.where(numbers >= 10_000, np.datetime64(serial_zero, "us") + seconds, _NAT)


def _order(
    groups: list[_Group], cells: Cells, opinions: Callable[[], set[str]]
) -> tuple[str | None, str]:
    """The order of the column, or why there is none."""
    orders = _possible_orders(groups, len(cells))
    choices = " or ".join(f'"{order}"' for order in orders)
    (first, times), *others = orders.items()
    if all(np.array_equal(times, other, equal_nan=True) for _, other in others):
        return first, ""
    for order, other in others:
        one, two = np.isnat(other) & ~np.isnat(times), np.isnat(times) & ~np.isnat(other)
        if one.any() and two.any():
            return None, (
                f"in a column that mixes {first} dates ({cells[one][0]}) with {order} ones "
                f"({cells[two][0]}). Write them all one way."
            )
    if len(voices := opinions() & set(orders)) == 1:
        return voices.pop(), ""
    return None, (
        f"and the column does not show which number is the day. {_BESIDE} date_order = {choices}."
    )


def _possible_orders(groups: list[_Group], size: int) -> dict[str, Times]:
    """The orders that the cells leave open, and the times under each."""
    readings: dict[str, Times] = {}
    for order in min((group.form.orders for group in groups), key=len):
        readings[order] = np.full(size, _NAT)
        for group in groups:
            readings[order][group.at] = _times(group, order, "")
    if any(group.form.dotted for group in groups) and not _stands_out("year-first", readings):
        readings.pop("year-first", None)
    # An order is out if another reads every cell that it reads, and more.
    real: dict[str, Mask] = {order: ~np.isnat(times) for order, times in readings.items()}
    readings = {
        order: times
        for order, times in readings.items()
        if not any(
            (other >= real[order]).all() and (other > real[order]).any() for other in real.values()
        )
    }
    steps = {order: np.diff(times[real[order]]) for order, times in readings.items()}
    # A logger's record runs on through midnight, where a wrong order makes it leap a month.
    if unbroken := [order for order in steps if (np.abs(steps[order]) <= _LOGGER_STEP).all()]:
        return {order: readings[order] for order in unbroken}
    # Nearly any dd/mm/yy is also a valid yy/mm/dd, but not one in order of time.
    rising = [order for order in steps if (steps[order] >= 0 * _DAY).all()]
    if rising and "year-first" not in rising:
        readings.pop("year-first", None)
    return readings


def _stands_out(order: str, readings: dict[str, Times]) -> bool:
    """Whether the dates run on in time under this order alone."""

    def steadiness(times: Times) -> tuple[bool, bool]:
        steps = np.diff(times[~np.isnat(times)])
        ordered = (steps >= 0 * _DAY).all() or (steps <= 0 * _DAY).all()
        return bool((np.abs(steps) <= _LOGGER_STEP).all()), bool(ordered)

    if order not in readings:
        return False
    read = np.count_nonzero(~np.isnat(readings[order]))
    rivals = [
        steadiness(times)
        for other, times in readings.items()
        if other != order and np.count_nonzero(~np.isnat(times)) >= read
    ]
    return bool(rivals) and all(steadiness(readings[order]) > rival for rival in rivals)


def _half_converted(groups: list[_Group]) -> Index:
    """The dates that a spreadsheet set to the other order would have read, if it left the rest."""
    converted = []
    for group in groups:
        if spans := group.form.unordered:
            if (np.maximum(group.number(spans[0]), group.number(spans[1])) <= 12).any():
                return np.array([], dtype=np.intp)
        elif "day" in group.form.fields and not group.form.month:
            day = group.field("day")
            if (day > 12).any():
                return np.array([], dtype=np.intp)
            converted += group.at[day != group.field("month")].tolist()
    return np.array(converted, dtype=np.intp)


def _form_notes(form: Form) -> list[str]:
    year = form.unordered[2] if form.unordered else form.fields.get("year")
    applies = {
        "numbers are read as a spreadsheet's dates or as Unix times.": form.count,
        "two-digit years are read as 1950 to 2049.": year and year[1] - year[0] == 2,
        "dates name a month but no day.": form.monthly,
    }
    return [note for note, found in applies.items() if found]


def _move_to_utc(values: Times, faults: Cells, groups: list[_Group], zone: tzinfo | None) -> bool:
    """Convert `values` in place. Returns whether the column has a zone."""
    local = ~np.isnat(values)
    for group in groups:
        if group.form.count and _is_unix(group.form.count, group.texts[0]):
            local[group.at] = False
        elif span := group.form.fields.get("zone"):
            names = np.array([text[span[0] :] for text in group.texts])
            for name in np.unique(names).tolist():
                at = group.at[names == name]
                if own := find_zone(name):
                    values[at], local[at] = to_utc(values[at], own)[0], False
                elif zone is None:
                    faults[at] = f'but {name} is no single zone. {_BESIDE} timezone = "Area/City".'
    at = np.flatnonzero(local & (faults == ""))
    zoned = bool((~local & ~np.isnat(values)).any())
    if zone:
        values[at], faults[at] = to_utc(values[at], zone)
    elif zoned:
        faults[at] = f"with no time zone, while other rows have one. {_BESIDE} timezone."
    elif (jump := clock_change(values[at])) is not None:
        faults[at[jump]] = (
            f"an hour out of step on a night when clocks changed for daylight saving. {_BESIDE} "
            'timezone to the place, such as "Europe/Berlin", or to an offset such as "UTC+01:00" '
            "if the clock did not change."
        )
    return zoned or zone is not None
