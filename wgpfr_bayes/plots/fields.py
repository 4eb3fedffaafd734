"""Reading the datasets of `effect`, `contrast`, `velocity` and `modes`."""

from typing import Any

import numpy as np
import xarray as xr

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SO3, Kendall
from wgpfr_bayes.plots.readings import euler_readings
from wgpfr_bayes.results.effects.bands import bands, thinned
from wgpfr_bayes.results.effects.stretches import SEVERAL


def require_effect(result: Any) -> None:
    if not (
        isinstance(result, xr.Dataset)
        and {"time", "coordinate", "column"} <= set(result.dims)
        and "title" in result.attrs
    ):
        raise InputError(
            "This plot takes what fit.effect(term), contrast, velocity or modes returns, with all "
            f"its dimensions, but got a {type(result).__name__} that is not of that form."
        )


def several(result: xr.Dataset) -> str | None:
    """The dimension of its terms, pairs or modes, if it has one."""
    return next((dim for dim in SEVERAL if dim in result.dims), None)


def separately(result: xr.Dataset) -> list[xr.Dataset]:
    dim = several(result)
    return [result.isel({dim: k}) for k in range(result.sizes[dim])] if dim else [result]


def shape_space(result: xr.Dataset) -> Kendall | None:
    columns = result.sizes["column"]
    dim = {columns - 4: 2, columns - 7: 3}.get(result.sizes["coordinate"])
    if dim is None or "part" in result.dims or not result.attrs["unit"].startswith(Kendall.unit):
        return None
    if columns % dim or columns // dim <= dim:
        return None
    space, points = Kendall(columns // dim, dim), result["point"].values
    centred = np.allclose(points.reshape(len(points), -1, dim).mean(axis=1), 0)
    return (
        space if centred and tuple(result["coordinate"].values) == space.coordinate_names else None
    )


def as_euler_angles(result: xr.Dataset, sequence: str) -> xr.Dataset:
    """How much each angle changes from a vector's start to its end, with bands from the draws."""
    space, reading = SO3(), euler_readings(sequence)
    names = tuple(result["coordinate"].values)
    if names != space.coordinate_names or result.attrs["unit"] != space.unit:
        raise InputError("euler= is for an effect or a contrast between rotations.")
    if "lower" in result and "draws" not in result:
        raise InputError("euler= needs the result's draws. Ask for it with draws=True.")
    mean = result["mean"]
    draws = thinned(result.get("draws", mean).values.reshape(-1, *mean.shape))
    starts = space.from_columns(result["point"].values)

    def steps(vectors: np.ndarray) -> np.ndarray:
        ends = space.exp(starts, space.vector(space.frame(starts), vectors / space.unit_scale))
        changes = reading.read(ends.reshape(-1, 4)).reshape(vectors.shape) - reading.read(starts)
        return reading.near(changes, np.zeros(3))

    changes = steps(draws)
    values = {"mean": changes.mean(axis=0)}
    if "lower" in result:
        values |= bands(changes, result.attrs["prob"])
    if "raw" in result:
        raw = result["raw"].values
        values["raw"] = np.where(np.isnan(raw), np.nan, steps(np.nan_to_num(raw)))
        result = result.drop_vars(["raw_lower", "raw_upper"])
    result = result.assign({name: (mean.dims, value) for name, value in values.items()})
    return result.assign_coords(coordinate=list(reading.names)).assign_attrs(unit="degrees")
