import numpy as np
import pytest

from lfginverse.errors import InputError


def column(cells, separator="\t", header="q [Mg]"):
    rows = (f'{n}{separator}"{cell}"\n' for n, cell in enumerate(cells.split("|")))
    return f"n{separator}{header}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1,234.5|1,234|12", [1234.5, 1234, 12]),
        ("1.234,5|1.234|12", [1234.5, 1234, 12]),
        ("1,234,567|1,234", [1234567, 1234]),
        ("1 234,5|12\xa0345|1\u202f234\u202f567", [1234.5, 12345, 1234567]),
        ("1'234.5|1\u2019000", [1234.5, 1000]),
        ("12,34,567|1,234", [1234567, 1234]),
        ("0,123|1,234", [0.123, 1.234]),
        ("-0.123|1.234", [-0.123, 1.234]),
        ("1234,567|1,234", [1234.567, 1.234]),
        ("950|1,200", [950, 1200]),
        ("1,234E+03|5e-1", [1234, 0.5]),
        ("1.0D-3|.5|5.|+2", [0.001, 0.5, 5, 2]),
        ("\u22121.5|\uff11\uff12", [-1.5, 12]),
        ("2 t|500 kg|3", [2, 0.5, 3]),
        ("1|NA|n/a|-|\u2014|NaN|#N/A|#N/D|null||-9999", [1] + [np.nan] * 10),
        ("-999|-1200|-9999", [-999, -1200, np.nan]),
    ],
)
def test_notations(read, cells, expected):
    np.testing.assert_array_equal(read(column(cells)).numbers("q", "Mg", missing=True), expected)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("1,234|2,345", "row 2: q is '1,234', where the comma may mark.*decimal = \",\""),
        ("1.234|2.345", "row 2: .* point may mark decimals or thousands"),
        ("1.234|2.345|1,5", "row 2: .* point may mark"),
        ("1.5|2.5|3,5", "row 4: q is '3,5', but this column's decimal mark is a point"),
        ("1|1,23,4", "row 3: .* not a number"),
        ("1|1_000", "not a number"),
        ("1|5 - 7", "not a number"),
        ("1|about 5", "not a number"),
        ("1|1200¹", "not a number"),
        ("1|INF", "not a number"),
        ("1|1e999", "too large"),
        ("1|#DIV/0!", "spreadsheet's error"),
        ("1|(12)", "negative"),
        ("1|>5", "above a meter's range"),
        ("1|5 m3", "but the column is in Mg"),
        ("1|5 tons", "but the column is in Mg"),
        ("1|ND", "detection_limit"),
    ],
)
def test_refusals(read, cells, words):
    with pytest.raises(InputError, match=words):
        read(column(cells)).numbers("q", "Mg", missing=True)


def test_what_settles_three_digits_after_a_mark(read):
    def first(text, **keys):
        return read(text, **keys).numbers("q", None)[0]

    assert first(column("1,234", ",")) == 1234
    assert first(column("1.234", ",", "q [m]")) == 1.234
    assert first(column("1,234", ";"), decimal=",") == 1.234
    assert first(column("1,234", ";"), decimal=".") == 1234
    assert first(column("101,325", ",", "q [kPa]")) == 101.325
    assert first("q;r\n1.234;0,5\n") == 1234
    assert first("q;r\n1,234;0,5\n") == 1.234
    tonnes, beside_hundreds = column("93.500", ","), column("1.200|950", ",", "q [m]")
    for text in ('q,r\n1.234,"0,5"\n', tonnes, beside_hundreds):
        with pytest.raises(InputError, match="decimal ="):
            first(text)


def test_a_table_of_one_column(read):
    table = read("q [%]\n10,5\nND\n7\nBDL\n\nAs measured\n", detection_limit="1 %")
    assert table.numbers("q", "%", missing=True).tolist() == [10.5, 1, 7, 1]
    for cell in ("about 5", "inf", "#DIV/0!"):
        with pytest.raises(InputError, match=f"row 3: q is '{cell}'"):
            read(f"q\n1\n{cell}\n2\n").numbers("q", None, missing=True)


def test_empty_cells_and_the_case_s_own_missing_values(read):
    table = read(column("1|off|9999.0|"), missing_values=["OFF", 9999])
    assert np.isnan(table.numbers("q", "kg", missing=True)).tolist() == [False, True, True, True]
    with pytest.raises(InputError, match="row 5: q is empty, but it needs a number"):
        table.take([0, 3]).numbers("q", "kg")


def test_detection_limits(read):
    table = read(column("0.5|<0.01|< 0.02|ND|bdl", header="q [%]"), detection_limit="50 ppmv")
    assert table.numbers("q", "ppm", missing=True) == pytest.approx([5000, 100, 200, 50, 50])
    assert table.below_limit("q").tolist() == [False, True, True, True, True]
    with pytest.raises(InputError, match=r"row 3: q is '<0\.01'"):
        table.numbers("q", "ppm")


def test_percentages_in_cells(read):
    for header in ("q", "q [%]", "q [-]", "q %"):
        assert read(column("52%|48,5 %", header=header)).numbers("q", "") == pytest.approx(
            [0.52, 0.485]
        )
    with pytest.raises(InputError, match=r"row 2: q is '52%'.*one unit"):
        read(column("52%|0.48", header="q")).numbers("q", "")
