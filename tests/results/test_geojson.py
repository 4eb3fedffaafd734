"""GeoJSON is checked against spherical geometry: what lies inside, and where lines run."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from shapely.geometry import shape

import wgpfr_bayes as wg
from wgpfr_bayes.geometry.globe import Globe
from wgpfr_bayes.results.predict.geojson import region, track

GLOBE = Globe()


def place(*lat_lon):
    return GLOBE.from_columns(np.array(lat_lon, dtype=float))


def covers(geometry, points):
    lat, lon = GLOBE.to_columns(points).T
    return shapely.intersects_xy(shape(geometry), lon, lat)


def assert_follows_rfc_7946(geometry):
    whole = shape(geometry)
    assert whole.is_valid
    assert (np.abs(shapely.get_coordinates(whole)) <= [180, 90]).all()
    for part in shapely.get_parts(whole):
        if part.geom_type == "Polygon":
            assert part.exterior.is_ccw and not any(hole.is_ccw for hole in part.interiors)
        elif part.geom_type == "LineString":
            assert np.abs(np.diff(np.array(part.coords)[:, 0])).max() <= 180


ELLIPSES = {
    "ordinary": ((25, -60), 0.1, 0.05, "Polygon"),
    "date line": ((-20, 179), 0.1, 0.05, "MultiPolygon"),
    "metres wide on the date line": ((10, 180), 1e-6, 5e-7, "MultiPolygon"),
    "on the north pole": ((90, 0), 0.1, 0.05, "Polygon"),
    "over the north pole": ((87, 170), 0.3, 0.1, None),
    "over the south pole": ((-88, -20), 0.2, 0.1, None),
    "beside the pole": ((87, 10), 0.3, 0.045, None),
    "both poles": ((0, 0), 2.0, 1.8, None),
    "both poles and the date line": ((10, 180), 2.5, 2.0, "Polygon"),
    "long and thin": ((30, 100), 2.8, 0.2, None),
}


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("case", ELLIPSES)
def test_a_region_holds_the_points_of_its_ellipse(case, sense):
    where, major, minor, kind = ELLIPSES[case]
    centre, rng = place(where)[0], np.random.default_rng(0)
    axes = np.array([[0.96, 0.28], [-0.28, 0.96]]) @ GLOBE.frame(centre) * [[major], [minor]]
    angles = sense * np.linspace(0, 2 * np.pi, 64, endpoint=False)
    geometry = region(GLOBE.exp(centre, np.c_[np.cos(angles), np.sin(angles)] @ axes), centre)
    assert_follows_rfc_7946(geometry)
    assert kind in (None, geometry["type"])
    near = GLOBE.exp(centre, rng.uniform(-1.5, 1.5, (3000, 2)) @ axes)
    points = np.r_[near, GLOBE.project(rng.normal(size=(3000, 3)))]
    radius = np.linalg.norm(GLOBE.log(centre, points) @ np.linalg.pinv(axes), axis=1)
    clear = np.abs(radius - 1) > 0.01
    np.testing.assert_array_equal(covers(geometry, points[clear]), radius[clear] < 1)


def test_an_edge_through_the_pole_bounds_a_quadrant():
    corners = place((80, 0), (80, 90), (90, 0))
    geometry = region(corners, place((85, 45))[0])
    assert_follows_rfc_7946(geometry)
    inside = covers(geometry, place((89, 1), (89, 89), (89, 91), (89, -1), (89, -135), (70, 45)))
    assert inside.tolist() == [True, True, False, False, False, False]


def test_a_region_below_the_precision_is_a_point():
    centre = place((10, 20))[0]
    outline = GLOBE.exp(centre, 1e-14 * np.array([[1, 0], [0, 1], [-1, -1]]) @ GLOBE.frame(centre))
    assert region(outline, centre) == {"type": "Point", "coordinates": [20, 10]}


@pytest.mark.parametrize(
    ("corners", "parts"),
    [
        ([(20, -60), (30, -40)], 1),
        ([(40, 170), (45, -170)], 2),
        ([(0, -175), (5, 175), (10, -175)], 3),
        ([(0, 170), (0, 180)], 1),
        ([(0, 180), (10, -180), (20, 180)], 1),
        ([(80, -30), (80, 149.9)], 1),
        ([(80, -30), (80, 150)], None),
        ([(5, lon % 360) for lon in range(0, 721, 60)], 3),
    ],
)
def test_a_track_follows_great_circles_and_stops_at_the_date_line(corners, parts):
    points = place(*corners)
    geometry = track(points)
    assert_follows_rfc_7946(geometry)
    lines = shapely.get_parts(shapely.segmentize(shape(geometry), 0.05))
    assert parts in (None, len(lines))
    drawn = GLOBE.from_columns(shapely.get_coordinates(lines)[:, ::-1])
    np.testing.assert_allclose(drawn[[0, -1]], points[[0, -1]], atol=1e-10)
    lengths = [GLOBE.dist(each[:-1], each[1:]).sum() for each in (drawn, points)]
    assert lengths[0] == pytest.approx(lengths[1], rel=1e-4)


def test_a_track_that_stays_in_one_place_is_a_point():
    for count in (1, 3):
        assert track(place(*[(10, 20)] * count)) == {"type": "Point", "coordinates": [20, 10]}


def fitted(curves):
    return wg.WGPFR(kernel=wg.kernels.Matern32()).fit(curves, "map")


@pytest.fixture(scope="module")
def table():
    """Tracks that go east over the date line."""
    rng, step, number = np.random.default_rng(0), np.tile(np.arange(8), 6), np.arange(48) // 8
    lat, lon = rng.normal(size=(2, 6, 8)).cumsum(axis=2).reshape(2, -1)
    when = pd.Timestamp("2024-03-04", tz="UTC") + pd.to_timedelta(6 * step, "h")
    names = [f"00{k}" for k in number]
    return pd.DataFrame({"id": names, "when": when, "lat": 30 + lat, "lon": 170 + 3 * step + lon})


@pytest.fixture(scope="module")
def fit(table):
    point = ["lat", "lon"]
    return fitted(
        wg.Curves.from_frame(table, manifold="sphere", curve="id", time="when", point=point)
    )


def test_a_prediction_gives_its_tracks_in_time_order_and_its_own_regions(fit, table):
    at = table.head(16).sample(frac=1, random_state=0)
    prediction = fit.predict(at, use_training=False)
    features = json.loads(json.dumps(prediction.to_geojson(0.8), allow_nan=False))["features"]
    assert [each["properties"]["kind"] for each in features] == ["track"] * 2 + ["region"] * 16
    frame = prediction.to_frame(0.8)
    for feature in features[:2]:
        rows = frame[frame["id"] == feature["properties"]["id"]].sort_values("when")
        west, east = feature["geometry"]["coordinates"]
        np.testing.assert_allclose([west[0], east[-1]], rows[["lon", "lat"]].iloc[[0, -1]])
        assert west[-1] == [180, east[0][1]] and east[0][0] == -180
    regions = [feature["geometry"] for feature in features[2:]]
    assert {each["type"] for each in regions} == {"Polygon", "MultiPolygon"}
    samples = prediction.sample(2000)
    for geometry in regions:
        assert_follows_rfc_7946(geometry)
    inside = np.array([covers(each, samples[:, row]) for row, each in enumerate(regions)]).T
    expected = np.array([prediction.contains(points, 0.8) for points in samples[:200]])
    assert (inside[:200] != expected).mean() < 0.003
    assert inside.mean() == pytest.approx(0.8, abs=0.025)
    assert [each["properties"]["major_km"] for each in features[2:]] == frame["major_km"].tolist()


def test_properties_are_strict_json_and_keep_the_columns_asked_for(fit, table):
    at = table.head(2).assign(kind="storm", wind=[np.nan, np.inf], seen=[True, False])
    at["landfall"] = [pd.NaT, pd.Timestamp("2024-03-05")]
    collection = fit.predict(at, use_training=True).to_geojson(columns=list(at))
    line, first, second = (each["properties"] for each in collection["features"])
    json.dumps(collection, allow_nan=False)
    assert line == {"id": "000", "predicted_kind": "track"}
    expected = {"id": "000", "when": "2024-03-04T00:00:00+00:00", "kind": "storm", "wind": None}
    assert first.items() >= (expected | {"landfall": None, "prob": 0.9}).items()
    assert first["seen"] is True and second["landfall"] == "2024-03-05T00:00:00"


def test_a_single_mean_curve_has_no_regions(fit, table):
    single = fit.with_uncertainty("model")
    collection = single.predict(table.head(3), target="mean", use_training=False).to_geojson()
    assert [each["geometry"]["type"] for each in collection["features"]] == ["LineString"]


def test_a_region_that_wraps_around_the_globe_has_no_geometry(fit, table, monkeypatch):
    monkeypatch.setattr(Globe, "injectivity_radius", 1e-3)
    with pytest.warns(wg.DataWarning, match="wrap around"):
        collection = fit.predict(table.head(1), use_training=False).to_geojson()
    assert collection["features"][1]["geometry"] is None


def test_other_manifolds_are_refused(table):
    point = ["lat", "lon"]
    flat = wg.Curves.from_frame(table, manifold="euclidean", curve="id", time="when", point=point)
    with pytest.raises(wg.InputError, match=r"globe.*Euclidean\(2\)"):
        fitted(flat).predict(table.head(2), use_training=True).to_geojson()
