"""Whole fleets, through the Python calls."""

import json

import numpy as np
import pandas as pd
import pytest

import lfginverse
from lfginverse.executor import Executor
from lfginverse.fleet.learned import choose
from lfginverse.fleet.pooling import pool
from lfginverse.fleet.records import Runner
from lfginverse.solve import Options

GAS = "ch4_recovered [Mg/yr]"
WRITTEN = {"k": {"prior": "lognormal", "median": "0.05 1/yr", "factor": 1.5}}


def recovered(table, year):
    return table[(table["quantity"] == "ch4_recovered") & (table["year"] == year)]


def width(rows):
    return float(np.log(rows["q95"] / rows["q05"]).median())


def test_forecasts_and_totals_hold_the_later_measurements(pooled):
    result, later = pooled.result, pooled.tables["recovery"].query("year == 2026")
    rows = recovered(result.forecast, 2026).merge(later, on="site")
    assert list(rows["unit"].unique()) == ["Mg/yr"]
    assert rows[GAS].between(rows["q05"], rows["q95"]).sum() >= 8
    assert result.parameters["ess"].min() >= 1000
    assert width(rows) < np.log(2)
    (total,) = recovered(result.totals, 2026).itertuples()
    assert total.q05 < later[GAS].sum() < total.q95
    assert rows["q05"].sum() < total.q05 and total.q95 < rows["q95"].sum()


def test_a_doubt_that_all_sites_share_does_not_average_out(pooled):
    """Nothing measures the collection efficiency, so generated gas stays uncertain in the sum."""
    forecast, totals = (
        t.query("quantity == 'ch4_generated' and year == 2024")
        for t in (pooled.result.forecast, pooled.result.totals)
    )
    independent = np.sqrt(((forecast["q95"] - forecast["q05"]) ** 2).sum())
    assert (totals["q95"] - totals["q05"]).item() > 1.4 * independent


def test_pooling_recovers_the_distribution_behind_a_fleet(synthetic, case_of):
    tables = synthetic.make_fleet(30, seed=3, measured=range(2001, 2025), shared=0)
    case = case_of(tables, fleet={"sites": tables["sites"], "group": "climate"})
    fleet = lfginverse.load(case, jobs=1)
    runner = Runner(fleet, Executor(fleet.context.resources), Options())
    learned = pool(runner, fleet.template.problem)
    dry, wet = (learned.draws(climate) for climate in ("dry", "wet"))
    assert np.median(wet["k"]) > 1.5 * np.median(dry["k"])
    assert np.median(dry["noise.sd"]) == pytest.approx(np.exp(-1.7), rel=0.25)
    truth = tables["truth"]
    ranges = (
        truth["climate"]
        .map({"dry": dry, "wet": wet})
        .map(lambda x: np.quantile(x["k"], [0.05, 0.95]))
    )
    assert (
        np.mean([low < k < high for k, (low, high) in zip(truth["k"], ranges, strict=True)]) > 0.8
    )


def test_one_sites_full_result_agrees_with_the_fleet(pooled):
    """The fleet samples by importance, and one site alone by emcee."""
    alone = pooled.result.site("Site 3")
    own = recovered(alone.forecast, 2026).iloc[0]
    listed = recovered(pooled.result.forecast, 2026).set_index("site").loc["Site 3"]
    for level in ("q05", "median", "q95"):
        assert own[level] == pytest.approx(listed[level], rel=0.04)
    k = pooled.result.parameters.set_index(["site", "name"]).loc["Site 3", "k"]
    assert alone.parameters["k"].median == pytest.approx(k["median"], rel=0.06)


def test_the_saved_prior_forecasts_a_site_with_no_gas_data(pooled, tmp_path):
    pooled.result.save(tmp_path)
    assert json.loads((tmp_path / "prior.json").read_text())["format"] == 1
    waste, recovery = (
        pooled.tables[name].query("site == 'Site 4'") for name in ("waste", "recovery")
    )
    case = {
        "model": {"kind": "first-order", "waste": waste},
        "fleet": {"prior": tmp_path / "prior.json"},
        "forecast": {"until": 2026},
    }
    new = lfginverse.run(lfginverse.load(case))
    learned = pooled.result.distribution.set_index("name")
    assert new.draws["k"].median() == pytest.approx(learned["median"]["k"], rel=0.06)
    assert new.draws["noise.sd"].median() == pytest.approx(learned["median"]["noise.sd"], rel=0.06)
    row = recovered(new.forecast, 2026).iloc[0]
    assert row["q05"] < recovery[GAS].iloc[-1] < row["q95"]
    assert row["q95"] / row["q05"] > 1.05 * row["model_q95"] / row["model_q05"]

    gauged = lfginverse.load(case | {"observations": [{"file": recovery}], "parameters": WRITTEN})
    (joint,) = gauged.space.joints
    assert {"L0", "noise.sd"} <= set(joint.names) and "k" not in joint.names


