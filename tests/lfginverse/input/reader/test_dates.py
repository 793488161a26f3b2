import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from lfginverse.errors import InputError
from lfginverse.input.table import TableRef


@pytest.fixture
def dates(read):
    def dates(cells, header="date", **keys):
        rows = "".join(f"{cell}\t1\n" for cell in cells.split("|"))
        return read(f"{header}\tq\n{rows}", **keys).dates("date")

    return dates


def times(text):
    return np.array(text.split("|"), dtype="datetime64[us]").tolist()


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        ("2004-07-15|2004/7/15|2004.07.15|20040715|38183|2004年7月15日", "2004-07-15"),
        ("15/07/2004|7/15/2004|15.7.2004|15.07.04|07/15/04|15-07-2004", "2004-07-15"),
        ("15-Jul-04|15 July 2004|Jul 15, 2004|Thursday, July 15th, 2004|15JUL2004", "2004-07-15"),
        ("15 de julho de 2004|15. Juli 2004|15 juil. 2004|2004-Jul-15", "2004-07-15"),
        ("2004-03|3/2004|Mar-04|March 2004|März 2004|mar/04", "2004-03-01"),
        (
            "2004-07-15T14:30|7/15/04 2:30:00 PM|15.07.2004 14.30|15/07/2004 14h30",
            "2004-07-15T14:30",
        ),
        ("38183.6041666667|38183,60417|20040715T143000|200407151430", "2004-07-15T14:30"),
        ("7/15/2004 12:05 a.m.|15 Jul 2004, 0:05", "2004-07-15T00:05"),
        ("2004-07-14 24:00", "2004-07-15"),
        ("2004-07-15 00:00:01.25|2004-07-15 00:00:01,250000000", "2004-07-15T00:00:01.25"),
        ("2004-07-15T09:00Z|2004-07-15 14:30+05:30|2004-07-15 05:00 EDT", "2004-07-15T09:00"),
        ("2004-07-15T04:00:00-0500|2004-07-15 11:00 GMT+2|1089882000", "2004-07-15T09:00"),
        (
            "Donnerstag, 15. Juli 2004|quinta-feira, 15 de julho de 2004|2004년 7월 15일",
            "2004-07-15",
        ),
        ("2004/7/15 PM 02:30|2004/7/15 下午 02:30:00|2004. 7. 15. 오후 2:30", "2004-07-15T14:30"),
        ("2004年7月15日14时30分|07/15/04 下午02时30分00秒|15.7.2004 14:30 Uhr", "2004-07-15T14:30"),
        ("2004/7/15 午前 12:05|2004-07-15 09:05 KST", "2004-07-15T00:05"),
        ("31.12.65", "1965-12-31"),
    ],
)
def test_spellings(dates, spellings, expected):
    for spelling in spellings.split("|"):
        assert dates(spelling).tolist() == times(expected), spelling


def test_the_whole_column_gives_the_order(dates, read):
    assert dates("01/02/2004|13/02/2004").tolist() == times("2004-02-01|2004-02-13")
    assert dates("01/02/2004|01/13/2004").tolist() == times("2004-01-02|2004-01-13")
    assert dates("01/01/2004|01/01/2005").tolist() == times("2004-01-01|2005-01-01")
    assert dates("15/07/04|11/01/05").tolist() == times("2004-07-15|2005-01-11")
    assert dates("01/02/2004", "date (mm/dd/yyyy)").tolist() == times("2004-01-02")
    assert dates("01/02/03", date_order="year-first").tolist() == times("2001-02-03")
    assert dates("03/09/17 23:45|03/10/17 00:00").tolist() == times("2017-03-09T23:45|2017-03-10")
    assert dates("24.03.15 23:45|24.03.16 00:00").tolist() == times("2024-03-15T23:45|2024-03-16")
    assert dates("24.03.15|25.03.15").tolist() == times("2015-03-24|2015-03-25")
    table = read("start,end\n01/02/2004,31/12/2004\n")
    assert table.dates("start").tolist() == times("2004-02-01")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("01/02/2004|01/03/2004", 'row 2: .*date_order = "day-first" or "month-first"'),
        ("23.11.15|23.12.15|24.01.15", 'date_order = "day-first" or "year-first"'),
        ("13.02.04|32.02.04", "row 3: .*no such date"),
        ("03/09/17 10:00|03/09/17 10:15", "date_order"),
        ("01/02/2004 10:00|01/03/2004 09:00", "date_order"),
        ("13/02/2004|02/14/2004", r"mixes day-first dates \(13/02/2004\) with month-first"),
        ("2004-05-02|13/02/2004", "row 2: .*may have swapped their day and month"),
        ("2004-02-28|2004-02-30", "row 3: .*no such date"),
        ("13/02/2004|32/02/2004", "row 3: .*no such date or time when read day-first"),
        ("2004-02-28 25:00", "no such date"),
        ("0204-02-28", "no such date"),
        ("2004-02-28|1986", "row 3: date is '1986', which is not a date"),
        ("2004-02-28|04-Jul", "not a date"),
        ("2004-02-28|", "row 3: date is empty"),
        ("14:30", "no date"),
        ("2004-02-28 10:00Z|2004-02-28 11:00", "row 3: .*no time zone"),
        ("2004-02-28 10:00 CST", "CST is no single zone"),
    ],
)
def test_refusals(dates, cells, words):
    with pytest.raises(InputError, match=words):
        dates(cells)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,q\n2004-07-15,14:30,1\n",
        "TIME,q,DATE\n2:30 PM,1,15 Jul 2004\n",
        "date,time,q\n2004-07-15 00:00:00,14:30:00,1\n",
        "date,time,q\n38183,0.6041667,1\n",
        "year,month,day,hour,minute,q\n2004,7,15,14,30,1\n",
        "year,month,day,hour,min,sec,q\n2004,7,15,14,30,0,1\n",
        "date,time,AM/PM,q\n2004-07-15,2:30,PM,1\n",
        "Date,Uhrzeit,q\n15.07.2004,14:30,1\n",
        "Timestamp,q\n2004-07-15 14:30,1\n",
        "date,q\n2004-07-15 14:30,1\n",
    ],
)
def test_time_and_date_both_find_the_moment(read, text):
    table = read(text)
    assert table.dates("time").tolist() == table.dates("date").tolist() == times("2004-07-15T14:30")
    assert [column.name for column in table.describe().columns if not column.used] == ["q"]


