"""The trade's units as people write them, each with its size in SI units.

This table stands in front of pint, which reads "cfm" as centifermi and "mt" as a kilogram, has no
standard gas volumes, and takes longer to start than a small case takes to fit.
Conversion factors are the exact ones of NIST Special Publication 811.
"""

from typing import NamedTuple

GAS_CONSTANT = 8.314462618  # J/mol/K
ATMOSPHERE = 101325.0
GRAVITY = 9.80665
FOOT = 0.3048
INCH = 0.0254
POUND = 0.45359237
DAY = 86400.0
YEAR = 365.25 * DAY


class Dimension(NamedTuple):
    """The exponent of each base quantity."""

    mass: float = 0
    length: float = 0
    time: float = 0
    temperature: float = 0
    amount: float = 0
    current: float = 0


NONE = Dimension()
MASS = Dimension(mass=1)
LENGTH = Dimension(length=1)
AREA = Dimension(length=2)
VOLUME = Dimension(length=3)
TIME = Dimension(time=1)
TEMPERATURE = Dimension(temperature=1)
AMOUNT = Dimension(amount=1)
PRESSURE = Dimension(mass=1, length=-1, time=-2)
VISCOSITY = Dimension(mass=1, length=-1, time=-1)


def _moles(volume: float, kelvin: float) -> float:
    return ATMOSPHERE * volume / (GAS_CONSTANT * kelvin)


_NM3 = _moles(1, 273.15)
_SCF = _moles(FOOT**3, (60 + 459.67) / 1.8)
_DARCY = 1e-7 / ATMOSPHERE
_WATER = 1000 * GRAVITY
_MERCURY = 13595.1 * GRAVITY

_SIZES: dict[Dimension, dict[str, float]] = {
    NONE: {
        "1 fraction dimensionless unitless": 1,
        "% percent pct": 1e-2,
        "ppm ppmv": 1e-6,
        "ppb ppbv": 1e-9,
    },
    MASS: {
        "ug": 1e-9,
        "mg": 1e-6,
        "g gram grams": 1e-3,
        "kg kilogram kilograms": 1,
        "Mg megagram megagrams t tonne tonnes metric_ton MT mt": 1e3,
        "Gg kt kilotonne kilotonnes": 1e6,
        "Tg megatonne megatonnes": 1e9,
        "lb lbs pound pounds": POUND,
        "short_ton": 2000 * POUND,
        "long_ton": 2240 * POUND,
    },
    LENGTH: {
        "um": 1e-6,
        "mm millimetre millimetres millimeter millimeters": 1e-3,
        "cm centimetre centimetres centimeter centimeters": 1e-2,
        "m metre metres meter meters": 1,
        "km": 1e3,
        "in inch inches": INCH,
        "ft foot feet": FOOT,
        "yd yard yards": 3 * FOOT,
    },
    AREA: {
        "ha hectare hectares": 1e4,
        "acre acres ac": 43560 * FOOT**2,
        "darcy darcys darcies": _DARCY,
        "mD millidarcy millidarcys millidarcies mdarcy": _DARCY / 1000,
    },
    VOLUME: {
        "mL cc": 1e-6,
        "L litre litres liter liters": 1e-3,
        "cbm": 1,
        "cf": FOOT**3,
        "Mcf": 1e3 * FOOT**3,
        "MMcf": 1e6 * FOOT**3,
        "cy": 27 * FOOT**3,
    },
    AMOUNT: {
        "nmol": 1e-9,
        "umol": 1e-6,
        "mmol": 1e-3,
        "mol mole moles": 1,
        "kmol": 1e3,
        "NmL": _NM3 / 1e6,
        "NL": _NM3 / 1e3,
        "Nm3": _NM3,
        "Sm3": _moles(1, 288.15),
        "scf": _SCF,
        "Mscf": 1e3 * _SCF,
        "MMscf": 1e6 * _SCF,
    },
    TIME: {
        "ms": 1e-3,
        "s sec secs second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": DAY,
        "wk week weeks": 7 * DAY,
        "mo month months": YEAR / 12,
        "yr yrs y a year years annum": YEAR,
    },
    PRESSURE: {
        "Pa pascal pascals": 1,
        "hPa mbar mb millibar millibars": 100,
        "kPa": 1e3,
        "MPa": 1e6,
        "mPa": 1e-3,
        "uPa": 1e-6,
        "bar bars": 1e5,
        "atm": ATMOSPHERE,
        "psi psia psig": POUND * GRAVITY / INCH**2,
        "torr": ATMOSPHERE / 760,
        "mmH2O": _WATER / 1000,
        "cmH2O": _WATER / 100,
        "mH2O": _WATER,
        "inH2O iwc": _WATER * INCH,
        "ftH2O": _WATER * FOOT,
        "mmHg": _MERCURY / 1000,
        "cmHg": _MERCURY / 100,
        "inHg": _MERCURY * INCH,
    },
    VISCOSITY: {"cP centipoise": 1e-3, "poise": 0.1},
    TEMPERATURE: {"K kelvin degC": 1, "degF": 1 / 1.8},
}
UNITS = {
    name: (size, dimension)
    for dimension, sizes in _SIZES.items()
    for names, size in sizes.items()
    for name in names.split()
}
ZERO_POINTS = {"degC": 273.15, "degF": 459.67 / 1.8}

