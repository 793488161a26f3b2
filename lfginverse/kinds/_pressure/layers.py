"""The layers of a case, and the priors of properties that it leaves out."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

from lfginverse.forward import gasflow
from lfginverse.input.context import Context
from lfginverse.input.schema import Settings

Base: TypeAlias = Literal["sealed", "open"]

# The geometric mean and spread of the 16 porosities in Table 3 of Bentley et al.
_POROSITY = {"prior": "lognormal", "median": 0.22, "factor": 2.4, "high": 1}
_PERMEABILITY = {"prior": "log-uniform", "low": "1e-6 darcy", "high": "1e4 darcy"}


class LayerSettings(Settings):
    name: str
    thickness: Any


def read_layers(
    written: Sequence[LayerSettings], context: Context, key: str
) -> tuple[gasflow.Layer, ...]:
    if not written:
        raise context.error(
            key,
            'is missing. List them from the top, as in [{ name = "refuse", thickness = "20 m" }].',
        )
    layers: list[gasflow.Layer] = []
    for number, layer in enumerate(written, 1):
        if not re.fullmatch(r"[^.]+", layer.name) or layer.name in ("noise", "well"):
            raise context.error(
                f"{key}[{number}].name",
                f'is "{layer.name}", but it cannot be empty, hold a point, or be "noise" or "well".',
            )
        if any(layer.name == above.name for above in layers):
            raise context.error(
                f"{key}[{number}].name", f'is "{layer.name}" again. Give each layer its own name.'
            )
        thickness = context.positive(layer.thickness, "m", f"{key}[{number}].thickness")
        layers.append(gasflow.Layer(layer.name, thickness))
    return tuple(layers)


def ground_prior(name: str) -> Mapping[str, Any] | None:
    if name.endswith("_permeability"):
        return _PERMEABILITY
    return _POROSITY if name.endswith(".porosity") else None
