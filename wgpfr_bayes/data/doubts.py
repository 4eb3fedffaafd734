"""Rows that are no observations, and times that are not what they seem."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa

from wgpfr_bayes.data import text
from wgpfr_bayes.data.fields import CurveFields
from wgpfr_bayes.data.tables import show
from wgpfr_bayes.errors import DataWarning
from wgpfr_bayes.geometry import Globe
from wgpfr_bayes.geometry.product import Part, parts_of

_MONTH, _DAY, _HOUR = "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])", r"(?:[01]\d|2[0-3])"
_YEAR = r"(?:18|19|20)\d\d"
PACKED_DATE = rf"{_YEAR}{_MONTH}{_DAY}(?:{_HOUR}(?:[0-5]\d){{0,2}})?"
_PACKED = {
    "year, month, day": PACKED_DATE,
    "year and month": _YEAR + _MONTH,
    "year and day of the year": rf"{_YEAR}(?:[0-2]\d\d|3[0-5]\d|36[0-6])",
    "a year of two digits, month, day": rf"\d\d{_MONTH}{_DAY}(?:{_HOUR}(?:[0-5]\d)?)?",
}


def warn(*doubts: str | None) -> None:
    for doubt in filter(None, doubts):
        warnings.warn(doubt, DataWarning, stacklevel=3)


def on_reading(curves: CurveFields) -> list[str | None]:
    zeros = [_fix_at_zero(curves, part) for part in parts_of(curves.manifold)]
    return [duplicates(curves), *zeros, _packed_times(curves), _day_numbers(curves)]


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


def _fix_at_zero(curves: CurveFields, part: Part) -> str | None:
    """A receiver without a fix often writes 0, 0. A track may also pass there, step by step."""
    if not isinstance(part.manifold, Globe):
        return None
    points = part.of(curves.points)
    zero = points[:, 0] == 1
    zero[zero] = (points[zero, 1:] == 0).all(axis=1)
    for curve in np.unique(curves.index[zero]):
        rows = np.arange(*np.searchsorted(curves.index, [curve, curve + 1]))
        others = points[rows[~zero[rows] & curves.observed[rows]]]
        if len(others) < 2:
            continue
        step = np.quantile(np.linalg.norm(np.diff(others, axis=0), axis=1), 0.75)
        if np.linalg.norm(others - [1, 0, 0], axis=1).min() > max(3 * step, 0.01):
            return (
                f"A fix of {_place(curves, rows[zero[rows]][0])} is at exactly 0, 0, far from the "
                f"rest of its track ({zero.sum():,} row(s) are at 0, 0). Receivers write that when "
                "they have no fix, and it would widen every region. Empty those points."
            )
    return None


def _packed_times(curves: CurveFields) -> str | None:
    """Numbers whose digits spell a date or a time of day have false steps, as from 59 to 100."""
    name = curves.schema.clock
    column = curves.table[name]
    if column.dtype.kind not in "iuf" or not 100 <= column.max() < 1e15 or column.min() < 0:
        return None
    values = np.sort(pd.unique(column.to_numpy(dtype=np.int64)))
    hundreds = np.unique(values // 100, return_counts=True)[1]
    digits = pa.array(values).cast(pa.string())
    kinds = [kind for kind, pattern in _PACKED.items() if text.all_match(digits, pattern)]
    # Short runs and round numbers fit the pattern of a clock by chance.
    in_units = re.search("hours|days|weeks|minutes|seconds|elapsed|frame", str(name).lower())
    if len(hundreds) >= 3 and np.median(hundreds) >= 2 and (values % 50).any() and not in_units:
        kinds += ["hours and minutes"] * text.all_match(digits, r"\d|[12]?\d?(?:[0-5]\d){1,2}")
    if len(hundreds) < 2 or not kinds:
        return None
    return (
        f"Column {name!r} is read as plain numbers, but {values[-1]} and the rest look like a date "
        f"or a time of day: {kinds[0]}. If they are, convert them with pandas.to_datetime."
    )


def _day_numbers(curves: CurveFields) -> str | None:
    """A spreadsheet may save dates as days since 1899. These bounds are 1954 and 2064."""
    name = curves.schema.clock
    column = curves.table[name]
    says_date = re.search("date|iso.?time|timestamp|utc|gmt", str(name), re.IGNORECASE)
    if not says_date or column.dtype.kind not in "iuf" or not column.between(2e4, 6e4).all():
        return None
    return (
        f"Column {name!r} is read as plain numbers, but they look like a spreadsheet's dates. If "
        "they are, convert them with pandas.to_datetime(..., unit='D', origin='1899-12-30')."
    )


def apart_in_time(curves: CurveFields) -> str | None:
    """The mean curve is a function of time, so it says little if each curve has its own period."""
    first = np.searchsorted(curves.index, np.arange(len(curves)))
    starts, ends = curves.times[first], curves.times[np.append(first[1:], 0) - 1]
    span, order = np.median(ends - starts), np.argsort(starts)
    if len(curves) < 2 or not span:
        return None
    never = (starts[order][1:] > np.maximum.accumulate(ends[order])[:-1]).all()
    since_1970 = starts.min() > 1e8 and np.ptp(starts) > 2 * span
    if not never and not since_1970:
        return None
    return (
        f"The curves {'never' if never else 'hardly'} overlap in time: column "
        f"{curves.schema.clock!r} starts them between {starts.min():.10g} and {starts.max():.10g}, "
        f"and each lasts about {span:.3g}. To count from each curve's start, give dates (from "
        "pandas.to_datetime, for seconds since 1970), or a column of starts in origin=."
    )
