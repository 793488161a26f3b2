import subprocess
import sys

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lfginverse.input.spellings import UNITS
from lfginverse.input.units import Gas, UnitError, convert, factor, parse_quantity, split_quantity

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.fixture(scope="module")
def registry():
    return pint.UnitRegistry()


@pytest.mark.parametrize(
    ("spellings", "in_pint", "target"),
    [
        ("short tons|Short Ton|short_ton|US tons|tons (short)", "short_ton", "kg"),
        ("t|tonnes|Metric Tons|MT|mt|Mg|t waste", "metric_ton", "kg"),
        ("Tonnen|toneladas|吨|トン|톤|wet tonnes", "metric_ton", "kg"),
        ("10³ t|x1000 t|in 1.000 t|'000 tonnes|Tsd. t|thousands of tonnes|千t", "Gg", "kg"),
        ("万吨|10⁴ t", "10*Gg", "kg"),
        ("Mio. t|million tonnes|百万トン", "Tg", "kg"),
        ("t/Jahr|t/an|t/ano|t/año|吨/年", "Mg/year", "kg/s"),
        ("m³/Tag|m3/jour|m3/dia|m3/日|M3/D", "m**3/day", "m3/s"),
        ("mmCE|mmCA|mmWS|mmAq", "mm*inch_H2O/inch", "Pa"),
        ("long tons", "long_ton", "kg"),
        ("lbs|pounds", "lb", "kg"),
        ("Gg/yr|kt/a|Gg per year|Gg yr-1|Gg·yr⁻¹|Gg*yr^(-1)|GG/YR", "Gg/year", "kg/s"),
        ("cfm|CFM|ft³/min|cubic feet per minute|cu ft/min", "ft**3/min", "m3/s"),
        ("m3/h|m³/h|m^3/hr|m**3/hour|M3/H|m3 h-1|m3.h-1", "m**3/hour", "m3/s"),
        ("1000 m3/d|10^3 m3/day|thousand m3/d|1e3 m3/d", "1000*m**3/day", "m3/s"),
        ("mmcfd", "1e6*ft**3/day", "m3/s"),
        ('inH2O|in H2O|inches of water|in. w.c.|"WC|inwc|in H₂O', "inch_H2O", "Pa"),
        ("cmH2O|cm of water|CM H2O|cm water column", "cm_H2O", "Pa"),
        ("ft H2O|feet of water", "foot_H2O", "Pa"),
        ("inHg|in Hg|inches of mercury", "inch_Hg", "Pa"),
        ("mmHg", "mm_Hg", "Pa"),
        ("psi|PSI|psia", "psi", "Pa"),
        ("mbar|mb|hPa|MBAR|mbar abs", "mbar", "Pa"),
        ("kPa|KPA|kpa|kPa(a)|kPag", "kPa", "Pa"),
        ("ft|feet|FT|ft bgs", "ft", "m"),
        ("darcy|Darcies", "darcy", "m2"),
        ("mD|millidarcy", "millidarcy", "m2"),
        ("acres", "43560*ft**2", "m2"),
        ("1/yr|/yr|yr-1|per year|1/a|year^-1", "1/year", "1/s"),
        ("cP|mPa*s|mPa s|mPa.s|mpa s", "centipoise", "Pa*s"),
        ("µPa·s|uPa s", "uPa*s", "Pa*s"),
        ("g/m2/d|g/(m2 d)|g m-2 d-1|g/m2.d|g/m²·day|g/m2-day", "g/m**2/day", "kg/m2/s"),
        ("mg/m2/h", "mg/m**2/hour", "kg/m2/s"),
        ("lb/yd3|pcy", "lb/yard**3", "Mg/m3"),
        ("ft3/short ton", "ft**3/short_ton", "m3/Mg"),
        ("m3 CH4/Mg waste|m3CH4/t|L/kg", "m**3/metric_ton", "m3/Mg"),
        ("%|percent|vol%|% v/v|% by volume|% CH4", "percent", ""),
        ("ppmv|PPM", "ppm", ""),
        ("furlong", "furlong", "m"),
    ],
)
def test_spellings_agree_with_pint(registry, spellings, in_pint, target):
    in_words = target.replace("m3", "m**3").replace("m2", "m**2")
    expected = registry.parse_expression(in_pint).to(in_words).magnitude
    for spelling in spellings.split("|"):
        assert factor(spelling, target) == pytest.approx(expected, rel=1e-9), spelling


def test_standard_volumes_are_amounts_of_gas():
    warm = Gas(temperature=293.15)
    assert factor("Nm3/h", "m3/h") == pytest.approx(1)
    assert factor("Nm³/h", "m3/h", gas=warm) == pytest.approx(293.15 / 273.15)
    assert factor("m³/h i.N.", "Nm3/h", gas=warm) == 1
    assert factor("cfm", "m3/h", gas=warm) == pytest.approx(1.699011)
    # 379.48 scf to the pound-mole at 60 degF and one atmosphere.
    assert convert(379.48, "scf", "mol") == pytest.approx(453.592, rel=2e-5)
    assert factor("scfm", "Nm3/h") == pytest.approx(1.699011 * 273.15 / 288.7056)
    assert factor("MMSCFD", "scfm") == pytest.approx(1e6 / 1440)
    assert factor("Mscf/d", "scfd") == pytest.approx(1000)


