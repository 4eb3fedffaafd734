"""Columns of a user's table as arrays, with errors that name the place."""

import difflib
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.errors import InputError

Locator = Callable[[int], str]
"""Turns a row's position into the words that let a user find it."""


def as_table(table: Any, name: str = "the table") -> pd.DataFrame:
    """A pandas table from a pandas, GeoPandas, Polars or Arrow table, or a dict of columns."""
    if isinstance(table, dict):
        try:
            table = pd.DataFrame(table)
        except ValueError as error:
            raise InputError(f"The columns of {name} do not make a table: {error}.") from None
    elif not isinstance(table, pd.DataFrame) and hasattr(table, "to_pandas"):
        table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Expected {name} as a pandas, Polars or GeoPandas table, but got "
            f"{type(table).__name__}. Files are opened by read_curves."
        )
    if table.columns.has_duplicates:
        table = table.set_axis(_numbered(table.columns), axis=1)
    if getattr(table, "active_geometry_name", None) is not None:
        return _without_geometry(table)
    return table


def _numbered(columns: pd.Index) -> list[Any]:
    """Each column of a repeated name gets a number, so that `require` refuses the name itself."""
    names = list(columns)
    for k in np.flatnonzero(columns.duplicated(keep=False)):
        names[k] = unused_name(columns[k], {*names, *columns}, first=1)
    return names


def unused_name(name: Any, taken: Any, first: int = 2) -> Any:
    """The name, with a number after it if it is taken."""
    candidates = itertools.chain([name], (f"{name} ({k})" for k in itertools.count(first)))
    return next(candidate for candidate in candidates if candidate not in taken)


def with_index(table: pd.DataFrame, asked: Iterable[Any] = ()) -> pd.DataFrame:
    """The table with the named levels of its index as columns. One without a name is "index"."""
    unnamed = "index" if table.index.nlevels == 1 and "index" in asked else None
    for level, name in enumerate(table.index.names):
        name = unnamed if name is None else name
        if name is not None and name not in table.columns:
            table = table.copy(deep=False)
            table[name] = table.index.get_level_values(level)
    return table


def _without_geometry(table: Any) -> pd.DataFrame:
    """Replace a column of points by lat and lon, or by x and y if it has no reference system."""
    shapes = table.geometry
    plain = pd.DataFrame(table.drop(columns=table.active_geometry_name))
    present = ~(shapes.isna() | shapes.is_empty).to_numpy()
    if (shapes[present].geom_type != "Point").any():
        raise InputError(
            f"Column {shapes.name!r} holds lines or areas. Give one Point per row, or drop the "
            "column and name the coordinates with point=."
        )
    if shapes.crs is not None:
        shapes = shapes.to_crs(4326)
    names = ["x", "y"] if shapes.crs is None else ["lon", "lat"]
    coordinates = np.full((len(plain), 2), np.nan)
    coordinates[present] = shapes[present].get_coordinates().to_numpy()
    for name, values in zip(names, coordinates.T, strict=True):
        if name not in plain:
            plain[name] = values
        elif not np.allclose(pd.to_numeric(plain[name], errors="coerce"), values, equal_nan=True):
            raise InputError(f"Column {name!r} disagrees with the geometry. Drop one of the two.")
    return plain


