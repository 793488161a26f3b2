"""The yearly forecast: flows of gas, and what they come to as power, CO2-equivalent and totals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lfginverse.errors import suggest
from lfginverse.forward import Quantity, Request, Values, decay
from lfginverse.input.context import Context
from lfginverse.input.spellings import YEAR
from lfginverse.kinds._base import Projection
from lfginverse.kinds._decay.settings import DecaySettings

_KILOWATTS = 35_800 / YEAR  # per Nm3/yr of methane, at its lower heating value of 35.8 MJ/Nm3

# The observed flows whose lasting error a flow takes on, best first. Generation follows recovery
# so that the forecast does not recover more than it generates.
_GENERATED, _RECOVERED = ("ch4_generated", "lfg_generated"), ("ch4_recovered", "lfg_recovered")
_FOLLOWS = {
    "generated": (*_GENERATED, *_RECOVERED, "ch4_emitted"),
    "recovered": (*_RECOVERED, *_GENERATED),
    "emitted": ("ch4_emitted", *_GENERATED),
}


@dataclass(frozen=True)
class Item:
    """A quantity of the forecast: `factor` times a flow, or the running total of that."""

    quantity: Quantity
    flow: str
    factor: float = 1.0
    running: bool = False


def items(settings: DecaySettings, context: Context) -> list[Item]:
    """Those that the case asks for."""
    efficiency = context.quantity(settings.electrical_efficiency, "", "model.electrical_efficiency")
    if not 0 < efficiency <= 1:
        raise context.error(
            "model.electrical_efficiency",
            f'is {efficiency:g}, but it must be above 0 and at most 1. For a percentage, write "35 %".',
        )
    power = Quantity("electric_power", "kW", "electric power from the methane recovered")
    known = [Item(flow, flow.name) for flow in decay.FLOWS]
    known.append(Item(power, "ch4_recovered", efficiency * _KILOWATTS))
    for fate in ("recovered", "emitted"):
        carbon = Quantity(f"co2e_{fate}", "Mg/yr", f"CO2-equivalent of the methane {fate}")
        known.append(Item(carbon, f"ch4_{fate}", settings.gwp * decay.METHANE_DENSITY))
    usual = [item.quantity.name for item in known]
    usual += ["cumulative_ch4_generated", "cumulative_ch4_recovered"]
    every = {item.quantity.name: item for item in (*known, *map(_running, known))}
    for name in settings.quantities or ():
        if name not in every:
            raise context.error("model.quantities", f'has "{name}". {suggest(name, every)}')
    return [every[name] for name in dict.fromkeys(settings.quantities or usual)]


def project(
    model: decay.DecayModel, wanted: Sequence[Item], values: Values, years: NDArray[np.int64]
) -> list[Projection]:
    names = list(dict.fromkeys(item.flow for item in wanted))
    found = model.prepare([yearly(name, years) for name in names])(values).values
    flows = dict(zip(names, np.split(found, len(names), axis=1), strict=True))
    lengths = decay.duration(decay.new_year(years), decay.new_year(years + 1), model.convention)
    projections = []
    for item in wanted:
        rates, follows = flows[item.flow] * item.factor, _FOLLOWS[item.flow.split("_")[1]]
        found = np.cumsum(rates * lengths, axis=1) if item.running else rates
        projections.append(Projection(item.quantity, years, found, follows, running=item.running))
    return projections


def yearly(output: str, years: NDArray[np.int64]) -> Request:
    periods = {"start": decay.new_year(years), "end": decay.new_year(years + 1)}
    return Request(output, len(years), periods)


def _running(item: Item) -> Item:
    rate = item.quantity
    if rate.unit == "kW":
        energy = Quantity("cumulative_electricity", "MWh", "electricity by the end of the year")
        return Item(energy, item.flow, item.factor * YEAR / 3.6e6, running=True)
    total = Quantity(
        f"cumulative_{rate.name}",
        (rate.unit or "").removesuffix("/yr"),
        f"{rate.description} by the end of the year",
        species=rate.species,
    )
    return Item(total, item.flow, item.factor, running=True)
