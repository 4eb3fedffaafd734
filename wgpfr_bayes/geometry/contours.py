"""The ground on a surface where some function is high, as polygons."""

from collections.abc import Iterator

import contourpy
import numpy as np

from wgpfr_bayes.geometry.manifold import Manifold

Polygon = list[np.ndarray]
"""Rings of points, each once around: the edge, and then any holes."""


class Sheet:
    """A grid in the tangent plane at a point, along the principal axes of some places.

    Attributes:
        places: (count, 2) Their coordinates.
    """

    def __init__(self, manifold: Manifold, centre: np.ndarray, places: np.ndarray) -> None:
        self._manifold, self._centre, self._frame = manifold, centre, manifold.frame(centre)
        flat = manifold.coordinates(centre, self._frame, manifold.log(centre, places))
        self._axes = np.linalg.eigh(np.cov(flat.T))[1]
        self.places = flat @ self._axes

    def grid(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The points (y, x, ...)."""
        return self._points(np.stack(np.meshgrid(x, y), axis=-1))

    def above(
        self, x: np.ndarray, y: np.ndarray, values: np.ndarray, level: float
    ) -> Iterator[Polygon]:
        """Where the values (y, x) reach the level."""
        generator = contourpy.contour_generator(x, y, values, fill_type="OuterOffset")
        for corners, offsets in zip(*generator.filled(level, np.inf), strict=True):
            assert corners is not None and offsets is not None
            yield [self._points(ring[:-1]) for ring in np.split(corners, offsets[1:-1])]

    def _points(self, coordinates: np.ndarray) -> np.ndarray:
        vectors = self._manifold.vector(self._frame, coordinates @ self._axes.T)
        return self._manifold.exp(self._centre, vectors)
