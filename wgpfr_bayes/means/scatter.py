"""How curves and their groupings scatter around the mean curves, measured without the kernel.

Each curve's residuals are smoothed into coefficients f_m. With Z_k for the levels of component k,
and the identity for the curves themselves, the covariances C_k solve

    F' Z_j Z_j' F = sum over k of |Z_j' M Z_k|^2 C_k,    for every j,

where M takes out the design (Haseman and Elston, 1972). Where points are few, smoothing takes some
variance away. The working covariance says how much, and that is put back.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.stats
from jaxtyping import Float
from scipy.sparse import csr_array

from wgpfr_bayes.means.equations import Regression
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.means.working import Working, overlap


@dataclass(frozen=True, eq=False)
class Scatter:
    """The last component is that of the curves themselves.

    Attributes:
        curves: The f_m.
        levels: The Z_k.
        unmixing: The inverse of the matrix of overlaps.
        lost: By component, what smoothing took from the covariance on each axis.
        spare: The units, less the terms that are constant within them.
    """

    units: Units
    curves: Float[np.ndarray, "curves size axes"]
    levels: list[csr_array]
    unmixing: Float[np.ndarray, "components components"]
    lost: Float[np.ndarray, "components size size"]
    spare: int

    @classmethod
    def of(cls, residuals: Regression) -> "Scatter":
        data, phi, units = residuals.data, residuals.phi, residuals.units
        working = Working.of(data, units, residuals.values)
        covariance, noise = working.in_basis(phi, residuals.grid)
        precision, count = np.linalg.inv(covariance), len(data.ids)
        curves, left = np.empty((count, phi.size, residuals.values.shape[1])), 0 * covariance
        for rows in residuals.patterns:
            times = data.times[rows[0]]
            weighted = phi(times).T / (noise * working.size(times) ** 2)
            posterior = np.linalg.inv(precision + weighted @ phi(times))
            curves[data.index[rows[:, 0]]] = posterior @ weighted @ residuals.values[rows]
            left += posterior * len(rows) / count

        design = scipy.linalg.orth(data.design[:, data.factor_of == 0])
        curves -= np.tensordot(design, np.tensordot(design.T, curves, 1), 1)
        levels = [*units.components, scipy.sparse.eye_array(count, format="csr")]
        overlaps = [[overlap(a, b, design) for a in levels] for b in levels]
        smoother = np.eye(phi.size) - left @ precision
        shared = working.shares[:-1, None, None] * (covariance - smoother @ covariance @ smoother.T)
        lost = np.concatenate([shared, [left - shared.sum(axis=0)]])
        totals = scipy.sparse.eye_array(len(units), format="csr")[units.index].T
        taken = np.sum((totals @ design) ** 2 / totals.sum(axis=1)[:, None])
        spare = max(round(len(units) - taken), 1)
        return cls(units, curves, levels, scipy.linalg.pinvh(overlaps), lost, spare)

    def weights(self, count: int) -> list[Float[np.ndarray, "count _"]]:
        """Of each component's levels: ones, and then the Bayesian bootstrap's of the units."""
        rng = np.random.default_rng(0)
        by_unit, result = rng.exponential(size=(count, len(self.units))), []
        for levels, nested in zip(self.levels, [*self.units.nested, True], strict=True):
            own = rng.exponential(size=(count, levels.shape[1]))
            if nested:
                curves, places = levels.nonzero()
                own[:, places] = by_unit[:, self.units.index[curves]]
            own[0] = 1.0
            result.append(own / own.mean(axis=1, keepdims=True))
        return result

    def doubt(self, count: int) -> Float[np.ndarray, " count"]:
        """Factors that make bootstrap errors Student-t, as those of a mean of the units are."""
        shares = np.random.default_rng(1).permutation(np.arange(count) + 0.5) / count
        return np.sqrt((len(self.units) + 1) / scipy.stats.chi2.ppf(shares, max(self.spare, 2)))

    def variances(
        self, values: Float[np.ndarray, "curves n axes"], weights: list[np.ndarray]
    ) -> Float[np.ndarray, "components count axes"]:
        """The traces of the C_k, of some linear map of the curves."""
        flat = values.reshape(len(values), -1)
        sums = [(each.T @ flat).reshape(-1, *values.shape[1:]) for each in self.levels]
        squares = [w @ np.sum(each**2, axis=1) for w, each in zip(weights, sums, strict=True)]
        return np.tensordot(self.unmixing, squares, 1)

    def covariances(
        self, values: Float[np.ndarray, "curves n"], weights: list[np.ndarray]
    ) -> Float[np.ndarray, "components count n n"]:
        sums = [each.T @ values for each in self.levels]
        pairs = zip(weights, sums, strict=True)
        return np.tensordot(self.unmixing, [[(s.T * w) @ s for w in own] for own, s in pairs], 1)
