"""Angles, positive numbers and compositions: each is a Euclidean fit in its own coordinates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import helmert

import wgpfr_bayes as wg

MODEL = wg.WGPFR("~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(5))
TIMES, GROUPS = np.linspace(0, 1, 8), {"group": ["a"] * 6 + ["b"] * 6}


def values(dim):
    return wg.datasets.simulate(wg.Euclidean(dim), 12, 8, amplitude=0.3).points


def fitted(points, manifold):
    return MODEL.fit(
        wg.Curves.from_arrays(points, TIMES, manifold=manifold, covariates=GROUPS), "map"
    )


def forecast(fit):
    own = fit.curves.select(0)
    return fit.predict(own.take(own.times > 0.6), own.take(own.times < 0.6), use_training=False)


def test_positive_numbers_are_fitted_as_their_logarithms():
    ours, logs = (
        forecast(fitted(np.exp(values(1)), "positive")),
        forecast(fitted(values(1), "euclidean")),
    )
    assert_allclose(np.log(ours.mean), logs.mean, atol=1e-6)
    assert_allclose(
        np.log(ours.to_frame().lower), logs.mean[:, 0] - logs.to_frame().major, atol=1e-6
    )


def test_counts_are_fitted_as_their_balances():
    totals = np.random.default_rng(0).uniform(100, 900, (12, 8, 1))
    ours = forecast(fitted(totals * np.exp(values(2) @ helmert(3)), "simplex"))
    balances = forecast(fitted(values(2), "euclidean"))
    assert_allclose(ours.mean.sum(axis=1), 1)
    assert_allclose(np.log(ours.mean) @ helmert(3).T, balances.mean, atol=1e-6)


def test_angles_are_fitted_as_numbers_wherever_north_is():
    radians = values(1) + 4 * TIMES[:, None]
    ours, plain = (
        forecast(fitted((np.degrees(radians) + 100) % 360, "circle")),
        forecast(fitted(radians, "euclidean")),
    )
    assert_allclose(ours.mean, (np.degrees(plain.mean) + 100) % 360, atol=1e-3)
    assert_allclose(ours.log_prob(ours.mean), plain.log_prob(plain.mean), atol=1e-4)


def test_a_curve_is_followed_past_the_angle_opposite_its_mean():
    fit = fitted(np.degrees(values(1) - values(1).mean(axis=0)) % 360, "circle")
    table = fit.curves.select(0).to_frame().assign(angle=np.linspace(166, 194, 8))
    gaps = fit.predict(table.iloc[1:6:2], table.iloc[::2], use_training=False)
    assert_allclose(gaps.mean[:, 0], table.angle[1:6:2], atol=8)
    arc = gaps.to_frame()
    for end, step in [(arc.lower, 0.01), (arc.upper, -0.01)]:
        assert gaps.contains(end + step).all() and not gaps.contains(end - step).any()


def test_a_slope_is_found_where_it_spreads_the_curves_round_the_circle():
    dose = np.arange(12.0)
    angles = (35 * dose[:, None, None] * TIMES[:, None] + 10 * values(1)) % 360
    curves = wg.Curves.from_arrays(angles, TIMES, manifold="circle", covariates={"dose": dose})
    fit = wg.WGPFR("~ dose", kernel=wg.kernels.Matern32(), basis=wg.BSpline(5)).fit(curves, "map")
    assert_allclose(fit.effect("dose", times=TIMES)["mean"][:, 0], 35 * TIMES, atol=1)


@pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning")
def test_opposite_headings_differ_by_a_half_turn():
    own = np.degrees(values(1)[:6])
    angles = np.concatenate([own, own + 180]) % 360
    curves = wg.Curves.from_arrays(angles, TIMES, manifold="circle", covariates=GROUPS)
    fit = MODEL.fit(curves, chains=1, draws=100, warmup=50, progress=False)
    for result in (fit.contrast({"group": "a"}, {"group": "b"}), fit.effect("group")):
        assert_allclose(abs(result["mean"]), 180, atol=5)
        assert (result["upper"] - result["lower"]).max() < 60


def test_angles_all_round_the_circle_get_a_finding():
    offsets = np.linspace(0, 360, 12, endpoint=False)[:, None, None]
    findings = (
        fitted(
            (np.degrees(values(1)) + np.roll(offsets[[0, 2, 4, 6, 8, 10] * 2], 1)) % 360, "circle"
        )
        .diagnose()
        .findings
    )
    assert "suits them badly" in next(f.message for f in findings if f.kind == "cut_locus")


def test_zeros_get_the_replacement_that_the_user_names():
    assert_allclose(wg.Simplex(3, zero=0.5).from_columns([[0, 3, 1.5]]), [[0.1, 0.6, 0.3]])


@pytest.mark.parametrize(
    ("manifold", "point", "cause"),
    [
        ("simplex", [0, 3, 1], r"Simplex\(3, zero=0.5\)"),
        ("simplex", [-1, 3, 1], "negative"),
        (wg.Simplex(3, zero=1), [0, 0, 0], "every share is zero"),
        ("positive", [0], "zero or negative"),
        ("circle", [999], "code for missing"),
        ("circle", [1, 0], r"shape \(1,\)"),
    ],
)
def test_bad_points_name_their_cause(manifold, point, cause):
    with pytest.raises(wg.InputError, match=cause):
        wg.Curves.from_arrays([[point]], [0], manifold=manifold)


@pytest.mark.parametrize(
    ("manifold", "columns", "doubt"),
    [
        ("circle", {"a": [0.1, 6.0]}, "radians"),
        (wg.Simplex(2, 0.5), {"a": [0, 0.1], "b": [1, 0.9]}, "unit"),
    ],
)
def test_a_wrong_unit_is_suspected(manifold, columns, doubt):
    table = {"id": [1, 1], "t": [0, 1]} | columns
    with pytest.warns(wg.DataWarning, match=doubt):
        wg.Curves.from_frame(table, manifold=manifold, curve="id", time="t", point=list(columns))
