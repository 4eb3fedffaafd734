"""Manifolds by name, and as plain descriptions that a file can hold."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.circle import Circle
from wgpfr_bayes.geometry.euclidean import Euclidean
from wgpfr_bayes.geometry.globe import Globe
from wgpfr_bayes.geometry.kendall import Kendall
from wgpfr_bayes.geometry.kendall_3d import Kendall3D
from wgpfr_bayes.geometry.manifold import Manifold
from wgpfr_bayes.geometry.positive import Positive
from wgpfr_bayes.geometry.product import Product
from wgpfr_bayes.geometry.simplex import Simplex
from wgpfr_bayes.geometry.so3 import SO3
from wgpfr_bayes.geometry.spd import SPD
from wgpfr_bayes.geometry.sphere import Sphere

_KINDS = (Circle, Euclidean, Globe, Kendall, Kendall3D, Positive, Simplex, SO3, SPD, Sphere)
BUILT_IN: dict[str, Any] = {kind.__name__: kind for kind in (*_KINDS, Product)}
_OF_ONE_SIZE: dict[str, Any] = {"so3": SO3, "circle": Circle}
_SIZED: dict[str, Any] = {
    "kendall": Kendall,
    "kendall3d": Kendall3D,
    "spd": SPD,
    "euclidean": Euclidean,
    "positive": Positive,
    "simplex": Simplex,
}

Space: TypeAlias = str | Manifold | Mapping[str, str | Manifold]
"""What `manifold=` takes. A dict is a product."""

# What each name takes: as columns, and as the shape of a point.
LAYOUTS = {
    "sphere": ("latitude and longitude, or 3 or more columns of a unit vector", "(dim + 1,)"),
    "kendall": ("x1, y1, x2, y2, ... for 3 or more landmarks", "(landmarks, 2), from 3 landmarks"),
    "kendall3d": ("x1, y1, z1, x2, ... for 4 or more landmarks", "(landmarks, 3), from 4"),
    "spd": ("the upper triangle by rows: 1, 3, 6, 10, ... columns", "(size, size)"),
    "so3": ("the 4 columns w, x, y, z of a quaternion, or the 9 of a matrix", "(4,)"),
    "euclidean": ("1 or more columns", "(dim,)"),
    "positive": ("1 or more columns", "(dim,)"),
    "circle": ("1 column of angles in degrees", "(1,)"),
    "simplex": ("2 or more columns of shares or counts", "(parts,)"),
}
FOR_3D = ' For landmarks in 3-D, give manifold="kendall3d".'
FOR_EULER = (
    " Convert Euler angles with SO3.from_rotation(Rotation.from_euler(sequence, angles, "
    "degrees=True)), where Rotation is from scipy.spatial.transform."
)


def resolve_manifold(
    name_or_manifold: Space,
    *,
    columns: int | None = None,
    point_shape: tuple[int, ...] | None = None,
) -> Manifold:
    """The manifold that a name means for this many point columns, or for points of this shape.

    A `Manifold` is checked against them and returned.
    """
    shape = None if point_shape is None else tuple(point_shape)
    if isinstance(name_or_manifold, Mapping):
        parts = {name: resolve_manifold(each) for name, each in name_or_manifold.items()}
        name_or_manifold = Product(parts)
    if isinstance(name_or_manifold, Manifold):
        return _checked(name_or_manifold, columns, shape)
    if not isinstance(name_or_manifold, str) or name_or_manifold.lower() not in LAYOUTS:
        raise InputError(
            f"Unknown manifold {name_or_manifold!r}. Give one of {', '.join(map(repr, LAYOUTS))}, "
            "or a Manifold object such as Sphere(2)."
        )
    name = name_or_manifold.lower()
    if columns is not None:
        found = _by_columns(name, columns)
        if found is None or len(found.column_names) != columns:
            raise InputError(
                f"manifold={name!r} takes {LAYOUTS[name][0]}, but point= names {columns}."
                + FOR_EULER * (name == "so3")
            )
    elif shape is not None:
        found = _by_shape(name, shape)
        if found is None or found.point_shape != shape:
            raise InputError(
                f"A point of manifold={name!r} has shape {LAYOUTS[name][1]}, not {shape}. "
                "Arrange the points as (curves, times, *point shape)."
                + FOR_3D * (name == "kendall" and shape[1:] == (3,))
                + FOR_EULER * (name == "so3")
            )
    elif name in _OF_ONE_SIZE:
        found = _OF_ONE_SIZE[name]()
    else:
        raise InputError(
            f"The size of manifold={name!r} is unknown. Name the point columns, or give a Manifold "
            "object such as Euclidean(3)."
        )
    return _checked(found, columns, shape)


def _by_columns(name: str, columns: int) -> Manifold | None:
    if name == "sphere" and columns == 2:
        return Globe()
    sizes = {"kendall": columns // 2, "kendall3d": columns // 3, "spd": math.isqrt(2 * columns)}
    return _by_shape(name, (sizes.get(name, columns),))


def _by_shape(name: str, shape: tuple[int, ...]) -> Manifold | None:
    """The only candidate, judged by the first axis."""
    size = shape[0] if shape else 0
    if size < {"sphere": 2, "kendall": 3, "kendall3d": 4, "simplex": 2}.get(name, 1):
        return None
    if name == "sphere":
        if shape == (2,):
            raise InputError(
                'With arrays, manifold="sphere" takes unit vectors of 3 or more numbers. Give '
                "latitude and longitude as a table, or pass Sphere(1) for points on a circle."
            )
        return Sphere(size - 1)
    return _OF_ONE_SIZE[name]() if name in _OF_ONE_SIZE else _SIZED[name](size)


def _checked(manifold: Manifold, columns: int | None, shape: tuple[int, ...] | None) -> Manifold:
    if not (hasattr(manifold, "dim") and hasattr(manifold, "point_shape")):
        raise InputError(f"{manifold!r} must set the attributes dim and point_shape.")
    if columns is not None and columns != len(manifold.column_names):
        hint = FOR_EULER * isinstance(manifold, SO3)
        if manifold == Sphere(2) and columns == 2:
            hint = ' For latitude and longitude, give manifold="sphere".'
        raise InputError(
            f"{manifold!r} takes {len(manifold.column_names)} point columns, but point= names "
            f"{columns}.{hint}"
        )
    if shape is not None and shape != tuple(manifold.point_shape):
        raise InputError(
            f"A point of {manifold!r} has shape {manifold.point_shape}, not {shape}. "
            "Arrange the points as (curves, times, *point shape)."
        )
    return manifold
