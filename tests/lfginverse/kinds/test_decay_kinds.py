"""Decay cases, from their tables to their results."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lfginverse
from lfginverse.errors import InputError
from lfginverse.forward import Request, decay

ROOT = Path(__file__).resolve().parents[3]
EXAMPLES = ROOT / "examples"
WASTE = "start,end,waste [Mg/yr]\n2000-01-01,2010-01-01,87660"
GAS = "date,ch4_generated [m3/h]\n2010-01-01,630"
FIXED = {"L0": 100, "k": 0.1, "collection_efficiency": 0.75}
IPCC = {"food.k": 0.2, "food.doc": 0.15, "docf": 0.5, "mcf": 1, "collection_efficiency": 0.75}
AT_CLOSURE = 1000 * (1 - math.exp(-0.1 * 3653 / 365.25))  # m3/h, from WASTE and FIXED


@pytest.fixture
def load(tmp_path):
    def load(waste=WASTE, gas=GAS, parameters=FIXED, until=2030, **model):
        case = {"model": {"kind": "first-order"} | model, "parameters": parameters}
        for name, text in (("waste", waste), ("gas", gas)):
            (tmp_path / f"{name}.csv").write_text(f"{text}\n")
        if waste:
            case["model"]["waste"] = str(tmp_path / "waste.csv")
        if gas:
            case["observations"] = [{"file": str(tmp_path / "gas.csv")}]
        return lfginverse.load(case | {"forecast": {"until": until}})

    return load


def observed(problem):
    return [series for dataset in problem.datasets for series in dataset.series]


def derived(problem, name="ch4_generated"):
    return lfginverse.simulate(problem).derived[name].fit


def forecast(problem):
    return lfginverse.simulate(problem).forecast.pivot(
        index="year", columns="quantity", values="median"
    )


def fitted(case):
    return lfginverse.fit(lfginverse.load(EXAMPLES / case)).summary()


def test_machado_laboratory_rate():
    k = fitted("salvador/laboratory.toml")["parameters"]["k"]
    assert (k["fit"], k["stderr"]) == pytest.approx((0.2099, 0.0338), abs=1e-4)


def test_machado_laboratory_rate_by_the_ipcc_route():
    samples = pd.DataFrame(
        {
            "age [yr]": [1, 4, 8.76, 7.84, 5.5, 9.09, 3.92, 4.42],
            "remaining_potential [m3/Mg]": [38.33, 31.12, 17.33, 23.97, 24.48, 21.86, 19.73, 19.8],
        }
    )
    parameters = {"L0": 66.62, "k": {"prior": "log-uniform", "low": 0.01, "high": 2}}
    case = {
        "model": {"kind": "first-order"},
        "observations": [{"file": samples}],
        "parameters": parameters,
    }
    assert lfginverse.fit(lfginverse.load(case)).parameters["k"].fit == pytest.approx(
        0.1988, abs=1e-4
    )


@pytest.mark.parametrize(("case", "squares"), [("laboratory", 652), ("two-phase", 150)])
def test_a_second_phase_cuts_the_misfit_of_the_samples(case, squares):
    misfit = fitted(f"salvador/{case}.toml")["misfit"]["remaining_potential"]
    assert round(8 * misfit["rmse"] ** 2) == squares


def test_salvador_joined_matches_quadrature():
    found = lfginverse.run(lfginverse.load(EXAMPLES / "salvador/joined.toml"), seed=0).parameters
    for name, expected in {"L0": (56.3, 62.5, 69.4), "k": (0.168, 0.203, 0.249)}.items():
        assert (found[name].q05, found[name].median, found[name].q95) == pytest.approx(
            expected, rel=0.025
        )


def test_abushammala_rates_invert_their_equation_2():
    found = fitted("malaysia")["parameters"]
    sites = {
        "jeram": (151.7, 3600 * 10 / 0.9, 3, 0.1633, {"wet": 0.3480, "dry": 0.2231}),
        "sungai-sedu": (151.7 / 2, 992 * 40 / 0.85, 14, 0.5247, {"wet": 0.0077, "dry": 0.0048}),
    }
    for site, (potential, volume, years, oxidized, emissions) in sites.items():
        for season, emitted in emissions.items():
            most = 0.717e-6 * potential * volume * 0.85 / years * (1 - oxidized)
            expected = -math.log(1 - emitted / most) / years
            assert found[f"{site}.{season}.k"]["fit"] == pytest.approx(expected, rel=0.003)


def test_yusuf_table_2():
    summary = lfginverse.simulate(lfginverse.load(EXAMPLES / "johor")).summary()
    assert summary["misfit"]["lfg_generated"]["rmse"] < 0.1  # the table's last digit


def test_the_project_example_finds_its_truth_and_reports_it(tmp_path):
    result = lfginverse.run(lfginverse.load(EXAMPLES / "gas-project"), seed=0)
    truth = {
        "L0": 85,
        "k": 0.07,
        "flare.collection_efficiency": 0.45,
        "estimated.waste_factor": 1.2,
    }
    for name, value in truth.items():
        assert result.parameters[name].q05 < value < result.parameters[name].q95
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Beside the regulatory default" in page and "exceeded with 90% chance (P90)" in page
    power = result.forecast.query("quantity == 'electric_power' and year == 2030").iloc[0]
    medians = result.forecast.pivot(index="year", columns="quantity", values="median")
    assert medians["cumulative_ch4_recovered"].is_monotonic_increasing
    assert power["q05"] < power["exceedance_p90"] < power["median"]


@pytest.mark.parametrize("kind", ["first-order", "two-phase", "triangular", "multi-phase"])
def test_starters_fit_their_data(kind):
    summary = lfginverse.fit(lfginverse.load(ROOT / "lfginverse/kinds/starters" / kind)).summary()
    assert (
        summary["misfit"]["ch4_recovered"]["rmse"]
        < 0.15 * summary["derived"]["ch4_recovered"]["fit"]
    )


@pytest.mark.parametrize(
    ("waste", "parameters"),
    [
        (WASTE, {}),
        ("start,end,waste [Mg/d]\n2000,2010,240", {}),
        ("year,waste [Mg/yr]\n" + "\n".join(f"{y},87660" for y in range(2009, 1999, -1)), {}),
        (
            "date,waste [Mg/d]\n"
            + "\n".join(f"{2000 + m // 12}-{m % 12 + 1:02},240" for m in range(120)),
            {},
        ),
        ("start,end,waste [Mg]\n2000,2010,438360", {"waste_factor": 2}),
        ("start,end,volume [m3]\n2000,2010,876720", {"density": "800 kg/m3", "settlement": 0.2}),
    ],
)
def test_every_form_of_waste_gives_the_same_gas(load, waste, parameters):
    assert derived(load(waste, parameters=FIXED | parameters)) == pytest.approx(AT_CLOSURE)


def test_a_survey_date_corrects_for_settlement(load):
    waste = "date,volume [m3],surveyed\n2000-01-01,1000,2010-01-01"
    total = derived(load(waste, parameters=FIXED | {"density": "705 kg/m3"}), "total_potential")
    assert total == pytest.approx(100 * 705 / (1 - 0.2352), rel=1e-4)


def test_a_factor_reaches_only_the_rows_that_it_names(load):
    waste = "year,waste [Mg],basis\n2000,100,assumed\n2001,10,weighed"
    problem = load(
        waste, parameters=FIXED | {"assumed.waste_factor": 1.5}, vary={"waste_factor": "basis"}
    )
    assert derived(problem, "total_potential") == pytest.approx(100 * 160)


def test_a_plain_value_serves_the_labels_that_have_none(load):
    waste = "year,waste [Mg],cell\n2000,100,a\n2001,10,b\n2002,1,c"
    problem = load(waste, parameters=FIXED | {"b.L0": 50}, vary={"L0": "cell"})
    assert derived(problem, "total_potential") == pytest.approx(100 * 101 + 50 * 10)


@pytest.mark.parametrize(
    "gas",
    [
        "start,end,ch4_recovered [m3/d]\n2005-01-01,2005-01-11,10\n2005-01-11,2005-01-31,20",
        "start,end,ch4_recovered [m3]\n2005-01-01,2005-01-11,100\n2005-01-11,2005-01-31,400",
        "date,cumulative_ch4_recovered [m3]\n2005-01-31,5500\n2005-01-01,5000\n2005-01-11,5100",
        "start,end,lfg_recovered [m3/d],methane_fraction [%]\n"
        "2005-01-11,2005-01-31,40,50\n2005-01-01,2005-01-11,25,40",
    ],
)
def test_every_form_of_gas_gives_the_same_series(load, gas):
    (series,) = observed(load(gas=gas))
    assert series.request.output == "ch4_recovered"
    np.testing.assert_allclose(series.values, [3652.5, 7305])
    assert series.request.coordinates["start"].astype("datetime64[D]").astype(str).tolist() == [
        "2005-01-01",
        "2005-01-11",
    ]


@pytest.mark.parametrize(
    "flows",
    [
        "lfg_recovered [m3/h]\n2010-01-01,40,1000",
        "ch4_recovered [m3/h]\n2010-01-01,40,400",
        "lfg_recovered [m3/h],ch4_recovered [m3/h]\n2010-01-01,40,1000,400",
    ],
)
def test_a_measured_methane_fraction_sets_the_flow_of_landfill_gas(load, flows):
    problem = load(gas=f"date,methane_fraction [%],{flows}")
    assert len(observed(problem)) == 1
    assert derived(problem, "lfg_generated") == pytest.approx(AT_CLOSURE / 0.4, rel=1e-3)


def test_a_yearly_total_under_a_convention_is_that_years_figure(load):
    (series,) = observed(load(gas="year,ch4_generated [m3]\n2003,50\n2004,70", convention="hh-1"))
    np.testing.assert_allclose(series.values, [50, 70])


def test_each_cell_is_a_series_and_a_blank_is_the_site(load):
    waste = "year,waste [Mg],cell\n2000,100,a\n2001,10,b"
    problem = load(waste, "cell,year,ch4_generated [m3/yr]\nb,2005,1\na,2005,2\n,2005,3")
    assert [series.group for series in observed(problem)] == ["b", "a", ""]
    first, second, site = lfginverse.simulate(problem).fitted["fitted"]
    assert first + second == pytest.approx(site)


def test_a_zero_in_any_cell_makes_the_default_noise_absolute(load):
    waste, gas = (
        "year,waste [Mg],cell\n2000,100,a\n2001,10,b",
        "cell,year,ch4_generated [m3/yr]\na,2005,2\nb,2005,",
    )
    assert [load(waste, gas + last).datasets[0].noise.logarithmic for last in "10"] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("waste", "model"),
    [
        (
            "year,waste [Mg]\n2000,100\n2001,100\n2002,100",
            {"composition": {"food": "40 %", "inert": 0.6}},
        ),
        ("year,waste [Mg],food [%],glass [%]\n2000,100,20,80\n2001,100,,\n2002,100,60,40", {}),
        ("year,food [Mg]\n2000,100\n2001,0\n2002,20", {}),
    ],
)
def test_every_form_of_composition_gives_the_same_potential(load, waste, model):
    total = derived(load(waste, parameters=IPCC, kind="multi-phase", **model), "total_potential")
    assert total * 0.71576e-3 == pytest.approx(120 * 0.15 * 0.5 * 0.5 * 16 / 12, rel=1e-3)


def test_the_forecast_in_power_carbon_and_totals(load):
    found = forecast(load(gas=None, until=2400, gwp=25, electrical_efficiency="40 %"))
    year = found.loc[2012]
    assert year["electric_power"] == pytest.approx(year["ch4_recovered"] * 35.8 / 3.6 * 0.4)
    assert year["co2e_emitted"] == pytest.approx(
        year["ch4_emitted"] * 8766 * 0.71576e-3 * 25, rel=1e-4
    )
    assert found.loc[2400, "cumulative_ch4_generated"] == pytest.approx(100 * 240 * 3653)


def test_planned_waste_is_the_same_as_more_rows(load):
    planned = forecast(load(planned_waste="100 Mg/d", closure=2019))
    pd.testing.assert_frame_equal(planned, forecast(load(f"{WASTE}\n2010-01-01,2020-01-01,36525")))


def test_only_the_quantities_asked_for_are_forecast(load):
    found = forecast(load(quantities=["electric_power", "cumulative_electricity"]))
    assert found.columns.tolist() == ["cumulative_electricity", "electric_power"]
    assert found.iloc[-1, 0] == pytest.approx(found["electric_power"].sum() * 8.766, rel=1e-3)


def test_the_regulatory_default_is_landgem_whatever_the_model(load):
    kind = load("year,waste [Mg]\n2000,1000", parameters={}, kind="triangular").parts[0].kind
    at = decay.new_year([2001])
    found = kind.regulatory([Request("ch4_recovered", 1, {"start": at, "end": at})])
    cubic_metres = sum(0.04 * 100 * 100 * math.exp(-0.04 * j / 10) for j in range(10))
    assert found[0] * 0.71576 == pytest.approx(0.75 * cubic_metres * 0.667, rel=1e-4)


def test_missing_years_of_waste_are_pointed_out(load):
    notices = lfginverse.simulate(load("year,waste [Mg]\n2000,5\n2003,5")).warnings
    assert any(n.code == "waste-gaps" and "2001-01-01 to 2003-01-01" in n.message for n in notices)
    assert not lfginverse.simulate(load("year,waste [Mg]\n2000,5\n2001,0\n2002,5")).warnings


def test_ends_that_look_like_last_days_are_pointed_out(load):
    gas = "start,end,ch4_recovered [m3]\n2005-01-01,2005-01-31,5\n2005-02-01,2005-02-28,5"
    assert [n.code for n in lfginverse.simulate(load(gas=gas)).warnings] == ["period-ends"]


MULTI = {"kind": "multi-phase", "parameters": IPCC}
CELLS = "year,waste [Mg],cell\n2000,5,north"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"waste": "year,waste [Mg]\n2000,5\n2001,-3200"}, r"waste.csv, row 3: waste is -3200 Mg"),
        ({"waste": "year,waste [Mg]\n2000,\n2001,5"}, "row 2: waste is empty"),
        ({"waste": "year,waste [Mg]\n2000,0"}, "has no waste"),
        ({"waste": "year,waste [Mg]\n2000.5,5"}, "calendar year"),
        ({"waste": "year,waste [m3]\n2000,5"}, "Name the column volume"),
        ({"waste": "year,waste\n2000,5"}, "has no unit"),
        ({"waste": "when,waste [Mg]\n2000,5"}, "no column says when"),
        ({"waste": "date,waste [Mg/d]\n2000-01-05,5"}, "no duration"),
        ({"waste": "start,end,waste [Mg]\n2001-01-01,2000-01-01,5"}, "must be after start"),
        ({"waste": "site,year,waste [Mg]\na,2000,5\nb,2000,5"}, 'by = "site"'),
        ({"waste": None}, "model.waste is missing"),
        ({"gas": "date,flow [m3/h]\n2010-01-01,5"}, "no column holds a model output"),
        ({"gas": "date,ch4_generated [m3/h]\n2010-01-01,-9"}, "cannot be negative"),
        ({"gas": "date,ch4_generated [m3/h]\n1999-01-01,5"}, "before the first waste"),
        ({"gas": "date,ch4_generated [m3]\n2010-01-01,5"}, "cumulative_ch4_generated"),
        (
            {"gas": "date,cumulative_ch4_generated [m3]\n2010-01-01,5\n2011-01-01,4"},
            "row 3.*cannot fall",
        ),
        ({"gas": "date,cumulative_ch4_generated [m3]\n2010-01-01,5"}, "two plain readings"),
        ({"gas": "date,lfg_recovered [m3/h],methane_fraction\n2010-01-01,5,52"}, r"\[%\]"),
        ({"gas": "cell,date,ch4_generated [m3/h]\na,2010-01-01,5"}, "the waste table has none"),
        (
            {"waste": CELLS, "gas": "cell,year,ch4_generated [m3/h]\nnorht,2010,5"},
            "Did you mean north",
        ),
        ({"gas": "year,ch4_generated [m3/h]\n2000,5", "convention": "landgem"}, "this convention"),
        (
            {"gas": "year,ch4_recovered [m3/h]\n2004,5", "collection": 2005},
            "model.collection starts",
        ),
        ({"collection": "soon"}, "a year or a date"),
        ({"collection": {"a": 2005, "b": "2005-01-01"}}, "same start"),
        ({"vary": {"kk": "cell"}}, "Did you mean k"),
        ({"vary": {"k": "season"}}, "no table"),
        ({"planned_waste": "5 Mg/d"}, "model.closure is missing"),
        ({"planned_waste": "5 Mg/d", "closure": 2005}, "runs to 2010-01-01"),
        ({"electrical_efficiency": 35}, "35 %"),
        ({"quantities": ["electric_powr"]}, "Did you mean electric_power"),
        ({"kind": "triangular", "convention": "ipcc"}, "model.convention is not a known key"),
        (MULTI, "model.composition is missing"),
        (MULTI | {"composition": {"food": 0.5, "inert": 0.3}}, "sums to 0.8"),
        (MULTI | {"composition": {"fod": 1}}, "Did you mean food"),
        (MULTI | {"composition": {"wood": 1}}, "model.climate is missing"),
        (
            MULTI | {"waste": "year,waste [Mg],food,inert\n2000,5,40,60"},
            r"row 2.*sums to 100.*\[%\]",
        ),
    ],
)
def test_bad_input_names_the_place_and_the_mend(load, changes, message):
    with pytest.raises(InputError, match=message):
        load(**changes)


@pytest.mark.parametrize(
    ("separate", "names"), [([], ["half_life"]), (["k"], ["a.half_life", "b.half_life"])]
)
def test_joined_cases_list_a_half_life_for_each_rate(tmp_path, separate, names):
    (tmp_path / "waste.csv").write_text(WASTE)
    for name in "ab":
        (tmp_path / f"{name}.toml").write_text(
            'model = { kind = "first-order", waste = "waste.csv" }\nparameters.k = 0.1\n'
        )
    (both := tmp_path / "both.toml").write_text(f'join = ["a.toml", "b.toml"]\n{separate = }\n')
    found = lfginverse.simulate(lfginverse.load(both)).derived
    lives = {name: x.fit for name, x in found.items() if name.endswith("half_life")}
    assert lives == pytest.approx(dict.fromkeys(names, math.log(2) / 0.1))
