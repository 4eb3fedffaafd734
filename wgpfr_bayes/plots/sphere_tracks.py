"""Curves on the sphere, with predictions and their regions."""

from typing import Any

import numpy as np

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Sphere
from wgpfr_bayes.geometry.globe import Globe
from wgpfr_bayes.geometry.product import globe_part
from wgpfr_bayes.geometry.sphere import is_surface
from wgpfr_bayes.plots import figure
from wgpfr_bayes.plots.layers import Layer, layers, on_part, source
from wgpfr_bayes.plots.surfaces import Ball, Map
from wgpfr_bayes.results.predict.prediction import Prediction, regions_of

VIEWS = ("flat", "polar", "sphere")
STEP = np.radians(0.5)
OUTLINES = 6
"""Every region is shaded, and at most this many of a curve are outlined."""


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

    A dot marks where an observed track starts. Call again with `ax=` to add to the same map.

    Args:
        curves: Observed tracks.
        prediction: Forecasts, or group means from `target="mean"`.
        by: A column with one value per curve, which colours tracks and predictions.
        colour: A Matplotlib colour for `curves`, or for a prediction that is drawn alone.
        label: Their name in the legend.
        prob: The probability of each row's region. None draws no regions.
        view: "flat" (longitude and latitude), "polar" or "sphere" (3-D). By default, latitude and
            longitude get the map that suits them, and unit vectors get the sphere.
        ax: Axes to draw on, with `projection="3d"` for the sphere.
    """
    curves, prediction = on_part(
        globe_part(source(curves, prediction).manifold), curves, prediction
    )
    manifold = source(curves, prediction).manifold
    if not is_surface(manifold):
        raise InputError(f"tracks draws curves on Sphere(2). For {manifold!r}, use plots.series.")
    if view not in (None, *VIEWS):
        raise InputError(f"There is no view {view!r}. Choose one of {VIEWS}.")
    prob = None if prob is None else checked_probability(prob)
    earth, fresh = isinstance(manifold, Globe), ax is None
    solid = view == "sphere" or (view is None and not earth)
    (ax,) = figure.panels(
        ax, 1, (5.5, 5.3) if solid else (8, 5), projection="3d" if solid else None
    )
    if view is not None and (view == "sphere") != (ax.name == "3d"):
        raise InputError('view="sphere", and no other view, needs axes with projection="3d".')
    drawn, kept = layers(ax, curves, prediction, by, colour, label), figure.memory(ax)
    rings = None
    if prediction is not None and prob is not None and regions_of(prediction).has_spread:
        rings = regions_of(prediction).outlines(prob)
        shade = drawn[-1].colours[0] if by is None else figure.GREY
        figure.key(ax, f"{figure.percent(prob)} regions", shade, patch=True, alpha=figure.SHADE)
    if "surface" not in kept:
        parts = [_arcs(layer.points[path]) for layer in drawn for path in layer.paths]
        points = np.vstack(parts if rings is None else [*parts, *rings])
        if ax.name == "3d":
            kept["surface"] = Ball(ax, points, earth)
        else:
            kept["surface"] = Map(ax, points, view, earth)
    for layer in drawn:
        _draw(kept["surface"], layer, rings)
    kept["surface"].finish()
    if fresh and not solid:
        _fit_figure(ax)
    figure.legend(ax)
    return ax


def _draw(surface: Map | Ball, layer: Layer, rings: np.ndarray | None) -> None:
    style = layer.style
    for path, colour in zip(layer.paths, layer.colours, strict=True):
        points = layer.points[path]
        surface.line(_arcs(points), color=colour, gid=layer.role, **style)
        if layer.prediction is None or len(path) == 1:
            size = 3 * style["linewidth"]
            surface.dots(points[:1], color=colour, markersize=size, markeredgewidth=0, **style)
        if layer.prediction is not None and rings is not None:
            surface.regions(rings[path], colour)
            for ring in rings[path[:: -int(np.ceil(len(path) / OUTLINES))]]:
                edge = _arcs(np.vstack([ring, ring[:1]]))
                surface.line(edge, color=colour, linewidth=0.5, alpha=0.6, zorder=2, gid="edge")


def _arcs(points: np.ndarray) -> np.ndarray:
    """The points, with enough between them that straight lines follow the great circles."""
    sphere = Sphere(2)
    counts = np.maximum(np.ceil(sphere.dist(points[:-1], points[1:]) / STEP), 1)
    ends = np.r_[0, np.cumsum(counts)]
    place = np.interp(np.arange(ends[-1]), ends, np.arange(len(points)))
    before = place.astype(int)
    steps = (place - before)[:, None] * sphere.log(points[before], points[before + 1])
    return np.vstack([sphere.exp(points[before], steps), points[-1:]])


def _fit_figure(ax: Any) -> None:
    """Give a new figure the proportions of its map."""
    ratio = ax.get_aspect() * np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim())
    width = min(7.2, 5.2 / ratio)
    ax.figure.set_size_inches(width + 0.8, width * ratio + 1.0)
