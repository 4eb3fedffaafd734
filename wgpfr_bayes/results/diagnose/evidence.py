"""What the checks of the residuals and of the mean read, from one pass over the data."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from wgpfr_bayes.chart.basis import BSpline, Phi, place_basis
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.diagnose.whitening import Whitener

TINY = 1e-12
LEAST_FINER = 12
MAX_COLUMNS = 800
"""A larger regression is cut down to the common mean of all curves, or else left out."""


@dataclass(frozen=True, eq=False)
class Regression:
    """The residuals r against X: the design times the model's basis and a finer one.

    Attributes:
        finer: The size of the finer basis, or 0 if the data allow none.
        own: Which columns the model has.
        grams: For each group of axes, X' K^-1 X.
        scores: For each group, X' K^-1 r.
        plain: X'X.
    """

    finer: int
    own: Bool[np.ndarray, " count"]
    grams: list[Float[np.ndarray, "count count"]]
    scores: list[Float[np.ndarray, "count axes"]]
    plain: Float[np.ndarray, "count count"]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each curve is divided by its own scale, so that no one curve decides a test.

    Attributes:
        white: The whitened residuals on the chart's axes, with a mean square of one on
            each curve.
        mean_squares: Their mean square before that.
        shifts: Each curve's constant shift on each axis, over its standard error.
    """

    white: Float[np.ndarray, "rows dim"]
    mean_squares: Float[np.ndarray, " curves"]
    shifts: Float[np.ndarray, "curves dim"]
    regression: Regression

    @classmethod
    def of(cls, state: State, whitener: Whitener) -> "Evidence":
        data, channels = state.data, state.model.channels
        dim, width = len(channels.scale), channels.width
        bases = _bases(state)
        own, finer = ([*(phi.size for phi in bases), 0, 0])[:2]

        def functions(times: np.ndarray) -> np.ndarray:
            return np.column_stack([np.ones(len(times)), *(phi(times) for phi in bases)])

        design, count = data.design @ state.model.scales.inverse_root, len(data.ids)
        if data.factor_of.any() or not 0 < design.shape[1] * (own + finer) * width <= MAX_COLUMNS:
            design = np.ones((count, 1))
        distinct, inverse = np.unique(data.times, return_inverse=True)
        at_times, white = functions(distinct)[:, 1:], np.empty((len(data.times), dim))
        mean_squares, shifts = np.empty(count), np.empty((count, dim))
        grams, scores, plain = (list[np.ndarray]() for _ in range(3))
        for chunk in whitener.chunks(functions):
            lengths, u = data.lengths[chunk.curves], design[chunk.curves]
            rows = np.concatenate(chunk.residuals, axis=2).reshape(len(u), -1, dim)
            squares = np.maximum((rows**2).sum(axis=(1, 2)) / lengths / dim, TINY)
            rows = rows / np.sqrt(squares)[:, None, None]
            steps = np.arange(rows.shape[1])
            present, places = steps < lengths[:, None], data.starts[chunk.curves, None] + steps
            white[places[present]], mean_squares[chunk.curves] = rows[present], squares

            pairs = list(zip(chunk.functions, chunk.residuals, strict=True))
            along = np.concatenate([_along(f[..., :width], r) for f, r in pairs], axis=2)
            shifts[chunk.curves] = along.reshape(len(u), dim) / np.sqrt(squares)[:, None]

            weighted = u / squares[:, None]
            pairs = [(f[..., width:], r) for f, r in pairs]
            one = np.ones((len(u), 1))
            grams = _added(grams, [_summed(weighted, u, f.swapaxes(1, 2) @ f) for f, _ in pairs])
            scores = _added(
                scores, [_summed(weighted, one, f.swapaxes(1, 2) @ r) for f, r in pairs]
            )
            pieces = (at_times[inverse[data.starts[m] :][: data.lengths[m]]] for m in chunk.curves)
            plain = _added(plain, [_summed(u, u, np.array([f.T @ f for f in pieces]))])
        in_model = np.repeat(np.arange(own + finer) < own, width)
        regression = Regression(
            finer,
            np.tile(in_model, design.shape[1]),
            grams,
            scores,
            channels.basis(*plain),
        )
        return cls(white, mean_squares, shifts, regression)


def _bases(state: State) -> list[Phi]:
    """The model's basis and B-splines of twice its size, as far as the data allow them."""
    data, phi = state.data, state.model.chart.phi
    size = min(max(2 * phi.size, LEAST_FINER), len(np.unique(data.times)))
    if (phi.size + size) * state.model.channels.width > MAX_COLUMNS:
        return []
    return [phi] if size <= phi.size else [phi, place_basis(BSpline(size), data.times, data.index)]


def _along(
    columns: Float[np.ndarray, "curves values k"], values: Float[np.ndarray, "curves values axes"]
) -> Float[np.ndarray, "curves k axes"]:
    """The coordinates of the values in the orthonormalised columns, for each curve."""
    q, r = np.linalg.qr(columns)
    return np.sign(np.diagonal(r, axis1=1, axis2=2))[..., None] * (q.swapaxes(1, 2) @ values)


def _summed(
    left: Float[np.ndarray, "curves i"],
    right: Float[np.ndarray, "curves j"],
    blocks: Float[np.ndarray, "curves k l"],
) -> np.ndarray:
    """The sum over the curves of (left right') kron block."""
    total = np.einsum("mi,mj,mkl->ikjl", left, right, blocks, optimize=True)
    return total.reshape(left.shape[1] * blocks.shape[1], right.shape[1] * blocks.shape[2])


def _added(totals: list[np.ndarray], more: list[np.ndarray]) -> list[np.ndarray]:
    return [a + b for a, b in zip(totals, more, strict=True)] if totals else more
