"""The working covariance, by which least squares weighs the points and the curves.

On every axis, curves m and n covary at the times t and t' by

    s(t) s(t') (R_mn Matern32(t, t') + noise [the same point]),

where R adds up the shares of the groupings and of the curves themselves. Where it is wrong the
estimate loses some precision, and nothing else: the bands come from the curves' own scatter.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from jaxtyping import Float
from scipy.sparse import csr_array

from wgpfr_bayes.chart.basis import Phi
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.model.grid import Grid, matern32

LENGTHS = np.geomspace(0.02, 2.56, 8)
"""The candidate length scales, as shares of the range of times."""
NOISES = np.geomspace(1e-4, 0.99, 16)
"""The candidate shares of the noise in the variance."""
MOST_POINTS, SAMPLE_ROWS, MOST_CURVES = 100, 2000, 200
"""Those are chosen on a sample: so many points of a curve, rows in all, and curves."""
MOST_BINS, BIN_ROWS, LEAST_SIZE = 24, 20, 0.05
"""s is measured in bins of time, of so many rows or more."""
PERIODS, LEAST_SHARE = 8, 1e-4
"""The shares are measured on the curves' means in so many periods."""


@dataclass(frozen=True, eq=False)
class Working:
    """`sizes` are s at the `times`. `shares` are those of the components, and last the curves'."""

    length: float
    noise: float
    times: Float[np.ndarray, " bins"]
    sizes: Float[np.ndarray, " bins"]
    shares: Float[np.ndarray, " components_and_own"]

    @classmethod
    def guessed(cls, data: Observations, units: Units) -> "Working":
        """For the first fit. With little noise, that would leave too little in the residuals."""
        count = len(units.components) + 1
        length = 0.3 * (np.ptp(data.times) or 1.0)
        return cls(length, 0.3, data.times[:1], np.ones(1), np.full(count, 1 / count))

    @classmethod
    def of(
        cls, data: Observations, units: Units, residuals: Float[np.ndarray, "rows axes"]
    ) -> "Working":
        curves, terms = data.design.shape
        bins = time_bins(data.times, min(MOST_BINS, max(len(data.times) // BIN_ROWS, 1)))
        counts = np.bincount(bins)
        times = np.bincount(bins, data.times) / counts
        squares = np.bincount(bins, np.mean(residuals**2, axis=1)) / counts
        sizes = np.maximum(np.sqrt(squares * curves / max(curves - terms, 1)), LEAST_SIZE)
        standard = residuals / np.interp(data.times, times, sizes)[:, None]
        return cls(*_length_and_noise(data, standard), times, sizes, _shares(data, units, standard))

    def size(self, times: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
        return np.interp(times, self.times, self.sizes)

    def in_basis(self, phi: Phi, grid: Grid) -> tuple[Float[np.ndarray, "size size"], float]:
        """The coefficients' covariance, and the share of the variance that is left as noise."""
        correlation = (1 - self.noise) * np.asarray(grid.correlation(self.length))
        times_size = grid.fit @ (self.size(phi.nodes)[:, None] * phi(phi.nodes))
        left = max(self.noise, 1 - np.sum(correlation * grid.gram))
        return times_size @ correlation @ times_size.T, float(left)


def time_bins(times: Float[np.ndarray, " rows"], most: int) -> np.ndarray:
    """Each row's bin, counted from 0. Bins have about equally many rows, and split no time."""
    _, inverse, counts = np.unique(times, return_inverse=True, return_counts=True)
    middles = np.cumsum(counts) - counts / 2
    return np.unique(middles * most // len(times), return_inverse=True)[1][inverse]


def _length_and_noise(
    data: Observations, standard: Float[np.ndarray, "rows axes"]
) -> tuple[float, float]:
    """The most likely pair. An eigenvalue e of the correlation becomes (1 - noise) e + noise."""
    count = min(SAMPLE_ROWS // min(int(np.median(data.lengths)), MOST_POINTS), MOST_CURVES)
    by_times = dict[bytes, list[np.ndarray]]()
    for curve in np.unique(np.arange(count) * len(data.ids) // count):
        step = -(-data.lengths[curve] // MOST_POINTS)
        rows = data.starts[curve] + np.arange(0, data.lengths[curve], step)
        by_times.setdefault(data.times[rows].tobytes(), []).append(rows)

    lengths = LENGTHS * (np.ptp(data.times) or 1.0)
    deviance = np.zeros((len(LENGTHS), len(NOISES)))
    for members in by_times.values():
        times = data.times[members[0]]
        values = np.hstack([standard[rows] for rows in members])
        gaps = np.abs(times[:, None] - times)
        spectra, vectors = np.linalg.eigh(matern32(gaps / lengths[:, None, None]))
        squares = np.sum((vectors.mT @ values) ** 2, axis=2)[:, None]
        variances = (1 - NOISES[:, None]) * spectra[:, None] + NOISES[:, None]
        deviance += np.sum(squares / variances + values.shape[1] * np.log(variances), axis=2)
    # Curves of one point cannot tell the candidates apart, and rounding must not choose for them.
    length, noise = np.unravel_index(deviance.round(6).argmin(), deviance.shape)
    return float(lengths[length]), float(NOISES[noise])


def _shares(
    data: Observations, units: Units, standard: Float[np.ndarray, "rows axes"]
) -> Float[np.ndarray, " components_and_own"]:
    """Regress the products r r' of the curves' means in a period on each component's M Z Z' M.

    M takes out the design. This is the estimator of Haseman and Elston (1972), held to shares that
    are not negative.
    """
    if not units.components:
        return np.ones(1)
    components = [*units.components, scipy.sparse.eye_array(len(data.ids), format="csr")]
    gram, score = np.zeros((len(components),) * 2), np.zeros(len(components))
    periods = time_bins(data.times, PERIODS)
    for period in range(periods.max() + 1):
        rows = periods == period
        curves, first, counts = np.unique(data.index[rows], return_index=True, return_counts=True)
        means = np.add.reduceat(standard[rows], first) / counts[:, None]
        design = scipy.linalg.orth(data.design[curves])
        means -= design @ (design.T @ means)
        present = [each[curves] for each in components]
        gram += [[overlap(a, b, design) for a in present] for b in present]
        score += [np.sum((each.T @ means) ** 2) for each in present]
    root = np.linalg.cholesky(gram + 1e-9 * (gram.max() + 1) * np.eye(len(gram)))
    shares = scipy.optimize.nnls(root.T, np.linalg.solve(root, score))[0]
    shares = shares / shares.sum() if shares.sum() > 1e-9 else np.ones(len(shares)) / len(shares)
    return np.maximum(shares, LEAST_SHARE)


def overlap(a: csr_array, b: csr_array, design: Float[np.ndarray, "curves rank"]) -> float:
    """The sum of squares of a' M b, where M = I - Q Q' for the orthonormal design Q."""
    plain, of_a, of_b = a.T @ b, a.T @ design, b.T @ design
    taken = np.sum((of_a.T @ of_a) * (of_b.T @ of_b)) - 2 * np.sum(of_a * (plain @ of_b))
    return float((plain**2).sum() + taken)
