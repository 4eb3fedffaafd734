"""What a source marks as no good is left out, in every container of its columns."""

import gzip
import io
import json
import zipfile
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
import pytest

from wgpfr_bayes.data import read_curves

pytestmark = pytest.mark.filterwarnings("error::wgpfr_bayes.errors.DataWarning")

PLACES = [("lat", "lon"), ("LAT", "LON"), ("location_lat", "location_long")]
PLACES += [("location-lat", "location-long")]


def fixes(table):
    """Each row's latitude, longitude and other cells, as text."""
    lat, lon = next(pair for pair in PLACES if pair[0] in table)
    for row in table.dropna(subset=table.columns[0]).astype(object).to_dict("records"):
        cells = {name: "" if pd.isna(value) else str(value) for name, value in row.items()}
        yield cells.pop(lat), cells.pop(lon), cells


def geojson(table, path):
    features = [
        {"type": "Feature", "properties": cells, "geometry": {"type": "Point", "coordinates": at}}
        for lat, lon, cells in fixes(table)
        for at in [[float(lon), float(lat)]]
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def kml(table, path):
    marks = [
        f"<Placemark><Point><coordinates>{lon},{lat}</coordinates></Point><ExtendedData>"
        + "".join(f"<Data name={quoteattr(k)}><value>{v}</value></Data>" for k, v in cells.items())
        + "</ExtendedData></Placemark>"
        for lat, lon, cells in fixes(table)
    ]
    path.write_text(f"<kml><Folder>{''.join(marks)}</Folder></kml>")


def zipped(table, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("in/a.csv.gz", gzip.compress(table.to_csv(index=False).encode()))


CONTAINERS = {
    "csv": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "geojson": geojson,
    "kml": kml,
    "zip": zipped,
}
# The curves and points that remain, and a word of the note.
EXPECTED = {
    "movebank_api.csv": (1, 2, "outliers"),
    "movebank_two_studies.csv": (2, 4, "Storks/1"),
    "ibtracs_spur.csv": (2, 4, "spur"),
    "ais_not_available.csv": (1, 2, "not available"),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("name", [*EXPECTED, "opensky_stale.csv"])
def test_marks_hold_in_every_container(name, container, case_text, tmp_path):
    units = [1] * name.startswith("ibtracs")
    table = pd.read_csv(io.StringIO(case_text(name)), skiprows=units, keep_default_na=False)
    if name in EXPECTED:
        count, points, word = EXPECTED[name]
    else:
        count, points, word = 1, (table["time"] - table["lastposupdate"] <= 15).sum(), "29 stale"
    CONTAINERS[container](table, path := tmp_path / f"a.{container}")
    curves = read_curves(path)
    assert (len(curves), curves.observed.sum()) == (count, points) and word in repr(curves)


def test_the_files_as_they_are(case):
    assert list(case("movebank_api.csv").table["location_lat"]) == [47, 47.1]
    assert list(case("movebank_two_studies.csv").ids) == ["Ospreys/1", "Storks/1"]
    assert list(case("ibtracs_spur.csv").ids) == ["2005236N23285", "2005238N10179"]
    assert list(case("ais_not_available.csv").observed) == [True, False, True]
    assert (~case("opensky_stale.csv").observed).sum() == 29


@pytest.mark.parametrize(
    ("header", "cells", "kept"),
    [
        ("manually-marked-outlier,manually-marked-valid", [",", "true,", "TRUE,true"], [0, 2]),
        ("algorithm_marked_outlier", ["false", "true", ""], [0, 2]),
        ("argos:lc", ["3", "Z", "B"], [0, 2]),
        ("fix", ["3d", "none", "2d"], [0, 2]),
        ("visible", ["true", "false", "true"], [0, 1, 2]),  # not Movebank's
    ],
)
def test_other_marks(header, cells, kept, write):
    lines = [f"a,{time},2{time},30,{cell}" for time, cell in enumerate(cells)]
    assert list(read_curves(write("\n".join([f"id,time,lat,lon,{header}", *lines]))).times) == kept


def test_stale_positions_with_dates(write):
    text = "timestamp,icao24,latitude,longitude,last_position\n" + "".join(
        f"2020-01-01 00:00:{now}Z,3c6444,45,10,2020-01-01 00:00:10Z\n" for now in (10, 25, 26)
    )
    assert list(read_curves(write(text)).observed) == [True, True, False]


def test_codes_of_ais_for_other_values(write):
    text = "MMSI,BaseDateTime,LAT,LON,SOG,COG,Heading\n9,2022-03-14T00:00:00,55,12,102.3,360,511\n"
    table = read_curves(write(text + "9,2022-03-14T00:01:00,55,12,9.5,10,11\n")).table
    np.testing.assert_array_equal(table[["SOG", "COG", "Heading"]], [[np.nan] * 3, [9.5, 10, 11]])
