"""Nested values as the JSON tree and the arrays that `formats.version_1` describes."""

import json
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold, Product
from wgpfr_bayes.storage import records
from wgpfr_bayes.storage.curves import decode_column, encode_column
from wgpfr_bayes.storage.version_1 import PRIORS


def to_dataset(value: Any) -> xr.Dataset:
    """The tree goes into the attribute `tree`, and its arrays into the variables `array_<k>`."""
    arrays: list[np.ndarray] = []
    tree = json.dumps(_encode(value, arrays))
    variables = {
        f"array_{k}": ([f"axis_{i}_of_{n}" for i, n in enumerate(array.shape)], array)
        for k, array in enumerate(arrays)
    }
    return xr.Dataset(variables, attrs={"tree": tree})


def from_dataset(dataset: xr.Dataset, manifold: Manifold) -> Any:
    """The inverse of `to_dataset`. `manifold` takes the place of the one that was left out."""

    def build(node: dict[str, Any]) -> Any:
        match node:
            case {"array": int(k)}:
                return dataset[f"array_{k}"].to_numpy()
            case {"tuple": list(items)}:
                return tuple(items)
            case {"dict": list(pairs)}:
                return dict(pairs)
            case {"manifold": None, "scales": list(scales)} if isinstance(manifold, Product):
                return Product(manifold.parts, scales)
            case {"manifold": None}:
                return manifold
            case {"table": [index, *columns], "names": [index_name, *names]}:
                index, *columns = (decode_column(v, json.loads(a)) for v, a in (index, *columns))
                table = pd.DataFrame(dict(zip(names, columns, strict=True)), index=index.index)
                return table.set_axis(pd.Index(index, name=index_name))
            case {"class": str(name), "arguments": dict(fields)} if name in records.CLASSES:
                return records.build(name, fields)
        raise InputError(
            f"This file holds a {node.get('class', 'value')!r}, which this release of wgpfr_bayes "
            "does not know. Upgrade it."
        )

    return json.loads(dataset.attrs["tree"], object_hook=build)


def require_storable(name: str, prior: Any) -> None:
    try:
        _encode(prior, [])
    except InputError:
        raise InputError(
            f"The prior of {name!r}, a {type(prior).__name__}, cannot be saved. Fit with one that "
            f"is made of NumPyro's {', '.join(PRIORS)}."
        ) from None


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Every JSON object is a node that `from_dataset` builds, so no user's text is ever a key."""
    match value:
        case np.generic():
            return value.item()
        case None | str() | int() | float():
            return value
        case np.ndarray() | jax.Array():
            arrays.append(np.asarray(value))
            return {"array": len(arrays) - 1}
        case list():
            return [_encode(item, arrays) for item in value]
        case tuple():
            return {"tuple": _encode(list(value), arrays)}
        case dict():
            return {"dict": [_encode(list(pair), arrays) for pair in value.items()]}
        case Product():
            return {"manifold": None, "scales": list(value.scales)}
        case Manifold():
            return {"manifold": None}
        case pd.DataFrame():
            columns = [value.index.to_series(), *(column for _, column in value.items())]
            stored = [[v, json.dumps(about)] for v, about in map(encode_column, columns)]
            return {"table": _encode(stored, arrays), "names": [value.index.name, *value.columns]}
    name = records.name_of(value)
    return {"class": name, "arguments": _encode(records.fields_of(name, value), arrays)}