@pytest.mark.parametrize(
    ("sites", "more", "wanted"),
    [
        (8, {}, ["L0", "k"]),
        (7, {}, []),
        (8, {"fleet": {"pool": False}}, []),
        (8, {"parameters": WRITTEN}, ["L0"]),
        (3, {"parameters": WRITTEN, "fleet": {"pool": True}}, ["L0", "k"]),
        (3, {"parameters": WRITTEN, "fleet": {"pool": "k"}}, ["k"]),
        (8, {"parameters": {"L0": "90 m3/Mg"}}, ["k", "collection_efficiency"]),
    ],
)
def test_what_is_pooled(synthetic, case_of, sites, more, wanted):
    fleet = lfginverse.load(case_of(synthetic.make_fleet(sites), **more))
    assert [x.name for x in choose(fleet) if not x.noise] == wanted


def test_groups_are_told_apart(synthetic, case_of):
    tables = synthetic.make_fleet(9, seed=2, measured=range(2022, 2025))
    recovery = tables["recovery"]
    recovery.loc[recovery["site"].isin(["Site 1", "Site 2", "Site 3", "Site 4"]), GAS] /= 4
    sites = tables["sites"].iloc[:8].assign(wells=["few"] * 4 + ["many"] * 4)
    fleet = {"sites": sites, "group": "wells"}
    result = lfginverse.fit(lfginverse.load(case_of(tables, fleet=fleet), jobs=1), starts=1)
    product = result.distribution.query("name == 'L0 x collection_efficiency'").set_index("group")
    assert product["median"]["few"] < product["median"][""] < product["median"]["many"]
    assert product["median"]["few"] < 0.7 * product["median"]["many"]
    assert "Site 9" in next(w.message for w in result.warnings if w.code == "no-group")
    sums = recovered(result.totals, 2026).set_index("group")
    assert dict(sums["sites"]) == {"": 9, "many": 4, "few": 4}
    assert sums["median"][""] == pytest.approx(recovered(result.forecast, 2026)["median"].sum())


def test_a_simulation_matches_the_closed_form(synthetic, case_of):
    tables = synthetic.make_fleet(3)
    fixed = {"k": "0.05 1/yr", "L0": "100 m3/Mg", "collection_efficiency": 0.7}
    result = lfginverse.simulate(lfginverse.load(case_of(tables, parameters=fixed), jobs=1))
    waste = tables["waste"]
    exact = (
        70
        * synthetic.DENSITY
        * synthetic.decayed(2026 - waste["year"].to_numpy(), 0.05)
        @ waste["waste [Mg]"]
    )
    assert recovered(result.totals, 2026)["median"].item() == pytest.approx(exact, rel=2e-3)


def test_a_site_depends_on_the_seed_and_not_on_its_place(synthetic, case_of):
    tables = synthetic.make_fleet(3, measured=range(2022, 2025))
    turned = {name: table[table["site"] != "Site 1"].iloc[::-1] for name, table in tables.items()}
    first, second, other = (
        lfginverse.run(lfginverse.load(case_of(x), jobs=1), seed=seed).parameters.query(
            "site == 'Site 2'"
        )
        for x, seed in ((tables, 0), (turned, 0), (turned, 1))
    )
    np.testing.assert_allclose(first["median"], second["median"], rtol=1e-6)
    assert not np.allclose(first["median"], other["median"], rtol=1e-6)


def test_any_kind_can_be_a_fleet(curve_case):
    table = pd.DataFrame({"well": np.repeat(["a", "b"], 4), "x": [1, 2, 3, 4] * 2})
    table["y"] = table["x"] * np.repeat([2.0, 5.0], 4)
    slope = {"slope": {"prior": "uniform", "low": 0, "high": 10}}
    case = curve_case(
        lambda t, slope: slope * t["x"].to_numpy(), table, slope, {"sd": 0.1}, by="well"
    )
    result = lfginverse.run(lfginverse.load(case, jobs=1))
    assert result.parameters["median"].tolist() == pytest.approx([2, 5], abs=0.01)
    assert result.totals.empty and result.figures()


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [
        ("Oak Hill", "oak-hill", True),
        ("007", "7.0", True),
        ("Site 7", "Site \uff17", True),
        ("1-11", "11-1", False),
        ("10", "100", False),
    ],
)
def test_two_spellings_of_a_name_are_pointed_out(synthetic, case_of, one, other, alike):
    names = {"site": {"Site 1": one, "Site 2": other}}
    tables = {name: table.replace(names) for name, table in synthetic.make_fleet(2).items()}
    assert [notice.code for notice in lfginverse.load(case_of(tables)).notices] == [
        "similar-names"
    ] * alike
