"""Draws of vector fields along a curve, as a dataset with bands."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.data import numeric_times
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.product import Product, parts_of
from wgpfr_bayes.inference.checked import t_stretches
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.effects.lengths import length_interval
from wgpfr_bayes.results.effects.raw import Raw
from wgpfr_bayes.results.effects.student import student_bands

TIMES = 50
COMPONENTS = 50
DRAWS = 2000
"""Bands come from at most this many evenly spaced draws."""


class Fields(NamedTuple):
    """One or several vector fields that stand on one curve.

    Attributes:
        coordinates: In the manifold's own frame at the `points`, and in the chart's metric.
        labels: If there are several, the name of that dimension, its entries, and those in words.
        per: What the unit is divided by, if anything.
        degrees: Of freedom, if the draws are the Gaussian ones of the fit's checked mean.
        resampled: Whether the first draw is the estimate, and the others are a bootstrap's.
    """

    title: str
    times: Float[np.ndarray, " times"]
    points: Float[np.ndarray, "times ..."]
    coordinates: Float[np.ndarray, "draws fields times dim"]
    labels: tuple[str, Sequence[Any], list[str]] | None = None
    per: str = ""
    degrees: Float[np.ndarray, "fields times"] | None = None
    raw: Raw | None = None
    resampled: bool = False


def checked_times(state: State, times: Any) -> Float[np.ndarray, " times"]:
    if times is None:
        return np.linspace(*state.model.chart.span, TIMES)
    times = numeric_times(state.curves, times)
    state.require_in_range(times)
    return times


def thinned(draws: Float[np.ndarray, "draws ..."]) -> Float[np.ndarray, "_ ..."]:
    return draws[np.arange(DRAWS) * len(draws) // DRAWS] if len(draws) > DRAWS else draws


def in_own_frames(
    manifold: Manifold,
    points: Float[np.ndarray, "times ..."],
    vectors: Float[np.ndarray, "draws times ..."],
) -> Float[np.ndarray, "draws times dim"]:
    by_time = zip(points, manifold.frame(points), vectors.swapaxes(0, 1), strict=True)
    return np.stack([manifold.coordinates(*each) for each in by_time], axis=1)


def bands(
    draws: Float[np.ndarray, "draws ..."], prob: float, floor: Any = 1e-300
) -> dict[str, Float[np.ndarray, "..."]]:
    """The simultaneous band is the mean plus or minus one multiple of the standard deviation."""
    mean, spread = draws.mean(axis=0), np.maximum(draws.std(axis=0), floor)
    lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    worst = (np.abs(draws - mean) / spread).reshape(len(draws), -1).max(axis=1)
    half = spread * np.quantile(worst, prob)
    return {
        "lower": lower,
        "upper": upper,
        "simultaneous_lower": np.minimum(mean - half, lower),
        "simultaneous_upper": np.maximum(mean + half, upper),
    }


def dataset(state: State, fields: Fields, prob: float, keep_draws: bool = False) -> xr.Dataset:
    """In the units of the results. One simultaneous band holds all the fields."""
    manifold, prob = state.model.chart.manifold, checked_probability(prob)
    parts, schema = parts_of(manifold), state.curves.schema
    owners = [part for part in parts for _ in range(part.manifold.dim)]
    units = np.array([part.scale * part.manifold.unit_scale for part in owners])
    degrees, checked = fields.degrees, None if fields.degrees is None else state.checked
    draws = units * (
        fields.coordinates[: checked.block] if checked else thinned(fields.coordinates)
    )
    if fields.resampled:
        draws += draws[0] - draws.mean(axis=0)
    uncertain = state.sampled or checked is not None or fields.resampled
    mean, dims = draws.mean(axis=0), ("field", "time", "coordinate")
    variables: dict[str, Any] = {"mean": (dims, mean)}

    by_part = [draws[..., part.axes] for part in parts]
    whole = [each.reshape(*each.shape[:2], -1) / len(fields.times) ** 0.5 for each in by_part]
    fewest = None if degrees is None else np.median(degrees, axis=1)
    lengths = {"length": (dims[:2], by_part, degrees), "rms_length": (dims[:1], whole, fewest)}
    for name, (own, vectors, freedom) in lengths.items():
        found = np.stack([_lengths(each, freedom, prob, uncertain) for each in vectors], axis=-1)
        names = name, f"{name}_lower", f"{name}_upper"
        variables |= {n: ((*own, "part"), v) for n, v in zip(names, found, strict=False)}
    if uncertain:
        floor = 1e-12 * units * state.model.scales.reach
        if degrees is None:
            ends = bands(draws, prob, floor)
        else:
            ends = student_bands(draws, degrees, prob, floor)
        variables |= {name: (dims, values) for name, values in ends.items()}
        clear = excludes_zero(ends) & (np.abs(mean) > np.maximum(draws.std(axis=0), floor))
        variables["excludes_zero"] = dims[:2], clear.any(axis=2)
        variables["errors"] = ("component", *dims), _components(draws - mean)
        variables["degrees"] = (
            dims[:2],
            np.full(mean.shape[:2], np.inf) if degrees is None else degrees,
        )
    if fields.raw is not None:
        raw, half = mean + units * fields.raw.shift, units * fields.raw.half_width(prob)
        ends = {"raw": raw, "raw_lower": raw - half, "raw_upper": raw + half}
        variables |= {name: (dims, values) for name, values in ends.items()}
    variables["point"] = ("time", "column"), manifold.to_columns(fields.points)
    coords: dict[str, Any] = {
        "time": fields.times,
        "coordinate": list(manifold.coordinate_names),
        "column": list(schema.point),
    }
    if keep_draws:
        shape = (1, checked.block) if checked and not state.sampled else state.shape
        every = units * fields.coordinates[: np.prod(shape)]
        if checked:
            every = mean + checked.stretches(len(every))[:, None, None, None] * (every - mean)
        every = every.reshape(*shape, *mean.shape)
        variables["draws"] = ("chain", "draw", *dims), every
        coords |= {"chain": np.arange(len(every)), "draw": np.arange(every.shape[1])}
    attrs = {
        "title": fields.title,
        "unit": _per(manifold.unit, fields.per),
        "prob": prob,
        "time_name": schema.time_name,
        "time_unit": schema.time_unit or "",
    }
    result = xr.Dataset(variables, coords, attrs)
    if isinstance(manifold, Product):
        each = [_per(part.manifold.unit, fields.per) for part in owners]
        result = result.assign_coords(part=list(manifold.parts), unit=("coordinate", each))
        result.coords["owner"] = "coordinate", [part.name for part in owners]
        result.coords["part_unit"] = "part", [_per(p.manifold.unit, fields.per) for p in parts]
    else:
        result = result.squeeze("part")
    if fields.labels is None:
        return result.squeeze("field")
    name, labels, words = fields.labels
    return result.rename(field=name).assign_coords({name: list(labels), "label": (name, words)})


def _components(errors: Float[np.ndarray, "draws ..."]) -> Float[np.ndarray, "_ ..."]:
    """A few fields whose sum, with standard normal weights, varies as the errors do.

    They are the leading principal components of the standardised errors, at the full variance.
    """
    spread = errors.std(axis=0).ravel()
    flat = errors[: DRAWS // 2].reshape(-1, len(spread)) / np.where(spread > 0, spread, np.inf)
    if len(flat) < len(spread):
        parts = np.linalg.eigh(flat @ flat.T)[1][:, ::-1][:, :COMPONENTS].T @ flat
    else:
        variances, vectors = np.linalg.eigh(flat.T @ flat)
        parts = (vectors * np.sqrt(variances.clip(0)))[:, ::-1][:, :COMPONENTS].T
    parts = parts * spread / np.maximum(np.linalg.norm(parts, axis=0), 1e-300)
    return parts.reshape(-1, *errors.shape[1:])


def excludes_zero(ends: Any) -> Bool[np.ndarray, "..."]:
    return np.asarray((ends["simultaneous_lower"] > 0) | (ends["simultaneous_upper"] < 0))


def _lengths(
    draws: Float[np.ndarray, "draws *places dim"],
    degrees: Float[np.ndarray, "*places"] | None,
    prob: float,
    uncertain: bool,
) -> Float[np.ndarray, "_ ..."]:
    """That of the mean, and if it is uncertain the ends of its interval."""
    mean = draws.mean(axis=0)
    length, ends = np.linalg.norm(mean, axis=-1), []
    if not uncertain:
        return length[None]
    for place in np.ndindex(length.shape):
        own = draws[:, *place]
        if degrees is not None:
            stretches = t_stretches(float(degrees[place]), len(own))
            own = mean[place] + stretches[:, None] * (own - mean[place])
        ends.append(length_interval(own, prob))
    lower, upper = np.reshape(np.transpose(ends), (2, *length.shape))
    return np.stack([length, np.minimum(lower, length), np.maximum(upper, length)])


def _per(unit: str, per: str) -> str:
    return f"{unit} per {per}".strip() if per else unit
