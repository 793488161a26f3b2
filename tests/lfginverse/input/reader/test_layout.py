import pytest

from lfginverse.errors import InputError
from lfginverse.input.reader import cells

BODY = "2001,1200\n2002,950.5\n"
CLEAN = "year,waste [Mg]\n" + BODY


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "| year | waste [Mg] |\n|---|---|\n| 2001 | 1200 |\n| 2002 | 950.5 |\n",
        "Deponie Nord, Abfall\nYear;Waste (t)\n2001;1.200,0\n2002;950,5\nSumme;2.150,5\n",
        "YEAR,WASTE (MG)\n" + BODY,
        "year,waste_tonnes,waste_in\n" + BODY,
        "n year waste (t)\n1 2001 1200\n2 2002 950.5\n",
        'Year,"Waste\n(metric tons)"\n' + BODY,
        'Year,"Waste, tonnes"\n' + BODY,
        "Waste (Mg) by year\n\n" + CLEAN,
        "Site,North\nDate,2024-01-05\nArea (ha),12\n" + CLEAN,
        "Site:,North\nYear:,2024\n,\n" + CLEAN,
        "# exported, by hand\n# year,waste [Mg]\n" + BODY,
        "Period,Quantities\n" + CLEAN,
        "Year,Accepted,\n,waste [Mg],cover [Mg]\n" + BODY,
        "year,waste\n,Mg\n" + BODY,
        "year,waste\n(yyyy),[tonnes]\n" + BODY,
        "year,waste\nUnits,Mg\n" + BODY,
        "year,waste\n-,Mg\n\n" + BODY,
        ",,\n,year,waste [Mg]\n,2001,1200\n,,\n,2002,950.5\n,Total,2150.5\n,,\n",
        ",year,waste [Mg]\n0,2001,1200\n1,2002,950.5\n",
        'notes,year,waste [Mg]\ntotal,2001,1200\n"wet,\nand cold",2002,950.5\n',
        "year,waste [Mg],notes\n2001,1200,average\n2002,950.5,Total\n",
        "year,waste [Mg]\n2001,1200,estimated\n2002,950.5,\n",
        CLEAN + "Total,2150.5\nAverage,1075.25\n\nSource: weighbridge\nChecked:,2024-01-05\n",
        "waste [Mg],year\n1200,2001\n950.5,2002\n2150.5,Grand total\n",
        "year,waste [Mg]\n2001,1200\n2001 Total,1200\nPhase two\nyear,waste [Mg]\n2002,950.5\n",
        "cell,year,waste [Mg]\nA,2001,1200\nTotal,2001,1200\nTotal Oil,2002,950.5\nA total,,1200\n",
        "area,year,waste [Mg]\nA,2001,1200\nB,2002,950.5\nTotal,4003,2150.5\n",
        "year,waste\n2001,1200 t\n2002,950.5 t\n",
        CLEAN + "Insgesamt,2150.5\nMoyenne,1075.25\n",
        "year,waste【t】\n2001年,1200\n2002年,950.5\n总计,2150.5\n",
        "site,year,waste [Mg]\n# 1,2001,1200\n# 1 Ergebnis,,1200\n# 2,2002,950.5\n",
        "year,waste [kg] x1000\n" + BODY,
        "year,waste (in thousands) (kg)\n" + BODY,
        "year,waste [kg]\n,(x 1000)\n" + BODY,
        "<table><tr><td colspan=2>year<td>waste<br>[Mg]<td>x<tr><td>2001<td rowspan='2'>7<td>1200"
        "<td>8<tr><td>2002<td>950.5<td>9</table>",
    ],
)
def test_every_layout_gives_the_clean_table(read, text):
    table = read(text)
    assert table.numbers("year", None).tolist() == [2001, 2002]
    assert table.numbers("waste", "Mg").tolist() == [1200, 950.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "it is empty"),
        ("year,waste [Mg]\n\n", "row 1: this header has no rows"),
        (BODY, "no row looks like a header"),
        (BODY + CLEAN, "row 1: this looks like data"),
        (CLEAN + "2003,1,200\n", "row 4: there are 3 cells, but the header has 2"),
        ("year,waste [Mg],note\n2001,900,dry\n2002,1,200,wet\n", "row 3: there are 4 cells"),
        ("year,waste [Mg],note\n2001,900,\n2002,1,200,\n", "row 3: there are 4 cells"),
        ('year,waste [Mg],note\n2001,900,"wet\n2002,800,\n2003,700,\n', "row 2: a quotation mark"),
        ("year waste [Mg] cover [Mg]\n2001 900 50\n2002     60\n", "row 3: spaces part"),
        ("year,waste [Mg],note\n2001,1,200\n", "row 2: note is 200, .*the end of 1,200"),
        (CLEAN + "Planned:,700\n", "row 4: year is 'Planned:'"),
        ("year,waste [Mg]\nTotal before 2001,700\n" + BODY, "row 2: year is 'Total before"),
        ("year,waste [Mg]/d\n" + BODY, "waste has the unit Mg/d"),
        ('<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">', "XML spreadsheet"),
        (CLEAN + "2003;700\n", "row 4: year is '2003;700'"),
        (CLEAN + "FY2003,700\n", "row 4: year is 'FY2003'"),
        (CLEAN + ",2150.5\n", "row 4: year is empty"),
        (CLEAN + "2003,average\n", "row 4: waste is 'average'"),
        (CLEAN + "\nyear,waste [short_ton]\n2003,700\n", "row 5: year is 'year'"),
        ("year,waste [Mg]\n,kg\n" + BODY, "row 2: this row says kg under waste"),
        ("year,waste [Mg],Waste [kg]\n2001,1,1000\n", "could be any of"),
        ("year,tonnage [Mg]\n" + BODY, r"no column waste. The file has: year, tonnage \[Mg\]"),
        ("year,waste_t,waste_kg\n" + BODY, "could be any of"),
        ("year,waste\n" + BODY, r'waste has no unit.*"waste \[Mg\]" = "waste"'),
        ("year,waste (tons)\n" + BODY, "short_ton or tonne"),
        (b"\xd0\xcf\x11\xe0\0\0", "Save it as .xlsx with no password"),
    ],
)
def test_what_would_be_misread_is_refused(read, text, words):
    with pytest.raises(InputError, match=f"t.csv.*{words}"):
        table = read(text)
        table.numbers("year", None)
        table.numbers("waste", "Mg")


