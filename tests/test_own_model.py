"""The parts of the program that a user's own NumPyro model is made of."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, Predictive, init_to_value, log_likelihood
from numpyro.infer.util import log_density

import wgpfr_bayes as wg
from tests import reference
from tests.model.test_program import dense_model, hyperparameters, on_sphere, ragged

MATERN = {"kernel": wg.kernels.Matern32(), "basis": wg.BSpline(4)}
CASES = {
    "shared times": (lambda: reference.flat_curves(curves=20, points=4, dim=2), "~ x", {}),
    "ragged": (ragged, "~ x", {}),
    "ambient": (on_sphere, "~ group", {"residuals": "ambient"}),
}
FIXED = {"amplitude": 1.0, "length_scale": 0.4, "noise": 0.2}


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def dense(program, curves, theta, design):
    """For the rows' coordinates in turn: what B multiplies, the residuals' covariance, B's."""
    model, data = program._state.model, program._state.data
    dim, order = model.chart.manifold.dim, np.arange(program.observed.size)
    order = order.reshape(dim, -1).T.ravel()
    x = np.einsum("np,nk,ab->nabpk", design[curves.index], program.basis(curves.times), np.eye(dim))
    prior = reference.prior_covariance(model.priors["coefficients"])
    return (
        x.reshape(len(order), -1),
        dense_model(model, data, theta)[2][np.ix_(order, order)],
        prior,
    )


@pytest.mark.parametrize(
    ("case", "own_design"),
    [
        ("shared times", False),
        ("ragged", True),
        pytest.param("shared times", True, marks=pytest.mark.slow),
        pytest.param("ambient", True, marks=pytest.mark.slow),
    ],
)
def test_the_density_and_the_draws_are_those_of_a_dense_normal(case, own_design):
    make, formula, options = CASES[case]
    curves, rng = make(), np.random.default_rng(0)
    program = wg.WGPFR(formula, **MATERN, **options).program(curves)
    theta = hyperparameters(len(program.initial_values["noise"]))
    b, z = rng.normal(size=(2, 2, 4)), program.observed
    design = rng.normal(size=program.design.shape) if own_design else None
    x, covariance, prior = dense(
        program, curves, theta, program.design if design is None else design
    )
    for given, mean, k in [(b, x @ b.ravel(), covariance), (None, 0, covariance + x @ prior @ x.T)]:
        ours = program.distribution(theta, coefficients=given, design=design)
        assert ours.event_shape == z.shape
        assert float(ours.log_prob(z)) == pytest.approx(
            reference.log_normal(z.ravel() - mean, k), abs=1e-8
        )
        if own_design:
            draws = ours.sample(jax.random.key(0), (2, 2000))
            flat = np.reshape(draws, (4000, -1)) - mean
            white = np.linalg.solve(np.linalg.cholesky(k), flat.T)
            assert np.abs(white.mean(axis=1)).max() < 0.07
            assert np.abs(np.cov(white) - np.eye(len(k))).max() < 0.1
            assert_allclose(
                ours.log_prob(draws[0, :2]), reference.log_normal(flat[:2], k), atol=1e-8
            )


@pytest.mark.parametrize("collapse", [False, True])
def test_gradients_equal_differences(collapse):
    program = wg.WGPFR("~ x", **MATERN).program(ragged())
    point = hyperparameters(2), None if collapse else np.full((2, 2, 4), 0.1), program.design

    @jax.jit
    @jax.value_and_grad
    def density(point):
        ours = program.distribution(point[0], coefficients=point[1], design=point[2])
        return ours.log_prob(program.observed)

    rng, (leaves, tree) = np.random.default_rng(0), jax.tree.flatten(point)
    for k, slope in enumerate(jax.tree.leaves(density(point)[1])):
        step = 1e-6 * rng.normal(size=slope.shape)
        moved = ([*leaves[:k], leaves[k] + s, *leaves[k + 1 :]] for s in (step, -step))
        up, down = (density(tree.unflatten(each))[0] for each in moved)
        assert float(np.sum(slope * step)) == pytest.approx(float(up - down) / 2, rel=1e-5)


