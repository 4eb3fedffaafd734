"""Curves that are picked up on their way, and curves that are odd."""

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from models import holdout
from tests.journeys import journeys
from tests.traffic.flights import MODEL, read, rows


def test_a_flight_picked_up_late_is_placed_and_forecast_as_if_its_start_were_known(fit, flights):
    given, at = rows(flights[1], 3, 6), rows(flights[1], 7, 9)
    start = rows(flights[1], 0, 0).assign(lat=np.nan, lon=np.nan)
    known = fit.predict(at, pd.concat([start, given]))
    forecast = fit.predict(at, given.drop(columns="flow"), unknown=["time", "flow"])
    errors = [holdout.error(read(at), each.mean) for each in (known, forecast)]
    assert errors[1] < 1.5 * errors[0] and forecast.contains(at).mean() > 0.85
    placed, truth = forecast.unknown("time"), given.groupby("flight").minutes.min() / 60
    assert np.abs(placed["mean"] - truth).max() < 0.03
    assert truth.between(placed.lower, placed.upper).mean() > 0.7
    assert (forecast.unknown("flow").idxmax(axis=1) == at.groupby("flight").flow.first()).all()
    assert "elapsed_hours" not in forecast.to_frame()


def test_only_the_differences_of_the_times_count(journeys_fit):
    one = journeys(1, seed=3, first_id=500)
    found = []
    for shift in (0, 1000):
        moved = one.assign(hours=one.hours + shift)
        forecast = journeys_fit.predict(moved[8:], moved[4:8], unknown="hours")
        found.append([*forecast.mean.ravel(), *forecast.unknown("hours").iloc[0]])
    np.testing.assert_allclose(*found, atol=1e-7)
    assert found[0][-3] == pytest.approx(4 / 12, abs=0.05)


def test_the_start_and_the_duration_may_both_be_unknown(journeys_fit):
    one = journeys(1, seed=3, first_id=500)
    hidden = one.drop(columns="duration").assign(hours=one.hours + 50)
    forecast = journeys_fit.predict(hidden[10:], hidden[3:10], unknown=["hours", "duration"])
    assert forecast.unknown("duration")["mean"].item() == pytest.approx(one.duration[0], rel=0.12)
    assert forecast.unknown("hours")["mean"].item() == pytest.approx(3 / 12, abs=0.06)
    assert forecast.contains(one[10:], 0.99).all()


def test_a_density_with_an_unknown_factor_is_the_mixture_over_its_levels(fit, flights):
    some = rows(flights[1], 0, 1)
    each = [fit.log_prob(some.assign(flow=level)) for level in ("flow 1", "flow 2")]
    found = fit.log_prob(some.drop(columns="flow"), unknown="flow")
    expected = np.logaddexp(each[0].log_prob, each[1].log_prob) - np.log(2)
    np.testing.assert_allclose(found.log_prob, expected, rtol=1e-9)
    np.testing.assert_allclose(found.course_rank, fit.log_prob(some).course_rank)


def test_a_late_part_of_a_curve_is_odd_only_if_its_clock_is_taken_as_known(fit, flights):
    late = rows(flights[1], 5, 9)
    assert fit.log_prob(late).course_rank.max() < 0.01
    assert fit.log_prob(late, unknown="time").course_rank.min() > 0.05


def test_course_and_roughness_are_judged_apart(fit):
    new = wg.datasets.traffic(2, 280, 20).query("flight >= 'F0080' and minutes < 38")
    jitter = np.random.default_rng(0).normal(0, 0.04, len(new))
    plain, moved, rough = (
        (fit.log_prob(new.assign(lat=new.lat + change)).filter(like="rank") < 0.05).mean()
        for change in (0, 0.6, jitter)
    )
    assert plain.course_rank == pytest.approx(0.05, abs=0.05)
    assert moved.course_rank > 0.95 and moved["rank"] > 0.9
    assert moved.roughness_rank < plain.roughness_rank + 0.1
    assert rough.roughness_rank > 0.9 and rough.course_rank < plain.course_rank + 0.25


def test_a_curve_that_fits_no_level_is_named(fit, flights):
    new = flights[1].query("flight < 'F0063'")
    new = new.assign(lat=new.lat + 3 * (new.flight == "F0061"))
    with pytest.warns(wg.DataWarning, match=r"curve\(s\) 'F0061' fit no level of flow"):
        fit.predict(rows(new, 8, 9), rows(new, 0, 7), unknown="flow")
    with pytest.warns(wg.DataWarning, match=r"curve\(s\) 'F0061' fit no level of flow"):
        fit.with_uncertainty("model").classify(rows(new, 0, 7), "flow")


@pytest.mark.slow
def test_cross_validation_hides_what_is_unknown(flights):
    """With wrong labels on the held-out flights, only a model that ignores them can do well."""
    table = flights[0].assign(flow=flights[0].flow.where(flights[0].flight > "F0000", "flow 2"))
    options = {"folds": [["F0000"]], "tasks": ["short", "leads"], "every": 0.25, "leads": 0.1}
    errors = [
        wg.studies.summarise(
            wg.studies.cross_validate(
                MODEL, read(table), unknown=unknown, fit_options={"method": "map"}, **options
            )
        ).rmse["model"]
        for unknown in (None, "flow")
    ]
    assert (errors[1] < errors[0] / 2).all()
