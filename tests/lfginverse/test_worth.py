import numpy as np
import pandas as pd
import pytest

import lfginverse
from lfginverse.worth import data_worth

T, LATER = np.arange(8.0), np.array([8.0, 9.0, 3.5])
NOISE = {"sd": 0.5, "correlation_time": "3 d", "independent_share": 0.25}
PRIORS = {name: {"prior": "normal", "mean": 1, "sd": 2} for name in "ab"}


def line(table, a, b):
    return a + b * table["t"].to_numpy()


def precision(t):
    design = np.column_stack([np.ones_like(t), t])
    covariance = 0.25 * (0.75 * np.exp(-np.abs(t[:, None] - t) / 3) + 0.25 * np.eye(len(t)))
    return design.T @ np.linalg.solve(covariance, design) + np.eye(2) / 4


@pytest.fixture
def case(curve_case):
    return curve_case(
        line, pd.DataFrame({"t [d]": T, "y": 1 + T + np.cos(T) / 3}), PRIORS, NOISE, "t"
    )


def test_worth_matches_the_posterior_with_the_new_data(case):
    planned = pd.DataFrame({"t [d]": LATER, "y": np.nan})
    table = data_worth(case, add={"more": planned}, measure={"a": 0.1}, targets=["b"]).set_index(
        "change"
    )
    expected = {
        "add more": np.linalg.inv(precision(np.concatenate([T, LATER])))[1, 1],
        "measure a": np.linalg.inv(precision(T) + np.diag([100, 0]))[1, 1],
        "know a exactly": 1 / precision(T)[1, 1],
    }
    for change, variance in expected.items():
        assert table.loc[change, "stderr_after"] == pytest.approx(np.sqrt(variance), rel=1e-3)
    assert table["stderr_before"].iloc[0] == pytest.approx(
        np.sqrt(np.linalg.inv(precision(T))[1, 1]), rel=1e-3
    )


def test_doing_without_a_table_leaves_the_other(case):
    case["observations"].append(
        case["observations"][0] | {"file": pd.DataFrame({"t [d]": [20.0], "y": 21.0})}
    )
    table = data_worth(case, targets=["b"])
    assert table["stderr_after"].iloc[-1] == pytest.approx(
        np.sqrt(np.linalg.inv(precision(T))[1, 1]), rel=1e-3
    )


def test_an_unknown_target_is_refused_with_the_nearest(case):
    with pytest.raises(lfginverse.InputError, match="Did you mean b"):
        data_worth(case, targets=["bb"])


def test_a_target_named_twice_is_reported_once(case):
    assert data_worth(case, targets=["b", "b"]).equals(data_worth(case, targets=["b"]))


def test_tables_of_one_quantity_are_told_apart(case, tmp_path):
    tables = {"early.csv": T[:3], "late.csv": T[3:]}
    for name, t in tables.items():
        pd.DataFrame({"t [d]": t, "y": 1 + t}).to_csv(tmp_path / name, index=False)
    case["observations"] = [case["observations"][0] | {"file": str(tmp_path / n)} for n in tables]
    assert [series.group for series in lfginverse.load(case).parts[0].series] == ["", ""]
    table = data_worth(case, targets=["b"])
    for name, kept in zip(tables, (T[3:], T[:3]), strict=True):
        (after,) = table["stderr_after"][table["change"].str.contains(name)]
        assert after == pytest.approx(np.sqrt(np.linalg.inv(precision(kept))[1, 1]), rel=1e-3)


def gas(years, **more):
    return pd.DataFrame({"year": years, "ch4_generated [m3/h]": 50.0, **more})


def test_a_planned_cell_continues_its_own_table():
    waste = pd.DataFrame({"year": 2000, "cell": ["A", "B"], "waste [Mg]": 1e5})
    noise = {
        "kind": "normal",
        "sd": "5 m3/h",
        "correlation_time": "10 yr",
        "independent_share": 0.1,
    }

    def case(years):
        tables = gas(years, cell="A"), gas([2003, 2004], cell="B")
        return {
            "model": {"kind": "first-order", "waste": waste},
            "observations": [{"file": table, "noise": noise} for table in tables],
            "parameters": {"k": 0.05, "L0": {"prior": "flat", "start": 100}},
        }

    planned = gas([2005, 2006], cell="A")
    table = data_worth(case([2003, 2004]), add={"A": planned}, targets=["L0"])
    made = lfginverse.fit(lfginverse.load(case([2003, 2004, 2005, 2006])))
    assert table["stderr_after"][0] == pytest.approx(made.parameters["L0"].stderr, rel=1e-3)


def test_joined_cases_each_keep_their_forecast(tmp_path):
    for name, mass in (("small", 1e5), ("large", 3e5)):
        (tmp_path / f"{name}-waste.csv").write_text(f"year,waste [Mg]\n2000,{mass}\n")
        (gas([2003, 2004]) * [1, mass / 1e5]).to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / f"{name}.toml").write_text(
            f'model = {{ kind = "first-order", waste = "{name}-waste.csv" }}\n'
            f'observations = [{{ file = "{name}.csv" }}]\nforecast.until = 2010\n'
        )
    (both := tmp_path / "both.toml").write_text('join = ["small.toml", "large.toml"]\n')
    values = data_worth(both).groupby("target")["value"].first()
    small, large = (values[f"{name}.ch4_generated@2010"] for name in ("small", "large"))
    assert large == pytest.approx(3 * small)
