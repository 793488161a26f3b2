"""The gas, and the parameters of the ground that it flows through.

With u = p^2, the isothermal flow of an ideal gas obeys

    (porosity / p) du/dt = div((k / viscosity) grad u) + 2 q p_ref T / T_ref,

where q is the gas generated (Nm3 per m3 of ground per second) and p is the pressure less the
weight of the gas above. The steady state is linear in u.
"""

from dataclasses import dataclass

import numpy as np

from ..constants import GAS_CONSTANT, NORMAL_PRESSURE, NORMAL_TEMPERATURE
from ..interface import Array, Parameter

DARCY = 9.869233e-13  # m2
_GRAVITY = 9.80665  # m/s2


@dataclass(frozen=True)
class Fluid:
    """An ideal gas: temperature (K), viscosity (Pa s) and molar mass (kg/mol).

    The default is half methane and half carbon dioxide at 30 degC.
    """

    temperature: float = 303.15
    viscosity: float = 1.4e-5
    molar_mass: float = 0.030

    @property
    def source(self) -> float:
        """2 p_ref T / T_ref (Pa): the source term in the equation for u of one Nm3 of gas."""
        return 2 * NORMAL_PRESSURE * self.temperature / NORMAL_TEMPERATURE

    def weight(self, depth: Array) -> Array:
        """The pressure under `depth` metres of this gas at rest, over the pressure at its top.

        p(depth) / p(0) = exp(M g depth / (R T)), which adds about 12 Pa per metre.
        """
        return np.exp(self.molar_mass * _GRAVITY * depth / (GAS_CONSTANT * self.temperature))


AIR = Fluid(288.15, 1.8e-5, 0.028965)


def zone_parameters(
    zone: str, *, horizontal: bool = False, generation: bool = True
) -> tuple[Parameter, ...]:
    """The parameters of one layer or zone, named "<zone>.porosity" and so on."""

    def permeability(direction: str) -> Parameter:
        about = f"{direction} gas permeability"
        return Parameter(f"{zone}.{direction}_permeability", "m^2", about, shown="darcy", low=0)

    porosity = Parameter(f"{zone}.porosity", "", "gas-filled share of the volume", low=0, high=1)
    generated = Parameter(
        f"{zone}.lfg_generation",
        "Nm3/m3/s",
        "gas generated per bulk volume",
        shown="Nm3/m3/yr",
        low=0,
        default=0.0,
    )
    return (
        porosity,
        *([permeability("horizontal")] if horizontal else []),
        permeability("vertical"),
        *([generated] if generation else []),
    )
