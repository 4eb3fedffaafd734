"""The unit sphere in any dimension."""

import math
from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import Array, angle_over_sine, cos_and_sinc, dot, log_sinc, root
from wgpfr_bayes.geometry.manifold import Manifold

CUT_LOCUS = 1e-10
"""Closer than this to the cut locus, in radians, rounding decides the direction of a Log."""


class Sphere(Manifold):
    """Unit vectors of `dim` + 1 numbers. Distances are angles in radians."""

    injectivity_radius = math.pi
    unit = "rad"
    embedded = True

    def __init__(self, dim: int) -> None:
        self.dim = whole_number(dim, "The dimension of a sphere", 1)
        self.point_shape = (self.dim + 1,)

    def __repr__(self) -> str:
        return f"Sphere({self.dim})"

    def exp(self, p: Array, v: Array) -> Array:
        """cos(r) p + sin(r) v / r, with r = |v|."""
        _, p, v = self._arrays(p, v)
        cos, sinc = cos_and_sinc(dot(v, v)[..., None])
        return cos * p + sinc * v

    def log(self, p: Array, q: Array) -> Array:
        """The part of q at right angles to p, stretched to the angle between them."""
        xp, p, q = self._arrays(p, q)
        cosine = dot(p, q)[..., None]
        # Starting from the chord to p or to -p keeps the digits of a short one.
        chord = q - xp.sign(cosine) * p
        across = chord - dot(p, chord)[..., None] * p
        sine_square = dot(across, across)[..., None]
        if xp is np and np.any((cosine < 0) & (sine_square < CUT_LOCUS**2)):
            raise InputError(
                "Two points are antipodes, so no one shortest path joins them and Log is not "
                "defined. Look for a wrong sign, or fit curves that lie so far apart separately."
            )
        return angle_over_sine(sine_square, cosine) * across

    def dist(self, p: Array, q: Array) -> Array:
        xp, p, q = self._arrays(p, q)
        near, far = q - p, q + p
        return 2 * xp.arctan2(root(dot(near, near)), root(dot(far, far)))

    def transport(self, p: Array, v: Array, w: Array) -> Array:
        """w - <v, w> (sin(r) p / r + (1 - cos(r)) v / r^2)."""
        _, p, v, w = self._arrays(p, v, w)
        cos, sinc = cos_and_sinc(dot(v, v)[..., None] / 4)
        return w - dot(v, w)[..., None] * (sinc * (cos * p + sinc / 2 * v))

    def frame(self, p: Array) -> Array:
        """The first axes of space, after the reflection that takes the last one to p or -p."""
        xp, p = self._arrays(p)
        axes = xp.eye(self.dim + 1)
        side = xp.where(p[..., -1:] < 0, -1.0, 1.0)
        mirror = (p + side * axes[-1]) / (1 + side * p[..., -1:])
        handedness = xp.where(xp.arange(self.dim) == 0, side, 1.0)
        return handedness[..., None] * (axes[:-1] - p[..., :-1, None] * mirror[..., None, :])

    def log_jacobian(self, p: Array, v: Array) -> Array:
        """(dim - 1) log |sin(r) / r|."""
        _, p, v = self._arrays(p, v)
        return self._per_point(p, (self.dim - 1) * log_sinc(dot(v, v)))

    def project(self, x: Array) -> Array:
        xp, x = self._arrays(x)
        return x / xp.sqrt(dot(x, x))[..., None]

    def faults(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        reason = (
            "the point is not a unit vector. Divide it by its length, or give latitude and "
            'longitude as two columns with manifold="sphere".'
        )
        yield self._off_manifold(points), reason

    @property
    def column_names(self) -> tuple[str, ...]:
        return ("x", "y", "z") if self.dim == 2 else super().column_names


def is_surface(manifold: Manifold) -> bool:
    """Whether it is the ordinary sphere, which a map can show."""
    return isinstance(manifold, Sphere) and manifold.dim == 2
