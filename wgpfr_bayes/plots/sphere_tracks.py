"""Curves on the sphere, with predictions and their regions."""

from typing import Any

import numpy as np

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold, Sphere
from wgpfr_bayes.geometry.contours import Polygon
from wgpfr_bayes.geometry.globe import Globe
from wgpfr_bayes.geometry.product import globe_part
from wgpfr_bayes.geometry.sphere import is_surface
from wgpfr_bayes.plots import figure
from wgpfr_bayes.plots.layers import Layer, layers, on_part, source
from wgpfr_bayes.plots.surfaces import Ball, Map
from wgpfr_bayes.results.predict.prediction import Prediction, regions_of, times_of
from wgpfr_bayes.results.predict.regions import Track

VIEWS = ("flat", "polar", "sphere")
STEP = np.radians(0.5)
OUTLINES = 6
"""Every region is shaded, and at most this many of a curve are outlined."""
LABELLED = 3
"""With more forecasts than this, their times would crowd the map."""


def tracks(
    curves: Curves | None = None,
    prediction: Prediction | None = None,
    *,
    by: str | None = None,
    colour: Any = None,
    label: str | None = None,
    prob: float | None = 0.9,
    view: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw curves on the sphere, and a prediction with its regions. Returns the axes.

    A dot marks where an observed track starts. A forecast is joined to its last given point, and
    up to three have their times marked. Call again with `ax=` to add to the same map.

    Args:
        curves: Observed tracks.
        prediction: Forecasts, or group means from `target="mean"`.
        by: A column with one value per curve, which colours tracks and predictions.
        colour: A Matplotlib colour for `curves`, or for a prediction that is drawn alone.
        label: Their name in the legend.
        prob: The probability of each row's region. None draws no regions.
        view: "flat" (longitude and latitude), "polar" or "sphere" (3-D). By default, latitude and
            longitude get the map that suits them, and unit vectors get the sphere.
        ax: Plain axes to draw on, or those with `projection="3d"` for the sphere.
    """
    curves, prediction = on_part(
        globe_part(source(curves, prediction).manifold), curves, prediction
    )
    manifold = source(curves, prediction).manifold
    if not is_surface(manifold):
        raise InputError(f"tracks draws curves on Sphere(2). For {manifold!r}, use plots.series.")
    prob, fresh = None if prob is None else checked_probability(prob), ax is None
    regions = None if prediction is None else regions_of(prediction)
    polygons = None
    if regions is not None and prob is not None and regions.has_spread:
        polygons = regions.polygons(prob)
    routes = [] if regions is None else list(regions.tracks())
    parts = [arcs(route.points) for route in routes]
    parts += [ring for row in polygons or () for polygon in row for ring in polygon]
    if curves is not None:
        seen = np.flatnonzero(curves.observed)
        paths = np.split(seen, np.flatnonzero(np.diff(curves.index[seen])) + 1)
        parts += [arcs(curves.points[path]) for path in paths if len(path)]
    solid = view == "sphere" or (view is None and not isinstance(manifold, Globe))
    ax, surface = surface_of(ax, manifold, view, np.vstack(parts), solid)
    drawn = layers(ax, curves, prediction, by, colour, label)
    if prob is not None and polygons is not None:
        shade = drawn[-1].colours[0] if by is None else figure.GREY
        figure.key(ax, f"{figure.percent(prob)} regions", shade, patch=True, alpha=figure.SHADE)
    for layer in drawn:
        if layer.prediction is None:
            _draw_observed(surface, layer)
        else:
            _draw_predicted(surface, layer, routes, polygons)
    surface.finish()
    if fresh and not solid:
        figure.fit_to_map(ax)
    figure.legend(ax)
    return ax


def surface_of(
    ax: Any, manifold: Manifold, view: str | None, points: np.ndarray, solid: bool
) -> tuple[Any, Map | Ball]:
    """The axes, and the map that they have already or one that suits these points."""
    if view not in (None, *VIEWS):
        raise InputError(f"There is no view {view!r}. Choose one of {VIEWS}.")
    size, projection = ((5.5, 5.3), "3d") if solid else ((8, 5), None)
    (ax,) = figure.panels(ax, 1, size, projection=projection)
    if ax.name not in ("rectilinear", "3d"):
        raise InputError(
            f"These axes have a projection of their own ({ax.name}), on which degrees would be "
            "drawn in the wrong place. Use plain axes. On Cartopy's, draw the shapes of "
            "prediction.to_geojson() with crs=PlateCarree()."
        )
    if view is not None and (view == "sphere") != (ax.name == "3d"):
        raise InputError('view="sphere", and no other view, needs axes with projection="3d".')
    kept, earth = figure.memory(ax), isinstance(manifold, Globe)
    if "surface" not in kept:
        kept["surface"] = (
            Ball(ax, points, earth) if ax.name == "3d" else Map(ax, points, view, earth)
        )
    return ax, kept["surface"]


def _draw_observed(surface: Map | Ball, layer: Layer) -> None:
    for path, colour in zip(layer.paths, layer.colours, strict=True):
        surface.line(arcs(layer.points[path]), color=colour, gid=layer.role, **layer.style)
        _dot(surface, layer.points[path[:1]], colour, layer.style)


def _draw_predicted(
    surface: Map | Ball, layer: Layer, routes: list[Track], polygons: list[list[Polygon]] | None
) -> None:
    """Each branch of a fork is as bold as it is likely, and the likeliest has the times."""
    assert layer.prediction is not None
    regions, by_row = regions_of(layer.prediction), dict[int, list[Track]]()
    for route in sorted(routes, key=lambda route: -route.share):
        by_row.setdefault(route.rows.min(), []).append(route)
    labelled = regions.target != "mean" and len(layer.paths) <= LABELLED
    for path, colour in zip(layer.paths, layer.colours, strict=True):
        marked = np.arange(len(path))[:: -int(np.ceil(len(path) / OUTLINES))]
        for route in by_row[path.min()]:
            style = layer.style | {"alpha": 0.25 + 0.75 * route.share}
            surface.line(arcs(route.points), color=colour, gid=layer.role, **style)
            if route.start is not None:
                link = arcs(np.stack([route.start, route.points[0]]))
                surface.line(link, color=colour, gid="link", **style)
            if len(path) == 1:
                _dot(surface, route.points, colour, style)
        if labelled:
            points = by_row[path.min()][0].points[marked]
            _dot(surface, points, colour, layer.style | {"gid": "times"})
            surface.labels(points, _time_labels(layer.prediction, path[marked]))
        if polygons is not None:
            surface.regions([polygon for row in path for polygon in polygons[row]], colour)
            for ring in (ring for row in path[marked] for each in polygons[row] for ring in each):
                edge = arcs(np.vstack([ring, ring[:1]]))
                surface.line(edge, color=colour, linewidth=0.5, alpha=0.6, zorder=2, gid="edge")


def _dot(surface: Map | Ball, points: np.ndarray, colour: Any, style: dict[str, Any]) -> None:
    size = 3 * style["linewidth"]
    surface.dots(points, color=colour, markersize=size, markeredgewidth=0, **style)


def _time_labels(prediction: Prediction, rows: np.ndarray) -> list[str]:
    """The first also names the column."""
    column = times_of(prediction).iloc[rows]
    if column.dtype.kind == "M":
        return column.dt.strftime("%d %b %H:%M").tolist()
    if column.dtype.kind == "m":
        return [f"{hours:.4g} h" for hours in column.dt.total_seconds() / 3600]
    names = [f"{column.name} "] + [""] * (len(rows) - 1)
    return [f"{name}{time:.4g}" for name, time in zip(names, column, strict=True)]


def arcs(points: np.ndarray, step: float = STEP) -> np.ndarray:
    """The points, with enough between them that straight lines follow the great circles."""
    sphere = Sphere(2)
    counts = np.maximum(np.ceil(sphere.dist(points[:-1], points[1:]) / step), 1)
    ends = np.r_[0, np.cumsum(counts)]
    place = np.interp(np.arange(ends[-1]), ends, np.arange(len(points)))
    before = place.astype(int)
    steps = (place - before)[:, None] * sphere.log(points[before], points[before + 1])
    return np.vstack([sphere.exp(points[before], steps), points[-1:]])