_LENGTH_WORD = (
    r'(?:(?P<mm>mm|millimet(?:er|re)s?)|(?P<cm>cm|centimet(?:er|re)s?)|(?P<in>in|inch|inches|")'
    r"|(?P<ft>ft|feet|foot)|(?P<m>m|met(?:er|re)s?))"
)
COLUMN_OF_LIQUID = (
    rf"(?<![a-z]){_LENGTH_WORD}[ ._-]*(?:of[ _])?"
    r"(?:(?P<H2O>h2o|h20|water(?:[ _](?:column|gauge))?|w\.? ?[cgs]\.?|c\.?[ae]\.?|aq)|(?P<Hg>hg|mercury))"
    r"(?![a-z])"
)

# Patterns in any letter case, and what each stands for. They are applied in order.
PHRASES = {
    r"^(?:-|none)$": "1",
    r"^(?:deg(?:rees?)?[ ._]*|[°o])? ?(?:c|celsius)(?![a-z0-9])": "degC",
    r"^(?:deg(?:rees?)?[ ._]*|[°o])? ?(?:f|fahrenheit)(?![a-z0-9])": "degF",
    r"^(?:vol\.?[ -]?%|% ?(?:by )?vol(?:ume)?\.?|% ?\(?v/v\)?|per cent)$": "%",
    r"^v/v$": "1",
    r"\^ ?\(([-+]?[\d.]+)\)": r"^\1",
    r"(?<=\w)ch4": " CH4",
    r"(pa|bar|psi) ?(?:[ag]|\((?:[ag]|abs)\))$": r"\1",
    # A factor before the unit, as yearbooks write it.
    r"^(?:in|en|em|[x\xd7*]) ?(?=1|thousand|million|tsd|mio)": "",
    r"^(?:1[,. ]|['\u2019])?000s?\b|\b(?:thousands?|tsd\.?)(?= |$)|千": " 1000 ",
    r"\blakhs?\b": "100000",
    r"\b(?:millions?|mio\.?)(?= |$)|百万": " 1000000 ",
    r"[万萬]": " 10000 ",
    r"\b(?:k|kilo)(tons?)\b": r"1000 \1",
    r"\b(?:m|mega)(tons?)\b": "Mt",
    # German, French, Spanish, Portuguese, Chinese, Japanese and Korean.
    r"\btonnen\b|\btoneladas?\b|公?[吨噸]|トン|톤": "tonne",
    r"/ ?(?:jahr|an|année|a[nñ]o|年|년)\b": "/yr",
    r"/ ?(?:monat|mois|m[eê]s|月|월)\b": "/month",
    r"/ ?(?:tag|jour|d[ií]a|日|天|일)\b": "/d",
    r"/ ?(?:std|stunde|heure|hora|小?时|時間?|시간)\b": "/h",
    r"\bm3(/\w+)? ?\(?i\. ?n\.\)?": r"Nm3\1",
    r"\b(?:short|us|u\.s\.)[ _-]?tons?\b|\btons? \((?:short|us)\)": "short_ton",
    r"\b(?:long|imperial)[ _-]?tons?\b": "long_ton",
    r"\bmetric[ _-]?ton(?:ne)?s?\b|\btons? \(metric\)": "metric_ton",
    r"\b(?:standard|std\.?) (?:cubic f(?:ee|oo)t|ft\^?3)": "scf",
    r"\bnormal (?:cubic met(?:er|re)s?|m\^?3)|\bnm\^3|\bm\^?3 ?\(n\)|\bm\^?3n\b": "Nm3",
    r"\b(?:cubic|cu\.?) ?([a-z]+)\.?": r"\g<1>3",
    r"\b(?:square|sq\.?) ?([a-z]+)\.?": r"\g<1>2",
    r"\b(m{0,2}s?cf)p?m\b": r"\1/min",
    r"\b(m{0,2}s?cf)p?h\b": r"\1/h",
    r"\b(m{0,2}s?cf)p?d\b": r"\1/d",
    r"\b(m{0,2}s?cf)p?y\b": r"\1/yr",
    r"\btp([day])\b": r"ton/\1",
    r"\blpm\b": "L/min",
    r"\bpcf\b": "lb/ft3",
    r"\bpcy\b": "lb/yd3",
    r"\bper\b": "/",
    r"^ */": "1/",
}

