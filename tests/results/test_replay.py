"""Checked forecasts are as wide as the errors of curves that the fit has not seen."""

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose, assert_array_equal

import wgpfr_bayes as wg
from models import holdout
from tests.drawn import TIMES, as_curves, noisy, smooth
from wgpfr_bayes.inference.folds import folds
from wgpfr_bayes.results.fit import state_of
from wgpfr_bayes.results.predict import resized
from wgpfr_bayes.results.predict.replay import Errors, patterns
from wgpfr_bayes.results.predict.sides import AFTER, BEFORE, BETWEEN, Places
from wgpfr_bayes.results.predict.size_trend import Trend
from wgpfr_bayes.results.predict.sizes import Sizes

MODEL = wg.WGPFR(kernel=wg.kernels.Matern32())
TASKS = ("gaps", "short", "long", "new")


def fitted_and_new(values):
    curves = as_curves(values)
    return MODEL.fit(curves.select(curves.ids[:60]), "map"), curves.select(curves.ids[60:])


def forecast(fit, test, task):
    at, given = holdout.task(test, task) if task != "new" else (test, None)
    return fit.predict(at, given), at


@pytest.fixture(scope="module")
def growing():
    """The spread grows twentyfold, and the kernel has one spread."""
    return fitted_and_new(noisy(np.random.default_rng(0), 260) * np.exp(3 * TIMES))


@pytest.mark.parametrize("task", TASKS)
def test_regions_hold_their_share_under_a_wrong_kernel(growing, task):
    found, at = forecast(*growing, task)
    inside, late = found.contains(at), at.times > np.median(at.times)
    assert 0.84 < inside[late].mean() < 0.96 and 0.84 < inside[~late].mean() < 0.96


def test_the_models_own_regions_fail_there(growing):
    found, at = forecast(growing[0].with_uncertainty("model"), growing[1], "long")
    assert found.contains(at)[at.times > 0.9].mean() < 0.8


@pytest.mark.slow
def test_little_is_lost_where_the_kernel_is_right():
    fit, test = fitted_and_new(noisy(np.random.default_rng(1), 160))
    for task in TASKS:
        both = [forecast(each, test, task) for each in (fit, fit.with_uncertainty("model"))]
        checked, model = (found.log_prob(at).mean() for found, at in both)
        assert checked > model - 0.05


def test_samples_densities_and_regions_agree(growing):
    fit, test = growing
    curve = test.select(test.ids[:1])
    at, given = curve.take([0, 7, 15]), curve.take([3, 4, 10])
    found = fit.predict(at, given)
    samples, table = found.sample(8000)[..., 0], found.to_frame(0.8)
    ends = found.mean[:, 0] + np.outer([-1, 1], table["major"])
    assert_allclose(np.mean((samples > ends[0]) & (samples < ends[1]), axis=0), 0.8, atol=0.02)
    grid = np.linspace(*ends, 41)
    densities = np.exp([found.log_prob(points[:, None]) for points in grid])
    assert_allclose(scipy.integrate.simpson(densities, x=grid, axis=0), 0.8, atol=1e-3)


def test_a_saved_fit_need_not_replay(growing, tmp_path, monkeypatch):
    fit, test = growing[0], growing[1].select(growing[1].ids[:2])
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(resized, "replayed", None)
    (before, at), (after, _) = (
        forecast(f, test, "long") for f in (fit, wg.load(tmp_path / "fit.nc"))
    )
    assert_allclose(after.log_prob(at), before.log_prob(at), rtol=1e-9)


