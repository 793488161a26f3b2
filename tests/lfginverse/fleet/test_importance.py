import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lfginverse.fleet import importance
from lfginverse.fleet.sites import posterior_of
from lfginverse.likelihood import Likelihood
from lfginverse.solve import Options

X = np.linspace(-1, 2, 12)


def line(table, a, b):
    return a + b * table["x"].to_numpy()


def problem_of(curve, sd, prior):
    y = 0.5 - X + sd * np.random.default_rng(0).standard_normal(len(X))
    return curve(line, pd.DataFrame({"x": X, "y": y}), {"a": prior, "b": prior}, {"sd": sd}), y


@pytest.mark.parametrize("sd", [5.0, 0.3, 0.001], ids=["like the prior", "narrower", "a needle"])
def test_it_finds_the_conjugate_posterior(curve, sd):
    problem, y = problem_of(curve, sd, {"prior": "normal", "mean": 0, "sd": 1})
    design = np.column_stack([np.ones_like(X), X]) / sd
    covariance = np.linalg.inv(np.eye(2) + design.T @ design)
    mean = covariance @ design.T @ y / sd

    found = importance.sample(Likelihood.of(problem), np.random.default_rng(1), 6000, 3000)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (found.points - mean).T)
    assert found.converged
    assert max(stats.kstest(row, "norm").statistic for row in white) < 0.05


def test_emcee_takes_over_where_there_is_no_prior_to_draw_from(curve):
    problem, y = problem_of(curve, 0.3, {"prior": "flat"})
    assert importance.sample(Likelihood.of(problem), np.random.default_rng(1), 2000) is None
    found = posterior_of(problem, Options(), 2000)
    assert found.points.mean(axis=0) == pytest.approx(np.polyfit(X, y, 1)[::-1], abs=0.015)


def test_too_few_effective_draws_are_refused(curve):
    problem, _ = problem_of(curve, 0.3, {"prior": "normal", "mean": 0, "sd": 1})
    assert importance.sample(Likelihood.of(problem), np.random.default_rng(1), 100, 1e6) is None
