"""Checked means and bands, against the raw data and the textbook's t-intervals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import wgpfr_bayes as wg
from benchmarks.planted import without_hyperparameters as quickly
from wgpfr_bayes.results.effects.student import student_bands

CASES, TIMES = Path(__file__).parent / "cases", np.linspace(0, 1, 21)


def case(name):
    roles = {"manifold": "euclidean", "curve": "curve", "time": "t", "point": ["y"]}
    return wg.Curves.from_frame(pd.read_csv(CASES / f"{name}.csv"), **roles)


def waves(rng, count, times=TIMES):
    """Smooth curves whose spread changes along time."""
    orders = np.arange(4)[:, None]
    return rng.normal(size=(count, 4)) @ (np.cos(np.pi * orders * times) / (1 + orders))


def as_curves(values, times=TIMES, **covariates):
    options = {"manifold": "euclidean", "covariates": covariates or None}
    return wg.Curves.from_arrays(values[..., None], times, **options)


def require_interval(result, expected, share, prefix=""):
    """Both ends, to this share of the width."""
    for end, value in zip(("lower", "upper"), expected, strict=True):
        gap = np.abs(result[prefix + end].values[:, 0] - value)
        np.testing.assert_array_less(gap, share * (expected[1] - expected[0]))


@pytest.fixture(scope="module")
def peak():
    return wg.WGPFR("~ g").fit(case("peak"), "map")


def test_a_narrow_peak_is_found_in_every_result(peak):
    table = peak.curves.to_frame().query("t == 50")
    raw = np.diff(table.groupby("g").y.mean()).item()
    effect = peak.effect("g", [50])
    assert effect["raw"].item() == pytest.approx(raw)
    assert effect["mean"].item() == pytest.approx(raw, abs=0.2) and effect["excludes_zero"].item()
    at = pd.DataFrame({"curve": [-1, -2], "t": 50, "g": [0, 1]})
    assert np.diff(peak.predict(at, target="mean").mean[:, 0]) == pytest.approx(effect["mean"][0])
    assert np.diff(peak.predict(at).mean[:, 0]) == pytest.approx(raw, abs=0.2)
    own = peak.with_uncertainty("model").effect("g", [50])
    assert own["mean"].item() == pytest.approx(raw, abs=0.5) and "lower" not in own


def test_a_checked_effect_does_not_depend_on_the_kernel(peak):
    other = quickly("~ g", peak.curves).effect("g", [10, 50])
    for name, values in peak.effect("g", [10, 50]).drop_vars("errors").items():
        assert_allclose(values, other[name], atol=1e-6, err_msg=name)


def test_a_peak_is_found_in_curves_with_times_of_their_own(peak):
    curves = peak.curves.take(np.random.default_rng(0).random(len(peak.curves.times)) < 0.25)
    effect = quickly("~ g", curves).effect("g", [20, 50])
    assert_allclose(effect["mean"][:, 0], peak.effect("g", [20, 50])["raw"][:, 0], atol=0.6)
    assert effect["raw_lower"][1] < effect["mean"][1] < effect["raw_upper"][1]


def test_flat_curves_count_like_any_other_and_are_named():
    curves = case("flat_curves")
    table, fit = curves.to_frame(), wg.WGPFR("~ g").fit(curves, "map")
    raw = np.diff(table.query("t == 1").groupby("g").y.mean()).item()
    for each in (fit, fit.with_uncertainty("model")):
        assert each.contrast({"g": 0}, {"g": 1}, [1])["mean"].item() == pytest.approx(raw, abs=0.03)
    (found,) = (each for each in fit.diagnose().findings if each.kind == "flat_curves")
    assert set(found.curves) == set(table.groupby("curve").y.std().nsmallest(4).index)


def test_skewed_curves_get_their_plain_mean_under_heavy_tails():
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=(40, 1)) * (2 + waves(rng, 40) / 2 + rng.normal(0, 0.1, (40, 21)))
    kernel = wg.kernels.HeavyTailed(wg.kernels.Matern32())
    fit = wg.WGPFR(kernel=kernel).fit(as_curves(values), "map")
    at = pd.DataFrame({"curve": 99, "time": TIMES})
    gaps = [
        (each.predict(at, target="mean").mean[:, 0] - values.mean(axis=0)) / stats.sem(values)
        for each in (fit, fit.with_uncertainty("model"))
    ]
    assert np.abs(gaps[0]).max() < 0.6 and np.abs(gaps[1]).max() > 1.5


def test_two_groups_get_welchs_interval_and_the_raw_one_is_the_textbooks():
    label = np.arange(40) < 8
    values = waves(np.random.default_rng(0), 40) * (1 + label[:, None])
    effect = quickly("~ g", as_curves(values, g=label)).effect("g", TIMES)
    groups = values[label], values[~label]
    require_interval(
        effect, stats.ttest_ind(*groups, equal_var=False).confidence_interval(0.9), 0.05
    )
    require_interval(effect, stats.ttest_ind(*groups).confidence_interval(0.9), 1e-6, "raw_")


def test_the_raw_slope_is_that_of_statsmodels():
    rng = np.random.default_rng(0)
    x, values = rng.normal(2000, 5, 15), waves(rng, 15)
    effect = quickly("~ x", as_curves(values, x=x)).effect("x", TIMES)
    expected = [sm.OLS(y, sm.add_constant(x)).fit().conf_int(0.1)[1] for y in values.T]
    require_interval(effect, np.transpose(expected), 1e-6, "raw_")


def test_subjects_get_the_intervals_of_paired_differences_and_of_their_means():
    rng, subject, after = np.random.default_rng(0), np.arange(24) // 2, np.arange(24) % 2
    values = 3 * waves(rng, 12)[subject] + waves(rng, 24)
    curves = as_curves(values, subject=subject, after=after, treated=subject % 2)
    paired = stats.ttest_rel(values[1::2], values[::2]).confidence_interval(0.9)
    effect = quickly("~ after + (1 | subject)", curves).effect("after", TIMES)
    require_interval(effect, paired, 0.05)
    require_interval(effect, paired, 1e-6, "raw_")

    means = (values[1::2] + values[::2]) / 2
    between = stats.ttest_ind(means[1::2], means[::2]).confidence_interval(0.9)
    effect = quickly("~ treated + (1 | subject)", curves).effect("treated", TIMES)
    require_interval(effect, between, 0.05)
    require_interval(effect, between, 1e-6, "raw_")


def test_two_times_are_compared_within_curves():
    values = waves(np.random.default_rng(0), 10)
    change = quickly("~ 1", as_curves(values)).contrast({"time": 0}, {"time": 0.25})
    paired = stats.ttest_rel(values[:, 5], values[:, 0]).confidence_interval(0.9)
    require_interval(change, paired, 0.05)
    require_interval(change, paired, 1e-6, "raw_")


def test_a_small_level_has_its_own_degrees_of_freedom_and_a_lone_curve_borrows_a_spread():
    values, level = waves(np.random.default_rng(0), 44), np.repeat(list("abc"), [40, 3, 1])
    fit = quickly("~ level", as_curves(values, level=level))
    at = pd.DataFrame({"curve": 99, "time": TIMES, "level": "b"})
    region = fit.predict(at, target="mean").to_frame().filter(like="major").to_numpy()[:, 0]
    half = stats.t.ppf(0.95, 2) * stats.sem(values[40:43])
    assert np.median(region / half) == pytest.approx(1, abs=0.1)
    lone = fit.contrast({"level": "a"}, {"level": "c"}, TIMES)
    assert_allclose((lone["upper"] - lone["mean"])[:, 0], 1.7 * values.std(axis=0), rtol=0.25)


def test_what_the_points_of_a_time_do_not_determine_has_no_raw_estimate():
    values, label = waves(np.random.default_rng(0), 12), np.arange(12) % 2
    values[label == 1, -1] = np.nan
    effect = quickly("~ g", as_curves(values, g=label)).effect("g", TIMES)
    assert np.isnan(effect["raw"][:, 0]).values.tolist() == [False] * 20 + [True]


def test_draws_are_joint_across_results_and_agree_with_the_bands():
    fit = quickly("~ g", as_curves(waves(np.random.default_rng(0), 8), g=np.arange(8) % 2))
    effect = fit.effect("g", TIMES, draws=True)
    a, b, both = (
        fit.velocity({"g": g}, TIMES, minus=minus, draws=True)["draws"]
        for g, minus in ((0, None), (1, None), (1, {"g": 0}))
    )
    assert_allclose(b - a, both, atol=1e-6)
    contrast = fit.contrast({"g": 0}, {"g": 1}, TIMES, draws=True)
    assert_allclose(contrast["draws"], effect["draws"], atol=1e-9)
    require_interval(effect, np.quantile(effect["draws"][0, :, :, 0], [0.05, 0.95], axis=0), 0.06)


def test_the_simultaneous_band_of_independent_places_is_sidaks():
    errors = np.random.default_rng(0).standard_normal((10_000, 20, 1))
    band = student_bands(np.concatenate([errors, -errors]), np.full(20, 4.0), 0.9, 0.0)
    expected = stats.t.ppf((1 + 0.9 ** (1 / 20)) / 2, 4)
    assert band["simultaneous_upper"].mean() == pytest.approx(expected, rel=0.04)


def test_on_the_sphere_the_raw_contrast_is_the_log_between_the_frechet_means():
    truth = wg.datasets.simulate("sphere", 20, 9, effect=0.3)
    space, fit = truth.curves.manifold, quickly("~ group", truth.curves)
    result = fit.contrast({"group": "a"}, {"group": "b"}, truth.times)
    a, b = (wg.geometry.frechet_mean(space, half) for half in np.split(truth.points, 2))
    assert_allclose(np.linalg.norm(result["raw"], axis=1), space.dist(a, b), rtol=2e-3)
    assert (abs(result["mean"] - result["raw"]) < 0.25 * (result["upper"] - result["lower"])).all()


def test_bad_points_stay_out_of_the_checked_mean_under_robust_noise():
    rng = np.random.default_rng(0)
    clean = waves(rng, 12) + rng.normal(0, 0.05, (12, 21))
    spoiled = clean + 60 * (np.arange(clean.size).reshape(clean.shape) == 31)
    model = wg.WGPFR(kernel=wg.kernels.Matern32(), noise=wg.kernels.Noise(robust=True))
    at = pd.DataFrame({"curve": 99, "time": TIMES})
    mean = model.fit(as_curves(spoiled), "map").predict(at, target="mean").mean[:, 0]
    assert np.abs(mean - clean.mean(axis=0)).max() < 0.2 < 60 / 12


def test_the_choice_is_checked_and_saved(peak, tmp_path):
    with pytest.raises(wg.InputError, match="uncertainty"):
        wg.WGPFR(uncertainty="sandwich")
    peak.save(tmp_path / "fit.nc")
    again = wg.load(tmp_path / "fit.nc")
    assert "checked" in repr(again) and "checked" not in repr(again.with_uncertainty("model"))
    assert_allclose(again.effect("g", [50])["upper"], peak.effect("g", [50])["upper"], rtol=1e-8)


def test_a_small_group_that_scatters_more_has_welchs_degrees_of_freedom():
    label = np.repeat([0, 1], [32, 8])
    values = waves(np.random.default_rng(0), 40) * (1 + 3 * label[:, None])
    result = quickly("~ label", as_curves(values, label=label)).effect("label", TIMES, prob=0.999)
    welch = stats.ttest_ind(values[32:], values[:32], equal_var=False).confidence_interval(0.999)
    require_interval(result, welch, 0.04)
