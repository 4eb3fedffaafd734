"""`Fit.rolling` against separate forecasts."""

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from tests.journeys import journeys
from tests.traffic.flights import read
from wgpfr_bayes import kernels
from wgpfr_bayes.results.predict.scoring import point_scores


def assert_like_separate_calls(fit, curves, table, **options):
    own = table[table.model == "fit"]
    assert own.issued.nunique() > 1
    for (curve, now), rows in own.groupby(["curve", "issued"]):
        one = curves.select([curve])
        at, given = one.take(np.isin(one.times, rows.time)), one.take(one.times <= now + 1e-9)
        forecast = fit.predict(at, given, use_training=False, extrapolate=True, **options)
        expected = forecast.to_frame().assign(**point_scores(forecast, at.points, 0.9, 0))
        names = [*curves.schema.point, "distance", "log_density"]
        names += [] if options else ["covered", *expected.filter(regex="^major")]
        np.testing.assert_allclose(rows[names], expected[names], rtol=1e-6)
        np.testing.assert_allclose(rows.energy, expected.energy, rtol=0.5)


@pytest.mark.parametrize("uncertainty", ["checked", "model"])
def test_each_forecast_is_that_of_predict(fit, flights, uncertainty):
    fit, new = fit.with_uncertainty(uncertainty), flights[1].query("flight < 'F0062'")
    table = fit.rolling(new, pd.Timedelta(minutes=6), [0.1, 0.2])
    assert_like_separate_calls(fit, read(new), table)
    summary = wg.studies.summarise(table).rmse.droplevel("task")
    assert summary["fit"] < summary["constant velocity"] < summary["persistence"]


@pytest.mark.slow
def test_so_it_is_for_a_posterior_with_subjects_and_heavy_tails():
    curves = wg.datasets.simulate("sphere", 14, 10).curves.assign(subject=np.arange(14) // 2)
    model = wg.WGPFR("~ (1 | subject)", kernel=kernels.HeavyTailed(kernels.Matern32()))
    with pytest.warns(wg.ConvergenceWarning):
        fit = model.fit(curves.select(range(11)), chains=1, draws=20, warmup=30)
    new = curves.select([11, 12])
    assert_like_separate_calls(fit, new, fit.rolling(new, 1 / 3, [1 / 9, 2 / 9]))


def test_and_with_an_unknown_route_and_duration(journeys_fit):
    from tests.journeys import read

    new, unknown = read(journeys(1, seed=4, first_id=500)), ["route", "duration"]
    table = journeys_fit.rolling(new, 1 / 3, [1 / 12, 1 / 6], unknown=unknown)
    assert_like_separate_calls(journeys_fit, new, table, unknown=unknown)


def test_a_forecast_sees_nothing_after_its_issue_time(fit, flights):
    one = flights[1].query("flight == 'F0060'")
    spoiled = one.assign(lat=one.lat + (one.minutes > 12))
    first, second = (fit.rolling(each, 0.2, 0.1).query("issued == 0.2") for each in (one, spoiled))
    pd.testing.assert_series_equal(first.lat, second.lat)
    assert (second.distance > first.distance).any()


def test_a_covariate_that_varies_must_be_declared_and_can_be_held():
    rng = np.random.default_rng(0)
    wind = rng.normal(size=(12, 8))
    points = (2 * wind + rng.normal(0, 0.01, wind.shape))[..., None]
    curves = wg.Curves.from_arrays(points, np.arange(8.0), manifold="euclidean", inputs={"w": wind})
    fit = wg.WGPFR("~ concurrent(w)", kernel=kernels.Constant()).fit(curves, "map")
    with pytest.raises(wg.InputError, match="future_inputs"):
        fit.rolling(curves, 3, 1)
    known, last = (
        fit.rolling(curves, 3, 1, future_inputs=each).groupby("model").distance.mean()
        for each in ("known", "last")
    )
    assert known["fit"] < 0.1 and last["fit"] == pytest.approx(last["persistence"], rel=0.05)