def test_heavy_tails_draw_one_weight_for_each_curve():
    curves = reference.flat_curves()
    kernel = wg.kernels.HeavyTailed(wg.kernels.Matern32())
    program = wg.WGPFR("~ x", kernel=kernel, basis=wg.BSpline(4), priors=FIXED).program(curves)
    values, times = {"degrees_of_freedom": 5.0}, curves.times[:7]
    draws = program.distribution(values, coefficients=0.0).sample(jax.random.key(0), (500,))
    root = np.linalg.cholesky(reference.residual_covariance(times, 0 * times, *FIXED.values()))
    squares = np.mean(np.linalg.solve(root, np.reshape(draws, (-1, 7)).T) ** 2, axis=0)
    assert scipy.stats.kstest(squares, scipy.stats.f(7, 5).cdf).pvalue > 0.001
    with pytest.raises(wg.InputError, match=r"curve_weight.*coefficients="):
        program.distribution(values)


def test_predictive_gives_curves_and_the_likelihood_is_a_site():
    program = wg.WGPFR("~ x", **MATERN).program(ragged())
    draws = {name: np.stack([value] * 300) for name, value in program.initial_values.items()}
    curves = Predictive(program, draws)(jax.random.key(0), observe=False)["curves"]
    spread = np.hypot(draws["amplitude"][0], draws["noise"][0])
    assert curves.shape == (300, *program.observed.shape)
    assert np.var(curves, axis=0).sum(axis=1).mean() == pytest.approx(spread @ spread, rel=0.08)
    expected = program.distribution(program.initial_values).log_prob(program.observed)
    assert_allclose(log_likelihood(program, draws)["curves"], expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": {"noise": 1.0}}, r"lacks \['amplitude', 'length_scale'\]"),
        ({"values": FIXED | {"curve_weight": 2.0}}, "has no .'curve_weight"),
        ({"values": [1.0]}, "dict"),
        ({"values": FIXED | {"noise": np.ones(3)}}, r"'noise'.*\(2,\).*\(3,\)"),
        ({"values": FIXED, "coefficients": np.ones((2, 4, 2))}, r"\(2, 2, 4\)"),
        ({"values": FIXED, "design": np.ones(9)}, r"design.*\(9, 2\)"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(wg.InputError, match=message):
        wg.WGPFR("~ x", **MATERN).program(ragged()).distribution(**arguments)


@pytest.mark.parametrize("collapse", [False, True])
def test_a_program_without_terms(collapse):
    kernel = wg.kernels.HeavyTailed(wg.kernels.Matern32())
    program = wg.WGPFR("~ 0", kernel=kernel).program(ragged(), collapse)
    draws = Predictive(program, num_samples=3)(jax.random.key(0))
    assert ("curve_weight" in draws) == collapse
    assert program.to_fit(draws).idata["posterior"]["coefficients"].shape[:4] == (1, 3, 2, 0)


def test_a_chain_that_never_moved_has_effects_without_errors():
    program = wg.WGPFR("~ x", **MATERN).program(ragged(), collapse=False)
    draws = {name: np.stack([value] * 6) for name, value in program.initial_values.items()}
    assert np.abs(program.to_fit(draws).effect("x")["errors"]).max() < 1e-12


def test_own_sites_reach_idata_and_the_file(tmp_path):
    program, rng = wg.WGPFR("~ x", **MATERN).program(ragged()), np.random.default_rng(0)
    draws = {
        n: v * rng.uniform(0.99, 1.01, (2, 60, *v.shape)) for n, v in program.initial_values.items()
    }
    own = {
        "tau": rng.random((2, 60)),
        "noise_by_curve": rng.random((2, 60)),
        "a/b": np.ones((2, 60, 3), int),
        "group": rng.random((2, 60, 2, 5)),
    }
    with pytest.warns(wg.DataWarning, match="'step'.*left out"):
        fit = program.to_fit(draws | own | {"step": 0.1})
    fit.save(tmp_path / "fit.nc")
    for each in (fit, wg.load(tmp_path / "fit.nc")):
        for name, value in zip(
            ["tau", "noise_by_curve_site", "a.b", "group_site"], own.values(), strict=True
        ):
            np.testing.assert_array_equal(each.idata["posterior"][name], value)
    assert np.isfinite(fit.diagnose().max_rhat) and "tau" in fit.summary().index
    with pytest.warns(wg.DataWarning, match="library's priors.*'tau'"):
        fit.extend("prior", draws=2)


def test_coefficients_are_drawn_given_the_users_design_and_never_the_tables():
    curves = reference.flat_curves(dim=2)
    program = wg.WGPFR("~ x", **MATERN).program(curves)
    theta, design = hyperparameters(2), program.design * [1, -2]
    draws = {name: np.stack([value] * 2000) for name, value in theta.items()}
    program.distribution(theta, design=design)
    with pytest.raises(wg.InputError, match=r"deterministic\('design'"):
        program.to_fit(draws)
    program.distribution(theta)
    b = program.to_fit(draws | {"design": np.stack([design] * 2000)}).idata["posterior"][
        "coefficients"
    ]
    x, covariance, prior = dense(program, curves, theta, design)
    posterior = np.linalg.inv(x.T @ np.linalg.solve(covariance, x) + np.linalg.inv(prior))
    mean = posterior @ x.T @ np.linalg.solve(covariance, program.observed.ravel())
    errors = (b.mean(["chain", "draw"]).values.ravel() - mean) / np.sqrt(np.diag(posterior))
    assert np.abs(errors).max() < 0.1
    program.distribution(theta, coefficients=0.0)
    with pytest.raises(wg.InputError, match="lack the site 'coefficients'"):
        program.to_fit(draws)


@pytest.mark.slow
def test_a_hidden_covariate_is_recovered():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 10)
    truth = rng.normal(size=30)
    measured = truth + rng.normal(0, 0.5, 30)
    points = truth[:, None] * np.sin(6 * times) + rng.normal(0, 0.2, (30, 10))
    curves = wg.Curves.from_arrays(
        points[..., None], times, manifold="euclidean", covariates={"x": measured}
    )
    program = wg.WGPFR("~ x", kernel=wg.kernels.Noise(), basis=wg.BSpline(7)).program(curves)

    def model():
        x = numpyro.sample("x", dist.Normal().expand([30]))
        numpyro.sample("measured", dist.Normal(x, 0.5), obs=measured)
        values = {"noise": numpyro.sample("noise", dist.HalfNormal())}
        design = numpyro.deterministic("design", jnp.stack([jnp.ones(30), x], axis=1))
        numpyro.sample("z", program.distribution(values, design=design), obs=program.observed)

    sampler = NUTS(model, dense_mass=True, init_strategy=init_to_value(values={"x": measured}))
    mcmc = MCMC(sampler, num_warmup=400, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0))
    found = program.to_fit(mcmc).idata["posterior"]["x"].mean(["chain", "draw"])
    assert np.corrcoef(found, truth)[0, 1] > 0.99 > np.corrcoef(measured, truth)[0, 1] + 0.05


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit])
def test_a_hessian_is_right_or_refused(transform):
    curves = wg.datasets.simulate(wg.Euclidean(1), curves=4, points=5).curves
    model = wg.WGPFR(kernel=wg.kernels.Noise(), basis=wg.BSpline(4))
    sampled, collapsed = (model.program(curves, collapse=each) for each in (False, True))

    def density(program):
        def at(noise):
            values = program.initial_values | {"noise": noise[None]}
            return log_density(program, (), {}, values)[0]

        return transform(at)

    with jax.enable_x64(True):
        with pytest.raises(wg.InputError, match="no second derivatives"):
            jax.hessian(density(collapsed))(jnp.array(0.05))
        above, below = (jax.grad(density(sampled))(jnp.array(0.05 + h)) for h in (1e-6, -1e-6))
        found = jax.hessian(density(sampled))(jnp.array(0.05))
        assert float(found) == pytest.approx(float(above - below) / 2e-6, rel=1e-5)
