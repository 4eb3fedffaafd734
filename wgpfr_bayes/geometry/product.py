"""Products of manifolds, such as a position on the globe and a wind speed."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wgpfr_bayes.errors import InputError, UnknownPart
from wgpfr_bayes.geometry.arrays import Array, namespace, root
from wgpfr_bayes.geometry.manifold import InvalidPoint, Manifold, present_rows
from wgpfr_bayes.geometry.sphere import is_surface


class Part(NamedTuple):
    """One factor of a product, and where it lies in the whole.

    Attributes:
        scale: The length in its own metric that counts as 1 in the product's.
        axes: Its place among the coordinates.
        columns: Its place among a table's point columns.
        entries: Its place in a flat point. None if it is the whole of a plain manifold.
    """

    name: str
    manifold: Manifold
    scale: float
    axes: slice
    columns: slice
    entries: slice | None

    def of(self, whole: Array) -> Array:
        """Its share of points or tangent vectors, in its own shape."""
        if self.entries is None:
            return whole
        return whole[..., self.entries].reshape(*whole.shape[:-1], *self.manifold.point_shape)

    def label(self, name: str) -> str:
        """A name that tells the parts apart."""
        return f"{self.name}_{name}" if self.name else name


def parts_of(manifold: Manifold) -> tuple[Part, ...]:
    """Those of a product. Any other manifold is one part without a name."""
    if isinstance(manifold, Product):
        return manifold.layout
    return (Part("", manifold, 1.0, slice(None), slice(None), None),)


def distances(manifold: Manifold, one: np.ndarray, other: np.ndarray) -> dict[str, np.ndarray]:
    """In the unit of the results, and so for a product by part, as in `wind_distance`."""
    return {
        part.label("distance"): part.manifold.unit_scale
        * part.manifold.dist(part.of(one), part.of(other))
        for part in parts_of(manifold)
    }


def part_named(manifold: Manifold, name: Any) -> Part:
    if not isinstance(manifold, Product):
        raise UnknownPart(f"[{name!r}] takes one part of a product, but this is on {manifold!r}.")
    if not isinstance(name, str) or name not in manifold.parts:
        raise UnknownPart(f"There is no part {name!r}. Choose from {list(manifold.parts)}.")
    return manifold.layout[list(manifold.parts).index(name)]


def globe_part(manifold: Manifold) -> str:
    """The name of the one part that a map can show, or "" if there is no choice to make."""
    names = [part.name for part in parts_of(manifold) if is_surface(part.manifold)]
    if len(names) > 1:
        raise InputError(f"The parts {names} are all on a globe. Choose one, as in [{names[0]!r}].")
    return names[0] if names else ""


class Product(Manifold):
    """Named manifolds side by side. A point is their points, flattened and joined.

    Args:
        parts: The manifolds by name.
        scales: For each part, the length that counts as 1. Exp, Log and transport do not depend on
            them. A fit measures its own, so leave them out.
    """

    def __init__(
        self, parts: Mapping[str, Manifold], scales: Sequence[float] | None = None
    ) -> None:
        named = isinstance(parts, Mapping) and all(isinstance(n, str) and n for n in parts)
        if not (named and parts and all(isinstance(m, Manifold) for m in parts.values())):
            raise InputError(f"A product takes a dict of manifolds by name, not {parts!r}.")
        if any(isinstance(each, Product) for each in parts.values()):
            raise InputError("A part of a product is a product itself. Put all parts in one dict.")
        self._parts = tuple(parts.items())
        self.scales = (1.0,) * len(parts) if scales is None else tuple(map(float, scales))
        if len(self.scales) != len(parts) or not all(0 < s < math.inf for s in self.scales):
            raise InputError(f"scales= takes one positive number for each part, not {scales!r}.")
        self.dim = sum(each.dim for each in parts.values())
        self.point_shape = (sum(math.prod(each.point_shape) for each in parts.values()),)
        self.injectivity_radius = min(
            each.injectivity_radius / scale
            for each, scale in zip(parts.values(), self.scales, strict=True)
        )

    def __repr__(self) -> str:
        return f"Product({self.parts!r})"

    @property
    def parts(self) -> dict[str, Manifold]:
        return dict(self._parts)

    @cached_property
    def layout(self) -> tuple[Part, ...]:
        layout, starts = [], np.zeros(3, dtype=int)
        for (name, each), scale in zip(self._parts, self.scales, strict=True):
            ends = np.add(starts, [each.dim, len(each.column_names), math.prod(each.point_shape)])
            axes, columns, entries = map(slice, starts.tolist(), ends.tolist())
            layout.append(Part(name, each, scale, axes, columns, entries))
            starts = ends
        return tuple(layout)

    def exp(self, p: Array, v: Array) -> Array:
        return self._joined(self._each("exp", p, v))

    def log(self, p: Array, q: Array) -> Array:
        return self._joined(self._each("log", p, q))

    def transport(self, p: Array, v: Array, w: Array) -> Array:
        return self._joined(self._each("transport", p, v, w))

    def project(self, x: Array) -> Array:
        return self._joined(self._each("project", x))

    def frame(self, p: Array) -> Array:
        """The parts' frames, each times its scale."""
        blocks = []
        for part, frame in self._each("frame", p):
            flat = part.scale * _flat(part, frame)
            assert part.entries is not None
            sides = (part.entries.start, self.point_shape[0] - part.entries.stop)
            blocks.append(namespace(flat).pad(flat, [(0, 0)] * (flat.ndim - 1) + [sides]))
        return namespace(*blocks).concatenate(blocks, axis=-2)

    def log_jacobian(self, p: Array, v: Array) -> Array:
        return sum(value for _, value in self._each("log_jacobian", p, v))

    def inner(self, p: Array, v: Array, w: Array) -> Array:
        return sum(value / part.scale**2 for part, value in self._each("inner", p, v, w))

    def dist(self, p: Array, q: Array) -> Array:
        return root(sum((value / part.scale) ** 2 for part, value in self._each("dist", p, q)))

    @property
    def _log_unit_volume(self) -> float:
        return sum(part.manifold.dim * math.log(part.scale) for part in self.layout)

    def _cut_share(self, p: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.max([share for _, share in self._each("_cut_share", p, v)], axis=0)

    def _magnitude(self, points: np.ndarray) -> float:
        return max(size / part.scale for part, size in self._each("_magnitude", points))

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return self._names(lambda each: each.coordinate_names)

    @property
    def column_names(self) -> tuple[str, ...]:
        return self._names(lambda each: each.column_names)

    def from_columns(self, values: Array) -> np.ndarray:
        values, points = self._table(values), []
        for part in self.layout:
            with _naming(part):
                points.append((part, part.manifold.from_columns(values[:, part.columns])))
        return self._joined(points)

    def to_columns(self, points: Array) -> np.ndarray:
        return np.concatenate([each for _, each in self._each("to_columns", points)], axis=-1)

    def validate(self, points: Array) -> np.ndarray:
        points, valid = np.asarray(self._arrays(points)[1]), []
        present_rows(points.reshape(-1, *self.point_shape))
        for part in self.layout:
            with _naming(part):
                valid.append((part, part.manifold.validate(part.of(points))))
        return self._joined(valid)

    def suspicion(self, values: Array) -> str | None:
        doubts = (part.manifold.suspicion(values[:, part.columns]) for part in self.layout)
        return " ".join(filter(None, doubts)) or None

    def _each(self, method: str, *arrays: Array) -> list[tuple[Part, Any]]:
        """Each part, and what its own method gives for its share of the arrays."""
        _, *whole = self._arrays(*arrays)
        return [
            (part, getattr(part.manifold, method)(*map(part.of, whole))) for part in self.layout
        ]

    def _joined(self, results: list[tuple[Part, Array]]) -> Array:
        flat = [_flat(part, each) for part, each in results]
        return namespace(*flat).concatenate(flat, axis=-1)

    def _names(self, own: Callable[[Manifold], tuple[str, ...]]) -> tuple[str, ...]:
        """Such as position_east, position_north and wind."""
        return tuple(
            part.label(name) if len(own(part.manifold)) > 1 else part.name
            for part in self.layout
            for name in own(part.manifold)
        )


def _flat(part: Part, array: Array) -> Array:
    manifold = part.manifold
    return array.reshape(*manifold._leading(array), math.prod(manifold.point_shape))


@contextmanager
def _naming(part: Part) -> Iterator[None]:
    try:
        yield
    except InvalidPoint as error:
        raise InvalidPoint(error.row, f"in the part {part.name!r}, {error.reason}") from None
