"""Track and landmark formats, written by hand from their specifications."""

import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wgpfr_bayes.data import read_curves
from wgpfr_bayes.data.readers import files
from wgpfr_bayes.errors import DataWarning, InputError

TIMES = ["2020-06-01T18:00:00Z", "2020-06-02T00:00:00Z"]
PLACES = [[-94.8, 28.0], [179.5, -1.5]]


def collection(*features):
    features = [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": place}, "properties": about}
        for kind, place, about in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


TRACKS = {
    "hurdat2": """AL012020,            EXAMPLE,      2,
20200601, 1800,  , TD, 28.0N,  94.8W,  25, -999,    0,    0,    0,    0,
20200602, 0000, L, TS,  1.5S, 179.5E, -99, 1003,    0,    0,    0,    0,
""",
    "ibtracs": """SID,SEASON,NUMBER,BASIN,NAME,ISO_TIME,LAT,LON,WMO_WIND,USA_LAT,USA_LON
 ,Year, , , , ,degrees_north,degrees_east,kts,degrees_north,degrees_east
2020153N28265,2020,1,NA,EXAMPLE,2020-06-01 18:00:00,28.0,-94.8, ,3,4
2020153N28265,2020,1,NA,EXAMPLE,2020-06-02 00:00:00,-1.5,179.5,35,3,4
""",
    "movebank": """event-id,visible,timestamp,location-long,location-lat,individual-local-identifier
1,true,2020-06-01 18:00:00.000,-94.8,28.0,"Ada"
2,false,2020-06-01 19:00:00.000,0,0,"Ada"
3,true,2020-06-01 20:00:00.000,0,0,
4,true,2020-06-02 00:00:00.000,179.5,-1.5,"Ada"
""",
    "flightradar24": """Timestamp,UTC,Callsign,Position,Altitude,Speed,Direction
1591056000,2020-06-02T00:00:00Z,AB1,"-1.5,179.5",100,20,0
1591034400,2020-06-01T18:00:00Z,,"28.0,-94.8",0,0,0
""",
    "opensky": """time,icao24,lat,lon,callsign,squawk,hour
1591034400,4841e5,28.0,-94.8,AB1     ,0021,1591034400
1591056000,4841e5,-1.5,179.5,,0021,1591056000
""",
    "gpx": f"""<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"><wpt lat="1" lon="1"/>
<trk><name>Zoé</name>
<trkseg><trkpt lat="28.0" lon="-94.8"><ele>3</ele><time>{TIMES[0]}</time></trkpt></trkseg>
<trkseg><trkpt lat="5" lon="5"/><trkpt lat="-1.5" lon="179.5"><time>{TIMES[1]}</time></trkpt>
</trkseg></trk></gpx>""",
    "kml": f"""<kml xmlns="http://www.opengis.net/kml/2.2"
xmlns:gx="http://www.google.com/kml/ext/2.2"><Placemark><gx:MultiTrack><gx:Track>
<when>{TIMES[0]}</when><when>2020-06-02T02:00:00+02:00</when>
<gx:coord>-94.8 28.0 10</gx:coord><gx:coord>179.5 -1.5 20</gx:coord>
<ExtendedData><SchemaData><gx:SimpleArrayData name="pulse"><gx:value>60</gx:value>
<gx:value>70</gx:value></gx:SimpleArrayData></SchemaData></ExtendedData>
</gx:Track></gx:MultiTrack></Placemark></kml>""",
    "kml points": "<kml><Folder>"
    + "".join(
        f"<Placemark><TimeStamp><when>{time}</when></TimeStamp>"
        f"<Point><coordinates>{lon},{lat},0</coordinates></Point></Placemark>"
        for time, (lon, lat) in zip(TIMES, PLACES, strict=True)
    )
    + "</Folder></kml>",
    "geojson points": collection(
        *[("Point", p, {"time": t, "bird": "a"}) for t, p in zip(TIMES, PLACES, strict=True)]
    ),
    "geojson line": collection(("LineString", PLACES, {"coordTimes": TIMES})),
    "geojson lines": collection(
        (
            "MultiLineString",
            [[place] for place in PLACES],
            {"coordinateProperties": {"times": [[time] for time in TIMES]}},
        )
    ),
}
TPS = """LM=3
0 0
4 0
1 3
CURVES=1
POINTS=2
2 2
3 1
IMAGE=b.jpg
ID=007
SCALE=0.5

lm=3
0,0 0,0
5,0 0,0
1,0 2,5
CURVES=1
POINTS=2
2 2
3 1
IMAGE=a.jpg
ID=8
SCALE=2
"""


@pytest.mark.parametrize("name", TRACKS)
def test_every_format_gives_the_same_track(name, write):
    curves = read_curves(write(TRACKS[name], "track.txt"))
    assert len(curves) == 1 and list(curves.times) == [0, 6]
    assert curves.table[list(curves.schema.point)].to_numpy()[:, ::-1].tolist() == PLACES
    assert list(curves.table[curves.schema.time]) == list(pd.to_datetime(TIMES))


def test_what_the_formats_say_besides(write):
    read = {name: read_curves(write(text)) for name, text in TRACKS.items()}
    assert_array_equal(
        read["hurdat2"].table[["wind_kt", "pressure_mb"]], [[25, np.nan], [np.nan, 1003]]
    )
    assert list(read["ibtracs"].table["BASIN"]) == ["NA", "NA"]
    assert list(read["opensky"].ids) == ["4841e5"]
    assert list(read["kml"].table["pulse"]) == [60, 70]
    assert "outliers" in repr(read["movebank"]) and "no animal" in repr(read["movebank"])
    assert "waypoint" in repr(read["gpx"]) and "without a time" in repr(read["gpx"])


def test_flights_and_tracks_of_one_name_stay_apart(write):
    flights = TRACKS["opensky"] + "1591066000,4841e5,5,5,AB2,1,1591066000\n"
    assert list(read_curves(write(flights)).ids) == ["4841e5 AB1", "4841e5 AB2"]
    line = ("LineString", PLACES, {"times": TIMES, "name": "run"})
    assert list(read_curves(write(collection(line, line))).ids) == ["run", "run (2)"]


def test_kmz(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", TRACKS["kml"])
    assert list(read_curves(tmp_path / "a.kmz").table["lat"]) == [28, -1.5]


def test_tps_is_one_scaled_curve_in_file_order(write):
    curves = read_curves(write(TPS))
    values = curves.table[list(curves.schema.point)]
    assert_array_equal(values, [[0, 0, 2, 0, 0.5, 1.5], [0, 0, 10, 0, 2, 5]])
    assert list(curves.table["id"]) == ["007", "8"] and "CURVES" in repr(curves)
    assert_allclose(read_curves(write(TPS), semilandmarks=True).table["y5"], [0.5, 2])


@pytest.mark.parametrize("code", ["-1 -1", "NA NA", "-999 -999"])
def test_a_missing_landmark_makes_the_specimen_missing(code, write):
    with pytest.warns(DataWarning, match="line 1 "):
        assert list(read_curves(write(TPS.replace("4 0", code))).observed) == [False, True]


def test_a_table_gives_specimens_their_curve_and_time(write):
    by_id = write("Specimen;animal;age\n9;q;1\n8;r;7\n007;r;14\n", "ages.csv")
    by_image = pd.DataFrame({"photo": ["a.jpg", "b.jpg"], "animal": "r", "age": [7, 14]})
    for specimens in (by_id, by_image):
        frame = read_curves(write(TPS), specimens=specimens).to_frame()
        assert frame[["animal", "age", "x2"]].to_numpy().tolist() == [["r", 7, 10], ["r", 14, 2]]
    with pytest.raises(InputError, match=r"no row for 'b\.jpg'"):
        read_curves(write(TPS), specimens=by_image[:1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TRACKS["hurdat2"].replace("  2,", "  3,", 1), "1 fewer fixes"),
        (TRACKS["hurdat2"].replace("28.0N", "28.0"), "Line 2"),
        (TRACKS["kml"].replace("<gx:coord>179.5 -1.5 20</gx:coord>", ""), "cannot be paired"),
        (TRACKS["gpx"].replace("time>", "cmt>"), "no track with times"),
        (TRACKS["gpx"][:-9], "not well-formed"),
        (collection(("LineString", PLACES, {})), "coordTimes"),
        (collection(("LineString", PLACES, {"times": TIMES[:1]})), "2 positions but 1 times"),
        ('{"crs": {"properties": {"name": "EPSG:3857"}}}', "WGS 84"),
        (TPS.replace("4 0\n", ""), "fewer points"),
        (TPS.replace("4 0\n", "4 0\n4 1\n"), "Line 5"),
        (TPS.replace("LM=3", "LM3=3"), "x, y and z"),
        (TPS.replace("SCALE=2", "SCALE=0"), "positive SCALE"),
        (TPS.replace("4 0", "-1 -1").replace("1 3", "-2 3"), "ambiguous"),
        (b"PAR1 cut off", "Parquet"),
        (b"PK\x03\x04 cut off", "xlsx"),
    ],
)
def test_broken_files(content, message, write):
    with pytest.raises(InputError, match=message):
        read_curves(write(content))


def test_xml_entities_are_not_expanded(write):
    private = write("private", "other.txt")
    for entity in ['"words"', f'SYSTEM "{private.as_uri()}"']:
        text = TRACKS["gpx"].replace("<gpx ", f"<!DOCTYPE gpx [<!ENTITY e {entity}>]><gpx ")
        with pytest.raises(InputError, match="entities"):
            read_curves(write(text.replace("Zoé", "&e;")))


def test_limits(write, monkeypatch):
    text = "time,lat,lon\n" + "1,20,30\n" * 100
    for limit, value, content in [
        ("MAX_TABLE_BYTES", 500, text),
        ("MAX_TABLE_BYTES", 500, gzip.compress(text.encode())),
        ("MAX_DOCUMENT_BYTES", 100, TRACKS["gpx"]),
        ("MAX_COLUMNS", 2, text),
        ("MAX_CELLS", 299, text),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(files, limit, value)
            with pytest.raises(InputError, match="limit"):
                read_curves(write(content))


DAMAGED_CASES = {
    "ais_not_available.csv": {},
    "atcf_bdeck.dat": {},
    "deeplabcut.csv": {},
    "hash_header.txt": {},
    "heading_called_track.csv": {},
    "kml_declared_encoding.kml": {},
    "kml_times_in_extended_data.kml": {},
    "markers.trc": {"point": "Hip"},
    "movebank_download.zip": {},
    "movebank_two_studies.csv": {},
    "opensim_quaternions.sto": {"point": "pelvis_imu"},
    "opensky_stale.csv": {},
    "repeated_unused_columns.csv": {"curve": ["Name"], "time": ["Day", "Time"], "timezone": "CET"},
    "time_before_date.csv": {},
    "two_id_columns.csv": {"curve": ["subject", "trial"]},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wgpfr_bayes.errors.DataWarning")
@pytest.mark.parametrize("name", [*TRACKS, "tps", "european", "landmarks", *DAMAGED_CASES])
def test_damaged_files_give_curves_or_an_input_error(name, write):
    others = {
        "tps": TPS,
        "european": "Title\nid;date;time;lat;lon;n\na;4.3.24;1:30 PM;2°3'N;3,5;1.234\n" * 2,
        "landmarks": "id,t,lm,x,y\n" + "".join(f"a,1,{k},{k * k},{k}\n" for k in range(4)),
    }
    if name in DAMAGED_CASES:
        original = Path(__file__).with_name("cases").joinpath(name).read_bytes()
    else:
        original = (TRACKS | others)[name].encode()
    pieces = [bytes([byte]) for byte in b'\n\n,;."-=:/ 019eNT<>{}[]\0\xff']
    pieces += [word.encode() for word in ("1e999", "nan", "9" * 30, "null", "\u0663", "²", "")]
    rng = np.random.default_rng(0)
    outcomes = set()
    for _ in range(150):
        data = original
        for _ in range(rng.integers(1, 4)):
            start, source = rng.integers(len(data) + 1, size=2)
            piece = pieces[rng.integers(len(pieces))] if rng.random() < 0.7 else data[source:][:30]
            data = data[:start] + piece + data[start + rng.choice([0, 1, 1, 5, 40, 999]) :]
        try:
            curves = read_curves(write(data), **DAMAGED_CASES.get(name, {}))
        except InputError:
            outcomes.add("refused")
        else:
            assert np.isfinite(curves.times).all() and "curve" in repr(curves)
            assert np.isfinite(curves.points[curves.observed]).all()
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
