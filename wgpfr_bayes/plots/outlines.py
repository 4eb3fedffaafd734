"""Shapes and 2 x 2 covariance matrices as outlines in the plane, at a few times."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from wgpfr_bayes.arguments import checked_probability, whole_number
from wgpfr_bayes.data import Curves, numeric_times
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SPD, Kendall, Manifold
from wgpfr_bayes.plots import figure
from wgpfr_bayes.plots.layers import Layer, layers, source
from wgpfr_bayes.plots.readings import mean_point
from wgpfr_bayes.results.predict.prediction import Prediction, regions_of

PANELS, PANEL = 4, (2.6, 3.0)
SAMPLES = 1000
TURN = np.linspace(0, 2 * np.pi, 49)
CIRCLE = np.column_stack([np.cos(TURN), np.sin(TURN)])
SHAPE_UNIT = "centroid sizes"
VIEWS = {2: [[0, 1]], 3: [[0, 1], [2, 1]]}
"""The axes that each row of panels shows. Shapes in 3-D are seen from the front and the side."""
Place = tuple[Any, list[int], int]
"""A panel, the axes that it shows, and the position of its time."""


def shapes(
    curves: Curves | None = None,
    prediction: Prediction | None = None,
    *,
    by: str | None = None,
    colour: Any = None,
    label: str | None = None,
    prob: float | None = 0.9,
    times: Any = None,
    draws: int = 10,
    outline: Sequence[int] | None = None,
    ax: Any = None,
) -> np.ndarray:
    """Draw shapes, or 2 x 2 covariances as ellipses, with one panel per time. Returns the axes.

    Shapes are turned to lie closest to their mean. Observed curves are interpolated between their
    points. Shapes in 3-D get two rows of panels: y over x, and y over z. The first five arguments
    are those of `tracks`.

    Args:
        prob: The probability of the ellipse around each predicted landmark. None draws none.
        times: By default, four across the prediction's times, or else the curves'.
        draws: How many posterior draws of each predicted curve to show.
        outline: The landmarks to join, counted from 1. By default all, in a closed ring.
        ax: One axes for each panel.
    """
    known = source(curves, prediction)
    manifold, draws = known.manifold, whole_number(draws, "draws", 0)
    landmarks = isinstance(manifold, Kendall)
    if not (landmarks or (isinstance(manifold, SPD) and manifold.size == 2)):
        raise InputError(f"shapes draws Kendall and SPD(2). For {manifold!r}, use plots.series.")
    prob = None if prob is None else checked_probability(prob)
    order = (
        landmark_order(outline, manifold.point_shape[0]) if landmarks else np.arange(len(CIRCLE))
    )
    if times is None:
        times = some_times(
            known.times[known.observed] if prediction is None else regions_of(prediction).at.times
        )
    times = numeric_times(known, times)
    axes, places = panels(ax, len(times), manifold.point_shape[1])
    mean = mean_point(manifold, known.points[known.observed])
    mean = figure.memory(axes[0]).setdefault("mean", mean)
    for layer in layers(axes, curves, prediction, by, colour, label):
        samples = None
        if layer.prediction is not None and regions_of(layer.prediction).has_spread:
            samples = layer.prediction.sample(max(SAMPLES, draws))
            shade = layer.colours[0] if by is None else figure.GREY
            if draws:
                figure.key(axes[0], "posterior draws", shade, linewidth=0.5)
            if landmarks and prob is not None:
                name = f"{figure.percent(prob)} of each landmark"
                figure.key(axes[0], name, shade, patch=True, alpha=figure.SHADE)
        for panel, view, k in places:
            for row, point, tint in _at_time(layer, manifold, times[k]):
                whole = _vertices(manifold, mean, point)
                centre = whole[:, view]
                style = layer.style | {"color": tint, "gid": layer.role}
                style["linewidth"] = min(style["linewidth"], 1.1)
                panel.plot(*centre[order].T, **style)
                if landmarks:
                    panel.plot(*centre.T, "o", markersize=2, **style | {"gid": "landmarks"})
                if samples is None:
                    continue
                cloud = _vertices(manifold, whole, samples[:, row])[..., view]
                for one in cloud[:draws]:
                    panel.plot(*one[order].T, color=tint, linewidth=0.4, alpha=0.5, gid="draw")
                for ring in _ellipses(cloud, prob) if landmarks and prob is not None else ():
                    panel.fill(*ring.T, color=tint, alpha=figure.SHADE, lw=0, gid="ellipse")
    for panel, time in zip(axes, times, strict=False):
        if not panel.lines:
            raise InputError(f"No curve has points around time {time:g}. Choose other times=.")
        panel.set_title(
            time_title(known.schema.time_name, known.schema.time_unit, time), fontsize="medium"
        )
    same_scale(places, SHAPE_UNIT if landmarks else "unit of the data")
    return axes


def panels(ax: Any, times: int, dim: int) -> tuple[np.ndarray, list[Place]]:
    size = PANEL if times > 1 else (2 * PANEL[0], 1.5 * PANEL[1])
    axes = figure.panels(ax, times * len(VIEWS[dim]), size, columns=PANELS if dim == 2 else times)
    shown = product(VIEWS[dim], range(times))
    return axes, [(panel, view, k) for panel, (view, k) in zip(axes, shown, strict=True)]


def some_times(times: np.ndarray) -> np.ndarray:
    distinct = np.unique(times)
    return distinct[np.unique(np.linspace(0, len(distinct) - 1, PANELS).round().astype(int))]


def landmark_order(outline: Sequence[int] | None, count: int) -> np.ndarray:
    if outline is None:
        return np.arange(count + 1) % count
    if np.ndim(outline) != 1 or not np.isin(outline, np.arange(1, count + 1)).all():
        raise InputError(f"outline must list landmarks from 1 to {count}, not {outline!r}.")
    return np.array(outline, dtype=int) - 1


def _at_time(layer: Layer, manifold: Manifold, time: float) -> list[tuple[int, np.ndarray, Any]]:
    """The row, point and colour of each path that reaches this time."""
    found = []
    for path, colour in zip(layer.paths, layer.colours, strict=True):
        times, points = layer.rows.times[path], layer.points[path]
        nearest = np.abs(times - time).argmin()
        if abs(times[nearest] - time) <= 1e-9 * np.ptp(layer.rows.times):
            found.append((path[nearest], points[nearest], colour))
        elif layer.prediction is None and times[0] < time < times[-1]:
            k = np.searchsorted(times, time) - 1
            share = (time - times[k]) / (times[k + 1] - times[k])
            step = share * manifold.log(points[k], points[k + 1])
            found.append((path[k], manifold.exp(points[k], step), colour))
    if layer.prediction is not None and not found:
        raise InputError(f"The prediction has no row at time {time:g}. Predict at that time.")
    return found


def _vertices(manifold: Manifold, reference: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(..., vertices, dim) Landmarks turned to the reference, or the ellipse x' C^-1 x = 1."""
    if isinstance(manifold, Kendall):
        return manifold.exp(reference, manifold.log(reference, points))
    return CIRCLE @ np.linalg.cholesky(points).swapaxes(-1, -2)


