"""`well-test`: permeabilities and porosity from the pressures around a pumped well."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lfginverse.errors import InputError
from lfginverse.forward import Model, Request, gasflow
from lfginverse.input.context import Context
from lfginverse.input.spellings import ATMOSPHERE
from lfginverse.input.table import Table, TableRef
from lfginverse.kinds._base import Kind, Notice, Outcome
from lfginverse.kinds._pressure import Clock, PressureEntry, Probes, records
from lfginverse.kinds._pressure.layers import (
    Base,
    LayerSettings,
    ground_prior,
    read_layers,
)
from lfginverse.kinds._pressure.probes import ProbeSettings, read_fluid
from lfginverse.observations import Series
from lfginverse.wording import amount, listed

if TYPE_CHECKING:
    from lfginverse.report.section import Section

_AT_REST = 3  # readings before pumping that outweigh a stated initial_pressure
_SKIN = {"prior": "normal", "mean": 0, "sd": 3, "low": -2}


class WellSettings(ProbeSettings):
    pumping: TableRef
    layers: tuple[LayerSettings, ...]
    well_radius: Any
    screen: tuple[Any, Any] | None = None
    base: Base = "sealed"
    initial_pressure: Any = None
    barometer: TableRef | None = None


class WellTest(Kind):
    entry = PressureEntry
    plots_fit = True
    model: gasflow.WellTest

    def __init__(self, settings: Mapping[str, Any], context: Context) -> None:
        self._settings = written = context.parse(WellSettings, settings, "model")
        self._context, self._clock = context, Clock()
        self._fluid = read_fluid(written, context)
        self._layers = read_layers(written.layers, context, "model.layers")
        self._pumping = self._read_pumping(context.table(written.pumping, "model.pumping"))
        self._probes = Probes.read(written.probes, written.exclude, context)
        self._screen, self._screens = self._read_screens()
        self._air: tuple[gasflow.Barometer, Table] | None = None
        if written.barometer is None:
            context.assumptions.append("The air pressure is taken as steady during the well test.")
        else:
            table = context.table(written.barometer, "model.barometer")
            self._air = records.read_barometer(table, self._clock), table
        self._initial: float | None = None
        if written.initial_pressure is not None:
            self._initial = context.quantity(
                written.initial_pressure, "Pa", "model.initial_pressure"
            )
            if not 50e3 <= self._initial <= 200e3:
                raise context.error(
                    "model.initial_pressure",
                    f"is {written.initial_pressure}, but it must be an absolute pressure, such as "
                    "101.3 kPa.",
                )
        self._requests: list[Request] = []
        self._measured_rest = False

    def read(self, table: Table, entry: PressureEntry) -> list[Series]:
        found, start = [], self._pumping.start
        every = records.read_pressures(table, entry, self._probes, self._clock, self._context)
        for readings in every:
            times = readings.times
            air = np.full(len(times), self._initial or ATMOSPHERE)
            if self._air is not None:
                records.check_covered(table, readings, self._air[0], self._air[1].name, self._clock)
                air = self._air[0].at(times)
            datum, before = air * (entry.pressure == "gauge"), times <= start
            if before.sum() >= (1 if self._initial is None else _AT_REST):
                # The last half hour, so that the weather has little time to change it.
                before &= times >= times[before][-1] - 1800
                initial, when = (readings.values + datum)[before].mean(), times[before].mean()
                self._measured_rest = True
            elif self._initial is not None:
                initial, when = self._initial, start
            else:
                raise self._context.error(
                    "model.initial_pressure",
                    f"is missing, and {table.name} has no reading of {readings.probe} from before "
                    f"pumping starts at {self._clock.text(start)}. Give the absolute pressure of "
                    "the gas at rest.",
                )
            coordinates = {
                "time": times,
                "datum": datum,
                "initial": np.full(len(times), initial),
                "initial_time": np.full(len(times), when),
            }
            self._requests.append(Request(readings.probe, len(times), coordinates))
            found.append(records.as_series(table, readings, self._requests[-1], self._clock))
        if every and all(readings.times[-1] <= start for readings in every):
            raise InputError(
                f"{table.name} ends before pumping starts at {self._clock.text(start)}. "
                "Check that both tables use the same clock."
            )
        return found

    def build(self, given: frozenset[str]) -> Model:
        initial = [request.coordinates["initial"][0] for request in self._requests]
        barometer = None
        if self._air is not None and self._requests:
            times = np.concatenate([request.coordinates["time"] for request in self._requests])
            barometer = self._air[0].around(min(times.min(), self._pumping.start), times.max())
        self.model = gasflow.WellTest(
            self._layers,
            self._screen,
            self._screens,
            self._pumping,
            self._fluid,
            float(np.median(initial or [self._initial or ATMOSPHERE])),
            barometer,
            open_base=self._settings.base == "open",
        )
        return self.model

    def default_prior(self, name: str) -> Mapping[str, Any] | None:
        # A skin held at zero would let the well's own record pass for a measure of porosity.
        return _SKIN if name == "well.skin" and any(self._in_well()) else ground_prior(name)

    def default_noise(self, series: Series) -> Mapping[str, Any]:
        # The readings at rest are part of the record, so they pin this offset down.
        return {"sd": records.SCATTER} | ({"offset": "100 Pa"} if self._measured_rest else {})

    def warnings(self, outcome: Outcome) -> Sequence[Notice]:
        notices = self._probes.unread(outcome.series)
        porosity = f"{self.model.pumped.name}.porosity"
        if outcome.series and all(self._in_well()) and porosity in outcome.estimated:
            message = (
                "Porosity cannot be had from the pumped well alone: there it acts just as the skin "
                f"and the well's radius do. The value of {porosity} rests on what was assumed for "
                "them. Do not use it to scale gas generation. Record a probe at a known distance."
            )
            notices.append(Notice("porosity-from-pumped-well", message))
        deep = [
            series.name
            for series, fitted in zip(outcome.series, outcome.fitted, strict=True)
            if (fitted + series.request.coordinates["datum"]).min() < 0.7 * self.model.pressure
        ]
        if deep:
            message = (
                f"The model's pressure at {listed(deep)} falls by more than 30%. It takes the "
                "storage of the pores at their initial pressure, and Darcy's law as holding, so it "
                "is not to be trusted there. Below zero, no vacuum could draw this flow. Check the "
                "unit of the flow, or use only the lower steps."
            )
            notices.append(Notice("large-drawdown", message))
        return notices

    def sections(self, outcome: Outcome) -> "Sequence[Section]":
        from lfginverse.kinds.well_test import figures

        return [figures.test(outcome, self.model, self._clock)] if outcome.series else []

    def _in_well(self) -> list[bool]:
        """For each series, whether it was measured in the pumped well."""
        return [self._screens[r.output].distance <= self._screen.distance for r in self._requests]

    def _read_pumping(self, table: Table) -> gasflow.Pumping:
        times = self._clock.seconds(table)
        rates = table.numbers("flow", "Nm3/s", gas=self._context.gas)
        self._clock.check_order(table, times, np.arange(len(table)), "the flow")
        if not rates.any():
            raise InputError(f"{table.name} has no flow. Add a row for each change of rate.")
        return gasflow.Pumping(times, rates)

    def _read_screens(self) -> tuple[gasflow.Screen, dict[str, gasflow.Screen]]:
        """The well's screen and each probe's. They span the thickest layer unless they are given."""
        context, probes, written = self._context, self._probes, self._settings
        radius = context.positive(written.well_radius, "m", "model.well_radius")
        edges = np.cumsum([0.0, *(layer.thickness for layer in self._layers)])
        pumped = int(np.argmax(np.diff(edges)))
        if written.screen is None:
            screen = gasflow.Screen(edges[pumped], edges[pumped + 1], radius)
            name = self._layers[pumped].name
            context.assumptions.append(f"The well is taken as screened over all of {name}.")
        else:
            top, bottom = (context.quantity(x, "m", "model.screen") for x in written.screen)
            screen = gasflow.Screen(top, bottom, radius)
            try:
                pumped = gasflow.layer_of(self._layers, screen)
            except ValueError:
                raise context.error(
                    "model.screen",
                    f"runs from {amount(top, 'm')} to {amount(bottom, 'm')}, but it must give the "
                    "depths of a top and a bottom within one layer. The layers meet at "
                    f"{listed(amount(edge, 'm', 4) for edge in edges)}.",
                ) from None
        top, bottom = edges[pumped : pumped + 2]
        distances, depths = probes.lengths("distance"), probes.lengths("depth", np.nan)
        halves, screens = probes.lengths("screen_length", 0.0) / 2, {}
        for probe, (distance, depth, half) in enumerate(
            zip(distances, depths, halves, strict=True)
        ):
            if distance < 0 or half < 0:
                raise probes.error(probe, "has a negative distance or screen_length. Mend it.")
            if distance <= radius:
                span = screen.top, screen.bottom
            elif np.isnan(depth):
                span = top, bottom
            elif top - 1e-3 <= depth <= bottom + 1e-3:
                span = max(depth - half, top), min(depth + half, bottom)
            else:
                raise probes.error(
                    probe,
                    f"has a depth of {amount(depth, 'm', 4)}, which is outside the pumped layer, "
                    f"{self._layers[pumped].name} ({amount(top, 'm', 4)} to "
                    f"{amount(bottom, 'm', 4)}). Mend it, or name it in model.exclude.",
                )
            screens[probes.names[probe]] = gasflow.Screen(min(span), max(span), distance)
        return screen, screens


KIND = WellTest
