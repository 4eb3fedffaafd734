"""Check a table or arrays, and work out the fields of `Curves`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import joined, names, points, rotations, spaces, tables, wide
from wgpfr_bayes.data.rows import Rows
from wgpfr_bayes.data.schema import Schema
from wgpfr_bayes.data.time import clock, disguises
from wgpfr_bayes.data.time.dates import parse_dates
from wgpfr_bayes.data.zero_fixes import zero_fixes
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import resolve_manifold
from wgpfr_bayes.geometry.registry import Space


def with_roles(table: Any, curve: Any, time: Any, name: str = "the table") -> tuple[Any, Any, Any]:
    """A user's table with one column of ids and one of times, and the names of those."""
    columns = list(getattr(table, "columns", ()))
    curve, time = (
        (role,) if isinstance(role, tuple) and role in columns else joined.as_names(role)
        for role in (curve, time)
    )
    if not curve or not time:
        raise InputError("curve= and time= each need the name of a column, or several.")
    table = tables.with_index(tables.as_table(table, name), [*curve, *time])
    tables.require(table, [*curve, *time], name)
    if len(curve) > 1:
        table = table.assign(**{joined.name_of(curve): joined.ids(table, curve).to_pandas().array})
    if len(time) > 1:
        written = pd.Series(joined.dates(table, time).to_pandas().array, table.index)
        dates = parse_dates(written.rename(joined.name_of(time)), tables.locator(table))
        table = table.assign(**{joined.name_of(time): dates.array})
    return table, joined.name_of(curve), joined.name_of(time)


def from_wide(
    table: Any, columns: Any, manifold: Space | None, curve: Any, time: Any, point: Any
) -> tuple[pd.DataFrame, Space, Any, Any, Any]:
    """The long table, and its arguments `manifold`, `curve`, `time` and `point`."""
    parts = () if curve is None else joined.as_names(curve)
    table = tables.with_index(tables.as_table(table), parts)
    tables.require(table, parts)
    found = wide.chosen(table, columns, parts)
    curve = joined.name_of(parts) if parts else "curve"
    if curve not in table:
        labels = table.index if table.index.nlevels == 1 and table.index.is_unique else None
        rows = np.arange(len(table)) if labels is None else labels
        table = table.assign(
            **{curve: joined.ids(table, parts).to_pandas().array if parts else rows}
        )
    given = None if point is None else spaces.point_columns(manifold, point)
    table, time, made = wide.lengthened(table, found, curve, time, given)
    return table, manifold or wide.space_of(made), curve, time, made if point is None else point


def fields_from_table(
    table: pd.DataFrame,
    manifold: Space,
    curve: str,
    time: str,
    point: spaces.Columns,
    origin: Any = None,
    known_points: np.ndarray | None = None,
) -> dict[str, Any]:
    """The fields of `Curves`. `known_points` are used in place of the point columns."""
    columns = spaces.point_columns(manifold, point)
    if rotations.are_matrices(manifold, columns):
        table, point = rotations.with_quaternions(table, columns)
        columns = tuple(point)
    roles = [curve, time, *columns]
    tables.require(table, roles)
    if len(set(roles)) < len(roles) or not columns:
        raise InputError(
            f"curve=, time= and point= name {tables.show_all(roles)}. Each needs its own columns."
        )
    space = spaces.space_of(manifold, point)
    table, notes = _without_empty_rows(table, time)
    if table.empty:
        raise InputError("The table has no rows. Check the filter or the file that it came from.")

    ids, index = tables.number_curves(table[curve], tables.locator(table))
    names.require_distinct(ids, f"Column {curve!r}", "rename one")
    if origin is None and known_points is None:
        table = _with_true_times(table, time, index, notes)
    locate = tables.locator(table, table[curve].array)
    time_column = clock.typed(table[time], locate)
    dated = time_column.dtype.kind == "M"
    unit = "hours" if time_column.dtype.kind in "Mm" else None
    origin = clock.read_origin(origin, table, time_column)
    schema = Schema(curve, time, columns, unit, time, dated, origin)
    readings = clock.readings(time_column, locate, dated)
    if known_points is None:
        with_time = tables.locator(table, table[curve].array, table[time])
        known_points, left_out = points.from_table(table, columns, space, with_time)
        notes += left_out

    order = row_order(table, index, readings, known_points)
    table, index, readings = table.take(order), index[order], readings[order]
    known_points = known_points.take(order, axis=0)
    if (zeros := zero_fixes(space, index, known_points)).any():
        first = tables.locator(table, table[curve].array)(int(zeros.argmax()))
        if (zeros == points.is_observed(known_points)).all():
            raise InputError("Every fix is at 0, 0, which receivers write when they have none.")
        notes.append(f"left out {zeros.sum():,} fix(es) at exactly 0, 0, from {first}")
        known_points[zeros] = np.nan
        for name in columns:
            table[name] = table[name].mask(zeros)
    if isinstance(origin, str):
        rows = Rows(table, ids[index], readings / schema.tick)
        origins = clock.per_curve_readings(rows, origin, dated).to_numpy()
    elif origin is None and dated:
        origins = readings[np.searchsorted(index, np.arange(len(ids)))]
    else:
        origins = np.full(len(ids), origin or 0.0)
    return {
        "manifold": space,
        "schema": schema,
        "table": table.reset_index(drop=True),
        "ids": ids,
        "index": index,
        "times": (readings - origins[index]) / schema.tick,
        "points": known_points,
        "origins": origins,
        "scales": np.full(len(ids), schema.tick),
        "notes": tuple(notes),
    }


