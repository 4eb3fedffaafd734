"""Each curve's own hyperparameters, and length scales on functional covariates."""

import numpy as np
import pytest
import scipy.stats

import wgpfr_bayes as wg
from wgpfr_bayes import kernels

pytestmark = [pytest.mark.slow, pytest.mark.statistical, pytest.mark.optimised]
CURVES, POINTS = 12, 15


def uneven(curves, seed):
    """Amplitudes at even quantiles of one log-normal, so that a few curves stand for it fairly."""
    levels = (np.random.default_rng([seed, 2]).permutation(curves)[:, None] + 0.5) / curves
    amplitude = scipy.stats.lognorm(0.8, scale=0.05).ppf(levels)
    return wg.datasets.simulate("sphere", curves, POINTS, amplitude=amplitude, seed=seed).curves


def forecast(fit, curves, seen):
    """The predicted means and log densities of all but each curve's first `seen` points."""
    given = np.tile(np.arange(POINTS) < seen, len(curves))
    held = curves.take(~given)
    prediction = fit.predict(held, curves.take(given), use_training=False)
    errors = curves.manifold.dist(prediction.mean, held.points)
    return np.sqrt(np.mean(errors**2)), prediction.log_prob(held).mean()


@pytest.fixture(scope="module")
def by_pooling():
    training = uneven(CURVES, seed=0)
    return {
        pooling: wg.WGPFR(
            "~ group", kernel=kernels.Matern32(), basis=wg.BSpline(4), pooling=pooling
        ).fit(training, progress=False)
        for pooling in ("shared", "partial", "none")
    }


@pytest.mark.parametrize("pooling", ["partial", "none"])
def test_nuts_converges(by_pooling, pooling, record_property):
    diagnosis = by_pooling[pooling].diagnose()
    figures = [diagnosis.max_rhat, diagnosis.min_ess, diagnosis.divergences]
    record_property("R-hat, ESS, divergences", figures)
    assert diagnosis.ok, diagnosis


def test_partial_pooling_forecasts_best_when_amplitudes_differ(by_pooling, record_property):
    fresh = uneven(30, seed=1)
    densities = {name: forecast(fit, fresh, seen=8)[1] for name, fit in by_pooling.items()}
    record_property("log density", densities)
    assert max(densities, key=densities.get) == "partial"


def driven(seed):
    """Curves whose residuals are a smooth function of `wind`, and do not depend on `heat`."""
    rng, sphere = np.random.default_rng(seed), wg.Sphere(2)
    data = wg.datasets.simulate("sphere", CURVES, POINTS)
    rates, phases = rng.uniform(8, 16, (2, CURVES, 1)), rng.uniform(0, 7, (2, CURVES, 1))
    wind, heat = np.sin(rates * data.times + phases)
    kernel = np.exp(-0.5 * ((wind[..., None] - wind[:, None]) / 0.8) ** 2)
    root = np.linalg.cholesky(0.05**2 * kernel + 0.01**2 * np.eye(POINTS))
    vectors = sphere.vector(sphere.frame(data.means), root @ rng.normal(size=(CURVES, POINTS, 2)))
    return wg.Curves.from_arrays(
        sphere.exp(data.means, vectors),
        data.times,
        manifold=sphere,
        covariates={"group": np.repeat(["a", "b"], CURVES // 2)},
        inputs={"wind": wind, "heat": heat},
    )


def test_the_posterior_finds_the_covariate_that_drives_the_residuals(record_property):
    on_covariates, on_time = (
        wg.WGPFR("~ group", kernel=kernel, basis=wg.BSpline(4)).fit(
            driven(0), chains=2, draws=600, progress=False
        )
        for kernel in (kernels.SquaredExponential("wind", "heat"), kernels.Matern32())
    )
    posterior = on_covariates.idata["posterior"]
    wind, heat = (posterior[f"length_scale_{name}"].to_numpy() for name in ("wind", "heat"))
    ours, other = (forecast(fit, driven(1), seen=8) for fit in (on_covariates, on_time))
    record_property("lengths, scores", [np.median(wind), np.median(heat), ours, other])
    assert np.mean(heat > 5 * wind) > 0.95
    assert np.quantile(wind, 0.01) < 0.8 < np.quantile(wind, 0.99)
    assert ours[0] < other[0] and ours[1] > other[1]
