"""What shapes in the plane and in space have in common: landmarks, centred and of unit size."""

import math
from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import Array, cos_and_sinc, dot
from wgpfr_bayes.geometry.manifold import Manifold


class PreShapes(Manifold):
    """Geodesics are great circles of the sphere of such landmarks."""

    injectivity_radius = math.pi / 2
    unit = "rad"
    landmarks: int

    def exp(self, p: Array, v: Array) -> Array:
        _, p, v = self._arrays(p, v)
        cos, sinc = cos_and_sinc(matrix_dot(v, v))
        return cos * self.project(p) + sinc * v

    def project(self, x: Array) -> Array:
        """The landmarks, centred and scaled to unit size."""
        xp, x = self._arrays(x)
        centred = _centre(x)
        square = matrix_dot(centred, centred)
        if xp is np and np.any(square == 0):
            raise InputError("All the landmarks of a point coincide, so it has no shape.")
        return centred / xp.sqrt(square)

    def faults(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        centred = _centre(points)
        reason = (
            "all the landmarks coincide, so there is no shape. Empty the point if it is missing."
        )
        yield dot(centred, centred, 2) <= 1e-26 * dot(points, points, 2), reason

    @property
    def column_names(self) -> tuple[str, ...]:
        axes = "xyz"[: self.point_shape[1]]
        return tuple(f"{axis}{i + 1}" for i in range(self.landmarks) for axis in axes)


def matrix_dot(a: Array, b: Array) -> Array:
    """The sum of a * b, in a shape that broadcasts against them."""
    return dot(a, b, 2)[..., None, None]


def _centre(x: Array) -> Array:
    return x - (np.full((1, x.shape[-2]), 1 / x.shape[-2]) @ x)
