import io
import zipfile
from datetime import datetime, time, timedelta
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from lfginverse.errors import InputError
from lfginverse.input.reader import cells

WASTE = [["North landfill"], [], ["Year", "Waste (t)"], [2001, 1.234], [2002, 950], ["Total", "=1"]]


class Shown(NamedTuple):
    """A cell with an Excel format, and the text that the format makes of it."""

    value: object
    format: str
    text: str = ""


def formatted(cell):
    formats = {datetime: "yyyy-mm-dd hh:mm", time: "hh:mm", timedelta: "[h]:mm"}
    return cell if isinstance(cell, Shown) else Shown(cell, formats.get(type(cell), "General"))


def placed(rows):
    for at, row in enumerate(rows):
        yield from ((at, n, formatted(cell)) for n, cell in enumerate(row) if cell is not None)


def xlsx(hidden=(), mac=False, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    if mac:
        book.epoch = CALENDAR_MAC_1904
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row, column, cell in placed(rows):
            sheet.cell(row + 1, column + 1, cell.value).number_format = cell.format
    book.save(data := io.BytesIO())
    return data.getvalue()


def xls(hidden=(), mac=False, **sheets):
    book = xlwt.Workbook()
    book.dates_1904 = mac
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        sheet.visibility = int(title in hidden)
        for row, column, (value, number_format, _) in placed(rows):
            if value == "#DIV/0!":
                sheet.row(row).set_cell_error(column, value)
            else:
                value = value / timedelta(days=1) if isinstance(value, timedelta) else value
                sheet.write(row, column, value, xlwt.easyxf(num_format_str=number_format))
    book.save(data := io.BytesIO())
    return data.getvalue()


def ods_cell(cell):
    value, number_format, text = formatted(cell)
    if value is None:
        return "<table:table-cell/>"
    if isinstance(value, datetime):
        stored = f'office:value-type="date" office:date-value="{value.isoformat()}"'
    elif isinstance(value, time):
        stored = f'office:value-type="time" office:time-value="{value:PT%HH%MM%SS}"'
    elif isinstance(value, timedelta):
        hours = value // timedelta(hours=1)
        stored = f'office:value-type="time" office:time-value="PT{hours}H00M00S"'
    elif value == "#DIV/0!":
        stored = 'office:value-type="float" office:value="0"'
    elif isinstance(value, str):
        stored = 'office:value-type="string"'
    else:
        kind = "percentage" if "%" in number_format else "float"
        stored = f'office:value-type="{kind}" office:value="{value}"'
    return f"<table:table-cell {stored}><text:p>{text or value}</text:p></table:table-cell>"


def ods(hidden=(), **sheets):
    """As in LibreOffice's files, empty cells and rows run on to the edge of each sheet."""
    edge = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    tables = [
        f'<table:table table:name="{title}" table:style-name="{title in hidden}">'
        + "".join(f"<table:table-row>{''.join(map(ods_cell, row))}{edge}" for row in rows)
        + f'<table:table-row table:number-rows-repeated="1048000">{edge}</table:table>'
        for title, rows in sheets.items()
    ]
    return ods_file("".join(tables))


def ods_file(tables):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    style = '<style:style style:name="True"><style:table-properties table:display="false"/></style:style>'
    content = f"<office:document-content {spaces}>{style}{tables}</office:document-content>"
    return archive("content.xml", content)


def archive(name, content):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as packed:
        packed.writestr(name, content)
    return data.getvalue()


@pytest.fixture(params=[xlsx, xls, ods])
def workbook(request):
    return request.param


def test_the_one_sheet_with_a_table_is_found(read, workbook):
    notes = [["Read me"], ["Author", "Site office"]]
    table = read(workbook(["Old"], Notes=notes, Data=WASTE, Empty=[], Old=WASTE))
    assert table.numbers("waste", "Mg").tolist() == [1.234, 950]
    assert table.texts("year").tolist() == ["2001", "2002"]
    assert str(table.error(1, "x")) == "t.csv, sheet Data, row 5: x"


def test_choosing_a_sheet(read, workbook):
    data = workbook(Waste=WASTE, Gas=[["year", "gas [m3/h]"], [2005, 7]])
    with pytest.raises(InputError, match=r'Waste and Gas.*sheet = "Waste"'):
        read(data)
    assert read(data, sheet="gas").has("gas") and read(data, sheet=2).has("gas")
    with pytest.raises(InputError, match=r"no sheet Gaz\. Did you mean Gas"):
        read(data, sheet="Gaz")


def test_the_decimal_key_leaves_stored_numbers_alone(read, workbook):
    table = read(workbook(A=[["x", None, "y"], [1, None, 1.234], [2, None, "1,5"]]), decimal=",")
    assert table.numbers("y", None).tolist() == [1.234, 1.5]


@pytest.mark.parametrize("header", ["methane_fraction [%]", "methane_fraction"])
def test_cells_shown_as_percentages(read, workbook, header):
    table = read(workbook(A=[["year", header], [2001, Shown(0.523, "0.0%", "52%")]]))
    assert table.numbers("methane_fraction", "") == pytest.approx([0.523])


def test_cells_shown_as_months_are_months(read, workbook):
    def table(*shown):
        return read(workbook(A=[["date", "q"], [Shown(datetime(2024, 3, 1), *shown), 1]]))

    assert table("mmm\\-yy", "Mar-24").monthly("date")
    assert not table("d-mmm-yy", "1-Mar-24").monthly("date")


def test_dates_times_and_durations(read, workbook):
    row = [datetime(2004, 7, 15), time(14, 30), timedelta(hours=36)]
    table = read(workbook(A=[["date", "time", "age"], row]))
    assert table.dates("time") == np.datetime64("2004-07-15T14:30")
    assert table.numbers("age", "d") == pytest.approx([1.5])


@pytest.mark.parametrize("workbook", [xlsx, xls])
def test_the_1904_system(read, workbook):
    rows = [["date", "time", "q"], [datetime(2004, 7, 15), time(14, 30), 1], [36722, time(0), 2]]
    expected = np.array(["2004-07-15T14:30", "2004-07-16"], dtype="datetime64[us]")
    np.testing.assert_array_equal(read(workbook(mac=True, A=rows)).dates("time"), expected)


def test_an_error_cell_is_not_a_missing_value(read, workbook):
    with pytest.raises(InputError, match=r"row 3: y is '#DIV/0!'"):
        read(workbook(A=[["x", "y"], [1, 2], [2, "#DIV/0!"]])).numbers("y", None, missing=True)


def test_a_formula_with_no_result_is_not_a_missing_value(read):
    table = read(xlsx(A=[["x", "y"], [1, 2], [2, "=B2*2"], [], [3, "=B3*2"]]))
    with pytest.raises(InputError, match=r"row 5: y is '=B3\*2', a formula"):
        table.take([0, 2]).numbers("y", None, missing=True)


def test_an_ods_file_writes_like_cells_and_rows_once(read):
    header = "".join(map(ods_cell, ["x", "y", "a<text:s/>b"]))
    sevens = ods_cell(7).replace(" ", ' table:number-columns-repeated="3" ', 1)
    rows = f'{header}</table:table-row><table:table-row table:number-rows-repeated="2">{sevens}'
    table = read(ods_file(f"<table:table><table:table-row>{rows}</table:table-row></table:table>"))
    assert table.frame().to_dict("list") == {"x": [7, 7], "y": [7, 7], "a b": [7, 7]}


@pytest.mark.parametrize("limit", ["rows", "columns", "cells"])
def test_limits(read, workbook, monkeypatch, limit):
    monkeypatch.setitem(cells.LIMITS, limit, 1)
    with pytest.raises(InputError, match=f"{limit}, which is the limit"):
        read(workbook(A=WASTE))


def test_damaged_and_empty_workbooks(read, workbook):
    with pytest.raises(InputError, match="not a workbook that can be read"):
        read(workbook(A=WASTE)[:900])
    with pytest.raises(InputError, match="it is empty"):
        read(workbook(A=[], B=[]))


@pytest.mark.parametrize(
    ("part", "words"), [("xl/workbook.bin", r"Save it as \.xlsx"), ("log.html", "Unpack it")]
)
def test_other_archives(read, part, words):
    with pytest.raises(InputError, match=words):
        read(archive(part, ""))
