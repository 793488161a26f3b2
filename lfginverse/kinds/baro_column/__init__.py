"""`baro-column`: permeability and gas generation from how probe nests follow the barometer."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lfginverse.errors import suggest
from lfginverse.forward import Array, Model, Predictor, gasflow
from lfginverse.input.context import Context
from lfginverse.input.schema import Settings
from lfginverse.input.table import Table
from lfginverse.kinds._base import Notice, Outcome
from lfginverse.kinds._pressure import BaroKind, BaroSettings, PressureEntry
from lfginverse.kinds._pressure.layers import (
    Base,
    LayerSettings,
    ground_prior,
    read_layers,
)
from lfginverse.observations import Series
from lfginverse.wording import amount, interval

if TYPE_CHECKING:
    import pandas as pd

    from lfginverse.report.section import Section


class NestSettings(Settings):
    name: str
    layers: tuple[LayerSettings, ...] = ()
    base: Base | None = None
    area: Any = None
    cell: str | None = None


class ColumnSettings(BaroSettings):
    layers: tuple[LayerSettings, ...] = ()
    base: Base = "sealed"
    area: Any = None
    nests: tuple[NestSettings, ...] = ()
    separate: tuple[str, ...] = ()


class BaroColumn(BaroKind):
    model: gasflow.ColumnModel

    def __init__(self, settings: Mapping[str, Any], context: Context) -> None:
        self._settings = context.parse(ColumnSettings, settings, "model")
        self.load(self._settings, context)
        self._series: list[Series] = []
        self._nests = self._read_nests()

    def read(self, table: Table, entry: PressureEntry) -> list[Series]:
        found = super().read(table, entry)
        self._series += found
        return found

    def build(self, given: frozenset[str]) -> Model:
        shared = {
            nest: [p.name for layer in nest.layers for p in gasflow.zone_parameters(layer.name)]
            for nest in self._nests
        }
        known = list(dict.fromkeys(name for names in shared.values() for name in names))
        for name in self._settings.separate:
            if name not in known:
                raise self.context.error(
                    "model.separate", f"names {name}, which no layer has. {suggest(name, known)}"
                )
        own = {
            nest.qualified(name)
            for nest, names in shared.items()
            for name in names
            if nest.name and (name in self._settings.separate or nest.qualified(name) in given)
        }
        self.model = gasflow.ColumnModel(self._nests, self.barometer, self.fluid, own)
        self.parameters = tuple(parameter.name for parameter in self.model.parameters)
        return self.model

    def default_prior(self, name: str) -> Mapping[str, Any] | None:
        return ground_prior(name)

    def headline(self, outcome: Outcome) -> Sequence[str]:
        if not outcome.estimated:
            return []
        zones = [
            self.model.name_in(nest, f"{layer.name}.porosity").removesuffix(".porosity")
            for nest in self._nests
            for layer in nest.layers
            if self.model.name_in(nest, f"{layer.name}.lfg_generation") in outcome.estimated
        ]
        sentences = self.porosity_note(outcome, dict.fromkeys(zones))
        derived = self.model.derive(outcome.draws)
        for nest in (nest for nest in self._nests if nest.open_base):
            if np.isfinite(down := 100 * derived[nest.qualified("share_down")]).all():
                low, middle, high = np.quantile(down, [0.05, 0.5, 0.95])
                share = interval(low, middle, high, "%") if outcome.sampled else amount(middle, "%")
                where = f"At {nest.name}, the" if nest.name else "The"
                sentences.append(f"{where} share of the gas that leaves downward is {share}.")
        return sentences

    def warnings(self, outcome: Outcome) -> Sequence[Notice]:
        if not (outcome.series and outcome.estimated):
            return []
        best = self._predictor(outcome.best)
        return [*super().warnings(outcome), *self.offset_warnings(outcome, best)]

    def sections(self, outcome: Outcome) -> "Sequence[Section]":
        from lfginverse.kinds.baro_column import figures

        profiles = figures.profiles(outcome, self.model)
        if not outcome.series:
            return [profiles]
        nests = {probe: nest.name for nest in self._nests for probe in nest.probes}
        return [
            self.traces(outcome, nests),
            profiles,
            *figures.ratios(outcome, self.model, self.context.gas),
            *self.stages_section(outcome, self.model, self._predictor),
        ]

    def files(self, outcome: Outcome) -> "Mapping[str, pd.DataFrame | str]":
        derived = self.model.derive(outcome.draws)
        named = {nest.name: nest.cell for nest in self._settings.nests}
        cells: dict[str, Array] = {}
        for nest in (nest for nest in self._nests if nest.area):
            cell = named.get(nest.name) or nest.name
            cells[cell] = derived[nest.qualified("lfg_generated")] + cells.get(cell, 0.0)
        if not cells:
            return {}
        table = self.generation_table(outcome, cells)
        return {"generation.csv": table.drop(columns="cell") if "" in cells else table}

    @cached_property
    def _predictor(self) -> Predictor:
        return self.model.prepare([series.request for series in self._series])

    def _read_nests(self) -> list[gasflow.Nest]:
        settings, whole = self._settings, self.probes.whole
        homes, names = [""] * len(self.depths), [""]
        if whole.has("nest"):
            homes = [str(name) for name in self.probes.table.texts("nest")]
            names = list(dict.fromkeys(map(str, whole.texts("nest"))))
        described: dict[str, tuple[str, NestSettings]] = {}
        for number, nest in enumerate(settings.nests, 1):
            key = f"model.nests[{number}]"
            if nest.name in described:
                raise self.context.error(f"{key}.name", f"is {nest.name} again. Keep one of them.")
            if nest.name not in names:
                mend = suggest(nest.name, names) if names[0] else "Give it a column nest."
                raise self.context.error(
                    f"{key}.name", f"is {nest.name}, but no probe in {whole.name} is there. {mend}"
                )
            described[nest.name] = key, nest
        if settings.area is not None and len(names) > 1:
            raise self.context.error(
                "model.area", "is for a single nest. Give each its own area under [[model.nests]]."
            )
        return [
            self._read_nest(*described.get(name, ("model", NestSettings(name=name))), homes)
            for name in dict.fromkeys([*homes, *described])
        ]

    def _read_nest(self, key: str, nest: NestSettings, homes: Sequence[str]) -> gasflow.Nest:
        common, context = self._settings, self.context
        layers_key = f"{key if nest.layers else 'model'}.layers"
        layers = read_layers(nest.layers or common.layers, context, layers_key)
        bottom = sum(layer.thickness for layer in layers)
        members = [probe for probe, home in enumerate(homes) if home == nest.name]
        for probe in members:
            if not 0 < self.depths[probe] <= bottom * (1 + 1e-9):
                raise self.probes.error(
                    probe,
                    f"has a depth of {amount(self.depths[probe], 'm', 5)}, which is outside the "
                    f"layers: they reach from the surface to {amount(bottom, 'm', 5)}. Depth is "
                    f"measured downward. Mend it or {layers_key}, or name it in model.exclude.",
                )
        area, area_key = (common.area, "model") if nest.area is None else (nest.area, key)
        return gasflow.Nest(
            nest.name,
            layers,
            {self.probes.names[probe]: float(self.depths[probe]) for probe in members},
            open_base=(nest.base or common.base) == "open",
            area=None if area is None else context.positive(area, "m^2", f"{area_key}.area"),
        )


KIND = BaroColumn
