"""Files as tags, archives and motion capture give them."""

import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wgpfr_bayes.data import read_curves
from wgpfr_bayes.data.readers import files
from wgpfr_bayes.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::wgpfr_bayes.errors.DataWarning")
TABLE = "id,time,lat,lon\na,0,20,30\na,1,21,30\n"


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_wildlife_computers(case, case_text, write):
    curves = case("time_before_date.csv")
    assert_allclose(curves.times, [0, 0.5084, 2], atol=1e-4)
    assert curves.table["Date"][0] == pd.Timestamp("2019-03-05 23:40Z")
    text = case_text("time_before_date.csv")
    download = {"100001-Summary.csv": "a,b\n1,2\n", "100001.kmz": "", "100001-1-FastGPS.csv": ""}
    download |= {
        "100001-Locations.csv": text[: text.rindex("seal1")],
        "100001-1-Locations.csv": text,
    }
    assert_array_equal(read_curves(write(zipped(download), "a.zip")).times, curves.times)


def test_danish_ais_has_the_day_first(write):
    text = (
        "# Timestamp,Type of mobile,MMSI,Latitude,Longitude\n01/02/2023 00:00:05,Class A,9,55,12\n"
    )
    assert read_curves(write(text)).table["# Timestamp"][0] == pd.Timestamp("2023-02-01 00:00:05Z")


def test_a_longitude_below_minus_180(case):
    curves = case("ibtracs_past_180.csv", point=["USA_LAT", "USA_LON"])
    assert_allclose(curves.manifold.to_columns(curves.points), [[10, -179.5], [10, 178]])


def test_a_zip_is_a_folder(case, write):
    curves = case("movebank_download.zip")
    assert (len(curves), len(curves.times)) == (1, 2) and "'readme.txt'" in repr(curves)
    members = {"in/a.csv": TABLE, "in/b.csv": TABLE.replace("20", "22"), "__MACOSX/in/a.csv": "\0"}
    path = write(zipped(members | {"in/study-reference-data.csv": "tag-id\n1\n"}), "in/all.zip")
    assert list(read_curves(path).ids) == list(read_curves(path.parent).ids) == ["a", "b"]
    assert list(read_curves(path, sheet="b.csv").table["lat"]) == [22, 21]
    write(TABLE, "in/unpacked.csv")
    assert len(read_curves(path.parent).times) == 2
    with pytest.raises(InputError, match=r"holds 'a\.shp', but no table.*from_frame"):
        read_curves(write(zipped({"a.shp": ""}), "b.zip"))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression(module, write):
    assert list(read_curves(write(module.compress(TABLE.encode()))).times) == [0, 1]


def test_a_zip_counts_against_the_limit_as_it_is_unpacked(write, monkeypatch):
    monkeypatch.setattr(files, "MAX_TABLE_BYTES", 5000)
    text = TABLE + "\n" * 3000
    assert len(read_curves(write(zipped({"a.csv": text}), "a.zip"))) == 1
    packed = gzip.compress(text.encode())
    for members in (
        {"a.csv": text * 2},
        {"a.csv": text, "b.csv": text},
        {"a.csv": text, "b.csv.gz": packed},
    ):
        with pytest.raises(InputError, match="limit"):
            read_curves(write(zipped(members), "a.zip"))
    understated = zipped({"a.csv": text * 2}).replace(
        (2 * len(text)).to_bytes(4, "little"), b"\x09\0\0\0"
    )
    with pytest.raises(InputError, match="cannot be opened"):
        read_curves(write(understated, "a.zip"))


def test_kml_points_are_a_table(case):
    curves = case("kml_two_animals.kml")
    assert len(curves) == 2 and curves.rows.per_curve(["sex"])["sex"]["stork"] == "f"
    assert list(case("kml_times_in_extended_data.kml").times) == [0, 1, 2]


def test_the_encoding_of_xml(case, case_text, write):
    assert list(case("kml_declared_encoding.kml").ids) == ["Łódź"]
    text = case_text("kml_two_animals.kml").replace("stork", "Zoé")
    assert "Zoé" in read_curves(write(text.encode("utf-8-sig"))).ids
    for encoding in ("utf-16", "cp1252"):  # while it declares UTF-8
        with pytest.raises(InputError, match="name its encoding"):
            read_curves(write(text.encode(encoding)))
        assert "Zoé" in read_curves(write(text.encode(encoding)), encoding=encoding).ids
    assert "Zoé" in read_curves(write("\n" + text)).ids
    assert "Zoé" in read_curves(write(text.encode("cp850")), encoding="cp850").ids


