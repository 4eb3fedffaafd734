"""How far a curve strays from its mean curve, held against how far the training curves do.

No kernel is involved. A residual is measured in Mahalanobis units, by the training curves'
residuals in the same bin of time. A curve's score is the mean of the roots of those lengths, so
that a lasting shift counts for more than one wide detour.
"""

import numpy as np
import scipy.linalg
import scipy.stats
from jaxtyping import Float, Int

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.means.working import time_bins
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.results.predict.curve_rows import CurveRows

MOST_BINS, BIN_ROWS = 32, 20
AXES = 3
"""Any further ones count as one, by their root mean square."""
FEWEST = 3
"""Training curves that a score is held against."""


class Courses:
    """A training curve is scored as if it had been left out of the mean and of the scatter."""

    def __init__(self, state: State) -> None:
        model, data = state.model, state.data
        self._model = model
        self._values = state.middle()
        moved = self._values[COEFFICIENTS] - model.chart.coefficients
        away = model.chart.to_tangent(data) - model.chart.offsets(
            moved, data.times, data.row_design
        )
        leverages = np.sum(scipy.linalg.orth(data.design) ** 2, axis=1) if data.design.size else 0
        sizes = model.structure.stretch(self._values, data.scale_design)
        away = self._reduced(away / (sizes * np.maximum(1 - leverages, 0.1))[data.index, None])

        bins = time_bins(data.times, min(MOST_BINS, max(len(data.times) // BIN_ROWS, 1)))
        self._edges = np.array([data.times[bins == k].min() for k in range(1, bins.max() + 1)])
        self._counts = _by_cell(data.index, bins, np.ones(len(bins)))
        counts = self._counts[..., None, None]
        sums = _by_cell(data.index, bins, away[:, None] * away[..., None])
        floor = (1e-12 * np.mean(away**2) + 1e-100) * np.eye(away.shape[1])
        self._scatters = sums.sum(axis=0) / counts.sum(axis=0) + floor
        # One row's worth of the whole keeps the scatter of very few others invertible.
        others = (sums.sum(axis=0) - sums + self._scatters) / (counts.sum(axis=0) - counts + 1)
        self._sums = _by_cell(data.index, bins, _roots(away, (others + floor)[data.index, bins]))

    def rank(self, seen: CurveRows, scale: Float[np.ndarray, " scale_terms"]) -> float:
        """The share of the training curves that stray further over the same times.

        Beyond the furthest it falls on, as a Student-t of the logarithms of their scores does.
        """
        seen = seen if seen.gaps is None else seen.take(np.flatnonzero(~seen.gaps.any(axis=1)))
        if not len(seen) or len(self._counts) < FEWEST:
            return 1.0
        away = seen.residuals(self._coefficients(seen))
        away -= self._model.chart.base.whole_turns(away.mean(axis=0))
        away = self._reduced(away / self._model.structure.stretch(self._values, scale))
        bins = np.searchsorted(self._edges, seen.times, "right")
        own = np.log(_roots(away, self._scatters[bins]).mean() + 1e-300)
        others = self._log_scores(np.bincount(bins, minlength=len(self._scatters)))
        rank = (1 + np.sum(others >= own)) / (1 + len(others))
        if own > others.max():
            tail = scipy.stats.t(len(others) - 1, others.mean(), others.std(ddof=1) + 1e-9)
            rank *= tail.sf(own) / tail.sf(others.max())
        return float(rank)

    def _coefficients(self, seen: CurveRows) -> Float[np.ndarray, "dim columns size"]:
        """Of the population's mean curve."""
        own = np.asarray(self._values[COEFFICIENTS])
        return np.pad(own, [(0, 0), (0, seen.columns.shape[1] - own.shape[1]), (0, 0)])

    def _log_scores(self, rows: Int[np.ndarray, " bins"]) -> Float[np.ndarray, " some"]:
        """Of the curves that were seen in most of these bins, with the bins weighed as here."""
        weights = rows * (self._counts > 0)
        alike = weights.sum(axis=1) >= rows.sum() / 2
        if alike.sum() < FEWEST:
            weights, alike = self._counts, np.ones(len(weights), dtype=bool)
        means = (weights * self._sums / np.maximum(self._counts, 1))[alike].sum(axis=1)
        return np.log(means / weights[alike].sum(axis=1) + 1e-300)

    def _reduced(self, away: Float[np.ndarray, "rows dim"]) -> Float[np.ndarray, "rows few"]:
        leading, rest = np.split(away @ self._model.chart.axes.rotation, [AXES], axis=1)
        return np.c_[leading, np.sqrt(np.mean(rest**2, axis=1))] if rest.size else leading


def _roots(
    away: Float[np.ndarray, "rows few"], scatters: Float[np.ndarray, "rows few few"]
) -> Float[np.ndarray, " rows"]:
    squares = np.sum(away * np.linalg.solve(scatters, away[..., None])[..., 0], axis=1)
    return np.abs(squares) ** 0.25


def _by_cell(curves: np.ndarray, bins: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sums of the rows' values, by curve and bin."""
    sums = np.zeros((curves.max() + 1, bins.max() + 1, *values.shape[1:]))
    np.add.at(sums, (curves, bins), values)
    return sums
