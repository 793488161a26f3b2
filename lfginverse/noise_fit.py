"""The noise parameters at a best fit, by restricted maximum likelihood.

They maximise the posterior after the model's parameters are integrated out of its linearisation.
For one unknown sd and no priors, that is s^2 = (sum of squares) / (n - p).
"""

import numpy as np

from lfginverse.forward import Array, Prediction
from lfginverse.likelihood import Likelihood
from lfginverse.linearise import Decomposition, Stencil, rows
from lfginverse.minimise import minimise
from lfginverse.space import Space


def rescale(likelihood: Likelihood, u: Array, predictions: list[Prediction]) -> Array:
    """A first guess: each unknown sd, scaled so that the whitened residuals have unit size."""
    space, u = likelihood.problem.space, u.copy()
    for part in likelihood.residuals(space.values(u[None]), predictions):
        for dataset, at in zip(part.part.datasets, part.part.slices, strict=True):
            i = space.index.get(dataset.noise.sd.name)
            if i is not None and part.solved[0] and not space.unknowns[i].prior.informative:
                transform = space.unknowns[i].prior.transform
                size = max(float(np.sqrt(np.mean(part.white[0, at] ** 2))), 1e-30)
                u[i] = transform.forward(transform.back(u[i]) * size)
    return _inside(space, u)


def fit_noise(likelihood: Likelihood, u: Array, stencil: Stencil) -> Array:
    """`u` with the noise parameters that suit the residuals at the centre of `stencil`."""
    problem = likelihood.problem
    space, noise = problem.space, problem.space.noise
    base = [rows(prediction, np.zeros(1, dtype=np.intp)) for prediction in stencil.predictions]
    if not noise.size:
        return u
    u = rescale(likelihood, u, base)
    basis = Decomposition.of(stencil.at(likelihood, u)[1], problem.precision).basis
    slopes = _weighted_slopes(likelihood, stencil, basis)
    sizes = np.minimum(space.spread[noise], 1.0)

    def cost(steps: Array) -> Array:
        points = np.tile(u, (len(steps), 1))
        points[:, noise] += steps * sizes
        return _restricted(likelihood, points, stencil, basis, slopes)

    edges = _inside(space, np.array([space.low, space.high]))[:, noise]
    low, high = np.clip((edges - u[noise]) / sizes, -12, 12)
    steps, _ = minimise(cost, low, high, step=1e-5, calls=40, ftol=1e-6 / problem.size**1.5)
    u[noise] += steps * sizes
    return u


def noise_covariance(likelihood: Likelihood, u: Array, predictions: list[Prediction]) -> Array:
    """A rough posterior covariance of the noise parameters, to start the sampler."""
    space, noise = likelihood.problem.space, likelihood.problem.space.noise
    count, sizes = len(noise), np.minimum(space.spread[noise], 1.0)
    signs = np.where(u[noise] + 0.01 * sizes < space.high[noise], 1.0, -1.0)
    unit = np.vstack([np.zeros(count), np.diag(1e-3 * sizes * signs)])
    points = np.tile(u, ((count + 1) ** 2, 1))
    points[:, noise] += (unit[:, None] + unit[None]).reshape(len(points), count)
    found = np.concatenate(
        [_log_likelihood(likelihood, chunk, predictions) for chunk in likelihood.chunks(points)]
    )
    found = (found + space.log_base(points)).reshape(count + 1, count + 1)
    steps = np.diagonal(unit[1:]) / sizes
    slope = (found[0, 1:] - found[0, 0]) / steps
    curvature = (found[0, 1:] + found[1:, :1] - found[1:, 1:] - found[0, 0]) / np.outer(
        steps, steps
    )
    strengths, axes = np.linalg.eigh(np.nan_to_num(curvature))
    # On a bound the posterior falls off by its slope, not by its curvature.
    extra = np.nan_to_num(slope) ** 2 + np.maximum(sizes / space.spread[noise], 0.3) ** 2
    precision = (axes * np.maximum(strengths, 0.0)) @ axes.T + np.diag(extra)
    return np.asarray(np.linalg.inv(precision) * np.outer(sizes, sizes))


def _inside(space: Space, u: Array) -> Array:
    """Within the bounds, and clear of them for the noise, since an sd of zero is no noise."""
    margin = np.zeros(len(space.unknowns))
    margin[space.noise] = 1e-9 * np.minimum(space.spread[space.noise], 1.0)
    return np.clip(u, space.low + margin, space.high - margin)


def _log_likelihood(likelihood: Likelihood, points: Array, predictions: list[Prediction]) -> Array:
    """At points that differ only in their noise from where the first row was predicted."""
    same = [rows(prediction, np.zeros(len(points), dtype=np.intp)) for prediction in predictions]
    parts = likelihood.residuals(likelihood.problem.space.values(points), same)
    return np.asarray(np.sum([part.log_likelihood() for part in parts], axis=0))


def _weighted_slopes(likelihood: Likelihood, stencil: Stencil, basis: Array) -> list[Array]:
    """For each part, the derivatives of its residuals before whitening: (rank, n)."""
    slopes = []
    for part, prediction in zip(likelihood.problem.parts, stencil.predictions, strict=True):
        pairs = zip(part.datasets, part.slices, strict=True)
        raw = np.hstack([data.stack(prediction.values[:, at], None)[0] for data, at in pairs])
        slopes.append((stencil.slopes(raw) @ basis).T)
    return slopes


def _restricted(
    likelihood: Likelihood, points: Array, stencil: Stencil, basis: Array, slopes: list[Array]
) -> Array:
    """-log of the restricted posterior, for points that differ only in their noise."""
    space, count = likelihood.problem.space, len(points)
    values = space.values(points)
    same = [rows(prediction, np.zeros(count, dtype=np.intp)) for prediction in stencil.predictions]
    cost = 0.5 * (space.penalties(points, values) ** 2).sum(axis=1) + space.log_scales(
        points, values
    )
    information = np.zeros((count, basis.shape[1], basis.shape[1]))
    for part, raw in zip(likelihood.residuals(values, same), slopes, strict=True):
        cost -= part.log_likelihood()
        if len(raw):
            white = part.whiten(np.repeat(raw[:, None, :], count, axis=1)).transpose(1, 0, 2)
            information += white @ white.transpose(0, 2, 1)
    around = np.repeat(stencil.points[:, None, :], count, axis=1)
    around[:, :, space.noise] = points[:, space.noise]
    flat = around.reshape(-1, around.shape[2])
    penalties = space.penalties(flat, space.values(flat)).reshape(len(around), -1)
    prior = (stencil.slopes(penalties) @ basis).reshape(
        count, penalties.shape[1] // count, basis.shape[1]
    )
    information += prior.transpose(0, 2, 1) @ prior
    return np.asarray(cost + 0.5 * np.linalg.slogdet(information)[1])
