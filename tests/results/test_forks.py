"""`predict(unknown=...)` and `Fit.log_prob`."""

import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats
import shapely.geometry

import wgpfr_bayes as wg
from tests.journeys import MODEL, POINTS, first_rows, journeys, read

NEW = journeys(200, seed=1, first_id=1000)
ONE = NEW[NEW.id == 1001]


@pytest.fixture(scope="module")
def fit(journeys_fit):
    return journeys_fit


@pytest.fixture(scope="module")
def fork(fit):
    return fit.predict(ONE.iloc[4:].drop(columns="route"), first_rows(ONE, 3), unknown="route")


def test_levels_are_weighed_by_bayes_rule_and_a_stated_one_is_not_used(fit):
    seen = first_rows(ONE, 7)
    logs = [fit.log_prob(seen.assign(route=name)).log_prob.item() for name in ("north", "south")]
    expected = scipy.special.softmax(logs + np.log([2, 1]))
    found = fit.predict(ONE.assign(route="south"), seen, unknown=["route"]).unknown("route")
    assert list(found.columns) == ["north", "south"] and found.index.tolist() == [1001]
    np.testing.assert_allclose(found.loc[1001], expected, rtol=1e-6)
    np.testing.assert_allclose(fit.predict(ONE, unknown="route").unknown("route"), [[2 / 3, 1 / 3]])


def test_the_density_is_the_mixture_of_the_branches_and_integrates_to_one(fit):
    lat, lon = (each.ravel() for each in np.mgrid[-6:6:0.1, 8:12:0.1])
    grid = ONE.iloc[[-1] * len(lat)].assign(lat=lat, lon=lon)
    fork = fit.predict(grid, first_rows(ONE, 3), unknown="route")
    density = np.exp(fork.log_prob(grid))
    assert density @ np.cos(np.radians(lat)) * np.radians(0.1) ** 2 == pytest.approx(1, abs=1e-3)
    parts = [
        share
        * np.exp(
            fit.predict(grid.assign(route=name), first_rows(ONE, 3).assign(route=name)).log_prob(
                grid
            )
        )
        for name, share in fork.unknown("route").iloc[0].items()
    ]
    np.testing.assert_allclose(density, sum(parts), rtol=1e-6, atol=1e-12)


@pytest.mark.slow
@pytest.mark.statistical
def test_regions_cover_and_leave_out_the_ground_between_the_branches(fit):
    at = NEW[NEW.groupby("id").cumcount().isin([7, POINTS - 1])]
    forecast = fit.predict(at, first_rows(NEW, 3), unknown="route")
    print("covered", covered := forecast.contains(at).mean())
    assert 0.85 < covered < 0.95
    assert not forecast.contains(at.assign(lat=0.0))[1::2].any()


def test_samples_stay_on_one_branch_and_fill_the_simultaneous_region(fork):
    samples = fork.sample(300, seed=1)
    north = samples[:, -2:, 2] > 0
    assert (north[:, 0] == north[:, 1]).all()
    assert north.mean() == pytest.approx(fork.unknown("route").north.item(), abs=0.01)
    inside = [fork.contains(each, simultaneous=True).all() for each in samples]
    assert np.mean(inside) == pytest.approx(0.9, abs=0.05)


def test_geojson_has_both_tracks_and_the_regions_of_contains(fork):
    features = fork.to_geojson()["features"]
    tracks = {f["properties"]["route"]: f["properties"]["probability"] for f in features[:2]}
    assert tracks == pytest.approx(fork.unknown("route").iloc[0].to_dict())
    regions = [shapely.geometry.shape(each["geometry"]) for each in features[2:]]
    assert len(regions[-1].geoms) == 2 and regions[0].geom_type == "Polygon"
    table, agree = fork.sample_frame(100, seed=2), []
    for _, own in table.groupby("sample"):
        agree += list(shapely.contains_xy(regions, own.lon, own.lat) == fork.contains(own))
    assert np.mean(agree) > 0.98
    assert "major_km" in repr(fork)


@pytest.mark.slow
@pytest.mark.statistical
def test_durations_are_found_with_honest_intervals(fit):
    some = NEW[NEW.id < 1040].drop(columns="duration")
    at, truth = some.groupby("id").tail(1), NEW.groupby("id").duration.first()[:40]
    found = fit.predict(at, some[some.hours < 5], unknown="duration").unknown("duration")
    assert truth.between(found.lower, found.upper).mean() > 0.77
    assert (found["mean"] - truth).abs().mean() < 0.6 * (truth.median() - truth).abs().mean()


