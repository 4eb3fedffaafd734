"""Numbers in a time column that are no plain times: dates, clocks and counters that wrap."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from wgpfr_bayes.data import text
from wgpfr_bayes.errors import InputError

_MONTH, _DAY, _HOUR = "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])", r"(?:[01]\d|2[0-3])"
_YEAR = r"(?:18|19|20)\d\d"
_DAY_AND_MONTH = rf"(?:(?:[1-9]|[12]\d|3[01]){_MONTH}|(?:[1-9]|1[0-2]){_DAY})"
"""In either order. As a number, it has lost its leading zero."""
PACKED_DATE = rf"{_YEAR}{_MONTH}{_DAY}(?:{_HOUR}(?:[0-5]\d){{0,2}})?"
_PACKED = {
    "year, month, day": PACKED_DATE,
    "year and month": _YEAR + _MONTH,
    "year and week": rf"{_YEAR}(?:[0-4]\d|5[0-3])",
    "day and month, then the year": _DAY_AND_MONTH + _YEAR,
    "year and day of the year": rf"{_YEAR}(?:[0-2]\d\d|3[0-5]\d|36[0-6])",
    "a year of two digits, month, day": rf"\d\d{_MONTH}{_DAY}(?:{_HOUR}(?:[0-5]\d)?)?",
}
EPOCH = 5e8, 4e9
"""Seconds since 1970 are taken to lie from 1985 to 2096."""
SPREADSHEET = 2e4, 6e4
"""And a spreadsheet's days from 1954 to 2064."""
_AS_NUMBERS = "If they are plain numbers, pass origin=0."


def as_dates(column: pd.Series) -> tuple[pd.Series, str] | None:
    """The dates that the numbers count to, and how they count. None if they are no such counts."""
    if column.dtype.kind not in "iuf" or column.isna().all():
        return None
    low, high, name = column.min(), column.max(), str(column.name).lower()
    stated = re.search(r"(?<![a-z])([muµn]s)(?![a-z])", name)
    earliest = 1e8 if re.search("epoch|unix|posix", name) else EPOCH[0]
    for unit, factor in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
        named_otherwise = stated and stated[1].replace("µ", "u") != unit
        if earliest * factor < low and high < EPOCH[1] * factor and not named_otherwise:
            return pd.to_datetime(column, unit=unit, utc=True), f"{unit} since 1970"  # type: ignore[call-overload]
    says_date = re.search("date|iso.?time|utc|gmt", name) or (
        name == "timestamp" and (column % 1).any()
    )
    if says_date and not stated and SPREADSHEET[0] < low and high < SPREADSHEET[1]:
        dates = pd.to_datetime(column, unit="D", origin="1899-12-30")
        return dates.dt.round("s"), "a spreadsheet's days"
    return None


def require_unpacked(column: pd.Series) -> None:
    """Numbers whose digits spell a date or a time of day have false steps, as from 59 to 100.

    Under the bare name "time", a spreadsheet's days look just like the seconds of a day.
    """
    if column.dtype.kind not in "iuf" or not 100 <= column.max() < 1e15 or column.min() < 0:
        return
    like_days = SPREADSHEET[0] < column.min() and column.max() < SPREADSHEET[1]
    if like_days and str(column.name).strip().lower() == "time" and (column % 1).any():
        raise InputError(
            f"In column {column.name!r}, {column.max()} and the rest may be a spreadsheet's days. "
            f"If they are, call the column 'date'. {_AS_NUMBERS}"
        )
    values = np.sort(pd.unique(column.dropna().to_numpy(dtype=np.int64)))
    hundreds = np.unique(values // 100, return_counts=True)[1]
    digits, name = pa.array(values).cast(pa.string()), str(column.name).lower()
    kinds = [kind for kind, pattern in _PACKED.items() if text.all_match(digits, pattern)]
    if re.search("date|dmy|mdy", name) and values[-1] >= 100_000:
        kinds += ["day and month, then the year"] * text.all_match(digits, _DAY_AND_MONTH + r"\d\d")
    # Short runs and round numbers fit the pattern of a clock by chance.
    in_units = re.search("hours|days|weeks|minutes|seconds|elapsed|frame", name)
    likely = re.search("time|clock|hhmm|utc|gmt", name) or len(values) >= 16
    fewest = 2 if values[0] >= 600 else 3
    runs = len(hundreds) >= fewest and np.median(hundreds) >= 2 and (values % 50).any()
    if runs and likely and not in_units:
        kinds += ["hours and minutes"] * text.all_match(digits, r"\d|[12]?\d?(?:[0-5]\d){1,2}")
    if len(hundreds) >= 2 and kinds:
        raise InputError(
            f"In column {column.name!r}, {values[-1]} and the rest look like a date or a time of "
            f"day: {kinds[0]}. Convert them with pandas.to_datetime. {_AS_NUMBERS}"
        )


def require_no_stray_zero(column: pd.Series) -> None:
    """A logger whose clock is not yet set writes 0 among its seconds since 1970."""
    if column.dtype.kind not in "iuf" or column.min() != 0 or column.max() < EPOCH[0]:
        return
    others = column[column > 0]
    if others.nunique() > 1 and others.max() < 1.1 * others.min() and (found := as_dates(others)):
        raise InputError(
            f"Column {column.name!r} has a 0 among what look like {found[1]}. Leave out the rows "
            f"that have it. {_AS_NUMBERS}"
        )


def unwrapped(column: pd.Series, curves: np.ndarray) -> tuple[pd.Series, str] | None:
    """A counter of 16 or 32 bits, which starts again at 0 in rows that are otherwise in order."""
    if column.dtype.kind not in "iuf" or column.isna().any():
        return None
    period = next((p for p in (2**16, 2**32) if 0.9 * p < column.max() < p), None)
    if period is None:
        return None
    steps = column.astype(float).groupby(curves).diff()
    wraps, usual = steps < -period / 2, steps[steps > 0].median()
    if not wraps.any() or not (steps.dropna() % period <= 100 * usual).all():
        return None
    turns = wraps.groupby(curves).cumsum().to_numpy()
    return column.astype(float) + period * turns, f"a counter that wraps at {period}"
