"""The kind "transport": methane moving up through layers, and oxidized on the way."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lfginverse.errors import InputError
from lfginverse.forward import Array, Quantity, transport
from lfginverse.input.context import Context
from lfginverse.input.table import Table
from lfginverse.input.units import Gas, convert, is_dimensionless
from lfginverse.kinds._base import Entry, Kind, Notice, Outcome
from lfginverse.kinds._series import read_series
from lfginverse.kinds.transport import findings
from lfginverse.kinds.transport.clock import Clock
from lfginverse.kinds.transport.settings import (
    ModelTable,
    layer_for,
    read_thickness,
    soil_gas,
)
from lfginverse.observations import Series

if TYPE_CHECKING:
    import pandas as pd

    from lfginverse.report.section import Section

# The ranges that Moreira et al. found in the literature (their section 3).
_DEFAULT_PRIORS = {
    "ch4_half_saturation": {"prior": "log-uniform", "low": "0.01 mol/m3", "high": "2.01 mol/m3"},
    "o2_half_saturation": {"prior": "log-uniform", "low": "0.03 mol/m3", "high": "4.7 mol/m3"},
}
_Output = Literal["ch4_concentration", "o2_concentration", "ch4_flux", "oxidized_fraction"]


class TransportEntry(Entry):
    """`outputs` names the columns to fit, where the table has more."""

    outputs: list[_Output] | None = None


class TransportKind(Kind):
    entry = TransportEntry
    _model: transport.Transport

    def __init__(self, settings: Mapping[str, Any], context: Context) -> None:
        self._context = context
        self._settings = table = context.parse(ModelTable, settings, "model")
        self._thickness = read_thickness(table, context)
        self._soil = soil_gas(table, context)
        self._molar_density = convert(1.0, "", "mol/m3", gas=self._soil)
        self._air_ch4, self._air_o2 = self._air("ch4"), self._air("o2")
        self._coupled = table.kinetics == "michaelis-menten"
        self._clock = Clock(table.transient, context, self._soil) if table.transient else None
        self._units: dict[str, str] = {}

    def _air(self, species: str) -> float:
        key, soil = f"air_{species}", replace(self._context, gas=self._soil)
        value = soil.quantity(getattr(self._settings, key), "mol/m3", f"model.{key}", species)
        if not 0 <= value <= self._molar_density:
            raise self._context.error(f"model.{key}", "must be between 0 and 100 % by volume.")
        return value

    def read(self, table: Table, entry: TransportEntry) -> list[Series]:
        names = list[str](entry.outputs or (q.name for q in transport.OUTPUTS if table.has(q.name)))
        if "o2_concentration" in names and not self._coupled:
            names = [name for name in names if name != "o2_concentration"]
            self._context.assumptions.append(
                f"o2_concentration in {table.name} is not fitted, since first-order oxidation has "
                'no oxygen. kinetics = "michaelis-menten" uses it.'
            )
        if not names:
            raise InputError(
                f"{table.name} has no column to fit. Name one ch4_concentration, ch4_flux or "
                "oxidized_fraction, or o2_concentration with Michaelis-Menten kinetics."
            )
        outputs = [output for output in transport.OUTPUTS if output.name in names]
        return [one for output in outputs for one in self._series(table, output, entry)]

    def _series(self, table: Table, output: Quantity, entry: TransportEntry) -> Iterator[Series]:
        """One series, or in a transient one for each depth."""
        name, in_pores = output.name, output.unit == "mol/m3"
        gas = self._soil if in_pores else self._context.gas
        if in_pores and not table.unit(name):
            raise InputError(
                f"{table.name}: {name} has no unit. Write its header as {name} [%], "
                f"{name} [ppmv] or {name} [mol/m3]."
            )
        values = table.numbers(name, output.unit, gas=gas, species=output.species, missing=True)
        table, values = table.take(np.flatnonzero(~np.isnan(values))), values[~np.isnan(values)]
        self._check_size(table, output, values)
        self._units.setdefault(name, table.unit(name) or "")
        by_depth = in_pores or (name == "ch4_flux" and table.has("depth"))
        depth = self._depths(table) if by_depth else np.zeros(len(table))

        relative = str((entry.noise or {}).get("kind", "log")).startswith("log")
        if name == "ch4_concentration" and relative and self._air_ch4 == 0 and not depth.all():
            self._context.assumptions.append(
                f"Methane at depth 0 in {table.name} is left out: the model holds it at zero there, "
                "which no relative error can reach. Set model.air_ch4 to use it."
            )
            table, depth = table.take(np.flatnonzero(depth)), depth[depth > 0]

        if self._clock is None:
            labels = {"depth [m]": depth} if name != "oxidized_fraction" else {}
            yield read_series(
                table, name, output, gas=gas, coordinates={"depth": depth}, labels=labels
            )
            return
        for level in np.unique(depth):
            rows = table.take(np.flatnonzero(depth == level))
            seconds, shown = self._clock.observed(rows)
            at = np.full(len(rows), level)
            yield read_series(
                rows,
                name,
                output,
                gas=gas,
                coordinates={"depth": at, "time": seconds},
                labels={**shown, "depth [m]": at},
                times=seconds,
                group=f"{level:g} m" if by_depth else "",
            )

    def _depths(self, table: Table) -> Array:
        depth, base = table.numbers("depth", "m"), sum(self._thickness.values())
        if (outside := np.flatnonzero((depth < 0) | (depth > base * (1 + 1e-9)))).size:
            raise table.error(
                outside[0],
                f"depth is {depth[outside[0]]:g} m, which is outside the layers (0 to {base:g} m). "
                "Depth is measured down from the surface. Mend it, or the layers' thickness.",
            )
        return np.minimum(depth, base)

    def _check_size(self, table: Table, output: Quantity, values: Array) -> None:
        """Catch a wrong unit. Noise may carry a value a little past what is possible."""
        name, unit = output.name, table.unit(output.name)
        if name == "oxidized_fraction" and np.sum(values > 1.5) > len(values) / 2:
            raise table.error(
                np.argmax(values),
                f"{name} is above 1. For percentages write the header {name} [%].",
            )
        by_volume = output.unit == "mol/m3" and is_dimensionless(unit or "")
        if by_volume and (wrong := np.flatnonzero(values > 1.5 * self._molar_density)).size:
            raise table.error(wrong[0], f"{name} is far above 100 %. Is its unit really {unit}?")

    def build(self, given: frozenset[str]) -> transport.Transport:
        context, settings = self._context, self._settings
        layers = [layer_for(name, self._thickness, given, context) for name in self._thickness]
        forced = frozenset(self._clock.forcing if self._clock else ())
        self._check_given(given, forced)
        area = None
        if settings.area is not None:
            area = context.positive(settings.area, "m2", "model.area")
        model = transport.Transport(
            layers,
            kinetics=settings.kinetics,
            held_base="base_ch4_concentration" in given | forced,
            gas_driven=settings.advection == "generated-gas",
            schedule=self._clock.schedule() if self._clock else None,
            molar_density=self._molar_density,
            air_ch4=self._air_ch4,
            air_o2=self._air_o2,
            area=area,
            cells=settings.cells,
        )
        if unit := self._units.get("ch4_flux"):
            model.derived = tuple(
                replace(q, shown=unit) if q.unit == "mol/m2/s" else q for q in model.derived
            )
        context.assumptions.extend(findings.assumptions(model, settings))
        self._model = model
        self.plots_fit = not self._clock and "oxidized_fraction" not in self._units
        return model

    def _check_given(self, given: frozenset[str], forced: frozenset[str]) -> None:
        error = self._context.error

        def of_layers(*names: str) -> list[str]:
            keys = (f"{layer}.{name}" for layer in self._thickness for name in names)
            return [key for key in keys if key in given]

        top, bottom = next(iter(self._thickness)), next(reversed(self._thickness))
        rates = of_layers("max_oxidation_rate")
        if rates and not self._coupled:
            raise error(f"parameters.{rates[0]}", 'needs kinetics = "michaelis-menten" in [model].')
        if self._coupled and not rates:
            raise error(
                f"parameters.{top}.max_oxidation_rate",
                "is missing. Michaelis-Menten kinetics need it in at least one layer, "
                'such as "5e-4 mol/m3/s".',
            )
        if twice := sorted(given & forced):
            raise error(f"parameters.{twice[0]}", "is also in the forcing. Remove one of them.")
        base = {"base_ch4_flux", "base_ch4_concentration"} & (given | forced)
        if len(base) > 1:
            raise error(
                "parameters.base_ch4_flux",
                "and base_ch4_concentration are both given, but the base takes only one.",
            )
        generated = of_layers("ch4_generation", "age", "density")
        if not (generated or base or self._air_ch4):
            raise error(
                f"parameters.{bottom}.ch4_generation",
                f"is missing, so the column has no methane. Give it; or {bottom}.age and "
                f"{bottom}.density with L0 and k; or base_ch4_flux or base_ch4_concentration.",
            )
        gas_driven = self._settings.advection == "generated-gas"
        if gas_driven and not generated and "base_ch4_flux" not in base:
            raise error(
                "model.advection",
                "needs a layer that generates gas, or base_ch4_flux. Give `velocity` instead.",
            )

    def gas(self, name: str) -> Gas | None:
        about = transport.PARAMETERS.get(name)
        return self._soil if about and about.unit == "mol/m3" else None

    def default_prior(self, name: str) -> Mapping[str, Any] | None:
        return _DEFAULT_PRIORS.get(name)

    def default_noise(self, series: Series) -> Mapping[str, Any]:
        """Methane spans orders of magnitude over a profile, so its errors are relative."""
        relative = series.name.startswith("ch4") and not self._clock and series.values.min() > 0
        return {"kind": "lognormal"} if relative else {}

    def warnings(self, outcome: Outcome) -> Sequence[Notice]:
        return list(findings.warnings(self._model, outcome))

    def sections(self, outcome: Outcome) -> "Sequence[Section]":
        from lfginverse.kinds.transport import figures

        return list(figures.sections(self._model, outcome, self._shown()))

    def files(self, outcome: Outcome) -> "Mapping[str, pd.DataFrame | str]":
        return {"depth_profile.csv": findings.profile_table(self._model, outcome, self._shown())}

    def _shown(self) -> dict[str, findings.Shown]:
        """Each field of a profile, in the unit in which it was observed."""
        shown = {}
        for output in transport.OUTPUTS:
            if output.species:
                gas = self._soil if output.unit == "mol/m3" else self._context.gas
                unit = self._units.get(output.name) or output.shown or ""
                size = convert(1.0, unit, output.unit or "", gas=gas, species=output.species)
                shown[output.name] = findings.Shown(unit, size)
        return shown


KIND = TransportKind
