"""The stretches of time in which a result's simultaneous band excludes zero."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from wgpfr_bayes.errors import InputError

SEVERAL = ("term", "pair", "mode")
"""The dimensions along which a result may hold several fields."""


def intervals(result: xr.Dataset) -> pd.DataFrame:
    """The stretches of time in which the simultaneous band excludes zero.

    Their ends are interpolated between the result's times, so ask for as many as the data have.

    Args:
        result: From `fit.effect`, `contrast`, `velocity` or `pairwise`. Its `prob` sets the level:
            0.95 is that of a test at 5%.

    Returns:
        A row for each stretch, from `start` to `end`, with the `largest` difference in it and the
        `time` of that. With one coordinate the difference has a sign, and otherwise it is a length.
        Several terms or pairs, and the parts of a product, are named in further columns.
    """
    require_bands(result, "intervals")
    rows = []
    for labels, field in fields_of(result):
        times, mean = field["time"].values, field["mean"].values
        sizes = mean[:, 0] if mean.shape[1] == 1 else np.linalg.norm(mean, axis=1)
        for start, end in stretches(field):
            inside = np.flatnonzero((times >= start) & (times <= end))
            best = inside[np.abs(sizes[inside]).argmax()]
            rows.append([*labels.values(), start, end, sizes[best], times[best]])
    names = [name for name in (*SEVERAL, "part") if name in result.dims]
    table = pd.DataFrame(rows, columns=[*names, "start", "end", "largest", "time"])
    table.attrs |= {"prob": result.attrs["prob"], "unit": result.attrs["unit"]}
    return table


def require_bands(result: object, what: str) -> None:
    if not (isinstance(result, xr.Dataset) and {"mean", "point"} <= set(result.data_vars)):
        raise InputError(f"{what} takes what fit.effect, contrast, velocity or pairwise returns.")
    if "excludes_zero" not in result:
        raise InputError(
            f"{what} needs the bands of an effect, a contrast or a velocity. A point estimate has "
            'those only with uncertainty="checked".'
        )
    if not {"time", "coordinate"} <= set(result.dims):
        raise InputError(f"{what} needs the dimensions time and coordinate. Select with a list.")


def fields_of(result: xr.Dataset) -> Iterator[tuple[dict[str, object], xr.Dataset]]:
    """Each term or pair, and within it each part of a product, in the order of time."""
    result = result.sortby("time").drop_duplicates("time")
    for name in (name for name in SEVERAL if name in result.dims):
        for label in result[name].values.tolist():
            for labels, field in fields_of(result.sel({name: label})):
                yield {name: label} | labels, field
        return
    if "part" not in result.dims:
        yield {}, result
        return
    for part in result["part"].values.tolist():
        yield {"part": part}, result.sel(part=part).isel(coordinate=result["owner"].values == part)


def stretches(field: xr.Dataset) -> list[tuple[float, float]]:
    """Of one field. Those of its coordinates are joined where they overlap."""
    times, found = field["time"].values, list[tuple[float, float]]()
    lower, upper = (
        field[f"simultaneous_{end}"].values.reshape(len(times), -1) for end in ("lower", "upper")
    )
    for margin in (*lower.T, *-upper.T):
        found += _above_zero(times, np.where(field["excludes_zero"], margin, np.minimum(margin, 0)))
    joined = list[tuple[float, float]]()
    for start, end in sorted(found):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def _above_zero(
    times: Float[np.ndarray, " times"], values: Float[np.ndarray, " times"]
) -> list[tuple[float, float]]:
    """Where the straight lines between the values are positive."""
    before = np.flatnonzero(np.diff(values > 0))
    shares = values[before] / (values[before] - values[before + 1])
    crossings = times[before] + shares * (times[before + 1] - times[before])
    ends = np.r_[times[:1][values[:1] > 0], crossings, times[-1:][values[-1:] > 0]]
    return list(zip(ends[::2].tolist(), ends[1::2].tolist(), strict=True))
