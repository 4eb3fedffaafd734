"""Local times as UTC."""

import datetime
import re
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from wgpfr_bayes.errors import InputError

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?[0-9])(?::?([0-5][0-9]))?(?: ?UTC)?")
# Hours east of UTC. CST, BST, IST and AST each stand for several zones, and so are not here.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2}
_ZONES |= {"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


def offset(zone: str) -> int | None:
    """Minutes east of UTC. Unlike dateutil, this reads UTC+5 as east, and knows no local zone."""
    zone = zone.upper().strip("()")
    if found := _OFFSET.fullmatch(zone):
        return int(found[1] + "1") * (60 * int(found[2]) + int(found[3] or 0))
    return 60 * _ZONES[zone] if zone in _ZONES else None


def localize(
    dates: pd.DatetimeIndex, timezone: str | None, name: Any, curves: pd.Series | None = None
) -> pd.DatetimeIndex:
    """Dates on the clocks of a time zone, in UTC.

    With each row's id in `curves`, the order of a curve's rows settles the hour that comes twice.
    """
    if timezone is None:
        return dates
    try:
        zone = datetime.UTC if timezone == "UTC" else ZoneInfo(timezone)
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(
            f"The time zone {timezone!r} is unknown. Give a name such as 'Europe/Paris'."
        ) from None
    result = pd.Series(dates.tz_localize(zone, ambiguous="NaT", nonexistent="NaT"))
    lost = result.isna().to_numpy() & dates.notna()
    if lost.any() and curves is not None:
        index = pd.factorize(curves)[0]
        for curve in np.unique(index[lost]):
            rows = np.flatnonzero((index == curve) & dates.notna())
            rows = rows[::-1] if dates[rows[0]] > dates[rows[-1]] else rows
            with suppress(Exception):  # pandas 2 raises pytz's errors, and pandas 3 ValueError
                inferred = dates[rows].tz_localize(zone, ambiguous="infer")
                steps, same = (
                    inferred[1:] - inferred[:-1],
                    np.diff(dates[rows]) == np.timedelta64(0),
                )
                # Two rows at 02:10 are an hour apart, or among shorter steps duplicates.
                if (
                    inferred.is_monotonic_increasing
                    and not (steps[same] > steps[~same].max()).any()
                ):
                    result.iloc[rows] = inferred
        lost &= result.isna().to_numpy()
    if lost.any():
        raise InputError(
            f"{dates[lost][0]} in column {name!r} occurs twice or never in {timezone}, since the "
            "clocks change then, and the order of the rows does not settle it. Write that time "
            "with its offset, such as +01:00."
        )
    return pd.DatetimeIndex(result).tz_convert("UTC")
