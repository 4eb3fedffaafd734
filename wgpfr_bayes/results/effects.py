"""Effects and contrasts: vector fields along a curve, with pointwise and simultaneous bands.

B is linearised at the anchors, so a draw of it is not a tangent vector at the base curve. Each draw
is first mapped to points through the anchors. Only an angle is linear in B, and is read from it
directly: Log would split its draws at a half turn.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
import xarray as xr
from jaxtyping import Float

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.data import Rows, numeric_times
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.product import Product, parts_of
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.design import varying_table
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.results.predict.curve_rows import Coefficients, CurveRows

TIMES = 50
DRAWS = 2000
MAX_SETTINGS = 24
"""Of a continuous covariate's many design rows, about this many are mapped to points."""


def effect(state: State, term: str, times: Any, prob: float) -> xr.Dataset:
    """The logs of the mean curves at the base curve, regressed on the design."""
    index, times = state.design.term_index(term), _times(state, times)
    manifold, coefficients = state.curves.manifold, state.mean_draws(DRAWS)[COEFFICIENTS]
    chart = state.model.chart
    base = chart.base.at(times).points
    settings, counts = _settings(state.data.settings)
    inverse_root, roots = state.model.scales.inverse_root, np.sqrt(counts)
    weights = inverse_root[index] @ np.linalg.pinv(roots[:, None] * settings @ inverse_root) * roots
    vectors = sum(
        weight * manifold.log(base, _mean_points(state, coefficients, row, times))
        for weight, row in zip(weights, settings, strict=True)
    )
    draws = _coordinates(state, base, np.asarray(vectors))
    if (angles := chart.base.turn > 0).any():
        row = np.eye(len(inverse_root))[index]
        draws[..., angles] = chart.offsets(coefficients, times, row)[..., angles]
    return _bands(state, f"Effect of {state.design.terms[index]}", times, base, draws, prob)


def contrast(
    state: State, a: Mapping[str, Any], b: Mapping[str, Any], times: Any, prob: float
) -> xr.Dataset:
    """Each draw's Log from a's mean to b's, transported to the estimate of a's mean."""
    times, manifold = _times(state, times), state.curves.manifold
    coefficients = state.mean_draws(DRAWS)[COEFFICIENTS]
    first, second = _design_row(state, a, "a"), _design_row(state, b, "b")
    centre = _mean_points(state, coefficients.mean(axis=0), first, times)
    towards = manifold.log(centre, _mean_points(state, coefficients, first, times))
    starts = manifold.exp(centre, towards)
    steps = manifold.log(starts, _mean_points(state, coefficients, second, times))
    vectors = manifold.transport(starts, -manifold.transport(centre, towards, towards), steps)
    title = "From {} to {}".format(*(", ".join(f"{k} = {v}" for k, v in s.items()) for s in (a, b)))
    draws, chart = _coordinates(state, centre, vectors), state.model.chart
    if (angles := chart.base.turn > 0).any():
        linear = chart.offsets(coefficients, times, second - first)
        draws[..., angles] = (linear - chart.base.whole_turns(linear.mean(axis=0)))[..., angles]
    return _bands(state, title, times, centre, draws, prob)


def _times(state: State, times: Any) -> Float[np.ndarray, " times"]:
    if times is None:
        return np.linspace(*state.model.chart.span, TIMES)
    times = numeric_times(state.curves, times)
    state.require_in_range(times)
    return times


def _design_row(state: State, setting: Mapping[str, Any], name: str) -> Float[np.ndarray, " terms"]:
    design = state.design
    columns = dict.fromkeys(design.formula.columns + design.formula.varying)
    if not hasattr(setting, "keys") or set(setting.keys()) != set(columns):
        raise InputError(
            f"`{name}` must be a dict with one value for each of {list(columns)}, not {setting!r}."
        )
    try:
        table = pd.DataFrame([dict(setting)], index=[name])
        varying = varying_table(design.formula, Rows(table, np.array([name]), np.zeros(1)))
        return design.rows(table)[0] * design.factors(varying)[0, design.factor_of]
    except InputError as error:
        raise InputError(re.sub(f"[Cc]urve '{name}'", f"`{name}`", str(error))) from None


