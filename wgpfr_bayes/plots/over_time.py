"""Curves on any manifold as numbers over time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.data import Curves, Rows
from wgpfr_bayes.data.time import clock
from wgpfr_bayes.plots import figure
from wgpfr_bayes.plots.layers import layers, source
from wgpfr_bayes.plots.readings import readings
from wgpfr_bayes.results.predict.prediction import Prediction, regions_of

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
    euler: str = "ZYX",
    ax: Any = None,
) -> np.ndarray:
    """Draw curves over time, with one panel for each coordinate. Returns the axes.

    Rotations appear as Euler angles; shapes and your own manifolds as tangent coordinates
    at the mean of the points; all others as their columns. The first five arguments are those of
    `tracks`.

    Args:
        prob: The probability of each coordinate's central interval. None draws no intervals.
        coordinates: The names of those to show. By default, the first six.
        tangent: Use tangent coordinates on every manifold.
        euler: The sequence of a rotation's angles, as SciPy writes it. The default gives yaw,
            pitch and roll.
        ax: One axes for each panel.
    """
    known = source(curves, prediction)
    prob = None if prob is None else checked_probability(prob)
    reading = readings(known, tangent, euler)
    shown = figure.chosen(reading.names, coordinates)
    axes = figure.panels(ax, len(shown), figure.PANEL)
    first = reading.read(known.points[known.observed][:1])[0]
    reading, first = figure.memory(axes[0]).setdefault(f"{tangent=}, {euler=}", (reading, first))
    ends: dict[Any, np.ndarray] = {}
    elapsed = prediction is not None and regions_of(prediction).elapsed
    if prediction is not None:
        figure.memory(axes[0]).setdefault("starts", {}).update(
            _starts(known, regions_of(prediction).at)
        )
    for layer in layers(axes, curves, prediction, by, colour, label):
        all_times = layer.rows.times
        if layer.prediction is None and curves is not None:
            all_times = _on_clock(curves, layer.rows, figure.memory(axes[0]).get("starts", {}))
            if elapsed:
                all_times = (
                    all_times * curves.scales[curves.index[curves.observed]] / curves.schema.tick
                )
        samples = None
        if (
            layer.prediction is not None
            and prob is not None
            and regions_of(layer.prediction).has_spread
        ):
            points = layer.prediction.sample(SAMPLES).reshape(-1, *known.manifold.point_shape)
            samples = reading.read(points).reshape(SAMPLES, len(layer.rows), -1)
            shade = layer.colours[0] if by is None else figure.GREY
            name = f"{figure.percent(prob)} intervals"
            figure.key(axes[0], name, shade, patch=True, alpha=figure.SHADE)
        for path, tint in zip(layer.paths, layer.colours, strict=True):
            times, curve = all_times[path], layer.rows.ids[path[0]]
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
    schema = known.schema
    if elapsed:
        schema = replace(schema, time=schema.clock, time_unit="hours" if schema.dated else None)
    for panel, k in zip(axes, shown, strict=True):
        panel.set_xlabel(figure.time_label(schema.time_name, schema.time_unit))
        panel.set_ylabel(figure.with_unit(reading.names[k], reading.units[k]))
    if coordinates is None and len(shown) < len(reading.names):
        figure.title(axes, f"The first {len(shown)} of {len(reading.names)} coordinates")
    figure.legend(axes)
    return axes


def _starts(curves: Curves, rows: Rows) -> dict[Any, float]:
    """The hour from which each curve's time counts, where only its first row said so."""
    schema = curves.schema
    if not schema.starts_at_first_row or schema.rescaled:
        return {}
    column = clock.typed(rows.table[schema.clock], str)
    if column.dtype.kind != "M":
        return {}
    hours = clock.readings(column, str, dated=True) / schema.tick - rows.times
    return dict(zip(rows.ids.tolist(), hours, strict=True))


def _on_clock(curves: Curves, rows: Rows, starts: dict[Any, float]) -> np.ndarray:
    """The rows' times, counted from the start that a prediction of the same curve has."""
    shifts = {id_: own - starts.get(id_, own) for id_, own in _starts(curves, rows).items()}
    return rows.times + [shifts.get(id_, 0.0) for id_ in rows.ids.tolist()]
