"""Curves cut at their long pauses."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.arguments import positive_number
from wgpfr_bayes.data.fields import CurveFields
from wgpfr_bayes.data.schema import Schema
from wgpfr_bayes.errors import InputError

SEGMENT, START = "segment", "segment_start"


def time_span(value: Any, name: str, schema: Schema) -> float:
    """A positive length of time, in the model's unit. With dates it may be a `timedelta`."""
    if schema.time_unit and isinstance(value, datetime.timedelta | np.timedelta64):
        value = pd.Timedelta(value) / pd.Timedelta(hours=1)
    return positive_number(value, f"{name}, in {schema.time_unit or 'the unit of time'},")


def segments(curves: CurveFields, gap: Any) -> pd.DataFrame:
    """The table with each row's `SEGMENT`, counted from 1 within its curve, and its `START`."""
    schema = curves.schema
    if schema.rescaled:
        raise InputError(
            "A pause is measured on the clock. Split first, and then rescale or align."
        )
    if taken := [name for name in (SEGMENT, START) if name in curves.table]:
        raise InputError(f"The curves already have the column {taken[0]!r}. Rename it first.")
    seen, begins = np.flatnonzero(curves.observed), np.zeros(len(curves.times), dtype=int)
    paused = np.diff(curves.times[seen]) > time_span(gap, "gap", schema) * (1 + 1e-9)
    begins[seen[1:]] = paused & (np.diff(curves.index[seen]) == 0)
    numbers = 1 + pd.Series(begins).groupby(curves.index).cumsum().to_numpy()
    starts = curves.table[schema.clock].groupby([curves.index, numbers]).transform("first")
    return curves.table.assign(**{SEGMENT: numbers}).assign(**{START: starts})
