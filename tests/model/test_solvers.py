import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests import reference
from wgpfr_bayes import kernels as k
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.parameters import LengthScale, NoiseLevel, Polynomial
from wgpfr_bayes.model.process import dense, kalman
from wgpfr_bayes.model.process.inputs import Inputs, pad
from wgpfr_bayes.model.process.native import library
from wgpfr_bayes.model.process.native import solver as native
from wgpfr_bayes.model.process.process import choose_solver
from wgpfr_bayes.model.scales import Extent

KERNELS = [
    k.Noise(),
    k.Matern12() + k.Matern32(),
    k.Matern52(),
    k.Matern32() * k.Envelope(2) + k.Constant() + k.Linear(),
    k.Matern32() * k.Pinned() + k.Constant(),
]
RICH = (
    k.Matern52() * k.Envelope(2) * k.Pinned()
    + k.Matern32(name="fine") * k.Linear(name="fine")
    + k.Constant()
    + k.Linear()
)
LENGTHS = np.array([1e-4, 0.3, 1e4])
REPEATED = np.array([0.0, 0.1, 0.1, 0.1, 0.35, 0.36, 0.8, 1.0, 1.0])
CURVES = [REPEATED, np.array([0.4])]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=[2, 4, 8])
def width(request, monkeypatch):
    """Each build of the native filter that this processor runs."""
    if request.param > (library.width() or 0):
        pytest.skip(f"no native filter with {request.param} lanes runs here")
    monkeypatch.setattr(library, "width", lambda: request.param)
    jax.clear_caches()


def inputs(covariance, times, noisy=1.0):
    x = covariance.features(times, np.zeros((len(times), 0)), {None: Extent(0.0, 1.0)})
    return Inputs(x[..., None], np.ones((len(times), 1)), np.full((len(times), 1), noisy))


def hyperparameters(covariance):
    """One lane for each of a very short, a usual and a very long length scale."""
    values = {LengthScale: LENGTHS, NoiseLevel: np.full(3, 0.05), Polynomial: np.full((2, 3), 0.4)}
    return {p.name: values.get(type(p), np.full(3, 1.3)) for p in covariance.parameters}


def columns(count):
    return np.random.default_rng(0).standard_normal((count, 2, 3))


def assert_same(ours, expected, tolerance=1e-8):
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=tolerance, atol=tolerance)


def score(solver, covariance):
    def function(theta, values, rows):
        found = solver.SOLVER.products(covariance, theta, rows, values[:, :2], values)
        total = sum(jnp.log1p(each**2).sum() for each in found[:3]) + found.log_det.sum()
        return total, (found.gram, found.log_det)

    return jax.jit(jax.value_and_grad(function, argnums=(0, 1), has_aux=True))


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_kalman_equals_dense_in_value_and_gradient(kernel):
    covariance = Covariance.of(kernel)
    assert choose_solver(covariance, on_axes=True) is not dense.SOLVER
    fast, slow = score(kalman, covariance), score(dense, covariance)
    for times in CURVES:
        rows = jax.tree.map(
            lambda a: np.repeat(a, 3, -1), jax.tree.map(pad, inputs(covariance, times))
        )
        arguments = hyperparameters(covariance), pad(columns(len(times))), rows
        assert_same(fast(*arguments), slow(*arguments))


def scattered(covariance, lanes, rows, rng):
    """Lanes of unequal lengths with times, noises and hyperparameters of their own."""
    each = [inputs(covariance, np.sort(rng.uniform(-0.1, 1, rows))) for _ in range(lanes)]
    present = 1.0 * (np.arange(rows)[:, None] < rng.integers(1, rows + 1, lanes))
    x = np.concatenate([one.x for one in each], axis=2) * present[:, None]
    return Inputs(x, present, rng.uniform(0.5, 2, present.shape), known=0.01 * present)


@pytest.mark.parametrize("kernel", [*KERNELS[1:], RICH], ids=repr)
def test_the_native_filter_equals_dense_algebra(kernel, width):
    """With more and fewer lanes than a vector has, for two groups that share their rows."""
    covariance, rng = Covariance.of(kernel), np.random.default_rng(0)
    for lanes, size, count in (
        [(1, 3, 70), (5, 0, 2), (11, 2, 1)] if kernel == RICH else [(3, 2, 5)]
    ):
        rows = scattered(covariance, lanes, 13, rng)
        theta = {
            name: rng.uniform(0.3, 1, (*value.shape[:-1], 2 * lanes))
            for name, value in hyperparameters(covariance).items()
        }
        functions = rng.standard_normal((13, size, lanes)) * rows.present[:, None]
        values = rng.standard_normal((13, count, 2 * lanes)) * np.tile(rows.present, 2)[:, None]

        def results(solver, theta, noisy, functions, values, rows=rows):
            def total(theta, noisy, functions, values):
                own = rows._replace(noisy=noisy)
                shown = [
                    each * own.tiled(each.shape[2]).present[:, None] for each in (functions, values)
                ]
                found = solver.products(covariance, theta, own, *shown)
                return sum(jnp.sin(each / 50 + 1).sum() for each in found), found

            derivatives = jax.grad(total, (0, 1, 2, 3), has_aux=True)
            whitened = solver.whiten(covariance, theta, rows, values)
            return derivatives(theta, noisy, functions, values), whitened

        both = (
            jax.jit(results, static_argnums=0)(s.SOLVER, theta, rows.noisy, functions, values)
            for s in (native, dense)
        )
        assert_same(*both, tolerance=1e-9)


