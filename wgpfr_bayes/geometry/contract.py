"""What the library relies on in a manifold, as checks that run on any of them."""

from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import Array
from wgpfr_bayes.geometry.manifold import Manifold
from wgpfr_bayes.geometry.registry import resolve_manifold

SAMPLES = 7
EXACT = 1e-8
"""The tolerance where only rounding stands between the two sides."""
APPROXIMATE = 1e-4
"""The tolerance where one side comes from finite steps."""

Check = tuple[str, Array, Array, float]
"""A property, what the manifold gave, what it should give, and the tolerance."""


def check_manifold(manifold: Manifold, point: Array, seed: int = 0) -> None:
    """Test a manifold at `point` and at random points around it, using NumPy alone.

    Steps are up to 1 long, or 0.9 of the way to the cut locus if that is less.

    Raises:
        InputError: Names the first property that fails, and by how much.
    """
    if not isinstance(manifold, Manifold):
        raise InputError(f"check_manifold takes an instance of a Manifold, not {manifold!r}.")
    point = resolve_manifold(manifold, point_shape=np.shape(point)).validate(point)
    if np.isnan(point).any():
        raise InputError("check_manifold needs a point of the manifold, not a missing one.")
    for name, found, expected, tolerance in _checks(manifold, point, np.random.default_rng(seed)):
        found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
        failure = f"{manifold!r} breaks the rule that {name}"
        if found.shape != expected.shape:
            raise InputError(f"{failure}: shape {found.shape} should be {expected.shape}.")
        error = np.abs(found - expected).max() / max(1.0, np.abs(expected).max())
        if not error <= tolerance:
            raise InputError(f"{failure}: the error is {error:.2g}, above {tolerance:.2g}.")


def _checks(m: Manifold, point: np.ndarray, rng: np.random.Generator) -> Iterator[Check]:
    """The checks in an order where each leans only on those before it."""
    yield "there is one coordinate name per dimension", len(m.coordinate_names), m.dim, 0
    yield "the injectivity radius is positive", m.injectivity_radius > 0, True, 0
    reach = min(1.0, 0.9 * m.injectivity_radius)

    def steps(p: np.ndarray) -> np.ndarray:
        coords = rng.normal(size=(SAMPLES, m.dim))
        lengths = rng.uniform(0.1, 1.0, size=(SAMPLES, 1)) * reach
        v = m.vector(m.frame(p), coords * lengths / np.linalg.norm(coords, axis=1)[:, None])
        too_far = np.maximum(m._cut_share(p, v) / 0.9, 1)
        return v / too_far.reshape(-1, *[1] * len(m.point_shape))

    yield from _frames(m, point)
    p = np.concatenate([point[None], m.exp(point, steps(point))[1:]])
    yield "Exp stays on the manifold", m.project(p), p, EXACT
    yield from _frames(m, p)
    v, w = steps(p), steps(p)
    yield from _broadcasting(m, p, v, w)
    yield from _geodesics(m, p, v)
    yield from _transport(m, p, v, w)
    yield _jacobian(m, p, v, 1e-5 * reach)
    back = m.from_columns(m.to_columns(p))
    yield "from_columns undoes to_columns", m.dist(p, back), np.zeros(SAMPLES), 1e-7


def _gram(m: Manifold, p: np.ndarray, frame: np.ndarray) -> np.ndarray:
    axis = -len(m.point_shape) - 1
    return m.coordinates(np.expand_dims(p, axis), np.expand_dims(frame, axis - 1), frame)


def _frames(m: Manifold, p: np.ndarray) -> Iterator[Check]:
    leading, frame = m._leading(p), m.frame(p)
    shape = (*leading, m.dim, *m.point_shape)
    yield "a frame has shape (..., dim, *point_shape)", np.zeros(frame.shape), np.zeros(shape), 0
    identity = np.broadcast_to(np.eye(m.dim), (*leading, m.dim, m.dim))
    yield "frames are orthonormal", _gram(m, p, frame), identity, EXACT


