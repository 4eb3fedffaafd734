"""The program's densities against the whole data's covariance, written out densely."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import scipy.linalg
import scipy.stats

import wgpfr_bayes as wg
from tests import reference
from tests.problems import prepare
from wgpfr_bayes import kernels as k
from wgpfr_bayes.chart.axes import Axes
from wgpfr_bayes.model import program
from wgpfr_bayes.model.process import packing
from wgpfr_bayes.model.program import Form, Treatment


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


JOINT, COLLAPSED = Form(Treatment.SAMPLED), Form(Treatment.INTEGRATED, Treatment.SAMPLED)


def density(problem, form, values):
    """The log joint density, and the likelihood's share of it."""

    def both(problem, values):
        priors = []

        def sample(name, prior):
            priors.append(prior.log_prob(values[name]))
            return values[name]

        sites = program.sample_sites(problem, form, sample)
        likelihood = program.log_density(problem, form.coefficients, sites)[0]
        return likelihood + sum(priors), likelihood

    return jax.jit(both)(problem, values)


def hyperparameters(*shape):
    rng = np.random.default_rng(1)
    centres = {"amplitude": 1.0, "length_scale": 0.4, "noise": 0.2}
    return {name: centre * rng.uniform(0.7, 1.3, shape) for name, centre in centres.items()}


def dense_model(model, data, theta):
    """z, the matrix that B multiplies, and the residuals' covariance; coordinate by coordinate."""
    chart, dim = model.chart, model.chart.manifold.dim
    x = np.einsum("np,nk->npk", data.design[data.index], chart.phi(data.times)).reshape(
        len(data.times), -1
    )
    z = chart.to_tangent(data).T + chart.coefficients.reshape(dim, -1) @ x.T
    total = 0
    if model.spec.residuals == "ambient":
        frames = model.channels.frames(chart.anchors_of(data)).transpose(2, 1, 0)
        loadings = [
            (c, np.vstack([np.diag(row) for row in frame])) for c, frame in enumerate(frames)
        ]
    else:
        columns = (chart.axes.rotation * chart.axes.scale).T
        loadings = [
            (min(a, chart.axes.leading), np.kron(column[:, None], np.eye(len(x))))
            for a, column in enumerate(columns)
        ]
    for group, loading in loadings:
        own = np.broadcast_arrays(*(value[..., group] for value in theta.values()), data.ids)[:3]
        parts = [
            reference.residual_covariance(t := data.times[data.index == m], 0 * t, *values)
            for m, values in enumerate(zip(*own, strict=True))
        ]
        total = total + loading @ scipy.linalg.block_diag(*parts) @ loading.T
    return z.ravel(), np.kron(np.eye(dim), x), total


def ragged():
    curves = reference.flat_curves(curves=9, dim=2)
    return curves.take(~np.isin(np.arange(63), [1, 8, 15, 17, *range(22, 28)]))


def long_and_shared():
    """More times than curves, and one curve with a pattern of its own."""
    curves = reference.flat_curves(curves=19, points=24, dim=2)
    return curves.take(np.arange(19 * 24) != 5)


def pooled_axes():
    rotation = scipy.stats.ortho_group.rvs(4, random_state=0)
    return Axes(rotation, 1, np.array([1.0, 1.5, 1.0, 0.5]), np.ones(2))


def on_sphere():
    return wg.datasets.simulate("sphere", curves=6, points=6, effect=0.7).curves


CASES = {
    "sufficient statistics": lambda: prepare(reference.flat_curves(curves=30, dim=2)),
    "statistics of long curves": lambda: prepare(long_and_shared()),
    "own times": lambda: prepare(reference.flat_curves(dim=2, own_times=True)),
    "missing points": lambda: prepare(ragged()),
    "pooled axes": lambda: prepare(reference.flat_curves(dim=4), axes=pooled_axes()),
    "own hyperparameters": lambda: prepare(ragged(), pooling="none"),
    "ambient": lambda: prepare(on_sphere(), "~ group", residuals="ambient"),
    "own normal prior": lambda: prepare(
        ragged(), priors={"coefficients": dist.Normal(0.3, np.array([[2.0], [0.5]]))}
    ),
}