def _ellipses(cloud: np.ndarray, prob: float) -> np.ndarray:
    """(landmarks, vertices, 2) For each landmark, the ellipse that holds `prob` of the samples."""
    centre = cloud.mean(axis=0)
    offsets = (cloud - centre).transpose(1, 2, 0)
    roots = np.linalg.cholesky(offsets @ offsets.swapaxes(1, 2) / len(cloud) + 1e-20 * np.eye(2))
    radii = np.quantile(np.linalg.norm(np.linalg.solve(roots, offsets), axis=1), prob, axis=1)
    return centre[:, None] + radii[:, None, None] * (CIRCLE @ roots.swapaxes(1, 2))


def time_title(name: str, unit: str | None, time: float) -> str:
    return figure.plain(f"{name} = {time:.4g}" + (f" {unit}" if unit and unit != name else ""))


def same_scale(places: list[Place], unit: str) -> None:
    """One scale for all panels, and the same in x and y."""
    axes = np.array([panel for panel, *_ in places])
    corners = np.vstack([panel.dataLim.get_points() for panel in axes])
    for panel, view, k in places:
        panel.update_datalim(corners)
        panel.set_aspect(1, adjustable="datalim")
        panel.autoscale_view()
        panel.set_xlabel(f"{'xyz'[view[0]]} ({unit})")
        panel.locator_params(nbins=4)
        if k == 0:
            panel.set_ylabel(f"y ({unit})")
    figure.legend(axes)
    if figure.memory(axes[0].figure).get("ours"):
        axes[0].figure.draw_without_rendering()  # the aspect changes the ticks that layout needs
