"""The exact two-stage model, and how near our posterior comes to it."""

import jax
import numpy as np
import pytest
import scipy.stats
from numpyro import handlers

import wgpfr_bayes as wg
from models import linearisation
from wgpfr_bayes.results.diagnose.geometry import MAX_DISTORTION
from wgpfr_bayes.runtime import precise


def test_exact_likelihood_is_a_density_on_the_sphere():
    sphere, rng = wg.Sphere(2), np.random.default_rng(0)
    model = wg.WGPFR(kernel=wg.kernels.Matern32(), basis=wg.BSpline(1))
    priors = model.default_priors(wg.datasets.simulate().curves)
    values = {
        "coefficients": np.array([[[0.7]], [[-0.4]]]),
        "amplitude": np.array([0.6, 0.3]),
        "length_scale": np.ones(2),
        "noise": np.full(2, 0.1),
    }
    base, rotation = np.array([[0.0, 0.6, 0.8]]), scipy.stats.ortho_group.rvs(2, random_state=rng)

    def density(point):
        one = np.ones((1, 1))
        exact = linearisation.Exact(
            np.zeros(1), point[None, None], one, one, base, sphere.frame(base), rotation, priors
        )
        program = handlers.substitute(linearisation.two_stage, values)
        trace = handlers.trace(program).get_trace(exact)
        return trace["tangent"]["fn"].log_factor + trace["jacobian"]["fn"].log_factor

    # A Fibonacci lattice: each point stands for the same area.
    k = np.arange(20_000)
    z, angle = 1 - (2 * k + 1) / len(k), np.pi * (3 - np.sqrt(5)) * k
    lattice = np.c_[np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    with precise():
        logs = np.asarray(jax.jit(jax.vmap(density))(lattice))
    assert 4 * np.pi * np.exp(logs).mean() == pytest.approx(1, abs=1e-3)


def test_differences_recover_a_known_shift_and_stretch():
    ours, exact = np.random.default_rng(0).normal(size=(2, 20_000, 3))
    found = linearisation.differences(2 * (ours * [1, 1, 1.2] + [0.3, 0, 0]), 2 * exact)
    assert found["mean"] == pytest.approx(0.3, abs=0.03)
    assert found["spread"] == pytest.approx(0.2, abs=0.03)
    assert found["mean_error"] == pytest.approx(np.sqrt(2 / 20_000), rel=0.1)
    assert found["spread_error"] == pytest.approx(np.sqrt(1 / 20_000), rel=0.1)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.optimised
def test_posteriors_agree_for_small_residuals_and_part_where_diagnose_warns():
    small, large = linearisation.study([0.02, 0.5], 1, 4000).itertuples()
    assert small.distortion < MAX_DISTORTION < large.distortion
    assert max(small.curves_mean, small.hyper_mean) < 0.1 and small.curves_spread < 0.07
    assert large.curves_mean > 4 * large.curves_mean_error
    assert large.curves_spread > 4 * large.curves_spread_error
