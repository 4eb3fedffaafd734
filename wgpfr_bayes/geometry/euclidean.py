"""Flat space, where the model is ordinary Gaussian process functional regression."""

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.geometry.arrays import Array
from wgpfr_bayes.geometry.flat import Flat


class Euclidean(Flat):
    """Vectors of `dim` numbers."""

    embedded = True

    def __init__(self, dim: int) -> None:
        self.dim = whole_number(dim, "The dimension of a Euclidean space", 1)
        self.point_shape = (self.dim,)

    def __repr__(self) -> str:
        return f"Euclidean({self.dim})"

    def exp(self, p: Array, v: Array) -> Array:
        _, p, v = self._arrays(p, v)
        return p + v

    def log(self, p: Array, q: Array) -> Array:
        _, p, q = self._arrays(p, q)
        return q - p

    def _magnitude(self, points: Array) -> float:
        return float(abs(points).max()) or 1.0

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return self.column_names
