"""A table as people save it reads like the clean one."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from wgpfr_bayes.data import read_curves
from wgpfr_bayes.errors import InputError

TEXT = """storm,time,lat,lon,basin,km
007,2024-03-04 15:30:00,28.0,-94.8,NA,1200.5
007,2024-03-25 00:00:00,-28.5,94.75,NA,
NA,2024-03-04 06:00:00,1.125,-0.5,Zoé,3.25
"""
CLEAN = pd.DataFrame(
    {
        "storm": ["007", "007", "NA"],
        "time": pd.to_datetime(["2024-03-04 15:30", "2024-03-25 00:00", "2024-03-04 06:00"]),
        "lat": [28, -28.5, 1.125],
        "lon": [-94.8, 94.75, -0.5],
        "basin": ["NA", "NA", "Zoé"],
        "km": [1200.5, np.nan, 3.25],
    }
).astype({"time": "datetime64[us]"})
HEADER, *ROWS = TEXT.splitlines(keepends=True)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
ROLES = {"curve": "storm", "time": "time", "point": ["lat", "lon"]}


def edited(*pairs):
    text = TEXT
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return text


def with_times(*times):
    old = ["2024-03-04 15:30:00", "2024-03-25 00:00:00", "2024-03-04 06:00:00"]
    return edited(*zip(old, [f'"{time}"' for time in times], strict=True))


FORMS = {
    "clean": TEXT,
    "semicolons": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200,5", "1.200,5"),
    "thousands commas": edited(("1200.5", '"1,200.5"')),
    "tabs": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", "|"),
    "sep line": "sep=;\n" + EUROPEAN,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "cp1252": TEXT.encode("cp1252"),
    "decomposed accent": edited(("é", "e\u0301")),
    "old Mac": TEXT.replace("\n", "\r"),
    "DOS end": TEXT + "\x1a",
    "comments": HEADER + "# checked, twice\n" + "#\n".join(ROWS),
    "gzip": gzip.compress(TEXT.encode()),
    "title": "Storms, by time\nExported;today\n\n" + TEXT,
    "padded title": "Storms;;;;;\n;;;;;\n" + EUROPEAN,
    "empty rows": HEADER + "\n,,,,,\n".join(ROWS) + "\n\n",
    "units": HEADER + ",UTC,degrees_north,degrees_east,,km\n" + "".join(ROWS),
    "footer": TEXT + "Source: NOAA 2024\n",
    "totals": TEXT + "Total,,0.625,-0.55,,1203.75\n",
    "repeated header": HEADER + HEADER.join(ROWS),
    "trailing delimiter": TEXT.replace("\n", ",\n"),
    "short row": edited(("NA,\n", "NA\n")),
    "spaces": TEXT.replace(",", " , "),
    "padded quotes": edited((",NA,", ', "NA",')),
    "missing words": edited(("NA,\n", "NA,#N/A\n")),
    "hemispheres": edited(("28.0,-94.8", "28.0N,94.8W"), ("-28.5,94.75", "S 28.5,94.75 e")),
    "minutes": edited(("-28.5,94.75", "28°30'S,94° 45' 0''E")),
    "minus sign": edited(("-94.8", "\u221294.8")),
    "iso": with_times("2024-03-04T15:30", "2024-03-25", "2024-03-04T06:00:00.000"),
    "day first": with_times("04/03/2024 15:30", "25/03/2024", "4/3/2024 6:00"),
    "month first": with_times("3/4/24 3:30 PM", "3/25/24 12:00 AM", "3/4/24 6:00 a.m."),
    "dotted": with_times("04.03.2024 15:30", "25.03.2024", "4.3.2024 06:00"),
    "month names": with_times("4 March 2024 15:30", "Mar 25, 2024", "04-MAR-24 06:00"),
    "slashed iso": with_times("2024/03/04 15:30", "2024/3/25", "2024/03/04 06:00"),
    "packed": with_times("202403041530", "20240325", "2024030406"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form, write):
    assert_frame_equal(read_curves(write(FORMS[form])).to_frame(), CLEAN)


@pytest.mark.parametrize(
    "header",
    [
        " STORM , Time,LAT ,Lon",
        "Storm,time,Latitude,Longitude",
        "storm,time,Latitude (°N),lng",
        "storm,time,decimalLatitude,location-long",
    ],
)
def test_headers(header, write):
    path = write(edited(("storm,time,lat,lon", header)))
    assert_frame_equal(read_curves(path, **ROLES).to_frame(), CLEAN)
    assert_frame_equal(read_curves(path).to_frame().set_axis(CLEAN.columns, axis=1), CLEAN)


def test_longitudes_to_360_and_hemispheres_in_their_own_columns(write):
    expected = read_curves(write(TEXT)).points
    east = edited(("-94.8", "265.2"), ("-0.5", "359.5"))
    np.testing.assert_allclose(read_curves(write(east)).points, expected, atol=1e-14)
    sides = "time,lat,a,lon,b\n0,28,N,94.8,W\n1,28.5,S,94.75,E\n"
    np.testing.assert_allclose(read_curves(write(sides)).points, expected[:2])


@pytest.mark.parametrize(
    ("times", "timezone"),
    [
        (["2024-03-04T16:30+01:00", "2024-03-24T19:00-05:00", "2024-03-04T06:00Z"], None),
        (["2024-03-04 16:30 CET", "2024-03-25 05:30 UTC+5:30", "2024-03-04 06:00 GMT"], None),
        (["20240304T153000Z", "2024-03-25 09:00 Asia/Tokyo", "2024-03-04 01:00 -0500"], None),
        (["2024-03-04 10:30", "2024-03-24 20:00", "2024-03-04 01:00"], "America/New_York"),
    ],
)
def test_time_zones(times, timezone, write):
    frame = read_curves(write(with_times(*times)), timezone=timezone).to_frame()
    assert_frame_equal(frame, CLEAN.assign(time=CLEAN["time"].dt.tz_localize("UTC")))


@pytest.mark.parametrize(
    "text",
    [
        "date,time,lat,lon\n2024-03-04,23:00,20,30\n2024-03-05,1:30,20,30\n",
        "year,month,day,hour,minute,lat,lon\n2024,3,4,23,0,20,30\n2024,3,5,1,30,20,30\n",
        "time,lat,lon\n0:00:00,20,30\n2:30:00,20,30\n",
        "time   lat  lon\n  0   20   30\n2.5   20   30 \n",
    ],
)
def test_other_layouts_of_time(text, write):
    assert list(read_curves(write(text)).times) == [0, 2.5]


def test_cells_of_several_lines_keep_the_numbers_of_lines(write):
    text = 'time,"my\nnote",lat,lon\n0,"a\n""b"", c",20,30\n\n1,d,21,30,,\n2,e,22,30\n'
    assert list(read_curves(write(text)).table["my note"]) == ['a\n"b", c', "d", "e"]
    with pytest.raises(InputError, match="'x' in line 7"):
        read_curves(write(text.replace("22", "x")))
    with pytest.raises(InputError, match=r"line 6.*quotes"):
        read_curves(write(text.replace(",d,", ',"d,').replace(",e,", ',"e,')))


def test_an_ambiguous_date_asks_for_dayfirst(write):
    path = write("time,lat,lon\n03/04/2024,20,30\n")
    with pytest.raises(InputError, match=r"'03/04/2024' in line 2.*ambiguous.*dayfirst="):
        read_curves(path)
    assert read_curves(path, dayfirst=True).table["time"][0].month == 4
    assert read_curves(path, dayfirst=False).table["time"][0].month == 3


def test_an_ambiguous_number_asks_for_decimal(write):
    path = write("time;x;y\n1;1,234;5\n")
    with pytest.raises(InputError, match=r"'1,234' in line 2.*thousands.*decimal="):
        read_curves(path, manifold="euclidean")
    assert read_curves(path, manifold="euclidean", decimal=",").points[0, 0] == 1.234
    assert read_curves(path, manifold="euclidean", decimal=".").points[0, 0] == 1234
    assert read_curves(write("time;x;y\n1;1.234;0,5\n"), manifold="euclidean").points[0, 0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edited(("28.0", "100")), r"line 2 of .*data.csv \(curve '007'\).*latitude"),
        (edited(("28.0", "28.0E")), "'28.0E' in line 2"),
        (edited(("28.0", "-28.0S")), "'-28.0S' in line 2"),
        (edited(("1200.5", "1200,5")), "Line 2 has 7 cells"),
        (edited(("1200.5", '"1200.5')), "line 2.*quotes"),
        (TEXT[:-13], "Line 4.*cut off"),
        (edited(("basin", "lat")), "Two columns are called 'lat'"),
        (edited((",lon,", ",lon (°W),")), "not in degrees north or east"),
        (edited(("lat,lon", "a,b")), "point="),
        (edited(("time", "when")), "time="),
        (edited(("15:30:00", "15:30:00Z")), "line 3, without a time zone.*timezone="),
        (edited(("15:30:00", "15:30 CST")), "time zone is unclear"),
        (edited(("03-25", "02-30")), "line 3, which is neither"),
        (with_times("25/03/2024", "03/25/2024", "01/01/2024"), "month first, but also"),
        (with_times("24/03/04", "24/03/25", "24/03/04"), "day or the year first"),
        (with_times("March 2024", "April 2024", "May 2024"), "neither"),
        ("time,lat,lon\n23:00,20,30\n01:00,20,30\n", "midnight in line 3"),
        ("who,time,lat,lon\nx,0,20,30\nx,1,20,30\ny,2,20,30\ny,3,20,30\n", "'who'.*curve='file'"),
        ("subject,go,t,lat,lon\n1,1,0,9,9\n1,1,1,9,9\n1,2,0,9,9\n1,2,1,9,9\n", "'go'.*curve="),
        (HEADER, "no rows"),
        ("", "no header"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
    ],
)
def test_refusals_name_the_cause(content, message, write):
    with pytest.raises(InputError, match=message):
        read_curves(write(content))


def test_what_is_left_out_or_stays_text_is_printed(write):
    text = "My title\n" + edited(("NA,\n", "NA,7\n"), ("3.25", "3.2S")) + "Source: me\n"
    printed = repr(read_curves(write(text)))
    for words in ["'My title'", "from line 6", "'km' is text, since line 5 has '3.2S'"]:
        assert words in printed


def test_parquet_and_xlsx(tmp_path):
    CLEAN.set_index("storm").to_parquet(tmp_path / "a.parquet")
    assert_frame_equal(read_curves(tmp_path / "a.parquet").to_frame(), CLEAN)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
        pd.DataFrame({"About these data": ["none"]}).to_excel(writer, sheet_name="Notes")
        CLEAN.to_excel(writer, sheet_name="Tracks", index=False, startrow=2, startcol=1)
    assert_frame_equal(read_curves(tmp_path / "a.xlsx").to_frame(), CLEAN)

    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    copy = book.copy_worksheet(book["Tracks"])
    copy["B4"], copy["B4"].number_format = 7, "000"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="sheet="):
        read_curves(tmp_path / "a.xlsx")
    assert_frame_equal(read_curves(tmp_path / "a.xlsx", sheet=copy.title).to_frame(), CLEAN)


def test_several_files_give_one_curve_each(write):
    one = write("id,time,lat,lon\n1,0,20,30\n1,1,21,31\n", "in/one.csv")
    write("Time;Latitude;Longitude\n0;22,5;32\n", "in/two.csv")
    write("Notes", "in/notes.md")
    curves = read_curves(one.parent)
    assert curves.table[["file", "time", "lat"]].to_numpy().tolist() == [
        ["one", 0, 20], ["one", 1, 21], ["two", 0, 22.5],
    ]  # fmt: skip
    assert "'notes.md'" in repr(curves)
    with pytest.raises(InputError, match="keep time differently"):
        read_curves([one, write("minutes,lat,lon\n0,20,30\n")])


def test_files_of_several_curves_keep_their_ids(write):
    first, second = write(TEXT, "a.csv"), write(TEXT.replace("2024", "2025"), "b.csv")
    with pytest.raises(InputError, match=r"'007' is in both.*curve='storm'"):
        read_curves([first, second])
    assert list(read_curves([first, second], curve="storm").ids) == ["007", "NA"]
    assert list(read_curves([first, second], curve="file").ids) == ["a", "b"]


def test_landmarks_wide_or_one_row_each(write):
    wide = read_curves(write("id,age,X1,X2,X10,Y1,Y2,Y10\nr,1,0,4,1,0,0,3\nr,2,0,5,1,0,0,2\n"))
    rows = ["r,2,10,1,2", "r,1,2,4,0", "r,1,1,0,0", "r,1,10,1,3", "r,2,1,0,0", "r,2,2,5,0"]
    long = "\n".join(["id,age,landmark,x,y", *rows])
    np.testing.assert_array_equal(read_curves(write(long)).points, wide.points)
    with pytest.raises(InputError, match=r"Landmark 2 comes a second time.*line 8"):
        read_curves(write(long + "\nr,1,2,9,9"))


def test_landmarks_of_several_unnamed_curves_ask_for_their_ids(write):
    rows = [f"{rat},7,{k},{k},{k * k}" for rat in "ab" for k in (1, 2, 3)]
    path = write("\n".join(["rat,age,landmark,x,y", *rows]))
    with pytest.raises(InputError, match=r"taken as one curve.*'rat'.*curve="):
        read_curves(path)
    assert list(read_curves(path, curve="rat").ids) == ["a", "b"]
