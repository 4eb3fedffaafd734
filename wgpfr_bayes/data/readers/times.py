"""Time columns as files have them: dates, times of day, or a date spread over columns."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wgpfr_bayes.data import text
from wgpfr_bayes.data.dates import localize, parse_dates
from wgpfr_bayes.data.names import key
from wgpfr_bayes.data.readers import numerals
from wgpfr_bayes.data.readers.sheet import Options, Sheet, text_column, unused_name
from wgpfr_bayes.errors import InputError

_ELAPSED = r"\d{1,4}:[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?"
_TIME_OF_DAY = _ELAPSED + r"(?:\s*[A-Za-z+-].*)?"
_PACKED_DATE = (
    r"(?:18|19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
    r"(?:(?:[01]\d|2[0-3])(?:[0-5]\d){0,2})?"
)


def read(sheet: Sheet, name: str, cells: Any, options: Options) -> Any:
    """A column as dates or time spans, or None if it is meant as plain numbers."""
    sample = text.sample(cells)
    if not len(sample):
        return None
    if text.all_match(cells, _PACKED_DATE):
        sheet.notes.append(f"column {name!r} is read as dates: {sample[0]} is year, month, day")
        cells = pc.utf8_rpad(cells, 14, "0")
    elif any(text.matches(sample, numerals.pattern(mark)).mean() >= 0.5 for mark in ".,"):
        return None
    elif text.all_match(cells, _ELAPSED):
        return _elapsed(sheet, name, cells)
    column = pd.Series(text_column(cells), name=name)
    timezone = sheet.timezone or options.timezone
    return parse_dates(column, sheet.locate, options.dayfirst, timezone).array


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
    if timezone := sheet.timezone or options.timezone:
        for name, column in list(sheet.table.items()):
            if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
                sheet.table[name] = localize(pd.DatetimeIndex(column), timezone, name)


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


def join_date(sheet: Sheet) -> None:
    """Complete a column of times of day with the date beside it."""
    dates = [name for name in sheet.table if key(name) in ("date", "dateutc", "utcdate")]
    if len(dates) != 1 or sheet.time == dates[0]:
        return
    hours = text.as_arrow(sheet.table[sheet.time].iloc[:64])
    if not text.matches(hours, _TIME_OF_DAY).any():
        return
    days = text.as_arrow(sheet.table[dates[0]])
    days = pc.replace_substring_regex(days, "[T ]00:00:00$", "")
    joined = pc.binary_join_element_wise(days, text.as_arrow(sheet.table[sheet.time]), " ")
    sheet.table = sheet.table.assign(**{str(sheet.time): text_column(joined)})
    sheet.notes.append(f"column {sheet.time!r} includes the date from {dates[0]!r}")


def from_calendar(sheet: Sheet) -> str | None:
    """Make a time column from year, month, day and finer columns, and return its name."""
    found = {key(name): name for name in sheet.table}
    if not {"year", "month", "day"} <= found.keys():
        return None
    parts = []
    for unit in ("year", "month", "day", "hour", "minute", "second"):
        cells = pa.array(["0"] * len(sheet.table))
        if unit in found:
            cells = pc.replace_substring_regex(
                text.as_arrow(sheet.table[found[unit]]), r"\.0*$", ""
            )
        parts.append(pc.utf8_lpad(cells, 2, "0"))
    day = pc.binary_join_element_wise(*parts[:3], "-")
    joined = pc.binary_join_element_wise(day, pc.binary_join_element_wise(*parts[3:], ":"), " ")
    name = unused_name("time", sheet.table)
    sheet.table = sheet.table.assign(**{name: text_column(joined)})
    return name
