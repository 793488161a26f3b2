"""The learned distribution, on sites whose likelihood is normal, so that answers are known."""

import numpy as np
import pytest
from scipy import stats

from lfginverse.fleet.hierarchy import Chain
from lfginverse.fleet.population import TOLERANCE, learn


def learned(measured, error, groups=None, sizes=None, seed=0, draws=500):
    """Each site measured its own x with the sd `error`. Draws are made under N(0, I)."""
    rng = np.random.default_rng(seed)
    variance = 1 / (1 + np.asarray(error) ** -2.0)
    noise = rng.standard_normal((len(measured), draws, measured.shape[1]))
    points = (measured * variance / np.square(error))[:, None] + np.sqrt(variance) * noise
    groups = np.zeros(len(measured), int) if groups is None else groups
    sizes = np.zeros(len(measured)) if sizes is None else sizes
    return learn(points, -0.5 * (points**2).sum(2), groups, groups.max() + 1, sizes, rng)


def usual(mixture):
    return mixture.means[0], mixture.covariances[0]


def test_measurement_error_is_taken_out_of_the_spread():
    rng = np.random.default_rng(1)
    covariance = np.array([[0.16, 0.1], [0.1, 0.25]])
    true = rng.multivariate_normal([0.8, -0.5], covariance, 120)
    measured = true + 0.4 * rng.standard_normal(true.shape)
    mean, found = usual(learned(measured, 0.4).predictive(0, 0))
    # The moment estimate is the maximum of the likelihood here.
    assert mean == pytest.approx(measured.mean(0), abs=0.03)
    assert found == pytest.approx(np.cov(measured.T) - 0.16 * np.eye(2), abs=0.035)


def test_a_small_fleet_matches_quadrature():
    measured, error = np.array([[0.9], [1.3], [0.4], [1.0], [0.7]]), 0.3
    m, s2 = np.meshgrid(np.linspace(-3, 4, 400), np.geomspace(0.01, 30, 400))
    weights = stats.norm.pdf(m) * stats.invgamma.pdf(s2, 2, scale=0.5) * s2
    for y in measured[:, 0]:
        odd = stats.norm.pdf(y, 0, np.hypot(1.5, error))
        weights *= 0.98 * stats.norm.pdf(y, m, np.sqrt(s2 + error**2)) + 0.02 * odd
    centre = np.average(m, weights=weights)
    doubt = np.average((m - centre) ** 2, weights=weights)
    spread = np.average(s2, weights=weights)

    mean, variance = usual(learned(measured, error).predictive(0, 0))
    assert mean[0] == pytest.approx(centre, abs=0.04)
    assert variance[0, 0] == pytest.approx(spread + doubt, rel=0.1)
    assert doubt > 0.2 * spread  # so leaving it out would fail


def test_a_sites_own_data_are_taken_out_of_its_prior():
    measured = np.array([[1.2], [0.1], [-0.2], [0.0], [0.2], [-0.1], [0.1], [-0.3]])
    whole = learned(measured, 0.2)
    exact = usual(learned(measured[1:], 0.2).predictive(0, 0))[0][0]
    assert usual(whole.predictive(0, 0, without=0))[0][0] == pytest.approx(exact, abs=0.05)
    assert usual(whole.predictive(0, 0))[0][0] - exact > 0.09


def test_a_wild_site_does_not_stretch_the_distribution():
    measured = 0.3 * np.random.default_rng(2).standard_normal((40, 1))
    calm = usual(learned(measured, 0.1).predictive(0, 0))[1]
    wild = usual(learned(np.vstack([measured, [[4.0]]]), 0.1).predictive(0, 0))[1]
    assert wild == pytest.approx(calm, rel=0.15)


def test_groups_get_their_own_means_and_a_small_one_borrows():
    rng = np.random.default_rng(3)
    groups = np.array([0] * 30 + [1] * 30 + [2])
    measured = np.array([-0.6, 0.6, 1.5])[groups, None] + 0.4 * rng.standard_normal((61, 1))
    measured[-1] = 1.5
    found = learned(measured, 0.3, groups)
    means = [usual(found.predictive(group, 0))[0][0] for group in range(3)]
    assert means[:2] == pytest.approx([measured[:30].mean(), measured[30:60].mean()], abs=0.06)
    assert 0.4 < means[2] < 1.35
    assert usual(found.predictive(None, 0))[1] > 2 * usual(found.predictive(0, 0))[1]


def test_a_trend_with_size_is_learned_and_a_site_of_any_size_spans_it():
    rng = np.random.default_rng(4)
    sizes = rng.standard_normal(60)
    measured = (-0.5 * sizes + 0.3 * rng.standard_normal(60))[:, None]
    found = learned(measured, 0.2, sizes=sizes)
    slope = np.polyfit(sizes, measured[:, 0], 1)[0]
    (small, within), (large, _) = (usual(found.predictive(0, size)) for size in (-1, 1))
    assert (large - small) / 2 == pytest.approx([slope], abs=0.04)
    assert usual(found.predictive(0, None))[1] == pytest.approx(within + slope**2, rel=0.12)


def test_many_sites_that_each_say_little_still_settle():
    """Gibbs moves alone would need thousands of sweeps here."""
    error = 4.0
    measured = 0.5 + np.hypot(0.7, error) * np.random.default_rng(5).standard_normal((300, 1))
    m, s2 = np.meshgrid(np.linspace(-2, 3, 300), np.geomspace(0.02, 10, 300))
    logs = stats.norm.logpdf(m) + stats.invgamma.logpdf(s2, 2, scale=0.5) + np.log(s2)
    for y in measured[:, 0]:
        odd = stats.norm.pdf(y, 0, np.hypot(1.5, error))
        logs += np.log(0.98 * stats.norm.pdf(y, m, np.sqrt(s2 + error**2)) + 0.02 * odd)
    weights = np.exp(logs - logs.max())
    centre = np.average(m, weights=weights)
    doubt = np.sqrt(np.average((m - centre) ** 2, weights=weights))

    found = learned(measured, error, draws=400)
    assert found.error <= TOLERANCE and len(found.means) < 200
    assert found.means.mean() == pytest.approx(centre, abs=0.5 * doubt)
    assert found.means.std() == pytest.approx(doubt, rel=0.25)


def test_the_scores_are_the_gradient_of_each_sites_evidence():
    rng = np.random.default_rng(6)
    points = rng.standard_normal((5, 50, 3))
    design = np.column_stack([np.eye(2)[[0, 1, 1, 0, 1]], rng.standard_normal(5)])
    chain = Chain(points, -0.5 * (points**2).sum(2), design, rng)
    at = chain._weigh(chain.now.state.moved(0.3 * rng.standard_normal(15)))
    for step, scores in zip(0.01 * np.eye(15), at.scores.T, strict=True):
        up, down = (chain._weigh(at.state.moved(x)).evidence for x in (step, -step))
        assert scores == pytest.approx((up - down) / 0.02, abs=1e-3)