def show(value: Any) -> str:
    """A value as it should stand in a message."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
        value = value.item()
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def show_all(values: Iterable[Any], limit: int = 8) -> str:
    """The first few values, and how many more there are."""
    values = list(values)
    more = f" and {len(values) - limit:,} more" if len(values) > limit else ""
    return ", ".join(show(value) for value in values[:limit]) + more


def locator(table: pd.DataFrame, ids: Any = None, times: pd.Series | None = None) -> Locator:
    """Name rows by their label in the table. Readers label them by file and line."""
    word = "line" if table.index.names[-1] == "line" else "row"

    def locate(position: int) -> str:
        label = table.index[position]
        in_file = table.index.names[0] == "path"
        row = f"{word} {label[1]} of {label[0]}" if in_file else f"{word} {show(label)}"
        row = row if ids is None else f"{row} (curve {show(ids[position])})"
        return row if times is None else f"{row} at {times.name} {times.iloc[position]}"

    return locate


def require(table: pd.DataFrame, columns: Iterable[Any], name: str = "the table") -> None:
    """Refuse a column that the table lacks."""
    for column in columns:
        if pd.api.types.is_hashable(column) and column in table.columns:
            continue
        if f"{column} (1)" in table.columns and f"{column} (2)" in table.columns:
            raise InputError(f"Two columns of {name} are called {column!r}. Rename or drop one.")
        known = {str(other).strip().lower(): other for other in table.columns}
        close = difflib.get_close_matches(str(column).lower(), known, n=1)
        advice = f"Did you mean {show(known[close[0]])}?" if close else "Add it, or use another."
        raise InputError(
            f"There is no column {show(column)} in {name}, which has "
            f"{show_all(table.columns, 20) or 'none'}. {advice}"
        )


def is_empty(column: pd.Series) -> np.ndarray:
    """Which cells are missing or blank."""
    if column.dtype.kind != "O":
        return column.isna().to_numpy()
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        return column.isna().to_numpy()
    blank = [isinstance(value, str) and not value.strip() for value in values.tolist()]
    return np.array([*blank, True])[codes]


def numbers(column: pd.Series, locate: Locator) -> np.ndarray:
    """A column as float64, NaN where it is empty."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.full(len(column), np.nan)
    for position, cell in zip(
        np.flatnonzero(filled := ~is_empty(column)), column[filled].tolist(), strict=True
    ):
        try:
            values[position] = float(cell)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"Column {column.name!r} must hold numbers, but {locate(position)} has "
                f"{show(cell)}. Correct that cell."
            ) from None
    return values


def require_finite(values: np.ndarray, name: Any, locate: Locator) -> np.ndarray:
    """Refuse an empty or infinite value."""
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        fault = "empty" if np.isnan(values[row]) else "infinite"
        raise InputError(
            f"Column {name!r} is {fault} in {locate(row)}. Give it a finite value, or drop the row."
        )
    return values


def number_curves(column: pd.Series, locate: Locator) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct ids, and each row's position among them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column), name=column.name)
    try:
        index, distinct = pd.factorize(column, sort=True)
    except TypeError:
        raise InputError(f"Column {column.name!r} must hold text or numbers as ids.") from None
    ids = np.array(distinct.to_numpy() if distinct.dtype.kind in "iuf" else distinct.astype(object))
    empty = np.append(is_empty(pd.Series(ids)), True)[index]
    if empty.any():
        raise InputError(
            f"Column {column.name!r} is empty in {locate(int(empty.argmax()))}. Every row needs "
            "the id of its curve: fill it in, or drop the row."
        )
    if ids.dtype == object and (twice := pd.Index(map(str, ids)).duplicated()).any():
        raise InputError(
            f"Column {column.name!r} has the id {ids[twice.argmax()]} both as a number and as "
            "text. Convert the column to one type."
        )
    return ids, index


def positions(rows: Any, count: int) -> np.ndarray:
    """Row positions from a mask, a slice or positions."""
    if not isinstance(rows, slice):
        rows = np.asarray(rows) if np.size(rows) else np.zeros(0, dtype=int)
    try:
        return np.atleast_1d(np.arange(count)[rows])
    except IndexError as error:
        raise InputError(f"Expected a mask or positions for {count} rows: {error}.") from None


def codes(column: pd.Series) -> np.ndarray:
    """A number for each distinct value, and -1 for none."""
    try:
        return pd.factorize(column)[0]
    except TypeError:
        return pd.factorize(column.astype(str))[0]


def changes(column: pd.Series, first: np.ndarray) -> np.ndarray:
    """Which rows differ from the row at `first`, the first row of their curve."""
    numbered = codes(column)
    return numbered != numbered[first]
