"""The principal axes of the residuals, judged on curves that did not choose them.

Above a few dimensions the residuals are first whitened along time. A smooth curve otherwise counts
as about three observations, and the leading axes take up the sample's slowest chance variation,
which leaves the other axes with too short a length scale.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
from jaxtyping import Float, Int
from scipy.optimize import isotonic_regression
from scipy.sparse import csr_array

FEW = 3
"""Up to this dimension every axis is a group."""
MAX_LEADING = 5
STANDS_OUT = 3.0
"""A leading axis has this many times the mean variance of those after it."""
FOLDS = 10
POSITIONS = 16
"""Whitening takes at most this many evenly spaced rows of each curve."""
RIDGE = 1e-3
"""As a share of the largest variance along time, what whitening adds to each."""


@dataclass(frozen=True, eq=False)
class Axes:
    """The principal axes of the residuals, sorted into groups that share hyperparameters.

    Attributes:
        rotation: The axes, as columns in the transported frame.
        leading: The first so many axes are each a group. The rest form one.
        scale: Each axis's fixed scale within its group.
        inflation: How much wider the GP is on curves that did not choose the axes.
        noise_inflation: The same for the noise.
    """

    rotation: Float[np.ndarray, "dim dim"]
    leading: int
    scale: Float[np.ndarray, " dim"]
    inflation: Float[np.ndarray, " groups"]
    noise_inflation: Float[np.ndarray, " groups"] | float = 1.0

    @property
    def flatter(self) -> bool:
        """Whether they fit the curves that chose them better than others."""
        return bool(np.any(self.inflation != 1) or np.any(self.noise_inflation != 1))


def find_axes(
    regressors: csr_array,
    residuals: Float[np.ndarray, "rows dim"],
    index: Int[np.ndarray, " rows"],
    subjects: Int[np.ndarray, " curves"] | None = None,
) -> Axes:
    """From residuals sorted by curve and time, around a mean in the regressors.

    The curves of one of the `subjects`, which count from 0, are left out together.
    """
    subjects = np.arange(index.max() + 1) if subjects is None else subjects
    dim, curves = residuals.shape[1], subjects.max() + 1
    if dim <= FEW:
        rotation = _principal((residuals.T @ residuals)[None], dim)[1]
        return Axes(rotation, dim, np.ones(dim), np.ones(dim), np.ones(dim))

    moments = _moments(regressors, residuals, index, subjects % FOLDS)
    total = moments.sum(axis=0)
    remove_mean, rotation, rank = _principal(total, dim)
    inside = _squares(total, remove_mean, rotation, rank)
    outside = np.sum([_squares(m, *_principal(total - m, dim)) for m in moments], axis=0)
    if curves < 2 or not (np.all(inside.sum(axis=1) > 0) and np.all(outside.sum(axis=1) > 0)):
        return Axes(rotation, 0, np.ones(dim), np.ones(1), np.ones(1))
    leverage = 1 - np.sqrt(inside[0].sum() / outside[0].sum())
    outside = np.array([isotonic_regression(v, increasing=False).x for v in outside])
    inside, outside = (np.maximum(v / v.sum(axis=1)[:, None], 1e-10) for v in (inside, outside))

    leading, variances = 0, outside[0]
    while leading < min(MAX_LEADING, dim - 2) and (
        variances[leading] > STANDS_OUT * variances[leading + 1 :].mean()
    ):
        leading += 1
    rest = variances[leading:]
    scale = np.r_[np.ones(leading), np.sqrt(rest / rest.mean())]
    inside, outside = (
        np.add.reduceat(v / scale**2, np.arange(leading + 1), axis=1) for v in (inside, outside)
    )
    # The plain residuals speak for the GP and the whitened ones for the noise. The mean's posterior
    # variance is flattered as much as they are, and the inflation makes up for that too.
    ratio = outside / inside
    return Axes(rotation, leading, scale, *np.sqrt(ratio + leverage * np.maximum(ratio - 1, 0)))


def _moments(
    regressors: csr_array,
    residuals: Float[np.ndarray, "rows dim"],
    index: Int[np.ndarray, " rows"],
    folds: Int[np.ndarray, " curves"],
) -> Float[np.ndarray, "folds versions size size"]:
    """The moments of [X R] as they are, and whitened."""
    whiten, whitened = _whitening(residuals, index)
    versions = [(regressors, residuals, index), (whiten @ regressors, whiten @ residuals, whitened)]

    def moment(x: csr_array, r: np.ndarray, curve: np.ndarray, fold: int) -> np.ndarray:
        rows = np.flatnonzero(folds[curve] == fold)
        x, r = x[rows], r[rows]
        return np.block([[(x.T @ x).toarray(), x.T @ r], [(x.T @ r).T, r.T @ r]])

    return np.array([[moment(*each, fold) for each in versions] for fold in np.unique(folds)])


def _whitening(
    residuals: Float[np.ndarray, "rows dim"], index: Int[np.ndarray, " rows"]
) -> tuple[csr_array, np.ndarray]:
    """A map from the rows to uncorrelated combinations within curves, and the curve of each."""
    curves, starts, lengths = np.unique(index, return_index=True, return_counts=True)
    count = min(POSITIONS, int(np.median(lengths)))
    rows = starts[:, None] + (2 * np.arange(count) + 1) * lengths[:, None] // (2 * count)
    picked = residuals[rows]
    along_time, shapes = np.linalg.eigh(np.tensordot(picked, picked, axes=([0, 2], [0, 2])))
    root = shapes / np.sqrt(along_time + (RIDGE * along_time[-1] or 1.0))
    picks = scipy.sparse.eye_array(len(index), format="csr")[rows.ravel()]
    whiten = scipy.sparse.kron(scipy.sparse.eye_array(len(curves)), root.T, format="csr")
    return whiten @ picks, np.repeat(curves, count)


def _principal(
    moments: Float[np.ndarray, "versions size size"], dim: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The map from [X R] to R less its regression; the last version's principal axes and rank."""
    plain, count = moments[0], moments.shape[1] - dim
    fitted = np.linalg.pinv(plain[:count, :count], 1e-12, hermitian=True) @ plain[:count, count:]
    remove_mean = np.vstack([-fitted, np.eye(dim)])
    variances, axes = np.linalg.eigh(remove_mean.T @ moments[-1] @ remove_mean)
    axes, rank = axes[:, ::-1], int(np.sum(variances > 1e-10 * variances[-1]))
    return remove_mean, axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(dim)]), rank


def _squares(
    moments: Float[np.ndarray, "versions size size"],
    remove_mean: Float[np.ndarray, "size dim"],
    axes: Float[np.ndarray, "dim dim"],
    rank: int,
) -> Float[np.ndarray, "versions dim"]:
    """The sums of squares along each axis.

    Past the rank the axes are an arbitrary basis of what is left, so they share its sum evenly.
    """
    directions = remove_mean @ axes
    squares = np.sum(directions * (moments @ directions), axis=1)
    rest = squares[:, rank:]
    rest[:] = rest.sum(axis=1, keepdims=True) / max(rest.shape[1], 1)
    return squares
