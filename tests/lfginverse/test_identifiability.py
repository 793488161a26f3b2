import numpy as np
import pandas as pd
import pytest

import lfginverse

YEARS = np.arange(2005, 2025)
WASTE = pd.DataFrame({"year": np.arange(2000, 2010), "waste [Mg]": 1e5})


def case(**parameters):
    """Synthetic recovery for L0 x collection_efficiency = 52 m3/Mg and k = 0.08, with 3% noise."""
    ages = YEARS[:, None] + 0.5 - WASTE["year"].to_numpy()
    rate = (
        52 * 1e5 * (np.exp(-0.08 * (ages - 1).clip(0)) - np.exp(-0.08 * ages.clip(0))).sum(axis=1)
    )
    noisy = rate * np.exp(np.random.default_rng(0).normal(0, 0.03, len(YEARS)))
    gas = pd.DataFrame({"year": YEARS, "ch4_recovered [m3/yr]": noisy})
    entry = {"file": gas, "noise": {"kind": "lognormal", "sd": 0.03, "correlated": False}}
    model = {"kind": "first-order", "waste": WASTE}
    return lfginverse.load({"model": model, "observations": [entry], "parameters": parameters})


def messages(result):
    return {notice.code: notice.message for notice in result.warnings}


def test_the_product_of_potential_and_efficiency_is_named():
    result = lfginverse.run(case())
    found = messages(result)
    product = np.median(result.draws["L0"] * result.draws["collection_efficiency"])
    assert product == pytest.approx(52, rel=0.03)
    assert (
        f"These data fix L0 x collection_efficiency at {product:.0f}"[:-1]
        in found["weakly-identified"]
    )
    carries, _, spared = found["weakly-identified"].partition("This hardly touches")
    assert "ch4_generated" in carries
    assert "ch4_recovered" in spared
    assert found["prior-dominated"].startswith(
        "collection_efficiency rests mostly on the default prior"
    )


@pytest.mark.parametrize("solve", [lfginverse.fit, lfginverse.run])
def test_well_fixed_parameters_raise_nothing(solve):
    assert messages(solve(case(collection_efficiency=0.65))) == {}


def test_a_fit_carries_a_prior_that_no_observation_depends_on(salvador):
    derived = lfginverse.fit(lfginverse.load(salvador / "case.toml")).derived
    generated, recovered = (derived[f"ch4_{x}"] for x in ("generated", "recovered"))
    # The default efficiency is 0.68 with an sd of 0.16.
    expected = np.hypot(generated.stderr / generated.fit, 0.16 / 0.68)
    assert recovered.stderr / recovered.fit == pytest.approx(expected, rel=0.1)


def test_a_prior_far_from_the_data_is_a_conflict():
    k = {"prior": "lognormal", "median": "0.02 1/yr", "factor": 1.2}
    assert (
        "The data pull k to"
        in messages(lfginverse.fit(case(collection_efficiency=0.65, k=k)))["prior-conflict"]
    )


@pytest.mark.parametrize(
    ("scale", "advice"),
    [
        ({"prior": "lognormal", "median": 1, "factor": 1.3}, "Check the prior for scale before"),
        ({"prior": "log-uniform", "low": 0.1, "high": 10}, "Do not rely on them."),
    ],
)
def test_many_parameters_that_share_a_scale_get_one_short_warning(curve, scale, advice):
    names = [f"p{n}" for n in range(6)]

    def ratios(table, scale, **others):
        return np.hstack([others[name] for name in names]) / scale

    priors = {name: {"prior": "log-uniform", "low": 1e-3, "high": 1e3} for name in names}
    table = pd.DataFrame({"y": np.arange(1.0, 7)})
    result = lfginverse.fit(curve(ratios, table, {"scale": scale, **priors}, {"sd": 0.01}))
    (message,) = (n.message for n in result.warnings if n.code == "weakly-identified")
    assert message.startswith("These data fix p0, p1 and 4 more only together with scale. ")
    assert advice in message
    assert len(message) < 200


def test_a_doubtful_flow_meter_is_warned_of_once(command, tmp_path):
    command("init", "well-test")
    result = lfginverse.fit(lfginverse.load(tmp_path / "well-test" / "case.toml"))
    (message,) = (n.message for n in result.warnings if n.code == "weakly-identified")
    assert "only together with well.flow_factor" in message


def test_a_warning_names_the_forecast_that_rests_on_an_open_parameter(root):
    result = lfginverse.run(lfginverse.load(root / "examples" / "salvador" / "case.toml"))
    (message,) = (n.message for n in result.warnings if n.code == "weakly-identified")
    assert "rely on ch4_generated in 2040" in message
