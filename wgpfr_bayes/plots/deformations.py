"""A difference between shapes, as arrows on a bent grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Kendall
from wgpfr_bayes.plots import figure, outlines
from wgpfr_bayes.plots.fields import require_effect, separately, several, shape_space

VISIBLE = 0.2
"""A shorter difference, in radians, is magnified to about this beneath its length."""
MOST_NUMBERED = 15
"""Up to so many landmarks are numbered in the first panel."""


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
        result: From `fit.contrast`, `effect`, `velocity` or `modes`. Several terms or modes get a
            panel each, at the time when they are largest.
        magnify: Stretch the difference by this factor.
        outline: The landmarks to join, counted from 1. By default all, in a closed ring.
        ax: One axes for each panel.
    """
    require_effect(result)
    if (manifold := shape_space(result)) is None:
        raise InputError("deformation draws differences between shapes. Use plots.effect.")
    if not (isinstance(magnify, int | float) and 0 < magnify < np.inf):
        raise InputError(f"magnify must be a positive number, not {magnify!r}.")
    moments = _moments(result, 2 * outlines.PANELS)
    axes, places = outlines.panels(ax, len(moments), manifold.point_shape[1])
    _draw(manifold, moments, places, magnify, outline)
    figure.title(axes, result.attrs["title"])
    outlines.same_scale(places, outlines.SHAPE_UNIT)
    return axes


def under_a_panel(result: xr.Dataset, outline: Sequence[int] | None) -> np.ndarray:
    """The axes of a new figure: an empty wide one, and deformations that are easy to see."""
    manifold, times = shape_space(result), result["time"].values
    if not several(result) and len(times) > outlines.PANELS:
        some, peak = outlines.some_times(times), times[result["length"].values.argmax()]
        some[np.abs(some - peak).argmin()] = peak
        result = result.drop_duplicates("time").sel(time=some)
        result["time"] = some.round(2 - int(np.floor(np.log10(np.ptp(times) or 1.0))))
    moments = _moments(result.drop_vars("excludes_zero", errors="ignore"), outlines.PANELS)
    assert manifold is not None
    views = outlines.VIEWS[manifold.point_shape[1]]
    whole = figure.new(max(2.3 * len(moments), 6.4), 3.2 + 2.5 * len(views))
    grid = whole.add_gridspec(1 + len(views), len(moments))
    top = whole.add_subplot(grid[0, :])
    places = [
        (whole.add_subplot(grid[row, k]), view, k)
        for row, view in enumerate(views, start=1)
        for k in range(len(moments))
    ]
    longest = max(float(each["length"]) for each in moments) or VISIBLE
    magnify, rate = float(f"{VISIBLE / longest:.1g}"), " per " in result.attrs["unit"]
    _draw(manifold, moments, places, magnify if rate else max(magnify, 1.0), outline)
    outlines.same_scale(places, outlines.SHAPE_UNIT)
    return np.array([top, *(panel for panel, *_ in places)])


def _moments(result: xr.Dataset, most: int) -> list[xr.Dataset]:
    """One field at one time, for each panel."""
    if several(result):
        return [each.isel(time=each["length"].values.argmax()) for each in separately(result)]
    if result.sizes["time"] > most:
        result = result.drop_duplicates("time").sel(time=outlines.some_times(result["time"].values))
    return [result.isel(time=k) for k in range(result.sizes["time"])]


def _draw(
    manifold: Kendall,
    moments: list[xr.Dataset],
    places: list[outlines.Place],
    magnify: float,
    outline: Sequence[int] | None,
) -> None:
    order = outlines.landmark_order(outline, manifold.point_shape[0])
    starts = np.reshape([each["point"].values for each in moments], (-1, *manifold.point_shape))
    steps = manifold.vector(manifold.frame(starts), np.array([m["mean"].values for m in moments]))
    ends, attrs = manifold.exp(starts, magnify * steps), moments[0].attrs
    colours = (figure.GREY, figure.INK) if "label" in moments[0].coords else figure.PALETTE[:2]
    for panel, view, k in places:
        start, end, moment = starts[k][:, view], ends[k][:, view], moments[k]
        grid = _bent_grid(starts[k], ends[k], view)
        for line in (*grid[::4], *grid.swapaxes(0, 1)[::4]):
            panel.plot(*line.T, color="#D0D0D0", linewidth=0.5, zorder=1, gid="grid")
        panel.plot(*start[order].T, color=colours[0], gid="from")
        panel.plot(*end[order].T, color=colours[1], gid="to")
        in_data = {"angles": "xy", "scale_units": "xy", "scale": 1}
        panel.quiver(*start.T, *(end - start).T, width=0.008, zorder=3, **in_data)
        if k == 0 and len(start) <= MOST_NUMBERED:
            for number, place in enumerate(start, start=1):
                panel.annotate(str(number), place, (3, 3), textcoords="offset points", size="small")
        lines = [figure.plain(moment["label"].item())] if "label" in moment.coords else []
        lines += [
            outlines.time_title(attrs["time_name"], attrs["time_unit"], float(moment["time"]))
        ]
        if "excludes_zero" in moment:
            verdict = "excludes" if moment["excludes_zero"] else "includes"
            lines += [f"{figure.percent(attrs['prob'])} band {verdict} zero"]
        panel.set_title("\n".join(lines), fontsize="medium")
    figure.key(places[0][0], "from", colours[0])
    words = "to" + f", magnified {magnify:g} times" * (magnify != 1)
    if per := attrs["unit"].partition(" per ")[2]:
        words = f"after {magnify:g} {per} at that velocity"
    figure.key(places[0][0], words, colours[1])


def _bent_grid(start: np.ndarray, end: np.ndarray, view: list[int]) -> np.ndarray:
    """(lines, lines, 2) In 3-D the spline of least bending has the kernel -r."""
    kernel = "linear" if start.shape[1] == 3 else "thin_plate_spline"
    degree = int(np.linalg.matrix_rank(start, 1e-6) == start.shape[1])  # flat ones fix no slope
    bend = RBFInterpolator(start, end - start, smoothing=1e-10, kernel=kernel, degree=degree)
    ticks = 1.15 * np.linspace(start.min(axis=0), start.max(axis=0), 41)[:, view]
    grid = np.stack(np.meshgrid(*ticks.T), axis=-1).reshape(-1, 2) @ np.eye(start.shape[1])[view]
    return (grid + bend(grid))[:, view].reshape(41, 41, 2)
