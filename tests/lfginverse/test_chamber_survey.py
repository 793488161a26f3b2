import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lfginverse
from lfginverse import chamber
from lfginverse.cli import main
from lfginverse.errors import InputError

EXAMPLE = Path(__file__).parents[2] / "examples/chamber-survey"
BOX = {"volume": "80 L", "area": "0.4 m2", "temperature": "300 K"}
FLUX = "ch4_flux [g/m2/d]"
X, Y = (along.ravel() for along in np.meshgrid(*[np.arange(5, 80, 10.0)] * 2))


def readings(**closures):
    rows = [(name, 5 * n, x) for name, values in closures.items() for n, x in enumerate(values)]
    return pd.DataFrame(rows, columns=["closure", "time [min]", "ch4 [ppmv]"])


def grid(fluxes, side=80):
    places = {"x [m]": X * side / 80, "y [m]": Y * side / 80}
    return pd.DataFrame(places | {FLUX: fluxes, "date": "2010-09-15"})


def codes(analysis):
    return {notice.code for notice in analysis.warnings}


GOOD = readings(a=[100, 610, 1090, 1600], b=[5, 9, 4, 8])


class TestClosures:
    def test_abushammala_equation_1(self):
        found = chamber.closure_fluxes(GOOD, **BOX).iloc[0]
        per_slope = 1 * 80 * 16.043 * 0.00144 / (0.4 * 300 * 0.08205)
        assert found[FLUX] == pytest.approx(99.6 * per_slope, rel=2e-4)
        assert found["ch4_flux_sd [g/m2/d]"] == pytest.approx(
            (90 / 125) ** 0.5 * per_slope, rel=2e-4
        )

    def test_the_r2_rule_is_an_option_and_says_how_many_it_zeroes(self):
        assert chamber.closure_fluxes(GOOD, **BOX)[FLUX].all()
        with pytest.warns(UserWarning, match=r"zero in 1 of 2 closures, for R2 <= 0.85 \(b\)"):
            found = chamber.closure_fluxes(GOOD, min_r2=0.85, **BOX)
        assert (found[FLUX] == 0).tolist() == found["zeroed"].tolist() == [False, True]

    @pytest.mark.parametrize(
        "times",
        [
            {"time [s]": [600, 900, 1200, 1500]},
            {"time": ["23:50", "23:55", "0:00", "0:05"]},
            {"time": pd.date_range("2024-06-01 23:50", periods=4, freq="5min")},
        ],
    )
    def test_ways_to_write_the_time(self, times):
        table = GOOD[:4].drop(columns="time [min]").assign(**times)
        expected = chamber.closure_fluxes(GOOD, **BOX)[FLUX][0]
        assert chamber.closure_fluxes(table, **BOX)[FLUX].tolist() == pytest.approx([expected])

    def test_columns_come_before_flags_and_masses_need_no_temperature(self):
        table = GOOD.rename(columns={"ch4 [ppmv]": "ch4 [mg/m3]"})
        table["volume [L]"] = [40.5, 40, 40, 39.5] + [None] * 4
        found = chamber.closure_fluxes(table, **BOX)[FLUX]
        assert found.tolist() == pytest.approx([99.6 * 1.44 * 0.1, 0.08 * 1.44 * 0.2])

    def test_a_name_that_returns_on_another_day_is_another_closure(self):
        table = GOOD.assign(closure="a", date=["2024-06-01"] * 4 + ["2024-06-02"] * 4)
        assert len(chamber.closure_fluxes(table, **BOX)) == 2

    def test_short_closures_are_left_out_on_request(self):
        with pytest.warns(UserWarning, match=r"1 closure \(b\)"):
            found = chamber.closure_fluxes(GOOD[:6], skip_short=True, **BOX)
        assert found["closure"].tolist() == ["a"]

    def test_levelling_off_is_reported(self):
        rise = 1 - np.exp(-np.arange(4) / 3)
        curved = readings(**{f"c{n}": (1000 + 50 * n) * rise for n in range(8)})
        assert "levelling-off" in codes(chamber.analyse(curved, **BOX))
        assert "levelling-off" not in codes(chamber.analyse(GOOD, **BOX))

    def test_the_carbon_balance_is_in_moles_and_keeps_the_index(self):
        table = pd.DataFrame({FLUX: [6 * 16.043], "co2_flux [g/m2/d]": [12 * 44.01]}, index=[7])
        found = chamber.oxidized_fraction(table, deep_ch4="50 %", deep_co2="40 %")
        assert found[7] == pytest.approx(0.4, abs=1e-4)


