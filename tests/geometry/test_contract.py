"""One suite for every manifold: the public checks with NumPy, then derivatives with JAX."""

import functools
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import (
    SO3,
    SPD,
    Circle,
    Euclidean,
    Globe,
    InvalidPoint,
    Kendall,
    Positive,
    Product,
    Simplex,
    Sphere,
    check_manifold,
    frechet_mean,
)
from wgpfr_bayes.storage.manifolds import describe_manifold, restore_manifold

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

KINDS = [Euclidean(2), Sphere(4), Globe(), Kendall(5), SO3(), SPD(3), SPD(3, "log-euclidean")]
KINDS += [Positive(2), Simplex(4), Product({"a": Globe(), "b": Positive(), "c": SPD(2)}, [2, 1, 3])]
SIZES = [Euclidean(1), Sphere(1), Sphere(2), Kendall(3), Kendall(80), SPD(1), SPD(8)]
SIZES += [Circle(), Positive(), Simplex(2, zero=0.5), Product({"r": SO3(), "x": Euclidean(3)})]
SOLIDS = [Kendall(4, dim=3), Kendall(20, dim=3)]
every_kind = pytest.mark.parametrize("m", KINDS, ids=repr)
every_manifold = pytest.mark.parametrize("m", KINDS + SIZES + SOLIDS, ids=repr)
every_space = pytest.mark.parametrize("m", [*KINDS, Circle(), SOLIDS[0]], ids=repr)
seeds = st.integers(0, 2**32 - 1)
seeded = settings(max_examples=8, derandomize=True, deadline=None, database=None)


def random_point(m, rng):
    if isinstance(m, Product):
        return np.concatenate([random_point(each, rng).ravel() for each in m.parts.values()])
    x = rng.normal(size=m.point_shape)
    if isinstance(m, Positive | Simplex | Circle):
        return m.project(np.exp(3 * x))
    return x @ x.T + np.eye(m.size) / 4 if isinstance(m, SPD) else m.project(x)


def random_step(m, rng, fraction):
    direction = rng.normal(size=m.dim)
    return direction / np.linalg.norm(direction) * fraction * min(m.injectivity_radius, 4)


def awkward_points(m):
    """Poles, repeated eigenvalues, and landmarks that share a place."""
    if isinstance(m, Product):
        parts = zip(*map(awkward_points, m.parts.values()), strict=False)
        return [np.concatenate([each.ravel() for each in point]) for point in parts]
    if isinstance(m, Positive | Simplex):
        return [m.project(np.geomspace(least, 1, m.point_shape[0])) for least in (1, 1e-12)]
    if isinstance(m, Circle):
        return [np.array([angle]) for angle in (0.0, 180.0, 359.999)]
    if m in SOLIDS:  # a corner of a cube, and a flat shape
        corner = np.eye(*m.point_shape)
        return [m.project(x) for x in (corner, corner * [1, 1, 0])]
    if isinstance(m, SPD):
        return [np.eye(m.size), np.diag([3.0] + [2.0] * (m.size - 1))]
    first, *_, last = np.eye(np.prod(m.point_shape))[[0, -1]].reshape(2, *m.point_shape)
    return [m.project(x) for x in (first, last, -last)]


@every_manifold
@seeded
@given(seed=seeds)
def test_the_contract_holds_at_random_points(m, seed):
    check_manifold(m, point=random_point(m, np.random.default_rng(seed)), seed=seed)


@every_manifold
def test_the_contract_holds_at_awkward_points(m):
    for point in awkward_points(m):
        check_manifold(m, point=point)


@every_manifold
@seeded
@given(seed=seeds, fraction=st.floats(0, 0.999))
def test_log_undoes_exp_up_to_the_injectivity_radius(m, seed, fraction):
    rng = np.random.default_rng(seed)
    p, step = random_point(m, rng), random_step(m, rng, fraction)
    if m in SOLIDS:  # the cut locus is nearer in some directions
        step /= max(m._cut_share(p, m.vector(m.frame(p), step)) / 0.999, 1)
    q = m.exp(p, m.vector(m.frame(p), step))
    assert_allclose(m.coordinates(p, m.frame(p), m.log(p, q)), step, atol=1e-10)
    assert_allclose(m.dist(p, q), np.linalg.norm(step), atol=1e-11)


