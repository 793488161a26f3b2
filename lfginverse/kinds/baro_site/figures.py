"""Plans and sections of the site: its zones, its pressures and where its gas goes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lfginverse.forward import Array, site
from lfginverse.kinds._base import Outcome
from lfginverse.kinds._pressure.behaviour import pressure_of
from lfginverse.kinds.baro_site.design import Appraisal
from lfginverse.kinds.baro_site.grid import Lengths
from lfginverse.report import style
from lfginverse.report.section import Plot, Section
from lfginverse.wording import number

_NO_FLOW = "#d4d7dc"
# Without its darkest shades, on which the wells and the boundary would not show.
_GAS = colors.ListedColormap(colormaps["YlOrBr"](np.linspace(0, 0.7, 128)))
_LABEL: dict[str, Any] = {
    "fontsize": 7,
    "bbox": {"color": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0},
}
_MOST_LABELS, _MOST_POINTS = 30, 6000


class Views:
    """Draws a field of the grid in plan and in section, with the probes and wells on it.

    Attributes:
        layer: the one with the most refuse, or else the most probes.
        soil: the layer in which to show gas in the soil: the middle one of those below the refuse.
        cuts: the index along y of the section along x, and the reverse. They pass the most probes.
    """

    def __init__(self, model: site.SiteModel, lengths: Lengths, boundary: Array | None) -> None:
        self.model, self.grid, self._boundary = model, model.site.grid, boundary
        self._unit, self._size = lengths.unit, lengths.size
        self._cells = {probe: model.site.cell_of(probe) for probe in model.probes.values()}
        cells, refuse = np.array(list(self._cells.values())), model.site.refuse
        filled, count = refuse.sum(axis=(0, 1)), self.grid.shape[2]
        self.layer = _middle(filled if filled.any() else np.bincount(cells[:, 2]))
        below = np.arange(count) > np.flatnonzero(filled).max(initial=self.layer)
        below &= (model.network.nodes >= 0).any(axis=(0, 1))
        self.soil = _middle(below) if below.any() else self.layer
        self.cuts = [
            _middle(
                np.bincount(cells[:, across], minlength=self.grid.shape[across])
                + 0.5 * refuse.any(axis=(1 - across, 2))
            )
            for across in (1, 0)
        ]

    def three(self, field: Array, scale: ScalarMappable, named: str = "") -> Figure:
        """A plan, with both sections beside it and room for a key below."""
        # An automatic layout would draw everything twice.
        figure = Figure(figsize=(style.WIDTH, 4.8))
        margins = {"left": 0.11, "right": 0.97, "bottom": 0.24, "top": 0.94}
        spacing = margins | {"wspace": 0.25, "hspace": 0.6}
        panels = figure.subplot_mosaic([["plan", "x"], ["plan", "y"]], gridspec_kw=spacing)
        wells = self.model.site.wells
        self.plan(panels["plan"], field, self.layer, scale, wells, named)
        x, y = self.grid.centres[self.cuts[1], self.cuts[0]] / self._size
        for line, place in ((panels["plan"].axvline, x), (panels["plan"].axhline, y)):
            line(place, color=style.MUTED, linewidth=0.7, linestyle=":")
        for axis, name in enumerate("xy"):
            self.section(panels[name], field, axis, scale, wells)
        return figure

    def plan(
        self,
        axes: Axes,
        field: Array,
        layer: int,
        scale: ScalarMappable,
        wells: Sequence[site.Well],
        named: str = "",
    ) -> None:
        """`named` holds the markers that get a name: "o" for probes, "^" for wells."""
        size = self._size
        self._mesh(axes, self.grid.x / size, self.grid.y / size, field[:, :, layer].T, scale)
        edges = _border(self.grid, np.asarray(self.model.site.refuse.any(axis=2))) / size
        axes.add_collection(LineCollection(list(edges), colors=style.DATA, linewidths=0.7))
        if self._boundary is not None:
            axes.fill(
                *(self._boundary / size).T,
                fill=False,
                color=style.DATA,
                linestyle="--",
                linewidth=0.8,
            )
        nests = {(probe.x, probe.y): probe for probe in reversed(self._cells)}
        counts = Counter((probe.x, probe.y) for probe in self._cells)
        for marker, things in (("o", list(nests.values())), ("^", wells)):
            _mark(axes, [t.x / size for t in things], [t.y / size for t in things], marker)
            for thing in things if marker in named and len(things) <= _MOST_LABELS else ():
                label = thing.name + "…" * (marker == "o" and counts[thing.x, thing.y] > 1)
                place = thing.x / size, thing.y / size
                axes.annotate(label, place, (3, 3), textcoords="offset points", **_LABEL)
        axes.set(xlim=self.grid.x[[0, -1]] / size, ylim=self.grid.y[[0, -1]] / size)
        axes.locator_params(nbins=5)  # map coordinates have long labels
        axes.set(xlabel=f"x [{self._unit}]", ylabel=f"y [{self._unit}]", title=f"Layer {layer + 1}")
        if 0.2 < np.ptp(self.grid.x) / np.ptp(self.grid.y) < 5:
            axes.set_aspect("equal")

    def close_in(self, plan: Axes) -> None:
        """Show the refuse, probes, wells and boundary, without the far ground that pads the grid."""
        described = self.model.site
        outline = _border(self.grid, np.asarray(described.refuse.any(axis=2))).reshape(-1, 2)
        if not len(outline):
            return
        places = [(p.x, p.y) for p in self._cells] + [(w.x, w.y) for w in described.wells]
        points = np.vstack([outline, places, outline if self._boundary is None else self._boundary])
        margin = 0.2 * np.ptp(points, axis=0).max()
        low = np.maximum(points.min(axis=0) - margin, (self.grid.x[0], self.grid.y[0])) / self._size
        high = (
            np.minimum(points.max(axis=0) + margin, (self.grid.x[-1], self.grid.y[-1])) / self._size
        )
        plan.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))

    def section(
        self, axes: Axes, field: Array, axis: int, scale: ScalarMappable, wells: Sequence[site.Well]
    ) -> None:
        """Along x (0) or y (1). Each column is drawn level, as the model has it."""
        grid, size, cut = self.grid, self._size, self.cuts[axis]
        levels, values = (x.take(cut, 1 - axis) for x in (grid.dry_levels, field))
        surface, base = np.moveaxis(grid.levels, 1 - axis, 0)[cut][:, [0, -1]].T
        along = np.repeat((grid.x, grid.y)[axis], 2)[1:-1] / size
        up = np.repeat(np.minimum(levels, surface[:, None]), 2, axis=0) / size
        self._mesh(
            axes,
            np.broadcast_to(along[:, None], up.shape),
            up,
            np.repeat(values, 2, axis=0)[:-1],
            scale,
        )
        axes.fill_between(along, np.repeat(base, 2) / size, up[:, -1], color="#cfe6f5", linewidth=0)
        axes.plot(along, up[:, 0], color=style.DATA, linewidth=0.7)
        on_cut = [(p, cell) for p, cell in self._cells.items() if cell[1 - axis] == cut]
        heights = [(surface[cell[axis]] - probe.depth) / size for probe, cell in on_cut]
        _mark(axes, [(probe.x, probe.y)[axis] / size for probe, _ in on_cut], heights, "o")
        for well in wells:
            if (column := self.model.site.screen_of(well)[:2])[1 - axis] == cut:
                ends = (surface[column[axis]] - np.array([well.top, well.bottom])) / size
                axes.plot([(well.x, well.y)[axis] / size] * 2, ends, color=style.DATA, linewidth=2)
        place = grid.centres[self.cuts[1], self.cuts[0], 1 - axis] / size
        axes.set(xlabel=f"{'xy'[axis]} [{self._unit}]", ylabel=f"elevation [{self._unit}]")
        axes.locator_params(nbins=5)
        axes.set_title(f"Section at {'yx'[axis]} = {number(place, 7)} {self._unit}")

    @staticmethod
    def _mesh(axes: Axes, x: Array, y: Array, values: Array, scale: ScalarMappable) -> None:
        mesh = axes.pcolormesh(x, y, np.ma.masked_invalid(values), rasterized=True)
        mesh.set(cmap=scale.cmap.with_extremes(bad=_NO_FLOW), norm=scale.norm)
        axes.grid(False)


def layout(views: Views) -> Section:
    described, nodes = views.model.site, views.model.network.nodes
    count = len(described.zones)
    palette = colors.to_rgba_array(list(style.COLOURS))
    if count > len(palette):
        palette = colormaps["tab20"](np.arange(count) % 20)
    shades = 0.55 * palette[:count, :3] + 0.45  # pale, so that the markers show
    scale = ScalarMappable(colors.Normalize(-0.5, count - 0.5), colors.ListedColormap(shades))
    figure = views.three(np.where(nodes >= 0, described.zoning, np.nan), scale, named="o^")
    views.close_in(figure.axes[0])
    keys = [
        Patch(color=tuple(c), label=f" {z}") for z, c in zip(described.zones, shades, strict=True)
    ]
    if ((nodes < 0) & views.grid.dry).any():
        keys.append(Patch(color=_NO_FLOW, label="no flow"))
    figure.legend(handles=keys, loc="lower center", ncols=6)
    caption = (
        "Zones, probes (circles) and wells (triangles, or bars in section). The solid line is the "
        "edge of the refuse and a dashed one the site's boundary. Dotted lines mark the sections, "
        "whose height is exaggerated. A name that ends in … stands for a nest. Water is pale blue."
    )
    table = {
        "Zone": described.zones,
        "Cells": np.bincount(described.zoning[described.active], minlength=count),
        "Volume [m3]": described.volumes,
        "Probes": np.bincount(
            [described.zoning[described.cell_of(p)] for p in views.model.probes.values()],
            minlength=count,
        ),
    }
    text = "The grid has {} x {} x {} cells.".format(*views.grid.shape)
    text += "".join(f" A liner lies between {one} and {other}." for one, other in described.liners)
    return Section("The site", [text], [Plot("zones", figure, caption)], [pd.DataFrame(table)])


def pressure(views: Views, outcome: Outcome) -> Section:
    model = views.model
    gauge = model.budgets.pressures(site.Ground.split(model.stack(outcome.best)[0]))
    reach = max(float(np.nanmax(np.abs(gauge))), 1.0)
    scale = ScalarMappable(colors.Normalize(0, reach), "Oranges")
    if np.nanmin(gauge) < -0.01 * reach:
        scale = ScalarMappable(colors.Normalize(-reach, reach), "RdBu_r")
    figure = views.three(gauge, scale)
    bar = figure.add_axes((0.3, 0.095, 0.4, 0.025))
    figure.colorbar(scale, bar, orientation="horizontal", label="pressure above the air's [Pa]")
    caption = "The steady pressure of the best fit, under the mean barometric pressure."
    return Section("Pressure in the ground", plots=[Plot("pressure", figure, caption)])


def match(outcome: Outcome) -> Section:
    figure, (scatter, by_probe) = style.panels(2, 2, 3.6)
    unit, size = outcome.series[0].unit, outcome.series[0].factor
    every = slice(None, None, -(-sum(map(len, outcome.series)) // _MOST_POINTS))
    misses: dict[str, list[float]] = {}
    for series, fitted in zip(outcome.series, outcome.fitted, strict=True):
        pair = (pressure_of(series, x)[every] / size for x in (series.values, fitted))
        scatter.plot(*pair, ".", color=style.MODEL, ms=2.5, mew=0, alpha=0.6, rasterized=True)
        misses.setdefault(series.name, []).extend(series.values - fitted)
    start = scatter.get_xlim()[0]
    scatter.axline((start, start), slope=1, color=style.MUTED, linewidth=0.7, zorder=0)
    scatter.locator_params(nbins=5)
    scatter.set(xlabel=f"measured [{unit}]", ylabel=f"simulated [{unit}]")
    errors = [np.sqrt(np.mean(np.square(miss))) for miss in misses.values()]
    by_probe.bar(range(len(misses)), errors, color=style.MODEL)
    step = -(-len(misses) // _MOST_LABELS)
    by_probe.set_xticks(range(0, len(misses), step), list(misses)[::step], rotation=90, fontsize=7)
    by_probe.set_ylabel("root mean square error [Pa]")
    caption = "Every reading against the best fit, and the error that is left at each probe."
    return Section("Measured against simulated", plots=[Plot("match", figure, caption)])


def design(views: Views, appraisal: Appraisal) -> Section:
    shown = {
        title: x for title in appraisal.operations if (x := appraisal.purity(title)) is not None
    }
    figure = Figure(figsize=(style.WIDTH, 6.8), layout="constrained")
    panels = figure.subplots(2, len(shown), squeeze=False, height_ratios=[2.6, 1])
    scale = ScalarMappable(colors.Normalize(0, 100), _GAS)
    for (title, purity), (plan, section) in zip(shown.items(), panels.T, strict=True):
        views.plan(plan, 100 * purity, views.soil, scale, appraisal.design.all_wells, "^")
        plan.set_title(f"Layer {views.soil + 1}, {title}")
        views.section(section, 100 * purity, 0, scale, appraisal.design.all_wells)
    label = "landfill gas in the pore gas [%]"
    figure.colorbar(scale, ax=figure.axes, location="bottom", label=label, shrink=0.5, aspect=35)
    caption = (
        "The steady share of landfill gas in the ground, for the best fit; the rest is air. "
        "Triangles are wells and circles are probes. A dashed line is the site's boundary."
    )
    text = (
        "The best rates capture the most gas while they keep to the limits on air and vacuum, and "
        "meet the limit on migration as nearly as they can. Gas mixes with air by flow and diffusion "
        "under a steady barometer. Oxidation, cracks and leaks at wellheads are left out, so check "
        "the air in each well when it is started. A negative vacuum means that a well is throttled."
    )
    if appraisal.outcome.sampled:
        text += (
            " The best rates are set for the draws at the 95% point of each limit, then tried on all "
            "the draws. Brackets hold 90% intervals."
        )
    return Section(
        "The proposed wells", [text], [Plot("design", figure, caption)], appraisal.tables()
    )


def _mark(axes: Axes, x: Sequence[float], y: Sequence[float], marker: str) -> None:
    axes.plot(x, y, marker, color="white", mec=style.DATA, mew=0.8, ms=4 if marker == "o" else 5)


def _middle(scores: np.typing.NDArray[Any]) -> int:
    """The middle one of the places with the highest score."""
    best = np.flatnonzero(scores == scores.max())
    return int(best[(len(best) - 1) // 2])


def _border(grid: site.Grid, inside: site.Mask) -> Array:
    """(segments, 2, 2): the faces between the columns that are inside and the others."""
    corners, segments = np.stack(np.meshgrid(grid.x, grid.y, indexing="ij"), axis=-1), []
    for axis in (0, 1):
        i, j = np.nonzero(np.diff(inside, axis=axis, prepend=False, append=False))
        segments.append(np.stack([corners[i, j], corners[i + axis, j + 1 - axis]], axis=1))
    return np.concatenate(segments)
