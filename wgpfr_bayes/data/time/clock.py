"""Time columns as float64 clock readings, and back."""

from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.rows import Rows
from wgpfr_bayes.data.schema import Schema
from wgpfr_bayes.data.time import disguises
from wgpfr_bayes.data.time.dates import parse_dates
from wgpfr_bayes.errors import InputError


def typed(column: pd.Series, locate: tables.Locator) -> pd.Series:
    """A time column as numbers, dates or time spans, whatever type it came in."""
    if column.dtype.kind in "iufMm":
        return column
    column = column.astype(object).mask(tables.is_empty(column))
    filled = column.dropna()
    if pd.api.types.infer_dtype(filled) == "timedelta":
        return pd.to_timedelta(column)
    if filled.empty or _is_number(filled.iloc[0]):
        values = tables.numbers(column, locate)
        return pd.Series(values, index=column.index, name=column.name)
    return parse_dates(column, locate)


def _is_number(cell: Any) -> bool:
    try:
        float(str(cell))
    except ValueError:
        return False
    return True


def readings(column: pd.Series, locate: tables.Locator, dated: bool) -> np.ndarray:
    """Dates as microseconds since 1970 in UTC, time spans as hours, numbers as they are."""
    column = typed(column, locate)
    if dated and (found := disguises.as_dates(column)):
        column = found[0]
    if len(column) and column.notna().any() and dated != (column.dtype.kind == "M"):
        has = {"M": "dates", "m": "time spans"}.get(column.dtype.kind, "numbers")
        needs = "dates" if dated else "numbers"
        raise InputError(
            f"{column.name!r} holds {has}, but the curves' times are {needs}. Give {needs} here."
        )
    if column.dtype.kind == "M":
        stamps = pd.DatetimeIndex(column)
        stamps = (stamps if stamps.tz is None else stamps.tz_convert(None)).as_unit("us")
        values = np.where(stamps.isna(), np.nan, stamps.to_numpy().view(np.int64))
    elif column.dtype.kind == "m":
        values = pd.TimedeltaIndex(column).to_numpy() / np.timedelta64(1, "h")
    else:
        values = tables.numbers(column, locate)
    return tables.require_finite(values, column.name, locate)


def to_column(values: np.ndarray, like: pd.Series) -> Any:
    """Clock readings in the type of the column `like`."""
    like = typed(like, str)
    if like.dtype.kind == "m":
        return pd.to_timedelta(values, unit="h")
    if like.dtype.kind != "M":
        return values
    whole = np.rint(np.nan_to_num(values)).astype(np.int64).view("datetime64[us]")
    stamps = pd.DatetimeIndex(np.where(np.isnan(values), np.datetime64("NaT", "us"), whole))
    return stamps if like.dt.tz is None else stamps.tz_localize("UTC").tz_convert(like.dt.tz)


def require_same_zoning(first: pd.Series, second: pd.Series) -> None:
    """Dates without a zone count as UTC, which is no safe guess beside local times."""
    if first.dtype.kind != "M" or second.dtype.kind != "M":
        return
    if (first.dt.tz is None) == (second.dt.tz is None):
        return
    zoned = (second if first.dt.tz is None else first).dropna()
    if (zoned.dt.tz_localize(None) != zoned.dt.tz_convert(None)).any():
        raise InputError(
            f"Some dates in {second.name!r} or {first.name!r} are in the time zone {zoned.dt.tz} "
            "and others have no zone. Give them all one, with .dt.tz_localize(...)."
        )


def read_origin(origin: Any, table: pd.DataFrame, time: pd.Series) -> str | float | None:
    """The argument `origin=` as a column name or a clock reading."""
    if origin is None:
        return None
    if isinstance(origin, str) and (origin in table or not any(map(str.isdigit, origin))):
        tables.require(table, [origin])
        require_same_zoning(time, typed(table[origin], tables.locator(table)))
        return origin
    value = typed(pd.Series([origin], name="origin"), lambda _: "the argument")
    require_same_zoning(time, value)
    return float(readings(value, lambda _: "the argument", time.dtype.kind == "M")[0])


def per_curve_readings(rows: Rows, name: str, dated: bool) -> pd.Series:
    """A column of origins or durations, by curve id."""
    column = rows.per_curve([name])[name]
    values = readings(column, lambda row: f"curve {tables.show(column.index[row])}", dated)
    return pd.Series(values, index=column.index)


def scales(rows: Rows, name: str, schema: Schema) -> pd.Series:
    """The length of each curve in clock readings, from a column of durations."""
    durations = per_curve_readings(rows, name, dated=False)
    if rows.table[name].dtype.kind == "m" and not (
        schema.dated or rows.table[schema.clock].dtype.kind == "m"
    ):
        raise InputError(
            f"Column {name!r} holds time spans, but {schema.clock!r} holds plain numbers. "
            "Give the duration as a number in the same unit."
        )
    if (durations <= 0).any():
        raise InputError(
            f"The duration {name!r} of curve {tables.show(durations.idxmin())} is "
            f"{durations.min():g}. It must be positive: correct it, or leave that curve out."
        )
    return durations * schema.tick
