"""The principal axes of the residuals, judged on curves that did not choose them."""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse

from wgpfr_bayes.model.chart import Axes

FEW = 3
"""Up to this dimension every axis is a group."""
MAX_LEADING = 5
STANDS_OUT = 3.0
"""A leading axis has this many times the mean variance of those after it."""
FOLDS = 10


def find_axes(regressors: scipy.sparse.csr_array, residuals: np.ndarray, index: np.ndarray) -> Axes:
    """From residuals (rows, dim) around a mean that is linear in the regressors."""
    dim = residuals.shape[1]
    folds = min(FOLDS, index.max() + 1) if dim > FEW else 1
    moments = []
    for fold in range(folds):
        rows = np.flatnonzero(index % folds == fold)
        x, r = regressors[rows], residuals[rows]
        moments.append(np.block([[(x.T @ x).toarray(), x.T @ r], [(x.T @ r).T, r.T @ r]]))
    total = np.sum(moments, axis=0)
    _, inside, rotation = _principal(total, dim)
    if dim <= FEW:
        return Axes(rotation, dim, np.ones(dim), np.ones(dim))

    outside = np.zeros(dim)
    for moment in moments if folds > 1 else ():
        remove_mean, _, axes = _principal(total - moment, dim)
        directions = remove_mean @ axes
        outside += np.sum(directions * (moment @ directions), axis=0)
    if not (inside.sum() > 0 and outside.sum() > 0):
        return Axes(rotation, 0, np.ones(dim), np.ones(1))
    outside = scipy.optimize.isotonic_regression(outside, increasing=False).x
    inside, outside = (np.maximum(v / v.sum(), 1e-10) for v in (inside, outside))

    leading = 0
    while leading < min(MAX_LEADING, dim - 2) and (
        outside[leading] > STANDS_OUT * outside[leading + 1 :].mean()
    ):
        leading += 1
    rest = outside[leading:]
    scale = np.r_[np.ones(leading), np.sqrt(rest / rest.mean())]
    flattery = inside / outside
    return Axes(
        rotation, leading, scale, np.r_[flattery[:leading], flattery[leading:].mean()] ** -0.5
    )


def _principal(moment: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the moments of [X R]: the map to R less its regression, its variances and its axes."""
    count = len(moment) - dim
    fitted = scipy.linalg.pinvh(moment[:count, :count], rtol=1e-12) @ moment[:count, count:]
    remove_mean = np.vstack([-fitted, np.eye(dim)])
    variances, axes = np.linalg.eigh(remove_mean.T @ moment @ remove_mean)
    axes = axes[:, ::-1]
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(dim)])
    return remove_mean, variances[::-1], axes * signs
