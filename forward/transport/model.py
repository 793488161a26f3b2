"""Methane transport and oxidation in layers, as a model with named parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..constants import MOLES_PER_NM3, SECONDS_PER_YEAR
from ..interface import Array, Model, Prediction, Predictor, Quantity, Request, Values
from .closed_form import ClosedForm
from .column import (
    Column,
    Kinetics,
    Profile,
    dispersion_from_porosity,
    generation_from_decay,
    layer_edges,
)
from .finite_volume import CELLS, STEPS, FiniteVolume, History, Transient
from .names import DERIVED, OUTPUTS, Layer, parameters_of


@dataclass(frozen=True, eq=False)
class Schedule:
    """The period of a transient, and what drives it.

    Attributes:
        duration: in s.
        forcing: by parameter name, times and the values that take the parameter's place. They are
            joined by straight lines, and stay level beyond their ends.
    """

    duration: float
    initial: Literal["air", "steady"] = "air"
    forcing: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    steps: int = STEPS


@dataclass(eq=False)
class Transport(Model):
    """A column of layers, listed from the top down.

    Requests have the coordinate `depth` (m) and, in a transient, `time` (s).

    Attributes:
        held_base: the base has a given concentration in place of a given flux.
        gas_driven: the generated gas carries its methane upward.
        molar_density: of the pore gas, in mol/m3.
        air_ch4, air_o2: at the surface, in mol/m3.
        area: of the surface in m2, for the site's total emission.
        cells: in each layer, where finite volumes are used.
    """

    layers: Sequence[Layer]
    kinetics: Literal["first-order", "michaelis-menten"] = "first-order"
    held_base: bool = False
    gas_driven: bool = False
    schedule: Schedule | None = None
    molar_density: float = 41.57
    air_ch4: float = 0.0
    air_o2: float = 8.71
    area: float | None = None
    cells: int = CELLS

    def __post_init__(self) -> None:
        self.thickness = np.array([layer.thickness for layer in self.layers], dtype=float)
        self.edges = layer_edges(self.thickness)
        self.coupled = self.kinetics == "michaelis-menten"
        self.exact = not (self.coupled or self.gas_driven or self.schedule)
        every = parameters_of(
            self.layers,
            coupled=self.coupled,
            held_base=self.held_base,
            gas_driven=self.gas_driven,
            transient=self.schedule is not None,
        )
        forced = self.schedule.forcing if self.schedule else {}
        self.parameters = tuple(p for p in every if p.name not in forced)
        self.outputs = tuple(q for q in OUTPUTS if self.coupled or q.species != "o2")
        self.derived = DERIVED
        if self.area is not None:
            site = Quantity("ch4_emitted", "Nm3/h", "methane emitted by the site", species="ch4")
            self.derived += (site,)
        self.cost = "low" if self.exact else "medium"
        self.precision = 1e-14 if self.exact else 1e-11

    def prepare(self, requests: Sequence[Request]) -> Predictor:
        return _Predictor(self, requests)

    def derive(self, values: Values) -> Mapping[str, Array]:
        profile = self.profile(values, self.edges)
        emission = profile.flux[:, 0]
        derived = {
            "surface_emission": emission,
            "oxidized_fraction": _oxidized_fraction(profile, self.column(values)),
        }
        if self.area is not None:
            derived["ch4_emitted"] = emission * self.area * 3600 / MOLES_PER_NM3
        return derived

    def constraints(self, values: Values) -> Array | None:
        """Some pores must stay connected where dispersion follows from porosity."""
        margins = [
            values[f"{layer.name}.porosity"] - values[f"{layer.name}.blocked_porosity"]
            for layer in self.layers
            if layer.dispersion == "porosity"
        ]
        return np.stack(margins, axis=1) if margins else None

    def refined(self) -> "Transport":
        """The same model with cells and time steps half as long."""
        schedule = self.schedule and replace(self.schedule, steps=2 * self.schedule.steps)
        return replace(self, cells=2 * self.cells, schedule=schedule)

    def profile(self, values: Values, depths: Array) -> Profile:
        """The steady state at `depths`, or the mean over the period of a transient."""
        if self.schedule:
            return self.history(values, depths, np.zeros(0)).mean
        return self.steady_solver(depths)(self.column(values))

    def steady_solver(self, depths: Array) -> ClosedForm | FiniteVolume:
        if self.exact:
            return ClosedForm(self.thickness, depths)
        return FiniteVolume(self.thickness, depths, self.cells)

    def history(self, values: Values, depths: Array, times: Array) -> History:
        """The transient at `times`, and last at the end of its period."""
        if self.schedule is None:
            raise ValueError("A steady model has no history.")
        solver = Transient(
            self.thickness,
            depths,
            np.append(times, self.schedule.duration),
            initial=self.schedule.initial,
            kinks=np.concatenate([[], *(at for at, _ in self.schedule.forcing.values())]),
            cells=self.cells,
            steps=self.schedule.steps,
        )
        return solver(lambda time: self.column(values, time))

    def column(self, values: Values, time: float = 0.0) -> Column:
        """The coefficients that `values` stand for, `time` seconds after the start."""
        ones = np.ones(len(values[self.parameters[0].name]))
        if self.schedule:
            forcing = self.schedule.forcing.items()
            values = {**values, **{name: np.interp(time, *f) * ones for name, f in forcing}}

        def by_layer(name: str) -> Array:
            return np.stack([values[f"{layer.name}.{name}"] for layer in self.layers], axis=1)

        kinetics = None
        if self.coupled:
            kinetics = Kinetics(
                max_rate=by_layer("max_oxidation_rate"),
                ch4_half_saturation=values["ch4_half_saturation"],
                o2_half_saturation=values["o2_half_saturation"],
                o2_per_ch4=values["o2_per_ch4"],
                o2_dispersion_ratio=values["o2_dispersion_ratio"],
                air_o2=self.air_o2 * ones,
            )
        gas_per_ch4 = None
        if self.gas_driven:
            gas_per_ch4 = 1 / (values["methane_fraction"] * self.molar_density)
        return Column(
            dispersion=np.stack([_dispersion(layer, values) for layer in self.layers], axis=1),
            oxidation=by_layer("oxidation"),
            generation=np.stack([_generation(one, values, time) for one in self.layers], axis=1),
            velocity=values["velocity"],
            air_ch4=self.air_ch4 * ones,
            base_flux=0 * ones if self.held_base else values["base_ch4_flux"],
            base_concentration=values["base_ch4_concentration"] if self.held_base else None,
            gas_per_ch4=gas_per_ch4,
            porosity=by_layer("porosity") if self.schedule else None,
            kinetics=kinetics,
        )


class _Predictor(Predictor):
    def __init__(self, model: Transport, requests: Sequence[Request]) -> None:
        self._model, self._requests = model, requests

        def distinct(name: str, first: Array) -> tuple[Array, list[Array]]:
            given = [r.coordinates.get(name, np.zeros(r.size)) for r in requests]
            return np.unique(np.concatenate([first, *given])), given

        self._depths, depths = distinct("depth", model.edges)
        self._times, times = distinct("time", np.zeros(1))
        self._edges = np.searchsorted(self._depths, model.edges)
        self._places = [
            (np.searchsorted(self._times, time), np.searchsorted(self._depths, depth))
            for time, depth in zip(times, depths, strict=True)
        ]
        self._steady = model.steady_solver(self._depths)

    def __call__(self, values: Values) -> Prediction:
        column = self._model.column(values)
        if self._model.schedule:
            profiles = self._model.history(values, self._depths, self._times).profiles
        else:
            profiles = [self._steady(column)] * len(self._times)
        parts = [np.empty((len(column), 0))]
        for request, (time, depth) in zip(self._requests, self._places, strict=True):
            if request.output == "oxidized_fraction":
                fractions = [_oxidized_fraction(p, column, self._edges) for p in profiles]
                parts.append(np.stack(fractions, axis=1)[:, time])
            else:
                name = _FIELDS[request.output]
                parts.append(np.stack([getattr(p, name) for p in profiles], axis=1)[:, time, depth])
        predicted, failures = np.concatenate(parts, axis=1), profiles[-1].failures
        predicted[list(failures)] = np.nan
        return Prediction(predicted, failures=failures)


_FIELDS = {"ch4_concentration": "ch4", "o2_concentration": "o2", "ch4_flux": "flux"}


def _dispersion(layer: Layer, values: Values) -> Array:
    if layer.dispersion != "porosity":
        return values[f"{layer.name}.dispersion"]
    return dispersion_from_porosity(
        values[f"{layer.name}.porosity"],
        values[f"{layer.name}.blocked_porosity"],
        values[f"{layer.name}.tortuosity_exponent"],
        values["air_diffusion"],
    )


def _generation(layer: Layer, values: Values, time: float) -> Array:
    if layer.generation == "given":
        return values[f"{layer.name}.ch4_generation"]
    return generation_from_decay(
        values["L0"] * MOLES_PER_NM3,
        values["k"] / SECONDS_PER_YEAR,
        values[f"{layer.name}.density"],
        values[f"{layer.name}.age"] * SECONDS_PER_YEAR + time,
    )


def _oxidized_fraction(
    profile: Profile, column: Column, edges: slice | Sequence[int] | np.ndarray = slice(None)
) -> Array:
    """Oxidized over oxidized plus emitted, in the cover. `edges` picks the layers' boundaries.

    The cover is the layers above the first that generates methane. Where there are none, or no
    layer generates any, it is the whole column.
    """
    first_source = (column.generation > 0).argmax(axis=1)
    bottom = np.where(first_source > 0, first_source, -1)
    oxidized = profile.oxidized[:, edges][np.arange(len(column)), bottom]
    return oxidized / (oxidized + np.maximum(profile.flux[:, 0], 1e-300))
