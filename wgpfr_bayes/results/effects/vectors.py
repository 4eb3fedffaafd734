"""Effects, contrasts and velocities: vector fields that the mean curves give.

B is linearised at the anchors, so a draw of it is not a tangent vector at the base curve. Each draw
is first mapped to points through the anchors. Only an angle is linear in B, and is read from it
directly: Log would split its draws at a half turn.
"""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.base_curve import Anchors
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.results.effects.bands import Fields, checked_times, in_own_frames, thinned
from wgpfr_bayes.results.effects.raw import Raw, Side, raw_estimate
from wgpfr_bayes.results.effects.settings import Setting, setting
from wgpfr_bayes.results.predict.curve_rows import Coefficients, CurveRows

MAX_SETTINGS = 24
"""Of a continuous covariate's many design rows, about this many are mapped to points."""
STEP = 1e-4
"""Of a velocity's central differences, as a share of the range of times."""


class _Mean(NamedTuple):
    """A mean curve at some times."""

    row: Float[np.ndarray, " terms"]
    times: Float[np.ndarray, " times"]


def effect(state: State, term: str, times: Any, every_draw: bool) -> Fields:
    """The logs of the mean curves at the base curve, regressed on the design."""
    design, chart, times = state.design, state.model.chart, checked_times(state, times)
    if not (terms := design.terms_of(term)):
        raise InputError(f"There is no term {term!r}. Choose one of {list(design.terms)}.")
    manifold, coefficients = state.curves.manifold, coefficient_draws(state, every_draw)
    base = chart.base.at(times).points
    settings, counts = _settings(state.data.settings)
    inverse_root, roots = state.model.scales.inverse_root, np.sqrt(counts)
    weights = inverse_root[terms] @ np.linalg.pinv(roots[:, None] * settings @ inverse_root) * roots
    vectors = sum(
        np.multiply.outer(
            weight, manifold.log(base, _points(state, coefficients, _Mean(row, times)))
        )
        for weight, row in zip(weights.T, settings, strict=True)
    )
    draws = np.stack([in_own_frames(chart.manifold, base, v) for v in np.asarray(vectors)], axis=1)
    side = Side(np.eye(len(inverse_root))[terms], times)
    if (angles := chart.base.turn > 0).any():
        for k, row in enumerate(side.rows):
            draws[:, k][..., angles] = chart.offsets(coefficients, times, row)[..., angles]
    degrees, raw = _degrees(state, [side]), _raw(state, [side], chart.base.at(times), base)
    fields = Fields("", times, base, draws, degrees=degrees, raw=raw)
    if len(terms) > 1:
        names = [design.terms[k] for k in terms]
        labels = "term", names, list(map(design.in_words, names))
        return fields._replace(title=f"Effects of {design.in_words(term)}", labels=labels)
    name = design.terms[terms[0]]
    title = f"Effect of {design.in_words(name)}"
    return fields._replace(title="The intercept" if name == "Intercept" else title)


def contrast(
    state: State, a: Mapping[str, Any], b: Mapping[str, Any], times: Any, every_draw: bool
) -> Fields:
    both = setting(state, a, "a", timed=True), setting(state, b, "b", timed=True)
    if None not in (both[0].time, both[1].time):
        if times is not None:
            raise InputError("Both `a` and `b` name a time, so leave out times=.")
        times = [both[1].time]
    times = checked_times(state, times)
    start, end = (_Mean(s.row, times if s.time is None else 0 * times + s.time) for s in both)
    points, draws = _displacement(state, coefficient_draws(state, every_draw), start, end)
    texts = (s.text or "the average curve" for s in both)
    title = "From {} to {}".format(*texts) + _averaged(*both)
    sides = [Side(end.row[None], end.times), Side(-start.row[None], start.times)]
    if both[0].time == both[1].time:
        sides = [Side((end.row - start.row)[None], end.times)]
    raw = _raw(state, sides, state.model.chart.anchors(start.times, start.row), points)
    return Fields(title, times, points, draws[:, None], degrees=_degrees(state, sides), raw=raw)


def pairwise(state: State, factor: str, times: Any, every_draw: bool) -> Fields:
    """Each pair's contrast is carried to the average mean curve, so that all stand on one curve."""
    chart, times = state.model.chart, checked_times(state, times)
    manifold, coefficients = chart.manifold, coefficient_draws(state, every_draw)
    levels = sorted(set(state.design.table[factor].tolist()))
    named = {level: setting(state, {factor: level}, "factor") for level in levels}
    average = _Mean(setting(state, {}, "factor").row, times)
    points, pairs, draws = (
        _points(state, _estimate(state), average),
        list(combinations(levels, 2)),
        [],
    )
    for pair in pairs:
        starts, steps = _displacement(
            state, coefficients, *(_Mean(named[k].row, times) for k in pair)
        )
        draws.append(_carried(manifold, starts, steps, points))
    sides = [Side(np.array([named[b].row - named[a].row for a, b in pairs]), times)]
    names = [f"{a} to {b}" for a, b in pairs]
    return Fields(
        f"Differences between the levels of {factor}" + _averaged(*named.values()),
        times,
        points,
        np.stack(draws, axis=1),
        ("pair", names, names),
        degrees=_degrees(state, sides),
        raw=_raw(state, sides, chart.anchors(times, average.row), points),
    )


