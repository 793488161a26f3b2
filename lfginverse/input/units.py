"""Quantities with units, turned into plain floats.

Nm3 and scf are amounts of gas, while m3 and ft3 are plain volumes. The ideal gas law at the case's
reference conditions converts between the two, and a molar mass between either and a mass.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from numbers import Real
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from lfginverse.input import spellings
from lfginverse.input.decoding import plain
from lfginverse.input.spellings import AMOUNT, MASS, NONE, UNITS, VOLUME, Dimension

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<sign>[*/(])
        | (?: (?P<close>\))
            | (?P<number>1(?:0{1,12}|[eE][-+]?\d\d?)?(?![\d.]))
            | (?P<name>[A-Za-z]*[Hh]2[Oo]|[NnSs][Mm]3|[Cc][Hh]4|[Cc][Oo]2\w*|[A-Za-z_]+|%)
          )
          (?: \s*\^\s*(?P<power>[-+]?\d\d?(?:\.\d+)?) | (?P<suffix>(?<!\d)-?\d) )? (?![\d.])
    )""",
    re.VERBOSE,
)
_LONGEST_UNIT = 80


class UnitError(ValueError):
    """A unit that will not do. The text reads on after the name of a key or column."""


@dataclass(frozen=True)
class Gas:
    """The conditions of a plain gas volume, in K and Pa."""

    temperature: float = 273.15
    pressure: float = spellings.ATMOSPHERE


NORMAL = Gas()


@dataclass(frozen=True)
class _Unit:
    """A size in SI units.

    Attributes:
        measure: the dimension of the first factor above the line, which is what measures the gas
            in a unit such as kg/Mg or Nm3/m3/yr.
        zero: where the scale starts, for temperatures.
        label: the gas that the unit names, as in "m3 CH4/h".
    """

    size: float = 1.0
    dimension: Dimension = NONE
    measure: Dimension | None = None
    zero: float = 0.0
    label: str = ""

    def times(self, other: "_Unit", power: float) -> "_Unit":
        measure = self.measure
        if measure is None and other.measure is not None and power > 0:
            measure = _combine(NONE, other.measure, power)
        dimension = _combine(self.dimension, other.dimension, power)
        label = self.label or other.label
        # A nonsensical power would overflow.
        size = other.size**power if other.size and abs(power * math.log10(other.size)) < 60 else 0
        return _Unit(self.size * size, dimension, measure, 0.0, label)


@overload
def convert(
    values: float, unit_from: str, unit_to: str, *, gas: Gas = ..., species: str | None = ...
) -> float: ...
@overload
def convert(
    values: NDArray[Any],
    unit_from: str,
    unit_to: str,
    *,
    gas: Gas = ...,
    species: str | None = ...,
) -> NDArray[np.float64]: ...
def convert(
    values: float | NDArray[Any],
    unit_from: str,
    unit_to: str,
    *,
    gas: Gas = NORMAL,
    species: str | None = None,
) -> float | NDArray[np.float64]:
    """`values` in another unit. Temperatures are readings: 0 degC is 273.15 K."""
    scale, shift = _conversion(unit_from, unit_to, gas, species)
    return values * scale + shift


def factor(unit_from: str, unit_to: str, *, gas: Gas = NORMAL, species: str | None = None) -> float:
    """What a difference or a scale is multiplied by: 1 degC is 1 K."""
    return _conversion(unit_from, unit_to, gas, species)[0]


def split_quantity(written: object) -> tuple[float, str | None]:
    """The number and the unit of "0.6 m". A bare number has no unit."""
    if isinstance(written, Real) and not isinstance(written, bool):
        text = str(written) if isinstance(written, int) else repr(float(written))
    elif isinstance(written, str):
        text = written.replace("\N{MINUS SIGN}", "-").strip()
    else:
        text = ""
    match = re.fullmatch(rf"({_NUMBER})\s*(.*)", text)
    if not match or not math.isfinite(float(match[1])):
        raise UnitError(
            f"is {str(written)[:60]!r}, but it must be a finite number, or a number and a unit "
            'such as "0.6 m".'
        )
    if re.match(r"[,.'_]\d|\d{3}(?:\s|$)", match[2]):
        raise UnitError(
            f"is {written!r}. Write the number with a decimal point and no thousands separator, "
            "such as 1250.5."
        )
    return float(match[1]), match[2] or None


def parse_quantity(
    written: object, unit: str, *, gas: Gas = NORMAL, species: str | None = None
) -> float:
    """A quantity such as "2 ft" as a number of `unit`. Only a pure number may lack a unit."""
    number, given = split_quantity(written)
    if given is None and not is_dimensionless(unit):
        raise UnitError(f'has no unit. Write it in quotes with one, such as "{number:g} {unit}".')
    return convert(number, given or "", unit, gas=gas, species=species)


