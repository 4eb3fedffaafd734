"""Rows that are no further observations, and curves that share no time."""

import warnings

import numpy as np

from wgpfr_bayes.data.fields import CurveFields
from wgpfr_bayes.data.tables import show
from wgpfr_bayes.errors import DataWarning


def warn(*doubts: str | None) -> None:
    for doubt in filter(None, doubts):
        warnings.warn(doubt, DataWarning, stacklevel=3)


def duplicated(index: np.ndarray, times: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which of the sorted rows have the curve, time and point of the row before.

    Replicates of one number are often equal by chance, so they count only if all are equal.
    """
    copies = np.zeros(len(times), dtype=bool)
    tied = np.flatnonzero((np.diff(times) == 0) & (index[1:] == index[:-1])) + 1
    values = points.reshape(len(times), -1) if len(times) else points
    if len(tied):
        copies[tied] = (values[tied] == values[tied - 1]).all(axis=1)
        differ = np.abs(values[tied] - values[tied - 1]) > 0
        copies &= values.shape[1] > 1 or not differ.any()
    return copies


def _place(curves: CurveFields, row: int) -> str:
    time = curves.table[curves.schema.clock].iloc[row]
    return f"curve {show(curves.ids[curves.index[row]])} at {show(time)}"


def duplicates(curves: CurveFields) -> str | None:
    copies = duplicated(curves.index, curves.times, curves.points)
    if not copies.any():
        return None
    return (
        f"{copies.sum():,} row(s) are duplicates, with the curve, time and point of another, "
        f"such as {_place(curves, int(copies.argmax()))}. A fit counts each observation once."
    )


def apart_in_time(curves: CurveFields) -> str | None:
    """The mean curve is a function of time, so it says little if each curve has its own period."""
    first = np.searchsorted(curves.index, np.arange(len(curves)))
    starts, ends = curves.times[first], curves.times[np.append(first[1:], 0) - 1]
    span, order = np.median(ends - starts), np.argsort(starts)
    if len(curves) < 2 or not span:
        return None
    never = (starts[order][1:] > np.maximum.accumulate(ends[order])[:-1]).all()
    if not never:
        return None
    return (
        f"The curves never overlap in time: column "
        f"{curves.schema.clock!r} starts them between {starts.min():.10g} and {starts.max():.10g}, "
        f"and each lasts about {span:.3g}. To count from each curve's start, give dates, or "
        "a column of starts in origin=."
    )
