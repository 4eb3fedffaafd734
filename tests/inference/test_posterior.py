"""NUTS and MAP against closed forms, quadrature and NumPyro's own sampler."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import scipy.optimize
import scipy.stats
from numpyro.infer import MCMC, NUTS, Predictive, init_to_value

import wgpfr_bayes as wg
from tests import reference
from wgpfr_bayes import kernels

CURVES = reference.flat_curves()
FIXED = {"amplitude": 1.0, "length_scale": 0.4, "noise": 0.2}


def model(formula="~ x", size=4, kernel=None, **priors):
    kernel = kernel or kernels.Matern32()
    return wg.WGPFR(formula, kernel=kernel, basis=wg.BSpline(size), priors=priors)


def draws(fit, name):
    values = fit.idata.posterior[name].values
    return values.reshape(values.shape[0] * values.shape[1], -1)


def assert_same_distribution(ours, mean, spread, effective=500):
    """Within four Monte Carlo standard errors."""
    np.testing.assert_array_less(np.abs(ours.mean(axis=0) - mean) / spread, 4 / effective**0.5)
    np.testing.assert_allclose(ours.std(axis=0), spread, rtol=4 / effective**0.5)


def moments(grid, log_density):
    weights = scipy.special.softmax(log_density)
    mean = np.sum(weights * grid)
    return mean, np.sqrt(np.sum(weights * (grid - mean) ** 2))


def covariance(amplitude=1.0):
    return reference.residual_covariance(CURVES.times, CURVES.index, amplitude, 0.4, 0.2)


def test_coefficients_have_the_closed_form_posterior():
    regression = model(coefficients=dist.Normal(0.0, 0.7), **FIXED)
    fit = regression.fit(CURVES, draws=1000, progress=False)
    x, z = reference.regressors(fit, CURVES.times, CURVES.table.x), reference.centred(fit, CURVES)
    posterior = np.linalg.inv(x.T @ np.linalg.solve(covariance(), x) + np.eye(8) / 0.49)
    mean = posterior @ x.T @ np.linalg.solve(covariance(), z)
    white = np.linalg.solve(np.linalg.cholesky(posterior), (draws(fit, "coefficients") - mean).T)
    np.testing.assert_allclose(white @ white.T / 4000, np.eye(8), atol=0.08)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.06)
    mode = draws(regression.fit(CURVES, "map"), "coefficients")[0]
    np.testing.assert_allclose(mode, mean, atol=1e-8)


def test_a_users_prior_on_a_hyperparameter_acts_as_quadrature_says():
    priors = FIXED | {"amplitude": dist.Gamma(20.0, 40.0), "coefficients": dist.Normal()}
    fit = model(**priors).fit(CURVES, draws=1000)
    x, z = reference.regressors(fit, CURVES.times, CURVES.table.x), reference.centred(fit, CURVES)

    def log_posterior(a):
        prior = scipy.stats.gamma(20, scale=1 / 40).logpdf(a)
        return prior + reference.log_normal(z, covariance(a) + x @ x.T)

    grid = np.linspace(0.2, 2, 200)
    expected = moments(grid, np.array([log_posterior(a) for a in grid]))
    assert_same_distribution(draws(fit, "amplitude"), *expected, effective=1000)
    mode = scipy.optimize.minimize_scalar(lambda s: -log_posterior(np.exp(s)) - s, (-1, 0)).x
    found = draws(model(**priors).fit(CURVES, "map"), "amplitude").item()
    assert found == pytest.approx(np.exp(mode), rel=1e-5)


def test_a_prior_on_the_coefficients_that_is_not_gaussian_acts_as_quadrature_says():
    regression = model("~ 1", size=1, coefficients=dist.Laplace(0.5, 0.15), **FIXED)
    fit = regression.fit(CURVES, draws=1000)
    z, grid, matrix = reference.centred(fit, CURVES), np.linspace(-1, 2, 601), covariance()
    log_density = reference.log_normal(z - grid[:, None], matrix) - np.abs(grid - 0.5) / 0.15
    assert_same_distribution(draws(fit, "coefficients"), *moments(grid, log_density))
    with pytest.raises(wg.InputError, match="collapse=False"):
        regression.program(CURVES, collapse=True)


def test_the_gibbs_sampler_for_heavy_tails_agrees_with_quadrature():
    priors = FIXED | {"amplitude": dist.LogNormal(), "coefficients": dist.Normal()}
    heavy = kernels.HeavyTailed(kernels.Matern32())
    fit = model("~ 1", 1, heavy, degrees_of_freedom=3.0, **priors).fit(CURVES, draws=1000)
    z = reference.centred(fit, CURVES).reshape(8, 7)
    logs, shifts = np.linspace(-1.5, 1.5, 100), np.linspace(-2, 2, 100)
    log_density = np.array(
        [
            scipy.stats.multivariate_t(shape=covariance(np.exp(s))[:7, :7], df=3)
            .logpdf(z - shifts[:, None, None])
            .sum(axis=1)
            for s in logs
        ]
    ) - 0.5 * (logs[:, None] ** 2 + shifts**2)
    assert_same_distribution(np.log(draws(fit, "amplitude")), *moments(logs[:, None], log_density))
    assert_same_distribution(draws(fit, "coefficients"), *moments(shifts, log_density))


@pytest.fixture(scope="module")
def on_sphere():
    curves = wg.datasets.simulate("sphere", curves=8, points=8).curves
    return curves, model("~ group").fit(curves, draws=1000, progress=False)


@pytest.mark.parametrize(
    "collapse", [True, pytest.param(False, marks=[pytest.mark.slow, pytest.mark.statistical])]
)
def test_a_users_own_mcmc_agrees_with_fit(on_sphere, collapse):
    curves, fit = on_sphere
    program = model("~ group").program(curves, collapse=collapse)
    with jax.enable_x64(True):
        sampler = NUTS(program, init_strategy=init_to_value(values=program.initial_values))
        mcmc = MCMC(sampler, num_warmup=400, num_samples=2000, progress_bar=False)
        mcmc.run(jax.random.key(0))
    theirs = program.to_fit(mcmc)
    for name in [*FIXED, "coefficients"]:
        ours, own = draws(fit, name), draws(theirs, name)
        if name != "coefficients":
            ours, own = np.log(ours), np.log(own)
        assert_same_distribution(own, ours.mean(axis=0), ours.std(axis=0), effective=250)


def test_the_program_warns_in_float32_and_to_fit_names_what_is_missing(on_sphere):
    program = model("~ group").program(on_sphere[0])
    with pytest.warns(UserWarning, match="float32"):
        sites = jax.eval_shape(Predictive(program, num_samples=2), jax.random.key(0))
    assert {*FIXED, "coefficients"} <= set(sites)
    with pytest.raises(wg.InputError, match="lack the site 'length_scale'"):
        program.to_fit({"amplitude": np.ones((5, 2))})


def test_idata_is_labelled_and_the_fit_converges(on_sphere):
    fit = on_sphere[1]
    coefficients = fit.idata.posterior["coefficients"]
    assert dict(coefficients.sizes) == {
        "chain": 4,
        "draw": 1000,
        "coordinate": 2,
        "term": 2,
        "basis": 4,
    }
    assert coefficients.dtype == np.float64
    assert fit.idata.sample_stats["diverging"].shape == (4, 1000)
    np.testing.assert_allclose(fit.idata.observed_data["point"], on_sphere[0].points)
    assert fit.diagnose().ok
    assert fit.summary().loc["noise[axis1]", "mean"] == pytest.approx(
        draws(fit, "noise")[:, 0].mean()
    )


def test_one_seed_gives_one_result_and_a_short_run_warns(on_sphere, capsys, terminal):
    def run(seed, progress=False):
        with pytest.warns(wg.ConvergenceWarning, match="Take more draws"):
            fit = model("~ group").fit(
                on_sphere[0], draws=20, warmup=30, seed=seed, progress=progress
            )
        return draws(fit, "coefficients")

    first = run(1)
    assert capsys.readouterr().err == ""
    terminal()
    np.testing.assert_array_equal(first, run(1, progress=True))
    assert "80/80" in capsys.readouterr().err
    assert not np.allclose(first, run(2))
    assert not jax.config.jax_enable_x64
