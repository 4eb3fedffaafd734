"""Symmetric positive definite matrices, such as covariances."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import Array, dot, root
from wgpfr_bayes.geometry.manifold import Manifold
from wgpfr_bayes.geometry.matrices import (
    cholesky,
    eigenvalues,
    expm,
    inverse,
    log_gram,
    log_sinhc,
    sandwich,
    symmetric,
)

METRICS = ("affine", "log-euclidean")


class SPD(Manifold):
    """Positive definite matrices of `size` rows. A table holds the upper triangle by rows.

    Under the affine-invariant metric, <v, w> = trace(p^-1 v p^-1 w), and a tangent vector is a
    change of the matrix. Under the log-Euclidean one, the matrix logarithms form a flat space,
    and a tangent vector is a change of the logarithm.
    """

    def __init__(self, size: int, metric: str = "affine") -> None:
        if metric not in METRICS:
            raise InputError(f"SPD has no metric {metric!r}. Choose one of {METRICS}.")
        self.size = whole_number(size, "The size of a matrix", 1)
        self.metric = metric
        self.dim = self.size * (self.size + 1) // 2
        self.point_shape = (self.size, self.size)

    def __repr__(self) -> str:
        return f"SPD({self.size}, metric={self.metric!r})" if self._flat else f"SPD({self.size})"

    @property
    def _flat(self) -> bool:
        return self.metric == "log-euclidean"

    def exp(self, p: Array, v: Array) -> Array:
        """L expm(L^-1 v L^-T) L' with L L' = p, or expm(logm(p) + v)."""
        _, p, v = self._arrays(p, v)
        factor = cholesky(p)
        if self._flat:
            return symmetric(expm(log_gram(factor) + v))
        return symmetric(sandwich(factor, expm(sandwich(inverse(factor), v))))

    def log(self, p: Array, q: Array) -> Array:
        factor, step = self._whitened_log(p, q)
        return symmetric(step if self._flat else sandwich(factor, step))

    def dist(self, p: Array, q: Array) -> Array:
        _, step = self._whitened_log(p, q)
        return root(dot(step, step, 2))

    def transport(self, p: Array, v: Array, w: Array) -> Array:
        """E w E' with E = L expm(L^-1 v L^-T / 2) L^-1, or w itself."""
        _, p, v, w = self._arrays(p, v, w)
        if self._flat:
            return w + 0 * (p + v)
        factor = cholesky(p)
        whiten = inverse(factor)
        return symmetric(sandwich(factor @ expm(sandwich(whiten, v) / 2) @ whiten, w))

    def frame(self, p: Array) -> Array:
        """One symmetric unit matrix B per entry of the upper triangle: L B L', or B itself."""
        xp, p = self._arrays(p)
        units = self._from_triangle(np.eye(self.dim))
        units = xp.asarray(units / np.sqrt(dot(units, units, 2))[:, None, None])
        if self._flat:
            return self._per_point(p, units, trailing=3)
        return sandwich(cholesky(p)[..., None, :, :], units)

    def log_jacobian(self, p: Array, v: Array) -> Array:
        """The sum of log(sinh(h) / h) over half the gaps h between eigenvalues of p^-1 v, or 0."""
        _, p, v = self._arrays(p, v)
        if self._flat:
            return 0 * abs(p + v).sum(axis=(-2, -1))
        values = eigenvalues(sandwich(inverse(cholesky(p)), v))
        first, second = np.triu_indices(self.size, 1)
        return log_sinhc((values[..., first] - values[..., second]) / 2).sum(axis=-1)

    def inner(self, p: Array, v: Array, w: Array) -> Array:
        if self._flat:
            return super().inner(p, v, w)
        _, p, v, w = self._arrays(p, v, w)
        whiten = inverse(cholesky(p))
        return dot(v, sandwich(whiten.mT, sandwich(whiten, w)), 2)

    def project(self, x: Array) -> Array:
        return symmetric(self._arrays(x)[1])

    def faults(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        # Judged as correlations, so that the units of the channels do not matter.
        scale = np.sqrt(np.abs(np.diagonal(points, axis1=-2, axis2=-1)))
        scale[scale == 0] = 1.0
        scaled = points / scale[:, :, None] / scale[:, None, :]
        yield (
            (np.abs(scaled - scaled.mT) > 1e-5).any(axis=(1, 2)),
            "the matrix is not symmetric. Check the order of its entries.",
        )
        singular = eigenvalues(symmetric(scaled))[:, 0] <= _precision(points) * self.size
        if step := _last_decimal(points):
            singular |= eigenvalues(symmetric(points))[:, 0] < step
        yield (
            singular,
            "the matrix is not positive definite, to the precision of its numbers. Check that the "
            "columns are the upper triangle by rows. If it is singular, as after an average "
            "reference, leave out a channel or add a small multiple of the identity.",
        )

    @property
    def column_names(self) -> tuple[str, ...]:
        return tuple(f"c{i + 1}_{j + 1}" for i in range(self.size) for j in range(i, self.size))

    def from_columns(self, values: Array) -> np.ndarray:
        return self.validate(self._from_triangle(self._table(values)))

    def to_columns(self, points: Array) -> np.ndarray:
        first, second = np.triu_indices(self.size)
        return super().to_columns(points)[..., first * self.size + second]

    def _from_triangle(self, values: np.ndarray) -> np.ndarray:
        first, second = np.triu_indices(self.size)
        matrices = np.empty((len(values), self.size, self.size))
        matrices[:, first, second] = matrices[:, second, first] = values
        return matrices

    def _whitened_log(self, p: Array, q: Array) -> tuple[Array, Array]:
        """p's Cholesky factor, and the Log in coordinates where the metric is the plain one."""
        _, p, q = self._arrays(p, q)
        factor, other = cholesky(p), cholesky(q)
        if self._flat:
            return factor, log_gram(other) - log_gram(factor)
        return factor, log_gram(inverse(factor) @ other)


def _last_decimal(points: np.ndarray) -> float:
    """Such as 0.001, if the numbers were rounded to three decimals, and most of them need all."""
    values = points[:100].ravel()
    fits = [np.abs(values.round(n) - values) < 1e-13 for n in range(1, 10)]
    pairs = enumerate(pairwise(fits), 2)
    needed = (n for n, (fewer, fit) in pairs if fit.all() and fewer.sum() < 0.4 * len(values))
    return next((10.0**-n for n in needed), 0.0)


def _precision(points: np.ndarray) -> float:
    """The relative rounding of numbers that were kept in float32, or written with few digits."""
    values = points[:100].ravel()
    values = values[(np.abs(values) > 1e-30) & (np.abs(values) < 1e30)]
    mantissas = values / 10 ** np.floor(np.log10(np.abs(values)) + 1)
    fits = (np.allclose(mantissas.round(n), mantissas, rtol=0, atol=1e-15) for n in range(4, 14))
    written = 10.0 ** -next((n for n, fit in enumerate(fits, 4) if fit), 14)
    single = np.allclose(values.astype(np.float32), values, rtol=10 * written, atol=0)
    return max(written, single * float(np.finfo(np.float32).eps)) if len(values) else 1e-14
