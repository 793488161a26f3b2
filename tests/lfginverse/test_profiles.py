import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lfginverse import solve


@pytest.mark.parametrize(("steepness", "place"), [(20, 3), (20, 7), (200, 9)])
def test_the_end_of_a_profile_is_found_against_a_steep_wall(curve, steepness, place):
    def wall(table, b):
        return 0.1 * b + np.exp(np.minimum(steepness * (b - place), 50))

    prior = {"b": {"prior": "uniform", "low": -50, "high": 50, "start": 0.1}}
    problem = curve(wall, pd.DataFrame({"y": [0.0]}), prior, {"sd": 1})
    found = solve.fit(problem, solve.Options(profile=True)).summary()["profiles"]["b"]
    limit = stats.norm.ppf(0.95)
    assert [wall(None, found[end]) for end in ("low", "high")] == pytest.approx(
        [-limit, limit], abs=2e-3
    )
