"""Fits to real data, judged on curves that were held out."""

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from benchmarks import biomechanics, forecasts, rivals, tracks
from models import holdout
from tests.scripts import run

pytestmark = pytest.mark.slow


# The least errors in km of geomstats, functional PCA and constant velocity, in the data's notes.
@pytest.mark.parametrize(
    ("name", "formula", "peers"),
    [("cyclones", "~ season", (14.6, 86.9, 589)), ("flights", "~ filed_route", (2.9, 15.2, 37.2))],
)
@pytest.mark.statistical
def test_tracks_are_forecast_better_than_by_the_peers(data_folder, name, formula, peers):
    training, test = holdout.split(getattr(tracks, name)(data_folder))
    table = holdout.scores(wg.WGPFR(formula).fit(training, "map"), test)
    assert (table.error < peers).all()
    assert 0.85 <= np.average(table.coverage, weights=table.points) <= 0.95
    assert table[["coverage", "early", "middle", "late"]].min(axis=None) >= 0.8


@pytest.mark.parametrize(("task", "in_the_notes"), [("short", 79.1), ("long", 532)])
@pytest.mark.statistical
def test_our_ridge_regression_is_as_good_as_the_peers(data_folder, task, in_the_notes):
    training, test = holdout.split(tracks.cyclones(data_folder))
    at, given = holdout.task(test, task)
    error = holdout.error(at, rivals.regression(training, at, given, "season"))
    assert error == pytest.approx(in_the_notes, rel=0.01)


@pytest.mark.statistical
def test_storms_of_unequal_length_beat_constant_velocity_and_stay_sane_late(data_folder):
    table = forecasts.day_ahead(tracks.cyclones(data_folder, first_week=False))
    assert table.error @ table.storms < table.geodesic @ table.storms
    assert (table.error < 1.5 * table.geodesic).all()


@pytest.mark.statistical
def test_rat_skulls_converge_with_defaults(data_folder):
    point = [f"{axis}{k}" for k in range(1, 9) for axis in "xy"]
    table = pd.read_csv(data_folder / "shapes_rats" / "rats.csv")
    curves = wg.Curves.from_frame(
        table, manifold="kendall", curve="curve_id", time="age_days", point=point
    )
    assert wg.WGPFR().fit(curves, progress=False).diagnose().ok


@pytest.mark.statistical
def test_covariance_curves_beat_the_mean_and_geodesics_on_gaps(data_folder):
    table = pd.read_csv(data_folder / "spd_emg" / "emg_covariance.csv")
    point = list(table.filter(regex=r"^s\d+$"))
    curves = wg.Curves.from_frame(
        table, manifold="spd", curve="curve_id", time="seconds", point=point
    )
    training, test = holdout.split(curves)
    fit = wg.WGPFR("~ gesture").fit(training, "map")
    scores, at = holdout.scores(fit, test), holdout.task(test, "gaps")[0]
    assert scores.error["gaps"] < scores.geodesic["gaps"]
    assert scores.error["gaps"] < holdout.error(at, fit.predict(at, target="mean").mean)
    assert (scores.coverage >= 0.8).all()


FLIGHTS = """
import wgpfr_bayes as wg
from benchmarks import tracks
from models import holdout

training, test = holdout.split(tracks.flights(tracks.data_folder()))
fit = wg.WGPFR("~ filed_route").fit(training, warmup=100, draws=50, progress=False)
at, given = holdout.task(test.select(test.ids[:12]), "long")
print(fit.diagnose().max_rhat, fit.predict(at, given).contains(at).mean())
"""


def test_a_short_run_of_the_default_sampler_forecasts_the_flights(data_folder):
    rhat, coverage = map(float, run(FLIGHTS).split())
    assert rhat < 1.2 and coverage > 0.8


@pytest.mark.statistical
def test_modes_that_help_are_not_lost_on_the_way(data_folder):
    """On these times, a joint search of the kernel and the modes shrinks the modes to zero."""
    forces = biomechanics.force(data_folder)
    times = np.r_[0, 100, 1 + 61 * np.arange(58) % 99]
    training, test = holdout.split(forces.take(np.isin(forces.times, times)))
    long = holdout.scores(wg.WGPFR().fit(training, "map"), test).loc["long"]
    assert long.error < 0.06 and long.coverage > 0.78
