"""Agreement with geomstats, SciPy, R's shapes package and exact answers."""

import numpy as np
import pandas as pd
import pytest
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.spd_matrices import SPDLogEuclideanMetric, SPDMatrices
from numpy.testing import assert_allclose
from scipy.linalg import expm_frechet, hadamard, logm
from scipy.spatial.transform import Rotation

from wgpfr_bayes.geometry import SO3, SPD, Kendall, Sphere


def tangents(m, p, rng, length=1.0):
    coords = rng.normal(size=(2, len(p), m.dim))
    return m.vector(m.frame(p), length * coords / np.linalg.norm(coords, axis=-1, keepdims=True))


def covariances(rng, size):
    x = rng.normal(size=(10, size, 2 * size))
    return x @ x.mT / size


def close(found, expected, tolerance=1e-9):
    assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    ("m", "space"),
    [(Sphere(2), Hypersphere(2)), (Sphere(7), Hypersphere(7)), (SPD(4), SPDMatrices(4))],
    ids=["sphere", "hypersphere", "spd"],
)
@pytest.mark.parametrize("length", [0.1, 3.0])
def test_exp_log_and_transport_agree_with_geomstats(m, space, length):
    rng = np.random.default_rng(0)
    p = covariances(rng, 4) if isinstance(m, SPD) else m.project(rng.normal(size=(10, m.dim + 1)))
    v, w = tangents(m, p, rng, length)
    q = space.metric.exp(v, p)
    close(m.exp(p, v), q)
    close(m.log(p, q), space.metric.log(q, p))
    close(m.dist(p, q), space.metric.dist(p, q))
    close(m.inner(p, v, w), space.metric.inner_product(v, w, p))
    close(m.transport(p, v, w), space.metric.parallel_transport(w, p, direction=v))


def test_log_euclidean_agrees_with_geomstats():
    rng = np.random.default_rng(0)
    m, space = SPD(3, "log-euclidean"), SPDMatrices(3, equip=False)
    space.equip_with_metric(SPDLogEuclideanMetric)
    p = covariances(rng, 3)
    v, w = tangents(m, p, rng)
    q = m.exp(p, v)

    def velocity(at, change):
        """geomstats' tangent vector is the change of the matrix, not of its logarithm."""
        return np.array([expm_frechet(logm(a), c)[1] for a, c in zip(at, change, strict=True)])

    close(q, space.metric.exp(velocity(p, v), p))
    close(velocity(p, m.log(p, q)), space.metric.log(q, p))
    close(m.dist(p, q), space.metric.dist(p, q))
    expected = space.metric.parallel_transport(velocity(p, w), p, end_point=q)
    close(velocity(q, m.transport(p, v, w)), expected)


def test_kendall_agrees_with_geomstats():
    rng = np.random.default_rng(0)
    m, space = Kendall(6), PreShapeSpace(6, 2)
    space.equip_with_group_action("rotations")
    space.equip_with_quotient()
    metric = space.quotient.metric
    p, q = m.project(rng.normal(size=(2, 5, 6, 2)))
    v, w = tangents(m, p, rng)
    close(m.exp(p, v), metric.exp(v, p))
    close(m.log(p, q), metric.log(q, p))
    close(m.dist(p, q), metric.dist(p, q))
    # geomstats integrates the transport numerically.
    expected = metric.parallel_transport(w[0], p[0], direction=v[0], n_steps=200, step="rk4")
    close(m.transport(p, v, w)[0], expected, 1e-8)


def test_rat_skull_distances_agree_with_r(data_folder):
    m = Kendall(8)
    rats = pd.read_csv(data_folder / "shapes_rats" / "rats.csv").set_index(["curve_id", "age_days"])
    rows = rats.loc["rat01"].loc[[7, 14, 150], list(m.column_names)]
    young, older, grown = rows.to_numpy().reshape(3, 8, 2)
    found = m.dist(young, np.stack([older, grown, young * [-1, 1]]))
    close(found, [0.0630663847522, 0.211796330678, 1.29349327142], 1e-11)


@pytest.mark.parametrize("angle", [0, 1e-8, 1.0, np.pi - 1e-3, np.pi - 1e-8, np.pi - 1e-12])
def test_rotations_agree_with_scipy(angle):
    rng, m = np.random.default_rng(0), SO3()
    start = Rotation.from_quat(rng.normal(size=(50, 4)))
    turn = angle * Sphere(2).project(rng.normal(size=(50, 3)))
    end = start * Rotation.from_rotvec(turn)
    p, q = (m.from_rotation(r) * rng.choice([-1, 1], size=(50, 1)) for r in (start, end))
    v = m.vector(m.frame(p), turn)
    close(m.log(p, q)[:, 1:], (start.inv() * end).as_rotvec(), 1e-14)
    close(m.dist(p, q), (start.inv() * end).magnitude(), 1e-14)
    close(m.to_rotation(m.exp(p, v)).as_matrix(), end.as_matrix(), 1e-14)


def test_rotations_transport_as_the_quaternion_sphere_does_in_geomstats():
    rng, m = np.random.default_rng(0), SO3()
    p = m.project(rng.normal(size=(10, 4)))
    v, w = tangents(m, p, rng, 3.0)

    def velocity(at, body):
        scalar, vector, a = at[:, :1], at[:, 1:], body[:, 1:]
        return np.c_[-np.sum(vector * a, axis=1), scalar * a + np.cross(vector, a)] / 2

    expected = Hypersphere(3).metric.parallel_transport(velocity(p, w), p, velocity(p, v))
    close(velocity(m.exp(p, v), m.transport(p, v, w)), expected)


@pytest.mark.parametrize("metric", ["affine", "log-euclidean"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 0, 3, 2], [3, 2, 1, 0]])
def test_a_condition_number_of_1e8_costs_no_more_than_eight_digits(metric, order):
    """Powers of two on Hadamard axes are exact in float64, so the true answer is known."""
    m, axes = SPD(4, metric), hadamard(4) / 2
    first = 2.0 ** np.array([0, -9, -18, -27])
    second = 2 * first[order]
    p, q = (axes * values @ axes.T for values in (first, second))
    assert np.linalg.cond(p) > 1e8
    logs = np.log(second / first)
    assert_allclose(m.dist(p, q), np.linalg.norm(logs), rtol=1e-8)
    close(m.log(p, q), axes * (logs * (first if metric == "affine" else 1)) @ axes.T, 1e-7)


@pytest.mark.parametrize("metric", ["affine", "log-euclidean"])
def test_steps_from_an_ill_conditioned_matrix_come_back(metric):
    rng, m = np.random.default_rng(0), SPD(5, metric)
    axes = np.linalg.qr(rng.normal(size=(20, 5, 5)))[0]
    p = m.validate(axes * np.logspace(0, -8, 5) @ axes.mT)
    v, w = tangents(m, p, rng)
    q = m.exp(p, v)
    assert m.norm(p, m.log(p, q) - v).max() < 1e-7
    close(m.norm(q, m.transport(p, v, w)), 1, 1e-7)
    close(m.dist(p, q), 1, 1e-7)
    if metric == "affine":
        # geomstats itself is 3e-7 off the true length of 1 here.
        close(m.dist(p, q), SPDMatrices(5).metric.dist(p, q), 1e-6)