@pytest.mark.slow
def test_new_and_known_subjects_each_get_their_own_size():
    """Subjects differ only at late times, which their process cannot know."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(90), 3)
    values = 0.5 * noisy(rng, 270) + 3 * smooth(rng, 90)[subject] * TIMES**3
    curves, first = as_curves(values, subject=subject), np.arange(270) % 3 == 0
    model = wg.WGPFR("~ 1 + (1 | subject)", kernel=wg.kernels.Matern32())
    fit = model.fit(curves.select(curves.ids[(subject < 30) | (subject < 50) & ~first]), "map")
    for chosen in ((subject >= 30) & (subject < 50), subject >= 50):
        test = curves.select(curves.ids[chosen & first])
        inside = fit.predict(test).contains(test)
        assert 0.8 < inside[test.times < 0.5].mean() < 0.98
        assert 0.8 < inside[test.times > 0.5].mean() < 0.98
    assert set(state_of(fit).replays) == {"new", "known subjects"}


def test_a_fold_knows_nothing_of_its_held_out_curves():
    values, group = noisy(np.random.default_rng(0), 11), np.r_[np.arange(10) % 2, 2]
    state = state_of(
        wg.WGPFR("~ C(group)", kernel=wg.kernels.Matern32()).fit(
            as_curves(values, group=group), "map"
        )
    )
    found = list(folds(state, np.arange(11)))
    assert sorted(np.concatenate([held for _, held in found])) == list(range(10))  # 10 is alone
    for fold, held in found:
        kept = np.setdiff1d(np.flatnonzero(group == 1), held)
        mean = (
            wg.Fit(fold).predict(state.curves.select([1]), target="mean", use_training=False).mean
        )
        gaps = [
            np.abs(mean[:, 0] - values[rows].mean(axis=0)).mean() for rows in (kept, group == 1)
        ]
        assert gaps[0] < 0.06 and gaps[0] < gaps[1] / 2


def test_the_table_finds_a_known_scale_and_tail():
    rng, count = np.random.default_rng(0), 30_000
    times, leads = rng.random(count), np.exp(rng.uniform(-4, 0, count))
    errors = np.exp(times) * leads**0.2 * rng.standard_t(5, count)
    units, design = np.arange(count) % 1000, np.ones((count, 1))
    rows = units, design, np.full(count, AFTER), times, leads, errors[:, None]
    sizes = Sizes.of(Errors(*rows, np.ones((count, 1, 1, 1)), 0 * times), np.zeros(1, int), 8, 1)
    places = Places(np.array([AFTER, AFTER, BEFORE]), np.array([0.2, 0.8, 0.5]), np.full(3, 0.1))
    factors, degrees = sizes.at(places, np.ones((3, 1)), 0.1)
    assert_allclose(factors[:, 0], [*(np.exp([0.2, 0.8]) * 0.1**0.2), 1], rtol=0.07)
    assert_allclose(degrees, [5, 5, 10], rtol=0.01)


@pytest.mark.parametrize("formula", ["~ wide", "~ log(dose)"])
def test_default_regions_follow_a_spread_that_the_kernel_misses(formula):
    """The curves' levels scatter up to six times as much, but their wiggles are all alike."""
    rng = np.random.default_rng(0)
    share = np.arange(460) % 2 if formula == "~ wide" else rng.random(460)
    values = 0.2 * noisy(rng, 460) + (6**share * rng.standard_normal(460))[:, None]
    curves = as_curves(values, wide=share > 0.5, dose=100**share)
    fit = wg.WGPFR(formula).fit(curves.select(range(60)), "map")
    for third in (share < 1 / 3, share > 2 / 3):
        new = curves.select(60 + np.flatnonzero(third[60:]))
        assert 0.82 < fit.predict(new).contains(new).mean() < 0.97


def test_a_point_estimate_allows_for_a_mean_that_bends_beyond_the_data():
    times = np.arange(21) / 15
    values = 3 * np.sin(4 * times) + 0.3 * smooth(np.random.default_rng(0), 60, times=times)
    curves = as_curves(values + np.random.default_rng(1).normal(0, 0.03, values.shape), times)
    fit = MODEL.fit(curves.take((curves.index < 30) & (curves.times <= 1)), "map")
    new = curves.select(range(30, 60))
    seen, ahead = new.take(new.times < 0.9), new.take(new.times >= 0.9)
    found = fit.predict(ahead, seen, extrapolate=True)
    assert found.contains(ahead)[ahead.times > 1].mean() > 0.8
    within = ahead.take(ahead.times <= 1)
    densities = found.log_prob(ahead)[ahead.times <= 1]
    assert_allclose(densities, fit.predict(within, seen).log_prob(within), atol=1e-6)


def test_a_trend_needs_evidence_and_fades_far_from_the_data():
    rng, units = np.random.default_rng(0), np.arange(200)
    design = np.column_stack([np.ones(200), 2000 + rng.normal(size=200)])
    by_chance = [Trend.of(rng.normal(size=200), design, units).at(design) for _ in range(100)]
    assert np.mean(np.any(by_chance, axis=1)) < 0.15 and np.abs(by_chance).max() < 0.5
    trend = Trend.of(0.5 * design[:, 1] + rng.normal(0, 0.5, 200), design, units)
    below, above, far = trend.at(np.array([[1, 1999], [1, 2001], [1, 12_000.0]]))
    assert above - below == pytest.approx(1, abs=0.15) and abs(far) < 0.05


def test_places_are_measured_from_the_seen_points():
    places = Places.of(np.array([1.0, 3, 9]), np.array([2.0, 6]), (0, 10))
    assert_array_equal(places.sides, [BEFORE, BETWEEN, AFTER])
    assert_allclose(places.leads, [0.1, 0.4, 0.3])
    around = Places.of(np.array([1.0, 3, 19]), np.array([2.0, 6]), (0, 10), period=10)
    assert_array_equal(around.sides, BETWEEN)
    assert_allclose([around.times, around.leads], [[0.1, 0.3, 0.9], [0.6, 0.4, 0.6]])


@pytest.mark.parametrize("count", [1, 2, 3, 8, 1000])
def test_a_replay_never_sees_what_it_forecasts(count):
    for phase in (0.0, 0.4, 0.99):
        for seen, wanted in patterns(count, 5, phase):
            assert len(wanted) and not set(seen) & set(wanted)
            assert all(np.diff(seen) > 0) and all(np.diff(wanted) > 0)


def test_a_curve_that_is_picked_up_late_is_not_taken_from_its_start():
    values = 10 * TIMES + noisy(np.random.default_rng(0), 61) * (0.02 + TIMES)
    fit, test = fitted_and_new(values)
    table = test.to_frame()
    with pytest.warns(wg.DataWarning, match="far from where the training curves start"):
        late = table[2:].assign(time=TIMES[:-2])
        fit.predict(late[5:], late[:5])
    fit.predict(table[5:], table[:5])
