"""Curves on another time axis: rescaled to [0, 1], or resampled."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.fields import AnyCurves, CurveFields
from wgpfr_bayes.data.schema import PROGRESS
from wgpfr_bayes.data.time import clock
from wgpfr_bayes.errors import DataWarning, InputError

LONGEST_PROGRESS = 1.01
"""Rounded durations may end a little before a curve's last row."""


def numeric_times(training: CurveFields, times: Any) -> np.ndarray:
    """Times on the model's axis. Dates are accepted where all curves share their origin."""
    if np.ndim(times) > 1 or not np.size(times):
        raise InputError(f"`times` has shape {np.shape(times)}. Give a flat list of times.")

    def locate(position: int) -> str:
        return f"position {position}"

    column = clock.typed(pd.Series(times, name="times"), locate)
    schema = training.schema
    if column.dtype.kind == "m" and schema.time_unit is None:
        raise InputError(f"`times` holds time spans. Give numbers, in the unit of {schema.time!r}.")
    if column.dtype.kind != "M":
        return np.array(clock.readings(column, locate, dated=False))
    if training.aligned or not schema.dated or np.ptp(training.origins) or np.ptp(training.scales):
        raise InputError(
            "`times` holds dates, but the curves do not count time from one date. Give numbers, "
            f"such as {training.times.min():g} to {training.times.max():g}."
        )
    clock.require_same_zoning(training.table[schema.clock], column)
    return (clock.readings(column, locate, dated=True) - training.origins[0]) / training.scales[0]


def _ends(index: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    curves = np.arange(count)
    return np.searchsorted(index, curves), np.searchsorted(index, curves, side="right") - 1


def rescale(curves: AnyCurves, duration: str | None) -> AnyCurves:
    """See `Curves.rescale_time`."""
    schema = curves.schema
    if PROGRESS in curves.table:
        raise InputError(
            f"The curves already have a column {PROGRESS!r}. Rescale time only once, or rename "
            "that column first."
        )
    readings = clock.readings(curves.table[schema.clock], str, schema.dated)
    first, last = _ends(curves.index, len(curves))
    origin: str | float | None = None
    origins = readings[first]
    if duration is None:
        scales = readings[last] - origins
        if not scales.all():
            raise InputError(
                f"Curve {tables.show(curves.ids[scales.argmin()])} has only one time, so it has "
                "no span. Leave it out, or name a column with rescale_time(duration=...)."
            )
    else:
        scales = clock.scales(curves.rows, duration, schema).to_numpy()
        if isinstance(schema.origin, str) or (schema.dated and schema.origin is None):
            origin, origins = schema.origin, curves.origins
        elif not schema.dated and not origins.any():
            origin = 0.0
    times = (readings - origins[curves.index]) / scales[curves.index]
    unit = schema.time_unit or f"the unit of {schema.clock!r}"
    if times.max() > LONGEST_PROGRESS:
        raise InputError(
            f"Curve {tables.show(curves.ids[curves.index[times.argmax()]])} lasts "
            f"{times.max():.3g} times its duration {duration!r}. Give its full length, in {unit}."
        )
    if 0 < times.max() < 0.02:
        warnings.warn(
            f"No curve gets beyond {times.max():.2%} of its duration. Is {duration!r} in {unit}?",
            DataWarning,
            stacklevel=3,
        )
    return replace(
        curves,
        schema=replace(schema, time=PROGRESS, time_unit=None, origin=origin, duration=duration),
        table=curves.table.assign(**{PROGRESS: times}),
        times=times,
        origins=origins,
        scales=scales,
    )


def resample(curves: AnyCurves, times_or_count: Any) -> AnyCurves:
    """See `Curves.resample`."""
    seen = np.flatnonzero(curves.observed)
    known_index, known_times = curves.index[seen], curves.times[seen]
    first, last = _ends(known_index, len(curves))
    if (last < first).any():
        raise InputError(
            f"Curve {tables.show(curves.ids[(last < first).argmax()])} has no point to "
            "interpolate. Leave it out with select."
        )
    grid = _grid(curves, times_or_count, known_times[first], known_times[last])
    index, times = np.repeat(np.arange(len(curves)), grid.shape[1]), grid.ravel()
    first, last = first[index], last[index]

    # Complex numbers sort by real and then imaginary part: here by curve and then time.
    before = np.searchsorted(known_index + 1j * known_times, index + 1j * times, side="right") - 1
    before = np.clip(before, first, last)
    after = np.minimum(before + 1, last)
    slack = 1e-12 * (known_times[last] - known_times[first])
    inside = (times >= known_times[first] - slack) & (times <= known_times[last] + slack)
    gap = known_times[after] - known_times[before]
    share = np.clip((times - known_times[before]) / np.where(gap > 0, gap, np.inf), 0, 1)
    before, after = seen[before], seen[after]

    manifold, schema = curves.manifold, curves.schema
    points = curves.points[before]
    if (moves := share > 0).any():
        start = points[moves]
        step = np.asarray(manifold.log(start, curves.points[after[moves]]))
        points[moves] = manifold.exp(start, (share[moves] * step.T).T)
    points[~inside] = np.nan
    coordinates = np.full((len(times), len(schema.point)), np.nan)
    coordinates[inside] = manifold.to_columns(points[inside])

    table = curves.table.take(before).reset_index(drop=True)
    starts = np.searchsorted(curves.index, curves.index)
    for name, column in curves.table.items():
        if column.dtype.kind in "iuf" and tables.changes(column, starts).any():
            values = tables.numbers(column, str)
            between = values[before] + share * (values[after] - values[before])
            table[name] = np.where(inside, np.where(moves, between, values[before]), np.nan)
    table[list(schema.point)] = coordinates
    readings = curves.origins[index] + times * curves.scales[index]
    if curves.aligned:
        old = clock.readings(curves.table[schema.clock], str, schema.dated)
        readings = old[before] + share * (old[after] - old[before])
    table[schema.clock] = clock.to_column(readings, curves.table[schema.clock])
    if schema.rescaled:
        table[schema.time] = times
    return replace(curves, table=table, index=index, times=times, points=points)


def _grid(
    curves: CurveFields, times_or_count: Any, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """The new times, as (curves, times)."""
    if np.ndim(times_or_count):
        return np.tile(np.unique(numeric_times(curves, times_or_count)), (len(curves), 1))
    if not isinstance(times_or_count, int | np.integer) or times_or_count < 2:
        raise InputError(
            f"Cannot resample at {times_or_count!r}. Give a list of times, or a count of 2 or more."
        )
    if (starts == ends).any():
        raise InputError(
            f"Curve {tables.show(curves.ids[(starts == ends).argmax()])} has points at only one "
            "time, so it has no span to divide. Leave it out with select."
        )
    return np.linspace(starts, ends, times_or_count, axis=1)
