"""A fit's arrays as labelled datasets: the groups of `idata`."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.latents.latent import BY_CURVE
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.shapes import Values
from wgpfr_bayes.storage.version_3 import BENDINGS


def labelled(state: State, draws: Values) -> xr.Dataset:
    """Draws (chains, draws, ...) of any sites, with named dimensions."""
    model, variables = state.model, {}
    dims = {p.name + BY_CURVE: ("curve", *p.dims) for p in model.covariance.parameters}
    dims |= {p.name: ("curve",) * p.per_curve + p.dims for p in model.structure.parameters}
    dims |= dict.fromkeys(BENDINGS, ("group",))
    labels = {"group": list(model.channels.names), "curve": state.data.ids}
    columns = {COEFFICIENTS: ("term", list(state.design.terms))}
    columns |= {each.term.name: (f"{each.term.name}_term", each.names) for each in model.further}
    for name, (dim, names) in columns.items():
        dims[name], labels[dim] = ("coordinate", dim, "basis"), names
    labels["noise_class"] = list(map(str, model.coding.errors.classes[1:]))
    labels["scale_term"] = list(model.coding.scale_terms)
    for k, each in enumerate(model.structure.modes):
        labels[column := f"{each.name}_term"] = list(
            model.further[k - 1].labels if k else ["curve"]
        )
        mode = f"{each.name}_mode" if k else "mode"  # their ranks differ
        dims |= {each.name: (mode, "coordinate", column, "basis"), each.sizes: (mode,)}
    main = (*model.covariance.parameters, *model.structure.weights.parameters(()))
    first = [p.name for p in main]
    for name in sorted(draws, key=lambda name: (name in columns, name not in first)):
        own = [f"{name}_dim_{k}" for k in range(draws[name].ndim - 2)]
        variables[name] = xr.Variable(("chain", "draw", *dims.get(name, own)), draws[name])
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {
            dim: labels.get(str(dim), np.arange(size) + str(dim).endswith(("_degree", "mode")))
            for dim, size in dataset.sizes.items()
        }
    )


def point_dataset(
    state: State, points: Float[np.ndarray, "..."], dims: tuple[str, ...] = ()
) -> xr.Dataset:
    """Points (*dims, observations, *point shape) in the user's columns, as the variable `point`."""
    data, curves = state.data, state.curves
    coords: dict[str, Any] = {
        "observation": np.arange(len(data.times)),
        "column": list(curves.schema.point),
        "curve_id": ("observation", data.ids[data.index]),
        "time": ("observation", data.times),
    }
    coords |= {dim: np.arange(size) for dim, size in zip(dims, points.shape, strict=False)}
    values = curves.manifold.to_columns(points)
    return xr.Dataset({"point": ((*dims, "observation", "column"), values)}, coords)


def fitted_groups(state: State) -> dict[str, xr.Dataset]:
    """The groups that every fit has."""
    posterior = labelled(state, state.estimate.draws)
    stats = {name: (("chain", "draw"), value) for name, value in state.estimate.stats.items()}
    return {
        "posterior": posterior,
        "sample_stats": xr.Dataset(stats, {dim: posterior[dim] for dim in ("chain", "draw")}),
        "observed_data": point_dataset(state, state.data.points),
    }


def flattened(dataset: xr.Dataset) -> pd.Series:
    """Every number of a dataset under a label such as `amplitude[axis1]`."""
    values = {}
    for name, array in dataset.items():
        labels = itertools.product(*(array[dim].values for dim in array.dims))
        for label, value in zip(labels, array.values.ravel(), strict=True):
            values[f"{name}[{', '.join(map(str, label))}]" if label else name] = value
    return pd.Series(values)