# Words that say what is measured, as in "m3 CH4/Mg waste", with the gas that each names.
LABELS = {
    "ch4": "CH4",
    "methane": "CH4",
    "co2": "CO2",
    "lfg": "LFG",
    "biogas": "LFG",
    **dict.fromkeys(["gas", "waste", "msw", "refuse", "wet", "of", "abs", "bgs", "bgl"], ""),
}

# Names that are refused, and why. {short} and {metric} are the whole unit with each kind of ton.
AMBIGUOUS = {
    r"(?i)tons?\b": "a ton may be short (907 kg) or metric (1000 kg). Write {short} or {metric}",
    r"(?i)acfm?\b": (
        "actual flow depends on the gas's pressure and temperature. Give it in scfm or Nm3/h"
    ),
    r"Mt\b": "Mt may be a metric ton or a million of them. Write tonne or Tg",
    r"Mm\b|(?i:[mk]m\^?3)": (
        "in the gas trade that may be a thousand or a million cubic metres. Write 1000 m3 or 1e6 m3"
    ),
    # Capitals throughout, as in "M3/D", tell nothing about the single letter.
    r"^D\b(?!.*/)": "D may be a darcy or a day. Write darcy or d",
    r"(?i)j\b": "j may be a jour or a Jahr. Write d or yr",
}

MOLAR_MASSES = {"CH4": 0.016043, "CO2": 0.044009, "O2": 0.031998, "N2": 0.028014}  # kg/mol

# How a message describes the unit that is wanted: the first with its dimension.
EXAMPLES = {
    "1": "a plain number or a percentage",
    "1/yr": "a rate such as 1/yr",
    "m": "a length such as m or ft",
    "m2": "an area or permeability such as m2 or darcy",
    "m3": "a volume such as m3",
    "Nm3": "an amount of gas such as Nm3",
    "Mg": "a mass such as Mg or short_ton",
    "yr": "a time such as yr, d or min",
    "kPa": "a pressure such as kPa, mbar or inH2O",
    "degC": "a temperature such as degC",
    "m3/h": "a flow such as m3/h or scfm",
    "Nm3/h": "a flow such as Nm3/h or scfm",
    "Mg/yr": "a mass rate such as Mg/yr",
    "m3/Mg": "a volume per mass such as m3/Mg",
    "Nm3/Mg": "a volume per mass such as m3/Mg",
    "Mg/m3": "a density such as Mg/m3",
    "mol/m3": "a concentration such as mol/m3",
    "mol/m2/s": "a flux such as mol/m2/s or g/m2/d",
    "mol/m3/s": "a rate per volume such as mol/m3/s or m3/m3/yr",
    "m2/s": "a diffusivity such as m2/s",
    "m/s": "a speed such as m/s",
    "Pa*s": "a viscosity such as Pa*s",
    "Pa/d": "a pressure change such as Pa/d",
}
