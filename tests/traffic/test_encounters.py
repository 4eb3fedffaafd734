"""Forecasts against each other and against areas, and their velocities, beside closed forms."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.stats import norm

import wgpfr_bayes as wg
from tests.traffic.flights import rows
from wgpfr_bayes import kernels as k

TIMES = np.linspace(0, 1, 6)
OFFSET = 0.1


def lines(manifold, columns):
    """Courses east along y = 0 or north along x = 0, each shifted by N(0, OFFSET^2)."""
    tables = []
    for number, shift in enumerate([-1, 1, 1, -1]):
        along = 100 * TIMES - 50
        x, y = (along, 0 * along) if number % 2 else (0 * along, along)
        way = ["north", "east"][number % 2]
        own = {"x": x + shift, "y": y + shift, "z": 1.0 * shift}
        tables.append(pd.DataFrame({"id": number, "way": way, "t": TIMES} | own))
    curves = wg.Curves.from_frame(
        pd.concat(tables), manifold=manifold, curve="id", time="t", point=columns
    )
    priors = {"offset": OFFSET, "noise": 1e-4}
    model = wg.WGPFR("~ way", kernel=k.Constant(), basis=wg.BSpline(4), priors=priors)
    return model.fit(curves, "map").with_uncertainty("model")


@pytest.fixture(scope="module")
def plane():
    return lines("euclidean", ["x", "y"])


def at(**ways):
    return pd.DataFrame([{"id": n, "way": w, "t": t} for n, w in ways.items() for t in (0.0, 1.0)])


def test_two_crossing_lines_miss_each_other_by_a_normal_distance(plane):
    """Across their relative velocity, the offsets differ by N(0, 2 OFFSET^2)."""
    east, north = plane.predict(at(a="east")), plane.predict(at(b="north"))
    sd = OFFSET * 2**0.5
    passing = east.passes_within(north, 0.1, samples=8000).loc["a", "b"]
    assert passing.probability == pytest.approx(2 * norm.cdf(0.1 / sd) - 1, abs=0.02)
    assert passing.first_entry == pytest.approx(0.5, abs=0.002)
    nearest = east.closest_approach(north, samples=8000).iloc[0]
    expected = sd * norm.ppf([0.75, 0.525, 0.975])
    np.testing.assert_allclose(nearest.iloc[:3], expected, rtol=0.05, atol=0.002)
    assert nearest.time_upper - 0.5 == pytest.approx(1.645 * sd / 100 / 2**0.5, rel=0.1)


def test_a_product_needs_all_its_parts_near_at_once():
    spaces = {"place": "euclidean", "height": "euclidean"}
    fit = lines(spaces, {"place": ["x", "y"], "height": "z"})
    both = fit.predict(at(a="east", b="north"))
    samples = both.sample(20_000)
    away = samples[:, 0] - samples[:, 2] + [50, -50, 0]
    near = np.abs(away[:, 0] + away[:, 1]) / 2**0.5 < 0.1, np.abs(away[:, 2]) < 0.1
    for distance, expected in [
        ({"place": 0.1}, near[0]),
        ({"place": 0.1, "height": 0.1}, np.all(near, 0)),
    ]:
        found = both.passes_within(both, distance, samples=8000).probability.item()
        assert found == pytest.approx(expected.mean(), abs=0.02)
    with pytest.raises(wg.InputError, match="a distance for some of"):
        both.passes_within(both, 1)


def test_an_area_is_entered_or_passed(plane):
    east, corners = plane.predict(at(a="east")), [(10, 0.1), (20, 0.1), (20, 5), (10, 5)]
    box = shapely.Polygon(corners)
    for area in (
        corners,
        box,
        shapely.geometry.mapping(box),
        pd.DataFrame(corners, columns=["x", "y"]),
    ):
        found = east.passes_within(area, 0, samples=3000).iloc[0]
        assert found.probability == pytest.approx(norm.sf(1), abs=0.02)
        assert found.first_entry == pytest.approx(0.6, abs=0.01)
    assert east.passes_within(box, 0.1, samples=3000).probability.item() == pytest.approx(
        0.5, abs=0.03
    )
    assert east.closest_approach(box, samples=3000).distance.item() == pytest.approx(0.1, abs=0.01)
    with pytest.raises(wg.InputError, match="crosses itself"):
        east.passes_within([(0, 0), (1, 1), (1, 0), (0, 1)], 0)


def test_an_area_may_cross_the_date_line():
    from wgpfr_bayes.results.traffic.areas import Area

    globe = wg.geometry.resolve_manifold("sphere", columns=2)
    area = Area(globe, globe.from_columns([[0, 170], [0, -170], [20, -170], [20, 170]]))
    found = area.signed_distance(globe.from_columns([[1, 180], [-2, -175], [23, 179], [10, 0]]))
    np.testing.assert_allclose(np.degrees(found[:3]), [-1, 2, 3], atol=1e-3)
    assert found[3] > 2


def test_encounters_are_on_real_dates_and_do_not_depend_on_the_call(fit, flights):
    new = flights[1].query("flight < 'F0063'").copy()
    starts = new.flight.map({"F0060": 0, "F0061": 1, "F0062": 500})
    new["time"] = pd.Timestamp("2025-01-01") + pd.to_timedelta(new.minutes + starts, "min")

    def forecast(*ids):
        own = new[new.flight.isin(ids)]
        return fit.predict(rows(own, 3, 9), rows(own, 0, 2))

    together = forecast("F0060", "F0061", "F0062")
    pairs = together.closest_approach(together, samples=300)
    assert pairs.index.tolist() == [("F0060", "F0061"), ("F0060", "F0062"), ("F0061", "F0062")]
    assert pairs.iloc[1:].isna().all(axis=None)
    apart = forecast("F0060").closest_approach(forecast("F0061"), samples=300)
    pd.testing.assert_frame_equal(apart, pairs.iloc[:1])
    assert pd.Timestamp("2025-01-01 00:06") < apart.time.item() < pd.Timestamp("2025-01-01 00:20")
    chances = together.passes_within(together, apart.distance.item(), samples=300).probability
    np.testing.assert_allclose(chances, [0.5, 0, 0], atol=0.03)


def test_times_along_each_curve_tell_of_no_encounter(journeys_fit):
    forecast = journeys_fit.predict(pd.DataFrame({"id": 900, "route": "north", "progress": [0, 1]}))
    with pytest.raises(wg.InputError, match="meet at a time on the clock"):
        forecast.passes_within(forecast, 10)


def test_speed_and_heading_are_those_between_the_fixes(fit, flights):
    at, before = rows(flights[1], 6, 8), rows(flights[1], 5, 7)
    found = fit.predict(at, rows(flights[1], 0, 6)).velocity(samples=400)
    north, east = (111.2 * (at[c].to_numpy() - before[c].to_numpy()) for c in ("lat", "lon"))
    east *= np.cos(np.radians(at.lat.to_numpy()))
    speeds = 60 * np.hypot(north, east) / (at.minutes.to_numpy() - before.minutes.to_numpy())
    turns = (np.degrees(np.arctan2(east, north)) - found.heading + 180) % 360 - 180
    np.testing.assert_allclose(found.speed, speeds, rtol=0.06)
    assert np.abs(turns).median() < 2 and found.index.equals(at.index)
    assert np.mean((found.speed_lower < speeds) & (speeds < found.speed_upper)) > 0.8
    assert (found.heading_lower < found.heading).all() and (
        found.heading < found.heading_upper
    ).all()


def test_the_speed_of_a_rescaled_curve_is_per_unit_of_its_clock(journeys_fit):
    at = pd.DataFrame({"id": [900, 901], "route": "north", "duration": [10, 20], "hours": [2, 4]})
    speeds = journeys_fit.predict(at).velocity(samples=500).speed
    np.testing.assert_allclose(speeds, [111.2, 55.6], rtol=0.05)
