"""The linear-cost likelihood against dense matrices and scipy's densities."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lfginverse
from lfginverse.comparison.pointwise import pointwise_log_likelihood
from lfginverse.forward import Model, Parameter, Prediction, Predictor, Quantity
from lfginverse.likelihood import Likelihood
from lfginverse.noise import Link, Noise

TIMES = np.array([0, 1, 1, 2.5, 7, 7.2, 8, 20, 21, 23.0])  # uneven, and one repeated
Y = 5 + np.random.default_rng(1).normal(0, 0.6, len(TIMES))
TABLE = pd.DataFrame({"t [d]": TIMES, "y": Y})
LEVEL = {"a": {"prior": "uniform", "low": 1, "high": 9}}
LEVELS = np.array([[4.5], [5.0], [6.0]])
CORRELATED = {"sd": 0.7, "correlation_time": "3 d", "independent_share": 0.2}
COVARIANCE = 0.49 * (0.8 * np.exp(-np.abs(TIMES[:, None] - TIMES) / 3) + 0.2 * np.eye(len(TIMES)))


def level(table, a):
    return a * np.ones(len(table))


class Relaxing(Model, Predictor):
    """A level, with an unknown start that dies away at two rates."""

    parameters = (Parameter("a"),)
    outputs = (Quantity("y"),)

    def prepare(self, requests):
        return self

    def __call__(self, values):
        return Prediction(
            values["a"][:, None] * np.ones(len(TIMES)), np.array([modes(a) for a in values["a"]])
        )


def modes(a):
    return np.array([2 * np.exp(-TIMES / a), np.exp(-TIMES)])


def dense(covariance, y=Y, mean=lambda a: a):
    return [
        stats.multivariate_normal(np.full(len(y), mean(a)), covariance).logpdf(y)
        for a in LEVELS[:, 0]
    ]


def test_correlated_errors_on_uneven_dates(curve):
    problem = curve(level, TABLE, LEVEL, CORRELATED, "t")
    assert Likelihood.of(problem).log_likelihood(LEVELS) == pytest.approx(dense(COVARIANCE))


def test_lognormal_errors_are_a_density_of_the_measurements(curve):
    problem = curve(level, TABLE, LEVEL, CORRELATED | {"kind": "lognormal"}, "t")
    expected = np.array(dense(COVARIANCE, np.log(Y), np.log)) - np.log(Y).sum()
    assert Likelihood.of(problem).log_likelihood(LEVELS) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "error"), [("normal", stats.norm(0, 0.7)), ("student-t", stats.t(4, 0, 0.7))]
)
def test_a_value_below_its_limit_counts_as_a_probability(curve, kind, error):
    table = pd.DataFrame({"y": ["<4.9", *map(repr, Y[1:].tolist())]})
    found = Likelihood.of(curve(level, table, LEVEL, {"kind": kind, "sd": 0.7})).log_likelihood(
        LEVELS
    )
    expected = error.logpdf(Y[1:] - LEVELS).sum(axis=1) + error.logcdf(4.9 - LEVELS[:, 0])
    assert found == pytest.approx(expected)


@pytest.fixture
def everything(curve_case):
    """Correlation, known and shared errors, an offset, a drift and linear terms, all at once."""
    errors, shared = np.linspace(0.3, 0.6, len(Y)), np.linspace(0.25, 0.1, len(Y))
    table = TABLE.assign(y_sd=errors, y_shared_sd=shared)
    case = curve_case(None, table, LEVEL, CORRELATED | {"offset": 0.5, "drift": "0.02 1/d"}, "t")
    case["model"] = {"kind": "python", "function": Relaxing()}
    noise = COVARIANCE + np.diag(errors**2 - shared**2)
    fixed = noise + np.outer(shared, shared) + 0.25 + 0.02**2 * np.outer(TIMES, TIMES)
    totals = [fixed + modes(a).T @ modes(a) for a in LEVELS[:, 0]]
    return Likelihood.of(lfginverse.load(case)), noise, totals


def test_linear_unknowns_are_integrated_out(everything):
    likelihood, _, totals = everything
    expected = [dense(total)[i] for i, total in enumerate(totals)]
    assert likelihood.log_likelihood(LEVELS) == pytest.approx(expected)


def test_the_fitted_values_hold_the_expected_linear_terms(everything):
    likelihood, noise, totals = everything
    (part,) = likelihood.residuals(
        likelihood.problem.space.values(LEVELS), likelihood.predict(LEVELS)
    )
    expected = [
        Y - noise @ np.linalg.solve(total, Y - a) for a, total in zip(LEVELS, totals, strict=True)
    ]
    assert part.fitted() == pytest.approx(np.array(expected))


def test_each_value_given_the_others(everything):
    likelihood, _, totals = everything
    found = pointwise_log_likelihood(likelihood, LEVELS)
    for i in range(len(Y)):
        kept = np.arange(len(Y)) != i
        rest = [dense(total[kept][:, kept], Y[kept])[j] for j, total in enumerate(totals)]
        assert found[:, i] == pytest.approx(likelihood.log_likelihood(LEVELS) - rest)


def test_each_value_given_the_others_under_correlated_student_noise(curve):
    likelihood = Likelihood.of(curve(level, TABLE, LEVEL, CORRELATED | {"kind": "student-t"}, "t"))
    root, grid = np.linalg.cholesky(COVARIANCE), np.linspace(-60, 60, 24001)
    found = pointwise_log_likelihood(likelihood, LEVELS[:1])[0]
    for i in range(len(Y)):
        moved = (Y - 4.5)[:, None] + np.outer(np.arange(len(Y)) == i, grid)
        density = stats.t(4).pdf(np.linalg.solve(root, moved)).prod(axis=0)
        assert found[i] == pytest.approx(
            np.log(density[12000] / np.trapezoid(density, grid)), abs=1e-3
        )


def test_one_failed_run_spoils_no_other_in_its_batch(curve):
    def fails_at_five(table, a):
        return np.where(a == 5, np.nan, level(table, a))

    likelihood = Likelihood.of(curve(fails_at_five, TABLE, LEVEL, CORRELATED, "t"))
    first, _, last = dense(COVARIANCE)
    assert likelihood.log_likelihood(LEVELS) == pytest.approx([first, -np.inf, last])
    assert (likelihood.tally.runs, likelihood.tally.failed) == (3, 1)
    assert likelihood.tally.examples[0].parameters == {"a": 5.0}


@pytest.mark.parametrize(("time", "share"), [(0.3, 0.9), (5.0, 0.3), (40.0, 0.0), (5.0, 1.0)])
def test_the_share_of_a_step_is_the_last_pivot_of_a_long_record(time, share):
    apart = np.abs(np.subtract.outer(np.arange(300), np.arange(300)))
    root = np.linalg.cholesky((1 - share) * np.exp(-apart / time) + share * (apart == 0))
    noise = Noise("normal", Link("sd"), Link("time"), Link("share"))
    found = noise.step_share({"time": np.array([time]), "share": np.array([share])}, 1.0)
    assert found == pytest.approx(root[-1, -1] ** 2, rel=1e-9)
