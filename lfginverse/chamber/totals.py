"""From the fluxes of closures to the emission of the site, for each survey."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfginverse.chamber.closures import FLUX_UNIT, Closures
from lfginverse.chamber.job import Job
from lfginverse.errors import InputError
from lfginverse.forward import Array, chamber
from lfginverse.input.table import Table
from lfginverse.input.units import convert
from lfginverse.wording import amount, count

TOTAL_UNIT = "Mg/yr"
_FEWEST_POINTS, _ENOUGH_POINTS = 5, 40
_LONGEST_SURVEY = pd.Timedelta(days=14)
_EARTH_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # WGS 84


@dataclass(frozen=True)
class Range:
    """An estimate with its 90% interval."""

    estimate: float
    q05: float
    q95: float

    def times(self, factor: float) -> "Range":
        return Range(self.estimate * factor, self.q05 * factor, self.q95 * factor)

    @property
    def sd(self) -> float:
        """That of a normal, or if all is positive a lognormal, distribution as wide as this."""
        if min(self.q05, self.estimate) <= 0:
            return (self.q95 - self.q05) / 3.29
        return self.estimate * math.sqrt(math.expm1((math.log(self.q95 / self.q05) / 3.29) ** 2))


@dataclass(frozen=True, eq=False)
class Total:
    """One survey. Fluxes are in `FLUX_UNIT`, lengths in m.

    Attributes:
        fluxes, weights, places: of each point. Closures at one place are one point.
        surface: the map, if the points have places.
    """

    survey: str
    date: datetime.date | None
    area: float
    mean: Range
    oxidized: Range | None
    fluxes: Array
    weights: Array
    places: Array | None
    surface: chamber.Surface | None

    @property
    def emitted(self) -> Range:
        return self.mean.times(self.area * convert(1.0, "g/d", TOTAL_UNIT))


def site_totals(closures: Closures, job: Job) -> Iterator[Total]:
    frame, options = closures.frame, job.options
    area = job.quantity("site_area", "m2")
    if area is not None and area <= 0:
        raise InputError('--site-area must be above zero, such as "3600 m2".')
    boundary = options.get("boundary")
    outline = None if boundary is None else _outline(job.read(boundary, "corners"), frame)
    if "longitude" in frame:
        x, y = _project(frame["longitude"].to_numpy(), frame["latitude"].to_numpy(), frame).T
        frame = frame.assign(x=x, y=y)
    if "x" not in frame and area is None:
        job.warn(
            "no-total",
            "There is no site total, since the closures have no places. Add the columns x and y, or "
            "--points; or give --site-area if the points stand for equal parts of the site.",
        )
        return
    if options.get("date") is not None and frame["survey"].nunique() > 1:
        raise InputError("--date is one date, but there are several surveys. Add a column `date`.")
    for name, rows in frame.groupby("survey", sort=False):
        if total := _total(str(name), rows, outline, area, job):
            yield total


def _total(
    survey: str, rows: pd.DataFrame, outline: Array | None, area: float | None, job: Job
) -> Total | None:
    def warn(code: str, message: str) -> None:
        job.warn(code, f"Survey {survey}: {message}" if survey else message)

    placed = "x" in rows
    same = ["x", "y"] if placed else ["point" if "point" in rows else "closure"]
    point = rows.groupby(same, sort=False).ngroup()
    points = rows.select_dtypes("float").groupby(point).mean()
    if len(points) < _FEWEST_POINTS:
        warn(
            "no-total",
            f"There is no site total, since {count(len(points), 'point')} cannot show how the flux "
            f"varies. It takes at least {_FEWEST_POINTS}, and {_ENOUGH_POINTS} for a sound interval.",
        )
        return None
    fluxes = convert(points["ch4_flux"].to_numpy(), "mol/m2/s", FLUX_UNIT, species="ch4")
    places = surface = None
    if placed:
        places = points[["x", "y"]].to_numpy()
        surface = _surface(places, fluxes, outline, job)
        weightings = [surface.weights, surface.nearest]
    else:
        weightings = [np.full(len(points), 1 / len(points))]
        job.assumptions.append("The points have no places, so each stands for an equal area.")

    weights, rng = weightings[0], np.random.default_rng(job.seed)
    # Inverse-distance weights favour clusters, and points cluster where someone saw a crack.
    # Nearest-point weights do not, so the interval spans both.
    limits = np.array([chamber.interval_of_mean(fluxes, one, rng) for one in weightings])
    total = Total(
        survey=survey,
        date=_date(rows, job),
        area=area or (surface.area if surface else 0.0),
        mean=Range(float(weights @ fluxes), float(limits.min()), float(limits.max())),
        oxidized=_oxidized(rows, point, weights, rng),
        fluxes=fluxes,
        weights=weights,
        places=places,
        surface=surface,
    )
    for code, message in _doubts(total, rows, job):
        warn(code, message)
    return total


def _surface(places: Array, fluxes: Array, outline: Array | None, job: Job) -> chamber.Surface:
    name = job.tables[0 if outline is None else -1].name
    try:
        around = chamber.outline_of(places) if outline is None else outline
        surface = chamber.interpolate(places, fluxes, around, job.power)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if not surface.within.any():
        raise InputError(
            f"{name}: no point lies inside this boundary. Give both in the same coordinates."
        )
    return surface


def _oxidized(
    rows: pd.DataFrame, point: "pd.Series[int]", weights: Array, rng: np.random.Generator
) -> Range | None:
    """Of the methane as a whole, so that each point counts by its area and its flux.

    Closures at one point repeat each other, so the bootstrap draws points.
    """
    if "deep_share" not in rows:
        return None
    entering = rows["deep_share"] * (rows["ch4_flux"] + rows["co2_flux"])
    emitted, loading = (
        flux.where(entering.notna()).groupby(point).mean().to_numpy()
        for flux in (rows["ch4_flux"], entering)
    )
    known = ~np.isnan(loading)
    emitted, loading, weights = emitted[known], loading[known], weights[known]
    if known.sum() < 3 or weights @ loading <= 0:
        return None
    low, high = chamber.interval_of_ratio(emitted, loading, weights, rng)
    return Range(float(1 - (weights @ emitted) / (weights @ loading)), 1 - high, 1 - low)


def _date(rows: pd.DataFrame, job: Job) -> datetime.date | None:
    if (written := job.options.get("date")) is not None:
        try:
            return datetime.date.fromisoformat(str(written))
        except ValueError:
            raise InputError(f"--date is {written!r}. Write it as 2024-06-30.") from None
    dates = rows["date"].dropna().sort_values()
    return dates.iloc[len(dates) // 2].date() if len(dates) else None


def _doubts(total: Total, rows: pd.DataFrame, job: Job) -> Iterator[tuple[str, str]]:
    options, surface, mean = job.options, total.surface, total.mean.estimate
    if len(total.fluxes) < _ENOUGH_POINTS:
        yield (
            "few-points",
            f"{len(total.fluxes)} points can easily miss the spots that emit most. The true total "
            "may be above the interval more often than one time in twenty.",
        )
    parts = np.maximum(total.weights * total.fluxes, 0)
    if len(parts) >= 10 and parts.max() > 0.4 * parts.sum():
        yield (
            "one-hotspot",
            f"One point, with {amount(total.fluxes[parts.argmax()], FLUX_UNIT)}, makes "
            f"{parts.max() / parts.sum():.0%} of the total. Measure around it to find its extent.",
        )
    if total.date is None:
        yield "no-date", "emissions.csv has no date, which a decay case needs. Add --date."
    elif (span := rows["date"].max() - rows["date"].min()) > _LONGEST_SURVEY:
        yield (
            "long-survey",
            f"The closures span {span.days} days, but are taken as one survey. For a total for each "
            "visit or season, add a column `survey`.",
        )
    if surface is None:
        return
    if options.get("boundary") is None and options.get("site_area") is None:
        yield (
            "surveyed-area",
            f"The total is for the {amount(surface.area, 'm2')} around the points, not for the "
            "whole landfill. Give --boundary or --site-area for the area that you mean.",
        )
    if outside := int((~surface.within).sum()):
        yield (
            "outside-boundary",
            f"{count(outside, 'point')} outside the boundary still count toward the ground near them.",
        )
    if (blind := 1 - (1 - surface.remote) * min(1, surface.area / total.area)) > 0.3:
        yield (
            "extrapolated",
            f"About {blind:.0%} of the area is far from any point. The total and its interval hold "
            "only if that ground is like the ground that was surveyed.",
        )
    if mean > 0 and abs((nearest := float(surface.nearest @ total.fluxes)) / mean - 1) > 0.2:
        yield (
            "clustered-points",
            f"The mean flux depends on how the points are weighted: {amount(mean, FLUX_UNIT)} by "
            f"inverse distance, {amount(nearest, FLUX_UNIT)} by the nearest point. The interval "
            "spans both. If points were added around hotspots, use a higher --power, such as 6.",
        )


def _outline(table: Table, frame: pd.DataFrame) -> Array:
    if "longitude" in frame:
        return _project(table.numbers("longitude", None), table.numbers("latitude", None), frame)
    if "x" not in frame:
        raise InputError("--boundary needs the places of the closures. Add x and y, or --points.")
    return np.column_stack([table.numbers("x", "m"), table.numbers("y", "m")])


def _project(longitude: Array, latitude: Array, frame: pd.DataFrame) -> Array:
    """Metres east and north of the first closure, on the plane that touches the Earth there."""
    east, north = (float(frame[name].iloc[0]) for name in ("longitude", "latitude"))
    squash = 1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(north)) ** 2
    across = _EARTH_RADIUS / math.sqrt(squash)
    x = np.radians((longitude - east + 180) % 360 - 180) * across * math.cos(math.radians(north))
    y = np.radians(latitude - north) * across * (1 - _ECCENTRICITY_SQUARED) / squash
    return np.column_stack([x, y])
