"""Positive numbers, such as a wind speed or an altitude, on the log scale."""

from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.geometry.arrays import Array
from wgpfr_bayes.geometry.flat import Flat


class Positive(Flat):
    """Vectors of `dim` positive numbers. A tangent vector is a change of their logarithms."""

    unit = "logratio"

    def __init__(self, dim: int = 1) -> None:
        self.dim = whole_number(dim, "The number of positive columns", 1)
        self.point_shape = (self.dim,)

    def __repr__(self) -> str:
        return f"Positive({self.dim})"

    def exp(self, p: Array, v: Array) -> Array:
        xp, p, v = self._arrays(p, v)
        return p * xp.exp(v)

    def log(self, p: Array, q: Array) -> Array:
        xp, p, q = self._arrays(p, q)
        return xp.log(q / p)

    def faults(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        reason = (
            "a value is zero or negative, so it has no logarithm. Empty it if it is a code for "
            'missing, replace it by a small positive value, or use manifold="euclidean".'
        )
        yield points.min(axis=1) <= 0, reason

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return self.column_names

    def region_columns(
        self, point: Array, frame: Array, covariance: Array, radius: Array
    ) -> dict[str, np.ndarray]:
        """For one number, the ends of its interval, in the data's unit."""
        if self.dim > 1:
            return super().region_columns(point, frame, covariance, radius)
        factor = np.exp(radius * np.sqrt(covariance[..., 0, 0]))
        return {"lower": point[..., 0] / factor, "upper": point[..., 0] * factor}
