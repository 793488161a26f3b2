"""Yearly forecasts. An observed quantity includes the noise: it is what a measurement would show."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lfginverse.forward import Array, Prediction, Values
from lfginverse.input.priors import shown_unit, to_model
from lfginverse.input.spellings import YEAR
from lfginverse.input.units import UnitError, factor
from lfginverse.kinds._base import Projection
from lfginverse.noise import Dataset, Noise
from lfginverse.observations import Series
from lfginverse.problem import Part
from lfginverse.whitening import persist

QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
# Project finance counts from the other end: its P90 is exceeded with a chance of 90%.
EXCEEDANCE = {"exceedance_p90": 0.1, "exceedance_p50": 0.5, "exceedance_p10": 0.9}


@dataclass(frozen=True, eq=False)
class Forecast:
    """One quantity of one part, as draws (batch, years) in `unit`.

    Attributes:
        model: the model alone.
        draws: with the noise if the quantity was observed, or with the lasting part of it if the
            quantity follows one that was.
        series: the site's own observations of it, if any.
        stderr: after a fit, the standard error of each year from the linearised model.
        measured_until: the year of its last observation.
    """

    part: str
    quantity: str
    description: str
    unit: str
    years: NDArray[np.int64]
    model: Array
    draws: Array
    observed: bool = False
    series: Series | None = None
    stderr: Array | None = None
    measured_until: int | None = None

    def table(self) -> pd.DataFrame:
        """A single draw gives a median and no spread."""
        columns: dict[str, object] = {
            "year": self.years,
            "quantity": self.quantity,
            "unit": self.unit,
        }
        both = _quantiles(self.draws, QUANTILES | EXCEEDANCE)
        alone = both if self.model is self.draws else _quantiles(self.model, QUANTILES)
        columns |= {name: both[name] for name in QUANTILES}
        columns |= {f"model_{name}": alone[name] for name in QUANTILES}
        columns |= {name: both[name] for name in EXCEEDANCE}
        return pd.DataFrame(columns | ({} if self.stderr is None else {"stderr": self.stderr}))


def _quantiles(draws: Array, levels: Mapping[str, float]) -> dict[str, Array]:
    """As np.quantile over the draws, which is six times slower and dominates a fleet's run."""
    ranked, last = np.sort(np.ascontiguousarray(draws.T)), len(draws) - 1
    found = {}
    for name, level in levels.items():
        below = int(level * last)
        low, high = ranked[:, below], ranked[:, min(below + 1, last)]
        unknown = np.isnan(ranked[:, -1]) | (last == 0 and level != 0.5)
        found[name] = np.where(unknown, np.nan, low + (high - low) * (level * last - below))
    return found


def forecast_part(
    part: Part, values: Values, predict: Callable[[], Prediction | None], rng: np.random.Generator
) -> list[Forecast]:
    """`predict` runs the same draws at the observations. If it gives None, there is no noise."""
    projections = part.kind.project(part.own(values), part.until)
    prediction = predict() if projections else None
    forecasts, lasting = {}, {}
    for projection in projections:
        if found := _observed(part, projection):
            name = projection.quantity.name
            forecasts[name] = _with_noise(part, projection, *found, values, prediction, rng)
            if (part.datasets or part.prospects)[found[0]].noise.correlated:
                lasting[name] = forecasts[name]
    return [forecasts.get(p.quantity.name) or _unobserved(part, p, lasting) for p in projections]


def table_of(forecasts: Sequence[Forecast]) -> pd.DataFrame:
    """The content of forecast.csv. It has a `case` column if several joined cases forecast."""
    tables = [forecast.table() for forecast in forecasts]
    if len({forecast.part for forecast in forecasts}) > 1:
        for table, forecast in zip(tables, forecasts, strict=True):
            table.insert(0, "case", forecast.part)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def mid_year(years: NDArray[np.int64]) -> Array:
    """Seconds since 1970."""
    edges = [(years + end - 1970).astype("datetime64[Y]").astype("datetime64[s]") for end in (0, 1)]
    return np.asarray((edges[0].astype(np.float64) + edges[1].astype(np.float64)) / 2)


def _observed(part: Part, projection: Projection) -> tuple[int, int, float] | None:
    """The latest series of this quantity (the whole site's, if there is one): the number of its
    dataset, its number in there, and the factor from the projection's unit to the output's."""
    quantity = projection.quantity
    found = [
        (not series.group, -np.inf if series.times is None else series.times[-1], i, j)
        for i, dataset in enumerate(part.datasets or part.prospects)
        for j, series in enumerate(dataset.series)
        if series.request.output == quantity.name
    ]
    if not found:
        return None
    try:
        unit = part.output(quantity.name).unit or ""
        return *max(found)[2:], factor(quantity.unit or "", unit, species=quantity.species)
    except UnitError:
        return None


