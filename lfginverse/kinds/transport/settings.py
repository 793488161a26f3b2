"""The [model] table of a transport case, and the layers that its parameters imply."""

import datetime
import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import Field

from lfginverse.forward import transport
from lfginverse.input.context import Context
from lfginverse.input.schema import Settings
from lfginverse.input.table import TableRef
from lfginverse.input.units import Gas


class LayerTable(Settings):
    name: str
    thickness: Any


class TransientTable(Settings):
    start: datetime.datetime | None = None
    duration: Any = None
    initial: Literal["air", "steady"] | None = None
    forcing: TableRef | None = None
    steps: Annotated[int, Field(ge=4, le=20_000)] = transport.STEPS


class ModelTable(Settings):
    layers: Annotated[list[LayerTable], Field(min_length=1)]
    kinetics: Literal["first-order", "michaelis-menten"] = "first-order"
    advection: Literal["velocity", "generated-gas"] = "velocity"
    transient: TransientTable | None = None
    temperature: Any = "20 degC"
    pressure: Any = "101.325 kPa"
    air_ch4: Any = "0 ppmv"
    air_o2: Any = "20.95 %"
    area: Any = None
    cells: Annotated[int, Field(ge=4, le=4096)] = transport.CELLS


def soil_gas(table: ModelTable, context: Context) -> Gas:
    temperature = context.quantity(table.temperature, "K", "model.temperature")
    pressure = context.quantity(table.pressure, "Pa", "model.pressure")
    if not 220 < temperature < 375:
        raise context.error("model.temperature", 'must be that of the soil, such as "20 degC".')
    if not 4e4 < pressure < 3e5:
        raise context.error("model.pressure", 'must be absolute, such as "101.3 kPa".')
    return Gas(temperature, pressure)


def read_thickness(table: ModelTable, context: Context) -> dict[str, float]:
    """Each layer's thickness in m, by name, from the top down."""
    found: dict[str, float] = {}
    for number, layer in enumerate(table.layers, 1):
        key = f"model.layers[{number}]"
        if not re.fullmatch(r"[^.]*[^.\s][^.]*", layer.name):
            raise context.error(f"{key}.name", 'must be a word with no dot in it, such as "cover".')
        if layer.name in found:
            raise context.error(
                f"{key}.name", f"is {layer.name} again. Give each layer its own name."
            )
        found[layer.name] = context.positive(layer.thickness, "m", f"{key}.thickness")
    return found


def layer_for(
    name: str, thickness: Mapping[str, float], given: frozenset[str], context: Context
) -> transport.Layer:
    """The parameters that are given for a layer decide how its coefficients are found."""
    own = {key.removeprefix(f"{name}.") for key in given if key.startswith(f"{name}.")}
    if not own & {"dispersion", "porosity"}:
        known = {f"{layer}.{key}" for layer in thickness for key in transport.PARAMETERS}
        near = get_close_matches(f"{name}.dispersion", given - known, n=1)
        hint = f" Is {near[0]} a misspelling?" if near else ""
        raise context.error(
            f"parameters.{name}.dispersion",
            f'is missing. Give it, such as "1e-6 m2/s", or give {name}.porosity.{hint}',
        )
    if "ch4_generation" in own and "age" in own:
        raise context.error(
            f"parameters.{name}.age",
            f"asks for generation from L0 and k, but {name}.ch4_generation is given too. "
            "Remove one of them.",
        )
    decays = "ch4_generation" not in own and bool(own & {"age", "density"})
    return transport.Layer(
        name,
        thickness[name],
        dispersion="given" if "dispersion" in own else "porosity",
        generation="decay" if decays else "given",
        porous="porosity" in own,
    )
