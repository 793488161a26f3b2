"""The names that find a column, and the date that is put together from several."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lfginverse.input import units
from lfginverse.input.reader.cells import Cells
from lfginverse.input.reader.columns import Column, Source
from lfginverse.input.reader.headers import TIMESTAMPS

_CLOCK_NAMES = (
    *("time", "hour", "time_of_day", "uhrzeit", "zeit", "heure", "hora", "horário"),
    *("时间", "時間", "時刻", "시간"),
)
_OTHER_PRESSURES = "partial|vapou?r|sea_?level|diff"


def name_columns(columns: Sequence[Column], source: Source) -> dict[str, list[Column]]:
    """The columns that each name could mean: their own, and "time", "date" and "pressure"."""
    names: dict[str, list[Column]] = {}
    for column in columns:
        names.setdefault(column.header.key, []).append(column)
    for column in filter(None, (_with_unit_from_name(column, source) for column in columns)):
        if all(other not in columns for other in names.get(column.header.key, [])):
            names.setdefault(column.header.key, []).append(column)
    single = {name: found[0] for name, found in names.items() if len(found) == 1}
    if moment := _moment(single, source):
        # A year that goes with a month must not be taken for the whole year.
        for name in ("year", "date", "time"):
            if name in single and single[name].parts[0] in moment.parts:
                del names[name]
        names.setdefault("date", [moment])
        names.setdefault("time", [moment])
    channels = [
        column
        for column in columns
        if units.is_like(column.header.unit or "", "Pa")
        and (source.grid.logger or re.search("pres|baro", column.header.key))
        and not re.search(_OTHER_PRESSURES, column.header.key)
    ]
    if channels:
        names.setdefault("pressure", channels)
    return names


def _with_unit_from_name(column: Column, source: Source) -> Column | None:
    """The column "waste_Mg" as waste, in Mg."""
    match = re.fullmatch(r"(.+)[_ ](\S+)", column.header.name)
    if not match or column.header.unit or not units.is_unit(match[2]) or match[2].isdigit():
        return None
    header = replace(column.header, name=match[1], unit=match[2])
    # These are words in start_year, depth_min and waste_in, and a letter in probe_a.
    wordy = units.is_like(match[2], "s") or match[2].lower() in ("in", "c", "d", "f")
    if wordy and header.key not in ("time", "age"):
        return None
    return Column(header, column.cells, source)


def _moment(columns: dict[str, Column], source: Source) -> Column | None:
    """The column that says when each row was, put together from several if need be."""
    dated = (columns.get(name) for name in ("time", "date", *TIMESTAMPS, "month"))
    day = next((column for column in dated if column and column.content == "dates"), None)
    if day is None and "date" not in columns and {"year", "month"} <= columns.keys():
        parts = [columns[name] for name in ("year", "month", "day") if name in columns]
        day = _joined(parts, _join([part.cells for part in parts], "-"), source)
    if day is None or ":" in "".join(day.cells[:50]).replace("00:00:00", ""):
        return day
    clock = next(
        (columns[name] for name in _CLOCK_NAMES if columns.get(name, day) is not day), None
    )
    if clock is None:
        return day
    finer = _finer_than(clock, columns)
    if (times := _clock_texts(clock, finer)) is None:
        return day
    parts = [day, clock, *finer.values()]
    if half := next(filter(_holds_am_or_pm, columns.values()), None):
        parts.append(half)
        times = _join([times, half.cells], " ")
    days = day.cells
    if ":" in "".join(days[:50]):
        days = np.array([re.sub(r"[ T]00:00:00(?:\.0+)?$", "", d) for d in days], dtype=object)
    return _joined(parts, _join([days, times], " "), source)


def _finer_than(clock: Column, columns: dict[str, Column]) -> dict[str, Column]:
    """The columns minute, second and ms. Away from the clock, "min" may be a minimum."""
    finer = {name: column for name, column in columns.items() if name in ("minute", "second", "ms")}
    for after, (name, short) in enumerate((("minute", "min"), ("second", "sec")), 1):
        if short in columns and columns[short].parts[0] == clock.parts[0] + after:
            finer.setdefault(name, columns[short])
    return finer


def _holds_am_or_pm(column: Column) -> bool:
    texts = {cell.lower().replace(".", "") for cell in column.cells[:50]} - {""}
    return bool(texts) and texts <= {"am", "pm"}


def _clock_texts(clock: Column, finer: dict[str, Column]) -> Cells | None:
    """A column as times of day, or None if it holds something else, such as elapsed time."""
    if clock.content == "clocks":
        if "ms" not in finer or set(finer["ms"].cells) <= {"0", ""}:
            return clock.cells
        pairs = zip(clock.cells, finer["ms"].cells, strict=True)
        return np.array([f"{time}.{ms:0>3}" for time, ms in pairs], dtype=object)
    if clock.content != "numbers":
        return None
    values = clock.numbers.values
    if clock.header.key == "hour":
        sizes = {"minute": 60, "second": 1}
        seconds = values * 3600 + sum(c.numbers.values * sizes.get(n, 0) for n, c in finer.items())
    elif clock.unit is None and not (values >= 1).any():
        seconds = values * 86400  # A spreadsheet's time is a fraction of a day.
    else:
        return None
    texts = [
        f"{s // 3600:02.0f}:{s // 60 % 60:02.0f}:{s % 60:02.0f}" if s >= 0 else cell
        for s, cell in zip(np.round(seconds).tolist(), clock.cells, strict=True)
    ]
    return np.array(texts, dtype=object)


def _join(texts: list[Cells], between: str) -> Cells:
    # A part that is empty shows as "?", so that a lost hour is an error and not midnight.
    first, *others = (np.where(cells == "", "?", cells) for cells in texts)
    for cells in others:
        first = first + between + cells
    first[np.logical_and.reduce([cells == "" for cells in texts])] = ""
    return first


def _joined(parts: list[Column], cells: Cells, source: Source) -> Column:
    zone = next((part.header.zone for part in parts if part.header.zone), None)
    header = replace(parts[0].header, name="date", unit=None, zone=zone)
    return Column(header, cells, source, [position for part in parts for position in part.parts])
