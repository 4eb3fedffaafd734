"""Shapes and 2 x 2 covariance matrices as outlines in the plane, at a few times."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator

from wgpfr_bayes.arguments import checked_probability, whole_number
from wgpfr_bayes.data import Curves, numeric_times
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SPD, Kendall, Manifold
from wgpfr_bayes.plots import figure
from wgpfr_bayes.plots.bands import require_effect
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
    order = _order(outline, manifold.point_shape[0]) if landmarks else np.arange(len(CIRCLE))
    if times is None:
        times = _spread(
            known.times[known.observed] if prediction is None else regions_of(prediction).at.times
        )
    times = numeric_times(known, times)
    axes, places = _panels(ax, len(times), manifold.point_shape[1])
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
            _when(known.schema.time_name, known.schema.time_unit, time), fontsize="medium"
        )
    _frame(places, SHAPE_UNIT if landmarks else "unit of the data")
    return axes


def deformation(
    result: xr.Dataset,
    *,
    magnify: float = 1.0,
    outline: Sequence[int] | None = None,
    ax: Any = None,
) -> np.ndarray:
    """Draw a contrast or an effect on shapes as arrows on a bent grid. Returns the axes.

    The grid is a thin-plate spline. There is a panel for each time of `result`, or for four of
    them if it has more than eight. Shapes in 3-D are seen from two sides, as in `shapes`, and each
    grid is the plane through their centre.

    Args:
        result: From `fit.contrast` or `fit.effect`.
        magnify: Stretch the difference by this factor.
        outline: The landmarks to join, counted from 1. By default all, in a closed ring.
        ax: One axes for each panel.
    """
    require_effect(result)
    columns = result.sizes["column"]
    dim = {columns - 4: 2, columns - 7: 3}.get(result.sizes["coordinate"])
    if result.attrs["unit"] != Kendall.unit or dim is None:
        raise InputError("deformation draws differences between shapes. Use plots.effect.")
    if not (isinstance(magnify, int | float) and 0 < magnify < np.inf):
        raise InputError(f"magnify must be a positive number, not {magnify!r}.")
    manifold, order = Kendall(columns // dim, dim), _order(outline, columns // dim)
    if result.sizes["time"] > 2 * PANELS:
        result = result.drop_duplicates("time").sel(time=_spread(result["time"].values))
    axes, places = _panels(ax, result.sizes["time"], dim)
    starts = result["point"].values.reshape(-1, *manifold.point_shape)
    steps = manifold.vector(manifold.frame(starts), result["mean"].values)
    ends = manifold.exp(starts, magnify * steps)
    for panel, view, k in places:
        start, end = starts[k][:, view], ends[k][:, view]
        grid = _bent_grid(starts[k], ends[k], view)
        for line in (*grid[::4], *grid.swapaxes(0, 1)[::4]):
            panel.plot(*line.T, color="#D0D0D0", linewidth=0.5, zorder=1, gid="grid")
        panel.plot(*start[order].T, color=figure.BLUE, gid="from")
        panel.plot(*end[order].T, color=figure.VERMILION, gid="to")
        in_data = {"angles": "xy", "scale_units": "xy", "scale": 1}
        panel.quiver(*start.T, *(end - start).T, width=0.008, zorder=3, **in_data)
        text = _when(result.attrs["time_name"], result.attrs["time_unit"], float(result["time"][k]))
        if "excludes_zero" in result:
            verdict = "excludes" if result["excludes_zero"][k] else "includes"
            text += f"\n{figure.percent(result.attrs['prob'])} band {verdict} zero"
        panel.set_title(text, fontsize="medium")
    figure.key(axes[0], "from", figure.BLUE)
    figure.key(axes[0], "to" + f", magnified {magnify:g} times" * (magnify != 1), figure.VERMILION)
    figure.title(axes, result.attrs["title"])
    _frame(places, SHAPE_UNIT)
    return axes


def _bent_grid(start: np.ndarray, end: np.ndarray, view: list[int]) -> np.ndarray:
    """(lines, lines, 2) In 3-D the spline of least bending has the kernel -r."""
    kernel = "linear" if start.shape[1] == 3 else "thin_plate_spline"
    degree = int(np.linalg.matrix_rank(start, 1e-6) == start.shape[1])  # flat ones fix no slope
    bend = RBFInterpolator(start, end - start, smoothing=1e-10, kernel=kernel, degree=degree)
    ticks = 1.15 * np.linspace(start.min(axis=0), start.max(axis=0), 41)[:, view]
    grid = np.stack(np.meshgrid(*ticks.T), axis=-1).reshape(-1, 2) @ np.eye(start.shape[1])[view]
    return (grid + bend(grid))[:, view].reshape(41, 41, 2)


def _panels(ax: Any, times: int, dim: int) -> tuple[np.ndarray, list[Place]]:
    axes = figure.panels(ax, times * len(VIEWS[dim]), PANEL, columns=PANELS if dim == 2 else times)
    shown = product(VIEWS[dim], range(times))
    return axes, [(panel, view, k) for panel, (view, k) in zip(axes, shown, strict=True)]


def _spread(times: np.ndarray) -> np.ndarray:
    distinct = np.unique(times)
    return distinct[np.unique(np.linspace(0, len(distinct) - 1, PANELS).round().astype(int))]


def _order(outline: Sequence[int] | None, count: int) -> np.ndarray:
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


def _when(name: str, unit: str | None, time: float) -> str:
    return figure.plain(f"{name} = {time:.4g}" + (f" {unit}" if unit and unit != name else ""))


def _frame(places: list[Place], unit: str) -> None:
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
