"""Made-up readings in the layouts of the loggers' own exports."""

import numpy as np
import pytest

from lfginverse.errors import InputError

SOLINST = """Serial_number:
1000001
Project ID:
Test
Location:
North
LEVEL
UNIT: kPa
Offset: 0.000000 kPa
TEMPERATURE
UNIT: °C
Date,Time,ms,LEVEL,TEMPERATURE
2020/05/13,23:45:00,0,100.125,9.182
2020/05/14,00:00:00,0,100.250,9.181
"""
LEV = """Data file for DataLogger.
==============================================================================
DATE       : 06/22/20
[Channel 1]
  Identification          =LEVEL
[CHANNEL 1 from data header]
  Identification          =LEVEL
  Unit                    =kPa
[CHANNEL 2 from data header]
  Identification          =TEMPERATURE
  Unit                    =°C
[Data]
2
2020/05/13 23:45:00.0    100.1250      9.182
2020/05/14 00:00:00.0    100.2500      9.181
END OF DATA FILE OF DATALOGGER FOR WINDOWS
"""
XLE = """<?xml version="1.0" ?>
<Body_xle>
  <File_info><Date>2020/06/22</Date><Time>16:18:55</Time><Company>A & B</Company></File_info>
  <Ch1_data_header><Identification>LEVEL</Identification><Unit>kPa</Unit></Ch1_data_header>
  <Ch2_data_header><Identification>TEMPERATURE</Identification><Unit>°C</Unit></Ch2_data_header>
  <Data>
    <Log id="1"><Date>2020/05/13</Date><Time>23:45:00</Time><ms>0</ms>
      <ch1>100,125</ch1><ch2>9,182</ch2></Log>
    <Log id="2"><Date>2020/05/14</Date><Time>00:00:00</Time><ms>0</ms>
      <ch1>100,250</ch1><ch2/></Log>
  </Data>
</Body_xle>
"""
TOA5 = """"TOA5","North","CR1000","1","CR1000.Std.32","CPU:baro.CR1","1","Table1"
"TIMESTAMP","RECORD","Batt","BP_Avg"
"TS","RN","Volts","mbar"
"","","Smp","Avg"
"2020-05-13 23:45:00",0,"NAN",1001.25
"2020-05-14 00:00:00",1,13.1,1002.5
"""
HOBO = """"Plot Title: North"
"#","Date Time, GMT+02:00","Abs Pres, kPa (LGR S/N: 1, SEN S/N: 1, LBL: top)","Stopped (LGR S/N: 1)"
1,05/14/20 01:45:00 AM,100.125,
2,05/14/20 02:00:00 AM,100.250,Logged
"""
WIN_SITU = """Report Date:;09.06.2020 14:53:33
Application:;WinSitu.exe

Device Properties
Site;North
Device Comm Cfg;19200,8,Even,1,(Modbus-RTU)
;Notes Size(bytes);4096

Log Notes:
Date and Time;Note
12.05.2020 13:02:35;Used Battery: 6%

Log Data:
Record Count;2
 ,1,100001,Pressure/Temp
Time Zone: Mitteleuropäische Zeit

;;Sensor: Pres ;Sensor: Pres ;
;Elapsed Time;SN#: 100001 ;SN#: 100001 ;
Date and Time;Seconds    ;Pressure (mBar)     ;Temperature (C)    ;
13.05.2020 23:45:00;     0,000;     1001,250;     9,182;
14.05.2020 00:00:00;   900,000;     1002,500;     9,181;

"""
WIN_SITU_TEXT = """Application: WinSitu.exe
     Device Comm Cfg: 19200,8,Even,1,(Modbus-RTU)
Log Notes:
Date and Time             Note
---------------------     ------------
2020/5/12 PM 01:02:35     Battery: 6%

Log Data:
                          Elapsed Time     SN#: 100001       SN#: 100001
Date and Time             Seconds          Depth (m)         Pressure (kPa)
---------------------     ------------     -------------     --------------
2020/5/13 PM 11:45:00            0.000             0.013            100.125
2020/5/14 AM 12:00:00          900.000                              100.250
"""
VU_SITU = """<html><body><table>
<tr><td>Location Properties</td></tr><tr><td>Location Name = North</td></tr>
<tr><td>Date Time</td><td>Pressure (kPa) (100001)</td><td>Temperature (&#176;C) (100001)</td></tr>
<tr class="data"><td>2020-05-13 23:45:00</td><td><span>100.125</span></td><td>9.182</td></tr>
<tr class="data"><td>2020-05-14 00:00:00</td><td>100.25</td><td>9.181</td></tr>
<tr><td>Log Notes</td></tr><tr><td>2020-05-14 00:05:00</td><td>Stopped</td></tr>
</table></body></html>
"""
LANDGEM = """USER INPUTS\t\t\t4: ENTER WASTE ACCEPTANCE RATES
Landfill Open Year\t2003\t\tInput Units:\tshort tons/year

k\t0.05\t\tYear\tInput Units\tCalculated Units
\t\t\t\t(short tons/year)\t(Mg/year)
Lo\t170\t\t2003\t22,000\t20,000
\t\t\t2004\t33,000\t30,000
\t\t\t2005\t\t
\t\t\t2006\t\t
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
@pytest.mark.parametrize(
    ("text", "form"),
    [
        (SOLINST, "Solinst export"),
        (SOLINST.replace(",", ";").replace(".", ","), "Solinst export"),
        (LEV, "Solinst .lev"),
        (XLE, "Solinst .xle"),
        (TOA5, "Campbell TOA5"),
        (HOBO, "HOBO"),
        (WIN_SITU, "In-Situ"),
        (WIN_SITU_TEXT, "In-Situ"),
        (VU_SITU, "In-Situ"),
    ],
    ids=lambda value: value[:12],
)
def test_exports_are_read_unedited(read, text, form, encoding):
    table = read(text.replace("\n", "\r\n").encode(encoding))
    expected = np.array(["2020-05-13T23:45", "2020-05-14T00:00"], dtype="datetime64[us]")
    np.testing.assert_array_equal(table.dates("time"), expected)
    assert table.numbers("pressure", "Pa") == pytest.approx([100125, 100250])
    assert table.describe().format.startswith(form)
    assert table.zoned("time") == (form == "HOBO")
    assert "14" in text.split("\n")[table.rows[1] - 1]


def test_a_level_in_metres_needs_the_case_to_call_it_water(read):
    text = SOLINST.replace("kPa", "cm")
    with pytest.raises(InputError, match=r'"pressure \[cmH2O\]" = "LEVEL \[cm\]"'):
        read(text).numbers("pressure", "Pa")
    table = read(text, columns={"pressure [cmH2O]": "LEVEL"})
    assert table.numbers("pressure", "Pa")[0] == pytest.approx(100.125 * 98.0665)


def test_two_pressure_channels_need_a_choice(read):
    text = TOA5.replace("Volts", "psi")
    with pytest.raises(InputError, match=r"pressure could be any of Batt \[psi\].*BP_Avg"):
        read(text).numbers("pressure", "Pa")
    assert read(text, columns={"pressure": "bp_avg"}).numbers("pressure", "hPa")[0] == 1001.25


def test_a_partial_pressure_is_not_the_pressure(read):
    with pytest.raises(InputError, match="no column pressure"):
        read(VU_SITU.replace("Pressure", "Oxygen Partial Pressure")).numbers("pressure", "Pa")


def test_a_blank_level_is_not_filled_by_the_temperature(read):
    assert np.isnan(read(LEV.replace("100.2500", "")).numbers("pressure", "Pa", missing=True)[1])


def test_milliseconds(read):
    table = read(SOLINST.replace("00:00:00,0,", "00:00:00,50,"))
    assert table.dates("time")[1] == np.datetime64("2020-05-14T00:00:00.050")


def test_files_that_were_cut_off(read):
    whole = TOA5 + '"2020-05-14 00:15:00",2,13.1,1002.5\n'
    for end in ('"2020-05-14 00:30:00",3,1', '"2020-05-14 00:30:00",3,13.1,10'):
        assert "Skipped row 8: cut off." in read(whole + end).describe().skipped
    assert len(read(whole.rstrip())) == 3
    assert len(read(LEV[: LEV.index("00.2500")])) == 1
    assert len(read(WIN_SITU_TEXT.removesuffix("0.250\n"))) == 1
    with pytest.raises(InputError, match="cut off or damaged"):
        read(XLE[: XLE.index("250</ch1>")])


@pytest.mark.parametrize(
    "text",
    [
        LANDGEM,
        LANDGEM.replace(",", "."),
        LANDGEM.replace(
            "\t\t\t2004", "\t\t\tYear\tInput Units\n\t\t\t\t(short tons/year)\n\t\t\t2004"
        ),
        "\n".join(line.split("\t", 3)[-1] for line in LANDGEM.split("\n")[3:]),
        'Year,(short tons/year),(Mg/year)\n2003,"22,000","20,000"\n2004,33000,30000\n2005,,\n2006,,',
    ],
)
def test_landgem_s_waste_table(read, text):
    table = read(text)
    assert table.frame().to_dict("list") == {"year": [2003, 2004], "waste": [22000, 33000]}
    assert table.unit("waste") == "short_ton"
    assert table.describe().skipped[0].endswith("years with no waste entered.")


def test_what_only_looks_like_landgem_s_waste_table(read):
    gas = "Year\tMethane\t\n\t(Mg/year)\t(short tons/year)\n2003\t20\t22\n"
    assert not read(gas).has("waste")
    results = "Year,Waste Accepted,,Methane\n,(Mg/year),(short tons/year),(Mg/year)\n2003,20,22,3\n"
    assert read(results).numbers("waste", "Mg") == [20]
    assert read(results, columns={"gas": "Methane"}).numbers("gas", "Mg/yr") == [3]
    heading = "Year,(Mg/year),(short tons/year)"
    with pytest.raises(InputError, match="row 1: a second waste table"):
        read(f"{heading},{heading}\n2003,20,22,2004,30,33\n")
