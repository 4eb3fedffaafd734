"""`Curves.align`, and predictions from an aligned fit."""

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from benchmarks import real_tracks, tracks
from tests import journeys

CLOCK = np.linspace(0, 1, 40)


def warps(count, rng):
    """Each starts late, pauses and stops short, but the first covers the whole route."""
    paces = np.exp(rng.normal(0, 0.25, (count, len(CLOCK))).cumsum(axis=1) / 2)
    paces[np.abs(CLOCK - rng.random((count, 1))) < 0.1] = 0
    shares = paces.cumsum(axis=1) - paces[:, :1]
    low, high = rng.uniform(0, 0.25, (2, count, 1)) * (np.arange(count) > 0)[:, None]
    return low + (1 - low - high) * shares / shares[:, -1:]


def on_route(manifold, places, rng, turns=0.6):
    """A circle around a point has constant speed. Each curve keeps its own radius."""
    start = wg.datasets.simulate(manifold, 2, 2).points[0, 0]
    angles, radii = 2 * np.pi * turns * places, 0.5 + rng.normal(0, 0.02, (len(places), 1))
    coordinates = rng.normal(0, 0.002, (*places.shape, manifold.dim))
    coordinates[..., :2] += radii[..., None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    points = manifold.exp(start, manifold.vector(manifold.frame(start), coordinates))
    return wg.Curves.from_arrays(points, CLOCK, manifold=manifold)


@pytest.mark.parametrize(
    ("manifold", "turns"), [(wg.Sphere(2), 0.6), (wg.SO3(), 1.0), (wg.Kendall(4), 0.6)], ids=repr
)
def test_known_warps_are_recovered(manifold, turns):
    rng = np.random.default_rng(0)
    places = warps(8, rng)
    aligned = on_route(manifold, places, rng, turns).align()
    assert np.abs(aligned.times - places.ravel()).max() < 0.025
    assert (np.diff(aligned.times.reshape(8, -1)) >= 0).all()
    np.testing.assert_array_equal(aligned.to_frame().time, np.tile(CLOCK, 8))
    np.testing.assert_array_equal(aligned.to_frame().progress, aligned.times)


def test_the_units_of_a_products_parts_do_not_matter():
    space = {"position": "sphere", "height": "euclidean"}
    curves = wg.datasets.simulate(space, 4, 12, effect=0.02, amplitude=0.01, noise=0.001).curves
    table, point = curves.to_frame(), {name: list(curves[name].schema.point) for name in space}
    table[point["height"]] += table[["time"]].to_numpy()
    times = [
        wg.Curves.from_frame(each, manifold=space, curve="curve", time="time", point=point)
        .align()
        .times
        for each in (table, table.assign(**{name: 1000 * table[name] for name in point["height"]}))
    ]
    np.testing.assert_allclose(times[0], times[1], atol=1e-6)
    np.testing.assert_allclose(times[0], table.time, atol=0.06)


def test_an_aligned_fit_places_given_points_and_forecasts_the_way_ahead(tmp_path):
    rng = np.random.default_rng(1)
    places = warps(11, rng)
    curves = on_route(wg.Sphere(2), places, rng)
    training, new = curves.select(range(10)).align(), curves.select(10)
    wg.WGPFR(kernel=wg.kernels.Matern32()).fit(training, "map").save(tmp_path / "fit.nc")
    fit, seen = wg.load(tmp_path / "fit.nc"), new.take(range(15))
    np.testing.assert_allclose(new.align(like=fit.curves).times, places[10], atol=0.02)
    at = pd.DataFrame({"curve": 10, "progress": places[10, 25:]})
    for given in (seen, seen.to_frame(), seen.align()):
        assert curves.manifold.dist(fit.predict(at, given).mean, new.points[25:]).max() < 0.04
    assert len(fit.predict(at[:2].assign(progress=[0.0, 1.0]), seen).to_frame()) == 2
    at, own = at.assign(curve=3), curves.select(3)
    once, twice = (fit.predict(at, given, use_training=True) for given in (None, own))
    pd.testing.assert_frame_equal(once.to_frame(), twice.to_frame())
    with pytest.raises(wg.InputError, match="not the pace"):
        fit.predict(pd.DataFrame({"curve": [10], "time": [0.9]}), seen)


def test_curves_that_part_ways_are_pointed_out():
    with pytest.warns(wg.DataWarning, match="skip a part"):
        journeys.read(journeys.journeys(12, seed=0)).align()


def test_resampling_and_missing_points_keep_the_old_clock():
    points = np.array([[0, 1, 1, np.nan, 4], [0, 2, 3, 3.5, 4]])[..., None]
    aligned = wg.Curves.from_arrays(points, np.arange(5.0), manifold="euclidean").align()
    np.testing.assert_allclose(aligned.times[:5], [0, 0.25, 0.25, 0.625, 1], atol=1e-4)
    np.testing.assert_allclose(aligned.resample([0.5]).table.time, [2 + 2 / 3, 1], atol=1e-3)


@pytest.mark.parametrize(
    ("points", "like", "cause"),
    [
        ([[1, 1], [2, 2]], False, "No curve moves"),
        ([[1, 2], [np.nan, np.nan]], False, "Curve 1 has no point"),
        ([[1, 2], [1, 3]], True, "like= takes aligned curves"),
    ],
)
def test_bad_input_is_refused(points, like, cause):
    curves = wg.Curves.from_arrays(np.array(points, float)[..., None], [0, 1], manifold="euclidean")
    with pytest.raises(wg.InputError, match=cause):
        curves.align(like=curves if like else None)


@pytest.mark.filterwarnings("error::wgpfr_bayes.DataWarning")
def test_the_storks_route_passes_the_pyrenees_where_the_birds_do(data_folder):
    birds = tracks.storks(data_folder).align()
    route = pd.DataFrame(birds.manifold.to_columns(birds.route.nodes), columns=["lat", "lon"])
    assert 2.3 < real_tracks.crossing(route) < 3.4