def check_against_dense(model, data, problem):
    groups, shape = len(model.scales.spread), model.chart.coefficients.shape
    theta = hyperparameters(*[len(data.ids)] * (model.spec.pooling == "none"), groups)
    z, x, covariance = dense_model(model, data, theta)
    prior = model.priors["coefficients"]
    if isinstance(prior, dist.Normal):
        spread = np.diag(np.broadcast_to(prior.scale, shape).ravel() ** 2)
    else:
        spread = reference.prior_covariance(prior)
    centre = np.broadcast_to(prior.loc, shape).ravel()
    b = np.random.default_rng(2).normal(0, 0.3, shape)

    joint = np.array(density(problem, JOINT, theta | {"coefficients": b}))
    collapsed = np.array(density(problem, COLLAPSED, theta))
    marginal = reference.log_normal(z - x @ centre, covariance + x @ spread @ x.T)
    assert joint[1] == pytest.approx(reference.log_normal(z - x @ b.ravel(), covariance), abs=1e-8)
    assert collapsed[1] == pytest.approx(marginal, abs=1e-8)

    posterior = np.linalg.inv(x.T @ np.linalg.solve(covariance, x) + np.linalg.inv(spread))
    mean = centre + posterior @ x.T @ np.linalg.solve(covariance, z - x @ centre)
    conditional = reference.log_normal(b.ravel() - mean, posterior)
    assert joint[0] == pytest.approx(collapsed[0] + conditional, abs=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_joint_and_collapsed_equal_the_dense_model_and_each_other(case):
    check_against_dense(*CASES[case]())


def test_blocks_and_chunks_change_nothing(monkeypatch):
    monkeypatch.setattr(packing, "CHUNK_NUMBERS", 2000)
    monkeypatch.setattr(packing, "WORTH_A_BLOCK", 0)
    curves = reference.flat_curves(curves=9, points=12, dim=2, own_times=True)
    model, data, problem = prepare(curves.take((curves.index < 3) | (np.arange(108) % 12 < 2)))
    assert len(problem.blocks) > 1
    assert max(len(block.first) for block in problem.blocks) > 1
    check_against_dense(model, data, problem)


def test_shared_times_are_reduced_to_a_size_that_ignores_the_number_of_curves():
    few, many = (prepare(reference.flat_curves(curves=n))[2].blocks for n in (20, 200))
    assert jax.tree.map(np.shape, few[0].residuals + few[0].spare) == jax.tree.map(
        np.shape, many[0].residuals + many[0].spare
    )


def test_one_column_for_each_term_meets_the_basis_even_on_long_curves():
    (block,) = prepare(long_and_shared())[2].blocks
    assert block.residuals[0].shape[3] == 2


def test_heavy_tails_are_a_student_t_for_each_curve():
    model, data, problem = prepare(ragged(), kernel=k.HeavyTailed(k.Matern32()))
    theta, b = hyperparameters(2), model.chart.coefficients + 0.1
    z, x, covariance = dense_model(model, data, theta)
    residuals, owner = z - x @ b.ravel(), np.tile(data.index, 2)
    expected = sum(
        scipy.stats.multivariate_t(shape=covariance[np.ix_(own, own)], df=4).logpdf(residuals[own])
        for own in (owner == m for m in range(9))
    )
    theta["degrees_of_freedom"] = 4.0
    assert density(problem, JOINT, theta | {"coefficients": b})[1] == pytest.approx(expected)

    weights = np.linspace(0.5, 2, 9)
    spread = reference.prior_covariance(model.priors["coefficients"])
    expected = reference.log_normal(z, covariance / weights[owner] + x @ spread @ x.T)
    collapsed = density(problem, COLLAPSED, theta | {"curve_weight": weights})
    assert collapsed[1] == pytest.approx(expected)


def test_the_collapsed_gradient_equals_differences():
    problem, theta = CASES["pooled axes"]()[2], hyperparameters(2)
    function = jax.jit(jax.value_and_grad(lambda v: density(problem, COLLAPSED, v)[0]))
    gradient = function(theta)[1]
    for name, value in theta.items():
        for step in 1e-6 * np.eye(2):
            up, down = (function(theta | {name: value + s})[0] for s in (step, -step))
            assert float(gradient[name] @ step) == pytest.approx(float(up - down) / 2, rel=1e-5)
