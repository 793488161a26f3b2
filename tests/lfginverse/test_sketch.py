"""A search may start on a rough stand-in, but the full model alone decides where it ends."""

import numpy as np
import pandas as pd
import pytest

import lfginverse
from lfginverse.forward import Model, Parameter, Prediction, Predictor, Quantity

TIMES = np.linspace(0.2, 4, 30)


class Decay(Model, Predictor):
    """y = a exp(-k t). Its sketch is `rough` of the same arguments."""

    parameters, outputs, cost = (Parameter("a"), Parameter("k")), (Quantity("y"),), "high"

    def __init__(self, rough=None, curve=lambda a, k: a * np.exp(-k * TIMES)):
        self.rough, self.curve, self.runs = rough, curve, 0

    def prepare(self, requests):
        return self

    def __call__(self, values):
        self.runs += len(values["a"])
        return Prediction(self.curve(values["a"][:, None], values["k"][:, None]))

    def sketch(self):
        return self.rough and Decay(curve=self.rough)


@pytest.fixture
def solve(curve_case):
    def fit(rough):
        y = 50 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 0.2, len(TIMES))
        prior = {"prior": "log-uniform", "low": 1e-3, "high": 1e3, "start": 0.1}
        case = curve_case(None, pd.DataFrame({"y": y}), {"a": prior, "k": prior}, {})
        case["model"] = {"kind": "python", "function": (model := Decay(rough))}
        found = lfginverse.fit(lfginverse.load(case)).parameters
        return np.array([[found[name].fit, found[name].stderr] for name in "ak"]), model.runs

    return fit


def test_a_good_sketch_saves_runs_and_changes_no_answer(solve):
    (alone, runs), (helped, fewer) = solve(None), solve(lambda a, k: a * np.exp(-1.04 * k * TIMES))
    assert np.all(np.abs(helped - alone) < 0.03 * alone[:, 1:])
    assert fewer < 0.6 * runs


@pytest.mark.parametrize(
    "rough",
    [
        lambda a, k: a * np.exp(-k * TIMES / 1000),  # its best k is where the full model is flat
        lambda a, k: np.nan * a * TIMES,
    ],
)
def test_a_bad_sketch_is_set_aside(solve, rough):
    np.testing.assert_allclose(solve(rough)[0], solve(None)[0], rtol=1e-9)
