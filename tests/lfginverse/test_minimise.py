import numpy as np
import pytest

from lfginverse.minimise import minimise

LOW, HIGH = np.full(2, -5.0), np.full(2, 5.0)


def bowl(points):
    x, y = points.T
    return (x - 2) ** 2 + 3 * (y - x) ** 2 + 7


def test_a_minimum_on_a_bound_is_found_without_passing_it():
    def guarded(points):
        assert (points[:, 0] <= 1).all()
        return bowl(points)

    point, cost = minimise(guarded, LOW, np.array([1.0, 5.0]), step=1e-5, calls=50)
    assert (*point, cost) == pytest.approx((1, 1, 8), abs=1e-4)


def test_a_region_where_the_function_fails_is_no_minimum():
    def holed(points):
        return np.where(points[:, 0] > 1.5, np.nan, bowl(points))

    point, cost = minimise(holed, LOW, HIGH, step=1e-5, calls=50)
    assert point[0] <= 1.5
    assert 7.25 <= cost == bowl(point[None])[0] < 11
