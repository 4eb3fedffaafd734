"""The table of a formula's terms: how much each explains, and whether chance could have.

A term's part is what it adds to all terms that do not contain it (type II). For an orthonormal
basis Q of that, the part is the vector v(t) = Q'U B phi(t). Its statistic is the largest of

    F(t) = |v(t)|^2 / E |error of v(t)|^2,

which depends on no frame and no reference level. The fit's draws give its distribution without an
effect: each error in the place of v, over the mean of as many others as the standard errors have
degrees of freedom.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.linalg
from jaxtyping import Float

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.effects.student import MOST_DEGREES
from wgpfr_bayes.results.effects.vectors import coefficient_draws

MOST_TIMES = 128
ORDERS = 5
"""The draws are paired with others in so many ways."""


def anova(state: State) -> pd.DataFrame:
    if not (state.checked or state.sampled):
        raise InputError('anova needs uncertainty="checked", or a fit by method="nuts".')
    if not (tested := dict(_parts(state))):
        raise InputError("The formula has no term to test but the intercept.")
    chart, data, draws = state.model.chart, state.data, coefficient_draws(state, False)
    times, shares = _times(data.times)
    functions, estimate, parts = chart.phi(times), draws.mean(axis=0), parts_of(chart.manifold)
    draws = (draws - estimate)[: len(draws) // 2 if state.checked else None]  # halves mirror
    residuals = chart.to_tangent(data)
    residuals -= chart.offsets(estimate - chart.coefficients, data.times, data.row_design)
    apart = _basis(data.settings, data.settings @ state.design.intercept[:, None]) @ estimate
    total = np.mean(residuals**2, axis=0) + np.sum((apart @ functions.T) ** 2, axis=1) @ shares

    rows = {}
    for name, weights in tested.items():
        size = np.sum((weights @ estimate @ functions.T) ** 2, axis=1)
        errors, noise = np.zeros((len(draws), len(times))), np.zeros_like(size)
        for axis in range(len(size)):
            squares = np.sum((weights @ draws[:, axis] @ functions.T) ** 2, axis=1)
            errors, noise[axis] = errors + squares, squares.mean(axis=0)
        floor = (1e-12 * state.model.scales.reach) ** 2
        statistics = size.sum(axis=0) / (noise.sum(axis=0) + floor)
        null = _largest(errors + floor, _degrees(state, weights, functions))
        row = {}
        for part in parts:
            explained = max((size - noise)[part.axes].sum(axis=0) @ shares, 0.0)
            row[part.label("size")] = part.scale * part.manifold.unit_scale * np.sqrt(explained)
            row[part.label("share")] = explained / (total[part.axes].sum() or 1.0)
        p = (1 + np.sum(null >= statistics.max())) / (1 + len(null))
        rows[name] = row | {"p": max(p, 1 / len(draws)), "time": times[statistics.argmax()]}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("term")


def _parts(state: State) -> Iterator[tuple[str, Float[np.ndarray, "rank terms"]]]:
    """For each of the formula's terms, Q'U."""
    settings, labels = state.data.settings, state.design.labels
    constant = settings @ state.design.intercept[:, None]
    for own in dict.fromkeys(filter(None, labels)):
        mine = np.array([each == own for each in labels])
        containing = np.array([set(own) <= set(each) for each in labels])
        others = np.hstack([settings[:, ~containing], constant])
        if len(weights := _basis(settings[:, mine], others, settings)):
            yield ":".join(own), weights


def _basis(
    columns: Float[np.ndarray, "rows some"],
    others: Float[np.ndarray, "rows others"],
    design: Float[np.ndarray, "rows terms"] | None = None,
) -> Float[np.ndarray, "rank terms"]:
    """Q'U for what the columns add to the others, as a root mean square over the rows."""
    span, own = (
        scipy.linalg.orth(each / np.linalg.norm(each, axis=0).clip(1e-300), 1e-12)
        for each in (others, columns)
    )
    vectors, sizes, _ = np.linalg.svd(own - span @ (span.T @ own), full_matrices=False)
    return vectors[:, sizes > 1e-10].T @ (columns if design is None else design) / len(own) ** 0.5


def _times(
    times: Float[np.ndarray, " rows"],
) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, " times"]]:
    """The data's, or some of them, and the share of the rows that each stands for."""
    if len(np.unique(times)) > MOST_TIMES:
        times = np.quantile(times, np.linspace(0, 1, MOST_TIMES), method="nearest")
    distinct, counts = np.unique(times, return_counts=True)
    return distinct, counts / counts.sum()


def _degrees(
    state: State,
    weights: Float[np.ndarray, "rank terms"],
    functions: Float[np.ndarray, "times size"],
) -> int | None:
    """Of one column's standard error. The r columns of a factor share r + 1 groups, not 2 r."""
    if state.checked is None:
        return None
    degrees = state.checked.degrees(weights[:, None, :, None] * functions[::8, None])
    pooled = np.median(degrees, axis=1).min() * (len(weights) + 1) / (2 * len(weights))
    return int(np.clip(np.round(pooled), 1, MOST_DEGREES))


def _largest(
    squares: Float[np.ndarray, "draws times"], degrees: int | None
) -> Float[np.ndarray, " _"]:
    """Draws of the statistic without an effect."""
    if degrees is None:
        return np.max(squares / squares.mean(axis=0), axis=1)
    rng, count, found = np.random.default_rng(0), min(degrees, len(squares) - 1), []
    for _ in range(ORDERS):
        own = rng.permutation(squares)
        totals = np.cumsum(np.concatenate([own, own[:count]]), axis=0)
        found.append(np.max(own * count / (totals[count:] - totals[:-count]), axis=1))
    return np.concatenate(found)
