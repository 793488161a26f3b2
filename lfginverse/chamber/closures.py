"""From a table of readings, or of fluxes, to the flux of each closure."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lfginverse.chamber.job import Job, Source
from lfginverse.chamber.sheet import Sheet
from lfginverse.errors import InputError
from lfginverse.forward import Array, chamber
from lfginverse.input.spellings import GAS_CONSTANT
from lfginverse.input.table import Table
from lfginverse.input.units import convert, is_dimensionless
from lfginverse.wording import count, listed

FLUX_UNIT = "g/m2/d"
_LONGEST_CLOSURE = 86_400.0
_MOST_NAMES = 6  # of closures in a message
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d\.?\d*))?")


@dataclass(frozen=True, eq=False)
class Readings:
    """Methane readings as the user wrote them, for plots. `closure` is the index in `frame`."""

    closure: NDArray[np.intp]
    minutes: Array
    values: Array
    unit: str


@dataclass(frozen=True, eq=False)
class Closures:
    """One row for each closure.

    Attributes:
        frame: `survey`, `closure`, `date` and `ch4_flux`; and, as far as the input gives them,
            `point`, `x` and `y` (m) or `longitude` and `latitude`, `co2_flux`, each flux's `_sd`,
            `ch4_r2`, `readings`, `zeroed` and `deep_share`. Fluxes are in mol/m2/s.
    """

    frame: pd.DataFrame
    readings: Readings | None = None

    def oxidized_fraction(self) -> Array:
        columns = (self.frame[name].to_numpy() for name in ("ch4_flux", "co2_flux", "deep_share"))
        return chamber.oxidized_fraction(*columns)

    def table(self) -> pd.DataFrame:
        """In the user's terms, and fit to be read again as a table of fluxes."""
        frame, columns = self.frame, {}
        for name in frame.columns.drop("deep_share", errors="ignore"):
            if "_flux" in name:
                flux = convert(frame[name].to_numpy(), "mol/m2/s", FLUX_UNIT, species=name[:3])
                columns[f"{name} [{FLUX_UNIT}]"] = flux
            elif frame[name].notna().any() and (name != "survey" or frame[name].iloc[0]):
                columns[f"{name} [m]" if name in ("x", "y") else name] = frame[name].to_numpy()
        if "deep_share" in frame:
            columns["oxidized_fraction"] = self.oxidized_fraction()
        return pd.DataFrame(columns)


def read_closures(source: Source, job: Job) -> Closures:
    table = job.read(source, "readings")
    column = _concentration_column(table, "ch4")
    if column is None and not table.has("ch4_flux"):
        raise InputError(
            f"{table.name} has neither readings in a column `ch4 [ppmv]` nor fluxes in a column "
            '`ch4_flux [g/m2/d]`. Add one, or name yours with --column "ch4 [ppmv]=HEADER".'
        )
    from_readings = not table.has("ch4_flux")
    if from_readings:
        table = _without_short_closures(table, job)
    sheet = Sheet(table, job, grouped=from_readings)
    frame = pd.DataFrame({"survey": sheet.surveys, "closure": sheet.names, "date": sheet.dates()})
    if table.has("closure") and table.has("point"):
        points = table.texts("point", missing=True)[sheet.first]
        frame.insert(1, "point", np.where(points == "", sheet.names, points))
    frame = frame.assign(**_positions(sheet))
    closures = (
        _from_readings(sheet, frame, job) if from_readings else _from_fluxes(sheet, frame, job)
    )
    if (least := job.options.get("min_r2")) is not None:
        closures = _zero_poor_fits(closures, least, job)
    return _with_deep_gas(closures, sheet, job)


def _concentration_column(table: Table, gas: str) -> str | None:
    return next(filter(table.has, (gas, f"{gas}_concentration")), None)


def _without_short_closures(table: Table, job: Job) -> Table:
    sheet = Sheet(table, Job({}), grouped=True)
    values = table.numbers(_concentration_column(table, "ch4") or "ch4", None, missing=True)
    counts = np.bincount(sheet.closure, ~np.isnan(values)).astype(int)
    if not (short := np.flatnonzero(counts < 3)).size:
        return table
    names = listed(sheet.names[short], _MOST_NAMES)
    if not job.options.get("skip_short") or len(short) == len(sheet):
        others = f" That holds for {len(short):,} closures: {names}." if len(short) > 1 else ""
        mend = "Add readings, or leave such closures out with --skip-short."
        if len(short) == len(sheet):
            mend = "Give all readings of a closure the same name."
        raise sheet.error(
            short[0],
            f"has {count(counts[short[0]], 'reading')}, but a flux with a standard error needs at "
            f"least three.{others} {mend}",
        )
    job.warn(
        "short-closures",
        f"Left out for having under three readings: {count(len(short), 'closure')} ({names}).",
    )
    return table.take(np.flatnonzero(counts[sheet.closure] >= 3))


