"""Figures of the posterior: each parameter against its prior, and the parameters in pairs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lfginverse.forward import Array
from lfginverse.priors import Transform
from lfginverse.profiles import Profile
from lfginverse.report.style import MODEL, MUTED, WIDTH, legend_above, log_axis, panels
from lfginverse.space import Unknown

MOST_MARGINALS, MOST_PAIRS = 24, 6


@dataclass(frozen=True, eq=False)
class Marginal:
    """An unknown with its transformed draws."""

    unknown: Unknown
    draws: Array

    @property
    def label(self) -> str:
        return self.unknown.name + (f" [{self.unknown.unit}]" if self.unknown.unit else "")

    @property
    def stacked_label(self) -> str:
        """For a narrow panel: the unit on its own line, and a long name split at its last dot."""
        name, unit = self.unknown.name, self.unknown.unit
        name = ".\n".join(name.rsplit(".", 1)) if len(name) > 24 else name
        return f"{name}\n[{unit}]" if unit else name

    @property
    def logarithmic(self) -> bool:
        return self.unknown.prior.transform is Transform.LOG

    def values(self, u: Array) -> Array:
        return self.unknown.prior.transform.back(u)


def prior_figure(marginals: Sequence[Marginal]) -> Figure:
    marginals = marginals[:MOST_MARGINALS]
    columns = 2 if len(marginals) in (2, 4) else 3
    figure, all_axes = panels(len(marginals), columns, height=2.1 if len(marginals) < 7 else 1.6)
    figure.set_layout_engine("constrained", wspace=0.06)  # or neighbours' end labels meet
    for axes, marginal in zip(all_axes, marginals, strict=True):
        prior, draws = marginal.unknown.prior, marginal.draws
        low, high = np.quantile(draws, [0.0005, 0.9995])
        # Bins and densities are per logarithm on a log axis, and per unit of the value otherwise.
        placed = draws if marginal.logarithmic else marginal.values(draws)
        ends = np.quantile(placed, [0.0005, 0.9995])
        density, edges = np.histogram(placed, np.linspace(ends[0], ends[1], 36), density=True)
        edges = np.exp(edges) if marginal.logarithmic else edges
        axes.stairs(density, edges, fill=True, color=MODEL, alpha=0.65, label="posterior")
        if prior.proper:
            # Far from a narrow posterior, the prior would squeeze it to a line.
            first, last = prior.quantile(np.array([0.002, 0.998]))
            reach = 3 * (high - low)
            u = np.linspace(
                min(low, max(first, low - reach)), max(high, min(last, high + reach)), 200
            )
            per = 1.0 if marginal.logarithmic else prior.transform.slope(u)
            curve = np.exp(prior.log_density(u)) / per
            axes.plot(marginal.values(u), curve, color=MUTED, linewidth=2, label="prior")
        if marginal.logarithmic:
            log_axis(axes, "x")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.set_xlabel(marginal.label, fontsize=9 if len(marginal.label) < 32 else 7.5)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    legend_above(figure, all_axes[0])
    return figure


def pair_figure(marginals: Sequence[Marginal]) -> Figure:
    """Of many parameters, those with the strongest correlations."""
    correlation = np.atleast_2d(np.corrcoef([marginal.draws for marginal in marginals]))
    strongest = np.abs(correlation - np.eye(len(marginals))).max(axis=0)
    shown = np.sort(np.argsort(-strongest, kind="stable")[:MOST_PAIRS])
    side, some = len(shown) - 1, slice(None, None, max(1, len(marginals[0].draws) // 2500))
    figure = Figure(figsize=(WIDTH, min(7.0, 1.6 + 1.7 * side)))
    left, right = (0.28, 0.72) if side == 1 else (0.13, 0.98)  # one panel would be far too wide
    bottom = 0.68 / figure.get_figheight()
    figure.subplots_adjust(left, bottom, right, top=0.98, wspace=0.16, hspace=0.1)
    for row, i in enumerate(shown[1:]):
        for column, j in enumerate(shown[: row + 1]):
            axes = figure.add_subplot(side, side, row * side + column + 1)
            x, y = marginals[j], marginals[i]
            points = (m.values(m.draws[some]) for m in (x, y))
            axes.plot(*points, ".", color=MODEL, markersize=3, alpha=0.2, mew=0, rasterized=True)
            r = correlation[i, j]
            across, edge = (0.04, "left") if r > 0 else (0.97, "right")  # the corner left empty
            axes.text(across, 0.96, f"r = {r:z.2f}", transform=axes.transAxes, ha=edge, va="top")
            for which, axis, marginal, outer in (
                ("x", axes.xaxis, x, row == side - 1),
                ("y", axes.yaxis, y, column == 0),
            ):
                if marginal.logarithmic:
                    log_axis(axes, "x" if which == "x" else "y", most=3 if side > 3 else 5)
                else:
                    axis.set_major_locator(MaxNLocator(3 if side > 2 else 5))
                axis.set_tick_params(label1On=outer, labelsize=7 if side > 3 else 9)
                if outer:
                    text = marginal.stacked_label if side > 2 else marginal.label
                    axis.set_label_text(text, fontsize=6.5 if side > 3 else 9)
    return figure


def profile_figure(profiles: Sequence[Profile]) -> Figure:
    profiles = profiles[:MOST_MARGINALS]
    figure, all_axes = panels(len(profiles), 2 if len(profiles) in (2, 4) else 3, height=2.2)
    for axes, profile in zip(all_axes, profiles, strict=True):
        axes.plot(profile.values, profile.rises, "o-", color=MODEL, markersize=3)
        axes.axhline(profile.threshold, color=MUTED, linewidth=1)
        label = profile.name + (f" [{profile.unit}]" if profile.unit else "")
        axes.set(xlabel=label, ylabel="rise in misfit", ylim=(None, 2.5 * profile.threshold))
        if profile.values.min() > 0 and profile.values.max() > 10 * profile.values.min():
            log_axis(axes, "x")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4))
    return figure
