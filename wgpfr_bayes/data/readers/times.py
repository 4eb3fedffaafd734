"""Time columns as files have them: dates, times of day, or a date spread over columns."""

import datetime
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from wgpfr_bayes.data import joined, text
from wgpfr_bayes.data.names import key
from wgpfr_bayes.data.readers import numerals
from wgpfr_bayes.data.readers.sheet import Options, Sheet, text_column
from wgpfr_bayes.data.tables import unused_name
from wgpfr_bayes.data.time.dates import parse_dates
from wgpfr_bayes.data.time.disguises import PACKED_DATE
from wgpfr_bayes.data.time.zones import localize
from wgpfr_bayes.errors import InputError

ZONED = "(utc|gmt)?{}(utc|gmt)?"
_ELAPSED = r"\d{1,4}:[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?"
_TIME_OF_DAY = _ELAPSED + r"(?:\s*[A-Za-z+-].*)?"
_DAY = r"\w+[-/. ]\w+[-/. ,]+\d+"
_STATES_ZONE = r".*:.*(?:[A-Za-z]{3}|Z|[+-]\d\d:?(?:\d\d)?)"


def read(sheet: Sheet, name: str, cells: Any, options: Options) -> Any:
    """A column as dates or time spans, or None if it is meant as plain numbers."""
    sample = text.sample(cells)
    if not len(sample):
        return None
    if text.all_match(cells, PACKED_DATE + r"(?:[.,]0*)?"):
        sheet.notes.append(f"column {name!r} is read as dates: {sample[0]} is year, month, day")
        cells = pc.utf8_rpad(pc.replace_substring_regex(cells, "[.,]0*$", ""), 14, "0")
    elif any(text.matches(sample, numerals.pattern(mark)).mean() >= 0.5 for mark in ".,"):
        return None
    elif text.all_match(cells, _ELAPSED):
        return _elapsed(sheet, name, cells)
    column = pd.Series(text_column(cells), name=name)
    dayfirst = sheet.dayfirst if options.dayfirst is None else options.dayfirst
    timezone = _zone(sheet, name, options, stated=text.all_match(sample, _STATES_ZONE))
    curves = _curves(sheet, name)
    return parse_dates(column, sheet.locate, dayfirst, timezone, curves, sheet.guesses).array


def is_still_text(column: pd.Series) -> bool:
    """Whether a Parquet file's column of times is to be read like that of a CSV file."""
    if column.dtype.kind in "iuf":
        return text.all_match(text.as_arrow(column.iloc[:64]), PACKED_DATE + r"(?:\.0)?")
    return column.dtype.kind == "O"


def read_origin(sheet: Sheet, options: Options) -> Any:
    """`origin=` as `from_frame` takes it. One date is read like those in the file."""
    origin = options.origin
    is_date = isinstance(origin, datetime.date | np.datetime64) or (
        isinstance(origin, str) and origin not in sheet.table and any(map(str.isdigit, origin))
    )
    if not is_date or sheet.table[sheet.time].dtype.kind != "M":
        return origin
    column = pd.Series([str(origin)], name="origin")
    return parse_dates(column, lambda _: "the argument", options.dayfirst, options.timezone)[0]


def _zone(sheet: Sheet, name: str, options: Options, stated: bool = False) -> str | None:
    """The zone of a column's dates that state none: the user's, else the format's."""
    in_utc = sheet.utc is not None and "local" not in key(name)
    if not options.timezone or (in_utc and name not in clocks(sheet, options)):
        return "UTC" if in_utc else None
    if name == sheet.utc and options.timezone != "UTC" and not stated:
        sheet.doubts.append(
            f"This format gives {name!r} in UTC, but it is read in timezone={options.timezone!r}. "
            "Leave that out, unless the dates were converted."
        )
    return options.timezone


def clocks(sheet: Sheet, options: Options) -> list[str | None]:
    """The columns that tell the time."""
    return [sheet.time, options.origin if isinstance(options.origin, str) else None]