def _positions(sheet: Sheet) -> dict[str, Array]:
    for pair, unit in ((("x", "y"), "m"), (("longitude", "latitude"), None)):
        if any(map(sheet.has, pair)):
            found = {name: sheet.numbers(name, unit) for name in pair}
            for name, values in found.items():
                if (empty := np.flatnonzero(np.isnan(values))).size:
                    raise sheet.error(empty[0], f"has no {name}. Add it, or remove the closure.")
                limit = {"longitude": 360, "latitude": 90}.get(name, np.inf)
                if (far := np.flatnonzero(abs(values) > limit)).size:
                    raise sheet.error(far[0], f"has a {name} that is not in decimal degrees.")
            return found
    return {}


def _from_fluxes(sheet: Sheet, frame: pd.DataFrame, job: Job) -> Closures:
    table = sheet.table
    for name in filter(table.has, ("ch4_flux", "ch4_flux_sd", "co2_flux", "co2_flux_sd")):
        frame[name] = table.numbers(name, "mol/m2/s", species=name[:3], missing=name != "ch4_flux")
    if table.has("ch4_r2"):
        frame["ch4_r2"] = table.numbers("ch4_r2", None)
    elif job.options.get("min_r2") is not None:
        raise InputError(
            f"--min-r2 needs readings or a column ch4_r2, but {table.name} has neither."
        )
    _note_limits(table, "ch4_flux", job)
    return Closures(frame)


def _from_readings(sheet: Sheet, frame: pd.DataFrame, job: Job) -> Closures:
    table, seconds = sheet.table, _seconds(sheet)
    height = sheet.setting("volume") / sheet.setting("area")
    readings = None
    for gas in ("ch4", "co2"):
        if (column := _concentration_column(table, gas)) is None:
            continue
        values = _concentrations(sheet, column, gas, job)
        known = ~np.isnan(values)
        enough = np.bincount(sheet.closure, known) >= 3
        rows = np.flatnonzero(known & enough[sheet.closure])
        if not rows.size:
            continue
        times = pd.Series(seconds[rows]).groupby(sheet.closure[rows]).nunique()
        if len(still := times.index[times < 2]):
            raise sheet.error(still[0], "has all its readings at one time. Mend its times.")
        numbers = (np.cumsum(enough) - 1)[sheet.closure[rows]]
        trends = chamber.fit_trends(numbers, seconds[rows], values[rows])
        frame.loc[enough, f"{gas}_flux"] = trends.slope * height[enough]
        frame.loc[enough, f"{gas}_flux_sd"] = trends.slope_sd * height[enough]
        if gas == "ch4":
            frame["ch4_r2"], frame["readings"] = trends.r2, np.bincount(numbers)
            _check_straightness(trends.slope * height, trends.first_slope * height, job)
            written = table.numbers(column, None, missing=True)[rows]
            readings = Readings(numbers, seconds[rows] / 60, written, table.unit(column) or "")
    return Closures(frame, readings)


def _seconds(sheet: Sheet) -> Array:
    """The time of each reading since the first of its closure."""
    table = sheet.table
    column = "date" if table.has("date") and not table.has("time") else "time"
    clock = [_TIME_OF_DAY.fullmatch(text) for text in table.texts(column, missing=True)]
    if table.is_dates(column):
        dates = table.dates(column)
        seconds = (dates - dates[0]) / np.timedelta64(1, "s")
    elif any(clock):
        if None in clock:
            raise table.error(clock.index(None), "time is not a time of day such as 14:05:30.")
        if table.unit(column) and not any(match[3] for match in clock if match):
            raise table.error(
                0, "time may be hours:minutes or minutes:seconds. Write it as h:mm:ss or a number."
            )
        parts = [[float(part) for part in match.groups("0")] for match in clock if match]
        seconds = np.array(parts) @ [3600, 60, 1]
        # A closure may run past midnight.
        seconds = (seconds - seconds[sheet.first][sheet.closure] + 43_200) % 86_400
    else:
        seconds = table.numbers(column, "s")
    seconds = seconds - pd.Series(seconds).groupby(sheet.closure).transform("min").to_numpy()
    if (late := np.flatnonzero(seconds >= _LONGEST_CLOSURE)).size:
        raise sheet.error(
            sheet.closure[late[0]],
            "lasts a day or more. Check the unit of time, and give each closure its own name.",
        )
    return np.asarray(seconds, dtype=float)


