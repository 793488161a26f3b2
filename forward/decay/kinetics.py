"""How a tonne of waste gives up its methane: as one or more phases, each with its own curve."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constants import MOLES_PER_NM3
from ..interface import Array, Parameter, Quantity, Values
from .curves import Curve, Exponential, Placement, Triangle

METHANE_DENSITY = 16.043e-6 * MOLES_PER_NM3  # Mg/Nm3

_METHANE_PER_CARBON = 16 / 12 / METHANE_DENSITY  # Nm3 per Mg, with the ratio that the rules print

_L0 = Parameter("L0", "Nm3/Mg", "methane potential of the waste", species="ch4", low=0)
_SLOW = Parameter("slow_fraction", "", "share of L0 that decays slowly", low=0, high=1)


def _rate(name: str, description: str) -> Parameter:
    return Parameter(name, "1/yr", description, low=0)


def _share(name: str, description: str, **more: Any) -> Parameter:
    return Parameter(name, "", description, low=0, high=1, **more)


@dataclass(frozen=True, eq=False)
class Phase:
    """`potential` is in Nm3 of methane per Mg of the `category`, or of all waste if that is "".

    It decays exponentially at the rate `k`, or else along a `triangle` of (peak, duration).
    """

    potential: Array
    k: Array | None = None
    triangle: tuple[Array, Array] | None = None
    category: str = ""

    def curve(self, placement: Placement) -> Curve:
        if self.triangle is not None:
            return Triangle(placement, *self.triangle)
        assert self.k is not None
        return Exponential(placement, self.k)


class Kinetics(ABC):
    """The parameters of decay, and the phases that they describe.

    Attributes:
    half_lives: the rate behind each derived half-life, by the half-life's name.
    ordered: pairs of parameters, of which the first must be the smaller.
    categories: the parts of the waste that the phases refer to.
    """

    parameters: tuple[Parameter, ...]
    half_lives: Mapping[str, str] = {}
    ordered: tuple[tuple[str, str], ...] = ()
    categories: tuple[str, ...] = ("",)
    precision = 1e-14

    @abstractmethod
    def phases(self, values: Values) -> Sequence[Phase]: ...

    @staticmethod
    def half_life(name: str, rate: str) -> Quantity:
        return Quantity(name, "yr", f"ln 2 / {rate}", source=rate)


class FirstOrder(Kinetics):
    """q(age) = L0 k exp(-k age), in Nm3 of methane per Mg and year (Machado et al. 2009)."""

    def __init__(self) -> None:
        self.parameters = (_L0, _rate("k", "decay rate"))
        self.half_lives = {"half_life": "k"}

    def phases(self, values: Values) -> Sequence[Phase]:
        return [Phase(values["L0"], values["k"])]


class TwoPhase(Kinetics):
    """q(age) = L0 (f ks exp(-ks age) + (1 - f) kf exp(-kf age)) (Bentley et al., Eq. 2)."""

    def __init__(self) -> None:
        slow = _rate("k_slow", "decay rate of the slow phase")
        self.parameters = (_L0, slow, _rate("k_fast", "decay rate of the fast phase"), _SLOW)
        self.half_lives = {"slow_half_life": "k_slow", "fast_half_life": "k_fast"}
        self.ordered = (("k_slow", "k_fast"),)

    def phases(self, values: Values) -> Sequence[Phase]:
        total, slow = values["L0"], values["slow_fraction"]
        return [Phase(total * slow, values["k_slow"]), Phase(total * (1 - slow), values["k_fast"])]


class MultiPhase(Kinetics):
    """First-order decay of each category of waste (IPCC 2006, Vol. 5, Eqs. 3.2 to 3.6).

    A category's potential is DOC DOCf MCF F 16/12 Mg of methane per Mg.
    """

    def __init__(self, categories: Sequence[str]) -> None:
        self.categories = tuple(categories)
        own = [
            parameter
            for name in categories
            for parameter in (
                _rate(f"{name}.k", f"decay rate of {name} waste"),
                _share(f"{name}.doc", f"degradable organic carbon in wet {name} waste"),
            )
        ]
        self.parameters = (
            *own,
            _share("docf", "share of the degradable carbon that decomposes", default=0.5),
            _share(
                "mcf", "methane correction factor: the share that decays without air", default=1
            ),
        )

    def phases(self, values: Values) -> Sequence[Phase]:
        methane = values["docf"] * values["mcf"] * values["methane_fraction"] * _METHANE_PER_CARBON
        return [
            Phase(values[f"{name}.doc"] * methane, values[f"{name}.k"], category=name)
            for name in self.categories
        ]


class Triangular(Kinetics):
    """A fast and a slow triangle of gas against age, counted from the lag (Yusuf et al. 2019)."""

    precision = 1e-11

    def __init__(self) -> None:
        def age(name: str, description: str, default: float) -> Parameter:
            return Parameter(name, "yr", description, low=1e-3, default=default)

        self.parameters = (
            _L0,
            _SLOW,
            age("fast_peak", "time from the lag to the fast phase's peak", 1),
            age("fast_duration", "time from the lag to the fast phase's end", 5),
            age("slow_peak", "time from the lag to the slow phase's peak", 5),
            age("slow_duration", "time from the lag to the slow phase's end", 15),
        )
        self.ordered = (
            ("fast_peak", "fast_duration"),
            ("slow_peak", "slow_duration"),
            ("fast_duration", "slow_duration"),
        )

    def phases(self, values: Values) -> Sequence[Phase]:
        total, slow = values["L0"], values["slow_fraction"]
        return [
            Phase(total * share, triangle=(values[f"{name}_peak"], values[f"{name}_duration"]))
            for name, share in (("slow", slow), ("fast", np.subtract(1, slow)))
        ]
