"""The Frechet mean: the point with the least weighted sum of squared distances."""

import math
import warnings

import numpy as np

from wgpfr_bayes.errors import ConvergenceWarning, InputError
from wgpfr_bayes.geometry.arrays import Array
from wgpfr_bayes.geometry.manifold import Manifold

TOLERANCE = 1e-13
MAX_ITERATIONS = 500
CANDIDATES = 64
STARTS = 4


def frechet_mean(manifold: Manifold, points: Array, weights: Array = None) -> np.ndarray:
    """The mean over the first axis of `points`, of shape (count, ..., *point_shape).

    `weights` has shape (count, ...) or (count,). NaN points and zero weights are ignored, and
    the mean of no points is NaN. Widely spread points can have several local means: the search
    then starts from a few of the most central points and keeps the best.
    """
    _, points = manifold._arrays(np.asarray(points, dtype=float))
    if not manifold._leading(points):
        raise InputError("A Frechet mean takes several points. Stack them along a first axis.")
    count, *batch = manifold._leading(points)
    shape = tuple(manifold.point_shape)
    weights = _weights(weights, (count, *batch)).reshape(count, math.prod(batch))
    points = points.reshape(*weights.shape, *shape)
    weights = weights * np.isfinite(points).all(axis=tuple(range(2, points.ndim)))

    means = np.full(points.shape[1:], np.nan)
    some = weights.any(axis=0)
    if some.any():
        weights = weights[:, some]
        means[some] = _best_mean(manifold, points[:, some], weights / weights.sum(axis=0))
    return means.reshape(*batch, *shape)


def _weights(weights: Array, shape: tuple[int, ...]) -> np.ndarray:
    weights = np.ones(shape) if weights is None else np.asarray(weights, dtype=float)
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise InputError("The weights of a Frechet mean must be finite and not negative.")
    try:
        return np.broadcast_to(_widen(weights, len(shape)), shape)
    except ValueError:
        raise InputError(
            f"The weights have shape {weights.shape}. Give one per point, in shape {shape}."
        ) from None


def _widen(values: np.ndarray, ndim: int) -> np.ndarray:
    return values.reshape(values.shape + (1,) * (ndim - values.ndim))


def _best_mean(manifold: Manifold, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The means of points (count, batch, ...) under weights (count, batch) that sum to one."""
    start = manifold.project(points[weights.argmax(axis=0), np.arange(weights.shape[1])])
    points = np.where(_widen(weights > 0, points.ndim), points, start)
    wide = np.zeros(len(start), dtype=bool)
    if math.isfinite(manifold.injectivity_radius):
        wide = manifold.dist(start, points).max(axis=0) > manifold.injectivity_radius / 2
    if not wide.any():
        return _descend(manifold, start, points, weights)[0]

    means = np.empty_like(start)
    if not wide.all():
        means[~wide] = _descend(manifold, start[~wide], points[:, ~wide], weights[:, ~wide])[0]
    points, weights = points[:, wide], weights[:, wide]
    found = [_descend(manifold, p, points, weights) for p in _central(manifold, points, weights)]
    ends, costs = map(np.array, zip(*found, strict=True))
    # Among ends that tie, the first wins: rounding must not choose between equal means.
    best = np.argmax(costs <= costs.min(axis=0) * (1 + 1e-12), axis=0)
    means[wide] = ends[best, np.arange(len(best))]
    return means


def _central(manifold: Manifold, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The few points of each batch that make the best means, and see none on their cut locus."""
    batch = np.arange(weights.shape[1])
    used = np.argsort(weights == 0, axis=0, kind="stable")
    spread = np.linspace(0, (weights > 0).sum(axis=0) - 1, min(len(points), CANDIDATES))
    candidates = manifold.project(points[used[spread.round().astype(int), batch], batch])
    costs = np.empty(candidates.shape[:2])
    for row, candidate in enumerate(candidates):
        distances = manifold.dist(candidate, points)
        cut = (np.abs(distances - manifold.injectivity_radius) < 1e-9).any(axis=0)
        costs[row] = np.where(cut, np.inf, (weights * distances**2).sum(axis=0))
    order = np.argsort(costs, axis=0, kind="stable")[:STARTS]
    return candidates[np.where(np.isinf(costs[order, batch]), order[0], order), batch]


def _descend(
    manifold: Manifold, start: np.ndarray, points: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gradient descent with Barzilai-Borwein steps, cut back when they do not help."""

    def measure(at: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        logs = manifold.log(at, points if len(rows) == len(start) else points[:, rows])
        pull = np.einsum("cb,cb...->b...", weights[:, rows], logs)
        cost = (weights[:, rows] * manifold.inner(at, logs, logs)).sum(axis=0)
        return pull, manifold.inner(at, pull, pull), cost

    mean, rows, step = start.copy(), np.arange(len(start)), np.ones(len(start))
    pull, slope, cost = measure(mean, rows)
    for _ in range(MAX_ITERATIONS):
        # A step that has shrunk to nothing means that only rounding error is left.
        rows = np.flatnonzero((slope > TOLERANCE**2 * cost) & (step > 1e-3))
        if not len(rows):
            return mean, cost
        move = _widen(step[rows], mean.ndim) * pull[rows]
        trial = manifold.project(manifold.exp(mean[rows], move))
        new_pull, new_slope, new_cost = measure(trial, rows)
        carried = manifold.transport(mean[rows], move, pull[rows])
        used_up = 1 - manifold.inner(trial, carried, new_pull) / slope[rows]
        # Near the mean the cost is flat to rounding, and the slope has to judge.
        change = new_cost / cost[rows] - 1
        better = (change < -1e-9) | ((change < 1e-6) & (new_slope < slope[rows]))
        secant = np.clip(step[rows] / np.maximum(used_up, 0.1), 0.01, 100.0)
        step[rows] = np.where(better, secant, step[rows] / 4)
        moved = rows[better]
        mean[moved], pull[moved] = trial[better], new_pull[better]
        slope[moved], cost[moved] = new_slope[better], new_cost[better]
    warnings.warn(
        "A Frechet mean did not converge: the points are spread too evenly to have a clear one.",
        ConvergenceWarning,
        stacklevel=4,
    )
    return mean, cost
