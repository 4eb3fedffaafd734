"""Fits of curves whose times are dates, and count from each curve's first row."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg

MODEL = wg.WGPFR(kernel=wg.kernels.Matern32())


def read(table):
    return wg.Curves.from_frame(
        table, manifold="sphere", curve="id", time="when", point=["lat", "lon"]
    )


def flight(k):
    """Ten hourly fixes from one airport, on day k."""
    hours, rng = np.arange(10), np.random.default_rng(k)
    lat, lon = 30 + hours + 0.1 * rng.normal(size=(2, 10)).cumsum(axis=1)
    when = pd.Timestamp("2024-03-01") + pd.to_timedelta(24 * k + hours, unit="h")
    return pd.DataFrame({"id": k, "when": when, "lat": lat, "lon": lon})


PAST, NEW = pd.concat(map(flight, range(12)), ignore_index=True), flight(12)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(read(PAST), "map")


def test_the_latest_fixes_alone_restart_the_clock_with_a_warning(fit):
    with pytest.warns(wg.DataWarning, match="curve 12 it lies far .* suits time [34]"):
        restarted = fit.predict(NEW[7:], NEW[4:7])
    assert restarted.to_frame()["elapsed_hours"].tolist() == [3, 4, 5]


def test_each_way_to_state_the_start_gives_the_same_forecast(fit):
    spans = NEW.assign(when=NEW.when - NEW.when[0])
    marked = pd.concat([NEW[:1].assign(lat=np.nan, lon=np.nan), NEW[4:7]])
    ways = [(NEW[7:], marked), (read(NEW).take([7, 8, 9]), NEW[4:7]), (spans[7:], spans[4:7])]
    with warnings.catch_warnings():
        warnings.simplefilter("error", wg.DataWarning)
        fit.predict(NEW[7:], NEW[:7])
        tables = [fit.predict(*way).to_frame() for way in ways]
    for table in tables:
        assert table["elapsed_hours"].tolist() == [7, 8, 9]
        np.testing.assert_allclose(table.lat, tables[0].lat)
        np.testing.assert_allclose(table.lat, NEW.lat[7:], atol=0.6)


def test_a_series_draws_a_curve_that_was_read_apart_on_its_forecasts_clock(fit):
    axes = wg.plots.series(prediction=fit.predict(NEW[7:], NEW[:7]))
    wg.plots.series(read(NEW[7:]), ax=axes)
    plt.close("all")
    np.testing.assert_allclose([line.get_xdata() for line in axes[0].lines], [[7, 8, 9]] * 2)
    assert axes[0].get_xlabel() == "time since start (hours)"


@pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning")
@pytest.mark.slow
def test_a_mistyped_year_is_the_first_finding(fit):
    assert "stray_times" not in [finding.kind for finding in fit.diagnose().findings]
    table = PAST.copy()
    table.loc[35, "when"] += pd.DateOffset(years=1)
    first = MODEL.fit(read(table), "map").diagnose().findings[0]
    assert (first.kind, first.curves) == ("stray_times", (3,))
