import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import scipy.stats

import wgpfr_bayes as wg
from tests import reference
from wgpfr_bayes import kernels
from wgpfr_bayes.results.predict import conditioning, regions
from wgpfr_bayes.results.predict.learning import POPULATION
from wgpfr_bayes.results.predict.mixture import Mixture

TRAINING = reference.flat_curves()
FIXED = {"amplitude": 1.0, "length_scale": 0.4, "noise": 0.2}
NEW = pd.DataFrame(
    {"curve": 99, "time": [0.1, 0.3, 0.3, 0.9, 0.2, 0.6], "x": 1, "x1": [1, 2, 1.8, 0.5, 1.4, 3]}
)
SEEN = np.arange(6) < 3
GIVEN, AT = NEW[SEEN], NEW[~SEEN]


def fitted(kernel, method="map", **priors):
    priors = FIXED | {"coefficients": dist.Normal()} | priors
    model = wg.WGPFR("~ x", kernel=kernel, basis=wg.BSpline(4), priors=priors)
    return model.fit(TRAINING, method, progress=False)


def plug_in(fit, kind="Matern32"):
    """The new curve's fitted mean, and its covariance."""
    times = NEW.time.to_numpy()
    mean = fit.predict(NEW, target="mean").mean[:, 0]
    return mean, reference.residual_covariance(times, 0 * times, 1.0, 0.4, 0.2, kind)


@pytest.mark.parametrize("kind", ["Matern32", "SquaredExponential"])
def test_a_point_estimate_predicts_the_closed_form(kind):
    fit = fitted(getattr(kernels, kind)()).with_uncertainty("model")
    centre, covariance = plug_in(fit, kind)
    shift, spread = reference.conditional(covariance, SEEN, GIVEN.x1 - centre[SEEN])
    forecast, deviation = fit.predict(AT, GIVEN), np.sqrt(np.diag(spread))
    expected = scipy.stats.norm(centre[~SEEN] + shift, deviation)
    np.testing.assert_allclose(forecast.mean[:, 0], expected.mean(), atol=1e-8)
    np.testing.assert_allclose(forecast.log_prob(AT), expected.logpdf(AT.x1), atol=1e-8)
    np.testing.assert_allclose(forecast.to_frame(0.8).major, expected.ppf(0.9) - expected.mean())
    latent = fit.predict(AT, GIVEN, target="curve").to_frame(0.8).major
    np.testing.assert_allclose(latent / scipy.stats.norm.ppf(0.9), np.sqrt(deviation**2 - 0.04))
    samples = forecast.sample(40000)[..., 0]
    np.testing.assert_allclose(samples.mean(axis=0), expected.mean(), atol=0.02)
    np.testing.assert_allclose(np.cov(samples.T), spread, atol=0.025)


def test_heavy_tails_predict_a_student_t_that_learns_its_scale():
    fit = fitted(kernels.HeavyTailed(kernels.Matern32()), degrees_of_freedom=4.0)
    fit = fit.with_uncertainty("model")
    centre, covariance = plug_in(fit)
    residuals = GIVEN.x1 - centre[SEEN]
    shift, spread = reference.conditional(covariance, SEEN, residuals)
    factor = (4 + residuals @ np.linalg.solve(covariance[:3, :3], residuals)) / 7
    expected = scipy.stats.t(7, centre[~SEEN] + shift, np.sqrt(factor * np.diag(spread)))
    forecast = fit.predict(AT, GIVEN)
    np.testing.assert_allclose(forecast.log_prob(AT), expected.logpdf(AT.x1), atol=1e-8)
    np.testing.assert_allclose(forecast.to_frame().major, expected.ppf(0.95) - expected.mean())
    levels = expected.cdf(forecast.sample(20000)[..., 0])
    assert min(scipy.stats.kstest(column, "uniform").pvalue for column in levels.T) > 1e-3


@pytest.fixture(scope="module")
def posterior():
    return fitted(kernels.Matern32(), "nuts")


