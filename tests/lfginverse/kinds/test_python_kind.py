import os
import pickle
import shutil
import sys
import time

import numpy as np
import pandas as pd
import pytest

import lfginverse
from lfginverse import InputError
from lfginverse.forward import Model, Parameter, Prediction, Predictor, Quantity
from lfginverse.kinds import python
from lfginverse.kinds._user_code import UserCode

X = np.arange(1.0, 13.0)
Y = 2 + 0.5 * X + np.random.default_rng(0).normal(0, 0.2, 12)
(SLOPE, INTERCEPT), COVARIANCE = np.polyfit(X, Y, 1, cov=True)
FREE = {"a": {"prior": "flat", "start": 1}, "b": {"prior": "flat", "start": 1}}


def case(function, parameters=FREE, table=None, entry=None, **settings):
    table = pd.DataFrame({"x": X, "y": Y}) if table is None else table
    return {
        "model": {"kind": "python", "function": function, **settings},
        "observations": [{"file": table, "column": "y", **(entry or {})}],
        "parameters": parameters,
    }


def line(table, a, b):
    return a + b * table["x"].to_numpy()


def predict(problem, **values):
    return problem.parts[0].predictor({name: np.array(x, float) for name, x in values.items()})


@pytest.mark.parametrize("batched", [False, True])
def test_a_line_matches_regression(batched):
    result = lfginverse.fit(lfginverse.load(case(line, batched=batched)))
    assert result.parameters["a"].fit == pytest.approx(INTERCEPT, rel=1e-5)
    assert result.parameters["b"].fit == pytest.approx(SLOPE, rel=1e-5)
    assert result.parameters["b"].stderr == pytest.approx(COVARIANCE[0, 0] ** 0.5, rel=1e-3)


def test_the_function_gets_all_rows_and_the_numbers_as_written():
    def function(table, a, b=2.0, steps=3, method="exact"):
        assert (type(a), a, b, steps, method) == (float, 5.0, 2.0, 3, "exact")
        assert type(steps) is int
        table["x"] *= 2  # must not reach the next call
        return table["x"].cumsum()

    table = pd.DataFrame({"x [km]": [1, 2, 3], "y [m3]": [1, np.nan, 3]})
    problem = lfginverse.load(case(function, {"a": "5 km"}, table))
    for _ in range(2):
        assert lfginverse.simulate(problem).fitted["fitted"].tolist() == [2, 12]


def test_a_result_is_matched_by_column_name_and_by_index():
    def function(table, a, b):
        backwards = table.sort_values("x", ascending=False)
        return {"other": 0, "Y": a + b * backwards["x"]}

    assert predict(lfginverse.load(case(function)), a=[0], b=[1]).values[0].tolist() == X.tolist()


@pytest.mark.parametrize("batched", [False, True])
def test_a_fault_costs_one_parameter_set(batched):
    def function(table, a, b):
        if np.any(a == 1):
            raise KeyError("no such layer")
        return np.sqrt(a) + b * table["x"].to_numpy()

    found = predict(lfginverse.load(case(function, batched=batched)), a=[4, 1, -1], b=[0, 0, 0])
    assert np.isnan(found.values).all(axis=1).tolist() == [False, True, True]
    assert found.values[0, 0] == 2
    assert found.failures[1].startswith("KeyError: 'no such layer' (test_python_kind.py, line")


def test_failed_runs_are_reported_with_their_parameters():
    def function(table, a, b):
        if b > 3:
            sys.exit("diverged")
        return line(table, a, b)

    wide = {name: {"prior": "uniform", "low": -5, "high": 5} for name in "ab"}
    summary = lfginverse.fit(lfginverse.load(case(function, wide))).summary()
    assert summary["parameters"]["b"]["fit"] == pytest.approx(SLOPE, rel=1e-4)
    assert "failed-runs" in [warning["code"] for warning in summary["warnings"]]
    assert all(f["parameters"]["b"] > 3 for f in summary["runs"]["failures"])
    assert "diverged" in summary["runs"]["failures"][0]["reason"]


def test_a_missing_column_is_told_with_those_that_are_there():
    with pytest.raises(lfginverse.SolveError, match=r"KeyError: 'X'.* columns are x"):
        lfginverse.fit(lfginverse.load(case(lambda table, a, b: a + b * table["X"])))


