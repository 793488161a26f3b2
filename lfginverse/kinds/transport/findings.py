"""What is said about a transport result, apart from its figures."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lfginverse.forward import Array, transport
from lfginverse.kinds._base import Notice, Outcome
from lfginverse.kinds.transport.settings import ModelTable
from lfginverse.wording import number

if TYPE_CHECKING:
    import pandas as pd

_MESH_ERROR = 0.02


class Shown(NamedTuple):
    """A unit for the user, and how many of the model's units it holds."""

    unit: str
    size: float


def assumptions(model: transport.Transport, settings: ModelTable) -> Iterator[str]:
    yield (
        f"Concentrations are per volume of pore gas at {settings.temperature} and "
        f"{settings.pressure}. Dispersion, oxidation and generation are per bulk volume."
    )
    oxygen = f" and {settings.air_o2} oxygen" if model.coupled else ""
    yield (
        f"The air at the surface holds {settings.air_ch4} methane{oxygen}. The layers are level "
        "and uniform, with no cracks and no gas wells."
    )
    for layer in model.layers:
        if layer.porous and layer.dispersion == "given" and not model.schedule:
            yield f"{layer.name}.porosity has no effect, since {layer.name}.dispersion is given."
        if layer.generation == "decay":
            yield (
                f"Generation in {layer.name} is k L0 density exp(-k age). It is not divided by the "
                "porosity, as Moreira et al.'s rate per pore volume is."
            )


def warnings(model: transport.Transport, outcome: Outcome) -> Iterator[Notice]:
    depths = np.unique(np.linspace(model.edges[:-1], model.edges[1:], 20))
    ch4 = model.profile(outcome.best, depths).ch4[0]
    if ch4.max() > model.molar_density:
        remedy = (
            "" if model.gas_driven else ' Set advection = "generated-gas" to include that flow.'
        )
        yield Notice(
            "impossible-concentration",
            f"The model has {number(100 * ch4.max() / model.molar_density)}% methane by volume at "
            f"{number(depths[ch4.argmax()], 2)} m. Before that happened, pressure would build up and "
            f"the gas would flow, so the emission and the coefficients are not to be trusted.{remedy}",
        )
    if not model.schedule:
        yield from _patchiness(outcome)
    if not model.exact and (error := _mesh_error(model, outcome)) > _MESH_ERROR:
        steps = model.schedule and f" and model.transient.steps = {2 * model.schedule.steps}"
        yield Notice(
            "coarse-mesh",
            f"A finer mesh changes the emission or the fitted values by up to {error:.0%}, which is "
            f"not in the intervals. Run again with model.cells = {2 * model.cells}{steps or ''}.",
        )


def _patchiness(outcome: Outcome) -> Iterator[Notice]:
    """Relative noise centres the model on the typical flux, but a site emits the mean."""
    for series, fitted in zip(outcome.series, outcome.fitted, strict=True):
        surface = series.request.coordinates["depth"] == 0
        if series.request.output == "ch4_flux" and surface.sum() >= 3:
            measured = series.values[surface]
            typical = max(np.median(measured), fitted[surface].mean())
            if measured.mean() > 1.5 * typical > 0:
                yield Notice(
                    "patchy-fluxes",
                    f"The mean of the surface fluxes is {number(measured.mean() / typical, 2)} times "
                    "the typical one, which the model follows. Its emission holds for intact cover, "
                    "and is too low for the site. `lfginverse chamber` gives a site total.",
                )


def _mesh_error(model: transport.Transport, outcome: Outcome) -> float:
    """The change on halving the cells, relative to each value or to 1% of its output's largest."""
    values = outcome.thinned(10)
    requests = [series.request for series in outcome.series]
    outputs = np.repeat([r.output for r in requests], [r.size for r in requests])
    results = []
    for one in (model, model.refined()):
        profile = one.profile(values, model.edges)
        # An emission that is a millionth of the methane supplied is as good as none.
        floor = 1e-6 * np.abs(profile.flux).max(axis=1, keepdims=True)
        results.append((np.abs(profile.flux[:, :1]) + floor, one.prepare(requests)(values).values))
    (emission, fitted), (fine_emission, fine) = results
    changes = [np.abs(emission - fine_emission) / (fine_emission + 1e-300)]
    for output in set(outputs.tolist()):
        size = np.abs(fine[:, outputs == output])
        size = np.maximum(size, 0.01 * size.max(axis=1, keepdims=True) + 1e-300)
        changes.append(np.abs(fitted - fine)[:, outputs == output] / size)
    return float(np.median(np.nan_to_num(np.hstack(changes)).max(axis=1)))


def profiles(model: transport.Transport, outcome: Outcome, depths: Array) -> dict[str, Array]:
    """Draws of each output that varies with depth, less those that could not be solved."""
    profile = model.profile(outcome.thinned(100 if model.schedule else 400), depths)
    found = {"ch4_concentration": profile.ch4, "o2_concentration": profile.o2}
    found["ch4_flux"] = profile.flux
    solved = ~np.isnan(profile.flux[:, 0])
    return {name: draws[solved] for name, draws in found.items() if draws is not None}


def profile_table(
    model: transport.Transport, outcome: Outcome, shown: Mapping[str, Shown]
) -> "pd.DataFrame":
    import pandas as pd

    # Closer together at the top of a thick layer, where the profile bends.
    within = [np.expm1(np.linspace(0, np.log1p(size), 21)[:-1]) for size in model.thickness]
    depths = np.append(model.edges[:-1, None] + within, model.edges[-1])
    depths = np.minimum(np.round(depths, 4), model.edges[-1])
    columns = {"depth [m]": depths}
    for name, draws in profiles(model, outcome, depths).items():
        unit, size = shown[name]
        levels = {"_q05": 0.05, "": 0.5, "_q95": 0.95} if outcome.sampled else {"": 0.5}
        for suffix, level in levels.items():
            columns[f"{name}{suffix} [{unit}]"] = np.quantile(draws, level, axis=0) / size
    return pd.DataFrame(columns)
