"""Dates, and the regulatory conventions for when a year's waste starts to decay."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..constants import SECONDS_PER_YEAR
from ..interface import Array

Dates: TypeAlias = NDArray[np.datetime64]

YEAR = np.timedelta64(SECONDS_PER_YEAR, "s")


def new_year(years: ArrayLike) -> Dates:
    """The first instant of each calendar year."""
    since = np.asarray(years, dtype=np.int64) - 1970
    return np.asarray(since.astype("datetime64[Y]").astype("datetime64[us]"))


def year_of(dates: Dates | np.datetime64) -> NDArray[np.int64]:
    return np.asarray(np.asarray(dates).astype("datetime64[Y]").astype(np.int64) + 1970)


def clock(dates: Dates) -> Array:
    """Years of 365.25 days since 2000."""
    return np.asarray((dates - new_year(2000)) / YEAR)


def calendar_clock(dates: Dates) -> Array:
    """The start of each date's calendar year, in years since 2000. Conventions run on this."""
    return np.asarray(year_of(dates) - 2000.0)


def split(start: Dates, end: Dates, edges: Dates) -> tuple[NDArray[np.intp], Dates, Dates, Array]:
    """Periods cut at sorted `edges`. For each piece: its period, start, end and share of it."""
    first = np.searchsorted(edges, start, side="right")
    cuts = np.maximum(np.searchsorted(edges, end, side="left") - first, 0)
    owner = np.repeat(np.arange(len(start)), cuts + 1)
    step = np.arange(len(owner)) - np.searchsorted(owner, owner)
    low, high, at = start[owner], end[owner], first[owner] + step
    after, before = step > 0, step < cuts[owner]
    low[after], high[before] = edges[at[after] - 1], edges[at[before]]
    whole, part = (end - start)[owner] / YEAR, (high - low) / YEAR
    return owner, low, high, np.divide(part, whole, out=np.ones(len(owner)), where=whole > 0)


def new_years_within(start: Dates, end: Dates) -> Dates:
    if not len(start):
        return start
    return new_year(np.arange(year_of(start).min(), year_of(end).max() + 1))


def _tenths(k: Array) -> Array:
    """LandGEM's first year of gas, k/10 sum(exp(-k j/10), j = 0..9), over 1 - exp(-k)."""
    x = np.maximum(k / 10, 1e-300)
    return np.asarray(x / -np.expm1(-x))


@dataclass(frozen=True)
class Convention:
    """A form of first-order decay that works in whole calendar years.

    All waste of the year x starts to decay at x + onset + lag, and gas flows evenly through each
    calendar year. With onset + lag = 1, the year T > x gets the share
    exp(-k (T - x - 1)) - exp(-k (T - x)): Eq. HH-1 of 40 CFR 98.343, and IPCC (2006), Vol. 5,
    Eqs. 3.4 and 3.5.

    Attributes:
        lag: the default lag, in years.
        excess: a factor on all gas, as a function of k.
    """

    title: str
    onset: float
    lag: float = 0.0
    excess: Callable[[Array], Array] = np.ones_like


def duration(start: Dates, end: Dates, convention: Convention | None) -> Array:
    """Years of 365.25 days. Under a convention, every calendar year counts as one."""
    if convention is None:
        return np.asarray((end - start) / YEAR)

    def decimal(dates: Dates) -> Array:
        years = year_of(dates)
        return np.asarray(
            years + (dates - new_year(years)) / (new_year(years + 1) - new_year(years))
        )

    return decimal(end) - decimal(start)


CONVENTIONS = {
    "landgem": Convention("LandGEM", 1.0, excess=_tenths),
    "ipcc": Convention("IPCC 2006", 0.5, lag=0.5),
    "hh-1": Convention("40 CFR 98 Eq. HH-1", 1.0),
    "cdm": Convention("CDM Tool 04", 0.0),
}
