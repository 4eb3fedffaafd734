"""The Frechet mean of curves, as a smooth curve or as one point."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from wgpfr_bayes.geometry.base_curve import BaseCurve, Functions
from wgpfr_bayes.geometry.frechet import frechet_mean
from wgpfr_bayes.geometry.manifold import Manifold

START_POINTS = 64
MAX_SWEEPS = 200
TOLERANCE = 1e-9


def mean_point(
    manifold: Manifold, functions: Functions, nodes: np.ndarray, points: np.ndarray
) -> BaseCurve:
    """The curve that rests at the Frechet mean of all points."""
    mean = frechet_mean(manifold, points)
    coefficients = np.zeros((functions(nodes[:1]).shape[1], manifold.dim))
    return BaseCurve(manifold, functions, nodes[[0, -1]], np.stack([mean, mean]), coefficients)


def mean_curve(
    manifold: Manifold,
    functions: Functions,
    nodes: np.ndarray,
    times: np.ndarray,
    points: np.ndarray,
    period: float | None = None,
    penalty: np.ndarray | float = 0.0,
) -> BaseCurve:
    """The Frechet mean curve, smoothed in the span of `functions`.

    Each sweep rolls the curve out flat, adds the logs of the data, fits that by least squares and
    moves the nodes by the difference. At the end the logs are orthogonal to the functions. The
    model's intercept takes up whatever is left, so neither a sweep limit nor a `penalty` on the
    coefficients is a loss of accuracy.
    """
    distinct, inverse, counts = np.unique(times, return_inverse=True, return_counts=True)
    values = functions(distinct)
    solver = scipy.linalg.pinvh(values.T @ (counts[:, None] * values) + penalty)
    start = _local_means(manifold, nodes, times, points, period)
    curve = BaseCurve(
        manifold, functions, nodes, start, np.zeros((values.shape[1], manifold.dim)), period
    )
    for _ in range(MAX_SWEEPS):
        logs = curve.at(times).log(points)
        totals = counts[:, None] * curve.unrolled(distinct)
        np.add.at(totals, inverse, logs)
        coefficients = solver @ (values.T @ totals)
        move = functions(nodes) @ coefficients - curve.unrolled(nodes)
        # A long step of a wild fit could wrap around the manifold.
        longest = np.linalg.norm(move, axis=1).max()
        move *= min(1.0, manifold.injectivity_radius / 4 / max(longest, np.finfo(float).eps))
        moved = manifold.project(curve.at(nodes).exp(move))
        if period is not None:
            moved[-1] = moved[0]
        curve = replace(curve, points=moved, coefficients=coefficients)
        if longest <= TOLERANCE * np.sqrt(np.mean(logs**2)) + 1e-13:
            break
    return curve


def _local_means(
    manifold: Manifold,
    nodes: np.ndarray,
    times: np.ndarray,
    points: np.ndarray,
    period: float | None,
) -> np.ndarray:
    """At each node, the Frechet mean of some of the points nearest in time."""
    if period is not None:
        times = nodes[0] + (times - nodes[0]) % period
    order = np.argsort(times, kind="stable")
    times = times[order]
    # The borders lie a little off the middle, where rounding cannot move a time across them.
    borders = np.searchsorted(times, nodes[:-1] + 0.50137 * np.diff(nodes))
    first, last = np.r_[0, borders], np.r_[borders, len(times)]
    counts = np.clip(last - first, 1, START_POINTS)
    slots = np.arange(counts.max())[:, None]
    picks = first + np.minimum(slots, counts - 1) * np.maximum(last - first, 1) // counts
    chosen = points[order[np.minimum(picks, len(times) - 1)]]
    means = frechet_mean(manifold, chosen, (slots < counts).astype(float))
    if period is not None:
        means[-1] = means[0]
    return means