def test_a_species_turns_mass_into_volume():
    assert factor("scf", "lb", species="ch4") == pytest.approx(0.0423, abs=5e-5)  # 40 CFR 98
    assert factor("m3", "kg", species="ch4", gas=Gas(293.15)) == pytest.approx(0.667, abs=5e-4)
    assert factor("kg/Mg", "m3/Mg", species="ch4") == pytest.approx(22.414 / 16.043, rel=1e-5)
    assert convert(50.0, "%", "mol/m3") == pytest.approx(0.5 / 0.022414, rel=1e-5)


def test_temperatures_are_readings_in_convert_and_differences_in_factor():
    assert convert(np.array([32.0, 212.0]), "°F", "degC") == pytest.approx([0, 100], abs=1e-9)
    for spelling in ("°C", "ºC", "℃", "DegC", "deg C", "C", "Celsius"):
        assert convert(25.0, spelling, "K") == pytest.approx(298.15)
    assert factor("degC", "K") == 1
    assert factor("degF/ft", "K/m") == pytest.approx(1 / 1.8 / 0.3048)


@pytest.mark.parametrize(
    ("unit", "target", "species", "words"),
    [
        ("tons", "Mg", None, "short_ton or tonne"),
        ("tpd", "Mg/yr", None, "short_ton/d or tonne/d"),
        ("ktons", "Mg", None, "1000 short_ton or 1000 tonne"),
        ("MM3/yr", "m3/yr", None, "a thousand or a million"),
        ("km³/a", "m3/yr", None, "a thousand or a million"),
        ("m3/j", "m3/yr", None, "a jour or a Jahr"),
        ("D", "m2", None, "a darcy or a day"),
        ("ft3/ton", "m3/Mg", "ch4", "ft3/short_ton or ft3/tonne"),
        ("Mt", "Mg", None, "a million"),
        ("Mm3/yr", "m3/yr", None, "a thousand or a million"),
        ("mg", "Mg", None, "tonnes or milligrams"),
        ("mg/yr", "m3/yr", "ch4", "tonnes or milligrams"),
        ("MG/M3", "mol/m3", "ch4", "tonnes or milligrams"),
        ("acfm", "m3/h", None, "scfm"),
        ("m3/Mg", "1/yr", None, "has the unit m3/Mg, but it must be a rate such as 1/yr."),
        ("m3", "Mg", None, "a mass"),
        ("Mg/yr", "m3/yr", None, "a flow"),
        ("%", "m3/Mg", "ch4", "volume per mass"),
        ("1/yr", "mol/m3/s", "ch4", "rate per volume"),
        ("cm", "Pa", None, "a pressure"),
        ("m3 LFG/h", "m3/h", "ch4", "amount of CH4"),
        ("t CO2e/yr", "m3/yr", "ch4", "not a known unit"),
        ("pm", "m", None, "not a known unit"),
        ("m3/", "m3", None, "cannot be read"),
        ("3 m", "m", None, "cannot be read"),
        ("Tg^99", "kg", None, "cannot be read"),
    ],
)
def test_refusals_name_the_cause(unit, target, species, words):
    with pytest.raises(UnitError, match=words):
        factor(unit, target, species=species)


def test_quantities():
    assert split_quantity("0.2 1/yr") == (0.2, "1/yr")
    assert split_quantity(np.float32(0.5)) == (0.5, None)
    assert parse_quantity("\u22122ft", "m") == pytest.approx(-0.6096)
    assert parse_quantity("1e-12 m2", "m2") == 1e-12
    assert parse_quantity("75%", "") == parse_quantity(0.75, "") == 0.75


@pytest.mark.parametrize(
    "written", [3, True, None, [1], "m", "1,5 m", "1 500 m", "1.2.3 m", "1e999 m", "2 3 m", np.nan]
)
def test_bad_quantities(written):
    with pytest.raises(UnitError):
        parse_quantity(written, "m")


def test_the_trade_s_units_do_not_load_pint():
    code = (
        "import sys; from lfginverse.input.units import factor; factor('scfm', 'm3/yr');"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


amounts = st.sampled_from(["m3", "Nm3", "scf", "ft3", "mol", "kg", "short_ton", "L"])
pers = st.sampled_from(["s", "min", "h", "d", "yr"])
flows = st.builds("{}/{}".format, amounts, pers)


@seeded
@given(flows, flows, flows, st.floats(250, 320), st.floats(8e4, 1.1e5))
def test_conversion_does_not_depend_on_the_route(a, b, c, temperature, pressure):
    conditions = {"gas": Gas(temperature, pressure), "species": "ch4"}
    through = factor(a, b, **conditions) * factor(b, c, **conditions)
    assert through == pytest.approx(factor(a, c, **conditions), rel=1e-12)


@seeded
@given(st.lists(st.sampled_from([*UNITS, *"*/^()-. 0123²°"] + [*"*/^()-1 "] * 15), max_size=8))
def test_any_text_gives_a_positive_factor_or_a_unit_error(pieces):
    text = "".join(pieces)
    try:
        assert 0 < factor(text, f"1*({text})" if text.strip() else "") < np.inf
    except UnitError as error:
        assert str(error).startswith("has ")
