"""Effects and contrasts over time, with their bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.plots import figure


def effect(
    result: xr.Dataset, *, coordinates: Sequence[str] | None = None, ax: Any = None
) -> np.ndarray:
    """Draw an effect or a contrast, with one panel for each coordinate. Returns the axes.

    A bar on the zero line marks the times at which the simultaneous band excludes zero.

    Args:
        result: From `fit.effect` or `fit.contrast`.
        coordinates: The names of those to show. By default, the six that lie furthest from zero
            for their uncertainty. The simultaneous band allows for that choice.
        ax: One axes for each panel.
    """
    require_effect(result)
    result, attrs, sampled = result.sortby("time"), result.attrs, "lower" in result
    names, times = result["coordinate"].values.tolist(), result["time"].values
    width = result["simultaneous_upper"] - result["simultaneous_lower"] if sampled else 1
    strength = (abs(result["mean"]) / width).max("time").values
    shown = figure.chosen(names, coordinates, strength)
    axes, prob = figure.panels(ax, len(shown), figure.PANEL), figure.percent(attrs["prob"])
    figure.key(axes[0], "posterior mean" if sampled else "point estimate", figure.BLUE)
    for panel, k in zip(axes, shown, strict=True):
        one = {name: array.values for name, array in result.isel(coordinate=k).items()}
        panel.axhline(0, color=figure.GREY, linewidth=0.8)
        panel.plot(times, one["mean"], "-" if len(times) > 1 else "o", c=figure.BLUE, gid="mean")
        panel.set_xlabel(figure.time_label(attrs["time_name"], attrs["time_unit"]))
        unit = str(result["unit"].values[k]) if "unit" in result.coords else attrs["unit"]
        panel.set_ylabel(figure.with_unit(names[k], unit))
        if not sampled:
            continue
        low, high = one["simultaneous_lower"], one["simultaneous_upper"]
        figure.band(panel, times, low, high, figure.BLUE, gid="simultaneous")
        figure.band(panel, times, one["lower"], one["upper"], figure.BLUE, gid="pointwise")
        overlaid = 1 - (1 - figure.SHADE) ** 2
        figure.key(panel, f"{prob} pointwise", figure.BLUE, patch=True, alpha=overlaid)
        figure.key(panel, f"{prob} simultaneous", figure.BLUE, patch=True, alpha=figure.SHADE)
        if (excludes := (low > 0) | (high < 0)).any():
            style = {"linewidth": 3, "marker": "s", "markersize": 3, "markeredgewidth": 0}
            zero = np.where(excludes, 0, np.nan)
            panel.plot(times, zero, color=figure.VERMILION, gid="excludes zero", **style)
            figure.key(panel, "excludes zero", figure.VERMILION, linewidth=3)
    part = f"\nThe {len(shown)} clearest of {len(names)} coordinates"
    figure.title(axes, attrs["title"] + part * (coordinates is None and len(shown) < len(names)))
    figure.legend(axes)
    return axes


def require_effect(result: Any) -> None:
    if not (
        isinstance(result, xr.Dataset)
        and {"time", "coordinate", "column"} <= set(result.dims)
        and "title" in result.attrs
    ):
        raise InputError(
            "This plot takes what fit.effect(term) or fit.contrast(a, b) returns, with all its "
            f"dimensions, but got a {type(result).__name__} that is not of that form."
        )
