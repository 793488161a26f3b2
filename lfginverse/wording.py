"""Numbers and lists as they read in a sentence."""

import math
from collections.abc import Iterable


def number(value: float, digits: int = 3) -> str:
    """`value` to `digits` significant figures: 0.203, 4,630, 581 million, 2.45e-05."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else str(value)
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or not 1e-3 <= abs(rounded) < 1e12:
        return f"{rounded:.{digits}g}"
    if abs(rounded) >= 1e7:
        return f"{number(rounded / 1e6, digits)} million"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(rounded))))
    text = f"{rounded:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def amount(value: float, unit: str | None, digits: int = 3) -> str:
    return f"{number(value, digits)} {unit or ''}".strip()


def interval(low: float, middle: float, high: float, unit: str | None) -> str:
    """As in "52 m3/Mg (90%: 47 to 58)", with the figures needed to tell the ends apart."""
    digits = figures_for(middle, high - low)
    return f"{amount(middle, unit, digits)} ({span(low, high, digits)})"


def span(low: float, high: float, digits: int = 3) -> str:
    """As in "90%: 47 to 58", or "90%: 422 to 834 million"."""
    first, last = number(low, digits), number(high, digits)
    return f"90%: {first.removesuffix(' million') if 'million' in last else first} to {last}"


def figures_for(value: float, width: float) -> int:
    """Enough significant figures to show an uncertainty of `width`, and at least three."""
    if not (math.isfinite(value) and math.isfinite(width) and width > 0 and value):
        return 3
    return min(10, max(3, math.ceil(math.log10(abs(value)) - math.log10(width)) + 1))


def chance(probability: float) -> str:
    """In per cent, and never as a certainty."""
    if 0.001 <= probability <= 0.999:
        return f"{probability:.1%}"
    return "over 99.9%" if probability > 0.5 else "under 0.1%"


def listed(words: Iterable[str], most: int | None = None) -> str:
    """As in "a, b and c", or beyond `most` words "a, b and 5 more"."""
    shown = list(words) or [""]
    if most is not None and len(shown) > most + 1:
        shown = [*shown[:most], f"{len(shown) - most} more"]
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else shown[0]


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"