def _concentrations(sheet: Sheet, column: str, gas: str, job: Job) -> Array:
    """In mol/m3."""
    table = sheet.table
    if not (unit := table.unit(column)):
        raise InputError(
            f"{table.name}: {column} has no unit. Write its header as {column} [ppmv]."
        )
    _note_limits(table, column, job)
    if not is_dimensionless(unit):
        return table.numbers(column, "mol/m3", species=gas, missing=True)
    fractions = table.numbers(column, "", species=gas, missing=True)
    if (wrong := np.flatnonzero((fractions > 1) | (fractions < -5e-5))).size:
        raise table.error(
            wrong[0],
            f"{column} is outside 0 to 100 % by volume. Check its unit, and leave the cell of a "
            "missing reading empty.",
        )
    pressure, temperature = (
        sheet.setting("pressure", "101.325 kPa"),
        sheet.setting("temperature", "20 degC"),
    )
    return fractions * (pressure / (GAS_CONSTANT * temperature))[sheet.closure]


def _note_limits(table: Table, column: str, job: Job) -> None:
    if below := int(table.below_limit(column).sum()):
        job.assumptions.append(
            f"{column} is taken at its detection limit where it is below it ({count(below, 'value')})."
        )


def _check_straightness(flux: Array, first_flux: Array, job: Job) -> None:
    """Gas that builds up in a chamber slows its own release, and a straight line then reads low."""
    gain = first_flux - flux
    if flux.sum() > 0 and gain.sum() > max(0.15 * flux.sum(), 2 * np.sqrt(np.sum(gain**2))):
        job.warn(
            "levelling-off",
            f"The readings level off: at the start of the closures they rise about "
            f"{gain.sum() / flux.sum():.0%} faster than the straight lines. The fluxes and the total "
            "are then too low by about that much. Use only the early readings, or shorter closures.",
        )


def _zero_poor_fits(closures: Closures, least: float, job: Job) -> Closures:
    frame = closures.frame
    poor, before = frame["ch4_r2"] <= least, frame["ch4_flux"]
    frame = frame.assign(ch4_flux=before.mask(poor, 0.0), zeroed=poor)
    if not poor.any():
        job.assumptions.append(f"No closure has R2 <= {least:g}, so none was set to zero.")
        return replace(closures, frame=frame)
    names = listed(frame["closure"][poor], _MOST_NAMES)
    share = before[poor].abs().sum() / (before.abs().sum() or 1)
    job.warn(
        "zeroed-closures",
        f"The methane flux was set to zero in {poor.sum():,} of {count(len(frame), 'closure')}, for "
        f"R2 <= {least:g} ({names}). They held {share:.1%} of the summed flux.",
    )
    return replace(closures, frame=frame)


def _with_deep_gas(closures: Closures, sheet: Sheet, job: Job) -> Closures:
    ch4, co2 = (sheet.setting(name, needed=False) for name in ("deep_ch4", "deep_co2"))
    if np.isnan(ch4).all() and np.isnan(co2).all():
        return closures
    if np.isnan(ch4 + co2).all() or "co2_flux" not in closures.frame:
        raise InputError(
            f"{sheet.table.name}: the oxidized fraction needs both deep_ch4 and deep_co2, and CO2 at "
            "the surface in a column `co2 [ppmv]` or `co2_flux [g/m2/d]`. Add what is missing."
        )
    if (over := np.flatnonzero(ch4 + co2 > 1.05)).size:
        raise sheet.error(over[0], "has deep_ch4 and deep_co2 that add up to more than 100 %.")
    job.assumptions.append(
        "The oxidized fraction takes all CO2 at the surface to be landfill gas or oxidized methane. "
        "Soil respiration makes it too high; carbon that dissolves or stays in biomass, too low."
    )
    return replace(closures, frame=closures.frame.assign(deep_share=ch4 / (ch4 + co2)))