def outputs(m, p, step):
    """Every method's answer, as a function of a point and of coordinates there."""
    frame = m.frame(p)
    v = m.vector(frame, step)
    q = m.exp(p, v)
    return {
        "exp": q,
        "round trip": m.coordinates(p, frame, m.log(p, q)),
        "log back": m.log(q, p),
        "squared distance": m.dist(p, q) ** 2,
        "squared norm": m.norm(p, v) ** 2,
        "transport": m.transport(p, v, frame),
        "log_jacobian": m.log_jacobian(p, v),
        "frame": m.frame(m.project(q)),
    }


@functools.cache
def compiled(m):
    """The outputs and their reverse-mode derivatives, where a NaN in any branch would show."""

    def both(p, step):
        return outputs(m, p, step), jax.jacrev(outputs, argnums=2)(m, p, step)

    return jax.jit(both)


def with_jax(m, p, step):
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, compiled(m)(p, step))


@every_kind
@seeded
@given(seed=seeds, fraction=st.floats(0, 0.9))
@pytest.mark.slow
def test_the_jacobian_agrees_with_autodiff(m, seed, fraction):
    rng = np.random.default_rng(seed)
    p, step = random_point(m, rng), random_step(m, rng, fraction)
    values, derivatives = with_jax(m, p, step)
    q, moves = values["exp"], np.moveaxis(derivatives["exp"], -1, 0)
    # Log turns a change of the array q into a tangent vector, whatever form those take.
    ahead, behind = m.log(q, q + 1e-6 * moves), m.log(q, q - 1e-6 * moves)
    matrix = m.coordinates(q, m.frame(q), (ahead - behind) / 2e-6)
    assert_allclose(values["log_jacobian"], np.linalg.slogdet(matrix)[1], atol=1e-6)


@every_kind
@pytest.mark.parametrize("length", [0, 1e-8, 0.0099, 0.0101, 0.9])
def test_jax_values_and_gradients_match_numpy(m, length):
    rng = np.random.default_rng(1)
    for p in [random_point(m, rng), *awkward_points(m)]:
        step = rng.normal(size=m.dim)
        step *= length / np.linalg.norm(step)
        values, derivatives = with_jax(m, p, step)
        assert_allclose(values["round trip"], step, atol=2e-14)
        assert_allclose(derivatives["round trip"], np.eye(m.dim), atol=1e-11)
        assert_allclose(derivatives["squared distance"], 2 * step, atol=1e-13)
        # A frame may jump, at a pole for one, so there it need only have a finite derivative.
        assert np.isfinite(derivatives.pop("frame")).all()
        expected = outputs(m, p, step)
        nudged = [[outputs(m, p, step + s * e) for s in (1e-6, -1e-6)] for e in np.eye(m.dim)]
        for name, derivative in derivatives.items():
            assert_allclose(values[name], expected[name], atol=1e-12, err_msg=name)
            slopes = np.stack([(a[name] - b[name]) / 2e-6 for a, b in nudged], axis=-1)
            assert_allclose(derivative, slopes, atol=1e-7, err_msg=name)


@every_space
def test_numpy_gives_float64_without_touching_jax(m):
    p = random_point(m, np.random.default_rng(0)).astype(np.float32)
    with jax.transfer_guard("disallow_explicit"):
        results = outputs(m, p, [0.1] * m.dim)
    for result in results.values():
        assert isinstance(result, np.ndarray | np.float64) and result.dtype == np.float64


@every_kind
def test_one_jax_argument_gives_jax(m):
    p = random_point(m, np.random.default_rng(0))
    shapes = jax.eval_shape(lambda step: outputs(m, p, step), jnp.zeros(m.dim))
    assert shapes["transport"].shape == (m.dim, *m.point_shape)


