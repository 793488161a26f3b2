"""What a model kind tells the inverse layer and the report, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lfginverse.forward import Array, Model, Quantity, Values
from lfginverse.input.context import Context
from lfginverse.input.table import Table, TableRef
from lfginverse.input.units import Gas
from lfginverse.observations import Series

if TYPE_CHECKING:
    import pandas as pd

    from lfginverse.report.section import Section


class Entry(TableRef):
    """One [[observations]] entry. A kind with keys of its own subclasses it."""

    noise: dict[str, Any] | None = None


@dataclass(frozen=True)
class Notice:
    """A warning: a stable code, and a message that says what it means for the user's decision."""

    code: str
    message: str


@dataclass(frozen=True)
class Stage:
    """A partial fit that leads to a good start. The other parameters stay where they are.

    With `free_offsets`, each series may shift by any constant, so only its fluctuations count.
    """

    title: str
    parameters: tuple[str, ...]
    free_offsets: bool = False


@dataclass(frozen=True, eq=False)
class Projection:
    """One quantity by calendar year: `values` is (batch, years), in the unit of `quantity`.

    If the quantity is an output that was observed, the forecast adds the noise to it. `follows`
    names outputs that it is proportional to, as power is to recovered methane: if one of those was
    observed, its lasting model error carries over. `running` marks a running total of such a rate.
    """

    quantity: Quantity
    years: NDArray[np.int64]
    values: Array
    follows: tuple[str, ...] = ()
    running: bool = False


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result as one kind sees it: under its own parameter names, in its model's units.

    Attributes:
        best: the best fit, as a batch of one.
        draws: posterior draws; the same as `best` when nothing was sampled.
        estimated: the parameters that were not fixed.
        series: the observations of this model.
        fitted: the best fit to each series, with its starting state, offset and drift.
        stages: the values after each stage of the start, as a batch of one, by title.
        forecast: the rows of forecast.csv for this model, if it has any.
        regularisation_weight: the factor on the weights of regularisation that met the target.
    """

    best: Values
    draws: Values
    estimated: tuple[str, ...]
    series: tuple[Series, ...]
    fitted: tuple[Array, ...]
    stages: Mapping[str, Values] = field(default_factory=dict)
    forecast: "pd.DataFrame | None" = None
    regularisation_weight: float = 1.0

    @property
    def sampled(self) -> bool:
        return self.draws is not self.best

    def thinned(self, most: int) -> Values:
        """At most so many of the draws, evenly spaced."""
        size = len(next(iter(self.draws.values())))
        rows = np.linspace(0, size - 1, min(size, most)).astype(int)
        return {name: values[rows] for name, values in self.draws.items()}


class Kind(ABC):
    """Reads [model] and its observations, and knows what to say about a result.

    It is built, then `read` is called for each [[observations]] entry, then `build` once.

    Attributes:
        entry: the schema of its [[observations]] entries.
        unit_optional: parameters with one customary unit, which a bare number is taken to be in.
        plots_fit: true if `sections` shows the data with the fit, in place of the general plot.
    """

    entry: type[Entry] = Entry
    unit_optional: frozenset[str] = frozenset()
    plots_fit: bool = False

    @abstractmethod
    def __init__(self, settings: Mapping[str, Any], context: Context) -> None:
        """Read the [model] table, less its `kind`."""

    @abstractmethod
    def read(self, table: Table, entry: Any) -> list[Series]:
        """The series in one table of observations. `entry` is an instance of `self.entry`."""

    @abstractmethod
    def build(self, given: frozenset[str]) -> Model:
        """The forward model. `given` holds the names under [parameters], known to it or not."""

    def default_prior(self, name: str) -> str | Mapping[str, Any] | None:
        """A prior for a parameter that was left out, as a case file would write it.

        None leaves the parameter fixed at the model's default.
        """
        return None

    def gas(self, name: str) -> Gas | None:
        """The conditions at which a parameter's gas volume is meant, if not the case's own."""
        return None

    def default_noise(self, series: Series) -> Mapping[str, Any]:
        """The `noise` table that applies where the user's has no say."""
        return {}

    def stages(self) -> Sequence[Stage]:
        return ()

    def project(self, values: Values, until: int | None) -> Sequence[Projection]:
        """The yearly forecast, up to the year `until` or to a horizon of the kind's choice."""
        return ()

    def headline(self, outcome: Outcome) -> Sequence[str]:
        """Sentences for the top of the report, beyond the parameters and derived quantities."""
        return ()

    def warnings(self, outcome: Outcome) -> Sequence[Notice]:
        return ()

    def sections(self, outcome: Outcome) -> "Sequence[Section]":
        """The figures and tables that only this kind has."""
        return ()

    def files(self, outcome: Outcome) -> "Mapping[str, pd.DataFrame | str]":
        """More result files by name: a table for a CSV file, or a file's text."""
        return {}
