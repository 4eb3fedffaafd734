"""Rotations of space, as unit quaternions w, x, y, z.

A tangent vector at p is (0, a), where a is a rotation vector in the body's own axes:
Exp(p, (0, a)) = p * rotation(a). It therefore means the same at p and at -p.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import (
    Array,
    angle_over_sine,
    cos_and_sinc,
    dot,
    log_sinc,
    namespace,
    root,
)
from wgpfr_bayes.geometry.manifold import Manifold

HALF_TURN = 1e-14
"""Where w is smaller than this, rounding decides which way round a rotation is shorter."""


class SO3(Manifold):
    """Rotations. q and -q are one point, and the distance is the angle of rotation in radians."""

    dim = 3
    point_shape = (4,)
    injectivity_radius = math.pi
    unit = "degrees"
    unit_scale = 180 / math.pi

    def exp(self, p: Array, v: Array) -> Array:
        _, p, v = self._arrays(p, v)
        a = v[..., 1:]
        cos, sinc = cos_and_sinc(dot(a, a)[..., None] / 4)
        return _join(*_multiply(p[..., :1], p[..., 1:], cos, sinc / 2 * a))

    def log(self, p: Array, q: Array) -> Array:
        cosine, axis = self._between(p, q)
        xp = namespace(axis)
        if xp is np and np.any(np.abs(cosine) < HALF_TURN):
            raise InputError(
                "Two rotations are exactly half a turn apart, so no one shortest path joins them "
                "and Log is not defined. Look for a flipped axis or reordered quaternion columns."
            )
        side = xp.where(cosine < 0, -1.0, 1.0)
        stretch = 2 * side * angle_over_sine(dot(axis, axis)[..., None], side * cosine)
        return _join(0 * stretch, stretch * axis)

    def dist(self, p: Array, q: Array) -> Array:
        cosine, axis = self._between(p, q)
        return 2 * namespace(axis).arctan2(root(dot(axis, axis)), abs(cosine[..., 0]))

    def transport(self, p: Array, v: Array, w: Array) -> Array:
        """Seen from the body, w turns back about v by half of v's angle."""
        xp, p, v, w = self._arrays(p, v, w)
        a, b = v[..., 1:], w[..., 1:]
        cos, sinc = cos_and_sinc(dot(a, a)[..., None] / 16)
        half = -sinc / 4 * a
        twist = 2 * xp.cross(half, b)
        turned = b + cos * twist + xp.cross(half, twist)
        return self._per_point(p, _join(0 * turned[..., :1], turned), trailing=1)

    def frame(self, p: Array) -> Array:
        """Turns about the body's x, y and z axes."""
        xp, p = self._arrays(p)
        return self._per_point(p, xp.eye(4)[1:], trailing=2)

    def log_jacobian(self, p: Array, v: Array) -> Array:
        """2 log |sin(r / 2) / (r / 2)|."""
        _, p, v = self._arrays(p, v)
        return self._per_point(p, 2 * log_sinc(dot(v, v) / 4))

    def project(self, x: Array) -> Array:
        xp, x = self._arrays(x)
        return x / xp.sqrt(dot(x, x))[..., None]

    def faults(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        reason = (
            "the quaternion is far from unit length. Give w, x, y, z; convert matrices and "
            "angles with SO3().from_rotation."
        )
        yield self._off_manifold(points), reason

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return ("about_x", "about_y", "about_z")

    @property
    def column_names(self) -> tuple[str, ...]:
        return ("w", "x", "y", "z")

    def to_columns(self, points: Array) -> np.ndarray:
        """Of q and -q, the one whose first entry other than zero is positive."""
        values = super().to_columns(points)
        first = np.argmax(values != 0, axis=-1)[..., None]
        return values * np.sign(np.take_along_axis(values, first, axis=-1)) + 0.0

    def suspicion(self, values: Array) -> str | None:
        values = np.abs(np.asarray(values, dtype=float))
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) and np.median(values[:, 3]) > 0.9:
            return (
                "Most of these rotations are near half a turn about z, which is how small "
                "rotations look in the order x, y, z, w. They are read as w, x, y, z."
            )
        return None

    @staticmethod
    def from_rotation(rotation: Rotation) -> np.ndarray:
        """The points of a SciPy `Rotation`, made from matrices or Euler angles, say."""
        return rotation.as_quat(canonical=True, scalar_first=True)

    @staticmethod
    def to_rotation(points: Array) -> Rotation:
        """These points as a SciPy `Rotation`."""
        points = SO3().validate(points)
        if np.isnan(points).any():
            raise InputError("A SciPy Rotation cannot hold a missing point. Leave those rows out.")
        return Rotation.from_quat(points, scalar_first=True)

    def _between(self, p: Array, q: Array) -> tuple[Array, Array]:
        """The scalar and the vector part of p^-1 q."""
        _, p, q = self._arrays(p, q)
        return _multiply(p[..., :1], -p[..., 1:], q[..., :1], q[..., 1:])


def _multiply(s: Array, a: Array, t: Array, b: Array) -> tuple[Array, Array]:
    """The product of the quaternions (s, a) and (t, b)."""
    return s * t - dot(a, b)[..., None], s * b + t * a + namespace(a, b).cross(a, b)


def _join(scalar: Array, vector: Array) -> Array:
    return namespace(scalar, vector).concatenate([scalar, vector], axis=-1)
