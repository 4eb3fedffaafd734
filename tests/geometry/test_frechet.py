import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.spatial.transform import Rotation

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SO3, SPD, Euclidean, Kendall, Sphere, frechet_mean

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("error::wgpfr_bayes.errors.ConvergenceWarning"),
]


def cloud(m, rng, spread, shape):
    centre = np.eye(m.size) if isinstance(m, SPD) else m.project(rng.normal(size=m.point_shape))
    coords = rng.normal(size=(*shape, m.dim)) * spread / np.sqrt(m.dim)
    return m.exp(centre, m.vector(m.frame(centre), coords))


@pytest.mark.parametrize("m", [Sphere(2), Kendall(6), SO3(), SPD(3), SPD(3, "log-euclidean")])
@pytest.mark.parametrize("spread", [0, 1e-7, 0.2, 1.5, 4.0])
def test_the_weighted_logs_cancel_at_the_mean(m, spread):
    rng = np.random.default_rng(0)
    points, weights = cloud(m, rng, spread, (20, 3, 2)), rng.uniform(size=(20, 3, 2))
    mean = frechet_mean(m, points, weights)
    pull = np.einsum("cab,cab...->ab...", weights / weights.sum(axis=0), m.log(mean, points))
    assert m.norm(mean, pull).max() < 2e-12


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-20, 0), (1, 1e9)])
def test_the_flat_mean_is_the_weighted_average(scale, offset):
    rng = np.random.default_rng(0)
    points, weights = offset + scale * rng.normal(size=(9, 9, 2)), rng.uniform(size=9)
    expected = np.average(points, axis=0, weights=weights)
    assert_allclose(frechet_mean(Euclidean(2), points, weights), expected, rtol=1e-12)


def test_the_mean_of_two_matrices_is_their_geometric_mean():
    p, q = cloud(SPD(3), np.random.default_rng(0), 3.0, (2,))
    assert_allclose(frechet_mean(SPD(3), [p, q]), p @ sqrtm(np.linalg.solve(p, q)), atol=1e-10)


def test_missing_points_and_zero_weights_are_ignored():
    m = Sphere(2)
    points = cloud(m, np.random.default_rng(0), 0.3, (6, 3))
    expected = frechet_mean(m, points[2:])
    points[0], points[1], points[:, 2] = np.nan, -points[2], np.nan
    found = frechet_mean(m, points, [1, 0, 1, 1, 1, 1])
    assert_allclose(found[:2], expected[:2], atol=1e-12)
    assert np.isnan(found[2]).all()


@pytest.mark.parametrize("spread", [0.3, 1.5])
def test_the_mean_turns_with_the_data_whatever_their_order(spread):
    rng, m = np.random.default_rng(0), Sphere(2)
    points, turn = cloud(m, rng, spread, (30, 20)), Rotation.from_rotvec([1, 2, -1]).as_matrix()
    found = frechet_mean(m, rng.permutation(points) @ turn)
    assert_allclose(found, frechet_mean(m, points) @ turn, atol=1e-11)


def test_the_mean_of_widely_spread_points_beats_a_fine_grid():
    rng, m = np.random.default_rng(0), Sphere(2)
    points, grid = cloud(m, rng, 1.6, (15, 30)), m.project(rng.normal(size=(4000, 1, 1, 3)))
    best = (m.dist(grid, points) ** 2).mean(axis=1).min(axis=0)
    assert np.all((m.dist(frechet_mean(m, points), points) ** 2).mean(axis=0) <= best)


def test_antipodes_among_the_points_are_no_obstacle():
    points = [[0, 0, 1], [0, 0, -1], [1, 0, 0]]
    assert_allclose(frechet_mean(Sphere(2), points), [1, 0, 0], atol=1e-12)
    with pytest.raises(InputError, match="antipodes"):
        frechet_mean(Sphere(2), points[:2])


def test_signs_of_quaternions_do_not_move_the_mean():
    rng, m = np.random.default_rng(0), SO3()
    points = cloud(m, rng, 1.0, (20, 4))
    flipped = points * rng.choice([-1, 1], size=(20, 4, 1))
    assert m.dist(frechet_mean(m, flipped), frechet_mean(m, points)).max() < 1e-12


def test_the_mean_of_raw_landmarks_is_a_pre_shape():
    raw = np.array([[[10.0, 0], [14, 0], [12, 3]]])
    assert_allclose(frechet_mean(Kendall(3), raw), Kendall(3).project(raw[0]), atol=1e-15)


@pytest.mark.parametrize("weights", [[1, -1], [1, np.nan], [1, 1, 1]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(InputError, match="weights"):
        frechet_mean(Euclidean(1), [[0], [1]], weights)
