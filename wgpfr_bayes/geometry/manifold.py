"""The interface between a space and the rest of the library."""

import math
from abc import ABCMeta, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import Array, dot, namespace, root
from wgpfr_bayes.geometry.matrices import eigenvalues

COMPLEX = "Give the real and the imaginary part as coordinates, or A + iB as [[A, -B], [B, A]]."
ROUNDING = 0.02
"""How far off the manifold, relative to its size, rounding in a file may have left a point."""


class InvalidPoint(InputError):
    """A row that is not a point of the manifold. `row` counts from zero."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(row, reason)
        self.row = int(row)
        self.reason = reason

    def __str__(self) -> str:
        return f"Row {self.row}: {self.reason}"


def refuse(bad: np.ndarray, reason: str) -> None:
    """Raise InvalidPoint for the first row that `bad` marks."""
    if bad.any():
        raise InvalidPoint(int(np.argmax(bad)), reason)


def _hashable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return frozenset((key, _hashable(item)) for key, item in value.items())
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple) else value


class _FrozenAfterInit(ABCMeta):
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        manifold = super().__call__(*args, **kwargs)
        vars(manifold).setdefault("_settings", dict(vars(manifold)))
        return manifold


class Manifold(metaclass=_FrozenAfterInit):
    """A Riemannian manifold whose points and tangent vectors are arrays of `point_shape`.

    Every method broadcasts over leading axes, and a NaN point gives NaN. The built-in manifolds
    answer NumPy with NumPy float64, and JAX with differentiable JAX. A subclass needs only NumPy:
    it sets `dim` and `point_shape` and writes the five abstract methods.

    A manifold cannot change once `__init__` has run. Two are equal if their class and the
    attributes set there are.

    Attributes:
        dim: The dimension of a tangent space.
        point_shape: The shape of one point.
        injectivity_radius: The distance up to which Log undoes Exp in every direction.
        unit: The unit in which tables show distances.
        unit_scale: How many of those units make one unit of the metric.
        embedded: Whether the manifold is a sphere or a flat space whose tangent vectors are plain
            vectors of the space around it, so that `residuals="ambient"` has a meaning.
    """

    dim: int
    point_shape: tuple[int, ...]
    injectivity_radius: float = math.inf
    unit: str = ""
    unit_scale: float = 1.0
    embedded: bool = False
    _settings: dict[str, Any]

    @abstractmethod
    def exp(self, p: Array, v: Array) -> Array:
        """The end of the geodesic that leaves p with velocity v, after unit time."""

    @abstractmethod
    def log(self, p: Array, q: Array) -> Array:
        """The shortest v with exp(p, v) = q."""

    @abstractmethod
    def transport(self, p: Array, v: Array, w: Array) -> Array:
        """w, carried in parallel along s -> exp(p, s v) to the array that exp(p, v) returns."""

    @abstractmethod
    def frame(self, p: Array) -> Array:
        """An orthonormal basis of the tangent space at p, of shape (..., dim, *point_shape)."""

    @abstractmethod
    def log_jacobian(self, p: Array, v: Array) -> Array:
        """log |det d Exp_p(v)|, against Riemannian volume."""

    def inner(self, p: Array, v: Array, w: Array) -> Array:
        """The inner product of two tangent vectors at p. By default, the sum of v * w."""
        _, p, v, w = self._arrays(p, v, w)
        return self._per_point(p, dot(v, w, len(self.point_shape)))

    def norm(self, p: Array, v: Array) -> Array:
        """The length of a tangent vector at p."""
        return root(self.inner(p, v, v))

    def dist(self, p: Array, q: Array) -> Array:
        """The length of the shortest geodesic, in the metric's own unit."""
        _, p, q = self._arrays(p, q)
        return self.norm(p, self.log(p, q))

    def coordinates(self, p: Array, frame: Array, v: Array) -> Array:
        """The components of v in an orthonormal frame at p, of shape (..., dim)."""
        xp, p, frame, v = self._arrays(p, frame, v)
        axis = -len(self.point_shape) - 1
        return self.inner(xp.expand_dims(p, axis), frame, xp.expand_dims(v, axis))

    def vector(self, frame: Array, coords: Array) -> Array:
        """The tangent vector that has these components in the frame."""
        _, frame = self._arrays(frame)
        xp = namespace(frame, coords)
        rows = frame.reshape(*frame.shape[: -len(self.point_shape)], math.prod(self.point_shape))
        flat = xp.matmul(xp.asarray(coords, dtype=float)[..., None, :], rows)
        return flat.reshape(*flat.shape[:-2], *self.point_shape)

    def _magnitude(self, points: np.ndarray) -> float:
        """The length, in the metric, to which the rounding error of these points is relative."""
        return 1.0

    def _cut_share(self, p: np.ndarray, v: np.ndarray) -> np.ndarray:
        """How much of the way to the cut locus v goes. From 1 on, Log no longer undoes Exp."""
        return self.norm(p, v) / self.injectivity_radius

    @property
    def _log_unit_volume(self) -> float:
        """Of a frame's unit cube, in the volume against which densities are stated."""
        return 0.0

    def project(self, x: Array) -> Array:
        """The valid point nearest to x, which removes the drift of rounding."""
        return self._arrays(x)[1]

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        """The names of the axes of `frame`."""
        return tuple(f"axis{i + 1}" for i in range(self.dim))

    @property
    def column_names(self) -> tuple[str, ...]:
        """The names of a point's columns in a table, where the user gave none."""
        return tuple(f"x{i + 1}" for i in range(math.prod(self.point_shape)))

    def from_columns(self, values: Array) -> np.ndarray:
        """Valid points from a table's values, of shape (rows, columns). NaN rows stay NaN."""
        values = self._table(values)
        return self.validate(values.reshape(len(values), *self.point_shape))

    def to_columns(self, points: Array) -> np.ndarray:
        """A table's values for these points, of shape (..., columns)."""
        points = np.asarray(self._arrays(points)[1], dtype=float)
        return points.reshape(*self._leading(points), math.prod(self.point_shape))

    def validate(self, points: Array) -> np.ndarray:
        """A cleaned copy of the points. InvalidPoint counts rows through all leading axes."""
        if np.iscomplexobj(points):
            raise InputError(f"A point of {self!r} has no complex numbers. {COMPLEX}")
        points = np.asarray(self._arrays(points)[1], dtype=float)
        rows = points.reshape(-1, *self.point_shape).copy()
        present = present_rows(rows.reshape(len(rows), math.prod(self.point_shape)))
        for bad, reason in self.faults(rows[present]):
            if bad.any():
                raise InvalidPoint(np.flatnonzero(present)[np.argmax(bad)], reason)
        rows[present] = self.project(rows[present])
        return rows.reshape(points.shape)

    def faults(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        """Masks of the finite rows that are no points, each with the reason and a remedy.

        By default those are the rows that `project` moves further than rounding explains.
        """
        yield self._off_manifold(points), f"the point does not lie on {self!r}. Check its columns."

    def suspicion(self, values: Array) -> str | None:
        """A warning if a table's values are valid but look like a mistake."""
        return None

    def region_columns(
        self, point: Array, frame: Array, covariance: Array, radius: Array
    ) -> dict[str, np.ndarray]:
        """Columns that describe {c : c' covariance^-1 c <= radius^2}, for c in `frame` at `point`.

        By default they are the longest and the shortest semi-axis, in `unit`.
        """
        variances = np.maximum(eigenvalues(np.asarray(covariance, dtype=float)), 0.0)
        scale = np.asarray(radius, dtype=float) * self.unit_scale
        suffix = f"_{self.unit}" if self.unit else ""
        return {
            f"major{suffix}": scale * np.sqrt(variances[..., -1]),
            f"minor{suffix}": scale * np.sqrt(variances[..., 0]),
        }

    def _arrays(self, *values: Array) -> tuple[Any, ...]:
        """The array namespace, then each value as a float array that ends in `point_shape`."""
        xp = namespace(*values)
        arrays = [xp.asarray(value, dtype=float) for value in values]
        for array in arrays:
            if array.shape[-len(self.point_shape) :] != tuple(self.point_shape):
                raise InputError(
                    f"Points and tangent vectors of {self!r} have shape {self.point_shape}, but "
                    f"this array has shape {array.shape}. Put the point on the last axes."
                )
        return xp, *arrays

    def _leading(self, array: Array) -> tuple[int, ...]:
        return array.shape[: -len(self.point_shape)]

    def _per_point(self, p: Array, values: Array, trailing: int = 0) -> Array:
        """Broadcast a result that does not depend on p against p's leading axes."""
        shape = np.broadcast_shapes(self._leading(p) + (1,) * trailing, values.shape)
        if shape == values.shape:
            return values
        return namespace(p, values).broadcast_to(values, shape).copy()

    def _table(self, values: Array) -> np.ndarray:
        """A table's values as floats, with every row either finite or empty."""
        values = np.asarray(values, dtype=float)
        if values.ndim != 2 or values.shape[1] != len(self.column_names):
            raise InputError(
                f"{self!r} takes a table of {len(self.column_names)} point columns, but these "
                f"values have shape {values.shape}. Check the columns named in point=."
            )
        present_rows(values)
        return values

    def _off_manifold(self, points: np.ndarray) -> np.ndarray:
        axes = len(self.point_shape)
        with np.errstate(all="ignore"):
            nearest = self.project(points)
            moved = dot(nearest - points, nearest - points, axes)
            return ~(moved <= ROUNDING**2 * dot(nearest, nearest, axes)) | np.isinf(moved)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_settings" in vars(self):
            raise AttributeError(f"A manifold cannot be changed. Make a new {type(self).__name__}.")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Manifold) or type(other) is not type(self):
            return False
        return _hashable(self._settings) == _hashable(other._settings)

    def __hash__(self) -> int:
        return hash((type(self), _hashable(self._settings)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def present_rows(values: np.ndarray) -> np.ndarray:
    """Which rows hold a point. The others must be empty throughout."""
    refuse(np.isinf(values).any(axis=1), "the point has an infinite value. Correct or empty it.")
    empty = np.isnan(values)
    present = ~empty.any(axis=1)
    refuse(
        ~present & ~empty.all(axis=1),
        "the point is only partly filled in. Complete it, or empty it to mark it as missing.",
    )
    return present