def is_dimensionless(unit: str) -> bool:
    return not unit or is_like(unit, "")


def is_like(unit: str, other: str) -> bool:
    """Whether both are units of the trade with one dimension."""
    try:
        return _parse(unit, False).dimension == _parse(other, False).dimension
    except UnitError:
        return False


def is_unit(text: str) -> bool:
    """Whether `text` is written like a unit of the trade, even an ambiguous one."""
    try:
        return bool(text) and _parse(text, False).measure is not None
    except UnitError as error:
        return isinstance(error, _AmbiguousError)


def contradicts(one: str | None, other: str | None) -> bool:
    """Whether two statements of a column's unit differ, however their doubts are settled."""
    if not one or not other or one.casefold() == other.casefold():
        return False
    return all(_differ(reading, other) for reading in _with_each_ton(_respell(one)))


def wanted(unit: str) -> str:
    """What a message calls the units that convert to `unit`: "a rate such as 1/yr"."""
    if unit in spellings.EXAMPLES:
        return spellings.EXAMPLES[unit]
    if unit.startswith("m3/m3"):
        return spellings.EXAMPLES["mol/m3/s"]
    like = (words for example, words in spellings.EXAMPLES.items() if is_like(example, unit))
    return next(like, f"in a unit such as {unit}")


class _AmbiguousError(UnitError):
    pass


def _differ(one: str, other: str) -> bool:
    if not (is_unit(one) and is_unit(other)):
        return False
    try:
        scale, shift = _conversion(one, other, NORMAL, "CH4")
    except UnitError:
        return False
    # To say that m3 are Nm3, or cfm scfm, only gives the conditions of the gas.
    return abs(scale - 1) > (1e-9 if is_like(one, other) else 0.1) or shift != 0


@lru_cache(maxsize=1024)
def _conversion(unit_from: str, unit_to: str, gas: Gas, species: str | None) -> tuple[float, float]:
    """The scale and the shift that take a reading from one unit to the other."""
    if unit_from == unit_to:
        return 1.0, 0.0
    source, target = _parse(_settle_mg(unit_from, unit_to), True), _parse(unit_to, True)
    species = species.upper() if species else None
    if species and source.label not in ("", species):
        raise UnitError(f"has the unit {unit_from}, but it must be an amount of {species}.")
    scale = source.size / target.size
    if source.dimension == target.dimension:
        return scale, (source.zero - target.zero) / target.size
    moles = {AMOUNT: 1.0, VOLUME: gas.pressure / (spellings.GAS_CONSTANT * gas.temperature)}
    if species in spellings.MOLAR_MASSES:
        moles[MASS] = 1 / spellings.MOLAR_MASSES[species]
    if (
        source.measure in moles
        and target.measure in moles
        and _combine(source.dimension, source.measure, -1)
        == _combine(target.dimension, target.measure, -1)
    ):
        return scale * moles[source.measure] / moles[target.measure], 0.0
    found = f"has the unit {unit_from}" if unit_from else "has no unit"
    raise UnitError(f"{found}, but it must be {wanted(unit_to)}.")


def _settle_mg(unit: str, target: str) -> str:
    """Tell tonnes from milligrams where a change of letter case may have blurred them."""
    match = re.search(r"\b(?:mg|MG)\b", unit)
    if not match:
        return unit
    as_tonnes = f"{unit[: match.start()]}Mg{unit[match.end() :]}"
    dimension = _parse(as_tonnes, True).dimension
    # Milligrams are at home in fluxes and concentrations; tonnes in masses, rates and yields.
    small = "Mg" not in target and (dimension.length < 0 or dimension.mass == 0)
    if match[0] == "mg" and (small or re.search(r"\b[mu]?g\b", target)):
        return unit
    if match[0] == "MG" and not small:
        return as_tonnes
    raise UnitError(
        f"has the unit {unit}, which may mean tonnes or milligrams. Write {as_tonnes} for tonnes, "
        "or give small masses in g."
    )