def _with_noise(
    part: Part,
    projection: Projection,
    number: int,
    within: int,
    to_output: float,
    values: Values,
    prediction: Prediction | None,
    rng: np.random.Generator,
) -> Forecast:
    dataset, quantity = (part.datasets or part.prospects)[number], projection.quantity
    series = dataset.series[within]
    draws = model = projection.values * to_output
    if prediction is not None:
        predicted = None
        if part.datasets:
            predicted = prediction.values[:, part.slices[number]][:, dataset.slices[within]]
        alone = Dataset((series,), dataset.noise)
        errors = errors_at(alone, predicted, mid_year(projection.years), values, rng)
        draws = np.where(model > 0, np.maximum(dataset.noise.add(model, errors), 0.0), model)
    return Forecast(
        part.label,
        quantity.name,
        quantity.description,
        series.unit,
        projection.years,
        model / series.factor,
        draws / series.factor,
        observed=True,
        series=None if series.group or not part.datasets else series,
        measured_until=None
        if series.times is None or not part.datasets
        else 1970 + int(series.times[-1] // YEAR),
    )


def errors_at(
    dataset: Dataset,
    predicted: Array | None,
    times: Array,
    values: Values,
    rng: np.random.Generator,
) -> Array:
    """Errors at `times`, given the residuals of a dataset of one series. Without `predicted`, the
    model at that series, or where the series is only a part of the site, they are not conditioned."""
    noise, series = dataset.noise, dataset.series[0]
    if predicted is None or not noise.correlated or series.group or series.times is None:
        return _simulate(noise, times, np.zeros(len(times)), values, rng)
    residuals, later = dataset.stack(predicted, None), times > series.times[-1]
    errors = np.empty((len(predicted), len(times)))
    errors[:, ~later] = _smoothed(dataset, series.times, residuals, times[~later], values, rng)

    # Later errors carry on the recursion, which keeps the heavy tails of Student-t noise.
    gaps = np.diff(np.concatenate([series.times, times[later]]), prepend=-np.inf)
    covariance = noise.covariance(values, gaps, np.pad(dataset.known, (0, later.sum())))
    white = covariance.whiten(np.pad(residuals, ((0, 0), (0, 0), (0, later.sum()))))
    white[0, :, len(series) :] = noise.future_shocks(values, int(later.sum()), rng)
    errors[:, later] = covariance.colour(white)[0, :, len(series) :]
    return errors


def _simulate(
    noise: Noise, times: Array, known: Array, values: Values, rng: np.random.Generator
) -> Array:
    covariance = noise.covariance(values, np.diff(times, prepend=-np.inf), known)
    return np.asarray(covariance.colour(noise.future_shocks(values, len(times), rng)[None])[0])


def _smoothed(
    dataset: Dataset,
    measured: Array,
    residuals: Array,
    times: Array,
    values: Values,
    rng: np.random.Generator,
) -> Array:
    """Errors before and between the observations, by Matheron's rule: a free draw at all times,
    corrected by the best linear estimate from what it misses at the observed ones."""
    noise, n = dataset.noise, len(dataset)
    assert noise.correlation_time is not None and noise.independent_share is not None
    union = np.concatenate([measured, times])
    order = np.argsort(union, kind="stable")
    back = np.argsort(order)
    free = _simulate(
        noise, union[order], np.pad(dataset.known, (0, len(times)))[order], values, rng
    )[:, back]
    covariance = noise.covariance(values, dataset.gaps, dataset.known)
    pull = covariance.adjoint(covariance.whiten(residuals - free[:, :n]))[0]
    pull *= (noise.sd(values) ** 2 * (1 - noise.independent_share(values)))[:, None]
    gaps, time = np.diff(union[order], prepend=-np.inf), noise.correlation_time(values)[:, None]
    correction = persist(gaps, time, np.pad(pull, ((0, 0), (0, len(times))))[:, order])
    return np.asarray(free + correction[:, back])[:, n:]


def _unobserved(part: Part, projection: Projection, lasting: dict[str, Forecast]) -> Forecast:
    quantity = projection.quantity
    unit = shown_unit(quantity)
    draws = model = projection.values / to_model(unit, quantity, part.context, quantity.name)
    leader = next((lasting[name] for name in projection.follows if name in lasting), None)
    if leader is not None and leader.model.shape == model.shape:
        ratio = np.divide(
            leader.draws, leader.model, out=np.ones_like(model), where=leader.model > 0
        )
        draws = model * ratio
        if projection.running:
            draws = np.cumsum(np.diff(model, prepend=0.0) * ratio, axis=1)
    return Forecast(
        part.label, quantity.name, quantity.description, unit, projection.years, model, draws
    )