@pytest.mark.skipif(not library.width(), reason="the native filter was not built")
def test_a_native_gradient_too_long_for_one_tape_and_a_hessian_equal_those_of_jax():
    covariance, rng = Covariance.of(k.Matern32() * k.Pinned()), np.random.default_rng(0)
    theta = hyperparameters(covariance) | {"length_scale": np.full(3, 0.01)}
    rows, values = inputs(covariance, np.linspace(0, 1, 60_000)), rng.normal(size=(60_000, 3, 3))
    assert_same(*(score(s, covariance)(theta, values, rows) for s in (native, kalman)))

    def hessian(solver):
        function = score(solver, covariance)
        gradient = lambda theta: function(theta, columns(9), inputs(covariance, REPEATED))[1][0]  # noqa: E731
        return jax.jacfwd(gradient)(theta)

    assert_same(hessian(native), hessian(kalman))


def test_without_a_build_or_in_single_precision_the_filter_is_that_of_jax(monkeypatch):
    covariance = Covariance.of(k.Matern32())
    with jax.enable_x64(False):
        assert choose_solver(covariance, on_axes=True) is kalman.SOLVER
    monkeypatch.setattr(library, "width", lambda: None)
    assert choose_solver(covariance, on_axes=True) is kalman.SOLVER


def test_many_columns_and_lanes():
    """XLA compiles a sum differently from about 4,096 numbers on.

    The columns' gradient reaches 1,600, and its small entries are differences of large ones: just
    rounding K to doubles moves them by 2e-8. So each array is judged against its largest entry.
    """
    covariance = Covariance.of(k.Matern32())
    rows = jax.tree.map(lambda a: np.repeat(a, 600, -1), inputs(covariance, REPEATED))
    theta = {name: np.repeat(value[1], 600) for name, value in hyperparameters(covariance).items()}
    arguments = theta, np.random.default_rng(0).standard_normal((len(REPEATED), 12, 600)), rows
    fast, slow = (jax.tree.leaves(score(s, covariance)(*arguments)) for s in (kalman, dense))
    for ours, expected in zip(fast, slow, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("kernel", KERNELS[:2], ids=repr)
def test_a_single_row_inside_a_loop(kernel):
    """JAX prunes nothing inside a while loop, so XLA gets arguments that are never read."""
    covariance = Covariance.of(kernel)
    rows = jax.tree.map(lambda a: np.repeat(a, 3, -1), inputs(covariance, CURVES[1]))

    def descend(solver):
        def step(state):
            count, theta = state
            gradient = score(solver, covariance)(theta, columns(1), rows)[1][0]
            return count + 1, {name: theta[name] - 1e-4 * gradient[name] for name in theta}

        start = 0, hyperparameters(covariance)
        return jax.lax.while_loop(lambda state: state[0] < 3, step, start)

    assert_same(descend(kalman), descend(dense))


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_kalman_equals_dense_in_prediction(kernel):
    covariance = Covariance.of(kernel)
    kinds = dense.SOLVER, kalman.SOLVER, choose_solver(covariance, on_axes=True)
    solvers = [jax.jit(solver.condition, static_argnums=0) for solver in kinds]
    for times in [*CURVES, np.zeros(0)]:
        for noisy in (0.0, 1.0):
            at = inputs(covariance, np.array([1.5, 0.1, -0.2, 0.5, 0.1]), noisy)
            rows = jax.tree.map(pad, (inputs(covariance, times), columns(len(times)), at))
            slow, *others = (
                each(covariance, hyperparameters(covariance), *rows) for each in solvers
            )
            for fast in others:
                assert_same(
                    *((means[:5], scales[:5], sums) for means, scales, sums in (fast, slow))
                )


@pytest.mark.parametrize("solver", [dense, kalman])
def test_draws_have_the_kernels_covariance(solver):
    covariance, times = Covariance.of(k.Matern52()), REPEATED[::-1]
    units = np.repeat(np.eye(len(times))[..., None], 3, axis=2)
    roots = jax.jit(solver.colour, static_argnums=0)(
        covariance, hyperparameters(covariance), inputs(covariance, times, 0.0), units
    )
    for root, length in zip(np.moveaxis(roots, 2, 0), LENGTHS, strict=True):
        assert_same(root @ root.T, reference.gram(times, times, 1.3, length, "Matern52"))


def test_dense_equals_numpy_and_its_gradient_equals_differences():
    covariance = Covariance.of(k.SquaredExponential())
    assert choose_solver(covariance, on_axes=True) is dense.SOLVER
    theta, values = hyperparameters(covariance), columns(len(REPEATED))
    function, rows = score(dense, covariance), inputs(covariance, REPEATED)
    (_, (products, log_det)), (gradient, _) = function(theta, values, rows)
    matrix = reference.residual_covariance(
        REPEATED, 0 * REPEATED, 1.3, 0.3, 0.05, "SquaredExponential"
    )
    assert_same(log_det[1], np.linalg.slogdet(matrix)[1])
    assert_same(products[..., 1], values[..., 1].T @ np.linalg.solve(matrix, values[..., 1]))
    for name, value in theta.items():
        step = 1e-6 * np.eye(3)[1]
        up, down = (function(theta | {name: value + s}, values, rows)[0][0] for s in (step, -step))
        assert float(gradient[name][1]) == pytest.approx(float(up - down) / 2e-6, rel=1e-5)
