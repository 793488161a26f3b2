"""A table of observations: gas rates, totals over periods, meter readings or aged samples."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lfginverse.errors import InputError, suggest
from lfginverse.forward import Array, Quantity, Request, decay
from lfginverse.input.context import Context
from lfginverse.input.table import Table
from lfginverse.input.units import is_like
from lfginverse.kinds._decay.periods import Periods, day, read_periods
from lfginverse.kinds._decay.waste import not_negative
from lfginverse.kinds._series import read_series
from lfginverse.observations import Series
from lfginverse.wording import listed

_REMAINING = decay.OUTPUTS[-1]


@dataclass
class GasReader:
    """Reads the observations of one model.

    Attributes:
        varying: the columns that parameters vary with.
        collected_from: when gas collection began, if the case says.
        methane_fractions: those that were measured beside flows of gas.
    """

    context: Context
    waste: decay.Waste | None
    varying: Collection[str]
    collected_from: np.datetime64 | None = None
    convention: decay.Convention | None = None
    methane_fractions: list[float] = field(default_factory=list)

    def read(self, table: Table) -> list[Series]:
        columns = [
            (column, output)
            for output in decay.OUTPUTS
            for column in (output.name, f"cumulative_{output.name}")
            if table.has(column) and column != f"cumulative_{_REMAINING.name}"
        ]
        if not columns:
            raise _nothing_measured(table)
        flows = any(output.name.endswith(("generated", "recovered")) for _, output in columns)
        if flows and table.has("methane_fraction"):
            fractions = _methane_fractions(table)
            self.methane_fractions += fractions[~np.isnan(fractions)].tolist()
        found = []
        for column, output in columns:
            if output is _REMAINING and table.has("age"):
                found.append(self._samples(table))
            elif not self._repeats_methane(table, column):
                found += self._dated(table, column, output)
        return found

    def _repeats_methane(self, table: Table, column: str) -> bool:
        """Gas flow, methane fraction and methane flow are two measurements, not three."""
        methane = column.replace("lfg_", "ch4_")
        return methane != column and table.has(methane) and table.has("methane_fraction")

    def _samples(self, table: Table) -> Series:
        age = not_negative(table, "age", "yr")
        table.numbers("age", "yr")  # refuses an empty cell
        not_negative_gas(table, _REMAINING.name)
        labels = {name: self._labels(table, name) for name in self.varying if table.has(name)}
        return read_series(
            table,
            _REMAINING.name,
            _REMAINING,
            gas=self.context.gas,
            coordinates={"age": age, **labels},
            labels={"age [yr]": age, **labels},
        )

    def _dated(self, table: Table, column: str, output: Quantity) -> Iterator[Series]:
        if (waste := self.waste) is None:
            raise self.context.error(
                "model.waste",
                f"is missing, but {column} in {table.name} needs it. Name a table of the waste "
                'placed, as in waste = "waste.csv". Only samples with an age do without.',
            )
        if output.name != "ch4_emitted":  # a cover can take up methane from the air
            not_negative_gas(table, column)
        cells = self._labels(table, "cell") if table.has("cell") else np.full(len(table), "")
        for cell in dict.fromkeys(cells.tolist()):
            part = table.take(cells == cell)
            series = self._series(part, column, output, cell)
            if len(series):
                placed = waste.amount > 0
                placed &= waste.labels["cell"] == cell if cell else True
                self._check_dates(part, column, series, waste.start[placed])
                measured = column.removeprefix("cumulative_").startswith("lfg_")
                measured &= table.has("methane_fraction")
                yield self._as_methane(part, series) if measured else series

    def _series(self, table: Table, column: str, output: Quantity, cell: str) -> Series:
        assert self.waste is not None
        periods = read_periods(table)
        own = [name for name in self.varying if table.has(name) and name not in self.waste.labels]
        labels = {name: table.texts(name) for name in own}
        coordinates: dict[str, NDArray[Any]] = {
            "start": periods.start,
            "end": periods.end,
            **labels,
        }
        if cell:
            coordinates["cell"] = np.full(len(table), cell)
        unit, cumulative = table.unit(column) or "", column != output.name
        total = output is not _REMAINING and any(
            is_like(unit, like) for like in ("Nm3", "m3", "Mg")
        )
        if total and not cumulative and not periods.years.all():
            raise InputError(
                f"{table.name}: {column} is in {unit}, but on a date it must be a rate such as m3/h. "
                f"For totals, give each row a period; for a meter, name the column cumulative_{column}."
            )
        series = read_series(
            table,
            column,
            replace(output, unit="Nm3") if total or cumulative else output,
            gas=self.context.gas,
            coordinates=coordinates,
            labels=periods.shown | labels,
            times=periods.seconds,
            group=cell,
        )
        if cumulative and len(series):
            series = _differences(table, series)
            note = (
                f"{table.name}: {column} is fitted as the mean rates between its readings, since "
                "the errors of a running total are not independent."
            )
            self.context.assumptions += [note] * (note not in self.context.assumptions)
        if total or cumulative:
            at = series.request.coordinates
            series = _scaled(series, 1 / decay.duration(at["start"], at["end"], self.convention))
            return replace(series, name=output.name, unit=f"{unit}/yr")
        return series

    def _labels(self, table: Table, column: str) -> NDArray[np.str_]:
        """A label of the waste must be in the waste table. An empty cell is the whole site."""
        known = {} if self.waste is None else self.waste.labels
        if column not in known and column in self.varying and self.waste is None:
            return table.texts(column)
        labels = table.texts(column, missing=column == "cell" and not table.has("age"))
        if column not in known:
            if column == "cell" and labels.any():
                raise InputError(
                    f"{table.name} has a column cell, but the waste table has none. Say there which "
                    "cell each row went to, or rename this column if the gas is the whole site's."
                )
            return labels
        if (wrong := np.flatnonzero(~np.isin(labels, np.append(known[column], "")))).size:
            label = str(labels[wrong[0]])
            hint = suggest(label, filter(None, known[column].tolist()))
            raise table.error(wrong[0], f'{column} is "{label}", which has no waste. {hint}')
        return labels

    def _check_dates(self, table: Table, column: str, series: Series, placed: decay.Dates) -> None:
        """Gas that no parameters could explain points to a wrong date, or to missing waste."""
        start, end = (series.request.coordinates[edge] for edge in ("start", "end"))

        def refuse(first: np.datetime64, why: str) -> None:
            early = np.flatnonzero((start < first) & (end <= first) & (series.values > 0))
            if early.size:
                raise _error(table, series, early[0], f"{column} is above zero before {why}")

        if not placed.size:
            raise table.error(0, f'cell is "{series.group}", which has no waste.')
        first = placed.min()
        refuse(first, f"the first waste ({day(first)}). Check the date, or add the earlier waste.")
        if self.convention is not None and series.request.output != _REMAINING.name:
            first = decay.new_year(decay.year_of(placed) + int(self.convention.onset)).min()
            refuse(
                first,
                f'this convention gives any gas ({day(first)}). Use "exact", or drop the row.',
            )
        if self.collected_from is not None and series.request.output.endswith("recovered"):
            since = day(self.collected_from)
            refuse(self.collected_from, f"model.collection starts ({since}). Check both dates.")

    def _as_methane(self, table: Table, series: Series) -> Series:
        """Landfill gas times its measured methane fraction, which takes out any air drawn in."""
        fractions = _methane_fractions(table)
        known = np.flatnonzero(~np.isnan(fractions))
        if not known.size:
            return series
        assert series.times is not None and series.rows is not None
        times = read_periods(table).seconds
        known = known[np.argsort(times[known])]
        own = fractions[_positions(table, series)]
        note = f"{table.name}: {series.name} times methane_fraction is fitted as a flow of methane."
        if np.isnan(own).any():
            own = np.where(
                np.isnan(own), np.interp(series.times, times[known], fractions[known]), own
            )
            note += " Empty fractions are interpolated in time."
        self.context.assumptions += [note] * (note not in self.context.assumptions)
        name = series.name.replace("lfg_", "ch4_")
        return replace(
            _scaled(series, own), name=name, request=replace(series.request, output=name)
        )


def _methane_fractions(table: Table) -> Array:
    fractions = not_negative(table, "methane_fraction", "")
    if (wrong := np.flatnonzero(fractions > 1)).size:
        raise table.error(
            wrong[0],
            f"methane_fraction is {fractions[wrong[0]]:g}, but it must be at most 1. For "
            'percentages, write "methane_fraction [%]" in the header.',
        )
    return fractions


def not_negative_gas(table: Table, column: str) -> None:
    written = table.numbers(column, None, missing=True)
    if (wrong := np.flatnonzero(written < 0)).size:
        raise table.error(
            wrong[0],
            f"{column} is {written[wrong[0]]:g} {table.unit(column) or ''}".strip()
            + ", but it cannot be negative. Leave the cell empty if nothing was measured.",
        )


def _nothing_measured(table: Table) -> InputError:
    names = [output.name for output in decay.OUTPUTS]
    return InputError(
        f"{table.name}: no column holds a model output. It has {listed(table.columns[:12])}, and "
        f"needs one of {', '.join(names)}. Rename yours, or name it in the case, as in "
        f'columns = {{ "ch4_recovered [m3/h]" = "{table.columns[-1]}" }}.'
    )


def _differences(table: Table, series: Series) -> Series:
    """What passed a meter between its readings. A period's reading is at its end."""
    assert series.rows is not None
    if len(series) < 2 or series.censored is not None:
        raise _error(
            table, series, 0, f"{series.name} needs two plain readings or more. The first may be 0."
        )
    coordinates, steps = series.request.coordinates, np.diff(series.values)
    periods = Periods.between(coordinates["end"][:-1], coordinates["end"][1:])
    if (wrong := np.flatnonzero(periods.years <= 0)).size:
        raise _error(table, series, wrong[0] + 1, "there are two readings for this date. Keep one.")
    if (wrong := np.flatnonzero(steps < 0)).size:
        raise _error(
            table,
            series,
            wrong[0] + 1,
            f"{series.name} is below the reading before it, but a running total cannot fall. If "
            "the meter was reset, add its last reading to the later ones.",
        )
    later = {name: column[1:] for name, column in coordinates.items()} | {"start": periods.start}
    return replace(
        series,
        request=Request(series.request.output, len(steps), later),
        values=steps,
        times=periods.seconds,
        labels=periods.shown,
        rows=series.rows[1:],
        errors=None if series.errors is None else np.hypot(series.errors[1:], series.errors[:-1]),
        shared=None if series.shared is None else np.abs(np.diff(series.shared)),
    )


def _scaled(series: Series, by: Array) -> Series:
    errors, shared = (None if x is None else x * by for x in (series.errors, series.shared))
    return replace(series, values=series.values * by, errors=errors, shared=shared)


def _positions(table: Table, series: Series) -> NDArray[np.intp]:
    """Where each value of a series stands in its table."""
    assert series.rows is not None
    order = np.argsort(table.rows)
    return order[np.searchsorted(table.rows, series.rows, sorter=order)]


def _error(table: Table, series: Series, at: int | np.intp, problem: str) -> InputError:
    return table.error(_positions(table, series)[at], problem)