def test_deeplabcut(case, case_text, write, tmp_path):
    curves = case("deeplabcut.csv")
    assert curves.points.shape == (3, 3, 2) and list(curves.times) == [0, 1, 2]
    assert curves.table[list(curves.schema.point)].iloc[2].tolist() == [52, 80, 40, 60, 60, 62]
    path = write(case_text("deeplabcut.csv").replace("51,80,0.99", "51,80,0.3"))
    with pytest.warns(DataWarning, match="lack some coordinates"):
        unsure = read_curves(path)
    assert list(unsure.observed) == [True, False, True] and "'nose' with a likelihood" in repr(
        unsure
    )
    assert read_curves(path, min_likelihood=0.2).observed.all()
    assert read_curves(path, point="left_ear").points.tolist() == [[40, 60]] * 3
    with pytest.raises(InputError, match="from 0 to 1"):
        read_curves(path, min_likelihood=60)

    frame = pd.read_csv(io.StringIO(case_text("deeplabcut.csv")), header=[0, 1, 2], index_col=0)
    frame.to_parquet(tmp_path / "a.parquet")
    assert_array_equal(read_curves(tmp_path / "a.parquet").points, curves.points)
    animals = pd.concat(
        {"ann": frame, "bo": frame + 1, "single": frame.iloc[:, :3]}, axis=1, names=["individuals"]
    )
    both = read_curves(write(animals.swaplevel(0, 1, axis=1).to_csv()))
    assert list(both.ids) == ["ann", "bo"] and list(both.table["nose_x"]) == [
        50,
        51,
        52,
        51,
        52,
        53,
    ]


def test_trc(case, case_text, write):
    curves = case("markers.trc", time="Time", point=["X1", "Y1", "Z1"], manifold="euclidean")
    assert list(curves.times) == [0, 0.02, 0.04] and list(curves.points[0]) == [600, 900, 100]
    assert list(case("markers.trc", point="Knee").points[0]) == [620, 480, 110]
    text = case_text("markers.trc")
    with pytest.raises(InputError, match="Choose among 'Hip', 'Knee' with point="):
        case("markers.trc")
    with pytest.raises(InputError, match="2 rows, but its header says NumFrames is 3"):
        read_curves(write(text[: text.index("3\t0.04")]), point="Hip")
    hidden = text.replace("\t621\t480\t110", "").replace("\t622\t480\t110", "")
    assert list(read_curves(write(hidden), point="Knee").observed) == [True, False, False]
    last_hidden = text.replace("\t622\t480\t110", "\t\t\t")
    assert list(read_curves(write(last_hidden), point="Knee").observed) == [True, True, False]


def test_opensim(case, write):
    for manifold in ("so3", None):
        curves = case("opensim_quaternions.sto", point="pelvis_imu", manifold=manifold)
        assert_allclose(curves.points, [[1, 0, 0, 0], [0.8, 0, 0.6, 0]])
    angles = (
        "walk\nnRows=2\nUnits are (second, meters)\nendheader\ntime\thip\tknee\n0\t5\t6\n1\t7\t8\n"
    )
    roles = {"point": ["hip", "knee"], "manifold": "euclidean"}
    assert read_curves(write(angles), **roles).points.tolist() == [[5, 6], [7, 8]]
    with pytest.raises(InputError, match="nRows is 3"):
        read_curves(write(angles.replace("nRows=2", "nRows=3")), **roles)


def test_atcf(case, case_text, write):
    curves = case("atcf_bdeck.dat")
    assert list(curves.ids) == ["AL312001"] and list(curves.times) == [0, 6, 12]
    assert curves.table[["lat", "lon", "wind_kt"]].iloc[0].tolist() == [15.1, -45.2, 55]
    text = case_text("atcf_bdeck.dat")
    landfall = read_curves(write(text.replace("2001090106,   ,", "2001090106, 30,")))
    assert landfall.times[-1] == 12.5
    assert len(read_curves(write(text + text.replace("2001", "2002")))) == 2
    new_year = text.replace("20010831", "20011231").replace("20010901", "20020101")
    assert list(read_curves(write(new_year)).times) == [0, 6, 12]
    with pytest.raises(InputError, match=r"forecast by OFCL.*from_frame"):
        read_curves(write(text.replace("BEST", "OFCL")))


def saved(save, *arguments):
    save(file := io.BytesIO(), *arguments)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (saved(np.save, np.eye(3)), "NumPy"),
        (saved(pd.DataFrame({"a": [1]}).to_feather), "Feather"),
        (pickle.dumps([1]), "pickle"),
        (b"CDF\x01\0\0\0\0", "netCDF"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        ("$GPGGA,120000,4730.0,N,00830.0,E,1\n$GPRMC,120000,A\n", "NMEA"),
        ("<!DOCTYPE html><html><body>Please log in<br></body></html>", "web page"),
        ('<?xml version="1.0"?><TrainingCenterDatabase/>', "TCX"),
        ('[{"lat": 1, "lon": 2}]', "JSON"),
        ('{"states": []}', "JSON"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value if len(value) < 9 else "",
)
def test_other_formats_are_named(content, kind, write):
    with pytest.raises(InputError, match=f"{kind}.*Curves.from_frame"):
        read_curves(write(content, "download"))