def test_skipped_rows_are_listed_and_lines_keep_their_numbers(read):
    table = read('Title\n\nyear,waste [Mg],note\n2001,1,"a\nb"\n\n2002,2,\nTotal,3,\nBy hand\n')
    assert table.rows.tolist() == [4, 7]
    assert set(table.describe().skipped) == {
        "Skipped row 1: above the header.",
        "Skipped row 6: blank.",
        "Skipped row 8: a total or other summary.",
        "Skipped row 9: a note.",
    }


def test_probes_may_be_called_like_units_numbers_or_missing_values(read):
    table = read("probe,depth [m]\nA,n/a\nNA,2\n007,3\nmax,4\ndeep,\n")
    assert table.texts("probe").tolist() == ["A", "NA", "007", "max", "deep"]
    assert len(read("probe,depth [m]\nA,see D\nB,2\n")) == 2
    assert read("time,1,2\nmin,kPa,kPa\n0,100.1,100.2\n").numbers("2", "Pa") == [100200]
    assert read("time,T\nh,°C\n0,20\n").numbers("T", "K") == [293.15]
    assert read("x\n1\n2\n").numbers("x", None).tolist() == [1, 2]
    assert read("site,state\nA,FL\nB,NA\n").texts("state").tolist() == ["FL", "NA"]


def test_header_row_overrides_the_search(read):
    table = read(CLEAN + "\nx,y\n5,6\n", header_row=5)
    assert table.frame().to_dict("list") == {"x": [5], "y": [6]}


@pytest.mark.parametrize("note", ["", '"dry"', '"wet, cold"', '6" pipe', '"a ""b"""', '"a\nb"'])
def test_long_files_split_like_short_ones(read, note):
    lines = "".join(f'"{n}",{n}.5,\n' for n in range(400))
    table = read(f"x,y,note\n{lines}\n400,400.5,{note}\n401,401.5\n")
    assert table.numbers("y", None).tolist() == [n + 0.5 for n in range(402)]
    assert table.rows[-1] == 404 + note.count("\n")
    assert table.texts("note", missing=True)[400] == read(f"x,note\n1,{note}\n").texts(
        "note", missing=True
    )


@pytest.mark.parametrize(
    ("limit", "size"), [("MB", 1e-5), ("rows", 2), ("columns", 1), ("cells", 5)]
)
def test_limits(read, monkeypatch, limit, size):
    monkeypatch.setitem(cells.LIMITS, limit, size)
    with pytest.raises(InputError, match=f"{limit}, which is the limit"):
        read(CLEAN)
