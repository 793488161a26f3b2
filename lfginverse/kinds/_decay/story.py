"""The forecast of a decay model, in words and tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lfginverse.forward import Array, Request, decay
from lfginverse.input.units import Gas, factor
from lfginverse.kinds._base import Outcome
from lfginverse.kinds._decay.outlook import yearly
from lfginverse.kinds._decay.periods import day
from lfginverse.wording import amount, interval

_FLOWS = {flow.name: flow for flow in decay.FLOWS}


@dataclass(frozen=True, eq=False)
class View:
    """A result with a forecast.

    Attributes:
        date: the last observation.
        closure: the end of the waste, recorded or `planned`.
        regulatory: the regulatory default for a request, in Nm3/yr.
    """

    outcome: Outcome
    gas: Gas
    date: np.datetime64
    closure: np.datetime64
    planned: bool
    regulatory: Callable[[Request], Array]

    def rows(self, quantity: str) -> pd.DataFrame:
        """The forecast of one quantity, by year; empty if it was not asked for."""
        table = self.outcome.forecast
        assert table is not None
        return table[table["quantity"] == quantity].set_index("year")

    @cached_property
    def flow(self) -> str | None:
        """The flow to speak of: one that was measured, if it is in the forecast."""
        measured = [series.request.output for series in self.outcome.series]
        return next((n for n in (*measured, *_FLOWS) if n in _FLOWS and len(self.rows(n))), None)

    def default(self, flow: str) -> "pd.Series[float]":
        """The regulatory default by year, in the unit of the forecast."""
        rows = self.rows(flow)
        size = factor("Nm3/yr", rows["unit"].iloc[0], gas=self.gas, species=_FLOWS[flow].species)
        return pd.Series(self.regulatory(yearly(flow, rows.index.to_numpy())) * size, rows.index)

    def coming(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The years after the last observation, or the last year if there are none."""
        later = rows[rows.index > decay.year_of(self.date)]
        return later if len(later) else rows.tail(1)


def headline(view: View) -> list[str]:
    if view.flow is None:
        return []
    rows = view.rows(view.flow)
    coming, peak = view.coming(rows), int(rows.index[int(rows["model_median"].argmax())])
    first, last = int(coming.index[0]), int(coming.index[:11][-1])
    about = _FLOWS[view.flow].description.capitalize()
    text = f"{about} is forecast at {_said(rows, first)} in {first}"
    text += f", and {_said(rows, last)} in {last}." if last > first else "."
    if rows.index[0] < peak < rows.index[-1]:
        text += f" It {'peaks' if peak >= first else 'peaked'} in {peak}."
    default = amount(view.default(view.flow)[first], rows["unit"].iloc[0])
    sentences = [f"{text} The regulatory default gives {default} in {first}."]
    if len(power := view.rows("electric_power")) and power["median"][first] > 0:
        sentences.append(
            f"The methane recovered in {first} would give {_said(power, first)} of power."
        )
        if not any(s.request.output.endswith("recovered") for s in view.outcome.series):
            sentences[-1] += " Recovery was not measured, so this rests on collection_efficiency."
    if not view.planned and decay.year_of(view.closure) >= decay.year_of(view.date) - 1:
        sentences.append(
            f"This assumes no waste after {day(view.closure)}. If the site stays open, set "
            "planned_waste and closure under [model]."
        )
    return [" ".join(sentences)]


def beside_default(view: View, flow: str) -> pd.DataFrame:
    rows = _thinned(view.coming(view.rows(flow)))
    unit, default = rows["unit"].iloc[0], view.default(flow)[rows.index]
    columns = {
        f"This model [{unit}]": rows["median"],
        f"Regulatory default [{unit}]": default,
        "Ratio": rows["median"] / default.where(default > 0),
    }
    return _table(columns)


def exceedance(view: View) -> pd.DataFrame:
    """For the gas that a project could sell, and its power."""
    recovered = view.flow if view.flow == "lfg_recovered" else "ch4_recovered"
    columns = {}
    for name, words in ((recovered, _FLOWS[recovered].description), ("electric_power", "power")):
        if len(rows := view.rows(name)):
            rows = _thinned(view.coming(rows))
            for level in (90, 50):
                header = f"{words.capitalize()}, exceeded with {level}% chance (P{level})"
                columns[f"{header} [{rows['unit'].iloc[0]}]"] = rows[f"exceedance_p{level}"]
    return _table(columns) if columns else pd.DataFrame()


def _said(rows: pd.DataFrame, year: int) -> str:
    low, middle, high = (float(rows[level][year]) for level in ("q05", "median", "q95"))
    unit = rows["unit"].iloc[0]
    return interval(low, middle, high, unit) if low < high else amount(middle, unit)


def _thinned(rows: pd.DataFrame) -> pd.DataFrame:
    """The first five years, then every fifth."""
    return rows.iloc[np.flatnonzero((rows.index < rows.index[0] + 5) | (rows.index % 5 == 0))[:12]]


def _table(columns: "dict[str, pd.Series[float]]") -> pd.DataFrame:
    rounded = {name: c.map(lambda value: float(f"{value:.3g}")) for name, c in columns.items()}
    return pd.DataFrame(rounded).rename_axis("Year").reset_index()
