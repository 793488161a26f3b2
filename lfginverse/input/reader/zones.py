"""Time zones, and the hours that daylight saving skips and repeats."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lfginverse.input.reader.cells import Cells

Times = NDArray[np.datetime64]

# Abbreviations that name one zone only. CST, IST and BST each name several.
_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "HST": -10,
    "BRT": -3,
    "WIB": 7,
    "SGT": 8,
    "HKT": 8,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
# One place for each calendar and hour of daylight-saving changes.
_PLACES = (
    *("America/New_York", "Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City"),
    *("Asia/Jerusalem", "Africa/Cairo"),
)
_HOUR = np.timedelta64(1, "h")
_ZERO = np.timedelta64(0, "h")


def find_zone(name: str) -> tzinfo | None:
    """The zone for "UTC", "GMT-04:00", "+0530", "EDT" or "Europe/Berlin"."""
    name = name.strip()
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", name.upper()):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if int(match[2]) <= 14 else None
    if not re.fullmatch(r"[A-Za-z]+(?:/[-+\w]+){1,2}", name):
        return None
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def to_utc(local: Times, zone: tzinfo) -> tuple[Times, Cells]:
    """Clock readings in `zone` as UTC, and what is wrong with each, if anything."""
    faults = np.full(len(local), "", dtype=object)
    if isinstance(zone, timezone):
        return local - np.timedelta64(zone.utcoffset(None)), faults
    readings = pd.DatetimeIndex(local)
    one, other = (
        readings.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy(local.dtype)
        for summer in (True, False)
    )
    utc, later = np.minimum(one, other), np.maximum(one, other)
    mend = 'If the clock ignores daylight saving, give its offset, as in timezone = "UTC-05:00".'
    faults[np.isnat(utc) & ~np.isnat(local)] = f"a time that clocks in {zone} skipped. {mend}"
    twice = np.flatnonzero(utc < later)
    for run in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1) if twice.size else []:
        around = local[max(run[0] - 1, 0) : run[-1] + 2]
        run = run[::-1] if around[0] > around[-1] else run
        steps = np.diff(local[run])
        back = np.flatnonzero(steps < _ZERO if (steps < _ZERO).any() else steps == _ZERO)
        if len(back) == 1:
            utc[run[back[0] + 1 :]] = later[run[back[0] + 1 :]]
        else:
            faults[run] = f"a time that clocks in {zone} showed twice, unlike this record. {mend}"
    return utc, faults


def clock_change(local: Times) -> int | None:
    """Where a steady record with no zone jumps by an hour, just when some country's clocks did."""
    steps = np.diff(local)
    moving = steps[steps != _ZERO]
    if len(moving) < 3:
        return None
    usual = np.sort(moving)[len(moving) // 2]
    if abs(usual) > _HOUR:
        return None
    jumps = np.abs(np.abs(steps - usual) - _HOUR) <= abs(usual) / 10
    if len(moving) < 0.9 * len(steps) - 1:
        jumps &= steps != _ZERO  # Several probes share each time.
    for at in np.flatnonzero(jumps)[:10_000]:
        before, after = local[at : at + 2].tolist()[:: 1 if usual > _ZERO else -1]
        if any(_is_one_step(before, after, abs(usual).item(), place) for place in _PLACES):
            return int(at) + 1
    return None


def _is_one_step(before: datetime, after: datetime, step: timedelta, place: str) -> bool:
    zone = ZoneInfo(place)
    start = before.replace(tzinfo=zone).astimezone(UTC)
    shown, reached = (time.astimezone(zone).replace(tzinfo=None) for time in (start, start + step))
    return shown == before and abs(reached - after) <= step / 10
