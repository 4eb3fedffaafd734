"""How far a curve strays from its mean curve, held against how far the training curves do.

No kernel is involved. In each of some bins of time, a residual is divided by the training curves'
standard deviation there. A curve's score is its mean absolute result, on the worst group of axes.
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
FEWEST = 3
"""Training curves that a score is held against."""


class Courses:
    """A training curve is scored as if it had been left out of the mean and of the deviations."""

    def __init__(self, state: State) -> None:
        model, data = self._model, _ = state.model, state.data
        self._values = state.middle()
        moved = self._values[COEFFICIENTS] - model.chart.coefficients
        away = model.chart.to_tangent(data) - model.chart.offsets(
            moved, data.times, data.row_design
        )
        leverages = np.sum(scipy.linalg.orth(data.design) ** 2, axis=1) if data.design.size else 0
        sizes = model.structure.stretch(self._values, data.scale_design)
        squares = self._squares(away / (sizes * np.maximum(1 - leverages, 0.1))[data.index, None])

        bins = time_bins(data.times, min(MOST_BINS, max(len(data.times) // BIN_ROWS, 1)))
        self._edges = np.array([data.times[bins == k].min() for k in range(1, bins.max() + 1)])
        self._counts = self._by_cell(data.index, bins, np.ones((len(bins), 1)))
        sums = self._by_cell(data.index, bins, squares)
        self._floor = 1e-12 * squares.mean() + 1e-300
        self._variances = sums.sum(axis=0) / self._counts.sum(axis=0) + self._floor
        rest = self._counts.sum(axis=0) - self._counts
        others = (sums.sum(axis=0) - sums) / np.maximum(rest, 1) + self._floor
        others = np.where(rest > 0, others, self._variances)
        self._sums = self._by_cell(data.index, bins, np.sqrt(squares / others[data.index, bins]))

    def rank(self, seen: CurveRows, scale: Float[np.ndarray, " scale_terms"]) -> float:
        """The share of the training curves that stray further over the same times.

        Beyond the furthest it falls on, as a Student-t of the logarithms of their scores does.
        """
        if not len(seen) or len(self._counts) < FEWEST:
            return 1.0
        away = seen.residuals(self._coefficients(seen))
        away -= self._model.chart.base.whole_turns(away.mean(axis=0))
        squares = self._squares(away / self._model.structure.stretch(self._values, scale))
        bins = np.searchsorted(self._edges, seen.times, "right")
        own = np.log(np.sqrt(squares / self._variances[bins]).mean(axis=0).max() + 1e-300)
        others = self._log_scores(np.bincount(bins, minlength=len(self._variances)))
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
        weights = rows[:, None] * (self._counts > 0)
        alike = weights.sum(axis=(1, 2)) >= rows.sum() / 2
        if alike.sum() < FEWEST:
            weights, alike = self._counts, np.ones(len(weights), dtype=bool)
        means = (weights * self._sums / np.maximum(self._counts, 1))[alike].sum(axis=1)
        return np.log((means / weights[alike].sum(axis=1)).max(axis=1) + 1e-300)

    def _squares(self, away: Float[np.ndarray, "rows dim"]) -> Float[np.ndarray, "rows groups"]:
        channels = self._model.channels
        return np.add.reduceat(np.asarray(channels.to_axes(away)) ** 2, channels.first_axes, axis=1)

    @staticmethod
    def _by_cell(
        curves: np.ndarray, bins: np.ndarray, values: Float[np.ndarray, "rows count"]
    ) -> Float[np.ndarray, "curves bins count"]:
        sums = np.zeros((curves.max() + 1, bins.max() + 1, values.shape[1]))
        np.add.at(sums, (curves, bins), values)
        return sums
