import hashlib
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lfginverse.errors import InputError
from lfginverse.input.table import TableRef, read_table

FLEET = "Site,Date,Flow (scfm),Note\n007,01/02/2004,1.5,a\n8,13/02/2004,oops,\n8,14/02/2004,<3,b\n"


def from_frame(frame):
    return read_table(TableRef.model_validate(frame), Path())


@pytest.mark.parametrize(
    "columns",
    [
        {"ch4_recovered": "flow"},
        {"ch4_recovered [scfm]": "Flow (scfm)"},
        {"ch4_recovered": "column 3"},
        {"Flow": "ch4_recovered [SCFM]"},
    ],
)
def test_the_case_maps_headers(read, columns):
    table = read(FLEET, columns=columns).take([0])
    assert table.numbers("CH4 Recovered", "scfh") == pytest.approx([90])
    assert not table.has("flow")


def test_the_case_settles_a_unit_but_cannot_contradict_one(read):
    for columns in ({"waste [short_ton]": "waste"}, {"waste": "waste [short_ton]"}):
        table = read("year,waste (tons)\n2001,1000\n", columns=columns)
        assert table.numbers("waste", "Mg") == pytest.approx([907.18474])
    with pytest.raises(InputError, match="Flow is in scfm, but columns says Nm3/h"):
        read(FLEET, columns={"gas [Nm3/h]": "Flow"})
    with pytest.raises(InputError, match=r"no such header. Did you mean Flow \(scfm\)"):
        read(FLEET, columns={"gas": "Flw (scfm)"})


@pytest.mark.parametrize(
    ("written", "given"), [("scfm", "m3/h"), ("1000 tons", "short_ton"), ("°C", "K")]
)
def test_a_unit_in_the_case_is_not_a_wish_to_convert(read, written, given):
    with pytest.raises(InputError, match=f"q is in {written}, but columns says {given}"):
        read(f"n,q ({written})\n1,2\n", columns={f"q [{given}]": "q"})


def test_the_case_adds_to_what_a_header_says_of_its_unit(read):
    text = "n,q (cfm),waste (x1000)\n1,2,3\n"
    table = read(text, columns={"q [scfm]": "q", "waste [t]": "waste"})
    assert table.numbers("q", "scfh") == pytest.approx([120])
    assert table.numbers("waste", "Mg") == pytest.approx([3000])


@pytest.mark.parametrize(("word", "page"), [("Отходы", "cp1251"), ("垃圾量", "gbk")])
def test_code_pages(read, word, page):
    data = f"cell,{word}\n{word},12\n".encode(page)
    assert read(data, columns={"waste [Mg]": word}).texts("cell") == [word]
    assert read(data, encoding=page).texts("cell") == [word]
    with pytest.raises(InputError, match=r"garbled.*encoding"):
        read(data).texts("cell")
    with pytest.raises(InputError, match=r"row 3: .*garbled.*encoding"):
        read(f"year,q\n2001,1\n{word},1\n".encode(page)).numbers("year", None)


@pytest.mark.parametrize("send", [lambda table: table, lambda t: pickle.loads(pickle.dumps(t))])
def test_a_slice_keeps_the_column_s_order_and_only_its_own_faults(read, send):
    table = read(FLEET)
    good, bad = send(table.take([0])), send(table.take(table.texts("site") == "8").take([0]))
    assert good.dates("date") == np.datetime64("2004-02-01")
    assert good.frame()["Flow"].tolist() == [1.5]
    with pytest.raises(InputError, match=r"t\.csv, row 3: flow is 'oops'"):
        bad.numbers("flow", None)
    assert len(send(table.take([])).dates("date")) == 0


def test_a_pickled_slice_leaves_the_other_rows_behind(read):
    table = read("x,y\n" + "".join(f"{n},{n}.5\n" for n in range(5000)))
    assert len(pickle.dumps(table.take([7]))) < len(pickle.dumps(table)) / 50


def test_describe(read, folder):
    table = read(FLEET)
    table.take([2]).numbers("flow", "m3/h", missing=True)
    table.dates("date")
    found = table.describe()
    assert (found.rows, found.dates) == (3, ("2004-02-01", "2004-02-14"))
    assert [(c.name, c.unit) for c in found.columns if c.used] == [("Date", None), ("Flow", "scfm")]
    assert "Date: dates are read day-first." in found.notes
    assert table.path == folder / "t.csv"
    assert table.digest == hashlib.sha256(FLEET.encode()).hexdigest()


def test_frame(read):
    rows = "".join(f"8,{well},,2,,3,4\n" for well in ("2", "3", "4A", "4B"))
    frame = read(f"id,well,T [K],t,when,x,x\n007,1,280,1,2004-02-01,1,2\n{rows}").frame()
    assert list(frame) == ["id", "well", "T", "t", "when", "x (column 6)", "x (column 7)"]
    assert frame["id"].tolist()[:2] == ["007", "8"]
    assert "".join(dtype.kind for dtype in frame.dtypes) == "OOffMff"


def test_a_dataframe_is_read_exactly():
    index = pd.date_range("2023-11-05", periods=3, freq="1h", tz="America/Chicago")
    values = [1.234, 1 / 3, np.nan]
    frame = pd.DataFrame({"pressure [Pa]": values, "site": [1786.0, 7, 8]}, index=index)
    table = from_frame(frame)
    np.testing.assert_array_equal(table.numbers("pressure", "Pa", missing=True), values)
    np.testing.assert_array_equal(table.dates("time"), index.tz_convert(None))
    assert table.texts("site").tolist() == ["1786", "7", "8"]
    assert table.path is None and table.zoned("time")
    assert table.digest == from_frame(frame.copy()).digest != from_frame(frame * 2).digest
    with pytest.raises(InputError, match=r"DataFrame.*row 3: pressure is empty"):
        table.numbers("pressure", "Pa")


def test_a_dataframe_s_other_types():
    table = from_frame(
        pd.DataFrame(
            {
                "time": pd.to_timedelta([0, 90], unit="s"),
                "n": pd.array([1, None], dtype="Int64"),
                "cell": pd.Categorical(["a", "b"]),
                "month": pd.period_range("2004-01", periods=2, freq="M"),
            }
        )
    )
    assert table.numbers("time", "min").tolist() == [0, 1.5]
    np.testing.assert_array_equal(table.numbers("n", None, missing=True), [1, np.nan])
    assert table.texts("cell").tolist() == ["a", "b"]
    assert table.monthly("date")
    with pytest.raises(InputError, match="empty"):
        from_frame(pd.DataFrame())
