"""The name and unit in a column's header, and the case's own names for columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import lru_cache

from lfginverse.errors import InputError, suggest
from lfginverse.input import units
from lfginverse.input.decoding import plain
from lfginverse.input.reader.cells import shape_of
from lfginverse.input.reader.date_forms import date_form, is_clock
from lfginverse.input.reader.numbers import is_number
from lfginverse.input.reader.zones import find_zone

TIMESTAMPS = ("timestamp", "time_stamp", "datetime", "date_time", "date_and_time", "date/time")
TIME_NAMES = ("year", "month", "date", "time", "start", "end", *TIMESTAMPS)

_DATE_PATTERNS = {
    r"d{1,2}\W?m{1,3}\W?[yaj]{2,4}\b.*|tt\.mm\.j+.*|jj/mm/a+.*": "day-first",
    r"m{1,3}\W?d{1,2}\W?y{2,4}\b.*": "month-first",
    r"y{2,4}\W?m{1,3}\W?d{1,2}(?:\b|t).*": "year-first",
    r"hh?:mm.*|yyyy(?:\W?mm)?|m+\W?y+|local(?: time)?|ts": "",
}
# What loggers put after a header: HOBO's serial numbers and label, and In-Situ's serial number.
_SERIAL_NUMBER = re.compile(r" ?\((?:LGR S/N|SEN S/N|LBL):.*\)$|(?<=\)) ?\(\d{5,}\)$")
_FORMS = (
    re.compile(r"(?P<name>[^\[]*?) ?\[(?P<unit>[^\]]*)\] ?(?P<per>/ ?\w+$)?.*"),
    re.compile(r"(?P<name>.*?) ?\((?P<unit>(?:[^()]|\([^()]*\))*)\)(?P<per>/\w+)?"),
)
_LOOSE_FORM = re.compile(r"(?P<name>.+?)(?:, ?| / | in | ?(?=%$)| (?=GMT|UTC))(?P<unit>[^,]+)")
# A factor that stands apart from the unit, as in "waste [t] x1000" or "waste (thousands) (t)".
_FACTOR = r"1[,. ]?000(?:[,. ]?000)?s?|10\^\d|['\u2019]000s?|000s|thousands?|millions?"
_SCALE = re.compile(
    rf" ?[\[(](?:[x\xd7*] ?|in )?({_FACTOR})[\])]"
    rf"|(?:^| |(?<=[\])]))(?:[x\xd7*] ?|in )({_FACTOR})(?= ?[\[(]|$)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """One column's header.

    Attributes:
        written: as it stands in the file.
        position: the column's index in the file.
        zone, order: the time zone and the order of dates, where they stand in a unit's place.
    """

    written: str
    position: int
    name: str
    unit: str | None = None
    zone: str | None = None
    order: str | None = None

    @property
    def key(self) -> str:
        return key(self.name)


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """What is left of a name when letter case and the sign between its words are set aside."""
    return re.sub(r"[ _-]+", "_", plain(name).casefold())


def is_value(text: str) -> bool:
    """Whether a cell holds a number, a date or a time of day, and so is no header or label."""
    return len(text) < 60 and _is_value_shape(shape_of(text))


@lru_cache(maxsize=4096)
def _is_value_shape(shape: str) -> bool:
    return "0" in shape and (is_number(shape) or bool(date_form(shape)) or is_clock(shape))


def is_unit_cell(text: str) -> bool:
    """Whether a cell could stand in a row of units."""
    header = parse_header(text, 0)
    if header.name != plain(text):
        return not header.name
    return units.is_unit(header.name) or _with_unit(header, header.name).unit is None


def parse_header(written: str, position: int, below: str = "") -> Header:
    """Split a header such as "waste [Mg]". `below` is its cell in a row of units."""
    written = " ".join(written.split())
    text = plain(written)
    trimmed = _SERIAL_NUMBER.sub("", text)
    numbered = trimmed != text
    (trimmed, scale), (below, scale_below) = _without_scale(trimmed), _without_scale(plain(below))
    header = Header(written, position, trimmed)
    match = next(filter(None, (form.fullmatch(trimmed[:300]) for form in _FORMS)), None)
    if not match and (loose := _LOOSE_FORM.fullmatch(trimmed[:300])):
        known = units.is_unit(loose["unit"]) or find_zone(loose["unit"])
        match = loose if known or numbered else None
    if match:
        unit = match["unit"] + (match.groupdict().get("per") or "")
        header = _with_unit(replace(header, name=match["name"]), unit)
    below = re.sub(r"^[\[(](.*)[\])]$", r"\1", below)
    if below and not (header.unit and units.is_unit(header.unit)):
        header = _with_unit(replace(header, name=trimmed) if header.unit else header, below)
    if scale := scale or scale_below:
        header = replace(header, unit=f"{scale} {header.unit or ''}".strip())
    return header


def _without_scale(text: str) -> tuple[str, str]:
    if not (match := _SCALE.search(text)):
        return text, ""
    scale = re.sub("[,. ]", "", match[1] or match[2])
    return (text[: match.start()] + text[match.end() :]).strip(), scale


def _with_unit(header: Header, text: str) -> Header:
    text = text.strip()
    for pattern, order in _DATE_PATTERNS.items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return replace(header, unit=None, order=order or None)
    if len(text) > 1 and find_zone(text):
        return replace(header, unit=None, zone=text)
    return replace(header, unit=text or None)


def rename(headers: Sequence[Header], columns: Mapping[str, str], file: str) -> list[Header]:
    """Apply the case's `columns`. A column that is given a name hides any other of that name."""
    given: list[Header] = []
    for ours, theirs in columns.items():
        if not _matches(headers, theirs) and _matches(headers, ours):
            ours, theirs = theirs, ours
        found = _matches(headers, theirs)
        if not found:
            raise InputError(
                f"{file}: columns names {theirs!r}, but the file has no such header. "
                + suggest(theirs, [header.written for header in headers if header.written])
            )
        if len(found) > 1:
            raise InputError(f"{file}: {several(theirs, ours, found)}")
        old, new = found[0], parse_header(ours, found[0].position)
        if units.contradicts(old.unit, new.unit):
            raise InputError(
                f"{file}: {old.name} is in {old.unit}, but columns says {new.unit}. A unit there "
                f'says what the numbers are in. Leave it out, as in "{new.name}" = "{theirs}": they '
                "are converted for you."
            )
        if new.unit and _is_bare_scale(old.unit) and not re.match(r"\d", new.unit):
            new = replace(new, unit=f"{old.unit} {new.unit}")
        unit, zone, order = new.unit or old.unit, new.zone or old.zone, new.order or old.order
        given.append(replace(old, name=new.name, unit=unit, zone=zone, order=order))
    taken, names = {header.position for header in given}, {header.key for header in given}
    rest = [
        replace(header, name=f"column {header.position + 1}") if header.key in names else header
        for header in headers
        if header.position not in taken
    ]
    return sorted(given + rest, key=lambda header: header.position)