def _settings(design: Float[np.ndarray, "curves terms"]) -> tuple[np.ndarray, np.ndarray]:
    """Distinct design rows that span the design, and how many curves each stands for."""
    rows, counts = np.unique(design, axis=0, return_counts=True)
    if len(rows) <= MAX_SETTINGS:
        return rows, counts
    spanning = scipy.linalg.qr(np.linalg.qr(rows)[0].T, mode="r", pivoting=True)[1]
    even = np.searchsorted(
        np.cumsum(counts), (np.arange(MAX_SETTINGS) + 0.5) * len(design) / MAX_SETTINGS
    )
    picks, counts = np.unique(np.r_[spanning[: design.shape[1]], even], return_counts=True)
    return rows[picks], counts


def _mean_points(
    state: State,
    coefficients: Coefficients,
    design: Float[np.ndarray, " terms"],
    times: Float[np.ndarray, " times"],
) -> Float[np.ndarray, "..."]:
    rows = CurveRows(state.model, design[None], times, np.zeros((len(times), 0)))
    return rows.anchors.exp(rows.means(coefficients))


def _coordinates(
    state: State,
    points: Float[np.ndarray, "times ..."],
    vectors: Float[np.ndarray, "draws times ..."],
) -> Float[np.ndarray, "draws times dim"]:
    manifold = state.model.chart.manifold
    by_time = zip(points, manifold.frame(points), vectors.swapaxes(0, 1), strict=True)
    return np.stack([manifold.coordinates(*each) for each in by_time], axis=1)


def _bands(
    state: State,
    title: str,
    times: Float[np.ndarray, " times"],
    points: Float[np.ndarray, "times ..."],
    coordinates: Float[np.ndarray, "draws times dim"],
    prob: float,
) -> xr.Dataset:
    """The simultaneous band is the mean plus or minus one multiple of the standard deviation."""
    manifold, prob = state.model.chart.manifold, checked_probability(prob)
    parts = parts_of(manifold)
    owners = [part for part in parts for _ in range(part.manifold.dim)]
    units = np.array([part.scale * part.manifold.unit_scale for part in owners])
    draws = units * coordinates
    mean, both = draws.mean(axis=0), ("time", "coordinate")
    lengths = np.column_stack([np.linalg.norm(mean[:, part.axes], axis=1) for part in parts])
    variables: dict[str, Any] = {"mean": (both, mean), "length": ("time", lengths[:, 0])}
    if state.sampled:
        lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        spread = np.maximum(draws.std(axis=0), 1e-12 * units * state.model.scales.reach)
        half = spread * np.quantile((np.abs(draws - mean) / spread).max(axis=(1, 2)), prob)
        low, high = np.minimum(mean - half, lower), np.maximum(mean + half, upper)
        clear = ((low > 0) | (high < 0)) & (np.abs(mean) > spread)
        variables |= {
            "lower": (both, lower),
            "upper": (both, upper),
            "simultaneous_lower": (both, low),
            "simultaneous_upper": (both, high),
            "excludes_zero": ("time", clear.any(axis=1)),
        }
    variables["point"] = (("time", "column"), manifold.to_columns(points))
    schema = state.curves.schema
    coords: dict[str, Any] = {
        "time": times,
        "coordinate": list(manifold.coordinate_names),
        "column": list(schema.point),
    }
    if isinstance(manifold, Product):
        variables["length"] = (("time", "part"), lengths)
        coords["part"] = list(manifold.parts)
        coords["unit"] = ("coordinate", [part.manifold.unit for part in owners])
    attrs = {
        "title": title,
        "unit": manifold.unit,
        "prob": prob,
        "time_name": schema.time_name,
        "time_unit": schema.time_unit or "",
    }
    return xr.Dataset(variables, coords, attrs)
