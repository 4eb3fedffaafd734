"""The default basis: as few knots as it takes to follow what the data resolve.

The mean curves are first fitted with a knot at every time, as far as that can be afforded. A
smaller basis then gains knots until it misses no feature of that fit. A feature is a gap of over
`TOLERANCE` standard errors, which neither noise nor a few odd curves explain. Where curves share
their times, so that the raw means can be seen, any gap of over `CLEAR` is one. Gaps in the velocity
count too.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.stats
from jaxtyping import Bool, Float

from wgpfr_bayes.chart.basis import Phi, smooth_splines
from wgpfr_bayes.means.equations import Regression
from wgpfr_bayes.means.smoothing import factorised, smoothed
from wgpfr_bayes.model.nesting import MAX_COEFFICIENTS, outer_grouping

TOLERANCE, CLEAR = 0.4, 0.6
BY_CHANCE = 1.0
"""About so many gaps that are noise alone pass for features."""
MOST = 256
"""Functions in the finest basis."""
WORK = 2e9
"""About the most operations in the dense solves of one pass with it."""
WIDEST, NARROWEST = 0.1, 1e-4
"""The gaps between its knots, as shares of the range of times."""


def sufficient_basis(regression: Regression, intercept: Float[np.ndarray, " terms"]) -> Phi:
    """The regression's own basis if that will do, or else one with more knots."""
    phi, finest = regression.phi, _finest(regression)
    if finest.size <= phi.size:
        return phi
    fit, times = _FineFit.of(replace(regression, phi=finest), intercept), finest.breaks
    kept = np.zeros(len(times), dtype=bool)
    kept[np.abs(times[:, None] - phi.breaks).argmin(axis=0)] = True
    while (worst := fit.worst_feature(phi(times), regression.data.share_times)) is not None:
        if kept.all():
            return finest
        kept[_next_knot(kept, worst)] = True
        phi = _splines(times[kept])
    return phi


@dataclass(frozen=True, eq=False)
class _FineFit:
    """The fit in the finest basis at its knots. It is read there, and in the steps between them.

    Attributes:
        influences: How far each unit moves it.
        sampling: The covariance that sampling gives it between times, summed over the terms.
        whiteners: Of the terms' covariance in each reading.
        variances: That covariance's trace.
    """

    curves: Float[np.ndarray, "terms times axes"]
    influences: Float[np.ndarray, "axes units terms times"]
    sampling: Float[np.ndarray, "times times"]
    whiteners: Float[np.ndarray, "readings terms terms"]
    variances: Float[np.ndarray, " readings"]

    @classmethod
    def of(cls, regression: Regression, intercept: Float[np.ndarray, " terms"]) -> "_FineFit":
        estimate, equations, precision = smoothed(regression, intercept)
        values, own = regression.phi(regression.phi.breaks), regression.count
        shape = len(intercept), regression.phi.size
        factor = factorised(equations.gram, precision)
        inverse = scipy.linalg.cho_solve(factor, np.eye(len(estimate), own)).T

        scores = np.hstack([part.spread(part.left(estimate)) for part in equations.parts])
        influences = (scores.T @ inverse.T).reshape(*scores.T.shape[:2], *shape) @ values.T
        blocks = inverse[:, :own].reshape(shape * 2)
        readings = _readings(values)
        covariances = np.einsum("tk,pkqj,tj->tpq", readings, blocks, readings, optimize=True)
        sampling = (inverse @ equations.gram @ inverse.T).reshape(shape * 2)
        return cls(
            values @ estimate[:own].reshape(*shape, -1),
            influences,
            values @ np.einsum("pkpj->kj", sampling) @ values.T,
            np.linalg.inv(np.linalg.cholesky(covariances)),
            np.einsum("tpp->t", covariances),
        )

    def worst_feature(self, functions: Float[np.ndarray, "times size"], shared: bool) -> int | None:
        """The place of the largest one that these functions miss."""
        terms, count = self.curves.shape[:2]
        weights = self.variances[:count] ** -0.5
        fitted = functions @ np.linalg.pinv(weights[:, None] * functions) * weights
        miss = _readings(np.eye(count) - fitted)
        gaps = self.whiteners @ (miss @ self.curves).swapaxes(0, 1)
        squares = np.sum(gaps**2, axis=1)
        if shared and squares[:count].max() > CLEAR**2 * terms**0.5:
            return int(squares[:count].max(axis=1).argmax())

        critical = scipy.stats.chi2.isf(BY_CHANCE / squares.size, terms)
        by_noise = np.sum((miss @ self.sampling) * miss, axis=1) / self.variances
        large = squares > np.maximum(TOLERANCE**2 * terms**0.5, critical * by_noise)[:, None]
        for reading, axis in np.argwhere(large)[np.argsort(-squares[large], kind="stable")]:
            along = gaps[reading, :, axis] @ self.whiteners[reading]
            by_units = np.sum((self.influences[axis] @ miss[reading] @ along) ** 2)
            if squares[reading, axis] ** 2 > critical * by_units:
                return int(reading % count)
        return None


def _readings(values: Float[np.ndarray, "times columns"]) -> Float[np.ndarray, "_ columns"]:
    return np.vstack([values, np.diff(values, axis=0)])


def _next_knot(kept: Bool[np.ndarray, " times"], worst: int) -> int:
    """The middle of the widest gap between knots at the worst time, or the nearest free place."""
    knots, free = np.flatnonzero(kept), np.flatnonzero(~kept)
    around = (knots[:-1] <= worst) & (worst <= knots[1:])
    widest = np.argmax(np.diff(knots) * around)
    middle = (knots[widest] + knots[widest + 1]) / 2
    return int(free[np.abs(free - middle).argmin()])


def _finest(regression: Regression) -> Phi:
    """With a knot at each time and some in long gaps, or else with as many as it may have."""
    times, most = regression.data.times, _most_functions(regression)
    distinct, width = np.unique(times), np.ptp(times)
    apart = np.r_[distinct[:-1][np.diff(distinct) > NARROWEST * width], distinct[-1]]
    apart[0] = distinct[0]
    pieces = np.ceil(np.diff(apart) / (WIDEST * width) - 1e-9).astype(int)
    if len(apart) < 2 or pieces.sum() + 3 > most:
        return smooth_splines(max(most, 4), times)
    return _splines(np.interp(np.arange(pieces.sum() + 1), np.r_[0, pieces.cumsum()], apart))


def _most_functions(regression: Regression) -> int:
    data, units, patterns = regression.data, regression.units, regression.patterns
    widths = np.array([each.shape[1] for each in units.components], dtype=int)
    nested = np.array(units.nested, dtype=bool)
    columns, levels = (
        data.design.shape[1] + widths[~nested].sum(),
        widths[nested].sum() / len(units),
    )
    together = outer_grouping(data)[2] if data.memberships else columns
    solves = len(patterns) * data.factors.shape[1] ** 3 + len(units) * levels**3 + columns**3 / 4
    rows = sum(each.shape[1] for each in patterns)
    affordable = min((WORK / solves) ** (1 / 3), (10 * WORK / rows) ** (1 / 2))
    return min(MOST, MAX_COEFFICIENTS // together, int(affordable))


def _splines(knots: Float[np.ndarray, " knots"]) -> Phi:
    return Phi(len(knots) + 2, knots, 3, smooth=True)
