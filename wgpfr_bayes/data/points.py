"""Points on a manifold from columns and arrays."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.geometry import InvalidPoint, Manifold
from wgpfr_bayes.geometry.manifold import COMPLEX
from wgpfr_bayes.geometry.product import parts_of


def as_numbers(values: Any, name: str) -> np.ndarray:
    """An array argument as float64, with NaN for masked entries."""
    try:
        if not np.iscomplexobj(values):
            return np.array(np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan))
    except (TypeError, ValueError):
        raise InputError(
            f"`{name}` must be a rectangular array of numbers. Pad shorter curves with NaN."
        ) from None
    raise InputError(f"`{name}` holds complex numbers, and points are real. {COMPLEX}")


def is_observed(points: np.ndarray) -> np.ndarray:
    empty = np.isnan(points)
    if not empty.any():
        return np.ones(len(points), dtype=bool)
    return ~empty.any(axis=tuple(range(1, points.ndim)))


def checked(
    convert: Callable[[np.ndarray], Any], values: np.ndarray, locate: tables.Locator, what: str
) -> tuple[np.ndarray, list[str]]:
    """Convert rows of numbers to points. A row that is partly empty is missing, with a note."""
    inner = tuple(range(1, values.ndim))
    notes = []
    if not np.isfinite(values).all():
        if (infinite := np.isinf(values).any(axis=inner)).any():
            raise InputError(
                f"The point in {locate(int(infinite.argmax()))} is infinite ({what}). "
                "Correct it, or leave it empty."
            )
        empty = np.isnan(values)
        if (partial := empty.any(axis=inner) & ~empty.all(axis=inner)).any():
            values = values.copy()
            values[partial] = np.nan
            first = locate(int(partial.argmax()))
            count = f"{partial.sum():,} point(s)"
            notes.append(f"left out {count} that lack some coordinates, from {first}")
            message = f"{count} lack some coordinates and count as missing, from {first}."
            warnings.warn(message, DataWarning, stacklevel=4)
    try:
        return np.ascontiguousarray(convert(values), dtype=np.float64), notes
    except InvalidPoint as error:
        raise InputError(
            f"The point in {locate(error.row)} is not valid ({what}): {error.reason.rstrip('.')}."
        ) from None


def by_part(
    table: pd.DataFrame, columns: Sequence[str], manifold: Manifold, locate: tables.Locator
) -> np.ndarray:
    """The points of a product, in which each part may be missing by itself."""
    parts = [
        from_table(table, columns[part.columns], part.manifold, locate, judge=False)[0]
        for part in parts_of(manifold)
    ]
    return np.hstack([each.reshape(len(table), -1) for each in parts])


def from_table(
    table: pd.DataFrame,
    columns: Sequence[str],
    manifold: Manifold,
    locate: tables.Locator,
    judge: bool = True,
) -> tuple[np.ndarray, list[str]]:
    """The points in a table's columns, NaN where missing, and notes on what was left out.

    With `judge`, warn if the values as a whole look like a mistake, such as the wrong unit.
    """
    values = np.array([tables.numbers(table[name], locate) for name in columns]).T
    result = checked(manifold.from_columns, values, locate, f"columns {tables.show_all(columns)}")
    if not (complete := is_observed(values)).all():
        values = values[complete]
    if judge and len(values) and (doubt := manifold.suspicion(values)):
        warnings.warn(doubt, DataWarning, stacklevel=4)
    return result