def test_the_posterior_predicts_the_closed_form(posterior):
    """Each draw of B is conditioned, so B's posterior comes from the training curves alone."""
    posterior = posterior.with_uncertainty("model")
    x = reference.regressors(posterior, TRAINING.times, TRAINING.table.x)
    matrix = reference.residual_covariance(TRAINING.times, TRAINING.index, 1.0, 0.4, 0.2)
    of_b = np.linalg.inv(x.T @ np.linalg.solve(matrix, x) + np.eye(8))
    b = of_b @ x.T @ np.linalg.solve(matrix, reference.centred(posterior, TRAINING))
    times = NEW.time.to_numpy()
    new, covariance = reference.regressors(posterior, times, NEW.x), plug_in(posterior)[1]
    centre = posterior._state.model.chart.base.at(times).points[:, 0] + new @ b
    shift, spread = reference.conditional(covariance, SEEN, GIVEN.x1 - centre[SEEN])
    rest = new[~SEEN] - reference.conditional(covariance, SEEN, new[SEEN])[0]
    expected = scipy.stats.norm(
        centre[~SEEN] + shift, np.sqrt(np.diag(spread + rest @ of_b @ rest.T))
    )
    forecast = posterior.predict(AT, GIVEN)
    np.testing.assert_array_less(
        np.abs(forecast.mean[:, 0] - expected.mean()), 0.08 * expected.std()
    )
    np.testing.assert_allclose(forecast.to_frame().major, 1.645 * expected.std(), rtol=0.03)
    of_mean = posterior.predict(NEW, target="mean").to_frame().major
    np.testing.assert_allclose(of_mean, 1.645 * np.sqrt(np.diag(new @ of_b @ new.T)), rtol=0.05)


def test_regions_hold_their_share_of_samples(posterior):
    forecast = posterior.predict(AT, GIVEN)
    samples = forecast.sample(1500, seed=3)
    each = np.array([forecast.contains(sample, 0.8) for sample in samples])
    np.testing.assert_allclose(each.mean(axis=0), 0.8, atol=0.035)
    whole = [forecast.contains(sample, 0.8, simultaneous=True).all() for sample in samples]
    assert np.mean(whole) == pytest.approx(0.8, abs=0.045)
    assert each.all(axis=1).mean() < 0.7


def test_every_draw_of_a_curves_own_hyperparameters_counts_in_its_radius():
    spreads = np.resize([1.0, 5.0], POPULATION)
    mixture = Mixture(np.zeros((POPULATION, 1, 1)), spreads.reshape(-1, 1, 1, 1, 1) ** 2)
    edge = mixture.radius(0.9).item() * np.sqrt(mixture.shape.item())
    assert np.mean(2 * scipy.stats.norm.cdf(edge / spreads) - 1) == pytest.approx(0.9)


def test_batches_change_nothing(posterior, monkeypatch):
    whole = posterior.predict(AT, GIVEN).to_frame()
    monkeypatch.setattr(conditioning, "BATCH_NUMBERS", 160_000)
    monkeypatch.setattr(regions, "PIECE_NUMBERS", 4000)
    monkeypatch.setattr(regions, "KEPT_NUMBERS", 0)
    pd.testing.assert_frame_equal(posterior.predict(AT, GIVEN).to_frame(), whole)


def test_rows_keep_their_order_and_the_users_columns(posterior):
    at = (
        pd.concat([AT, AT.assign(curve=98, x=0)])
        .sample(frac=1, random_state=0)
        .assign(major="mine")
    )
    forecast = posterior.predict(at, GIVEN)
    table = forecast.to_frame()
    assert table.index.equals(at.index)
    assert list(table.columns) == [*at.columns, "predicted_major", "minor", "training_curves"]
    alone = posterior.predict(at[at.curve == 99], GIVEN).mean
    np.testing.assert_allclose(table.x1[at.curve == 99], alone[:, 0])
    assert (table.training_curves == 8).all()
    samples = forecast.sample_frame(3, seed=1)
    np.testing.assert_array_equal(samples.x1, forecast.sample(3, seed=1).ravel())
    assert samples["sample"].tolist() == [0] * 6 + [1] * 6 + [2] * 6


