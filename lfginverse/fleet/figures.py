"""The figures of a fleet's report."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lfginverse.fleet.pooling import Pooling
from lfginverse.report.style import ACCENT, MODEL, MUTED, legend_above, log_axis, panels, year_axis

_MOST_GROUPS = 30


def totals_figure(tables: Sequence[pd.DataFrame]) -> Figure:
    """A panel for each table, which holds one quantity by year."""
    figure, all_axes = panels(len(tables), 2, height=2.8)
    for axes, table in zip(all_axes, tables, strict=True):
        years = table["year"]
        if table["q05"].notna().any():
            axes.fill_between(
                years, table["q05"], table["q95"], color=MODEL, alpha=0.2, linewidth=0
            )
        axes.plot(years, table["median"], color=MODEL)
        axes.set(title=table["quantity"].iloc[0], ylabel=table["unit"].iloc[0])
        year_axis(axes)
    return figure


def distribution_figure(pooling: Pooling) -> Figure:
    """Each pooled parameter among sites, beside the prior that pooling started from."""
    learned = pooling.distribution(None)
    learned = {name: learned[name] for name in _without_noise(learned)}
    priors = {unknown.name: unknown.prior for unknown in pooling.unknowns}
    figure, all_axes = panels(len(learned), 3, height=2.1)
    for axes, (name, (unit, draws)) in zip(all_axes, learned.items(), strict=True):
        shown = [draws]
        if (prior := priors.get(name)) is not None:
            shown.append(prior.transform.back(prior.quantile((np.arange(4000) + 0.5) / 4000)))
        low, high = np.quantile(np.concatenate(shown), [0.003, 0.997])
        logarithmic = low > 0 and high > 5 * low and (prior is None or prior.high > high * 1.5)
        edges = (np.geomspace if logarithmic else np.linspace)(low, high, 36)
        for values, colour, label in zip(
            shown, (MODEL, MUTED), ("learned", "before"), strict=False
        ):
            shares = np.histogram(values, edges)[0] / len(values)
            filled = label == "learned"
            axes.stairs(
                shares, edges, color=colour, fill=filled, alpha=0.6 if filled else 1, label=label
            )
        axes.set(title=name, xlabel=unit, yticks=[])
        if logarithmic:
            log_axis(axes, "x", most=5)
    legend_above(figure, all_axes[-1])
    return figure


def groups_figure(distribution: pd.DataFrame, largest_first: Sequence[str]) -> Figure:
    """The median and 90% range among each group's sites, for the first few parameters."""
    labels = sorted(largest_first[:_MOST_GROUPS])
    names = _without_noise(distribution["name"].unique())[:3]
    figure, all_axes = panels(len(names), 3, height=1.0 + 0.24 * len(labels))
    for axes, name in zip(all_axes, names, strict=True):
        rows = distribution[distribution["name"] == name].set_index("group")
        own, at = rows.loc[labels], np.arange(len(labels))
        axes.axvline(rows["median"][""], color=MUTED, linewidth=1)
        axes.hlines(at, own["q05"], own["q95"], color=MODEL)
        axes.plot(own["median"], at, "o", color=MODEL, markersize=4)
        axes.set(title=name, xlabel=rows["unit"].iloc[0], ylim=(len(labels) - 0.5, -0.5))
        axes.locator_params(axis="x", nbins=4)
        axes.set_yticks(at, [label[:24] if axes is all_axes[0] else "" for label in labels])
    return figure


def scatter_figure(measured: pd.Series, modelled: pd.Series, labels: tuple[str, str]) -> Figure:
    """Two sets of the same values against each other, and their ratio."""
    figure, (pairs, ratios) = panels(2, 2, height=3.2)
    x, y = measured.to_numpy(float), modelled.to_numpy(float)
    x, y = x[(x > 0) & (y > 0)], y[(x > 0) & (y > 0)]
    if len(x):
        pairs.plot(x, y, "o", color=MODEL, markersize=2.5, alpha=0.5, rasterized=len(x) > 500)
        pairs.plot(*[[x.min(), x.max()]] * 2, color=MUTED, linewidth=1)
        log_axis(pairs, "x")
        log_axis(pairs, "y")
        reach = max(float(np.quantile(np.abs(np.log(x / y)), 0.99)), 0.01)
        edges = np.exp(np.linspace(-reach, reach, 32))
        ratios.hist((x / y).clip(edges[0], edges[-1]), edges.tolist(), color=MODEL, alpha=0.6)
        ratios.axvline(1, color=ACCENT, linewidth=1)
        log_axis(ratios, "x")
    pairs.set(xlabel=labels[0], ylabel=labels[1])
    ratios.set(xlabel="measured / model", ylabel="values")
    return figure


def _without_noise(names: Collection[str]) -> list[str]:
    """The model's own parameters, or those of the noise if nothing else was pooled."""
    return [name for name in names if not name.startswith("noise")] or list(names)
