"""Lag, attenuation and excess pressure by depth, and what the pressures do fix."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lfginverse.forward import Array, gasflow
from lfginverse.input import units
from lfginverse.kinds._base import Outcome
from lfginverse.kinds._pressure.behaviour import PERIOD, Behaviour, examine
from lfginverse.kinds._pressure.figures import as_shown, heading
from lfginverse.report import style
from lfginverse.report.section import Plot, Section
from lfginverse.wording import interval, number

_DRAWS, _LEVELS = 60, 16
_HEADERS = ("amplitude, probe / air", "lag [h]", "mean excess pressure [Pa]")


def profiles(outcome: Outcome, model: gasflow.ColumnModel) -> Section:
    behaviours = {b.name: b for b in examine(outcome.series, model.barometer)}
    nests = [nest for nest in model.nests if nest.probes]
    figure, axes_list = style.panels(3 * len(nests), 3, 2.9 if len(nests) < 3 else 1.7)
    rows = []
    for at, nest in enumerate(nests):
        depths, curves = _curves(outcome, model, nest)
        own = [behaviours[probe] for probe in nest.probes if probe in behaviours]
        where = [nest.probes[b.name] for b in own]
        points = [
            _measured(b, np.interp(z, depths, curves[1][0]))
            for b, z in zip(own, where, strict=True)
        ]
        for which, axes in enumerate(axes_list[3 * at : 3 * at + 3]):
            style.band(axes, depths, curves[which], vertical=True)
            axes.plot([point[which] for point in points], where, "o", color=style.DATA, ms=4)
            axes.set_xlabel(_HEADERS[which])
            _draw_layers(axes, nest.layers, named=which == 2)
        axes_list[3 * at].set(title=nest.name, ylabel="depth [m]", xlim=(0, 1.05))
        rows += [
            (b.name, number(z), *map(number, point), _verdict(b))
            for b, z, point in zip(own, where, points, strict=True)
        ]
    caption = (
        "How a daily cycle of the barometer arrives at each depth, and the mean pressure above the "
        "air's. Lines and 90% bands are the model's; the excess is its steady state. Dots come "
        "from each probe's own record, with no model of the layers. Their excess includes the "
        "transducer's offset and the lag behind the weather, so it need not lie on the line."
    )
    titles = (header[0].upper() + header[1:] for header in _HEADERS)
    table = pd.DataFrame(rows, columns=["Probe", "Depth [m]", *titles, "Note"])
    return Section(
        "Lag, attenuation and excess pressure by depth",
        plots=[Plot("profiles", figure, caption)],
        tables=[table] if rows else [],
    )


def ratios(outcome: Outcome, model: gasflow.ColumnModel, gas: units.Gas) -> list[Section]:
    """Each estimated permeability and generation, as a ratio to the porosity that scales it.

    A thin cover stores next to nothing, so the pores behind it set the scale of its permeability.
    """
    rows = {}
    for nest in model.nests:
        space = model.properties(nest, outcome.best).porosity[0] * [
            x.thickness for x in nest.layers
        ]
        for layer, own in zip(nest.layers, space, strict=True):
            store = layer if own > 0.2 * space.max() else nest.layers[int(space.argmax())]
            pores = model.name_in(nest, f"{store.name}.porosity")
            for parameter in gasflow.zone_parameters(layer.name)[1:]:
                if (name := model.name_in(nest, parameter.name)) in outcome.estimated:
                    value = as_shown(outcome.draws[name], parameter, gas)
                    ratio = _spread(value / outcome.draws[pores], outcome)
                    rows[name, pores] = heading(name, parameter), pores, ratio
    text = (
        "If every porosity, permeability and generation rate were doubled, no pressure would "
        "change. The records fix only the ratios to porosity. Each value is its ratio times a "
        "porosity that must come from elsewhere, such as a well test with an observation probe."
    )
    columns = ["Parameter", "Divided by", "Ratio"]
    table = pd.DataFrame(list(rows.values()), columns=columns)
    return [Section("What the pressures fix", [text], tables=[table])] if rows else []


def _curves(
    outcome: Outcome, model: gasflow.ColumnModel, nest: gasflow.Nest
) -> tuple[Array, tuple[Array, Array, Array]]:
    """Depths, and draws of amplitude, lag (h) and excess (Pa) at them."""
    interfaces = np.cumsum([layer.thickness for layer in nest.layers])
    depths = np.union1d(interfaces, np.linspace(0, interfaces[-1], _LEVELS + 1)[1:])
    modes, air = model.modes(nest, outcome.thinned(_DRAWS), depths), model.barometer.mean
    pressure = np.sqrt(modes.steady)
    cycle = np.pad(modes.cycle(PERIOD) * air / pressure, ((0, 0), (1, 0)), constant_values=1)
    lag = -np.unwrap(np.angle(cycle)) / (2 * np.pi) * PERIOD / 3600
    return np.append(0, depths), (np.abs(cycle), lag, np.pad(pressure - air, ((0, 0), (1, 0))))


def _measured(probe: Behaviour, expected: float) -> tuple[float, float, float]:
    """A phase repeats each day, so the lag is the one nearest to the `expected` hours."""
    lag = expected + (probe.lag / 3600 - expected + 12) % 24 - 12
    return abs(probe.response), np.nan if probe.dead else lag, probe.excess


def _verdict(probe: Behaviour) -> str:
    return "no response" if probe.dead else "tracks the air" if probe.open_to_air else ""


def _draw_layers(axes: Axes, layers: Sequence[gasflow.Layer], *, named: bool) -> None:
    top = 0.0
    for layer in layers:
        axes.axhline(top + layer.thickness, color=style.MUTED, linewidth=0.6)
        if named:
            place = {"transform": axes.get_yaxis_transform(), "va": "center"}
            axes.text(1.02, top + layer.thickness / 2, layer.name, place, color=style.MUTED)
        top += layer.thickness
    axes.set_ylim(1.02 * top, 0)


def _spread(draws: Array, outcome: Outcome) -> str:
    low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95])
    return interval(low, middle, high, "") if outcome.sampled and high > low else number(middle)
