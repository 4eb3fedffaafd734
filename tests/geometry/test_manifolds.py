"""What is particular to each manifold: its columns, its symmetries and its refusals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SO3, SPD, Euclidean, Globe, InvalidPoint, Kendall, Sphere

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRIANGLE = np.array([[np.cos(a), np.sin(a)] for a in np.radians([0, 120, 240])])


@pytest.mark.parametrize(
    ("m", "good", "bad", "reason"),
    [
        (Globe(), [90, 360], [100, 20], "swapped"),
        (Globe(), [-90, -180], [10, -999], "longitude"),
        (Sphere(2), [0.58, 0.58, 0.58], [6371, 0, 0], "unit vector"),
        (Sphere(2), [0, 0, 1], [0, 0, 0], "unit vector"),
        (Sphere(2), [0, 0, 1], [1e200, 0, 0], "unit vector"),
        (SO3(), [0.71, 0, 0.71, 0], [0.9, 0, 0, 0], "unit length"),
        (Kendall(3), [0, 0, 0, 0, 1e-9, 0], [0.1, 0.7] * 3, "coincide"),
        (Kendall(3), [1e6, 0, 1e6, 1, 1e6, 2], [0, 0] * 3, "coincide"),
        (SPD(2), [1e12, 0.5, 1e-12], [1, 2, 1], "positive definite"),
        (SPD(2), [1, 0, 1], [1, 1, 1], "positive definite"),
        (SPD(2), [1, 0, 1], [0, 0, 0], "positive definite"),
        (SPD(2), [1, 0, 1], [-1, 0, -1], "positive definite"),
    ],
)
def test_a_row_that_is_no_point_is_refused_by_number(m, good, bad, reason):
    with pytest.raises(InvalidPoint, match=reason) as caught:
        m.from_columns([good, [np.nan] * len(good), bad])
    assert caught.value.row == 2
    point = m.from_columns([good])
    assert_allclose(m.project(point), point, atol=1e-9)


def test_validate_counts_rows_through_leading_axes_and_leaves_its_input_alone():
    points = np.tile([[2.0, 1.0 + 1e-9], [1.0, 2.0]], (2, 3, 1, 1))
    cleaned = SPD(2).validate(points)
    assert_array_equal(cleaned, cleaned.mT)
    assert points[0, 0, 0, 1] != points[0, 0, 1, 0]
    points[1, 1, 0, 1] = 0.5
    with pytest.raises(InvalidPoint, match=r"Row 4: .*not symmetric"):
        SPD(2).validate(points)


@pytest.mark.parametrize(
    "make", [lambda: Sphere(0), lambda: Euclidean(2.5), lambda: Kendall(2), lambda: SPD(2, "flat")]
)
def test_impossible_settings_are_refused(make):
    with pytest.raises(InputError):
        make()


@pytest.mark.parametrize(
    ("m", "p", "q"),
    [
        (Globe(), *Globe().from_columns([[30, 40], [-30, -140]])),
        (SO3(), [1, 0, 0, 0], [0, 0.6, 0.8, 0]),
        (Kendall(3), TRIANGLE, TRIANGLE * [1, -1]),
    ],
)
def test_the_cut_locus_has_a_distance_but_no_log(m, p, q):
    assert_allclose(m.dist(p, q), m.injectivity_radius)
    with pytest.raises(InputError, match="Log is not defined"):
        m.log(p, [p, q])


def test_the_globe_reads_degrees_and_measures_kilometres():
    m = Globe()
    assert_allclose(m.from_columns([[0, 0], [0, 90], [90, 7]]), np.eye(3), atol=1e-15)
    assert_allclose(m.to_columns(m.from_columns([[12, 350]])), [[12, -10]])
    assert_allclose(m.dist(*m.from_columns([[0, 179.5], [0, -179.5]])) * m.unit_scale, 111.19493)


def test_the_globes_frame_points_east_and_north():
    m = Globe()
    p = m.from_columns([[-60, 130]])
    assert_allclose(
        m.to_columns(m.exp(p, 1e-7 * m.frame(p)))[0] - [-60, 130],
        np.degrees([[0, 2e-7], [1e-7, 0]]),
        atol=1e-11,
    )


@pytest.mark.parametrize("bearing", [0, 30, 90, 135])
def test_an_ellipse_on_the_globe_is_the_same_in_any_frame(bearing):
    m, angle = Globe(), np.radians(bearing)
    p = m.from_columns([[40, -70], [-10, 179], [90, 0]])
    major = m.vector(m.frame(p), [np.sin(angle), np.cos(angle)])
    frame = Sphere(2).frame(p) * [[1], [-1]]
    c = m.coordinates(p, frame, major)
    covariance = (100**2 * np.eye(2) + (300**2 - 100**2) * c[:, :, None] * c[:, None]) / 6371**2
    region = m.region_columns(p, frame, covariance, np.array([1, 2, 3]))
    assert list(region) == ["major_km", "minor_km", "bearing_deg"]
    assert_allclose(region["major_km"], [300, 600, 900])
    assert_allclose(region["minor_km"], [100, 200, 300])
    assert_allclose(region["bearing_deg"], bearing, atol=1e-9)


def test_other_regions_are_semi_axes_in_the_unit():
    p = np.array([[1.0, 0, 0, 0]])
    region = SO3().region_columns(p, SO3().frame(p), np.diag(np.radians([2, 5, 1]) ** 2)[None], 2)
    assert_allclose([region["major_degrees"], region["minor_degrees"]], [[10], [2]])


def test_likely_mistakes_raise_suspicion():
    track = np.array([[25.0, -80.0], [np.nan, np.nan], [0.5, -1.0]])
    assert Globe().suspicion(track) is None
    assert "radians" in Globe().suspicion(np.radians(track))
    small = Rotation.from_rotvec([[0.1, 0, 0], [0, 0.2, 0]])
    assert SO3().suspicion(SO3().from_rotation(small)) is None
    assert "x, y, z, w" in SO3().suspicion(small.as_quat())


def test_a_shape_ignores_position_size_and_rotation_but_not_mirroring():
    m = Kendall(80)
    p, q = np.random.default_rng(0).normal(size=(2, 80, 2))
    moved = 40 * q @ np.array([[-0.6, 0.8], [-0.8, -0.6]]) + [300, -7]
    assert_allclose(m.log(5 * p + 2, moved), m.log(p, q), atol=1e-13)
    assert m.dist(q, moved) < 1e-13
    assert m.dist(q, q * [1, -1]) > 1


def test_the_sign_of_a_quaternion_changes_nothing():
    m = SO3()
    p, q, r = m.project(np.random.default_rng(0).normal(size=(3, 20, 4)))
    v, w = m.log(p, q), m.log(p, r)
    assert_allclose(m.log(-p, q), v)
    assert_allclose(m.log(p, -q), v)
    assert_allclose(m.transport(-p, v, w), m.transport(p, v, w))
    assert_allclose(m.to_columns(m.exp(-p, v)), m.to_columns(q))
    assert_array_equal(m.to_columns([[0, -1, 0, 0], [0, 1, 0, 0]]), [[0, 1, 0, 0]] * 2)


def test_spd_columns_are_the_upper_triangle_by_rows():
    matrix = SPD(3).from_columns([[9, 1, 2, 8, 3, 7]])
    assert_array_equal(matrix, [[[9, 1, 2], [1, 8, 3], [2, 3, 7]]])
    assert_array_equal(SPD(3).to_columns(matrix), [[9, 1, 2, 8, 3, 7]])


def test_the_affine_metric_follows_a_change_of_basis():
    m = SPD(3)
    a, x, y = np.random.default_rng(0).normal(size=(3, 3, 3))
    p, q = x @ x.T, y @ y.T
    assert_allclose(m.log(a @ p @ a.T, a @ q @ a.T), a @ m.log(p, q) @ a.T, atol=1e-9)


def test_a_log_at_an_indefinite_matrix_is_refused():
    with pytest.raises(InputError, match="positive definite"):
        SPD(2).log(np.eye(2), [[1, 2], [2, 1]])


@pytest.mark.parametrize(
    ("m", "file", "pattern"),
    [
        (SO3(), "so3_gait_vespa/vespa.csv", r"^q[wxyz]$"),
        (SPD(8), "spd_emg/emg_covariance.csv", r"^s\d\d$"),
        (Kendall(8), "shapes_rats/rats.csv", r"^[xy]\d$"),
    ],
)
def test_real_files_are_accepted_without_suspicion(data_folder, m, file, pattern):
    values = pd.read_csv(data_folder / file).filter(regex=pattern).to_numpy()
    assert np.isfinite(m.from_columns(values)).all()
    assert m.suspicion(values) is None
