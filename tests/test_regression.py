"""The model's arguments, and what it says to mistakes in them."""

import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import pytest

import wgpfr_bayes as wg
from wgpfr_bayes import kernels

CURVES = wg.datasets.simulate("sphere", curves=8, points=8).curves


@pytest.mark.parametrize(
    ("options", "method", "message"),
    [
        ({"formula": "~ season"}, "map", "season"),
        ({"formula": "~ time"}, "map", "'time' changes along a curve"),
        ({"formula": "~ group + copy"}, "map", "copy"),
        ({"kernel": kernels.Matern32("wind")}, "map", "wind"),
        ({"kernel": kernels.Matern32}, "map", r"kernels.Matern32\(\)"),
        ({"pooling": "full"}, "map", "pooling must be one of"),
        ({"priors": {"lengthscale": dist.LogNormal()}}, "map", "The names are.*length_scale"),
        ({"priors": {"noise": dist.Normal()}}, "map", "allows negative values"),
        ({"priors": {"noise": dist.LogNormal(np.zeros(3))}}, "map", r"shape \(3,\)"),
        ({"priors": {"noise": -1.0}}, "map", "positive number"),
        ({"priors": "flat"}, "nuts", "improper"),
        ({"priors": {"noise": 0.1}}, "alternating", "likelihood alone"),
        ({"pooling": "partial"}, "map", 'Use method="nuts"'),
        ({}, "vi", "method must be one of"),
    ],
)
def test_mistakes_are_named(options, method, message):
    with pytest.raises(wg.InputError, match=message):
        wg.WGPFR(**options).fit(CURVES.assign(copy=CURVES.table.group), method, progress=False)


@pytest.fixture(scope="module")
def fit():
    return wg.WGPFR("~ group").fit(CURVES, "map")


def test_an_unseen_level_is_refused(fit):
    with pytest.raises(wg.InputError, match=r"(?s)99.*'c'|'c'.*99"):
        fit.predict(CURVES.to_frame()[:2].assign(curve=99, group="c"))


def test_default_priors_are_those_that_the_fit_uses(fit):
    priors = wg.WGPFR("~ group").default_priors(CURVES)
    assert set(priors) == set(fit.idata.posterior.data_vars)
    again = wg.WGPFR("~ group", priors=priors).fit(CURVES, "map")
    np.testing.assert_allclose(again.summary(coefficients=True), fit.summary(coefficients=True))


def test_a_fit_as_the_base_keeps_its_chart(fit):
    other = wg.datasets.simulate("sphere", curves=8, points=8, seed=1).curves
    refit = wg.WGPFR("~ group", base=fit).fit(other, "map")
    np.testing.assert_array_equal(
        refit._state.model.chart.coefficients, fit._state.model.chart.coefficients
    )
    at = other.to_frame().assign(curve=other.table.curve + 100)
    own = wg.WGPFR("~ group").fit(other, "map").predict(at).mean
    assert other.manifold.dist(refit.predict(at).mean, own).max() < 0.005
    with pytest.raises(wg.InputError, match="made for the formula"):
        wg.WGPFR("~ 1", base=fit)


@pytest.mark.slow
def test_a_fit_as_the_base_widens_only_what_its_axes_have_flattered():
    curves = wg.datasets.simulate(wg.Euclidean(12), curves=12, points=8).curves
    own, others = curves.select(curves.ids[::2]), curves.select(curves.ids[1::2])
    base = wg.WGPFR(kernel=wg.kernels.Matern32()).fit(own, "map")
    model = wg.WGPFR(kernel=wg.kernels.Matern32(), base=base)
    same, fresh = (model.fit(each, "map")._state.model.chart.axes for each in (own, others))
    np.testing.assert_array_equal(same.inflation, base._state.model.chart.axes.inflation)
    assert same.inflation.max() > 1.1
    assert (fresh.inflation == 1).all() and (fresh.noise_inflation == 1).all()


def test_a_curve_without_points_is_reported():
    table = CURVES.to_frame()
    table.loc[table.curve == 3, ["x", "y", "z"]] = np.nan
    curves = wg.Curves.from_frame(
        table, manifold="sphere", curve="curve", time="time", point=list("xyz")
    )
    with pytest.warns(wg.DataWarning, match=r"not fitted, such as \[3\]"):
        wg.WGPFR().default_priors(curves)


@pytest.mark.slow
@pytest.mark.parametrize("fine", [0.0, 0.1])
def test_the_default_kernel_takes_a_second_scale_only_where_there_is_one(fine):
    parts = [
        wg.datasets.simulate(wg.Euclidean(1), curves=30, points=80, seed=seed, **options).curves
        for seed, options in enumerate(
            [{"amplitude": 1.0, "length_scale": 0.6}, {"amplitude": 1.0, "length_scale": 0.03}]
        )
    ]
    points = (parts[0].points + fine * parts[1].points).reshape(30, 80, 1)
    curves = wg.Curves.from_arrays(points, parts[0].times[:80], manifold="euclidean")
    assert ("fine_amplitude" in wg.WGPFR().default_priors(curves)) == (fine > 0)


@pytest.mark.slow
def test_the_default_kernel_is_smoother_on_smooth_curves():
    options = {"kernel": "squared_exponential", "noise": 1e-4}
    curves = wg.datasets.simulate(wg.Euclidean(1), curves=30, points=80, **options).curves
    assert "Matern52" in repr(wg.WGPFR().fit(curves, "map"))


@pytest.mark.slow
def test_importing_prints_nothing_and_changes_no_setting():
    script = "import jax, wgpfr_bayes; assert not jax.config.jax_enable_x64"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
