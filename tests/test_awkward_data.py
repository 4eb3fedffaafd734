"""Awkward data fit and predict, or are refused with the cause. Most cases share one shape."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning"),
]
CURVES, POINTS, KM = 12, 8, 6371.0
TIMES = np.linspace(0, 1, POINTS)
ALONG = np.broadcast_to(TIMES, (CURVES, POINTS))


def wander(seed):
    """Smooth departures of about 1 with a little noise, (curves, points)."""
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, CURVES, 1))
    return a + b * np.sin(2 * TIMES) + 0.05 * rng.normal(size=ALONG.shape)


def tracks(lat=None, lon=None):
    lat = 20 + 10 * ALONG + wander(0) if lat is None else lat
    lon = -60 + 20 * ALONG + wander(1) if lon is None else lon
    columns = {"curve": np.arange(CURVES)[:, None], "time": TIMES, "lat": lat, "lon": lon}
    return pd.DataFrame({k: np.broadcast_to(v, ALONG.shape).ravel() for k, v in columns.items()})


def on_globe(table):
    return wg.Curves.from_frame(
        table, manifold="sphere", curve="curve", time="time", point=["lat", "lon"]
    )


def over_the_pole():
    """Curve 0 meets the pole itself, and the others pass it on both sides."""
    x, y = 14 * (ALONG - 3 / 7) + wander(0), wander(1)
    x[0], y[0] = x[0] - x[0, 3], y[0] - y[0, 3]
    return tracks(90 - np.hypot(x, y), np.degrees(np.arctan2(y, x)))


def one_stands_still():
    table = tracks()
    table.loc[table["curve"] == 0, ["lat", "lon"]] = [25.0, -50.0]
    return table


# Each case has its table, and how far in km a forecast of curve 0's next point may miss.
CASES = {
    "100 m long": (tracks(52 + 9e-4 * ALONG + 2e-5 * wander(0), 13 + 2e-5 * wander(1)), 0.003),
    "one stands still": (one_stands_still(), 400),
    "each stands still": (tracks(20 + wander(0)[:, :1], 40 + wander(1)[:, :1]), 0.1),
    "all at one place": (tracks(20.0, 40.0), 1e-6),
    "identical": (tracks(20 + wander(0)[0], 40 + 10 * TIMES + wander(1)[0]), 30),
    "identical geodesics": (tracks(0.0, 40 + 10 * TIMES), 1e-3),
    "noise-free": (tracks(20 + wander(0)[:, :1] * TIMES**2, 40 + 10 * TIMES), 5),
    "over the pole": (over_the_pole(), 100),
    "around the globe": (tracks(5 + wander(0), (360 * ALONG + wander(1)) % 360), 100),
}
OTHER_SHAPES = {
    "one curve": tracks().query("curve == 0"),
    "one point in all": tracks().head(1),
    "a curve of one point": tracks().query("curve != 0 or time == 0"),
    "only curves of one point": tracks().iloc[::9],
    "repeated times": tracks().assign(time=lambda t: np.floor(t["time"] * 3.9)),
    "repeated rows": pd.concat([tracks().query("time < 0.5")] * 2),
    "one time only": tracks().assign(time=3.0),
}
OPTIONS = {
    "map": {},
    "alternating": {},
    "nuts": {"chains": 1, "draws": 30, "warmup": 40, "progress": False},
}


def fitted(curves, method, formula="~ 1"):
    fit = wg.WGPFR(formula).fit(curves, method, **OPTIONS[method])
    assert np.isfinite(fit.summary(coefficients=True)["mean"]).all()
    return fit


def forecast(fit):
    """Check every result for curve 0, seen in full, by half and not at all. Return the second."""
    table = fit.curves.select([0]).to_frame()
    half, results = len(table) // 2, []
    for given, use_training in ((None, True), (table.iloc[:half], False), (None, False)):
        at = table.iloc[half:]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The fit has no more curves than terms")
            prediction = fit.predict(at, given, use_training=use_training)
        samples, frame = prediction.sample(20), prediction.to_frame()
        for values in (prediction.mean, samples, prediction.log_prob(at)):
            assert np.isfinite(values).all()
        assert np.isfinite(frame.select_dtypes("number")).all(axis=None)
        assert prediction.contains(prediction.mean).all()
        assert (prediction.contains(at, simultaneous=True) >= prediction.contains(at)).all()
        np.testing.assert_allclose(fit.curves.manifold.project(samples), samples, atol=1e-12)
        results.append(prediction)
    return results[1]


def slow_unless(value, *quick):
    return pytest.param(value, marks=[pytest.mark.slow] * (value not in quick))


# The quick cases get one default kernel, so they share their compiled code.
@pytest.mark.parametrize(
    "case", [slow_unless(c, "over the pole", "around the globe") for c in CASES]
)
@pytest.mark.parametrize("method", [slow_unless(method, "map") for method in OPTIONS])
def test_awkward_tracks_are_forecast_well(case, method):
    table, km = CASES[case]
    curves = on_globe(table)
    prediction = forecast(fitted(curves, method))
    assert KM * curves.manifold.dist(prediction.mean[0], curves.points[POINTS // 2]) < km


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "method"),
    [*((case, "map") for case in OTHER_SHAPES), ("one curve", "nuts")],
)
def test_few_or_repeated_times_fit_and_predict(case, method):
    assert len(forecast(fitted(on_globe(OTHER_SHAPES[case]), method))) > 0


@pytest.mark.slow
def test_one_curve_says_nothing_of_other_curves():
    table = OTHER_SHAPES["one curve"]
    with pytest.warns(wg.DataWarning, match="cannot know how much curves differ"):
        fitted(on_globe(table), "map").predict(table, use_training=False)


@pytest.mark.slow
def test_a_group_of_one_curve_has_that_curve_as_its_mean():
    table = tracks().assign(group=lambda t: np.where(t["curve"] == 0, "alone", "rest"))
    table.loc[table["curve"] == 0, "lat"] += 10
    fit = fitted(on_globe(table), "map", "~ group")
    forecast(fit)
    mean = fit.predict(table.head(POINTS), target="mean", use_training=True).mean
    assert KM * fit.curves.manifold.dist(mean, fit.curves.points[:POINTS]).max() < 100


def quadrilaterals():
    corners = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    moves = np.stack([wander(k) for k in range(8)], axis=-1).reshape(CURVES, POINTS, 4, 2)
    return corners + 0.03 * moves


def test_a_configuration_whose_landmarks_all_coincide_is_refused():
    points = quadrilaterals()
    points[3, 7] = [2.5, -1]
    with pytest.raises(wg.InputError, match="coincide") as refusal:
        wg.Curves.from_arrays(points, TIMES, manifold="kendall")
    assert "curve 3" in str(refusal.value)


@pytest.mark.slow
def test_two_landmarks_may_coincide_throughout():
    points = quadrilaterals()
    points[:, :, 1] = points[:, :, 0]
    curves = wg.Curves.from_arrays(points, TIMES, manifold="kendall")
    mean = forecast(fitted(curves, "map")).mean
    np.testing.assert_allclose(mean[:, 0], mean[:, 1], atol=1e-6)


def test_swapped_latitude_and_longitude_are_refused():
    with pytest.raises(wg.InputError, match="swapped"):
        on_globe(tracks(-100 + 20 * ALONG, 20 + wander(0)))


def test_radians_given_as_degrees_warn_and_fit():
    table = tracks()
    table[["lat", "lon"]] = np.radians(table[["lat", "lon"]])
    with pytest.warns(wg.DataWarning, match="radians"):
        curves = on_globe(table)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*radians")
        forecast(fitted(curves, "map"))


PAST_LIMITS = """
import resource
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))