@every_space
def test_missing_points_stay_missing_and_spare_the_others(m):
    rng = np.random.default_rng(0)
    p = np.stack([random_point(m, rng), np.full(m.point_shape, np.nan)])
    q = random_point(m, rng)
    v = m.log(p, q)
    for result in (v, m.exp(p, v), m.dist(q, p), m.log_jacobian(p, v), m.transport(p, v, v)):
        assert np.isfinite(result[0]).all() and np.isnan(result[1]).all()
    back = m.from_columns(m.to_columns(p))
    assert m.dist(back[0], p[0]) < 1e-12 and np.isnan(back[1]).all()


@every_space
def test_no_rows_give_no_rows(m):
    p = m.from_columns(np.empty((0, len(m.column_names))))
    assert m.coordinates(p, m.frame(p), m.log(p, p)).shape == (0, m.dim)
    assert m.vector(m.frame(p), np.empty((0, m.dim))).shape == p.shape
    assert m.to_columns(p).shape == (0, len(m.column_names))
    assert np.isnan(frechet_mean(m, p)).all()


@every_kind
@pytest.mark.parametrize(("value", "reason"), [(np.inf, "infinite"), (np.nan, "partly")])
def test_a_broken_row_is_named(m, value, reason):
    values = m.to_columns(np.stack([random_point(m, np.random.default_rng(0))] * 4))
    values[0], values[2, 0] = np.nan, value
    with pytest.raises(InvalidPoint, match=f"Row 2: .*{reason}") as caught:
        m.from_columns(values)
    assert pickle.loads(pickle.dumps(caught.value)).row == 2


@every_space
def test_arrays_of_another_shape_are_refused(m):
    with pytest.raises(InputError, match="have shape"):
        m.dist(np.ones(17), np.ones(17))
    with pytest.raises(InputError, match="point columns"):
        m.from_columns(np.ones((2, 17)))


@every_manifold
def test_a_manifold_is_an_immutable_value(m):
    restored = restore_manifold(json.loads(json.dumps(describe_manifold(m))))
    assert {m, restored, pickle.loads(pickle.dumps(m))} == {m}
    assert sum(m == other for other in KINDS + SIZES + SOLIDS) == 1
    with pytest.raises(AttributeError):
        m.dim = 9


class Twisting(Sphere):
    """Transport that is an isometry and keeps the velocity, but spins about it."""

    def transport(self, p, v, w):
        p, v, w = np.broadcast_arrays(p, v, w)
        spin = np.linalg.det(np.stack(np.broadcast_arrays(*self._rows(p, v, w)), axis=-2))
        length = np.linalg.norm(v, axis=-1, keepdims=True)
        along = v * np.sum(v * w, axis=-1, keepdims=True) / np.maximum(length**2, 1e-300)
        across = np.moveaxis(spin, 0, -1) * np.sinc(length / np.pi)
        return super().transport(p, v, along + np.cos(length) * (w - along) + across)

    @staticmethod
    def _rows(p, v, w):
        return p, v, w, np.eye(4).reshape(4, *[1] * (p.ndim - 1), 4)


class Projecting(Sphere):
    def transport(self, p, v, w):
        q = self.exp(p, v)
        return w - np.sum(q * w, axis=-1, keepdims=True) * q


class FlatVolume(Sphere):
    def log_jacobian(self, p, v):
        return 0 * super().log_jacobian(p, v)


class LongFrame(Sphere):
    def frame(self, p):
        return 1.001 * super().frame(p)


class Chord(Sphere):
    def log(self, p, q):
        return q - np.sum(p * q, axis=-1, keepdims=True) * p


class OnePointOnly(Sphere):
    def log_jacobian(self, p, v):
        return 2 * np.log(np.sinc(np.linalg.norm(v) / np.pi))


@pytest.mark.parametrize(
    ("kind", "rule"),
    [
        (Twisting, "transport is parallel"),
        (Projecting, "transport is an isometry"),
        (FlatVolume, "log_jacobian matches"),
        (LongFrame, "frames are orthonormal"),
        (Chord, "Log undoes Exp"),
        (OnePointOnly, "log_jacobian broadcasts"),
    ],
)
def test_the_contract_names_what_a_faulty_manifold_breaks(kind, rule):
    with pytest.raises(InputError, match=rule):
        check_manifold(kind(3), point=[1, 0, 0, 0])
