"""The report of one result: the answer, whether to trust it, the evidence, the assumptions."""

import math
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from lfginverse import checks, misfit, sensitivity
from lfginverse.estimates import Estimate
from lfginverse.report import assumptions
from lfginverse.report.page import Card, Check, Page, checklist, provenance, template
from lfginverse.report.section import Plot, Section
from lfginverse.report.tables import PERCENTILES, rounded
from lfginverse.results import Result
from lfginverse.wording import count, figures_for, listed, number, span

_MOST_CARDS = 8  # with a row more for a model of many parameters
_INFLUENTIAL = 0.1  # Cook's distance; in a long record some values always pass 4 / n
_METHODS = {
    "run": "Each value is a median. The true value lies in its interval with a chance of 90%, if the "
    "model and the priors (what was assumed before the data) hold.",
    "fit": "These are best-fit values, with standard errors from a linearised model. "
    "For full intervals, use the command run.",
    "simulate": "This is one run of the model with the values given. Nothing was estimated, and no "
    "uncertainty is shown.",
}


def page(result: Result) -> Page:
    problem, workings = result.problem, result._workings
    kinds = listed(dict.fromkeys(part.kind_name for part in problem.parts))
    lead = [
        f"{part.label}: {sentence}" if len(problem.parts) > 1 else sentence
        for part, outcome in zip(problem.parts, workings.outcomes, strict=True)
        for sentence in part.kind.headline(outcome)
    ]
    items = _checklist(result)
    failed = [check.title.lower() for check in items if check.status == "fail"]
    return Page(
        problem.title,
        sections(result),
        subtitle=f"Model: {kinds}. Data: {count(problem.size, 'observation')}.",
        alarm=f"Do not rely on these numbers yet: {listed(failed)}. See below." if failed else "",
        cards=_cards(result),
        lead=[_in_words(result), *lead],
        checklist=items,
        footer=provenance(result.command, result.seed, problem.hashes),
    )


def notebook(result: Result) -> str:
    table = _estimates(result)
    return template("notebook.html").render(
        title=result.problem.title, table=table, notices=result.warnings
    )


def sections(result: Result) -> list[Section]:
    from lfginverse.report.style import styled

    with styled():
        found = [
            *_data(result),
            *_forecast(result),
            *_own(result),
            *_parameters(result),
            *_profiles(result),
            *_residuals(result),
            *_sensitivity(result),
        ]
    problem, noise = result.problem, result.command != "simulate"
    tables = [assumptions.settings(problem, noise=noise), assumptions.tables(problem)]
    return [
        *found,
        Section(
            "Assumptions and defaults",
            assumptions.sentences(problem, noise=noise),
            tables=[t for t in tables if len(t)],
        ),
    ]


def _in_words(result: Result) -> str:
    named = [f"{name} is {estimate}" for name, estimate in result.parameters.items()]
    answer = (
        f"By these data and priors, {listed(named)}. "
        if result.problem.size and 0 < len(named) <= 4
        else ""
    )
    return answer * (result.command != "simulate") + _METHODS[result.command]


def _cards(result: Result) -> list[Card]:
    """Where there are too many, those that follow from fixed values give way."""
    most = _MOST_CARDS + 4 * (len(result.parameters) > 4)
    # The first derived quantities are the site's totals, which many parameters must not crowd out.
    named = [*list(result.parameters.items())[:_MOST_CARDS], *result.derived.items()]
    named = [(name, x) for name, x in named if x.fit is not None]
    if len(named) > most:
        named = [(name, x) for name, x in named if not _constant(x)] or named
    return [_card(name, x) for name, x in named[:most]]


def _card(name: str, estimate: Estimate) -> Card:
    digits, spread = _figures(estimate), ""
    if _constant(estimate):
        spread = "follows from fixed values"
    elif estimate.q05 is not None and estimate.q95 is not None:
        spread = span(estimate.q05, estimate.q95, digits)
    elif estimate.stderr is not None:
        spread = f"standard error {number(estimate.stderr, 2)}"
    value = estimate.fit if estimate.median is None else estimate.median
    return Card(name, number(value or 0.0, digits), estimate.unit, spread, estimate.description)


def _constant(estimate: Estimate) -> bool:
    low, high = estimate.q05, estimate.q95
    return low is not None and high is not None and math.isclose(low, high, rel_tol=1e-11)


def _figures(estimate: Estimate) -> int:
    """The significant figures that its uncertainty warrants, as in the estimate's own text."""
    if estimate.median is None or estimate.q05 is None or estimate.q95 is None:
        return 1 + figures_for(estimate.fit or 0.0, estimate.stderr or 0.0)
    return 4 if _constant(estimate) else figures_for(estimate.median, estimate.q95 - estimate.q05)


def _saturated(result: Result) -> bool:
    """With a parameter for each measurement, the fit can meet them all whatever the model."""
    problem = result.problem
    if result._workings.fit is None or any(x.code == "poor-fit" for x in result.warnings):
        return False
    return 0 < problem.size <= problem.space.fitted.size