def test_the_durations_posterior_is_that_of_quadrature(fit):
    seen, logs = first_rows(ONE, 7), np.log(np.linspace(6, 16, 200))
    many = pd.concat(seen.assign(id=2000 + k, duration=np.exp(x)) for k, x in enumerate(logs))
    durations = np.log(fit.curves.rows.per_curve(["duration"]).duration)
    prior = scipy.stats.norm.logpdf(logs, durations.mean(), durations.std()) - logs
    shares = scipy.special.softmax(fit.log_prob(many).log_prob + prior)
    ends = np.interp([0.05, 0.95], np.cumsum(shares) - shares / 2, np.exp(logs))
    found = fit.predict(ONE, seen, unknown="duration").unknown("duration")
    np.testing.assert_allclose(found.iloc[0], [shares @ np.exp(logs), *ends], rtol=0.015)


def test_a_curve_stays_at_its_end_and_its_stated_duration_is_not_used(fit):
    at = pd.DataFrame({"id": 1001, "hours": np.arange(6.0, 30)})
    seen = first_rows(ONE, 7)
    forecasts = [
        fit.predict(at, given, unknown=["duration", "route"])
        for given in (seen.drop(columns=["duration", "route"]), read(seen.assign(duration=99.0)))
    ]
    table = forecasts[0].to_frame()
    assert (np.diff(table.lon) > -1e-9).all() and np.ptp(table.lon[-10:]) < 1e-6
    assert table.lon.iloc[-1] == pytest.approx(10, abs=0.5)
    np.testing.assert_allclose(forecasts[1].mean, forecasts[0].mean, atol=1e-12)
    arrival = forecasts[0].passes_within(table[["lat", "lon"]].iloc[-1], 150, samples=400).iloc[0]
    assert (
        arrival.probability > 0.99
        and arrival.first_entry < forecasts[0].unknown("duration")["mean"].item()
    )


def test_a_path_goes_on_after_the_likeliest_arrival(fit):
    at = pd.DataFrame({"id": 1001, "hours": [11.0, 20.0]})
    forecast = fit.predict(at.assign(route="north"), unknown="duration")
    found = forecast.passes_within((4, 10), 110, samples=100).iloc[0]
    assert found.probability > 0.97 and found.first_entry == 11


def test_dates_give_durations_in_hours(fit):
    def dated(table):
        return table.assign(hours=pd.Timestamp("2020-01-01") + pd.to_timedelta(table.hours, "h"))

    other = MODEL.fit(read(dated(journeys(90, seed=0))), "map")
    found, expected = (
        each.predict(change(ONE), change(first_rows(ONE, 7)), unknown="duration")
        for each, change in ((other, dated), (fit, lambda table: table))
    )
    ours, theirs = found.unknown("duration"), expected.unknown("duration")
    np.testing.assert_allclose(ours["mean"], theirs["mean"], rtol=1e-4)
    np.testing.assert_allclose(ours, theirs, rtol=5e-3)  # quantiles come from cells of 2%
    np.testing.assert_allclose(found.to_frame().elapsed_hours, ONE.hours, atol=1e-6)
    late = other.predict(dated(ONE.assign(hours=99.0)), unknown="duration")
    assert (late.to_frame().training_curves == 90).all()
    passes = found.passes_within((1, 7), 200, samples=100)
    assert (
        pd.Timestamp("2020-01-01 03:00")
        < passes.first_entry.item()
        < pd.Timestamp("2020-01-01 12:00")
    )
    assert pd.isna(found.passes_within((50, 7), 200, samples=10).first_entry.item())


def test_ranks_are_uniform_and_an_odd_track_is_flagged(fit):
    assert scipy.stats.kstest(fit.log_prob(NEW)["rank"], "uniform").statistic < 0.15
    assert fit.log_prob(ONE.assign(route="south"))["rank"].item() < 0.001


def test_a_fit_that_does_not_know_where_curves_end_says_so():
    table = journeys(12, seed=0).query("route == 'north'")
    table.loc[table.hours == table.duration, ["lat", "lon"]] = 4.0, 10.0
    curves = wg.Curves.from_frame(
        table, manifold="sphere", curve="id", time="hours", point=["lat", "lon"]
    )
    fit = wg.WGPFR(kernel=wg.kernels.Matern32()).fit(curves, "map")
    with pytest.warns(wg.DataWarning, match="may turn back"):
        fit.predict(pd.DataFrame({"id": [99], "hours": [table.duration.median()]}))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda fit: fit.predict(ONE, ONE, unknown="lat"),
            "'lat' is none of those.*route.*duration",
        ),
        (lambda fit: fit.predict(ONE, ONE).unknown("route"), "was not unknown"),
        (lambda fit: fit.predict(ONE, unknown="route").unknown("duration"), "was not unknown"),
        (
            lambda fit: fit.predict(ONE, read(ONE).table.drop(columns="hours"), unknown="duration"),
            "the column 'hours'",
        ),
        (lambda fit: fit.log_prob(ONE.assign(lat=np.nan, lon=np.nan)), "have no point"),
    ],
)
def test_bad_input_is_refused_with_its_cause(fit, call, cause):
    with pytest.raises(wg.InputError, match=cause):
        call(fit)
