"""Many heavy-tailed curves at shared times, against SciPy's densities and quadrature."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import scipy.special
import scipy.stats

import wgpfr_bayes as wg
from tests import reference
from tests.problems import prepare
from wgpfr_bayes import kernels
from wgpfr_bayes.model import condensing
from wgpfr_bayes.model.problem import layout_of, problem_of
from wgpfr_bayes.model.program import Treatment, complete, log_density
from wgpfr_bayes.results.fit import state_of
from wgpfr_bayes.runtime import precise

HEAVY = kernels.HeavyTailed(kernels.Matern32())


@pytest.mark.slow
def test_the_condensed_density_is_the_integral_over_each_lanes_common_factor():
    """With two lanes of unequal size, modes that tie the axes, and a curve that is left out."""
    curves = wg.datasets.simulate("sphere", 42, 5).curves
    curves = curves.take(curves.index < 41)
    kernel = kernels.HeavyTailed(kernels.Matern32() + kernels.Modes(2))
    rng, logs = np.random.default_rng(0), np.linspace(-6, 6, 601)
    with precise():
        model, data, _ = prepare(curves, "~ group", kernel=kernel, scale="~ group")
        data = replace(data, counted=np.arange(41) != 3)
        problem, weights = problem_of(model, layout_of(model, data)), rng.gamma(3, 1 / 3, 41)
        small = jax.jit(condensing.condensed)(problem, weights)
        assert small.blocks[0].members.shape == (1, 10, 2)

        @jax.jit
        def density(problem, values):
            return log_density(problem, Treatment.HELD, complete(problem, values))[0]

        def integral(values):
            """The lanes are independent, so each one's factor is integrated alone."""
            half = values["degrees_of_freedom"] / 2

            def joint(w):
                prior = scipy.stats.gamma(half, scale=1 / half).logpdf(w) + np.log(w)
                return density(problem, values | {"curve_weight": w}) + prior[data.counted].sum()

            by_lane = [
                [joint(weights * np.exp(s * (problem.members.lane == lane))) for s in logs]
                for lane in (0, 1)
            ]
            return scipy.special.logsumexp(by_lane, axis=1).sum() - joint(weights)

        settings = [
            {name: value * rng.uniform(0.7, 1.4) for name, value in model.typical.items()}
            | {"modes_z": model.structure.modes[0].start(rng), "scale": rng.normal(0, 0.2, 1)}
            for _ in range(3)
        ]
        ours = [density(small, values) for values in settings]
        np.testing.assert_allclose(np.diff(ours), np.diff([*map(integral, settings)]), rtol=1e-7)


def test_an_axis_that_is_far_smaller_than_the_other_keeps_its_digits():
    points = np.random.default_rng(0).normal(size=(60, 5, 2)) * [1, 1e-9]
    curves = wg.Curves.from_arrays(points, np.arange(5), manifold=wg.Euclidean(2))
    with precise():
        whole = prepare(curves, "~ 1", kernel=HEAVY)[2]
        small = jax.jit(condensing.condensed)(whole, np.ones(60))
        sums = [np.sum(np.square(p.blocks[0].residuals[0]), axis=3) for p in (small, whole)]
    np.testing.assert_allclose(*sums, rtol=1e-9)


@pytest.mark.slow
def test_the_sampler_on_condensed_curves_agrees_with_quadrature(monkeypatch):
    monkeypatch.setattr(condensing, "LEAST_VALUES", 1)
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 12)

    def student(amplitude, degrees):
        matrix = reference.residual_covariance(times, np.zeros(12), amplitude, 0.4, 0.2)
        return scipy.stats.multivariate_t(shape=matrix, df=degrees, seed=rng)

    curves = wg.Curves.from_arrays(
        student(1, 4).rvs(60)[..., None], times, manifold=wg.Euclidean(1)
    )
    priors = {"amplitude": dist.LogNormal(), "degrees_of_freedom": dist.LogNormal(1.5, 0.5)}
    priors |= {"length_scale": 0.4, "noise": 0.2, "coefficients": dist.Normal(0.0, 1e-4)}
    fit = wg.WGPFR(kernel=HEAVY, basis=wg.BSpline(1), priors=priors).fit(curves, draws=1000)
    state = state_of(fit)
    with precise():
        assert condensing.pays(problem_of(state.model, layout_of(state.model, state.data)))
    z = reference.centred(fit, curves).reshape(60, 12)
    grid = np.stack(np.meshgrid(np.linspace(-0.7, 0.7, 40), np.linspace(0, 3, 40))).reshape(2, -1)
    logs = np.array([student(*np.exp(pair)).logpdf(z).sum() for pair in grid.T])
    chances = scipy.special.softmax(logs - grid[0] ** 2 / 2 - 2 * (grid[1] - 1.5) ** 2)
    for name, values in zip(priors, grid, strict=False):
        mean, drawn = chances @ values, np.log(state.draws()[name])
        spread = np.sqrt(chances @ (values - mean) ** 2)
        assert drawn.mean() == pytest.approx(mean, abs=0.12 * spread)
        assert drawn.std() == pytest.approx(spread, rel=0.08)