def velocity(
    state: State,
    covariates: Mapping[str, Any],
    minus: Mapping[str, Any] | None,
    times: Any,
    every_draw: bool,
) -> Fields:
    own, times = setting(state, covariates, "covariates"), checked_times(state, times)
    coefficients, schema = coefficient_draws(state, every_draw), state.curves.schema
    points, draws = _rate(state, coefficients, _Mean(own.row, times))
    title = "Velocity of the mean curve" + f" for {own.text}" * bool(own.text) + _averaged(own)
    row = own.row
    if minus is not None:
        other, manifold = setting(state, minus, "minus"), state.model.chart.manifold
        starts, rates = _rate(state, coefficients, _Mean(other.row, times))
        draws = draws - _carried(manifold, starts, rates, points)
        row = row - other.row
        texts = (each.text or "the average curve" for each in (own, other))
        title = "Velocity for {} less that for {}".format(*texts) + _averaged(own, other)
    per = "hour" if schema.time_unit else f"unit of {schema.time_name}"
    ahead, behind = _neighbours(state, times)
    degrees = _degrees(state, [Side(row[None], ahead), Side(-row[None], behind)])
    return Fields(title, times, points, draws[:, None], per=per, degrees=degrees)


def _carried(
    manifold: Manifold,
    starts: Float[np.ndarray, "times ..."],
    coordinates: Float[np.ndarray, "draws times dim"],
    ends: Float[np.ndarray, "times ..."],
) -> Float[np.ndarray, "draws times dim"]:
    """From the own frames at the starts, along geodesics, to those at the ends."""
    frames = np.moveaxis(manifold.frame(starts), 1, 0)
    moved = manifold.transport(starts, manifold.log(starts, ends), frames)
    return np.einsum(
        "sta,atb->stb", coordinates, in_own_frames(manifold, ends, moved), optimize=True
    )


def _rate(
    state: State, coefficients: Float[np.ndarray, "draws dim terms size"], here: _Mean
) -> tuple[Float[np.ndarray, "times ..."], Float[np.ndarray, "draws times dim"]]:
    ahead, behind = _neighbours(state, here.times)
    points, forth = _displacement(state, coefficients, here, _Mean(here.row, ahead))
    back = _displacement(state, coefficients, here, _Mean(here.row, behind))[1]
    return points, (forth - back) / (ahead - behind)[:, None]


def _neighbours(state: State, times: Float[np.ndarray, " times"]) -> tuple[np.ndarray, np.ndarray]:
    """The times just ahead and just behind."""
    first, last = state.model.chart.span
    if first == last:
        raise InputError("All points have the same time, so the mean has no velocity.")
    step = STEP * (last - first)
    return np.minimum(times + step, last), np.maximum(times - step, first)


def _degrees(state: State, sides: list[Side]) -> Float[np.ndarray, "fields times"] | None:
    """Of the sum of the sides, if the fit is checked."""
    if state.checked is None:
        return None
    phi = state.model.chart.phi
    weights = [rows[:, None, :, None] * phi(times)[:, None] for rows, times in sides]
    return state.checked.degrees(np.sum(weights, axis=0))


def _raw(
    state: State, sides: list[Side], anchors: Anchors, points: Float[np.ndarray, "times ..."]
) -> Raw:
    """In the frames at the result's points, which lie near these anchors."""
    manifold, dim = state.model.chart.manifold, state.model.chart.manifold.dim
    vectors = anchors.vectors(np.broadcast_to(np.eye(dim)[:, None], (dim, len(points), dim)))
    vectors = manifold.transport(anchors.points, manifold.log(anchors.points, points), vectors)
    frames = in_own_frames(manifold, points, vectors).swapaxes(0, 1)
    return raw_estimate(state, _estimate(state), sides, frames)


def _averaged(*settings: Setting) -> str:
    columns = dict.fromkeys(column for each in settings for column in each.averaged)
    return f", averaged over {', '.join(columns)}" * bool(columns)


def coefficient_draws(state: State, every_draw: bool) -> Float[np.ndarray, "draws dim terms size"]:
    if state.checked:
        return state.checked.draws(math.prod(state.shape) if every_draw else 1)
    draws = np.asarray(state.mean_draws()[COEFFICIENTS])
    return draws if every_draw else thinned(draws)


def _estimate(state: State) -> Float[np.ndarray, "dim terms size"]:
    return state.checked.estimate if state.checked else coefficient_draws(state, False).mean(axis=0)


def _displacement(
    state: State, coefficients: Float[np.ndarray, "draws dim terms size"], start: _Mean, end: _Mean
) -> tuple[Float[np.ndarray, "times ..."], Float[np.ndarray, "draws times dim"]]:
    """The estimate of the start; and each draw's Log from start to end, transported there."""
    manifold, chart, mean = state.curves.manifold, state.model.chart, _estimate(state)
    centre = _points(state, mean, start)
    towards = manifold.log(centre, _points(state, coefficients, start))
    starts = manifold.exp(centre, towards)
    steps = manifold.log(starts, _points(state, coefficients, end))
    vectors = manifold.transport(starts, -manifold.transport(centre, towards, towards), steps)
    draws = in_own_frames(chart.manifold, centre, vectors)
    if (angles := chart.base.turn > 0).any():
        step = manifold.log(centre, _points(state, mean, end))
        first, second = (chart.offsets(coefficients - mean, m.times, m.row) for m in (start, end))
        linear = in_own_frames(chart.manifold, centre, step[None]) + second - first
        draws[..., angles] = linear[..., angles]
    return centre, draws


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


def _points(state: State, coefficients: Coefficients, mean: _Mean) -> Float[np.ndarray, "..."]:
    rows = CurveRows(state.model, mean.row[None], mean.times, np.zeros((len(mean.times), 0)))
    return rows.anchors.exp(rows.means(coefficients))
