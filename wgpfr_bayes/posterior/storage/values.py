"""Nested values as JSON and arrays. Loading builds only the classes that are listed here.

The names of these classes and of their fields are part of the file format.
"""

import json
from dataclasses import fields
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr

from wgpfr_bayes.data.serial import decode_column, encode_column
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.base_curve import BaseCurve
from wgpfr_bayes.model import kernels
from wgpfr_bayes.model.basis import BSpline, Fourier, Phi, Pointwise
from wgpfr_bayes.model.chart import Axes, Chart
from wgpfr_bayes.model.formula import Formula
from wgpfr_bayes.model.scales import Scales
from wgpfr_bayes.model.specification import Specification

PRIORS = {
    "Beta": ("concentration1", "concentration0"),
    "Cauchy": ("loc", "scale"),
    "Chi2": ("df",),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "Gumbel": ("loc", "scale"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "InverseGamma": ("concentration", "rate"),
    "Laplace": ("loc", "scale"),
    "LogNormal": ("loc", "scale"),
    "LogUniform": ("low", "high"),
    "Logistic": ("loc", "scale"),
    "MatrixNormal": ("loc", "scale_tril_row", "scale_tril_column"),
    "MultivariateNormal": ("loc", "scale_tril"),
    "MultivariateStudentT": ("df", "loc", "scale_tril"),
    "Normal": ("loc", "scale"),
    "Pareto": ("scale", "alpha"),
    "SoftLaplace": ("loc", "scale"),
    "StudentT": ("df", "loc", "scale"),
    "Uniform": ("low", "high"),
    "Weibull": ("scale", "concentration"),
    "ExpandedDistribution": ("base_dist", "batch_shape"),
    "FoldedDistribution": ("base_dist",),
    "Independent": ("base_dist", "reinterpreted_batch_ndims"),
    "LeftTruncatedDistribution": ("base_dist", "low"),
    "LeftTruncatedGamma": ("base_dist", "low"),
    "RightTruncatedDistribution": ("base_dist", "high"),
    "RightTruncatedGamma": ("base_dist", "high"),
    "TwoSidedTruncatedDistribution": ("base_dist", "low", "high"),
    "TwoSidedTruncatedGamma": ("base_dist", "low", "high"),
}
"""NumPyro's classes, and the attributes that are also their arguments."""

_RECORDS = (Specification, Formula, BSpline, Fourier, Pointwise, Phi, Chart, BaseCurve, Axes)
_CLASSES: dict[str, Any] = (
    {kind.__name__: kind for kind in (*_RECORDS, Scales, kernels.Extent)}
    | {name: getattr(dist, name) for name in PRIORS}
    | {
        name: kind
        for name, kind in vars(kernels).items()
        if isinstance(kind, type) and issubclass(kind, kernels.Kernel)
    }
)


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
            case {"manifold": None}:
                return manifold
            case {"table": [index, *columns], "names": [index_name, *names]}:
                index, *columns = (decode_column(v, json.loads(a)) for v, a in (index, *columns))
                table = pd.DataFrame(dict(zip(names, columns, strict=True)), index=index.index)
                return table.set_axis(pd.Index(index, name=index_name))
            case {"class": str(name), "arguments": dict(arguments)} if name in _CLASSES:
                kind = _CLASSES[name]
                columns = arguments.pop("columns") if issubclass(kind, kernels.Factor) else []
                return kind(*columns, **arguments)
        raise InputError(
            f"This file holds a {node.get('class', 'value')!r}, which this release of wgpfr_bayes "
            "does not know. Upgrade it."
        )

    return json.loads(dataset.attrs["tree"], object_hook=build)


def fields_of(record: Any, *but: str) -> dict[str, Any]:
    """The arguments that make this dataclass again."""
    return {f.name: getattr(record, f.name) for f in fields(record) if f.init and f.name not in but}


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
        case Manifold():
            return {"manifold": None}
        case pd.DataFrame():
            columns = [value.index.to_series(), *(column for _, column in value.items())]
            stored = [[v, json.dumps(about)] for v, about in map(encode_column, columns)]
            return {"table": _encode(stored, arrays), "names": [value.index.name, *value.columns]}
    return {"class": type(value).__name__, "arguments": _encode(_arguments(value), arrays)}


def _arguments(value: Any) -> dict[str, Any]:
    name = type(value).__name__
    if _CLASSES.get(name) is not type(value):
        raise InputError(
            f"This fit holds a {name}, a class of your own, and a file holds no code. To save a "
            "fit, use the kernels and bases of wgpfr_bayes."
        )
    if name in PRIORS:
        return {key: getattr(value, key) for key in PRIORS[name]}
    if isinstance(value, kernels.Factor):
        option = {value._option: value.option} if value._option else {}
        return {"columns": value.columns, "name": value.name, **option}
    return fields_of(value)
