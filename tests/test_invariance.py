"""What must not matter to a forecast: where, in which units and in which order the data come."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import wgpfr_bayes as wg
from wgpfr_bayes.geometry import Globe

GLOBE = Globe()


def forecast(curves, table=None, **options):
    """The means, densities and region sizes of two held-out curves, by MAP with defaults."""
    table = curves.to_frame() if table is None else table
    point = list(curves.schema.point)
    training = wg.Curves.from_frame(
        table[table.curve >= 2], manifold=curves.manifold, curve="curve", time="time", point=point
    )
    test = table[table.curve < 2].sort_index()
    late = test.time > test.time.median()
    result = wg.WGPFR("~ group", **options).fit(training, "map").predict(test[late], test[~late])
    return result.mean, result.log_prob(test[late]), result.to_frame().filter(like="major")


@cache
def original(manifold):
    curves = wg.datasets.simulate(manifold, curves=16, points=10, effect=0.3).curves
    return curves, forecast(curves)


def assert_moves_with(manifold, change_table=None, move=lambda points: points):
    curves, (mean, density, size) = original(manifold)
    table = curves.to_frame()
    table[list(curves.schema.point)] = manifold.to_columns(move(curves.points))
    new_mean, new_density, new_size = forecast(
        curves, change_table(table) if change_table else table
    )
    assert manifold.dist(new_mean, move(mean)).max() < 1e-6
    np.testing.assert_allclose(new_density, density, atol=1e-3)
    np.testing.assert_allclose(new_size, size, rtol=1e-4)


@pytest.mark.parametrize("place", [(0, 0, 1), (-1, 0, 0)], ids=["pole", "date line"])
def test_turning_the_globe(place):
    turn = Rotation.align_vectors([place], [original(GLOBE)[0].points[5].copy()])[0].as_matrix()
    assert_moves_with(GLOBE, move=lambda points: points @ turn.T)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.assign(time=1.7e9 + 3600 * 168 * table.time),
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: table.assign(group=table.group.map({"a": "z", "b": "y"})),
    ],
    ids=["epoch seconds", "shuffled rows", "renamed levels"],
)
def test_rewriting_the_table(change):
    assert_moves_with(GLOBE, change)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-12, 1e6, 1e12])
def test_the_unit_of_flat_data(unit):
    curves, (mean, _, size) = original(wg.Euclidean(2))
    table = curves.to_frame()
    table[["x1", "x2"]] = unit * (table[["x1", "x2"]] + 5)
    new_mean, _, new_size = forecast(curves, table)
    np.testing.assert_allclose(new_mean / unit - 5, mean, atol=1e-6)
    np.testing.assert_allclose(new_size / unit, size, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["affine", "log-euclidean"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_covariance_matrices(metric, unit):
    assert_moves_with(wg.SPD(2, metric), move=lambda points: unit * points)


@pytest.mark.slow
def test_moving_turning_and_scaling_each_configuration():
    def change(table):
        rng, columns = np.random.default_rng(0), list(original(wg.Kendall(5))[0].schema.point)
        a, b = rng.normal(0, 3, (2, len(table), 2)).view(complex)
        landmarks = np.ascontiguousarray(table[columns]).view(complex)
        return table.assign(**dict(zip(columns, (a * landmarks + b).view(float).T, strict=True)))

    assert_moves_with(wg.Kendall(5), change)


@pytest.mark.slow
def test_the_signs_of_quaternions_and_the_laboratory_frame():
    def flip(table):
        columns = list(original(wg.SO3())[0].schema.point)
        signs = np.random.default_rng(0).choice([-1, 1], (len(table), 1))
        return table.assign(**(table[columns] * signs))

    so3, turn = wg.SO3(), Rotation.from_rotvec([2.0, -1.0, 0.5])
    assert_moves_with(so3, flip)
    assert_moves_with(
        so3, move=lambda points: so3.from_rotation(turn * so3.to_rotation(points.copy()))
    )


@pytest.mark.slow
def test_the_basis_of_covariance_matrices():
    basis = np.array([[2.0, 1, 0], [0, 0.5, -1], [1, 0, 3]])
    assert_moves_with(wg.SPD(3), move=lambda points: basis @ points @ basis.T)


@pytest.mark.parametrize(
    "manifold",
    [wg.Sphere(2), pytest.param(wg.SO3(), marks=[pytest.mark.slow])],
)
def test_periodic_curves_close_up_around_a_frame_that_comes_back_turned(manifold):
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 15)
    pole = np.eye(manifold.dim + 1)[0]
    loop = np.zeros((8, 15, manifold.dim))
    loop[..., :2] = 0.9 * np.c_[np.cos(2 * np.pi * times), np.sin(2 * np.pi * times)]
    loop += rng.normal(0, 0.08, (8, 1, manifold.dim)) + rng.normal(0, 0.01, loop.shape)
    points = manifold.exp(pole, manifold.vector(manifold.frame(pole), loop))
    curves = wg.Curves.from_arrays(points, times, manifold=manifold)
    fit = wg.WGPFR(kernel=wg.kernels.Periodic(), basis=wg.Fourier(5)).fit(curves, "map")
    ends = pd.DataFrame({"curve": 99, "time": [0.0, 0.5, 1 - 1e-9]})
    cycle = fit.predict(ends, curves.select([0]).to_frame()[3:6].assign(curve=99), target="curve")
    samples = cycle.sample(20)
    assert manifold.dist(cycle.mean[0], cycle.mean[2]) < 1e-7
    assert manifold.dist(samples[:, 0], samples[:, 2]).max() < 1e-6
    assert manifold.dist(samples[:, 0], cycle.mean[0]).mean() > 1e-3