def _curves(sheet: Sheet, name: str) -> pd.Series | None:
    """Each row's curve, if the column runs in the order of time along it."""
    if name != sheet.time:
        return None
    table = sheet.table
    if roles := [role for role in (sheet.curve, sheet.landmark) if role in table]:
        return table.groupby(roles, dropna=False).ngroup() if sheet.landmark else table[roles[0]]
    return pd.Series(np.zeros(len(table), dtype=np.int8))


def settle(sheet: Sheet, options: Options) -> None:
    """Make dates of the numbers since 1970, and give a zone to dates that came with a type."""
    if sheet.epoch in sheet.table and sheet.table[sheet.epoch].dtype.kind in "iuf":
        count = sheet.table[sheet.epoch].to_numpy(dtype=float, na_value=np.nan)
        seconds = np.where(count > 1e11, count / 1000, count)  # milliseconds, from 1973 on
        if (wrong := (seconds < 0) | (seconds > 5e9)).any():
            raise InputError(
                f"Column {sheet.epoch!r} needs seconds since 1970 in "
                f"{sheet.locate(int(wrong.argmax()))}. Correct that cell."
            )
        sheet.table[sheet.epoch] = pd.to_datetime(seconds, unit="s", utc=True).as_unit("us")
    for name, column in list(sheet.table.items()):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
            zone, curves = _zone(sheet, str(name), options), _curves(sheet, str(name))
            try:
                sheet.table[name] = localize(pd.DatetimeIndex(column), zone, name, curves)
            except InputError as error:
                if name in clocks(sheet, options):
                    raise
                sheet.notes.append(f"column {name!r} keeps its local times: {error}")
    if options.timezone and sheet.table[sheet.time].dtype.kind != "M":
        sheet.notes.append(f"timezone= has no effect, since {sheet.time!r} holds no dates")


def _elapsed(sheet: Sheet, name: str, cells: Any) -> Any:
    cells = pc.replace_substring_regex(cells, r"^(\d+:\d\d)$", r"\1:00")
    spans = pd.to_timedelta(pc.replace_substring(cells, ",", ".").to_pylist())
    hours = np.asarray(spans / pd.Timedelta(hours=1))
    wraps = (np.diff(hours) < -18) & (np.nanmax(hours) < 24)
    if sheet.curve in sheet.table:
        wraps &= np.diff(pd.factorize(sheet.table[sheet.curve])[0]) == 0
    if wraps.any():
        raise InputError(
            f"Column {name!r} has times of day that seem to pass midnight in "
            f"{sheet.locate(int(wraps.argmax()) + 1)}. Add a column called date."
        )
    return spans.array


def join(sheet: Sheet, parts: Sequence[str], name: str | None = None) -> str:
    """Make a column of dates from several, and return its name."""
    sheet.require_single(*parts)
    name = name or joined.name_of(parts)
    sheet.table = sheet.table.assign(**{name: text_column(joined.dates(sheet.table, parts))})
    return name


def join_date(sheet: Sheet) -> None:
    """Complete a column of times of day with the date beside it."""
    dates = [name for name in sheet.names if re.fullmatch(ZONED.format("date"), key(name))]
    if not dates and (day := sheet.by_key.get("day")):  # which more often counts the days
        dates = [day] * text.all_match(text.as_arrow(sheet.table[day].iloc[:64]), _DAY)
    if len(dates) != 1 or sheet.time == dates[0]:
        return
    if text.matches(text.as_arrow(sheet.table[sheet.time].iloc[:64]), _TIME_OF_DAY).any():
        join(sheet, [dates[0], str(sheet.time)], sheet.time)
        sheet.notes.append(f"column {sheet.time!r} includes the date from {dates[0]!r}")


def from_calendar(sheet: Sheet) -> str | None:
    """Make a time column from year, month, day and finer columns, and return its name."""
    units = ("year", "month", "day", "hour", "minute", "second")
    parts = [sheet.by_key[unit] for unit in takewhile(sheet.by_key.__contains__, units)]
    return join(sheet, parts, unused_name("time", sheet.table)) if len(parts) >= 3 else None
