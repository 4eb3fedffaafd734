"""Dates from text."""

import pandas as pd

from wgpfr_bayes.data.tables import Locator, show
from wgpfr_bayes.errors import InputError


def parse_dates(column: pd.Series, locate: Locator) -> pd.Series:
    """Read ISO 8601 dates."""
    dates = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
    if (unread := (dates.isna() & column.notna()).to_numpy()).any():
        row = int(unread.argmax())
        raise InputError(
            f"Column {column.name!r} has {show(column.iloc[row])} in {locate(row)}, which is "
            "neither a number nor a date. Correct that cell."
        )
    return dates