def _with_true_times(
    table: pd.DataFrame, time: str, index: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """Numbers that are dates or that wrap are put right, with a note, or else refused."""
    disguises.require_unpacked(table[time])
    disguises.require_no_stray_zero(table[time])
    if found := disguises.unwrapped(table[time], index) or disguises.as_dates(table[time]):
        table = table.copy(deep=False)
        table[time] = found[0].array
        notes.append(f"column {time!r} is read as {found[1]}; origin=0 would keep the numbers")
    return table


def _without_empty_rows(table: pd.DataFrame, time: str) -> tuple[pd.DataFrame, list[str]]:
    empty = table[time].isna().to_numpy(copy=True)
    if empty.any():
        empty[empty] = table[empty].isna().all(axis=1).to_numpy()
    return (
        (table[~empty], [f"left out {empty.sum():,} empty row(s)"]) if empty.any() else (table, [])
    )


def row_order(
    table: pd.DataFrame, index: np.ndarray, times: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Sort by curve and time. Ties go by point and then by content, never by input order."""
    order = np.argsort(index, kind="stable")
    same_curve = np.diff(index[order]) == 0
    if (np.diff(times[order])[same_curve] < 0).any():
        order = np.argsort(times)
        order = order[np.argsort(index[order], kind="stable")]
    repeats = same_curve & (np.diff(times[order]) == 0)
    if repeats.any():
        tied = np.append(repeats, False) | np.append(False, repeats)
        rows = order[tied]
        content = pd.util.hash_pandas_object(table.iloc[rows].astype(str), index=False).to_numpy()
        coordinates = values[rows].reshape(len(rows), -1).T[::-1]
        order[tied] = rows[np.lexsort((content, *coordinates, times[rows], index[rows]))]
    return order


def fields_from_arrays(
    values: Any,
    times: Any,
    manifold: Space,
    covariates: Any,
    inputs: Mapping[str, Any] | None,
    ids: Any,
) -> dict[str, Any]:
    """The fields of `Curves`, by way of a long table with the columns "curve" and "time"."""
    values = points.as_numbers(values, "points")
    if values.ndim < 3 or not values.size:
        raise InputError(
            f"`points` has shape {values.shape}, but needs (curves, times, *point shape). "
            "For one curve pass points[None], and for scalars points[..., None]."
        )
    space = resolve_manifold(manifold, point_shape=values.shape[2:])
    count, length = grid = values.shape[:2]
    ids = pd.Series(np.arange(count) if ids is None else list(ids))
    if len(ids) != count or ids.duplicated().any():
        raise InputError(f"`ids` has {ids.nunique()} distinct values; give one per curve: {count}.")
    index = np.repeat(np.arange(count), length)
    raw = values.reshape(count * length, *values.shape[2:])
    valid, notes = points.checked(
        space.validate,
        raw,
        lambda row: f"curve {tables.show(ids[row // length])} at position {row % length}",
        "in `points`",
    )

    seen = points.is_observed(valid)
    coordinates = np.full((len(raw), len(space.column_names)), np.nan)
    coordinates[seen] = space.to_columns(raw[seen])
    columns = [("curve", ids.array.take(index)), ("time", _on_grid(times, grid, "times"))]
    columns += zip(space.column_names, coordinates.T, strict=True)
    if covariates is not None:
        covariates = _in_order_of(ids, tables.as_table(covariates, "`covariates`"))
        columns += [(name, column.array.take(index)) for name, column in covariates.items()]
    columns += [(name, _on_grid(array, grid, name)) for name, array in (inputs or {}).items()]
    labels = pd.Index([name for name, _ in columns])
    if labels.has_duplicates:
        raise InputError(
            f"The column name {labels[labels.duplicated()][0]!r} is taken. Rename that covariate."
        )
    table = pd.DataFrame(dict(columns))
    keep = seen | table["time"].notna().to_numpy()
    fields = fields_from_table(
        table[keep], space, "curve", "time", space.column_names, known_points=valid[keep]
    )
    return fields | {"notes": tuple(notes)}


def _in_order_of(ids: pd.Series, covariates: pd.DataFrame) -> Any:
    """Covariates go by position, unless they are labelled with the curves' ids."""
    if len(covariates) != len(ids):
        raise InputError(
            f"`covariates` has {len(covariates)} rows; give one per curve: {len(ids)}."
        )
    if ids.dtype.kind == "O" and set(covariates.index) == set(ids):
        return covariates.loc[ids]
    return covariates


def _on_grid(values: Any, grid: tuple[int, ...], name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"`{name}` has rows of unequal length. Pad them with NaN.") from None
    if array.shape not in (grid, grid[1:]):
        raise InputError(f"`{name}` has shape {array.shape}; give {grid[1:]} or {grid}.")
    return np.broadcast_to(array, grid).ravel()