def test_a_column_of_seconds(read):
    table = read("year,month,day,hour,minute,second\n2004,7,15,14,30,20\n")
    assert table.dates("time").tolist() == times("2004-07-15T14:30:20")


def test_a_lost_time_of_day_is_not_midnight(read):
    with pytest.raises(InputError, match="row 3"):
        read("date,time,q\n2004-07-15,14:30,1\n2004-07-15,,2\n").dates("time")


def test_elapsed_time_is_not_a_date(read):
    table = read("date,time [s],q\n2004-07-15,38183,1\n")
    assert not table.is_dates("time")
    assert table.numbers("time", "s") == [38183]
    assert not read("time,q\n0,1\n38183,1\n38184,1\n").is_dates("time")


@pytest.mark.parametrize(
    "text", ["year,month,q\n2004,Mar,1\n", "year,month,q\n2004,3,1\n", "month,q\n2004-03,1\n"]
)
def test_months_are_not_taken_for_years(read, text):
    table = read(text)
    assert table.monthly("date") and not table.has("year")
    assert table.dates("date").tolist() == times("2004-03-01")


@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Chicago", "2023-03-12"),
        ("America/Chicago", "2023-11-05"),
        ("Europe/Berlin", "2023-03-25 12:00"),
        ("Europe/London", "2023-10-28 12:00"),
        ("Australia/Sydney", "2023-04-01"),
    ],
)
def test_daylight_saving(dates, zone, start, step, direction):
    utc = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta("1D"), freq=step)[::direction]
    clock = "|".join(utc.tz_localize("UTC").tz_convert(zone).strftime("%Y-%m-%d %H:%M"))
    np.testing.assert_array_equal(dates(clock, timezone=zone), utc)
    with pytest.raises(InputError, match=r"daylight saving.*timezone"):
        dates(clock)


@pytest.mark.parametrize(("day", "words"), [("2023-03-12", "skipped"), ("2023-11-05", "twice")])
def test_a_clock_that_ignores_daylight_saving(dates, day, words):
    steady = pd.date_range(day, periods=12, freq="30min")
    clock = "|".join(steady.astype(str))
    np.testing.assert_array_equal(dates(clock), steady)
    np.testing.assert_array_equal(dates(clock, timezone="UTC-06:00"), steady + pd.Timedelta("6h"))
    with pytest.raises(InputError, match=f"{words}.*give its offset"):
        dates(clock, timezone="America/Chicago")


def test_a_gap_of_an_hour_on_another_night_is_just_a_gap(dates):
    steady = pd.date_range("2023-03-05", periods=12, freq="1h").delete(2)
    np.testing.assert_array_equal(dates("|".join(steady.astype(str))), steady)


def test_zoned(read):
    assert read("time [UTC],q\n2004-07-15 09:00,1\n").zoned("time")
    assert read("Date Time GMT-05:00,q\n2004-07-15 09:00,1\n").zoned("time")
    assert not read("time,q\n2004-07-15 09:00,1\n").zoned("time")
    with pytest.raises(ValidationError, match="America/Chicago"):
        TableRef(file="t.csv", timezone="Central")
