"""Dates from text. What can be read in two ways is refused."""

import datetime
import re
from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo

import dateutil.parser
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wgpfr_bayes.data import text
from wgpfr_bayes.data.tables import Locator, show
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.runtime import ignoring

_PARTS = (
    r"(?i)^(?P<day>[^:]*?)(?:(?:T|[\s,_]+(?:at\s)?)(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]\.?m\b\.?)?\s*(?P<zone>.*))?$"
)
_COMPACT = r"^(\d{8})T?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?(Z|[+-]\d\d:?\d\d)?$"
_NUMERIC = re.compile(r"([0-9]{1,4})([-/. ]) ?([0-9]{1,2})\2 ?([0-9]{1,4})")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?[0-9])(?::?([0-5][0-9]))?(?: ?UTC)?")
# Hours east of UTC. CST, BST, IST and AST each stand for several zones, and so are not here.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2}
_ZONES |= {"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

Refusal = Callable[[Any, str], InputError]


def parse_dates(
    column: pd.Series, locate: Locator, dayfirst: bool | None = None, timezone: str | None = None
) -> pd.Series:
    """Dates in UTC, or without a zone if neither the text nor `timezone` gives one."""

    def refusal(rows: Any, reason: str) -> InputError:
        row = int(np.argmax(rows))
        return InputError(
            f"Column {column.name!r} has {show(column.iloc[row])} in {locate(row)}, {reason}"
        )

    cells = text.as_arrow(column)
    iso = text.cast(cells, pa.timestamp("us", "UTC")) or text.cast(cells, pa.timestamp("us"))
    if iso is not None:
        dates = pd.DatetimeIndex(iso.to_pandas())
        dates = dates if dates.tz else localize(dates, timezone, column.name)
    else:
        dates = _spelled_out(text.trimmed(cells), dayfirst, timezone, refusal, column.name)
    return pd.Series(dates, index=column.index, name=column.name)


def localize(dates: pd.DatetimeIndex, timezone: str | None, name: Any) -> pd.DatetimeIndex:
    """Dates on the clocks of a time zone, in UTC."""
    if timezone is None:
        return dates
    try:
        zone = datetime.UTC if timezone == "UTC" else ZoneInfo(timezone)
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(
            f"The time zone {timezone!r} is unknown. Give a name such as 'Europe/Paris'."
        ) from None
    local = dates.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    lost = np.asarray(local.isna()) & np.asarray(dates.notna())
    if lost.any():
        raise InputError(
            f"{dates[lost][0]} in column {name!r} occurs twice or never in {timezone}, since the "
            "clocks change then. Write that time with its offset, such as +01:00."
        )
    return local.tz_convert("UTC")


def _spelled_out(
    cells: Any, dayfirst: bool | None, timezone: str | None, refusal: Refusal, name: Any
) -> pd.DatetimeIndex:
    if text.matches(text.sample(cells), _COMPACT).any():
        cells = pc.replace_substring_regex(cells, _COMPACT, r"\1 \2:\3:\4\5")
        cells = pc.replace_substring_regex(cells, r":(Z|[+-].*)?$", r"\1")
    present = cells.is_valid().to_numpy(zero_copy_only=False)
    parts = pc.extract_regex(cells, _PARTS)

    def part(field: str) -> Any:
        return pc.struct_field(parts, field).fill_null("")

    def distinct(field: str) -> tuple[list[str], np.ndarray]:
        encoded = part(field).dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def each(field: str, read: Callable[[str], float]) -> np.ndarray:
        values, codes = distinct(field)
        return np.array([read(value) for value in values], dtype=float)[codes]

    spellings, codes = distinct("day")
    if dayfirst is None:
        dayfirst = _day_order(spellings, codes, refusal)
    days = np.array([_day(one, dayfirst) for one in spellings], dtype="datetime64[us]")[codes]
    hour, minute, second = (
        each(field, lambda value: float(value.replace(",", ".") or 0))
        for field in ("hour", "minute", "second")
    )
    half = each("half", lambda value: {"a": 0, "p": 12}.get(value[:1].lower(), np.nan))
    seconds = np.where(np.isnan(half), hour, hour % 12 + half) * 3600 + minute * 60 + second
    wrong = (seconds > 86400) | (minute > 59) | (second >= 61) | ((hour > 12) & (half >= 0))
    if (unread := present & (np.isnat(days) | wrong)).any():
        raise refusal(
            unread, "which is neither a number nor a date. Write it like 2024-03-04 15:30:00."
        )
    dates = pd.DatetimeIndex(days + np.rint(seconds * 1e6).astype("timedelta64[us]"))

    zones, codes = distinct("zone")
    if not any(zones):
        return localize(dates, timezone, name)
    in_utc = np.array(dates)
    for code, zone in enumerate(zones):
        if not (rows := present & (codes == code)).any():
            continue
        if (offset := _offset(zone)) is not None:
            in_utc[rows] -= np.timedelta64(offset, "m")
        elif "/" in zone or (not zone and timezone):
            in_utc[rows] = localize(dates[rows], zone or timezone, name).tz_convert(None)
        elif zone:
            raise refusal(rows, "whose time zone is unclear. Write an offset, such as -06:00.")
        else:
            raise refusal(
                rows,
                "without a time zone, while other rows have one. Add it, or name it with "
                "read_curves(..., timezone=).",
            )
    return pd.DatetimeIndex(in_utc).tz_localize("UTC")


def _offset(zone: str) -> int | None:
    """Minutes east of UTC."""
    zone = zone.upper().strip("()")
    if found := _OFFSET.fullmatch(zone):
        return int(found[1] + "1") * (60 * int(found[2]) + int(found[3] or 0))
    return 60 * _ZONES[zone] if zone in _ZONES else None


def _day_order(spellings: list[str], codes: np.ndarray, refusal: Refusal) -> bool:
    """Whether the day comes first, as far as the column itself shows."""
    day_first, month_first, unclear, maybe_year = np.zeros((4, len(spellings)), dtype=bool)
    for k, spelling in enumerate(spellings):
        found = _NUMERIC.fullmatch(spelling)
        if not found or len(found[1]) > 2:
            continue
        first, second, dotted = int(found[1]), int(found[3]), found[2] == "."
        month_first[k] = second > 12 >= first
        day_first[k] = first > 12 >= second or (dotted and not month_first[k])
        maybe_year[k] = len(found[1]) == len(found[4]) == 2 and not dotted and second <= 12
        unclear[k] = first != second or maybe_year[k]
    remedy = (
        "Pass dayfirst=True or dayfirst=False to read_curves, or convert the column with "
        "pandas.to_datetime(..., format=...)."
    )
    if day_first.any() and month_first.any():
        other = show(spellings[day_first.argmax()])
        raise refusal(month_first[codes], f"with the month first, but also {other}. {remedy}")
    if month_first.any() or (day_first & ~maybe_year).any() or not unclear.any():
        return bool(day_first.any())
    rival = "year" if day_first.any() else "month"
    raise refusal(unclear[codes], f"which is ambiguous: is the day or the {rival} first? {remedy}")


def _day(spelling: str, dayfirst: bool) -> datetime.date | None:
    try:
        if re.fullmatch("[0-9]{8}", spelling):
            return datetime.date.fromisoformat(spelling)
        if found := _NUMERIC.fullmatch(spelling):
            a, b, c = int(found[1]), int(found[3]), int(found[4])
            if len(found[1]) == 4:
                return datetime.date(a, b, c)
            if len(found[4]) not in (2, 4):
                return None
            year = c if len(found[4]) == 4 else c + (2000 if c < 69 else 1900)
            return datetime.date(year, *((b, a) if dayfirst else (a, b)))
        if len(spelling) > 40 or not re.search("[A-Za-z]{3}", spelling):
            return None
        # The parser fills what is lacking from its default, so two defaults expose a gap.
        with ignoring():
            one, other = (
                dateutil.parser.parse(spelling, default=datetime.datetime(year, day, day))
                for year, day in ((2000, 1), (2004, 3))
            )
        whole_day = one == other and one.time() == datetime.time() and one.tzinfo is None
        return one.date() if whole_day else None
    except (ValueError, ArithmeticError):
        return None
