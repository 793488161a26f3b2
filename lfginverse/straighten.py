"""A change of coordinates, learned from draws, under which a posterior is closer to normal.

Ridges whose form is known are straightened first. Unknowns that crowd their bounds are replaced by
their probits. Other curved ridges are then straightened by shears, each of which subtracts from one
coordinate a polynomial in the others. A polynomial follows a ridge on past the draws that it was
fitted to, so the sampler finds the ends early.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from lfginverse.forward import Array

_SIGNIFICANT = 14.0  # the fall in deviance that a further term must bring
_MOST_TERMS = 8
_REACH = 5.0  # standard deviations beyond which a term stops growing


@dataclass(frozen=True, eq=False)
class Ridge:
    """Along it, one column follows `shift` of the points. That reads no column with a ridge."""

    column: int
    shift: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class _Shear:
    """x_column -> (x_column - shift) / scale, where the shift depends only on other columns.

    Each row of `terms` names three factors among the columns; the index -1 stands for 1.
    """

    column: int
    terms: NDArray[np.intp]
    coefficients: Array
    scale: float

    def shift(self, points: Array) -> Array:
        return _products(points, self.terms) @ self.coefficients


@dataclass(frozen=True, eq=False)
class Straightener:
    boxed: NDArray[np.intp]
    low: Array
    width: Array
    mean: Array
    sd: Array
    ridges: tuple[Ridge, ...] = ()
    shears: tuple[_Shear, ...] = ()

    @classmethod
    def of(
        cls, points: Array, effective: float, low: Array, high: Array, ridges: Sequence[Ridge] = ()
    ) -> "Straightener":
        """From draws within the bounds that are worth `effective` independent ones. Of the
        `ridges`, it takes those that the draws follow."""
        d = points.shape[1]
        nearest = np.minimum(points - low, high - points).clip(max=1e300)
        crowded = np.quantile(nearest, 0.02, axis=0) < 1.5 * points.std(axis=0)
        boxed = np.flatnonzero(crowded & np.isfinite(high - low))
        box = boxed, low[boxed], (high - low)[boxed]
        followed = tuple(
            ridge
            for ridge in ridges
            if ridge.column not in boxed
            and np.var(points[:, ridge.column] - ridge.shift(points))
            < 1.2 * np.var(points[:, ridge.column])
        )
        opened = cls(*box, np.zeros(d), np.ones(d), followed).forward(points)[0]
        mean = opened.mean(axis=0)
        sd = np.maximum(opened.std(axis=0), 1e-15 * np.abs(mean) + 1e-150)
        points, shears = (opened - mean) / sd, list[_Shear]()
        while len(shears) < d + 1 and (shear := _best_shear(points, min(effective, len(points)))):
            points[:, shear.column] = (points[:, shear.column] - shear.shift(points)) / shear.scale
            shears.append(shear)
        return cls(*box, mean, sd, followed, tuple(shears))

    def forward(self, points: Array) -> tuple[Array, Array]:
        """The new coordinates, and the log of the map's Jacobian."""
        new = points.copy()
        for ridge in self.ridges:
            new[:, ridge.column] -= ridge.shift(points)
        share = np.clip((points[:, self.boxed] - self.low) / self.width, 1e-15, 1 - 1e-15)
        new[:, self.boxed] = z = special.ndtri(share)
        logs = (0.5 * z**2 - np.log(self.width / math.sqrt(2 * math.pi))).sum(axis=1)
        new = (new - self.mean) / self.sd
        for shear in self.shears:
            new[:, shear.column] = (new[:, shear.column] - shear.shift(new)) / shear.scale
        return new, logs - np.log([*self.sd, *(shear.scale for shear in self.shears)]).sum()

    def back(self, new: Array) -> Array:
        points = new.copy()
        for shear in reversed(self.shears):
            points[:, shear.column] = points[:, shear.column] * shear.scale + shear.shift(points)
        points = self.mean + self.sd * points
        points[:, self.boxed] = self.low + self.width * special.ndtr(points[:, self.boxed])
        for ridge in self.ridges:
            points[:, ridge.column] += ridge.shift(points)
        return points


def _products(points: Array, terms: NDArray[np.intp]) -> Array:
    """Only a term's first factor is unbounded, so that far away it grows no faster than linearly."""
    padded = np.concatenate([points, np.ones((len(points), 1))], axis=1)
    bounded = padded.clip(-_REACH, _REACH)
    return np.asarray(padded[:, terms[:, 0]] * bounded[:, terms[:, 1]] * bounded[:, terms[:, 2]])


def _best_shear(points: Array, effective: float) -> _Shear | None:
    """For each column, regress on the others and add the best curved terms one at a time."""
    d = points.shape[1]
    if d < 2 or effective < 5 * d:
        return None
    straight = [(i, -1, -1) for i in (*range(d), -1)]
    pairs = [(i, j, -1) for i in range(d) for j in range(i + 1) if i == j or d <= 24]
    terms = np.array([*straight, *pairs, *((i, i, i) for i in range(d))])
    features = _products(points, terms)
    gram = features.T @ features / len(points) + 1e-12 * np.eye(len(terms))
    best, best_gain = None, 0.0
    for column in range(d):
        chosen = [i for i in range(d + 1) if i != column]
        left = gram - gram[:, chosen] @ np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen])
        allowed, gain = ~(terms == column).any(axis=1), 0.0
        for _ in range(_MOST_TERMS):
            usable = allowed & (np.diagonal(left) > 1e-9)
            shares = (
                usable
                * left[column] ** 2
                / np.maximum(np.diagonal(left) * left[column, column], 1e-300)
            )
            pick = int(np.argmax(shares))
            fall = -effective * math.log1p(-min(shares[pick], 1 - 1e-9))
            if fall < _SIGNIFICANT:
                break
            left = left - np.outer(left[pick], left[pick]) / left[pick, pick]
            chosen.append(pick)
            gain += fall - _SIGNIFICANT
        if gain > best_gain:
            coefficients = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen, column])
            scale = math.sqrt(max(left[column, column], 1e-12))
            best, best_gain = _Shear(column, terms[chosen], coefficients.astype(float), scale), gain
    return best