def test_a_fitted_id_is_conditioned_on_its_training_rows_if_asked(posterior):
    at, own = AT.assign(curve=1), TRAINING.select([1]).to_frame()
    with pytest.raises(wg.InputError, match="use_training"):
        posterior.predict(at)
    as_another = posterior.predict(at, own, use_training=False).mean
    np.testing.assert_allclose(posterior.predict(at, use_training=True).mean, as_another)
    np.testing.assert_allclose(
        posterior.predict(at, use_training=False).mean, posterior.predict(AT).mean
    )


def test_extrapolation_must_be_asked_for_and_grows_uncertain(posterior):
    at = AT.assign(time=[1.0, 1.5, 2.0])
    with pytest.raises(wg.InputError, match=r"1\.5 of curve 99.*extrapolate=True"):
        posterior.predict(at)
    table = posterior.predict(at, target="mean", extrapolate=True).to_frame()
    assert np.diff(table.x1, 2).item() == pytest.approx(0, abs=1e-9)
    assert table.major.is_monotonic_increasing


def test_mistakes_are_named(posterior):
    with pytest.raises(wg.InputError, match="Curve 99 has x=1 in `at`, but 0"):
        posterior.predict(AT, GIVEN.assign(x=0))
    with pytest.raises(wg.InputError, match="Curve 1 has x=5 in `at`"):
        posterior.predict(
            AT.assign(curve=1, x=5), GIVEN.assign(curve=1).drop(columns="x"), use_training=True
        )
    with pytest.raises(wg.InputError, match="target must be"):
        posterior.predict(AT, target="latent")
    with pytest.raises(wg.InputError, match="prob must lie"):
        posterior.predict(AT).to_frame(90)
    with pytest.raises(wg.InputError, match="Point 1 is missing"):
        posterior.predict(AT).contains(np.array([[0.0], [np.nan], [0.0]]))


@pytest.fixture(scope="module")
def storms():
    return wg.datasets.simulate(wg.geometry.Globe(), curves=8, points=8).curves


def test_the_wrapped_density_integrates_to_one_and_needs_its_jacobian(storms):
    fit = wg.WGPFR(kernel=kernels.Noise(), priors={"noise": 0.6}).fit(storms, "map")
    fit = fit.with_uncertainty("model")
    heights, weights = np.polynomial.legendre.leggauss(60)
    lat, lon = np.meshgrid(np.degrees(np.arcsin(heights)), np.arange(-180, 180, 3.0))
    grid = pd.DataFrame({"curve": 99, "time": 0.5, "lat": lat.ravel(), "lon": lon.ravel()})
    forecast, areas = fit.predict(grid), np.tile(weights, 120) * np.radians(3)
    density = np.exp(forecast.log_prob(grid))
    assert density @ areas == pytest.approx(1, abs=1e-4)
    assert (density * forecast.contains(grid)) @ areas == pytest.approx(0.9, abs=0.005)
    points = storms.manifold.from_columns(grid[["lat", "lon"]])
    jacobian = np.sinc(storms.manifold.dist(forecast.mean, points) / np.pi)
    assert (density * jacobian) @ areas < 0.9


@pytest.mark.parametrize("residuals", ["parallel", "ambient"])
def test_the_ellipse_in_km_is_the_edge_of_the_region(storms, residuals):
    amplitude = [0.05, 0.01, 0.02][: 2 + (residuals == "ambient")]
    priors = {"amplitude": amplitude, "length_scale": 0.5, "noise": 0.001}
    model = wg.WGPFR(kernel=kernels.Matern32(), residuals=residuals, priors=priors)
    at = pd.DataFrame({"curve": 99, "time": [0.2, 0.7]})
    forecast = model.fit(storms, "map").predict(at)
    table, globe = forecast.to_frame(), storms.manifold
    for axis, turn in [("major_km", 0), ("minor_km", 90)]:
        bearing = np.radians(table.bearing_deg + turn).to_numpy()
        heading = globe.vector(globe.frame(forecast.mean), np.c_[np.sin(bearing), np.cos(bearing)])
        step = heading * table[[axis]].to_numpy() / 6371
        assert forecast.contains(globe.exp(forecast.mean, 0.999 * step)).all()
        assert not forecast.contains(globe.exp(forecast.mean, 1.001 * step)).any()
    inside = [forecast.contains(sample) for sample in forecast.sample(1000)]
    assert np.mean(inside) == pytest.approx(0.9, abs=0.03)
