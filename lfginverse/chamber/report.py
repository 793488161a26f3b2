"""The report of a chamber analysis."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colors, ticker

from lfginverse.chamber.closures import FLUX_UNIT, Closures, Readings
from lfginverse.chamber.job import Job
from lfginverse.chamber.totals import TOTAL_UNIT, Range, Total
from lfginverse.report.page import Card, Page, checklist, provenance
from lfginverse.report.section import Plot, Section
from lfginverse.report.style import ACCENT, DATA, MODEL, MUTED, panels, styled
from lfginverse.report.tables import rounded
from lfginverse.wording import amount, count, listed, number, span

_MOST_SURVEYS, _MOST_ROWS = 8, 20


def page(closures: Closures, totals: Sequence[Total], job: Job) -> Page:
    with styled():
        sections = [_survey(total, job) for total in totals[:_MOST_SURVEYS]]
        sections.append(_closures(closures))
    sections.append(Section("Assumptions and defaults", list(_assumptions(totals, job))))
    lead = [_sentence(total) for total in totals]
    if totals:
        lead.append(
            "The intervals reach further up than down, because a survey usually misses the spots "
            "that emit most. emissions.csv has the totals as observations for a decay case."
        )
    hashes = {table.name: table.digest for table in job.tables}
    return Page(
        "Flux-chamber survey",
        sections,
        subtitle=f"{job.tables[0].name}: {count(len(closures.frame), 'closure')}.",
        cards=[card for total in totals[:4] for card in _cards(total)],
        lead=lead or ["fluxes.csv has the flux of each closure."],
        checklist=checklist(job.notices),
        footer=provenance("chamber", job.seed, hashes),
    )


def _cards(total: Total) -> Iterator[Card]:
    def card(name: str, found: Range, unit: str, about: str) -> Card:
        spread = span(found.q05, found.q95)
        return Card(f"{total.survey} {name}".strip(), number(found.estimate), unit, spread, about)

    yield card("ch4_emitted", total.emitted, TOTAL_UNIT, "methane emitted by the site")
    yield card("mean_flux", total.mean, FLUX_UNIT, "mean over the area")
    if total.oxidized:
        about = "of the methane entering the cover; the interval leaves out the method's own bias"
        yield card("oxidized_fraction", total.oxidized, "", about)


def _sentence(total: Total) -> str:
    when = ", ".join(filter(None, (total.survey, str(total.date or ""))))
    return (
        f"{when and f'{when}: '}The surveyed {amount(total.area, 'm2', 4)} emit "
        f"{amount(total.emitted.estimate, TOTAL_UNIT)} of methane, judged from "
        f"{count(len(total.fluxes), 'point')}. Their median flux is "
        f"{amount(float(np.median(total.fluxes)), FLUX_UNIT)}."
    )


def _survey(total: Total, job: Job) -> Section:
    plots = [*_map(total, job), *_concentration_curve(total)]
    return Section(f"Where the methane leaves{total.survey and f': {total.survey}'}", plots=plots)


def _map(total: Total, job: Job) -> Iterator[Plot]:
    if (surface := total.surface) is None or total.places is None:
        return
    positive = total.fluxes[total.fluxes > 0]
    high = positive.max() if positive.size else 1.0
    low = min(high / 10, max(high / 1e4, np.quantile(positive, 0.1) if positive.size else 0))
    scale = colors.LogNorm(low, high, clip=True)
    width, height = np.ptp(surface.outline, axis=0)
    figure, (axes,) = panels(height=float(np.clip(6 * height / width, 2.8, 5.6)))
    image = axes.imshow(
        np.maximum(surface.values, low),
        extent=(surface.x[0], surface.x[-1], surface.y[0], surface.y[-1]),
        origin="lower",
        norm=scale,
        cmap="YlOrRd",
    )
    image.sticky_edges.x[:] = image.sticky_edges.y[:] = []
    axes.fill(*surface.outline.T, fill=False, edgecolor=DATA, linewidth=1)
    x, y = total.places.T
    shades = np.maximum(total.fluxes, low)
    axes.scatter(x, y, 26, shades, norm=scale, cmap="YlOrRd", edgecolors=DATA, linewidths=0.6)
    bar = figure.colorbar(image, label=f"methane flux [{FLUX_UNIT}]", extend="min", pad=0.02)
    bar.ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
    bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    axes.set(xlabel="x [m]", ylabel="y [m]", anchor="C")
    axes.grid(visible=False)
    caption = (
        f"The points, and the flux between them by inverse distance to the power "
        f"{job.power:g}. The colours are on a logarithmic scale. The width of a hotspot on "
        "the map follows the spacing of the points, not its true size."
    )
    yield Plot("map", figure, caption)


def _concentration_curve(total: Total) -> Iterator[Plot]:
    order = np.argsort(-total.fluxes)
    emitted = np.cumsum(np.append(0, np.maximum(total.weights * total.fluxes, 0)[order]))
    if emitted[-1] <= 0:
        return
    area, emitted = np.cumsum(np.append(0, total.weights[order])), emitted / emitted[-1]
    figure, (axes,) = panels(height=2.6)
    axes.plot([0, 100], [0, 100], color=MUTED, linewidth=1, label="an even flux")
    axes.plot(100 * area, 100 * emitted, ".-", color=MODEL, markersize=4, label="this survey")
    axes.set(xlabel="share of the area, highest flux first [%]", ylabel="share of the emission [%]")
    axes.legend(loc="lower right")
    tenth = np.interp(0.1, area, emitted)
    yield Plot(
        "shares", figure, f"The strongest tenth of the area emits {tenth:.0%} of the methane."
    )


def _closures(closures: Closures) -> Section:
    table = closures.table()
    order = np.argsort(-closures.frame["ch4_flux"].to_numpy(), kind="stable")
    shown = [
        "survey",
        "closure",
        *(c for c in table.columns if "_flux" in c and "co2_flux_sd" not in c),
    ]
    shown = [name for name in (*shown, "ch4_r2", "oxidized_fraction") if name in table]
    paragraph = "The largest fluxes come first. fluxes.csv has every closure."
    plots = (
        [_readings(closures, closures.readings, order[:6].tolist())] if closures.readings else []
    )
    table = rounded(table[shown].iloc[order[:_MOST_ROWS]])
    return Section("The closures", [paragraph], plots, [table])


def _readings(closures: Closures, readings: Readings, chosen: list[int]) -> Plot:
    figure, all_axes = panels(len(chosen), 3, height=2.0)
    for axes, closure in zip(all_axes, chosen, strict=True):
        own, row = readings.closure == closure, closures.frame.iloc[closure]
        minutes, values = readings.minutes[own], readings.values[own]
        ends = np.array([0, minutes.max()])
        axes.plot(ends, np.polyval(np.polyfit(minutes, values, 1), ends), color=ACCENT)
        axes.plot(minutes, values, "o", color=DATA, markersize=4 if own.sum() < 30 else 1.5)
        title = f"{row['survey']} {row['closure']}".strip()
        axes.set(title=f"{title[:20]}, R2 {row['ch4_r2']:.3f}", xlabel="min", ylabel=readings.unit)
    caption = (
        "The closures with the largest fluxes, which decide the total. Each should be straight."
    )
    return Plot("readings", figure, caption)


def _assumptions(totals: Sequence[Total], job: Job) -> Iterator[str]:
    yield from dict.fromkeys(job.assumptions)
    if totals:
        yield (
            "A total is the rate at the time of its survey, written per year. Its interval covers "
            "the variation over the surface. It does not cover weather and seasons, a bias of the "
            "chamber, or leaks at wells, pipes and edges where no chamber can stand."
        )
    for about in (table.describe() for table in job.tables):
        if unused := [column.header for column in about.columns if not column.used]:
            yield f"Not used in {about.name}: {listed(unused)}."
        yield from (f"{about.name}: {note}" for note in (*about.skipped, *about.notes))
