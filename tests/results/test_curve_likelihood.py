"""The curves' densities against one dense Gaussian over all values. Nothing is sampled here."""

from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import integrate, special, stats

import wgpfr_bayes as wg
from tests.results.dense_reference import Dense
from wgpfr_bayes import kernels
from wgpfr_bayes.inference.anchoring import Estimate
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.process import packing
from wgpfr_bayes.regression import recipe_of
from wgpfr_bayes.results.loo import curve_likelihood
from wgpfr_bayes.results.loo.curve_likelihood import CurveLikelihood
from wgpfr_bayes.runtime import precise

HEAVY = kernels.HeavyTailed(kernels.Matern32())


@pytest.fixture(autouse=True)
def float64():
    with precise():
        yield


@pytest.fixture
def mean_weights(monkeypatch):
    """Put each weight's conditional mean in the place of its draw."""
    monkeypatch.setattr(
        "wgpfr_bayes.results.loo.likelihood.standard_gamma", lambda key, shape: shape
    )
    curve_likelihood._densities.clear_cache()
    yield
    curve_likelihood._densities.clear_cache()


def ragged(manifold, **options):
    """Six curves of several lengths. The first is alone in its group."""
    curves = wg.datasets.simulate(manifold, 6, 7, **options).curves
    curves = curves.take(np.delete(np.arange(42), [3, 9, 10, 41]))
    return curves.assign(kind=np.where(curves.index == 0, "lone", "rest"))


def state_of(curves, formula="~ kind", kernel=None, method="nuts", **options):
    """A state with one made-up draw."""
    spec = wg.WGPFR(formula, kernel=kernel or kernels.Matern32(), basis=wg.BSpline(4), **options)
    design, model, _ = recipe_of(spec).start(curves)
    rng, groups, anchor = (
        np.random.default_rng(0),
        len(model.scales.spread),
        model.chart.coefficients,
    )
    draws = {
        "amplitude": rng.uniform(0.03, 0.08, groups),
        "length_scale": rng.uniform(0.2, 0.5, groups),
        "noise": rng.uniform(0.008, 0.02, groups),
        "coefficients": anchor + 0.02 * rng.standard_normal(anchor.shape),
    } | ({"degrees_of_freedom": np.array(3.0)} if model.structure.weights.vary else {})
    draws = {name: value[None, None] for name, value in draws.items()}
    return State(curves, design, Estimate(model, method, draws, pd.DataFrame(), True))


def densities(state):
    return CurveLikelihood(state).of_fitted(state.estimate.draws)[0, 0]


@pytest.mark.parametrize(
    ("manifold", "data", "options"),
    [
        ("sphere", {"amplitude": 0.2}, {}),
        ("sphere", {"own_times": True}, {"residuals": "ambient"}),
        (wg.Kendall(5), {"amplitude": [0.15, 0.04, 0.03, 0.02, 0.02, 0.01]}, {}),
        pytest.param("spd", {"own_times": True}, {}, marks=pytest.mark.slow),
        pytest.param("so3", {}, {"formula": "~ 0 + dose"}, marks=pytest.mark.slow),
    ],
)
def test_gaussian_curves_given_the_others(manifold, data, options):
    curves = ragged(manifold, **data)
    state = state_of(curves.assign(dose=curves.index.astype(float)), **options)
    dense = Dense(state)
    expected = [dense.given_others(m)(dense.covariance(m)) for m in range(6)]
    np.testing.assert_allclose(densities(state), expected, atol=1e-5)
    if manifold == wg.Kendall(5):
        assert len(state.model.channels.bundles) == 2
        assert np.ptp(state.model.channels.scale) > 0.2


def test_curves_keep_their_order_across_blocks_and_chunks(monkeypatch):
    monkeypatch.setattr(
        packing, "_buckets", lambda work, keys: [np.array([1, 3]), np.array([0, 2])]
    )
    monkeypatch.setattr(packing, "CHUNK_NUMBERS", 1)
    state = state_of(ragged("euclidean"))
    dense = Dense(state)
    expected = [dense.given_others(m)(dense.covariance(m)) for m in range(6)]
    np.testing.assert_allclose(densities(state), expected, atol=1e-5)