@lru_cache(maxsize=1024)
def _parse(written: str, use_pint: bool) -> _Unit:
    """The unit that `written` spells. Factors apply from left to right, as in mol/m2/s."""
    text = _respell(written[:_LONGEST_UNIT])
    unreadable = UnitError(
        f"has the unit {written[:_LONGEST_UNIT]}, which cannot be read. "
        "Write units as in m3/h, 1/yr or mol/m2/s."
    )
    if text in spellings.ZERO_POINTS:
        return _Unit(*UNITS[text], spellings.TEMPERATURE, zero=spellings.ZERO_POINTS[text])
    if not text:
        return _Unit(measure=VOLUME)
    outer: list[tuple[_Unit, int]] = []
    unit, sign, position, expecting = _Unit(), 1, 0, True
    while position < len(text):
        token = _TOKEN.match(text, position)
        if not token or (expecting and (token["close"] or token["sign"] in ("*", "/"))):
            raise unreadable
        position, expecting = token.end(), bool(token["sign"])
        power = float(token["power"] or token["suffix"] or 1)
        if token["sign"] == "(":
            outer.append((unit, sign))
            unit, sign = _Unit(), 1
        elif token["sign"]:
            # "g/m2 d" and "g/m2.d" are written for g/(m2 d), so only "*" comes back above the line.
            sign = -1 if token["sign"] == "/" else 1
        elif token["close"]:
            if not outer:
                raise unreadable
            inner, (unit, sign) = unit, outer.pop()
            unit = unit.times(inner, sign * power)
        elif token["number"]:
            unit = unit.times(_Unit(float(token["number"])), sign * power)
        else:
            _refuse_ambiguous(text, token.start("name"), written)
            unit = unit.times(_named(token["name"], written, use_pint), sign * power)
    if outer or expecting or len(written) > _LONGEST_UNIT or not 0 < unit.size < math.inf:
        raise unreadable
    # A bare fraction, such as % or ppmv, is gas volume per volume.
    return replace(unit, measure=VOLUME) if unit.measure == unit.dimension == NONE else unit


def _respell(written: str) -> str:
    text = plain(written)
    for old, new in {
        "\N{GREEK SMALL LETTER MU}": "u",
        "\N{MIDDLE DOT}": " ",
        "\N{DOT OPERATOR}": " ",
        "**": "^",
    }.items():
        text = text.replace(old, new)
    text = re.sub(spellings.COLUMN_OF_LIQUID, _liquid_column, text, flags=re.IGNORECASE)
    for pattern, meaning in spellings.PHRASES.items():
        text = re.sub(pattern, meaning, text, flags=re.IGNORECASE)
    return re.sub(r"(?<=\w)[.-](?=[A-Za-z])|\.$", " ", text).strip()


def _liquid_column(match: re.Match[str]) -> str:
    return "".join(name for name, found in match.groupdict().items() if found)


def _refuse_ambiguous(text: str, position: int, written: str) -> None:
    for pattern, doubt in spellings.AMBIGUOUS.items():
        if re.compile(pattern).match(text, position):
            short, metric = _with_each_ton(text)
            doubt = doubt.format(short=short, metric=metric)
            raise _AmbiguousError(f"has the unit {written[:_LONGEST_UNIT]}, but {doubt}.")


def _with_each_ton(text: str) -> list[str]:
    return [re.sub(r"(?i)\btons?\b", ton, text) for ton in ("short_ton", "tonne")]


def _named(name: str, written: str, use_pint: bool) -> _Unit:
    if name.lower() in spellings.LABELS:
        return _Unit(label=spellings.LABELS[name.lower()])
    alike = {UNITS[known] for known in UNITS if known.lower() == name.lower()}
    if name.lower() == "mpa":
        alike = {UNITS["mPa" if re.search(r"[ *.]s", written, re.IGNORECASE) else "MPa"]}
    found = UNITS.get(name) or (alike.pop() if len(alike) == 1 else None)
    if found is None and name == "MG":
        found = UNITS["Mg"]
    if found is None and use_pint:
        found = _from_pint(name)
    if found is None:
        raise UnitError(
            f"has the unit {written}, but {name} is not a known unit. "
            "docs/tables.md lists the spellings."
        )
    return _Unit(*found, measure=found[1])


def _from_pint(name: str) -> tuple[float, Dimension] | None:
    import pint

    try:
        one = _registry().Quantity(1.0, _registry().get_name(name)).to_base_units()
    except (pint.PintError, ValueError):
        return None
    powers = {
        key.strip("[]").replace("substance", "amount"): power
        for key, power in one.dimensionality.items()
    }
    if not powers.keys() <= set(Dimension._fields):
        return None
    dimension = Dimension(**powers)
    # Pint would give a typo such as "pm" or "am" a meaning; the trade's table covers these.
    if dimension in (NONE, spellings.TEMPERATURE) or (len(name) < 3 and dimension in _COVERED):
        return None
    return float(one.magnitude), dimension


_COVERED = frozenset(dimension for _, dimension in UNITS.values())


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _combine(first: Dimension, second: Dimension, power: float) -> Dimension:
    return Dimension(*(a + power * b for a, b in zip(first, second, strict=True)))
