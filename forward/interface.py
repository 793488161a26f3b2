"""The one interface that every forward model implements.

A `Model` names its parameters and outputs. `Model.prepare` does, once, all the work that does not
depend on the parameters, and returns a `Predictor`, which evaluates a batch of parameter sets.

Gas volumes are written ``Nm3`` in units (0 degC, 101.325 kPa), to tell them from bulk volumes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

Values: TypeAlias = Mapping[str, Array]
"""Every parameter of a model by name, in the model's units. Each array has the shape (batch,)."""


@dataclass(frozen=True)
class Quantity:
    """A named output or derived quantity.

    Attributes:
        unit: what the model computes in; "" for a pure number, None where units are not tracked.
        shown: the unit to report in when the user named none, if that is not `unit`.
        species: the gas that this is an amount of, so that it can be given as a mass.
        low, high: physical bounds.
        source: for a derived quantity that follows from one parameter alone, that parameter.
            Joined models that share it list the quantity once.
    """

    name: str
    unit: str | None = None
    description: str = ""
    _: KW_ONLY
    shown: str | None = None
    species: Literal["ch4", "co2", "o2"] | None = None
    low: float = -math.inf
    high: float = math.inf
    source: str | None = None


@dataclass(frozen=True, kw_only=True)
class Parameter(Quantity):
    """A model input that can be fixed or estimated.

    Attributes:
        default: its value when the user gives none; None if it must be given.
        affects: the outputs that depend on it; None for all of them.
    """

    default: float | None = None
    affects: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """One output, wanted at `size` points. Each coordinate is an array of that length."""

    output: str
    size: int
    coordinates: Mapping[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Prediction:
    """The answers to all requests, end to end in the order asked.

    Attributes:
        values: (batch, n). A parameter set that could not be solved has a row of NaN.
        linear: (batch, m, n), for a model with m further unknowns that enter linearly, such as
            its starting state. The prediction is then ``values + a @ linear`` with ``a`` standard
            normal, and the likelihood integrates ``a`` out. The order and signs of the m rows
            do not matter.
        failures: why a run failed, by row, where the model knows.
        runs: how many model runs are behind it, if that is not one for each row.
    """

    values: Array
    linear: Array | None = None
    failures: Mapping[int, str] = field(default_factory=dict)
    runs: int | None = None


class Predictor(ABC):
    """A model prepared for a fixed list of requests."""

    @abstractmethod
    def __call__(self, values: Values) -> Prediction:
        """Evaluate a batch of parameter sets."""

    def jacobian(self, values: Values, names: Sequence[str]) -> Prediction | None:
        """Derivatives of the prediction for one parameter set (a batch of one).

        Row i of `values`, and of `linear` if the model has it, is the derivative by ``names[i]``.
        None, the default, leaves it to finite differences.
        """
        return None

    def sketch(self) -> "Predictor | None":
        """A much cheaper stand-in that is roughly right everywhere, such as on a coarser grid.

        The search takes its first steps on it, and finishes on this predictor.
        """
        return None

    def reduce(self, values: Values) -> "Predictor | None":
        """A much cheaper stand-in that is accurate around these parameter sets, if there is one.

        The sampler checks the stand-in against this predictor on posterior draws. If it is off,
        the sampler asks again with the worst draws added.
        """
        return None


class Model(ABC):
    """A forward model.

    Attributes:
        derived: scalar results that `derive` computes from the parameters.
        cost: of one evaluation: "low" is under a millisecond, "medium" some milliseconds, "high"
            a tenth of a second or more. It sets the number of starts, walkers and draws.
        precision: relative rounding or solver noise in the outputs. It sets difference steps.
    """

    parameters: tuple[Parameter, ...]
    outputs: tuple[Quantity, ...]
    derived: tuple[Quantity, ...] = ()
    cost: Literal["low", "medium", "high"] = "low"
    precision: float = 1e-15

    @abstractmethod
    def prepare(self, requests: Sequence[Request]) -> Predictor:
        """Do all that does not depend on the parameters."""

    def derive(self, values: Values) -> Mapping[str, Array]:
        """Each quantity of `derived` by name, with the shape (batch,)."""
        return {}

    def constraints(self, values: Values) -> Array | None:
        """Conditions between parameters, as (batch, c) numbers of order one that must be >= 0."""
        return None
