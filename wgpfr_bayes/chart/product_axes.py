"""The axes of a product's residuals, which either mix its parts or keep them apart.

Mixed axes let one part inform another. But each axis has one kernel, so mixing a rough wind into a
smooth track spoils the track's forecasts. The data choose.
"""

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from wgpfr_bayes.chart.axes import Axes, find_axes
from wgpfr_bayes.geometry import Euclidean, Manifold
from wgpfr_bayes.geometry.product import parts_of


def axes_on(
    manifold: Manifold,
    regressors: csr_array,
    residuals: Float[np.ndarray, "rows dim"],
    index: Int[np.ndarray, " rows"],
    subjects: Int[np.ndarray, " curves"],
    like: Axes | None = None,
    may_mix: bool = True,
) -> Axes:
    """`find_axes` for any manifold. With `like`, the parts mix only if they do there.

    Euclidean parts are one Euclidean space, and mix whenever they may.
    """
    parts = parts_of(manifold)
    must_mix = may_mix and all(isinstance(part.manifold, Euclidean) for part in parts)
    if like is not None:
        must_mix |= bool(np.max(sum(like.rotation[part.axes].any(axis=0) for part in parts)) > 1)
    if must_mix or len(parts) == 1:
        return find_axes(regressors, residuals, index, subjects)
    each = [find_axes(regressors, residuals[:, part.axes], index, subjects) for part in parts]
    apart = _side_by_side(each, residuals)
    if like is not None or not may_mix:
        return apart
    mixed = find_axes(regressors, residuals, index, subjects)
    return min(mixed, apart, key=lambda axes: _surprise(axes, residuals, index))


def _side_by_side(each: list[Axes], residuals: Float[np.ndarray, "rows dim"]) -> Axes:
    """All parts' leading axes, and then one group for the rest of them all."""
    rotation = scipy.linalg.block_diag(*(axes.rotation for axes in each))
    owner = np.repeat(np.arange(len(each)), [len(axes.scale) for axes in each])
    rest = np.concatenate([np.arange(len(axes.scale)) >= axes.leading for axes in each])
    scale = np.concatenate([axes.scale for axes in each])
    variances = np.maximum(np.mean((residuals @ rotation) ** 2, axis=0), 1e-20)
    for k in np.unique(owner[rest]):
        own = rest & (owner == k)
        scale[own] *= np.sqrt(variances[own].mean() / variances[rest].mean())

    def joined(name: str) -> np.ndarray:
        halves = [np.split(getattr(axes, name), [axes.leading]) for axes in each]
        leading, others = map(np.concatenate, zip(*halves, strict=True))
        return np.r_[leading, np.sort(others)[-1:]]

    order = np.argsort(rest, kind="stable")
    widening = joined("inflation"), joined("noise_inflation")
    return Axes(rotation[:, order], int(np.sum(~rest)), scale[order], *widening)


def _surprise(
    axes: Axes, residuals: Float[np.ndarray, "rows dim"], index: Int[np.ndarray, " rows"]
) -> float:
    """-2 log likelihood of a row, if each group of axes follows from its two rows before."""
    rows = np.flatnonzero(index[2:] == index[:-2]) + 2
    if len(rows) < 3:
        return 0.0
    total = 2 * np.log(axes.scale).sum()
    scaled = residuals @ axes.rotation / axes.scale
    for group in np.split(scaled, np.arange(1, min(axes.leading + 1, scaled.shape[1])), axis=1):
        now, *before = (group[rows - lag].ravel() for lag in range(3))
        past = np.column_stack(before)
        errors = now - past @ np.linalg.lstsq(past, now)[0]
        total += group.shape[1] * np.log(np.mean(errors**2) + 1e-20)
    return float(total)
