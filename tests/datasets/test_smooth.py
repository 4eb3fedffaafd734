import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gamma, kv

from wgpfr_bayes.datasets import simulate
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SPD, Euclidean, Globe, Kendall, Sphere, frechet_mean

MANIFOLDS = ["sphere", "kendall", "spd", "so3", "euclidean", Globe(), Sphere(1), Kendall(3), SPD(3)]


def matern(nu, r):
    x = np.sqrt(2 * nu) * np.maximum(np.abs(r), 1e-12)
    return 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)


@pytest.mark.parametrize("own_times", [False, True])
@pytest.mark.parametrize("manifold", MANIFOLDS, ids=str)
def test_distances_are_the_stated_ones(manifold, own_times):
    data = simulate(manifold, 400, 6, effect=0.4, own_times=own_times)
    space = data.curves.manifold
    assert_allclose(space.dist(data.base, data.means), 0.4)
    assert_allclose(data.curves.points.reshape(data.points.shape), data.points, atol=1e-12)
    for points, centre, size in [(data.latent, data.means, 0.05), (data.points, data.latent, 0.01)]:
        spread = np.sqrt(np.mean(space.dist(centre, points) ** 2) / space.dim)
        assert spread == pytest.approx(size, rel=0.06)
    exact = simulate(manifold, 2, 6, noise=0, own_times=own_times)
    assert_allclose(exact.oracle(1, np.ones(6, bool)), exact.points[1], atol=1e-8)


@pytest.mark.parametrize("manifold", ["sphere", "kendall", "spd", "so3"])
def test_base_is_the_frechet_mean_of_the_groups(manifold):
    data = simulate(manifold, 2, effect=0.5)
    space = data.curves.manifold
    assert space.dist(frechet_mean(space, data.means), data.base).max() < 1e-7
    assert space.dist(data.base[:-1], data.base[1:]).sum() == pytest.approx(0.6, rel=1e-3)


def test_table():
    table = simulate(curves=12, points=3).curves.to_frame()
    assert table.curve.tolist() == np.repeat(np.arange(12), 3).tolist()
    assert table.time.tolist() == [0, 0.5, 1] * 12
    assert table.group.tolist() == ["a"] * 18 + ["b"] * 18


def test_means_depend_on_neither_seed_nor_grid():
    coarse, fine = simulate(points=4, seed=1), simulate(points=301, seed=2)
    assert_allclose(coarse.means, fine.means[:, ::100], atol=1e-12)
    own = simulate(own_times=True, seed=3)
    assert_allclose(
        own.means[-1], fine.means[-1, np.rint(own.times[-1] * 300).astype(int)], atol=1.2e-3
    )
    assert_array_equal(own.points, simulate(own_times=True, seed=3).points)


@pytest.mark.parametrize(
    ("kernel", "correlation"),
    [
        ("matern12", lambda r: matern(0.5, r)),
        ("matern32", lambda r: matern(1.5, r)),
        ("matern52", lambda r: matern(2.5, r)),
        ("squared_exponential", lambda r: np.exp(-(r**2) / 2)),
    ],
)
def test_covariance_and_oracle_equal_the_closed_form(kernel, correlation):
    data = simulate("euclidean", 20000, 6, amplitude=[1, 3], noise=0.5, kernel=kernel)
    seen = np.array([1, 0, 1, 1, 0, 0], bool)
    for axis, amplitude in enumerate([1, 3]):
        signal = amplitude**2 * correlation((data.times[:, None] - data.times) / 0.3)
        total = signal + 0.25 * np.eye(6)
        residuals = (data.points - data.means)[..., axis]
        assert_allclose(np.cov(residuals.T), total, atol=0.04 * amplitude**2)
        expected = signal[:, seen] @ np.linalg.solve(total[seen][:, seen], residuals[-1, seen])
        assert_allclose((data.oracle(-1, seen) - data.means[-1])[:, axis], expected, atol=1e-9)


def test_a_constant_residual_is_parallel_along_the_base_curve():
    data = simulate(curves=2, points=65, effect=0, noise=0, length_scale=np.inf)
    sphere, base = data.curves.manifold, data.base
    vectors = sphere.log(base, data.points[0])
    carried = sphere.transport(base[:-1], sphere.log(base[:-1], base[1:]), vectors[:-1])
    assert_allclose(carried, vectors[1:], atol=1e-7)


def test_amplitude_per_curve():
    data = simulate(curves=2, amplitude=[[0, 0], [0.1, 0.1]])
    assert_allclose(data.latent[0], data.means[0], atol=1e-15)
    assert_allclose(data.oracle(0, np.ones(15, bool)), data.means[0], atol=1e-15)
    assert not np.allclose(data.latent[1], data.means[1], atol=0.01)


def test_start_of_an_own_manifold():
    class AboveTheAxis(Euclidean):
        def project(self, x):
            return np.where(x[..., 1:] > 0, x, np.nan)

        def frame(self, p):
            return super().frame(p) + 0 * p[..., None, :]

    with pytest.raises(InputError, match="start="):
        simulate(AboveTheAxis(2))
    assert_array_equal(simulate(AboveTheAxis(2), start=[3, 4]).base[0], [3, 4])


def test_simulation_goes_to_a_worker():
    data, seen = simulate(), np.arange(15) < 5
    assert_array_equal(pickle.loads(pickle.dumps(data)).oracle(2, seen), data.oracle(2, seen))


@pytest.mark.parametrize(
    "arguments",
    [
        {"manifold": "torus"},
        {"curves": 5},
        {"points": 1},
        {"effect": 4},
        {"amplitude": [1, 2, 3]},
        {"noise": -1},
        {"length_scale": 0},
        {"kernel": "rbf"},
        {"start": [1, 0]},
    ],
    ids=str,
)
def test_mistakes_name_the_argument(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        simulate(**arguments)


@pytest.mark.parametrize(("curve", "seen"), [(12, [True] * 15), (0, range(15)), (0, [True])])
def test_oracle_refuses_positions_for_a_mask_and_unknown_curves(curve, seen):
    with pytest.raises(InputError):
        simulate().oracle(curve, seen)