def _checklist(result: Result) -> list[Check]:
    workings = result._workings
    known = dict(checks.CHECKLIST) if workings.fit else {}
    details = {}
    if workings.fit is not None:
        details["multiple-optima"] = f" from {count(workings.fit.starts, 'start')}"
        # A check with no real chance to fail is not shown as passed.
        space = result.problem.space
        vague = not any(space.unknowns[i].prior.informative for i in space.fitted)
        left_open = any(notice.code == "weakly-identified" for notice in result.warnings)
        untested = {
            "poor-fit": _saturated(result),
            "correlated-residuals": result.problem.size < 20,
            "weakly-identified": space.fitted.size < 2,
            "prior-dominated": vague or left_open,
            "prior-conflict": vague,
            "multiple-optima": workings.fit.starts < 2,
        }
        known |= {code: ("", known[code][1]) for code, holds in untested.items() if holds}
    if (posterior := workings.posterior) is not None:
        details["not-converged"] = (
            f": effective sample size {posterior.ess.min():,.0f}, R-hat {posterior.rhat.max():.3f}"
        )
    if (reduction := workings.reduction) is not None:
        known["reduced-model"] = (
            f"The reduced model used for sampling matches the full one on {reduction.draws} posterior "
            f"draws: its error is {number(100 * reduction.error, 2)}% of the noise, and moves estimates "
            f"by at most about {number(reduction.shift, 2)} posterior standard deviations",
            "The reduced model is not accurate enough",
        )
    known = {
        code: (good and good + details.get(code, ""), bad) for code, (good, bad) in known.items()
    }
    found = [check for check in checklist(result.warnings, known, checks.SERIOUS) if check.title]
    if _saturated(result):
        text = (
            f"With {count(result.problem.size, 'measurement')} for "
            f"{count(result.problem.space.fitted.size, 'parameter')}, a wrong model could fit as well. "
            "The intervals rest on the model, the priors and the noise that was assumed."
        )
        place = sum(check.status != "pass" for check in found)
        found.insert(place, Check("note", "The data are too few to test the model", [text]))
    return found


def _data(result: Result) -> Iterator[Section]:
    from lfginverse.report.data_plots import MOST_PANELS, fit_figure

    traces = [trace for trace in result._workings.traces if not trace.part.kind.plots_fit]
    if traces:
        caption = "The measurements, and the model at the same points."
        if result.command == "run":
            caption += (
                " The darker band is the uncertainty of the model. The lighter band adds the noise, "
                "so about nine measurements in ten should lie in it."
            )
            if any(trace.dataset.noise.correlated for trace in traces):
                caption += " Errors that last make one record scatter less than that."
        if len(traces) > MOST_PANELS:
            caption += f" These are {MOST_PANELS} of {len(traces)} series; fitted.csv has all."
        yield Section("The data and the fit", plots=[Plot("fit", fit_figure(traces), caption)])


def _forecast(result: Result) -> Iterator[Section]:
    from lfginverse.report.data_plots import forecast_figure, forecast_table

    everything = result._workings.forecasts
    for label in dict.fromkeys(forecast.part for forecast in everything):
        own = [forecast for forecast in everything if forecast.part == label]
        shown = [forecast for forecast in own if forecast.observed][:2] or own[:1]
        suffix = f": {label}" if len(own) < len(everything) else ""
        caption = "Yearly means."
        if result.command == "run":
            caption += " P5, P50 and P95 are percentiles: there is a 5% chance of less than P5."
            if shown[0].observed:
                caption += (
                    " The bands include the noise, so they are what a measurement would show. The "
                    "dotted lines are P5 and P95 of the model alone."
                )
                if shown[0].series and any(x.noise.correlated for x in result.problem.datasets):
                    caption += " Since errors last, the bands start from the latest measurements."
        caption += f" forecast.csv has every year of {listed(f.quantity for f in own)}."
        figure = forecast_figure(shown)
        plot = Plot(f"forecast{suffix}".replace(": ", "-"), figure, caption)
        yield Section(f"Forecast{suffix}", plots=[plot], tables=[forecast_table(shown[0])])


def _own(result: Result) -> Iterator[Section]:
    parts = result.problem.parts
    for part, outcome in zip(parts, result._workings.outcomes, strict=True):
        for section in part.kind.sections(outcome):
            if len(parts) > 1:
                plots = [replace(plot, name=f"{plot.name}-{part.label}") for plot in section.plots]
                section = replace(section, title=f"{section.title}: {part.label}", plots=plots)
            yield section


