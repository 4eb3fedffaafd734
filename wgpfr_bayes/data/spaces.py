"""From the arguments `manifold=` and `point=` to a manifold and its columns."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from wgpfr_bayes.data import column_order
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold, Product, resolve_manifold
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.geometry.registry import Space

Columns: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]]
"""What `point=` takes. A dict has the columns of each part of a product."""


def point_columns(manifold: Space | None, point: Any) -> tuple[Any, ...]:
    """All the columns, in the order of a product's parts."""
    if not isinstance(point, Mapping) and not isinstance(manifold, Mapping):
        return (point,) if isinstance(point, str) or not np.iterable(point) else tuple(point)
    parts = manifold.parts if isinstance(manifold, Product) else manifold
    if not (isinstance(parts, Mapping) and isinstance(point, Mapping) and set(parts) == set(point)):
        raise InputError(
            "For a product, manifold= and point= are dicts with the same names, such as "
            'manifold={"position": "sphere", "wind": "positive"} and '
            'point={"position": ["lat", "lon"], "wind": "wind"}. They cannot be nested.'
        )
    return tuple(column for name in parts for column in point_columns(None, point[name]))


def space_of(manifold: Space, point: Columns) -> Manifold:
    """The manifold, checked against the names of its columns."""
    columns = point_columns(manifold, point)
    if isinstance(point, Mapping):
        given: Any = manifold.parts if isinstance(manifold, Product) else manifold
        return Product({name: _part(name, each, point[name]) for name, each in given.items()})
    column_order.require_dimension(columns, manifold)
    space = resolve_manifold(manifold, columns=len(columns))
    for part in parts_of(space):
        column_order.check(columns[part.columns], part.manifold)
    return space


def _part(name: str, manifold: Space, point: Columns) -> Manifold:
    try:
        return space_of(manifold, point)
    except InputError as error:
        raise InputError(f"In the part {name!r}: {error}") from None
