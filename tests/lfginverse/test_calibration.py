"""A small, seeded part of benchmarks/calibration.py."""

import runpy

import numpy as np
import pandas as pd
import pytest

import lfginverse

TRIALS = 30


@pytest.mark.parametrize(("name", "honest"), [("correlated", True), ("control", False)])
def test_intervals_cover_the_truth_unless_the_noise_model_is_wrong(root, name, honest):
    study = runpy.run_path(root / "benchmarks" / "calibration.py")
    pair = study["problems"](name)
    coverage = pd.DataFrame([study["trial"](pair, seed)[0] for seed in range(TRIALS)]).mean()
    assert coverage.between(*study["allowed"](TRIALS)).all() == honest


def test_a_site_on_which_the_stages_go_astray_is_still_fitted(root):
    """This draw has tight refuse and so much gas that its pressure changes the first stage."""
    study = runpy.run_path(root / "benchmarks" / "calibration.py")
    made, blank = study["problems"]("baro-site")
    rng = np.random.default_rng([made.size, len(made.space.unknowns), 6])
    truth, measured = study["simulate"](made, rng)
    result = lfginverse.fit(study["with_data"](blank, measured), seed=6)
    assert result.summary()["fit"]["starts"] > 1
    assert result.noise["noise.sd"].fit == pytest.approx(truth["noise.sd"][0], rel=0.2)