def _is_bare_scale(unit: str | None) -> bool:
    return bool(re.fullmatch(_FACTOR, unit or "", re.IGNORECASE))


def not_found(name: str, headers: Sequence[Header]) -> str:
    """What to say when no column is called `name`."""
    written = {header.key: header.written or header.name for header in headers}
    shown = ", ".join(list(written.values())[:20]) + ", ..." * (len(written) > 20)
    near = get_close_matches(key(name), written, n=1, cutoff=0.5)
    example = f'"{name}" = "{written[near[0]] if near else "its header"}"'
    for header in headers:
        # Only the user knows whether a logger's level is the whole pressure as a head of water.
        if (name, header.key) == ("pressure", "level") and header.unit in ("m", "cm", "ft"):
            example = f'"pressure [{header.unit}H2O]" = "{header.written}"'
    return (
        f"there is no column {name}. The file has: {shown}. If one of these is {name}, say so "
        f"in the case, as in columns = {{ {example} }}."
    )


def several(name: str, ours: str, found: Sequence[Header]) -> str:
    """What to say when more than one column could be the one called `name`."""
    options = ", ".join(f"{header.written} (column {header.position + 1})" for header in found)
    return (
        f"{name} could be any of {options}. Choose one in the case, as in "
        f'columns = {{ "{ours}" = "column {found[0].position + 1}" }}.'
    )


def _matches(headers: Sequence[Header], name: str) -> list[Header]:
    return (
        [header for header in headers if header.written == name]
        or [header for header in headers if key(header.written) == key(name)]
        or [header for header in headers if header.key == key(name)]
        or [header for header in headers if key(f"{header.name} [{header.unit}]") == key(name)]
        or [header for header in headers if f"column_{header.position + 1}" == key(name)]
    )
