"""A prediction on the globe as GeoJSON (RFC 7946).

GeoJSON joins positions by straight lines in longitude and latitude, and no shape may cross the
date line. So edges are divided along great circles, laid out with an unbroken longitude, and cut.
"""

import datetime
import json
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import longitudes
from wgpfr_bayes.geometry.contours import Polygon
from wgpfr_bayes.geometry.globe import Globe
from wgpfr_bayes.geometry.sphere import is_surface
from wgpfr_bayes.results.predict.forks import Forks
from wgpfr_bayes.results.predict.regions import Regions

try:
    import shapely.geometry
except ImportError as error:
    raise ImportError('GeoJSON needs Shapely: pip install "wgpfr-bayes[geojson]"') from error

DECIMALS = 9
MAX_STEP = 1.0
"""The longest straight line, in degrees of longitude or latitude."""
HALVINGS = 40
"""A line through a pole never gets shorter in longitude, so dividing stops here."""

Json = dict[str, Any]
_GLOBE = Globe()


def feature_collection(regions: Regions | Forks, table: pd.DataFrame, prob: float) -> Json:
    """A "track" for each curve in order of time, then a "region" for each row.

    A curve that forks has a track for each likely value of its factors, with its probability. A
    region that wraps around the globe has no outline, and its geometry is null.
    """
    manifold, prob = regions.manifold, checked_probability(prob)
    if not is_surface(manifold):
        raise InputError(
            f"GeoJSON describes places on the globe, but this prediction is on {manifold!r}. "
            "Use to_frame()."
        )
    names = [str(name) for name in table.columns]
    records = [
        dict(zip(names, map(_plain, row), strict=True)) for row in table.itertuples(index=False)
    ]
    curve, features = str(regions.state.curves.schema.curve), []
    for rows, points, _, share, levels in regions.tracks():
        properties = {curve: records[rows[0]][curve]}
        properties |= {str(name): _plain(level) for name, level in (levels or {}).items()}
        more = {"probability": float(share)} if levels else {}
        features.append(_feature(track(points), properties, names, kind="track", **more))
    for row, polygons in enumerate(regions.polygons(prob) if regions.has_spread else ()):
        geometry = _ground(polygons, regions.mean[row])
        features.append(_feature(geometry, records[row], names, kind="region", prob=prob))
    return {"type": "FeatureCollection", "features": features}


def track(points: Float[np.ndarray, "points 3"]) -> Json:
    """The line through unit vectors, in parts where it crosses the date line."""
    line = _unbroken(_divided(points))
    turns = np.floor((line[:, 0] + 180) / 360)
    parts = np.split(line, (cuts := 1 + np.flatnonzero(np.diff(turns))))
    for k, cut in enumerate(cuts):
        (lon0, lat0), (lon1, lat1) = line[cut - 1 : cut + 1]
        lon = 360 * max(turns[cut - 1], turns[cut]) - 180
        crossing = [lon, lat0 + (lat1 - lat0) * (lon - lon0) / (lon1 - lon0)]
        parts[k], parts[k + 1] = np.r_[parts[k], [crossing]], np.r_[[crossing], parts[k + 1]]
    lines = [
        np.round(part - [360 * turn, 0], DECIMALS).tolist()
        for part, turn in zip(parts, turns[np.r_[0, cuts]], strict=True)
        if np.ptp(part, axis=0).any()
    ]
    if len(lines) > 1:
        return {"type": "MultiLineString", "coordinates": lines}
    return {"type": "LineString", "coordinates": lines[0]} if lines else _point(points[0])


def region(outline: Float[np.ndarray, "points 3"], inside: Float[np.ndarray, "3"]) -> Json:
    """The side of a ring of unit vectors that holds the point `inside`, which sees all of it."""
    spokes = outline - inside
    if np.cross(spokes, np.roll(spokes, -1, axis=0)).sum(axis=0) @ inside < 0:
        outline = outline[::-1]
    points = _divided(np.r_[outline, outline[:1]])[:-1]
    ring = _unbroken(np.r_[points, points[:1]])
    # The region lies to the left, so a ring that goes once round eastwards holds the north pole.
    if pole := longitudes.windings(ring):
        first = int(np.argmax(pole * ring[:-1, 1]))
        ring = _unbroken(np.r_[points[first:], points[: first + 1]])
        ring = longitudes.over_pole(ring, pole)
    grid, world = 10.0**-DECIMALS, shapely.box(-180, -90, 180, 90)
    parts = []
    for shifted in map(shapely.Polygon, longitudes.copies(ring, 0)):
        valid = shapely.make_valid(shifted, method="structure", keep_collapsed=False)
        parts += list(shapely.get_parts(shapely.intersection(valid, world, grid_size=grid)))
    shape = shapely.union_all([part for part in parts if part.area], grid_size=grid)
    # A ring that runs clockwise on the map has both poles on its left.
    if not pole and np.abs(spokes).max() > 0.5 and not shapely.LinearRing(ring).is_ccw:
        shape = shapely.difference(world, shape, grid_size=grid)
    if shape.is_empty:
        return _point(inside)
    return json.loads(shapely.to_geojson(shapely.orient_polygons(shape)))


def _ground(polygons: list[Polygon], mean: Float[np.ndarray, "3"]) -> Json | None:
    """All the pieces of a region, less their holes."""
    if sum(map(len, polygons)) < 2:
        return region(polygons[0][0], mean) if polygons else None
    pieces = []
    for rings in polygons:
        edge, *holes = (shapely.geometry.shape(region(ring, mean)) for ring in rings)
        pieces += [shapely.difference(edge, shapely.union_all(holes))] * bool(edge.area)
    return json.loads(shapely.to_geojson(shapely.orient_polygons(shapely.union_all(pieces))))


def _divided(points: Float[np.ndarray, "points 3"]) -> np.ndarray:
    """With further points on the great circles between them, so that each step is short."""
    for _ in range(HALVINGS):
        steps = np.abs(np.diff(_unbroken(points), axis=0)).max(axis=1)
        if not len(long := np.flatnonzero(steps > MAX_STEP)):
            break
        starts, ends = points[long], points[long + 1]
        points = np.insert(points, long + 1, _GLOBE.exp(starts, _GLOBE.log(starts, ends) / 2), 0)
    return points


def _unbroken(points: Float[np.ndarray, "points 3"]) -> np.ndarray:
    """Longitude and latitude, where longitude goes on past 180 degrees instead of jumping."""
    return np.round(longitudes.unbroken(longitudes.degrees(points)), DECIMALS)


def _point(point: np.ndarray) -> Json:
    return {"type": "Point", "coordinates": _unbroken(point[None])[0].tolist()}


def _feature(geometry: Json | None, properties: Json, taken: list[str], **added: Any) -> Json:
    """A column of the user's is never overwritten."""
    for name, value in added.items():
        while name in taken:
            name = f"predicted_{name}"
        properties = properties | {name: value}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _plain(cell: Any) -> Any:
    """A cell as strict JSON holds it: null where it is empty, and dates in ISO 8601."""
    if isinstance(cell, np.number | np.bool_):
        cell = cell.item()
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, datetime.date | datetime.time | pd.Timedelta):
        return cell.isoformat()
    finite = isinstance(cell, float) and np.isfinite(cell)
    return cell if finite or isinstance(cell, str | int) else str(cell)