@pytest.mark.parametrize("resources", [{"jobs": 2, "timeout": 2}, {"jobs": 2}])
def test_workers_survive_a_crash_and_a_hang(resources):
    def function(table, a, b):
        if a == 1:
            os._exit(3)
        if a == 2 and "timeout" in resources:
            time.sleep(600)
        return a + b * table["x"]

    found = predict(lfginverse.load(case(function), **resources), a=range(20), b=[0] * 20)
    expected = {1: "its process ended with status 3"}
    expected |= {2: "it was stopped at the time-out of 2 s"} if "timeout" in resources else {}
    assert found.failures == expected
    assert found.values[3:, 0].tolist() == list(range(3, 20))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda table, a, b: np.ones(3), r"returns the shape \(3,\).*\(12,\)"),
        (lambda table, a, b: np.ones((3, 4)), r"returns the shape \(3, 4\)"),
        (lambda table, a, b: None, "returns 'None', but it must return numbers"),
        (lambda table, a, b: {"z": X}, "returns z, but not y"),
        (lambda table, a: X, "parameters.b is not a parameter"),
        (lambda table, a, b, c: X, "parameters.c is missing"),
        (lambda: X, "must take the table first"),
        ("model.py", "must name a file and a function"),
        ("absent.py:predict", "no such file"),
        ("broken.py:predict", r"failed to load: ModuleNotFoundError.*\(broken.py, line 2\)"),
        ("fine.py:predikt", "Did you mean predict"),
    ],
)
def test_bad_models_are_bad_input(function, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.py").write_text("\nimport no_such_library\n")
    (tmp_path / "fine.py").write_text("def predict(table): pass\n")
    with pytest.raises(InputError, match=message):
        lfginverse.fit(lfginverse.load(case(function)))


def test_a_time_column_switches_on_correlated_noise():
    table = pd.DataFrame({"x [d]": X[::-1], "y": Y[::-1]})
    timed = lfginverse.load(case(line, table=table, entry={"time": "x"}))
    assert "noise.correlation_time" in timed.space.index
    assert timed.parts[0].series[0].times.tolist() == (X * 86_400).tolist()
    assert predict(timed, a=[0], b=[1]).values[0].tolist() == X.tolist()
    assert "noise.correlation_time" not in lfginverse.load(case(line, table=table)).space.index
    with pytest.raises(InputError, match="needs dates, or a unit"):
        lfginverse.load(case(line, entry={"time": "x"}))


def test_keyword_parameters_come_in_natural_order():
    problem = lfginverse.load(case(lambda table, **b: X, {"b10": 1, "b2": 1, "b1": 1}))
    assert [p.name for p in problem.parts[0].model.parameters] == ["b1", "b2", "b10"]


def test_a_slow_function_gets_advice(monkeypatch, capsys):
    monkeypatch.setattr(python, "_SLOW", 0.0)
    for settings, expected in (({}, 1), ({"cost": "high"}, 0)):
        lfginverse.fit(lfginverse.load(case(line, **settings)))
        assert capsys.readouterr().err.count('cost = "high"') == expected


def write_model(folder, number):
    folder.mkdir()
    (folder / "helpers.py").write_text(f"NUMBER = {number}\n")
    (folder / "late.py").write_text(f"NUMBER = {10 * number}\n")
    (folder / "number.txt").write_text(str(100 * number))
    (folder / "forward.py").write_text(
        "import helpers, pathlib\n"
        "def predict(table, a, b):\n"
        "    import late\n"
        "    own = int(pathlib.Path('number.txt').read_text())\n"
        "    return 0 * table['x'] + helpers.NUMBER + late.NUMBER + own\n"
    )
    return f"{folder / 'forward.py'}:predict"


def test_files_of_the_same_name_do_not_clash_and_leave_nothing(tmp_path):
    one = lfginverse.load(case(write_model(tmp_path / "one", 1)))
    two = lfginverse.load(case(write_model(tmp_path / "two", 2)))
    spread = lfginverse.load(case(write_model(tmp_path / "three", 3)), jobs=2)
    found = [predict(p, a=[0], b=[0]).values[0, 0] for p in (one, two, one, spread)]
    assert found == [111, 222, 111, 333]
    assert not list(tmp_path.rglob("__pycache__"))
    assert not {"helpers", "late"} & sys.modules.keys()
    assert {"forward.py", "helpers.py"} <= {path.name for path in one.paths}


def test_the_sources_travel_to_a_machine_without_them(tmp_path):
    write_model(tmp_path / "one", 4)
    sent = pickle.dumps(UserCode(tmp_path / "one" / "forward.py"))
    shutil.rmtree(tmp_path / "one")
    assert pickle.loads(sent).module.helpers.NUMBER == 4


class Line(Model):
    parameters = (Parameter("a", "m"), Parameter("b", "m"))
    outputs = (Quantity("y", "m"),)
    derived = (Quantity("at_20", "m"),)

    def prepare(self, requests):
        return Prepared(np.concatenate([request.coordinates["x"] for request in requests]))

    def derive(self, values):
        return {"at_20": values["a"] + 20 * values["b"]}


class Prepared(Predictor):
    def __init__(self, x):
        self.x = x

    def __call__(self, values):
        if (values["a"] == -1).any():
            raise ValueError("singular")
        return Prediction(values["a"][:, None] + values["b"][:, None] * self.x)


@pytest.mark.parametrize("model", [Line, Line()])
def test_a_model_class_has_units_and_derived_quantities(model):
    table = pd.DataFrame({"x": X, "y [cm]": 100 * Y})
    parameters = {name: {"prior": "flat", "start": "1000 mm"} for name in "ab"}
    problem = lfginverse.load(case(model, parameters, table))
    result = lfginverse.fit(problem)
    assert result.parameters["b"].fit == pytest.approx(1000 * SLOPE, rel=1e-5)
    assert result.derived["at_20"].fit == pytest.approx(INTERCEPT + 20 * SLOPE, rel=1e-5)
    error = np.sqrt([20, 1] @ COVARIANCE @ [20, 1])
    assert result.derived["at_20"].stderr == pytest.approx(error, rel=1e-3)
    assert list(predict(problem, a=[0, -1], b=[0, 0]).failures) == [1]


def test_the_example_recovers_its_truth(root):
    result = lfginverse.fit(lfginverse.load(root / "examples/own-model/case.toml"))
    for name, truth in {"L0": 70, "peak_rate": 1.4, "lag": 12}.items():
        estimate = result.parameters[name]
        assert abs(estimate.fit - truth) < 2 * estimate.stderr < 0.1 * truth
