"""3-D shape space against geomstats, Procrustes analysis and automatic differentiation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from wgpfr_bayes import InputError, Kendall

M = Kendall(6, dim=3)


@pytest.fixture
def path():
    """A shape, a step of length 0.4, and another tangent vector."""
    rng = np.random.default_rng(0)
    p = M.project(rng.normal(size=(6, 3)))
    v, w = M.vector(M.frame(p), rng.normal(size=(2, M.dim)))
    return p, 0.4 * v / M.norm(p, v), w


def test_it_agrees_with_geomstats(path):
    from geomstats.geometry.pre_shape import PreShapeSpace

    space = PreShapeSpace(6, 3)
    space.equip_with_group_action("rotations")
    space.equip_with_quotient()
    theirs, (p, v, w) = space.quotient.metric, path
    q = Rotation.random(rng=1).apply(M.exp(p, v))
    assert_allclose(M.exp(p, v), theirs.exp(v, p), atol=1e-12)
    assert_allclose(M.log(p, q), theirs.log(q, p), atol=1e-12)
    assert_allclose(M.dist(p, q), theirs.dist(p, q), atol=1e-12)
    assert_allclose(
        M.transport(p, v, w), theirs.parallel_transport(w, p, v, n_steps=200), atol=1e-9
    )


def test_the_distance_is_that_of_procrustes_analysis_without_reflection():
    for p, q in M.project(np.random.default_rng(2).normal(size=(20, 2, 6, 3))):
        chord = Rotation.align_vectors(p, q)[1]
        assert_allclose(M.dist(p, q), 2 * np.arcsin(chord / 2), atol=1e-12)


def test_only_a_mirror_image_is_another_shape(path):
    p = path[0]
    assert M.dist(p, 7 * Rotation.random(rng=3).apply(p) + [1, 2, 3]) < 1e-14
    assert M.dist(p, p * [1, 1, -1]) > 0.1


def test_the_jacobian_agrees_with_autodiff(path):
    p, v, _ = path
    with jax.enable_x64(True):
        moves = np.asarray(
            jax.jacfwd(lambda c: M.exp(p, v + M.vector(M.frame(p), c)))(np.zeros(11))
        )
    q = M.exp(p, v)
    matrix = M.coordinates(q, M.frame(q), np.moveaxis(moves, -1, 0))
    assert_allclose(M.log_jacobian(p, v), np.linalg.slogdet(matrix)[1], atol=1e-12)


def test_log_undoes_exp_just_up_to_the_cut_locus(path):
    p, v, _ = path
    inside, beyond = (share * v / M._cut_share(p, v) for share in (0.999, 1.01))
    assert_allclose(M.log(p, M.exp(p, inside)), inside, atol=1e-10)
    assert M.dist(p, M.exp(p, beyond)) < M.norm(p, beyond) - 1e-4


def test_a_regular_tetrahedron_has_no_one_path_to_its_mirror_image():
    p = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    with pytest.raises(InputError, match="mirrored"):
        Kendall(4, dim=3).log(p, -p)


@pytest.mark.parametrize(
    ("arguments", "cause"), [((3, 3), "at least 4"), ((5, 4), "dim=2 or dim=3")]
)
def test_sizes_are_checked(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Kendall(*arguments)
