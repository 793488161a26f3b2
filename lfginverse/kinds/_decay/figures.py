"""The report's sections on a decay model."""

from matplotlib.figure import Figure

from lfginverse.kinds._decay import story
from lfginverse.report.section import Plot, Section
from lfginverse.report.style import ACCENT, MODEL, legend_above, panels, year_axis


def sections(view: story.View) -> list[Section]:
    found = []
    if (flow := view.flow) is not None:
        text = (
            "The default follows LandGEM's equation for the same waste, with its inventory values "
            "(k = 0.04 1/yr, L0 = 100 m3/Mg at 0.667 kg/m3), 75% collection and 10% oxidation. It "
            "uses none of the gas measurements."
        )
        caption = "Yearly means." + " The band runs from P5 to P95." * view.outcome.sampled
        plot = Plot("regulatory", _beside_default(view, flow), caption)
        table, note = story.beside_default(view, flow), f"The table is of {flow}."
        found.append(Section("Beside the regulatory default", [text], [plot], [table], note))
    # A site that collects no gas has only zeros after the column of years.
    if view.outcome.sampled and (table := story.exceedance(view)).iloc[:, 1:].any(axis=None):
        text = (
            "Project finance counts from the top: its P90 is the cautious figure, which a year "
            "exceeds with a chance of 90%. That is the 10th percentile. P5 and P95 elsewhere in this "
            "report are percentiles, and count from the bottom."
        )
        found.append(Section("Exceedance values for project finance", [text], tables=[table]))
    return found


def _beside_default(view: story.View, flow: str) -> Figure:
    names = dict.fromkeys(name for name in (flow, "ch4_generated") if len(view.rows(name)))
    figure, all_axes = panels(len(names), 2, height=2.9)
    for axes, name in zip(all_axes, names, strict=True):
        rows = view.rows(name)
        at = rows.index + 0.5
        axes.fill_between(at, rows["q05"], rows["q95"], color=MODEL, alpha=0.16, linewidth=0)
        axes.plot(at, rows["median"], color=MODEL, label="this model")
        axes.plot(at, view.default(name), "--", color=ACCENT, label="regulatory default")
        axes.set(title=name, ylabel=rows["unit"].iloc[0])
        year_axis(axes)
    legend_above(figure, all_axes[0])
    return figure
