"""Curves on any manifold as numbers over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wgpfr_bayes.data import Curves
from wgpfr_bayes.plots import figure
from wgpfr_bayes.plots.layers import layers, source
from wgpfr_bayes.plots.readings import readings
from wgpfr_bayes.posterior.prediction import Prediction
from wgpfr_bayes.runtime import checked_probability

SAMPLES = 1000


def series(
    curves: Curves | None = None,
    prediction: Prediction | None = None,
    *,
    by: str | None = None,
    colour: Any = None,
    label: str | None = None,
    prob: float | None = 0.9,
    coordinates: Sequence[str] | None = None,
    tangent: bool = False,
    ax: Any = None,
) -> np.ndarray:
    """Draw curves over time, with one panel for each coordinate. Returns the axes.

    Rotations appear as yaw, pitch and roll; matrices, spheres and vectors as their columns; any
    other manifold as tangent coordinates at the mean of the points. The first five arguments are
    those of `tracks`.

    Args:
        prob: The probability of each coordinate's central interval. None draws no intervals.
        coordinates: The names of those to show. By default, the first six.
        tangent: Use tangent coordinates on every manifold.
        ax: One axes for each panel.
    """
    known = source(curves, prediction)
    prob = None if prob is None else checked_probability(prob)
    reading = readings(known, tangent)
    shown = figure.chosen(reading.names, coordinates)
    axes = figure.panels(ax, len(shown), figure.PANEL)
    first = reading.read(known.points[known.observed][:1])[0]
    reading, first = figure.memory(axes[0]).setdefault(f"tangent={tangent}", (reading, first))
    ends: dict[Any, np.ndarray] = {}
    for layer in layers(axes, curves, prediction, by, colour, label):
        samples = None
        if layer.prediction is not None and prob is not None and layer.prediction._has_spread:
            points = layer.prediction.sample(SAMPLES).reshape(-1, *known.manifold.point_shape)
            samples = reading.read(points).reshape(SAMPLES, len(layer.rows), -1)
            shade = layer.colours[0] if by is None else figure.GREY
            name = f"{figure.percent(prob)} intervals"
            figure.key(axes[0], name, shade, patch=True, alpha=figure.SHADE)
        for path, tint in zip(layer.paths, layer.colours, strict=True):
            times, curve = layer.rows.times[path], layer.rows.ids[path[0]]
            values = reading.along(layer.points[path], first)
            if curve in ends:  # A forecast goes on in the turn that its seen part has reached.
                row = np.abs(ends[curve][:, 0] - times[0]).argmin()
                values = reading.along(layer.points[path], ends[curve][row, 1:])
            ends[curve] = np.column_stack([times, values])
            style = layer.style | {"color": tint, "gid": layer.role}
            for panel, k in zip(axes, shown, strict=True):
                panel.plot(times, values[:, k], "-" if len(path) > 1 else "o", **style)
            if samples is not None and prob is not None:
                tails = (1 - prob) / 2, (1 + prob) / 2
                low, high = np.quantile(reading.near(samples[:, path], values), tails, axis=0)
                for panel, k in zip(axes, shown, strict=True):
                    figure.band(panel, times, low[:, k], high[:, k], tint)
    for panel, k in zip(axes, shown, strict=True):
        panel.set_xlabel(figure.time_label(known.schema.time, known.schema.time_unit))
        panel.set_ylabel(figure.with_unit(reading.names[k], reading.unit))
    if coordinates is None and len(shown) < len(reading.names):
        figure.title(axes, f"The first {len(shown)} of {len(reading.names)} coordinates")
    figure.legend(axes)
    return axes
