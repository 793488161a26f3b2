"""The figures of a transport result."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lfginverse.forward import transport
from lfginverse.kinds._base import Outcome
from lfginverse.kinds.transport.findings import Shown, profiles
from lfginverse.observations import Series
from lfginverse.report.section import Plot, Section
from lfginverse.report.style import ACCENT, DATA, MUTED, band, log_axis, panels
from lfginverse.wording import number

_TITLES = {
    "ch4_concentration": "Methane",
    "o2_concentration": "Oxygen",
    "ch4_flux": "Upward flux of methane",
}
# What Moreira et al. found in the literature for cover soils.
_PUBLISHED = {"oxidation": (7e-7, 3e-4), "max_oxidation_rate": (2.3e-6, 7.6e-3)}


def sections(
    model: transport.Transport, outcome: Outcome, shown: Mapping[str, Shown]
) -> Iterator[Section]:
    plots = [_profiles(model, outcome, shown)]
    if model.schedule:
        plots.append(_emission_in_time(model, model.schedule, outcome, shown["ch4_flux"]))
    yield Section("Methane by depth", plots=plots)
    yield Section(
        "How emission depends on oxidation", plots=[_response(model, outcome, shown["ch4_flux"])]
    )


def _profiles(model: transport.Transport, outcome: Outcome, shown: Mapping[str, Shown]) -> Plot:
    bottom = _depth_of_interest(model, outcome)
    depths = np.union1d(np.linspace(0, bottom, 160), model.edges[model.edges < bottom])
    found = profiles(model, outcome, depths)
    figure, all_axes = panels(len(found), len(found), height=4.2)
    for axes, (name, draws) in zip(all_axes, found.items(), strict=True):
        unit, size = shown[name]
        band(axes, depths, draws / size, vertical=True, label="model")
        for series in outcome.series:
            if series.request.output == name and not model.schedule:
                _measured(axes, series, size)
        for edge in model.edges[1:][model.edges[1:] < bottom]:
            axes.axhline(edge, color=MUTED, linewidth=0.8, linestyle="--")
        axes.set(
            title=_TITLES[name],
            xlabel="% by volume" if unit == "%" else unit,
            ylim=(bottom, -0.02 * bottom),
        )
        axes.axvline(0, color=MUTED, linewidth=0.8)
        axes.locator_params(axis="x", nbins=5)
    first = all_axes[0]
    first.set_ylabel("depth [m]")
    for layer, top in zip(model.layers, model.edges, strict=False):
        if top < bottom:
            place: dict[str, Any] = {
                "xy": (1, top),
                "xycoords": first.get_yaxis_transform(),
                "xytext": (-2, -4),
            }
            first.annotate(
                layer.name, **place, textcoords="offset points", ha="right", va="top", color=MUTED
            )
    handles = {h.get_label(): h for axes in all_axes for h in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(handles.values()), loc="outside upper right", ncols=3)

    caption = "Means over the period. " if model.schedule else ""
    caption += "The flux falls toward the surface where methane is oxidized."
    if outcome.sampled:
        caption += " Bands are 90% intervals of the model, without the noise."
    if bottom < model.edges[-1]:
        caption += f" This is the top {number(bottom)} m; depth_profile.csv goes to the base."
    return Plot("profiles", figure, caption)


def _depth_of_interest(model: transport.Transport, outcome: Outcome) -> float:
    """Past the deepest measurement, and a little into the last layer."""
    deepest = max((s.request.coordinates["depth"].max() for s in outcome.series), default=0.0)
    cover = model.edges[-2]
    return float(min(model.edges[-1], max(1.15 * deepest, cover + 1.5 if cover else 5)))


def _measured(axes: Axes, series: Series, size: float) -> None:
    values, depth = series.values / size, series.request.coordinates["depth"]
    below = np.zeros(len(series), bool) if series.censored is None else series.censored
    axes.plot(values[~below], depth[~below], "o", color=DATA, markersize=4, label="measured")
    if below.any():
        axes.plot(
            values[below], depth[below], "<", color=DATA, fillstyle="none", label="below limit"
        )


def _emission_in_time(
    model: transport.Transport, schedule: transport.Schedule, outcome: Outcome, flux: Shown
) -> Plot:
    times = np.linspace(0, schedule.duration, 101)
    history = model.history(outcome.thinned(60), np.zeros(1), times)
    emission = np.hstack([profile.flux for profile in history.profiles[:-1]]) / flux.size
    unit, seconds = ("d", 86400) if schedule.duration > 3 * 86400 else ("h", 3600)
    figure, (axes,) = panels(height=2.8)
    band(axes, times / seconds, emission)
    axes.set(title="Surface emission", xlabel=f"time since the start [{unit}]", ylabel=flux.unit)
    return Plot("emission-in-time", figure, "The modelled emission over the period.")


def _response(model: transport.Transport, outcome: Outcome, flux: Shown) -> Plot:
    """Emission against the oxidation of the topmost layer in which it is estimated, or acts."""
    kind = "max_oxidation_rate" if model.coupled else "oxidation"
    names = [f"{layer.name}.{kind}" for layer in model.layers]
    name = max(names, key=lambda n: (n in outcome.estimated, outcome.best[n][0] > 0))
    own, (low, high) = outcome.draws[name], _PUBLISHED[kind]
    if (acting := own[own > 0]).size:
        low, high = min(low, np.quantile(acting, 0.05)), max(high, np.quantile(acting, 0.95))
    rates = np.geomspace(low / 3, high * 3, 15 if model.schedule else 40)
    draws = outcome.thinned(200 if model.exact else 10 if model.schedule else 40)
    count = len(draws[name])
    swept = {key: np.repeat(values, len(rates)) for key, values in draws.items()}
    swept[name] = np.tile(rates, count)
    emission = model.derive(swept)["surface_emission"].reshape(count, -1) / flux.size

    figure, (axes,) = panels()
    axes.axvspan(
        *_PUBLISHED[kind], color=MUTED, alpha=0.1, linewidth=0, label="published for covers"
    )
    solved = ~np.isnan(emission).all(axis=0)
    band(axes, rates[solved], emission[:, solved], label="model")
    if acting.size:
        axes.plot(
            draws[name],
            model.derive(draws)["surface_emission"] / flux.size,
            "o",
            color=ACCENT,
            markersize=2.5 if outcome.sampled else 6,
            label="posterior draws" if outcome.sampled else "this case",
        )
    log_axis(axes, "x")
    axes.set(xlabel=f"{name} [{transport.PARAMETERS[kind].unit}]", xlim=(rates[0], rates[-1]))
    axes.set(title="Surface emission", ylabel=flux.unit)
    axes.legend(loc="upper right", frameon=True, framealpha=1, edgecolor="none")
    caption = (
        f"What the surface would emit with another {name}, and all else as found here. The grey "
        "range is what Moreira et al. collected from the literature."
    )
    return Plot("emission", figure, caption)
