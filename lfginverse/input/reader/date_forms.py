"""The ways in which a date is written: where in its text each field stands."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

Span = tuple[int, int]

# English, Spanish, Portuguese, French, German, Italian and Dutch, without accents.
_MONTHS = (
    "january enero janeiro janvier januar janner gennaio januari",
    "february febrero fevereiro fevrier februar febbraio februari",
    "march marzo marco mars marz mrz maart mrt",
    "april abril avril aprile",
    "may mayo maio mai maggio mei",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout augustus",
    "september septiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre",
)
_FILLER = re.compile(r"st|nd|rd|th|er|de|of|at|(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]*day|r?s)?")
# Names of weekdays in German, French, Spanish and Portuguese. "Mar" must remain a month.
_WEEKDAY = re.compile(
    r"^(?:[a-z]+(?:tag|di)|mittwoch|dimanche|[a-z]+-feira|lunes|martes|miercoles|jueves|viernes"
    r"|sabado|domingo|mo|di|mi|do|fr|sa|so)\b"
)
# Chinese, Japanese and Korean words, each with a stand-in of its own length.
_ASIAN = {
    "上午|午前|오전": "am",
    "下午|午後|오후": "pm",
    "[年月년월]": "-",
    "[时時]|分(?=0)": ":",
    "[日일分秒]": " ",
}
_ZONE = r"(?: ?(?P<zone>z|(?:utc|gmt)? ?[-+]00?(?::?00)?|[a-z]{3,4}))?"
_CLOCK = re.compile(
    r"(?:^|[ t_])(?:(?P<early>[ap])m ?)?(?P<hour>00?)(?::|h|(?<= 00)\.)(?P<minute>00)"
    r"(?:[:.](?P<second>00)(?:[.,](?P<fraction>0+))?)?(?: ?(?P<half>[ap])\.? ?m\.?)?" + _ZONE + "$"
)
_COMPACT_CLOCK = re.compile(
    r"(?<=^0{8})[ t_]?(?P<hour>00)(?P<minute>00)"
    r"(?:(?P<second>00)(?:\.(?P<fraction>0+))?)?" + _ZONE + "$"
)


@dataclass(frozen=True)
class Form:
    """One shape of date. A spreadsheet's day number or a Unix time has `count` and no fields.

    Attributes:
        fields: the span of each of year, month, day, hour, minute, second, fraction and zone that
            the shape fixes.
        unordered: the three numbers of a date such as 01/02/03.
        orders: the orders in which those could be meant.
        dotted: whether points part them, as they seldom do with the year first.
        month: the month, if it is named.
        half: "a" or "p" on a 12-hour clock.
    """

    fields: dict[str, Span]
    unordered: tuple[Span, ...] = ()
    orders: tuple[str, ...] = ()
    dotted: bool = False
    month: int = 0
    half: str = ""
    count: Span | None = None

    @property
    def monthly(self) -> bool:
        return "year" in self.fields and "day" not in self.fields


def is_clock(shape: str) -> bool:
    """Whether the shape is a time of day with no date."""
    return len(shape) <= 60 and bool(_CLOCK.fullmatch(_in_ascii(shape)))


@lru_cache(maxsize=4096)
def date_form(shape: str) -> Form | None:
    """How to read text of this shape, in which every digit is 0. None if it is not a date."""
    if len(shape) > 60 or "0" not in shape:
        return None
    shape = _WEEKDAY.sub(lambda word: " " * len(word[0]), _in_ascii(shape))
    if re.fullmatch(r"(?:0{5}|0{10})(?:[.,]0+)?|0{13}", shape):
        return Form({}, count=(0, len(shape)))
    fields, half = {}, ""
    if clock := _COMPACT_CLOCK.search(shape) or _CLOCK.search(shape):
        fields = {name: clock.span(name) for name, found in clock.groupdict().items() if found}
        half = "".join(shape[slice(*fields.pop(n))] for n in ("early", "half") if n in fields)
        shape = shape[: clock.start()]
    if shape == "0" * 5:
        return Form(fields, half=half, count=(0, 5))
    if shape == "0" * 8:
        return Form(fields | {"year": (0, 4), "month": (4, 6), "day": (6, 8)}, half=half)
    words = [word for word in re.findall("[a-z]+", shape) if not _FILLER.fullmatch(word)]
    month = _month(words[0]) if len(words) == 1 else 0
    if (words and not month) or re.search(r"[^-0a-z/., ']|^-", shape):
        return None
    numbers = [match.span() for match in re.finditer("0+", shape)]
    sizes = "".join({1: "n", 2: "n", 4: "Y"}.get(end - start, "?") for start, end in numbers)
    if not month and sizes in ("nnY", "nnn") and numbers[2][1] - numbers[2][0] > 1:
        year_first = sizes == "nnn" and shape.startswith("00")
        orders = ("day-first", "month-first", "year-first")[: 2 + year_first]
        return Form(fields, tuple(numbers), orders, dotted="." in shape, half=half)
    names = _field_names(shape, sizes, named=bool(month))
    if not names or (clock and "day" not in names):
        return None
    return Form(fields | dict(zip(names, numbers, strict=True)), month=month, half=half)


def _in_ascii(shape: str) -> str:
    """The shape in small plain letters, with every digit still in its place."""
    for words, stand_in in _ASIAN.items():
        shape = re.sub(words, stand_in, shape)
    shape = "".join(unicodedata.normalize("NFD", letter)[0].lower()[0] for letter in shape)
    return shape.removesuffix("uhr").rstrip()


def _field_names(shape: str, sizes: str, named: bool) -> tuple[str, ...]:
    if named:
        # Excel writes a month as Jul-04, while 04-Jul is a day with no year.
        if sizes == "Y" or (sizes == "n" and shape[0] != "0" and shape.endswith("00")):
            return ("year",)
        day_first = ("day", "year") if shape.rstrip(" ,.").endswith("00") else ()
        return {"nY": ("day", "year"), "nn": day_first, "Yn": ("year", "day")}.get(sizes, ())
    if sizes == "Ynn":
        return ("year", "month", "day")
    if re.search("[.,]", shape):
        return ()
    return {"Yn": ("year", "month"), "nY": ("month", "year")}.get(sizes, ())


def _month(word: str) -> int:
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 and len(word) >= 3 else 0