import time
import numpy as np, pandas as pd
import wgpfr_bayes as wg

def curves(count, times, shape=(2,), manifold="euclidean"):
    points = np.random.default_rng(0).normal(size=(count, times, *shape))
    return wg.Curves.from_arrays(points, np.linspace(0, 1, times), manifold=manifold)

def refused(call, *args, **options):
    began = time.process_time()
    try:
        call(*args, **options)
    except wg.InputError as error:
        print(f"{time.process_time() - began:.1f} s:", error)

smooth = wg.WGPFR(kernel=wg.kernels.SquaredExponential())
refused(wg.WGPFR().fit, curves(4, 5, (1100, 2), "kendall"))
refused(wg.WGPFR(basis=wg.Pointwise()).fit, curves(2, 20_000))
refused(smooth.fit, curves(2, 200_000), progress=False)
fit = smooth.fit(curves(4, 5), "map")
many = curves(1, 20_000).to_frame()
refused(fit.predict, many.head(3), many, use_training=False)
prediction = fit.predict(many, use_training=False)
refused(prediction.sample, 1)
refused(prediction.contains, many, simultaneous=True)
print(np.isfinite(prediction.mean).all())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_input_past_each_limit_is_refused_under_a_cap_of_2_gb():
    command, root = [sys.executable, "-c", PAST_LIMITS], Path(__file__).parents[1]
    result = subprocess.run(command, cwd=root, capture_output=True, text=True)
    print(result.stdout)
    assert result.returncode == 0, result.stderr[-3000:]
    causes = ["dimension 2196", "20000 basis functions", "200000 points", "20000 seen points"]
    causes += ["20000 rows", "20000 rows", "True"]
    for cause, line in zip(causes, result.stdout.splitlines(), strict=True):
        assert cause in line