def test_heavy_tails_integrate_the_weight(mean_weights):
    amplitudes = np.array([0.05, 0.05, 0.5, 0.01, 0.05, 0.05])[:, None]
    state = state_of(ragged("sphere", amplitude=amplitudes), kernel=HEAVY)
    dense, weights, expected = Dense(state), [], []
    for m in range(6):
        r = dense.residuals(m)
        weights.append((3 + len(r)) / (3 + r @ np.linalg.solve(dense.covariance(m), r)))
    logs = np.linspace(-12, 4, 161)
    for m in range(6):
        density, covariance = dense.given_others(m, weights), dense.covariance(m)
        terms = [density(covariance / w) for w in np.exp(logs)]
        terms += stats.gamma.logpdf(np.exp(logs), 1.5, scale=1 / 1.5) + logs
        expected.append(special.logsumexp(terms) + np.log(0.1))
    np.testing.assert_allclose(densities(state), expected, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"priors": {"coefficients": dist.Laplace()}}, {"method": "map"}, {"formula": "~ 0"}],
    ids=["non-Gaussian prior", "point estimate", "no terms"],
)
def test_density_given_the_coefficients(options):
    state = state_of(ragged("sphere"), kernel=HEAVY, **options)
    dense = Dense(state)
    expected = [
        stats.multivariate_t.logpdf(dense.residuals(m), shape=dense.covariance(m), df=3)
        for m in range(6)
    ]
    np.testing.assert_allclose(densities(state), expected - dense.jacobians, atol=1e-6)


def test_density_integrates_to_one_over_the_sphere():
    """The second curve is one point, which is moved along a meridian through its anchor."""
    curves = ragged("sphere").take([*range(7), *range(11, 38)])
    state = state_of(curves, "~ 1", method="map")
    state.estimate.draws["amplitude"][:], state.estimate.draws["noise"][:] = 0.6, 0.01
    state.estimate.draws["coefficients"][:] = state.model.chart.coefficients
    anchors, radii, values = state.model.chart.anchors_of(state.data), np.linspace(0, 3, 31), []
    for radius in radii:
        points = curves.points.copy()
        points[6] = anchors.exp(np.tile([radius, 0.0], (len(points), 1)))[6]
        moved = replace(curves, points=points)
        values.append(np.exp(densities(State(moved, state.design, state.estimate))[1]))
    assert integrate.simpson(2 * np.pi * np.sin(radii) * values, x=radii) == pytest.approx(1, 1e-3)


@pytest.mark.parametrize("pooling", ["partial", "none"])
@pytest.mark.slow
def test_own_hyperparameters_are_integrated_out(pooling):
    """Only curve 2's amplitude is uncertain, so the exact answer is a sum over a grid."""
    curves, rng, count = ragged(wg.Euclidean(1)), np.random.default_rng(1), 400
    shared = state_of(curves)
    dense, logs = Dense(shared), np.linspace(-5, 5, 501)
    centre, density = dense.draw["amplitude"], dense.given_others(2)
    terms = [density(dense.covariance(2, amplitude=centre * np.exp(0.8 * z))) for z in logs]
    terms += stats.norm.logpdf(logs) + np.log(0.02)
    z = np.zeros((1, count, 6, 1))
    z[0, :, 2, 0] = rng.choice(logs, count, p=special.softmax(terms))
    draws = {n: np.repeat(value, count, axis=1) for n, value in shared.estimate.draws.items()}
    priors = {name: dense.draw[name] for name in ("length_scale", "noise")}
    if pooling == "none":
        priors["amplitude"] = dist.LogNormal(np.log(centre), 0.8)
        draws |= {n: draws[n][:, :, None] + 0 * z for n in ("length_scale", "noise")}
        draws["amplitude"] = centre * np.exp(0.8 * z)
    else:
        for name, spread in {"amplitude": 0.8, "length_scale": 1e-9, "noise": 1e-9}.items():
            draws[f"{name}_spread"] = np.full((1, count, 1), spread)
            draws[f"{name}_z"] = z if name == "amplitude" else rng.standard_normal(z.shape)
            draws[f"{name}_by_curve"] = dense.draw[name] * np.exp(spread * draws[f"{name}_z"])
    model = state_of(curves, pooling=pooling, priors=priors).model
    likelihood = CurveLikelihood(
        State(curves, shared.design, Estimate(model, "nuts", draws, pd.DataFrame(), True))
    )
    inside = likelihood.of_fitted(draws)[0, :, 2]
    outside = likelihood.of_left_out(draws, 2)[0]
    exact = pytest.approx(special.logsumexp(terms), abs=0.03)
    assert np.log(count) - special.logsumexp(-inside) == exact
    assert special.logsumexp(outside) - np.log(count) == exact
