"""Curves as an xarray Dataset of plain numbers and JSON, which netCDF holds without pickle."""

import datetime
import json
import warnings
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from wgpfr_bayes.data.curves import Curves
from wgpfr_bayes.data.schema import Schema
from wgpfr_bayes.data.tables import number_curves
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.geometry import Manifold, Product
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.geometry.registry import Space
from wgpfr_bayes.geometry.route import Route
from wgpfr_bayes.storage.manifolds import describe_manifold, restore_manifold
from wgpfr_bayes.storage.version_1 import ROLES

# Cells that JSON lacks are stored as {kind: text}. A datetime is also a date, so it comes first.
_TAGGED: dict[str, tuple[type, Any]] = {
    "datetime": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (Decimal, Decimal),
}


def curves_to_dataset(curves: Curves) -> xr.Dataset:
    """Everything that `curves_from_dataset` needs. Table column k is the variable column_k."""
    axes = [f"point_axis_{k}" for k in range(curves.points.ndim - 1)]
    variables: dict[str, Any] = {
        "times": ("row", curves.times),
        "points": (["row", *axes], curves.points),
        "origins": ("curve", curves.origins),
        "scales": ("curve", curves.scales),
    }
    if curves.route is not None:
        variables["route"] = ["node", *axes], curves.route.nodes
        variables["route_scales"] = "part", [part.scale for part in parts_of(curves.route.manifold)]
    for k, (name, column) in enumerate(curves.table.items()):
        values, about = encode_column(column)
        about["name"] = _to_json(name)
        variables[f"column_{k}"] = ("row", values, {"column": json.dumps(about)})
    about = {
        "manifold": describe_manifold(curves.manifold),
        "schema": {role: getattr(curves.schema, role) for role in ROLES},
        "notes": curves.notes,
        "columns": curves.table.shape[1],
    } | ({"guesses": curves.guesses} if curves.guesses else {})
    return xr.Dataset(variables, attrs={"curves": json.dumps(about, default=_to_json)})


def curves_from_dataset(dataset: xr.Dataset, manifold: Space | None = None) -> Curves:
    """The curves that were stored. A manifold of the user's own has to be passed again."""
    try:
        about = json.loads(dataset.attrs["curves"])
        schema = Schema(**about["schema"] | {"point": tuple(about["schema"]["point"])})
        columns = {}
        for k in range(about["columns"]):
            variable = dataset[f"column_{k}"]
            column = json.loads(variable.attrs["column"])
            columns[_from_json(column["name"])] = decode_column(variable.to_numpy(), column)
        table = pd.DataFrame(columns)
        ids, index = number_curves(table[schema.curve], str)
        times, points, origins, scales = (
            np.array(dataset[name], dtype=np.float64)
            for name in ("times", "points", "origins", "scales")
        )
        description, notes = about["manifold"], tuple(about["notes"])
        guesses = tuple(about.get("guesses", ()))
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"The stored curves are damaged or incomplete ({error!r}). Use another copy."
        ) from error
    space = restore_manifold(description, manifold)
    arrays = ids, index, times, points, origins, scales
    return Curves(space, schema, table, *arrays, notes, guesses, _route(dataset, space))


def _route(dataset: xr.Dataset, manifold: Manifold) -> Route | None:
    if "route" not in dataset:
        return None
    if isinstance(manifold, Product):
        manifold = Product(manifold.parts, dataset["route_scales"].to_numpy().tolist())
    return Route(manifold, dataset["route"].to_numpy())


def encode_column(column: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """A column as numbers, and what JSON has to hold for `decode_column` to undo that."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        codes, levels = encode_column(pd.Series(column.cat.categories, name=column.name))
        about = {"levels": levels, "codes": codes.tolist(), "ordered": bool(dtype.ordered)}
        return column.cat.codes.to_numpy(dtype=np.int32), {"kind": "categorical", **about}
    if isinstance(dtype, pd.IntervalDtype) and getattr(dtype.subtype, "kind", "O") in "iuf":
        bins: Any = column.array
        ends = {"left": bins.left.tolist(), "right": bins.right.tolist(), "closed": bins.closed}
        return np.arange(len(column)), {"kind": "intervals", "ends": ends}
    if isinstance(dtype, pd.DatetimeTZDtype):
        values, about = encode_column(column.dt.tz_convert(None))
        return values, about | {"zone": pa.array(column.iloc[:0]).type.tz}
    if isinstance(dtype, np.dtype) and dtype.kind in "biufMm":
        values = column.to_numpy()
        values = values.astype(np.float64 if dtype.kind == "f" else np.int64)
        return values, {"kind": "array", "dtype": str(dtype)}
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        codes, distinct = np.where(column.isna(), -1, np.arange(len(column))), pd.Index(column)
    cells = [_to_json(cell) for cell in distinct.tolist()]
    if any(isinstance(cell, dict) and "text" in cell for cell in cells):
        message = f"Column {column.name!r} holds Python objects, which are saved as their text."
        warnings.warn(message, DataWarning, stacklevel=3)
    return codes.astype(np.int32), {"kind": "cells", "dtype": str(dtype), "cells": cells}


def decode_column(values: np.ndarray, about: dict[str, Any]) -> pd.Series:
    if about["kind"] == "categorical":
        levels = pd.Index(decode_column(np.array(about["codes"]), about["levels"]))
        return pd.Series(pd.Categorical.from_codes(values, levels, ordered=about["ordered"]))
    if about["kind"] == "intervals":
        return pd.Series(pd.IntervalIndex.from_arrays(**about["ends"]))
    if about["kind"] == "array":
        column = pd.Series(values.astype(about["dtype"]))
        if "zone" in about:
            return column.dt.tz_localize("UTC").dt.tz_convert(about["zone"])
        return column
    cells = np.array([*map(_from_json, about["cells"]), np.nan], dtype=object)
    column = pd.Series(cells[values.astype(int)], dtype=object)
    if about["dtype"] == "str":  # pandas 3's text, which pandas 2 holds as objects
        return column.astype(pd.Series([""]).dtype)
    try:
        return column.astype(about["dtype"])
    except (TypeError, ValueError, NotImplementedError):
        return column


def _to_json(cell: Any) -> Any:
    if isinstance(cell, np.number | np.bool_):
        cell = cell.item()
    if cell is None or isinstance(cell, str | int | float):
        return cell
    kinds = (kind for kind, (cls, _) in _TAGGED.items() if isinstance(cell, cls))
    return {next(kinds, "text"): str(cell)}


def _from_json(cell: Any) -> Any:
    if not isinstance(cell, dict):
        return cell
    ((kind, text),) = cell.items()
    return text if kind == "text" else _TAGGED[kind][1](text)