def _parameters(result: Result) -> Iterator[Section]:
    from lfginverse.report.posterior_plots import MOST_PAIRS, Marginal, pair_figure, prior_figure

    plots, space = [], result.problem.space
    if (posterior := result._workings.posterior) is not None:
        shown = space.fitted if space.fitted.size else range(len(space.unknowns))
        marginals = [Marginal(space.unknowns[i], posterior.points[:, i]) for i in shown]
        caption = (
            "What was assumed before the data (prior), and what follows with them (posterior). "
            "Where the two look alike, the data said little."
        )
        plots.append(Plot("priors", prior_figure(marginals), caption))
        if len(marginals) > 1:
            caption = (
                "Posterior draws in pairs, with their correlation r. In a narrow, slanted cloud the "
                "data fix a combination better than either parameter."
            )
            if len(marginals) > MOST_PAIRS:
                caption += f" These are the {MOST_PAIRS} most strongly correlated."
            plots.append(Plot("pairs", pair_figure(marginals), caption))
    if len(table := _estimates(result)):
        note = "Rows named noise describe the errors. " * bool(
            result._workings.fit and result.noise
        )
        if posterior is not None:
            note += (
                "ESS is the number of independent draws that the sample is worth. R-hat is near 1 "
                "when its chains agree."
            )
        yield Section("Estimates", plots=plots, tables=[table], note=note)


def _estimates(result: Result) -> pd.DataFrame:
    fitted, rows = result._workings.fit is not None, []
    for role, group in result._groups().items():
        for name, x in group.items() if fitted or role != "noise" else ():
            digits, sampled = _figures(x), x.ess is not None and not _constant(x)
            rows.append(
                {
                    "Name": name,
                    "Unit": x.unit,
                    "Best fit" if fitted else "Value": _text(x.fit, digits),
                    "Standard error": _text(x.stderr, 2),
                    **{title: _text(getattr(x, key), digits) for key, title in PERCENTILES.items()},
                    "ESS": _text(x.ess, 2) if sampled else "",
                    "R\N{NON-BREAKING HYPHEN}hat": f"{x.rhat:.3f}" if sampled else "",
                }
            )
    return pd.DataFrame(rows)


def _text(value: float | None, digits: int) -> str:
    return "" if value is None else number(value, digits)


def _profiles(result: Result) -> Iterator[Section]:
    from lfginverse.report.posterior_plots import profile_figure

    if profiles := result._workings.profiles:
        caption = (
            "How much worse the best fit gets when one parameter is held and the others adjust. The "
            "90% interval is where the curve stays under the line. An empty end is open: the fit "
            "never gets that much worse within the bounds."
        )
        table = pd.DataFrame(
            [(p.name, p.unit, p.low, p.high) for p in profiles],
            columns=["Name", "Unit", "From", "To"],
        ).astype({"From": float, "To": float})
        plot = Plot("profiles", profile_figure(profiles), caption)
        yield Section("Profile-likelihood intervals", plots=[plot], tables=[table])


def _residuals(result: Result) -> Iterator[Section]:
    from lfginverse.report.data_plots import residual_figure

    if _saturated(result):
        return
    traces, plots = result._workings.traces, []
    if result._workings.fit is not None:
        groups = [[t for t in traces if t.dataset is data] for data in result.problem.datasets]
        caption = (
            "Residuals in units of the noise, with any correlation taken out. On the left they should "
            "show no pattern and lie mostly in the grey band; on the right they should follow the line."
        )
        if any(data.censored.size for data in result.problem.datasets):
            caption += " Values below a detection limit are left out."
        plots.append(Plot("residuals", residual_figure(groups[:6]), caption))
    rows = [
        {
            "Quantity": name,
            "Values": x["count"],
            "Unit": x["unit"],
            "RMS residual": x["rmse"],
            "Mean residual": x["bias"],
        }
        for name, x in misfit.misfits(result.problem, traces).items()
    ]
    if rows:
        yield Section("Residuals", plots=plots, tables=[rounded(pd.DataFrame(rows[:40]), 2)])


def _sensitivity(result: Result) -> Iterator[Section]:
    if (fit := result._workings.fit) is None:
        return
    analysis = sensitivity.analyse(fit)
    rows = []
    for name, links in analysis["correlation"].items():
        others = {other: r for other, r in links.items() if other != name and abs(r) >= 0.005}
        closest = max(others, key=lambda other: abs(others[other]), default="")
        rows.append(
            {
                "Parameter": name,
                "Composite sensitivity": number(analysis["sensitivity"][name], 2),
                "Identifiability": f"{analysis['identifiability'][name]:.2f}",
                "Strongest correlation": f"{others[closest]:+.2f} with {closest}"
                if closest
                else "",
            }
        )
    tables = [pd.DataFrame(rows)]
    paragraphs = [
        "Sensitivity is how strongly the fit responds to a parameter, as PEST measures it. "
        "Identifiability runs from 0, where the data add nothing to its prior, to 1, where they say "
        "more than the prior. A parameter can score 1 and still depend on one that it is strongly "
        "correlated with."
    ]
    if influential := [x for x in analysis["influential"] if x["cooks_distance"] > _INFLUENTIAL]:
        headers = ["File", "Row", "Quantity", "Leverage", "Cook's distance"]
        tables.append(rounded(pd.DataFrame(influential).set_axis(headers, axis=1), 2))
        paragraphs.append(
            "The second table has the observations that move the fit most. Check any with a Cook's "
            "distance near 1 or above."
        )
    yield Section("Sensitivity and influence", paragraphs, tables=tables)
