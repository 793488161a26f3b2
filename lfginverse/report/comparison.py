"""The report of a model comparison."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lfginverse import checks
from lfginverse.comparison.ranking import DECISIVE, Comparison
from lfginverse.output import file_name
from lfginverse.report.data_plots import along, fan, forecast_table
from lfginverse.report.page import Card, Page, checklist, provenance
from lfginverse.report.section import Plot, Section
from lfginverse.report.style import COLOURS, DATA, legend_above, panels, styled, year_axis
from lfginverse.wording import chance, count, listed

_CHECKLIST = {
    "indistinguishable": (
        "The data tell the models apart",
        "The data cannot tell the models apart",
    ),
    "not-converged": ("Every model converged", "A model did not converge"),
    "poor-fit": (
        "The probable models follow the data",
        "A probable model does not follow the data",
    ),
    "criteria-disagree": (
        "Cross-validation does not contradict the ranking",
        "The criteria disagree",
    ),
    "loo-unreliable": ("Leave-one-out passes its diagnostics", "Leave-one-out is not reliable"),
}
_COLUMNS = {
    "model": "Model",
    "parameter_count": "Parameters",
    "log_evidence": "Log marginal likelihood",
    "log_evidence_error": "Its Monte Carlo error",
    "aicc": "AICc",
    "bic": "BIC",
    "elpd_loo": "LOO",
    "elpd_difference": "LOO difference",
    "elpd_difference_error": "Its standard error",
    "pareto_k_max": "Largest Pareto k",
}


def page(comparison: Comparison) -> Page:
    best, first = comparison.best, next(iter(comparison.results.values()))
    lead = comparison.probabilities[best]
    verdict = f"The data favour the model “{best}”, with a probability of {chance(lead)}."
    if lead < DECISIVE:
        verdict = (
            f"The data do not decide. “{best}” leads, with a probability of only {chance(lead)}."
        )
    folders = listed(f"models/{file_name(name)}" for name in comparison.results)
    known, raised = dict(_CHECKLIST), {notice.code for notice in comparison.warnings}
    if "loo-unreliable" in raised and "criteria-disagree" not in raised:
        del known["criteria-disagree"]  # an unreliable check cannot be said to have passed
    with styled():
        sections = [
            *_forecast(comparison),
            _fits(comparison),
            _criteria(comparison),
            _estimates(comparison),
        ]
    return Page(
        "Model comparison",
        sections,
        subtitle=f"{count(len(comparison.results), 'model')}, each fitted to the same "
        f"{count(first.problem.size, 'observation')}.",
        cards=[
            Card(name, chance(p), about=comparison.results[name].problem.title)
            for name, p in comparison.probabilities.items()
        ],
        lead=[
            verdict,
            "The probabilities take the models as equally likely beforehand, and one of them as right. "
            f"Each model's full report, with its assumptions, is in {folders}.",
        ],
        checklist=checklist(comparison.warnings, known, checks.SERIOUS),
        footer=provenance("compare", comparison.seed),
    )


def _forecast(comparison: Comparison) -> Iterator[Section]:
    if not comparison._forecasts:
        return
    shown = max(comparison._forecasts, key=lambda forecast: forecast.observed)
    figure, (axes,) = panels(height=3.6)
    fan(axes, shown.years + 0.5, shown.draws)
    for number, (name, result) in enumerate(comparison.results.items(), 1):
        same = (
            f
            for f in result._workings.forecasts
            if (f.quantity, f.unit) == (shown.quantity, shown.unit)
        )
        if (own := next(same, None)) is not None:
            within = np.isin(own.years, shown.years)
            median = np.median(own.draws[:, within], axis=0)
            axes.plot(
                own.years[within] + 0.5,
                median,
                "--",
                color=COLOURS[number % len(COLOURS)],
                label=name,
            )
    axes.set(title=shown.quantity, ylabel=shown.unit)
    year_axis(axes)
    legend_above(figure, axes)
    caption = (
        "The bands mix the models' forecasts in proportion to their probabilities. The dashed lines "
        "are each model's own median. P5, P50 and P95 are percentiles."
    )
    plot = Plot("forecast", figure, caption)
    yield Section("Model-averaged forecast", plots=[plot], tables=[forecast_table(shown)])


def _fits(comparison: Comparison) -> Section:
    """Residuals, since the fits themselves would lie on top of each other."""
    first = next(iter(comparison.results.values()))._workings.traces
    names = list(dict.fromkeys(trace.series.name.lower() for trace in first))[:6]
    figure, all_axes = panels(len(names), 2, height=2.8)
    for axes, quantity in zip(all_axes, names, strict=True):
        axes.axhline(0, color=DATA, linewidth=0.8)
        for number, (name, result) in enumerate(comparison.results.items(), 1):
            traces = [t for t in result._workings.traces if t.series.name.lower() == quantity]
            x = np.concatenate(along(axes, *(trace.series for trace in traces)))
            y = np.concatenate([trace.residuals for trace in traces])
            colour = COLOURS[number % len(COLOURS)]
            many = len(y) > 300
            axes.plot(
                x,
                y,
                "os^Dv"[number % 5],
                color=colour,
                ms=2 if many else 4,
                alpha=0.8,
                label=name,
                rasterized=many,
            )
            axes.set(
                title=traces[0].series.name,
                ylabel=f"measured - model [{traces[0].series.unit}]".removesuffix(" []"),
            )
    legend_above(figure, all_axes[0])
    caption = "What each model's best fit misses. Closer to the line is better."
    return Section("The fits", plots=[Plot("residuals", figure, caption)])


def _criteria(comparison: Comparison) -> Section:
    table = comparison.table
    table = table[[key for key in _COLUMNS if key in table]]
    table = table.round(dict.fromkeys(table, 1) | {"log_evidence_error": 3, "pareto_k_max": 2})
    paragraph = (
        "Higher is better for the marginal likelihood and for LOO (leave-one-out), which scores how well "
        "each observation is predicted from all the others. Lower is better for AICc and BIC. A LOO "
        "difference, taken from the most probable model, means little unless it is over twice its "
        "standard error. The parameter count includes those of the noise."
    )
    return Section("Criteria", [paragraph], tables=[table.rename(columns=_COLUMNS)])


def _estimates(comparison: Comparison) -> Section:
    columns = {
        name: {
            key: str(estimate) for key, estimate in {**result.parameters, **result.derived}.items()
        }
        for name, result in comparison.results.items()
    }
    return Section(
        "Estimates", tables=[pd.DataFrame(columns).reset_index(names="Name", allow_duplicates=True)]
    )
