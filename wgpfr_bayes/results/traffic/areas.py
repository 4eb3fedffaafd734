"""A polygon on the globe or in the plane, and the distance of points from it."""

from typing import Any

import numpy as np
import scipy.spatial
from jaxtyping import Float

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Euclidean, Manifold
from wgpfr_bayes.geometry.globe import Globe

try:
    import shapely
    import shapely.geometry
except ImportError as error:
    raise ImportError('A polygon needs Shapely: pip install "wgpfr-bayes[geojson]"') from error

EDGE_POINTS = 20_000
"""A distance is that to the nearest of so many points along the edge."""


class Area:
    """On the globe its edges are straight in longitude and latitude, as in GeoJSON.

    Each takes the shorter way round, so an area may cross the date line.
    """

    def __init__(self, manifold: Manifold, geometry: Any) -> None:
        """From a Shapely or GeoJSON polygon, or from its corners as points of the manifold."""
        self._manifold, self._globe = manifold, isinstance(manifold, Globe)
        if not (self._globe or (isinstance(manifold, Euclidean) and manifold.dim == 2)):
            raise InputError(f"A polygon lies on the globe or in the plane, not on {manifold!r}.")
        if isinstance(geometry, np.ndarray):
            shape = shapely.Polygon(self._flat(geometry))
        else:
            shape = shapely.geometry.shape(geometry)
        if shape.geom_type not in ("Polygon", "MultiPolygon") or shape.is_empty:
            raise InputError(f"An area must be a polygon, not a {shape.geom_type} or an empty one.")
        self._parts = [self._unbroken(part) for part in shapely.get_parts(shape)]
        if not all(part.is_valid for part in self._parts):
            raise InputError(
                "The polygon crosses itself or goes round a pole. Give its corners in their order."
            )
        edges = shapely.segmentize(shapely.boundary(self._parts), shape.length / EDGE_POINTS)
        edge = shapely.get_coordinates(edges)
        if self._globe:
            edge = manifold.from_columns(np.c_[edge[:, 1], (edge[:, 0] + 180) % 360 - 180])
        self._edge = scipy.spatial.KDTree(edge, compact_nodes=False)

    def signed_distance(self, points: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """In the metric's unit, and negative inside."""
        flat = points.reshape(-1, points.shape[-1])
        distances = self._manifold.dist(flat, self._edge.data[self._edge.query(flat, eps=1e-3)[1]])
        (x, y), inside = self._flat(flat).T, np.zeros(len(flat), dtype=bool)
        for part in self._parts:
            west = part.bounds[0]
            inside |= shapely.contains_xy(part, west + (x - west) % 360 if self._globe else x, y)
        return np.where(inside, -distances, distances).reshape(points.shape[:-1])

    def _flat(self, points: np.ndarray) -> Float[np.ndarray, "rows 2"]:
        return self._manifold.to_columns(points)[:, ::-1] if self._globe else points

    def _unbroken(self, part: Any) -> Any:
        """With longitudes that do not jump, and its holes in the same turn as its shell."""
        if not self._globe:
            return part
        rings = [np.array(ring.coords)[:, :2] for ring in (part.exterior, *part.interiors)]
        for ring in rings:
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
            ring[:, 0] -= 360 * np.round((ring[:, 0].mean() - rings[0][:, 0].mean()) / 360)
        return shapely.Polygon(rings[0], rings[1:])
