"""Kendall's space of planar shapes.

A point is a pre-shape: landmarks that are centred and have unit size. Turning it gives the same
shape. Tangent vectors are horizontal: they neither move, scale nor turn the landmarks.
"""

from typing import Any

import numpy as np
from scipy.linalg import helmert

from wgpfr_bayes.arguments import whole_number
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
from wgpfr_bayes.geometry.kendall_3d import Kendall3D
from wgpfr_bayes.geometry.preshapes import PreShapes, matrix_dot
from wgpfr_bayes.geometry.sphere import CUT_LOCUS


class Kendall(PreShapes):
    """Shapes of `landmarks` points, whatever their position, size and rotation.

    The landmarks lie in the plane, or with `dim=3` in space. The attribute `dim` is that of the
    manifold. Every method centres and scales its points first. A mirror image is another shape.
    """

    def __new__(cls, landmarks: Any = None, dim: Any = 2, *more: Any, **named: Any) -> Any:
        return Kendall3D(landmarks) if cls is Kendall and dim == 3 else super().__new__(cls)

    def __init__(self, landmarks: int, dim: int = 2) -> None:
        if dim != 2:
            raise InputError(f"Landmarks have dim=2 or dim=3, not {dim!r}.")
        self.landmarks = whole_number(landmarks, "The number of landmarks", 3)
        self.dim = 2 * self.landmarks - 4
        self.point_shape = (self.landmarks, 2)

    def __repr__(self) -> str:
        return f"Kendall({self.landmarks})"

    def log(self, p: Array, q: Array) -> Array:
        """The sphere's Log, after q is turned to lie closest to p."""
        along, turned, across = self._split(p, q)
        xp = namespace(across)
        cosine = root(along**2 + turned**2)
        if xp is np and np.any(cosine < CUT_LOCUS):
            raise InputError(
                "Two shapes are as far apart as shapes can be (pi / 2), so no one shortest path "
                "joins them and Log is not defined. Look for mirrored or reordered landmarks."
            )
        stretch = angle_over_sine(matrix_dot(across, across), cosine) / cosine
        return (stretch * along) * across - (stretch * turned) * _quarter_turn(across)

    def dist(self, p: Array, q: Array) -> Array:
        along, turned, across = self._split(p, q)
        angle = namespace(across).arctan2(
            root(matrix_dot(across, across)), root(along**2 + turned**2)
        )
        return angle[..., 0, 0][()]

    def transport(self, p: Array, v: Array, w: Array) -> Array:
        """The sphere's formula in complex numbers: w's parts along v and i v follow the path."""
        xp, p, v, w = self._arrays(p, v, w)
        cos, sinc = cos_and_sinc(matrix_dot(v, v) / 4)
        bend = sinc * (cos * self.project(p) + sinc / 2 * v)
        parts = xp.stack([dot(v, w, 2), dot(_quarter_turn(v), w, 2)], axis=-1)
        return w - self.vector(xp.stack([bend, _quarter_turn(bend)], axis=-3), parts)

    def frame(self, p: Array) -> Array:
        """Helmert's contrasts, after the complex reflection that takes the first one to p."""
        xp, p = self._arrays(p)
        p = self.project(p)
        contrasts = helmert(self.landmarks)
        z = p[..., 0] + 1j * p[..., 1]
        parts = z @ contrasts.T
        first = parts[..., :1]
        size = root(first.real**2 + first.imag**2)
        vanishes = size < 1e-14  # Rounding must not choose the phase.
        phase = xp.where(vanishes, 1.0, first * (1 / xp.where(vanishes, 1.0, size)))
        mirror = (z + phase * contrasts[0]) * (1 / (1 + size))
        axes = contrasts[1:] - xp.conj(parts[..., 1:, None]) * mirror[..., None, :]
        pairs = xp.stack([axes.real, axes.imag], axis=-1)
        return xp.concatenate([pairs, _quarter_turn(pairs)], axis=-3)

    def log_jacobian(self, p: Array, v: Array) -> Array:
        """log |(sin(r) / r)^(dim - 1) cos(r)|: curvature is 4 towards i v, and 1 elsewhere."""
        _, p, v = self._arrays(p, v)
        square = dot(v, v, 2)
        return self._per_point(p, (self.dim - 2) * log_sinc(square) + log_sinc(4 * square))

    def _split(self, p: Array, q: Array) -> tuple[Array, Array, Array]:
        """a, b and the horizontal h for which q = a p + b i p + h, as pre-shapes."""
        _, p, q = self._arrays(p, q)
        p, q = self.project(p), self.project(q)
        chord, sideways = q - p, _quarter_turn(p)
        along, turned = matrix_dot(p, chord), matrix_dot(sideways, chord)
        return 1 + along, turned, chord - along * p - turned * sideways


Kendall.register(Kendall3D)


def _quarter_turn(x: Array) -> Array:
    """The landmarks times i."""
    return namespace(x).stack([-x[..., 1], x[..., 0]], axis=-1)
