"""The time axis of a transient case, and the table that drives it."""

import datetime

import numpy as np
from numpy.typing import NDArray

from lfginverse.errors import InputError
from lfginverse.forward import Array, transport
from lfginverse.input.context import Context
from lfginverse.input.table import Table
from lfginverse.input.units import Gas
from lfginverse.kinds.transport.settings import TransientTable

_KEY = "model.transient"
_FORCED = ("velocity", "base_ch4_flux", "base_ch4_concentration")


class Clock:
    """Turns the `date` or `time` column of each table into seconds since the start."""

    def __init__(self, settings: TransientTable, context: Context, soil: Gas) -> None:
        self._settings, self._context = settings, context
        self._start: np.datetime64 | None = None
        self._zoned = False
        self._latest = 0.0
        if (start := settings.start) is not None:
            self._zoned = start.tzinfo is not None
            start = start.astimezone(datetime.UTC).replace(tzinfo=None) if self._zoned else start
            self._start = np.datetime64(start, "us")
        self.forcing: dict[str, tuple[Array, Array]] = {}
        if settings.forcing is not None:
            self._read_forcing(context.table(settings.forcing, f"{_KEY}.forcing"), soil)

    def observed(self, table: Table) -> tuple[Array, dict[str, NDArray[np.generic]]]:
        """The times of a table of observations, and the same as the user wrote them."""
        seconds, labels = self._seconds(table)
        if (early := np.flatnonzero(seconds < 0)).size:
            raise table.error(
                early[0], f"this is before the start of the transient. Move {_KEY}.start back."
            )
        self._latest = max(self._latest, float(seconds.max(initial=0)))
        return seconds, labels

    def schedule(self) -> transport.Schedule:
        settings, context, duration = self._settings, self._context, self._latest
        if settings.duration is not None:
            duration = context.positive(settings.duration, "s", f"{_KEY}.duration")
            if duration < self._latest:
                raise context.error(
                    f"{_KEY}.duration", "ends before the last observation. Lengthen or remove it."
                )
        if duration == 0:
            raise context.error(
                f"{_KEY}.duration",
                'is missing, and nothing is observed after the start. Add it, such as "10 d".',
            )
        for name, (times, _) in self.forcing.items():
            if times[0] > 0 or times[-1] < duration:
                context.assumptions.append(
                    f"The forcing does not span the whole period: {name} stays level beyond its ends."
                )
        initial = settings.initial or ("steady" if self.forcing else "air")
        if settings.initial is None:
            state = "in its steady state" if self.forcing else "with air in all its pores"
            context.assumptions.append(f"The column starts {state}.")
        context.assumptions.append("Derived quantities are means over the period of the transient.")
        return transport.Schedule(duration, initial, self.forcing, settings.steps)

    def _read_forcing(self, table: Table, soil: Gas) -> None:
        seconds, _ = self._seconds(table, may_start=True)
        if (back := np.flatnonzero(np.diff(seconds) <= 0)).size:
            raise table.error(back[0] + 1, "this is not later than the row before. Sort the rows.")
        for name in filter(table.has, _FORCED):
            about = transport.PARAMETERS[name]
            gas = soil if about.unit == "mol/m3" else self._context.gas
            values = table.numbers(name, about.unit, gas=gas, species=about.species, missing=True)
            if (negative := np.flatnonzero(values < about.low)).size:
                raise table.error(negative[0], f"{name} cannot be negative.")
            if (known := ~np.isnan(values)).any():
                self.forcing[name] = seconds[known], values[known]
        if not self.forcing:
            raise InputError(f"{table.name} has no values. Add a column: {' or '.join(_FORCED)}.")

    def _seconds(
        self, table: Table, may_start: bool = False
    ) -> tuple[Array, dict[str, NDArray[np.generic]]]:
        column = "time" if table.has("time") and table.unit("time") else "date"
        column = column if table.has(column) else "time"
        if not table.has(column):
            raise InputError(
                f"{table.name} has no times, but the model is transient. "
                "Add a column `date`, or `time [h]` since the start."
            )
        if column == "time" and not table.is_dates(column):
            label = f"time [{table.unit(column)}]"
            return table.numbers(column, "s"), {label: table.numbers(column, None)}
        dates = table.dates(column)
        if self._start is None and may_start and len(dates):
            self._start, self._zoned = dates.min(), table.zoned(column)
        if self._start is None:
            raise self._context.error(
                f"{_KEY}.start",
                f"is missing, but {table.name} has dates. Add it, as in start = 2024-06-01T08:00:00.",
            )
        if table.zoned(column) != self._zoned:
            raise InputError(
                f"{table.name}: of its dates and the start of the transient, only one has a time "
                "zone. Give both one, or neither."
            )
        return np.asarray((dates - self._start) / np.timedelta64(1, "s")), {"date": dates}
