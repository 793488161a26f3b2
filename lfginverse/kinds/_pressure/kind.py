"""The part of a baro-pneumatic kind that does not depend on the landfill's geometry."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lfginverse.forward import Array, Model, Prediction, Predictor, Request, gasflow
from lfginverse.input import units
from lfginverse.input.context import Context
from lfginverse.input.table import Table, TableRef
from lfginverse.kinds._base import Kind, Notice, Outcome, Stage
from lfginverse.kinds._pressure import behaviour, records
from lfginverse.kinds._pressure.probes import Probes, ProbeSettings, read_fluid
from lfginverse.observations import Series
from lfginverse.wording import count, listed, number

if TYPE_CHECKING:
    import pandas as pd

    from lfginverse.report.section import Section

FLUCTUATIONS, OFFSETS = "Stage 1: fluctuations", "Stage 2: offsets"
# Bentley et al. read all probes with one transducer good to 7 Pa, which cannot drift against
# itself. Down-hole loggers each have their own zero and depth error.
_SURFACE_OFFSET, _DOWN_HOLE_OFFSET = 10.0, 30.0  # Pa; a tenth of it is the drift in a day
_LONG_GAP = 4 * 3600.0  # s; a third of the half-daily tide of the air


class BaroSettings(ProbeSettings):
    barometer: TableRef
    transducers: Literal["surface", "down-hole"] = "surface"
    barometer_elevation: Any = None
    molar_mass: Any = None
    clock_error: Any = "30 s"


class BaroKind(Kind):
    """Reads the barometer, the probes and their pressures.

    Each probe is an output of its own name, in Pa. Its request has the coordinates `time`,
    `scale` and `datum` that `gasflow.Response` takes. A subclass calls `load` when it is built,
    and sets `parameters` in `build`.

    Attributes:
        barometer: the part of the record that matters to the tables read so far.
        depths: of the probes' screens (m), in the order of `probes.names`.
        parameters: the names of the model's parameters.
    """

    entry = records.PressureEntry
    plots_fit = True
    parameters: tuple[str, ...] = ()

    def load(self, settings: BaroSettings, context: Context) -> None:
        self.context, self.clock = context, records.Clock()
        self.fluid = read_fluid(settings, context)
        table = context.table(settings.barometer, "model.barometer")
        # With exact clocks, a delay of some seconds would pass for a measure of the cover's pores.
        error = context.quantity(settings.clock_error, "s", "model.clock_error")
        if not 0 <= error <= 900:
            raise context.error(
                "model.clock_error",
                f"is {settings.clock_error}, but it must be from 0 s to 15 min. Correct a larger "
                "difference with clock_offset in [[observations]].",
            )
        self._record = replace(records.read_barometer(table, self.clock), clock_error=error)
        self._air_table = table.name
        if "clock_error" not in settings.model_fields_set:
            context.assumptions.append(
                "The clocks of the barometer and the probes are taken to agree to about 30 s."
            )
        self.barometer, self._watched = self._record, list[float]()
        self.probes = Probes.read(settings.probes, settings.exclude, context)
        self.depths = self.probes.lengths("depth")
        hanging = self.depths if settings.transducers == "down-hole" else 0.0
        self._hanging = self.probes.lengths("transducer_depth", hanging)
        for probe in np.flatnonzero((self._hanging < 0) | (self._hanging > self.depths + 1))[:1]:
            if self._hanging[probe] not in (0, self.depths[probe]):  # the kind checks `depth`
                raise self.probes.error(
                    probe, "has a transducer_depth that is not between 0 and its depth."
                )
        self._below_barometer = np.zeros(len(self.depths))
        if settings.barometer_elevation is not None:
            level = context.quantity(settings.barometer_elevation, "m", "model.barometer_elevation")
            self._below_barometer = level - self.probes.lengths("elevation")
        self._offset = _DOWN_HOLE_OFFSET if self._hanging.any() else _SURFACE_OFFSET
        self._own_offsets = False
        if not self._hanging.any():
            context.assumptions.append(
                "Pressures are taken as read at the surface, through tubing. If the transducers "
                'hang in the probes, set transducers = "down-hole": the gas above them adds about '
                "12 Pa per metre."
            )

    def read(self, table: Table, entry: records.PressureEntry) -> list[Series]:
        found = []
        self._own_offsets |= "offset" in (entry.noise or {})
        for readings in records.read_pressures(table, entry, self.probes, self.clock, self.context):
            records.check_covered(table, readings, self._record, self._air_table, self.clock)
            probe, times = self.probes.names.index(readings.probe), readings.times
            ground = gasflow.AIR.weight(self._below_barometer[probe])
            scale = ground * self.fluid.weight(self._hanging[probe])
            # A gauge transducer is vented through its cable, which holds air.
            vent = ground * gasflow.AIR.weight(self._hanging[probe]) * (entry.pressure == "gauge")
            coordinates = {
                "time": times,
                "scale": np.full(len(times), scale),
                "datum": vent * self._record.at(times),
            }
            request = Request(readings.probe, len(times), coordinates)
            found.append(records.as_series(table, readings, request, self.clock))
            self._watched += [times[0], times[-1]]
            self.barometer = self._record.around(min(self._watched), max(self._watched))
        return found

    def default_noise(self, series: Series) -> Mapping[str, Any]:
        return {
            "sd": records.SCATTER,
            "offset": f"{self._offset:g} Pa",
            "drift": f"{self._offset / 10:g} Pa/d",
        }

    def stages(self) -> Sequence[Stage]:
        """Bentley et al.: lag and attenuation give permeability, then the excess gives the gas."""
        flow = tuple(n for n in self.parameters if n.endswith("_permeability"))
        sources = tuple(n for n in self.parameters if n.endswith(".lfg_generation"))
        stages = Stage(FLUCTUATIONS, flow, free_offsets=True), Stage(OFFSETS, sources)
        return [stage for stage in stages if stage.parameters]

    def warnings(self, outcome: Outcome) -> Sequence[Notice]:
        if not (outcome.series and outcome.estimated):
            return []
        behaviours = behaviour.examine(outcome.series, self.barometer)
        unread = self.probes.unread(outcome.series)
        return [*behaviour.probe_warnings(behaviours), *unread, *self._gaps(outcome.series)]

    def traces(self, outcome: Outcome, groups: Mapping[str, str] | None = None) -> "Section":
        """The records with the fit, a panel for each group (such as a nest), given by probe."""
        from lfginverse.kinds._pressure import figures

        return figures.traces(outcome, self.barometer, self.clock, groups or {})

    def stages_section(
        self, outcome: Outcome, model: Model, predictor: Predictor
    ) -> "list[Section]":
        """The fit after each stage. `predictor` serves the requests of `outcome.series`."""
        from lfginverse.kinds._pressure import figures

        if not outcome.stages:
            return []
        misses = {}
        for title, values in {**outcome.stages, "Joint fit": outcome.best}.items():
            free = title == FLUCTUATIONS
            found = _misses(outcome.series, predictor(values), 1e5 if free else self._offset)
            misses[title] = [miss - free * miss.mean() for miss in found]
        shown = [p for p in model.parameters if p.name in outcome.estimated and p.affects != ()]
        return [figures.stages(outcome, misses, shown, self.context.gas)]

    def offset_warnings(self, outcome: Outcome, best: Prediction) -> list[Notice]:
        """Probes whose mean level the best fit misses by more than a transducer should."""
        if not outcome.estimated or self._own_offsets:
            return []
        misses = _misses(outcome.series, best, self._offset)
        off = [
            f"{series.name} ({miss.mean():+.0f} Pa)"
            for series, miss in zip(outcome.series, misses, strict=True)
            if abs(miss.mean()) > 3 * self._offset + miss.std()
        ]
        message = (
            f"The fit misses the mean pressure at {listed(off)}, where an offset of about "
            f"{self._offset:g} Pa is allowed for. Generation comes from these levels. Check the "
            "zeros, the layers, and whether the transducers hang down-hole. If the zeros are "
            'that uncertain, say so: noise = { offset = "100 Pa" }.'
        )
        return [Notice("probe-offset", message)] if off else []

    def generation_table(self, outcome: Outcome, cells: Mapping[str, Array]) -> "pd.DataFrame":
        """Observations for a decay case, from draws of each cell's gas (Nm3/s).

        The last column is the part of the standard error that all cells share, as they do through
        a common porosity. A fit has no draws, and leaves the errors empty.
        """
        import pandas as pd

        middle = np.array([np.mean(self._watched or self.barometer.times)])
        gas = np.array(list(cells.values())) * units.factor("Nm3/s", "m3/h", gas=self.context.gas)
        sd = gas.std(axis=1) if outcome.sampled else np.full(len(gas), np.nan)
        content = {
            "cell": list(cells),
            "date": str(self.clock.labels(middle)[0])[:10] if self.clock.dated else "",
            "lfg_generated [m3/h]": np.median(gas, axis=1),
            "lfg_generated_sd [m3/h]": sd,
            "lfg_generated_shared_sd [m3/h]": sd * _shared_part(gas),
        }
        return pd.DataFrame(content)

    def porosity_note(self, outcome: Outcome, zones: Iterable[str]) -> list[str]:
        """A sentence for the headline on what the generation in these zones rests on."""
        names = [f"{zone}.porosity" for zone in zones]
        fixed = [name for name in names if name not in outcome.estimated]
        rule = "Barometric pressures fix only permeability / porosity and generation / porosity"
        if fixed:
            return [
                f"{rule}. The intervals take {listed(fixed)} as exact: if it is 20% off, so are "
                "they. Give it a prior, or join a well test."
            ]
        return [f"{rule}, so generation is no better known than {listed(names)}."] if names else []

    def _gaps(self, series: Sequence[Series]) -> list[Notice]:
        knots = self.barometer.times
        times = np.concatenate([one.request.coordinates["time"] for one in series])
        gaps = np.flatnonzero((np.diff(knots) > _LONG_GAP) & (knots[1:] > times.min()))
        if not (gaps := gaps[knots[gaps] < times.max()]).size:
            return []
        worst = gaps[np.argmax(np.diff(knots)[gaps])]
        message = (
            f"{self._air_table} has {count(len(gaps), 'gap')} of over 4 h; the longest lasts "
            f"{number((knots[worst + 1] - knots[worst]) / 3600)} h from "
            f"{self.clock.text(knots[worst])}. A straight line stands in for the air there, which "
            "can bias the permeabilities. Fill it from a nearby barometer."
        )
        return [Notice("barometer-gap", message)]


def _misses(series: Sequence[Series], prediction: Prediction, offset: float) -> list[Array]:
    """Readings less the model and its starting state, which is fitted beside offsets of this sd."""
    sizes = [len(one) for one in series]
    miss = np.concatenate([one.values for one in series]) - prediction.values[0]
    if prediction.linear is not None:
        start = prediction.linear[0]
        rows = np.vstack([start, offset * np.repeat(np.eye(len(sizes)), sizes, axis=1)])
        noise = 10.0**2 * np.mean(sizes) / 100  # as if each record held 100 readings, good to 10 Pa
        weights = np.linalg.solve(rows @ rows.T + noise * np.eye(len(rows)), rows @ miss)
        miss = miss - weights[: len(start)] @ start
    return np.split(miss, np.cumsum(sizes)[:-1])


def _shared_part(draws: Array) -> Array:
    """Each row's loading on one common factor, by iterated principal axes. One row shares none."""
    centred = draws - draws.mean(axis=1, keepdims=True)
    standard = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    correlation, loadings = standard @ standard.T, np.full(len(draws), float(len(draws) > 1))
    for _ in range(200):
        np.fill_diagonal(correlation, loadings**2)
        strengths, axes = np.linalg.eigh(correlation)
        leading = axes[:, -1] * np.sign(axes[:, -1].sum())
        loadings = np.clip(leading * np.sqrt(max(strengths[-1], 0.0)), 0.0, 1.0)
    return loadings
