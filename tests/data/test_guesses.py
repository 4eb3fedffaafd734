"""What the readers guess is checked against the data, and printed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wgpfr_bayes.data import Curves, read_curves
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.storage.curves import curves_from_dataset, curves_to_dataset

pytestmark = pytest.mark.filterwarnings("error::wgpfr_bayes.errors.DataWarning")


def rows(header, *lines):
    return "\n".join([header, *(",".join(map(str, line)) for line in lines)]) + "\n"


def test_every_guess_is_printed_and_saved(write):
    text = "Bird;Date;Lat;Lon\nZoé;25/03/2024;20,5;30\nZoé;26/03/2024;21;30\n"
    curves = read_curves(write(text.encode("cp1252")))
    for words in ["1252", "semicolons", "'Bird' tells", "'Date' is the time", "'sphere'"]:
        assert words in repr(curves) and words.replace("'", "&#x27;") in curves._repr_html_()
    assert "day is first" in repr(curves) and "comma is the decimal mark" in repr(curves)
    assert repr(curves_from_dataset(curves_to_dataset(curves))) == repr(curves)


def test_what_is_stated_is_no_guess(case):
    roles = {"manifold": "sphere", "curve": "id", "time": "hours", "point": ["lat", "lon"]}
    assert case("tracks_clean.csv", **roles).guesses == ()


@pytest.mark.parametrize("mark", ["# ", "#", "% ", "## "])
@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
def test_a_comment_mark_before_the_header(mark, delimiter, case_text, write):
    text = case_text("hash_header.txt").replace("# ", "@").replace(" ", delimiter)
    curves = read_curves(write(text.replace("@", mark)))
    assert list(curves.times) == [0, 10, 20, 30]
    assert curves.table[["lat", "lon", "altitude"]].iloc[0].tolist() == [47.3, 8.5, 12]


def test_a_hash_may_head_the_numbers_of_the_rows(write):
    assert list(read_curves(write("# time lat lon\n1 5 20 30\n2 6 21 30\n")).times) == [5, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time (s) lat lon depth\n0 20 30 5\n1 21 30 6\n2 22 30 7\n#\n", "5 names, but no row"),
        ("time lat lon a b\n0 20 30 1 2\n1 21 30 2\n2 22 30 1 2\n", "Line 3 has too few"),
    ],
)
def test_rows_that_do_not_match_the_header(text, message, write):
    with pytest.raises(InputError, match=message):
        read_curves(write(text))


def test_packed_dates_as_floats_in_any_container(case, case_text, write, tmp_path):
    assert list(case("compact_date_as_float.csv").times) == [0, 6, 12, 18]
    for kind in (float, int):
        table = pd.read_csv(write(case_text("compact_date_as_float.csv")), dtype={"isotime": kind})
        table.to_parquet(tmp_path / "a.parquet")
        assert list(read_curves(tmp_path / "a.parquet").times) == [0, 6, 12, 18]


@pytest.mark.parametrize(
    "times",
    [
        [202311, 202312, 202401],
        [2023364, 2023365, 2024001],
        [240130, 240131, 240201],
        [20240131.0, 20240131.5, 20240201.0],
        [900, 930, 1000, 1030, 1100, 1130],
        [95940, 95950, 100000, 100030, 100100, 100130],
    ],
)
def test_numbers_that_spell_a_date_or_a_clock(times, write):
    with pytest.raises(InputError, match="look like a date or a time of day"):
        read_curves(write(rows("time,lat,lon", *[(time, 20, 30) for time in times])))


def test_a_spreadsheets_day_numbers(write):
    fixes = [(44634, 20, 30), (44634.25, 21, 30)]
    curves = read_curves(write(rows("date,lat,lon", *fixes)))
    assert list(curves.times) == [0, 6] and curves.table["date"][0] == pd.Timestamp("2022-03-14")
    assert list(read_curves(write(rows("ms,lat,lon", *fixes)), time="ms").times) == [
        44634,
        44634.25,
    ]


@pytest.mark.parametrize(
    "times",
    [range(0, 2000, 50), range(0, 900, 10), [0, 7, 14, 28, 56, 112, 224, 448], [1990, 2010]],
)
def test_ordinary_numbers_do_not(times, write):
    curves = read_curves(write(rows("time,lat,lon", *[(time, 20, 30) for time in times])))
    assert list(curves.times) == list(times)


def test_a_heading_is_no_id(case, case_text, write):
    assert len(case("heading_called_track.csv")) == 1
    text = case_text("heading_called_track.csv")
    second = text.split("\n", 1)[1].replace("3c6444", "4841e5")
    assert list(read_curves(write(text + second)).ids) == ["3c6444", "4841e5"]
    whole_degrees = text.replace("90.0", "88").replace("90.5", "89").replace("91.0", "90")
    assert len(read_curves(write(whole_degrees))) == 1
    numbered = rows("track,t,lat,lon,gs", *[(k, t, 9 + t, 9, 5) for k in (1, 2) for t in (0, 1)])
    assert list(read_curves(write(numbered)).ids) == [1, 2]


def test_ids_that_continue_one_another(write):
    text = rows("track,time,lat,lon", *[(90 + t // 3, t, 20 + t / 10, 30) for t in range(12)])
    with pytest.raises(InputError, match="'track' may be a measurement"):
        read_curves(write(text))


def test_a_tag_that_was_used_again(case, case_text, write):
    with pytest.raises(InputError, match=r"'band' changes from 'R101' to 'R202'.*curve="):
        case("reused_tag.csv")
    unknown_names = case_text("reused_tag.csv").replace("band", "a").replace("species,sex", "b,c")
    with pytest.raises(InputError, match="'a' changes"):
        read_curves(write(unknown_names))
    assert len(case("reused_tag.csv", curve="band")) == 3
    assert len(case("reused_tag.csv", curve="tag_ID")) == 2


def test_a_curve_that_jumps_an_ocean(write):
    lines = [("a", t, 47, 8 + t / 10 - 80 * (t > 2)) for t in range(6)]
    with pytest.warns(DataWarning, match=r"'a' jumps 5,7\d\d km at 3"):
        read_curves(write(rows("id,time,lat,lon", *lines)))
    assert len(read_curves(write(rows("id,time,lat,lon", *lines)), curve="id")) == 1
    orbit = [("a", t, 0, 20 * t - 170) for t in range(12)]
    assert len(read_curves(write(rows("id,time,lat,lon", *orbit)))) == 1


def test_prefixed_quaternions(case):
    columns = [f"orientation.{axis}" for axis in "xyzw"]
    with pytest.raises(InputError, match=r"swapped.*point=\['orientation.w', 'orientation.x'"):
        case("prefixed_xyzw.csv", manifold="so3", point=columns)
    curves = case("prefixed_xyzw.csv", manifold="so3", point=[columns[3], *columns[:3]])
    assert_allclose(abs(curves.points[0, 0]), 0.693, atol=1e-3)


@pytest.mark.parametrize(
    ("manifold", "columns", "right"),
    [
        ("so3", "rotx roty rotz rotw", "rotw rotx roty rotz"),
        ("so3", "HipQuatX HipQuatY HipQuatZ HipQuatW", "HipQuatW HipQuatX HipQuatY HipQuatZ"),
        ("sphere", "pickup_longitude pickup_latitude", "pickup_latitude pickup_longitude"),
        ("sphere", "xcoord ycoord", "ycoord xcoord"),
        ("sphere", "coords.x1 coords.x2", "coords.x2 coords.x1"),
        ("spd", "s11 s22 s12", "s11 s12 s22"),
        ("spd", "Dxx Dxy Dyy Dxz Dyz Dzz", "Dxx Dxy Dxz Dyy Dyz Dzz"),
        ("kendall", "a_x b_x c_x a_y b_y c_y", "a_x a_y b_x b_y c_x c_y"),
    ],
)
def test_names_that_say_another_order(manifold, columns, right):
    values = {"so3": [0.5] * 4, "sphere": [20, 30], "kendall": [0, 0, 1, 0, 0, 1]}
    identity = [1, 0, 1] if len(right.split()) == 3 else [1, 0, 0, 1, 0, 1]
    table = pd.DataFrame([values.get(manifold, identity)], columns=right.split()).assign(id=1, t=0)
    roles = {"manifold": manifold, "curve": "id", "time": "t"}
    assert len(Curves.from_frame(table, point=right.split(), **roles)) == 1
    with pytest.raises(InputError, match="swapped") as caught:
        Curves.from_frame(table, point=columns.split(), **roles)
    assert f"point={right.split()}" in str(caught.value)


def test_x_is_a_longitude(case):
    with pytest.raises(InputError, match=r"swapped.*point=\['Y', 'X'\]"):
        case("xy_for_lat_lon.csv", manifold="sphere", point=["X", "Y"])
    curves = case("xy_for_lat_lon.csv", manifold="sphere", point=["Y", "X"])
    assert_allclose(np.degrees(np.arcsin(curves.points[0, 2])), 48.2)
