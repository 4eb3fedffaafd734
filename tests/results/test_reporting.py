"""Factors, averages, times, velocities, modes and shares, on subjects with a known truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import wgpfr_bayes as wg
from tests import reporting
from tests.reporting import MODES, TIMES
from wgpfr_bayes import kernels


@pytest.fixture(scope="module")
def posterior(subjects_fit):
    return subjects_fit.with_uncertainty("model")


def mean_draws(fit, row, times, derivative=0):
    """Of the mean curve less the base curve, straight from B: (chain, draw, time, coordinate)."""
    phi = fit._state.model.chart.phi
    splines = BSpline(np.pad(phi.breaks, 3, mode="edge"), np.eye(phi.size), 3)
    b = fit.idata["posterior"]["coefficients"].values
    whole = np.einsum("p,...cpk->...kc", row, b) + fit._state.model.chart.base.coefficients
    return splines(times, derivative) @ whole


def test_draws_are_those_of_the_posterior(posterior):
    result = posterior.effect("age", TIMES, draws=True)
    assert result["draws"].dims == ("chain", "draw", "time", "coordinate")
    expected = mean_draws(posterior, [0, 0, 0, 1], TIMES) - mean_draws(posterior, [0] * 4, TIMES)
    np.testing.assert_allclose(result["draws"], expected, atol=1e-9)
    np.testing.assert_allclose(result["upper"], np.quantile(expected, 0.95, axis=(0, 1)), atol=1e-9)
    assert result.drop_vars(["draws", "chain", "draw"]).identical(posterior.effect("age", TIMES))


def test_a_whole_factor_has_one_band_over_its_terms(posterior):
    whole = posterior.effect("arm", TIMES, draws=True)
    assert whole["term"].values.tolist() == ["arm[T.b]", "arm[T.c]"]
    assert whole["label"].values.tolist() == ["arm (b against a)", "arm (c against a)"]
    alone = posterior.effect("arm[T.c]", TIMES)
    np.testing.assert_allclose(whole["mean"].sel(term="arm[T.c]"), alone["mean"], atol=1e-12)
    assert (whole["simultaneous_upper"].sel(term="arm[T.c]") > alone["simultaneous_upper"]).all()
    inside = abs(whole["draws"] - whole["mean"]) <= whole["simultaneous_upper"] - whole["mean"]
    assert float(inside.all(["term", "time", "coordinate"]).mean()) == pytest.approx(0.9, abs=0.01)
    # Arm b is like a, and c lies 2 t away.
    np.testing.assert_array_less(whole["rms_length_lower"].sel(term="arm[T.b]"), 0.15)
    assert alone["rms_length_lower"] < np.sqrt(np.mean(4 * TIMES**2)) < alone["rms_length_upper"]


def test_a_contrast_averages_what_is_not_named_and_compares_times(posterior):
    table = posterior.curves.to_frame().groupby("curve").first()
    average = [1, np.mean(table.arm == "b"), np.mean(table.arm == "c"), table.age.mean()]
    result = posterior.contrast({"time": 0.2}, {"arm": "c", "time": 0.9}, draws=True)
    start = mean_draws(posterior, average, [0.2])
    end = mean_draws(posterior, [1, 0, 1, average[3]], [0.9])
    np.testing.assert_allclose(result["draws"], end - start, atol=1e-9)
    assert result.attrs["title"] == "From time = 0.2 to arm = c, time = 0.9, averaged over arm, age"

    since = posterior.contrast({"time": 0.2}, {}, TIMES, draws=True)["draws"]
    np.testing.assert_allclose(since, mean_draws(posterior, average, TIMES) - start, atol=1e-9)


def test_averaging_is_over_design_rows_and_not_over_values():
    rng, dose = np.random.default_rng(0), np.array([1.0, 2, 3, 10] * 4)
    group = np.repeat([0, 1], 8)
    points = (group * dose**2)[:, None, None] + rng.normal(0, 1e-3, (16, 3, 1))
    covariates = {"dose": dose, "group": group}
    curves = wg.Curves.from_arrays(points, [0, 1, 2], manifold="euclidean", covariates=covariates)
    model = wg.WGPFR("~ group * I(dose**2)", kernel=kernels.Noise(), basis=wg.Pointwise())
    result = model.fit(curves, "alternating").contrast({"group": 0}, {"group": 1})
    np.testing.assert_allclose(result["mean"], np.mean(dose**2), atol=0.01)


def test_a_velocity_is_the_derivative_of_the_splines(posterior):
    result = posterior.velocity({"arm": "c", "age": 40}, TIMES, draws=True)
    expected = mean_draws(posterior, [1, 0, 1, 40], TIMES, derivative=1)
    np.testing.assert_allclose(result["draws"], expected, atol=0.02)
    np.testing.assert_allclose(result["draws"][:, :, 1:-1], expected[:, :, 1:-1], atol=1e-4)


@pytest.mark.parametrize("space", ["sphere", "circle"])
def test_a_track_around_a_parallel_has_its_speed_and_heading(space):
    hours, rng = np.arange(0.0, 49, 2), np.random.default_rng(0)
    table = pd.concat(pd.DataFrame({"id": k, "hours": hours, "lat": 60.0}) for k in range(3))
    table["lon"] = (170 + 5 * table.hours + rng.normal(0, 1e-3, len(table)) + 180) % 360 - 180
    point = ["lat", "lon"] if space == "sphere" else ["lon"]
    curves = wg.Curves.from_frame(table, manifold=space, curve="id", time="hours", point=point)
    fit = wg.WGPFR(kernel=kernels.Noise(), basis=wg.BSpline(10)).fit(curves, "alternating")
    expected = [6371 * np.radians(5) / 2, 0] if space == "sphere" else [5]
    np.testing.assert_allclose(fit.velocity()["mean"], [expected] * 50, atol=0.005 * expected[0])
    moved = fit.contrast({"hours": 0}, {"hours": 12})["length"]
    arc = 6371 * np.arccos(0.75 + 0.25 * np.cos(np.pi / 3)) if space == "sphere" else 60
    np.testing.assert_allclose(moved, arc, rtol=1e-3)


def test_samples_of_mean_curves_are_joint_across_curves(posterior):
    at = pd.DataFrame({"curve": ["x", "y"], "time": 0.5, "arm": "c", "age": [40, 41]})
    first, second = posterior.predict(at, target="mean").sample(400).swapaxes(0, 1)
    draws = posterior.effect("age", [0.5], draws=True)["draws"].values.reshape(-1, 2)
    np.testing.assert_allclose(np.sort(second - first, axis=0), np.sort(draws, axis=0), atol=1e-9)


@pytest.mark.parametrize("of", MODES)
def test_the_first_mode_is_the_one_that_was_planted(subjects_fit, of):
    result = subjects_fit.modes(2, of=of, times=TIMES)
    first, truth = result.sel(mode=1), MODES[of]
    cosine = (
        np.sum(first["mean"].values * truth) / np.linalg.norm(first["mean"]) / np.linalg.norm(truth)
    )
    assert abs(cosine) > 0.97
    assert first["rms_length"] == pytest.approx(np.sqrt(np.mean(np.sum(truth**2, axis=1))), rel=0.3)
    assert 0.8 < first["share_lower"] < first["share"] < first["share_upper"] <= 1


def test_modes_of_a_plain_kernel_are_its_eigenvectors():
    curves = wg.datasets.simulate(wg.Euclidean(2), 8, 6, amplitude=np.array([1.0, 0.4])).curves
    fit = wg.WGPFR(kernel=kernels.Matern12(), uncertainty="model").fit(curves, "map")
    theta, gaps = fit.summary()["mean"], np.abs(TIMES[:, None] - TIMES)
    blocks = [
        theta[f"amplitude[axis{k}]"] ** 2 * np.exp(-gaps / theta[f"length_scale[axis{k}]"])
        for k in (1, 2)
    ]
    values = np.sort(np.linalg.eigvalsh(blocks).ravel())[::-1]
    with pytest.warns(wg.DataWarning, match="no learned modes"):
        result = fit.modes(4, times=TIMES)
    np.testing.assert_allclose(result["share"], values[:4] / values.sum())
    np.testing.assert_allclose(result["rms_length"], np.sqrt(values[:4] / len(TIMES)))
    assert "lower" not in result and "share_lower" not in result


def test_the_shares_hold_the_truth(subjects_fit):
    table = subjects_fit.variance_components(0.99)
    truth = pd.Series(reporting.variances(subjects_fit.curves))
    assert list(table.index) == list(truth.index)
    assert (truth / truth.sum()).between(table["lower"], table["upper"]).all()
    assert table["share"].sum() == pytest.approx(1)
    np.testing.assert_allclose(table["sd"], np.sqrt(truth), rtol=0.25)


def test_a_point_estimates_share_is_r_squared():
    truth = wg.datasets.simulate(wg.Euclidean(3), 10, 5, effect=0.05)
    model = wg.WGPFR("~ group", kernel=kernels.Noise(), basis=wg.Pointwise())
    table = model.fit(truth.curves, "alternating").variance_components()
    within = truth.points.reshape(2, 5, 5, 3).var(axis=1).mean()
    assert table["share"]["covariates"] == pytest.approx(
        1 - within / truth.points.var(axis=0).mean()
    )
    assert list(table) == ["share", "sd"]


def test_a_label_without_an_effect_explains_nothing():
    curves = wg.datasets.simulate(wg.Euclidean(3), 8, 6, effect=0.0, seed=1).curves
    with warnings.catch_warnings(action="ignore", category=wg.ConvergenceWarning):
        fit = wg.WGPFR("~ group", kernel=kernels.Matern32(), basis=wg.BSpline(4)).fit(
            curves, chains=1, draws=200, progress=False
        )
    assert fit.variance_components().loc["covariates", "lower"] == 0


def test_mistakes_are_named(subjects_fit):
    fit = subjects_fit
    cases = {
        "at most one value for each of": lambda: fit.velocity({"time": 0.5}),
        "one value for each column": lambda: fit.contrast({"age": [1, 2]}, {}),
        "`b` has 'd'": lambda: fit.contrast({}, {"arm": "d"}),
        "leave out times=": lambda: fit.contrast({"time": 0}, {"time": 1}, [0.5]),
        "outside the training times": lambda: fit.contrast({"time": 2}, {}),
        "'curves', 'subject'": lambda: fit.modes(of="session"),
        "count must be below 2": lambda: fit.modes(times=[0.5]),
    }
    for message, call in cases.items():
        with pytest.raises(wg.InputError, match=message):
            call()


def test_two_velocities_are_compared(posterior):
    result = posterior.velocity({"arm": "c"}, TIMES[1:-1], minus={"arm": "a"}, draws=True)
    rows = np.array([[0, 0, 1, 0], [0, 0, 0, 0]])
    faster, slower = (mean_draws(posterior, row, TIMES[1:-1], derivative=1) for row in rows)
    np.testing.assert_allclose(result["draws"], faster - slower, atol=1e-4)


def test_velocities_on_a_sphere_are_compared_after_transport():
    """Two groups go east on the equator, a quarter turn apart, at 2 and at 3 degrees an hour."""
    hours, rng = np.arange(8.0), np.random.default_rng(0)
    table = pd.concat(
        pd.DataFrame(
            {"id": k, "hours": hours, "fast": k % 2, "lon": k % 2 * (90 + hours) + 2 * hours}
        )
        for k in range(4)
    ).assign(lat=rng.normal(0, 1e-4, 32))
    curves = wg.Curves.from_frame(
        table, manifold="sphere", curve="id", time="hours", point=["lat", "lon"]
    )
    fit = wg.WGPFR("~ fast", kernel=kernels.Noise(), basis=wg.BSpline(4)).fit(curves, "alternating")
    found = fit.velocity({"fast": 1}, minus={"fast": 0})["mean"]
    np.testing.assert_allclose(found, [[6371 * np.radians(1), 0]] * 50, atol=0.1)


def test_sessions_within_subjects_are_found():
    rng, session = np.random.default_rng(0), np.arange(96) // 4
    points = rng.normal(size=(12, 1, 2))[session // 2] + 0.5 * rng.normal(size=(24, 1, 2))[session]
    covariates = {"subject": session // 2, "session": session % 2}
    points = points + rng.normal(0, 0.3, (96, 4, 2))
    curves = wg.Curves.from_arrays(
        points, np.arange(4), manifold="euclidean", covariates=covariates
    )
    model = wg.WGPFR("~ (1 | subject)", kernel=kernels.Noise(), basis=wg.BSpline(1))
    found = [
        f.message
        for f in model.fit(curves, "map").diagnose().findings
        if f.kind == "dependent_curves"
    ]
    assert '"~ (1 | subject) + (1 | subject:session)"' in found[0]
    assert "Checked bands allow for that" in found[0]
