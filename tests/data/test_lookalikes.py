"""Files that resemble a known layout or a known fault, and are something else."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from wgpfr_bayes.data import Curves, read_curves
from wgpfr_bayes.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::wgpfr_bayes.errors.DataWarning")


def table(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(lat=47 + frame.index / 100, lon=8).to_csv(index=False)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tag(name, **more):
    dates = [f"0{hour}:00:00 05-Mar-2019" for hour in range(3)]
    return table(DeployID=name, Ptt=1, Date=dates, **more)


def kml(folders, encoding="UTF-8"):
    """Each folder has a list of points, as (name, hour, fields)."""

    def point(name, hour, fields):
        data = "".join(f'<Data name="{k}"><value>{v}</value></Data>' for k, v in fields.items())
        return (
            f"<Placemark><name>{name}</name><ExtendedData>{data}</ExtendedData>"
            f"<TimeStamp><when>2020-05-01T0{hour}:00:00Z</when></TimeStamp>"
            "<Point><coordinates>8,47</coordinates></Point></Placemark>"
        ).replace("8,47", f"8.{hour},4{len(name)}")

    body = "".join(
        f"<Folder><name>{name}</name>{''.join(point(*each) for each in points)}</Folder>"
        for name, points in folders.items()
    )
    return f'<?xml version="1.0" encoding="{encoding}"?><kml>{body}</kml>'.encode(encoding)


@pytest.mark.parametrize(
    "names",
    [
        ["Seal-1-Locations.csv", "Seal-2-Locations.csv"],
        ["2019/7-Locations.csv", "2021/7-Locations.csv"],
    ],
)
def test_numbered_animals_are_no_versions_of_one_tag(names, write):
    members = {name: tag(f"seal{k}") for k, name in enumerate(names)}
    assert len(read_curves(write(zipped(members), "a.zip"))) == 2


def test_side_files_are_left_out_and_sheet_must_name_a_file(write):
    members = {"7-Locations.csv": tag("a"), "7-1-GPE3.csv": "a\n1", "README_7.txt": "Seals"}
    path = write(zipped(members), "a.zip")
    assert len(read_curves(path).times) == 3
    with pytest.raises(InputError, match=r"no file 'typo.csv'.*7-Locations"):
        read_curves(path, sheet="typo.csv")


@pytest.mark.parametrize(
    "fields", [{"id": [1, 2, 3, 4]}, {"track": [90, 92, 92, 90]}, {"tag": "abab"}]
)
def test_ordinary_fields_do_not_divide_a_kml_folder(fields, write):
    ((name, values),) = fields.items()
    points = [("", k, {name: v, "animal": "x", "bird": "y"}) for k, v in enumerate(values)]
    assert list(read_curves(write(kml({"Ann": points, "Bo": points}))).ids) == ["Ann", "Bo"]


def test_names_may_divide_a_kml_folder(write):
    path = write(kml({"all": [(name, k, {}) for name in ("Ann", "Bo") for k in range(3)]}))
    with pytest.raises(InputError, match="'name' may tell the curves apart"):
        read_curves(path)
    assert list(read_curves(path, curve="name").ids) == ["Ann", "Bo"]
    turns = [("", k, {"name": ["Ann", "Bo"][k % 2]}) for k in range(6)]
    with pytest.raises(InputError, match="'name' changes"):
        read_curves(write(kml({"all": turns})))


def test_xml_in_a_multi_byte_encoding(write):
    path = write(kml({"つる": [("", k, {}) for k in range(2)]}, "Shift_JIS"))
    with pytest.raises(InputError, match="encoding="):
        read_curves(path)
    assert list(read_curves(path, encoding="shift_jis").ids) == ["つる"]


@pytest.mark.parametrize(
    ("days", "times", "hours"),
    [
        ({"year": 2024, "month": 3, "day": [25, 25, 26]}, ["12:00", "18:00", "13:00"], [0, 6, 25]),
        ({"GMT Date": ["2024-03-25"] * 2 + ["2024-03-26"]}, [1200, 1800, 0], [0, 6, 12]),
    ],
)
def test_a_time_of_day_needs_its_date(days, times, hours, write):
    path = write(table(id="a", **days, time=times))
    with pytest.raises(InputError, match="'time' starts again"):
        read_curves(path)
    assert list(read_curves(path, time=[*days, "time"]).times) == hours


def test_seconds_in_a_column_of_their_own(write):
    path = write(table(date="2024-03-25", hour=1, minute=2, second=[0, 0.5], time_s=[0, 100]))
    times = read_curves(path, time=["date", "hour", "minute", "second"]).times
    np.testing.assert_allclose(3600 * times, [0, 0.5])
    with pytest.raises(InputError, match="Cannot make dates"):
        read_curves(path, time=["date", "time_s"])


def test_a_track_with_fractions_may_be_an_id_and_a_whole_one_a_heading(write):
    assert (
        len(read_curves(write(table(track=np.repeat([101.1, 101.2], 4), t=[*range(4)] * 2)))) == 2
    )
    assert len(read_curves(write(table(track=[90, 91] * 5, t=range(10), speed=5)))) == 1


def test_argos_classes_and_other_letters(write):
    assert len(read_curves(write(tag("a", LocationQuality=list("BZ1")))).times) == 2
    assert len(read_curves(write(tag("a", lc=list("XYZ")))).times) == 3


def test_movebank_animals_that_have_only_a_number(write):
    columns = {"timestamp": pd.date_range("2020", periods=4), "individual_id": [5, 5, 6, 6]}
    for more in ({"tag_id": 1}, {"individual_local_identifier": ["a", "a", None, None]}):
        assert list(read_curves(write(table(**columns, **more))).ids) == [5, 6]


def test_text_that_starts_like_a_zip_or_holds_control_codes(write):
    assert list(read_curves(write(table(PKey=[1, 2], t=[0, 1]))).times) == [0, 1]
    path = write(table(t=[0, 1], note="\x1b[0m\x07"))
    assert list(read_curves(path).times) == [0, 1]
    with pytest.raises(InputError, match="encoding="):
        read_curves(path, encoding=1252)


def test_a_tuple_may_be_one_columns_name():
    frame = pd.DataFrame({("id", ""): "a", ("t", ""): [0, 1], ("p", "x"): [2.0, 3.0]})
    roles = {"curve": ("id", ""), "time": ("t", ""), "point": [("p", "x")]}
    assert list(Curves.from_frame(frame, manifold="euclidean", **roles).ids) == ["a"]


def test_no_warning_for_whole_days_in_hours_or_a_month_that_ends_in_a_pause(write):
    hours = [0, 24, 48, 120, 144, 216, 240]
    assert list(read_curves(write(table(hours=hours))).times) == hours
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(np.r_[0:20, 1000:1020], unit="h")
    assert len(read_curves(write(table(id="a", time=dates, month=dates.month_name())))) == 1


def test_chosen_body_parts_and_a_workbook_of_deeplabcut(case_text, write, tmp_path):
    text = case_text("deeplabcut.csv")
    chosen = read_curves(write(text), point=["nose", "left_ear"], manifold="euclidean")
    assert chosen.points[2].tolist() == [52, 80, 40, 60]
    pd.read_csv(io.StringIO(text), header=[0, 1, 2], index_col=0).to_excel(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(
        read_curves(tmp_path / "a.xlsx").points, read_curves(write(text)).points
    )


@pytest.mark.parametrize(
    "options",
    [{"delimiter": "\t"}, {"header": "year, month, day, lat, lon"}, {"footer": "a b c 2"}],
)
def test_whatever_numpy_savetxt_writes(options, tmp_path):
    rows = [[2024, 1, 3, 47, 8], [2024, 1, 4, 48, 8]]
    np.savetxt(tmp_path / "a.txt", rows, **{"header": "year month day lat lon"} | options)
    assert list(read_curves(tmp_path / "a.txt").times) == [0, 24]


def test_the_clock_change_in_landmark_rows_and_in_an_unused_column(write, tmp_path):
    dates = pd.date_range("2023-10-28 23:00Z", periods=8, freq="30min")
    local = dates.tz_convert("Europe/Berlin").tz_localize(None)
    rows = [{"time": t, "landmark": k, "x": k, "y": k * k} for t in local for k in range(3)]
    frame = pd.DataFrame(rows).assign(id="a")
    frame.assign(uploaded=frame["time"]).to_parquet(tmp_path / "a.parquet")
    for path in (write(frame.to_csv(index=False)), tmp_path / "a.parquet"):
        assert list(read_curves(path, timezone="Europe/Berlin").times) == list(np.arange(8) / 2)


def test_ais_without_a_position_in_geojson(write):
    features = [
        {
            "geometry": {"type": "Point", "coordinates": [lon, lat]},
            "properties": {"MMSI": 1, "BaseDateTime": f"2020-01-0{k}", "LAT": lat, "LON": lon},
        }
        for k, (lat, lon) in enumerate([(30, -90), (91, 181)], 1)
    ]
    path = write(json.dumps({"type": "FeatureCollection", "features": features}))
    assert list(read_curves(path).observed) == [True, False]