def _broadcasting(m: Manifold, p: np.ndarray, v: np.ndarray, w: np.ndarray) -> Iterator[Check]:
    calls = {
        "exp": (v,),
        "log": (m.exp(p, v),),
        "transport": (v, w),
        "log_jacobian": (v,),
        "inner": (v, w),
    }
    for name, rest in calls.items():
        method, rule = getattr(m, name), f"{name} broadcasts over leading axes"
        singly = np.array([method(*row) for row in zip(p, *rest, strict=True)])
        yield rule, method(p, *rest), singly, EXACT
        twice = np.stack([rest[-1]] * 2, axis=1)
        together = method(*(a[:, None] for a in (p, *rest[:-1])), twice)
        yield rule, together, np.stack([singly] * 2, axis=1), EXACT
    with np.errstate(invalid="ignore"):
        missing = m.norm(p, m.log(p, np.full_like(p, np.nan)))
    yield "the Log of a missing point is NaN", np.isnan(missing).all(), True, 0


def _geodesics(m: Manifold, p: np.ndarray, v: np.ndarray) -> Iterator[Check]:
    q, length = m.exp(p, v), m.norm(p, v)
    yield "Exp(p, 0) is p", m.exp(p, 0 * v), p, EXACT
    yield "Log(p, p) is 0", m.log(p, p), 0 * v, EXACT
    yield "Log undoes Exp", m.log(p, q), v, EXACT
    yield "Exp undoes Log", m.exp(q, m.log(q, p)), p, EXACT
    yield "the distance is the length of Log", m.dist(p, q), length, EXACT
    yield "distances are symmetric", m.dist(q, p), length, EXACT
    yield "Exp moves at constant speed", m.dist(m.exp(p, v / 3), q), 2 * length / 3, EXACT
    short = m.log(p, m.exp(p, 1e-8 * v))
    yield "Log resolves a step of 1e-8", short * 1e8, v, 0.01 + 1e-7 * np.abs(p).max()


def _transport(m: Manifold, p: np.ndarray, v: np.ndarray, w: np.ndarray) -> Iterator[Check]:
    q, moved = m.exp(p, v), m.transport(p, v, w)
    carried = m.transport(p[:, None], v[:, None], m.frame(p))
    yield "transport by no step changes nothing", m.transport(p, 0 * v, w), w, EXACT
    yield "transport is an isometry", _gram(m, q, carried), _gram(m, p, m.frame(p)), EXACT
    frame = m.frame(q)
    rebuilt = m.vector(frame, m.coordinates(q, frame, moved))
    yield "transport ends tangent at Exp(p, v)", moved, rebuilt, EXACT
    yield "transport keeps a geodesic's velocity", m.transport(p, v, v), -m.log(q, p), EXACT

    # The pole ladder: reflect a neighbour of p through the middle of each stretch of the path.
    rungs, small = 64, 1e-3
    neighbour = m.exp(p, small * w)
    for rung in range(rungs):
        middle = m.exp(p, (rung + 0.5) / rungs * v)
        neighbour = m.project(m.exp(middle, -m.log(middle, neighbour)))
    yield "transport is parallel", moved, m.log(q, neighbour) / small, 10 * APPROXIMATE


def _jacobian(m: Manifold, p: np.ndarray, v: np.ndarray, step: float) -> Check:
    q, nudges = m.exp(p, v)[:, None], step * m.frame(p)
    ahead, behind = (m.log(q, m.exp(p[:, None], v[:, None] + s * nudges)) for s in (1, -1))
    derivative = m.coordinates(q, m.frame(q), (ahead - behind) / (2 * step))
    expected = np.linalg.slogdet(derivative)[1]
    return "log_jacobian matches finite differences", m.log_jacobian(p, v), expected, APPROXIMATE
