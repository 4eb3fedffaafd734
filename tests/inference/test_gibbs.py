"""The steps of the blocked sampler."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
import scipy.special
import scipy.stats

import wgpfr_bayes as wg
from tests import reference
from wgpfr_bayes.inference import nuts, turns
from wgpfr_bayes.inference.potential import evaluate, site_names, unconstrain
from wgpfr_bayes.model.gamma import standard_gamma
from wgpfr_bayes.model.problem import layout_of, problem_of
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.regression import recipe_of
from wgpfr_bayes.results.fit import state_of
from wgpfr_bayes.runtime import precise


@pytest.mark.parametrize("shape", [0.3, 1.0, 2.5, 400.0])
def test_gamma_draws_follow_their_distribution(shape):
    with precise():
        draws = standard_gamma(jax.random.key(0), np.full(100_000, shape))
    assert scipy.stats.kstest(draws, scipy.stats.gamma(shape).cdf).pvalue > 0.001


@pytest.mark.slow
def test_the_blocked_sampler_agrees_with_quadrature_under_heavy_tails():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 12)

    def student(amplitude, degrees):
        matrix = reference.residual_covariance(times, np.zeros(12), amplitude, 0.4, 0.2)
        return scipy.stats.multivariate_t(shape=matrix, df=degrees, seed=rng)

    curves = wg.Curves.from_arrays(
        student(1, 4).rvs(60)[..., None], times, manifold=wg.Euclidean(1)
    )
    priors = {"amplitude": dist.LogNormal(), "degrees_of_freedom": dist.LogNormal(1.5, 0.5)}
    priors |= {"length_scale": 0.4, "noise": 0.2, "coefficients": dist.Normal(0.0, 1e-4)}
    fit = wg.WGPFR(
        kernel=wg.kernels.HeavyTailed(wg.kernels.Matern32()), basis=wg.BSpline(1), priors=priors
    ).fit(curves, draws=1000)
    state = state_of(fit)
    z = reference.centred(fit, curves).reshape(60, 12)
    grid = np.stack(np.meshgrid(np.linspace(-0.7, 0.7, 40), np.linspace(0, 3, 40))).reshape(2, -1)
    logs = np.array([student(*np.exp(pair)).logpdf(z).sum() for pair in grid.T])
    chances = scipy.special.softmax(logs - grid[0] ** 2 / 2 - 2 * (grid[1] - 1.5) ** 2)
    for name, values in zip(priors, grid, strict=False):
        mean, drawn = chances @ values, np.log(state.draws()[name])
        spread = np.sqrt(chances @ (values - mean) ** 2)
        assert drawn.mean() == pytest.approx(mean, abs=0.12 * spread)
        assert drawn.std() == pytest.approx(spread, rel=0.08)


def test_nuts_alone_samples_a_normal_and_tunes_its_step():
    """Rejecting the longest moves changes neither."""

    def too_far(move):
        return jnp.abs(move[0]) > 6

    def step(walker, row):
        walker, stats = nuts.step(lambda y: y @ y / 8, too_far, walker, *row, jnp.array(0.8))
        return walker, (walker.position, stats)

    with precise():
        rows = jax.random.split(jax.random.key(0), 4500), np.arange(4500) < 500
        draws, stats = jax.lax.scan(step, nuts.init(np.zeros(5), 0.01), rows)[1]
    np.testing.assert_allclose(np.std(draws[500:], axis=0), 2, rtol=0.06)
    assert 5.5 < np.abs(np.diff(draws[:, 0])).max() <= 6
    assert 0.75 < np.mean(stats["acceptance_rate"][500:]) < 0.95
    steps, depth = np.asarray(stats["n_steps"]), np.asarray(stats["tree_depth"])
    assert np.all((2 ** (depth - 1) <= steps) & (steps < 2**depth))


def test_a_step_from_where_the_energy_is_no_number_is_a_divergence():
    def step(start):
        arguments = (
            walker._replace(position=start),
            jax.random.key(0),
            jnp.array(False),
            jnp.array(0.8),
        )
        return nuts.step(lambda y: (y**2 - jnp.log(y)).sum(), lambda _: False, *arguments)[1]

    with precise():
        walker = nuts.init(np.zeros(1), 0.1)
        stats = jax.lax.map(step, jnp.array([[-0.01], [0.7]]))
    assert stats["diverging"].tolist() == [True, False]


@pytest.mark.parametrize("pooling", ["partial", "none"])
def test_pooled_hyperparameters_take_turns_from_shared_values(pooling):
    kernel = wg.kernels.HeavyTailed(wg.kernels.Matern32())
    regression = wg.WGPFR("~ x + (1 | subject)", kernel=kernel, pooling=pooling)
    curves = reference.flat_curves().assign(subject=np.arange(8) // 2)
    with precise():
        _, model, data = recipe_of(regression).start(curves)
        problem, form = problem_of(model, layout_of(model, data)), Form(Treatment.HELD)
        _, of_terms = turns.steps_at(problem, form, model.shared().typical)
        assert set(site_names(*of_terms)) == {"subject_amplitude", "subject_length_scale"}
        x = unconstrain(*of_terms, model.typical)
        assert np.isfinite(np.hstack(evaluate(x, *of_terms))).all()