class TestTotals:
    @pytest.mark.parametrize(
        ("flux", "area", "printed"), [(264.8, 3600, 348.0), (30.4, 1764, 19.6), (21.3, 992, 7.7)]
    )
    def test_abushammala_table_3(self, flux, area, printed):
        totals = chamber.site_total(grid(flux, area**0.5), site_area=f"{area} m2")
        # The paper's year has 365 days.
        assert totals["ch4_emitted [Mg/yr]"][0] * 365 / 365.25 == pytest.approx(printed, abs=0.06)

    def test_degrees_give_the_same_area_as_metres(self):
        # On the WGS 84 ellipsoid at 45 degrees, one degree is 111,132 m north and 78,847 m east.
        table = grid(X).assign(longitude=10 + X / 78_847, latitude=45 + Y / 111_132)
        total = chamber.analyse(table.drop(columns=["x [m]", "y [m]"])).totals.iloc[0]
        assert total["area [m2]"] == pytest.approx(6400, rel=1e-3)
        assert total["mean_flux [g/m2/d]"] == pytest.approx(40, rel=1e-3)

    def test_repeats_at_one_place_count_once_and_surveys_stay_apart(self):
        wet = pd.concat([grid(10.0), *[grid(10.0)[:1].assign(**{FLUX: [x]}) for x in (0, 20)]])
        dry = grid(4.0).assign(survey="dry", date="2011-03-01")
        analysis = chamber.analyse(pd.concat([wet.assign(survey="wet"), dry]), site_area="0.64 ha")
        assert analysis.totals["points"].tolist() == [64, 64]
        assert analysis.totals["mean_flux [g/m2/d]"].tolist() == pytest.approx([10, 4])
        assert not analysis.warnings
        assert "long-survey" in codes(chamber.analyse(pd.concat([wet, dry.drop(columns="survey")])))

    def test_doubtful_surveys_are_flagged(self):
        assert codes(chamber.analyse(grid(1.0))) == {"surveyed-area"}
        assert codes(chamber.analyse(grid(1.0), site_area="5 ha")) == {"extrapolated"}
        assert "few-points" in codes(chamber.analyse(grid(1.0)[:16]))
        assert "one-hotspot" in codes(chamber.analyse(grid(np.where(X + Y == 10, 500, 1))))
        cluster = grid(200.0, side=4)[::5]
        assert "clustered-points" in codes(chamber.analyse(pd.concat([grid(1.0), cluster])))


def test_the_command_finds_the_truth_of_the_example(tmp_path, capsys):
    flags = {f"--{name}": EXAMPLE / f"{name}.csv" for name in ("points", "boundary")}
    flags |= {"--volume": "80 L", "--area": "0.4 m2", "--temperature": "30 degC", "--out": tmp_path}
    flags |= {"--deep-ch4": "55 %", "--deep-co2": "40 %"}
    with pytest.raises(SystemExit) as stop:
        main(["chamber", str(EXAMPLE / "readings.csv"), *(f"{k}={v}" for k, v in flags.items())])
    assert stop.value.code == 0
    assert "Mg/yr (90%:" in capsys.readouterr().out
    (survey,) = json.loads((tmp_path / "summary.json").read_text("utf-8"))["surveys"]
    assert survey["ch4_emitted"]["q05"] < 255.9 < survey["ch4_emitted"]["q95"]
    assert survey["oxidized_fraction"]["estimate"] == pytest.approx(0.3, abs=0.01)
    again = chamber.site_total(tmp_path / "fluxes.csv", boundary=EXAMPLE / "boundary.csv")
    assert again["ch4_emitted [Mg/yr]"][0] == pytest.approx(survey["ch4_emitted"]["estimate"])


def test_a_decay_case_reads_the_total_as_it_is(tmp_path):
    """Jeram in the wet season: Abushammala et al. find k = 0.136 from a mean of 264.8 g/m2/d."""
    rng = np.random.default_rng(0)
    analysis = chamber.analyse(grid(rng.lognormal(0, 1, 64), side=60))
    scale = 264.8 / analysis.totals["mean_flux [g/m2/d]"][0]
    analysis = chamber.analyse(grid(scale * analysis.fluxes[FLUX], side=60))
    analysis.save(tmp_path)
    waste = pd.DataFrame({"start": ["2007-09-15"], "end": ["2010-09-15"], "waste [Mg]": [34_000]})
    case = {
        "model": {"kind": "first-order", "waste": waste},
        "observations": [
            {"file": str(tmp_path / "emissions.csv"), "noise": {"kind": "lognormal", "sd": 0}}
        ],
        "parameters": {
            "L0": "151.7 m3/Mg",
            "k": {"prior": "log-uniform", "low": "0.001 1/yr", "high": "1 1/yr"},
            "collection_efficiency": 0,
            "oxidized_fraction": 0.1633,
        },
    }
    k = lfginverse.fit(lfginverse.load(case)).parameters["k"]
    assert k.fit == pytest.approx(0.136, rel=0.02)
    # The emission goes as 1 - exp(-3 k), and the survey's is the only error.
    _, total, sd = analysis.emissions.iloc[0]
    assert k.stderr == pytest.approx(sd / total * np.expm1(3 * k.fit) / 3, rel=0.05)


def test_users_text_stays_text_and_inputs_are_never_replaced(tmp_path):
    table = readings(**{"=<b>$1": [1, 2, 4]})
    page = chamber.analyse(table, **BOX).save(tmp_path).read_text("utf-8")
    assert "=&lt;b&gt;$1" in page
    assert "'=<b>$1" in (tmp_path / "fluxes.csv").read_text("utf-8")
    cell = openpyxl.load_workbook(tmp_path / "results.xlsx")["fluxes"]["A2"]
    assert (cell.value, cell.data_type) == ("=<b>$1", "s")
    with pytest.raises(InputError, match="is an input"):
        chamber.analyse(tmp_path / "fluxes.csv").save(tmp_path)


def corners(*points):
    return pd.DataFrame(points, columns=["x [m]", "y [m]"])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (GOOD[:6], BOX, "row 5: closure b has 2 readings.*at least three.*--skip-short"),
        (readings(a=[1, None, 3]), BOX, "closure a has 2 readings"),
        (GOOD.assign(**{"time [min]": 5}), BOX, "closure a has all its readings at one time"),
        (GOOD.rename(columns={"time [min]": "time [d]"}), BOX, "lasts a day or more"),
        (GOOD.rename(columns={"ch4 [ppmv]": "ch4"}), BOX, "ch4 has no unit"),
        (GOOD.rename(columns={"ch4 [ppmv]": "ch4 [%]"}), BOX, "row 2: ch4 is outside 0 to 100"),
        (readings(a=[1, -9999.5, 3]), BOX, "row 2: ch4 is outside"),
        (GOOD.drop(columns="closure"), BOX, "no column `closure`"),
        (GOOD.drop(columns="ch4 [ppmv]"), BOX, "neither readings"),
        (GOOD, {"area": "1 m2"}, "has no volume"),
        (GOOD, BOX | {"volume": "80"}, "--volume has no unit"),
        (GOOD, BOX | {"temperature": "25 K"}, "--temperature is not possible"),
        (GOOD, BOX | {"min_r2": 85}, "--min-r2"),
        (GOOD, BOX | {"deep_ch4": "55 %", "deep_co2": "40 %"}, "CO2 at the surface"),
        (GOOD.assign(**{"x [m]": range(8), "y [m]": 0}), BOX, "row 2: x changes within closure a"),
        (GOOD, BOX | {"points": corners((0, 0)).assign(point="a")}, "row 5: closure b is not in"),
        (GOOD, BOX | {"points": corners((0, 0), (1, 1)).assign(point="a")}, "listed twice"),
        (grid(1.0).drop(columns="y [m]"), {}, "has no y"),
        (grid(1.0), {"date": "15/9/2010"}, "--date"),
        (grid(1.0), {"boundary": corners((900, 0), (990, 0), (990, 90))}, "no point lies inside"),
        (grid(1.0), {"boundary": corners((0, 0), (80, 80), (80, 0), (0, 80))}, "crosses itself"),
        ("nowhere.csv", {}, "no such file"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(InputError, match=message):
        chamber.analyse(table, **options)


def test_a_total_needs_places_or_an_area():
    table = grid(2.0)[[FLUX]]
    with pytest.raises(InputError, match="no places"):
        chamber.site_total(table)
    assert chamber.site_total(table, site_area="1 ha")["ch4_emitted [Mg/yr]"][0] == pytest.approx(
        7.305
    )


class TestRepeatedClosures:
    RNG = np.random.default_rng(3)
    ONCE = pd.DataFrame(
        {
            "point": [f"P{n}" for n in range(40)],
            FLUX: RNG.lognormal(2, 1, 40),
            "co2_flux [g/m2/d]": RNG.lognormal(4, 1, 40),
        }
    )

    def total(self, table):
        deep = {"deep_ch4": "55 %", "deep_co2": "40 %"}
        return chamber.analyse(table, site_area="1 ha", date="2020-01-01", **deep)

    @pytest.mark.parametrize("names", [np.repeat(np.arange(5), 40), np.arange(200)])
    def test_they_are_one_point_however_they_are_named(self, names):
        repeated = self.total(pd.concat([self.ONCE] * 5).assign(closure=names))
        pd.testing.assert_frame_equal(repeated.totals, self.total(self.ONCE).totals)
        assert repeated.totals["mean_flux [g/m2/d]"][0] == pytest.approx(self.ONCE[FLUX].mean())
        pd.testing.assert_frame_equal(self.total(repeated.fluxes).totals, repeated.totals)

    def test_they_do_not_narrow_the_oxidized_fraction(self):
        once = self.ONCE.drop(columns="point").assign(**{"x [m]": X[:40], "y [m]": Y[:40]})
        repeated = self.total(pd.concat([once] * 5, ignore_index=True))
        pd.testing.assert_frame_equal(repeated.totals, self.total(once).totals)
