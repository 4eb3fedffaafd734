"""Mean curves under the prior that smooths noise and nothing else.

The curve of each orthonormal term is a Gaussian process with the covariance

    FLOOR (that of the residuals without their noise) + g Matern32(the whole range of times).

The first part leaves alone whatever looks like the difference between two curves. The second is as
rough as the data ask: g is MARGIN times the value with the highest marginal likelihood, on the axis
that needs the most. The mean of all curves has one g, and the differences from it another.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from wgpfr_bayes.means.equations import Equations, Regression
from wgpfr_bayes.means.working import Working

FLOOR, MARGIN = 4.0, 10.0
ROUGHNESSES = 10.0 ** np.arange(-1, 9)
"""The candidates for g."""


class Solution(NamedTuple):
    """The estimate, the equations that gave it, and the prior's precision over the terms."""

    estimate: Float[np.ndarray, "count axes"]
    equations: Equations
    precision: Float[np.ndarray, "own own"]


def smoothed(regression: Regression, intercept: Float[np.ndarray, " terms"]) -> Solution:
    """The terms times `intercept` are 1 for every curve. It is zero if no combination is."""
    common = regression.root @ intercept
    projections = [np.outer(common, common), np.eye(len(common)) - np.outer(common, common)]
    projections = [each for each in projections if np.trace(each) > 0.5]
    slow = np.asarray(regression.grid.correlation(float(np.ptp(regression.phi.nodes))))

    def solve(working: Working) -> Solution:
        equations = regression.equations(working)
        floor = FLOOR * working.in_basis(regression.phi, regression.grid)[0]

        def precision(roughness: np.ndarray) -> np.ndarray:
            pairs = zip(projections, roughness, strict=True)
            return np.sum([np.kron(each, np.linalg.inv(floor + g * slow)) for each, g in pairs], 0)

        chosen = np.full(len(projections), ROUGHNESSES[-1])
        for k in range(len(chosen)):
            tried = [np.where(np.arange(len(chosen)) == k, g, chosen) for g in ROUGHNESSES]
            evidence = [_log_evidence(equations, precision(each)) for each in tried]
            chosen[k] = MARGIN * ROUGHNESSES[np.argmax(evidence, axis=0).max()]
        prior = precision(chosen)
        estimate = scipy.linalg.cho_solve(factorised(equations.gram, prior), equations.score)
        return Solution(estimate, equations, prior)

    return solve(reweighed(regression, lambda working: solve(working).estimate))


def reweighed(regression: Regression, estimate: Callable[[Working], np.ndarray]) -> Working:
    """The working covariance, from the residuals of a first estimate under a guessed one."""
    residuals = regression.residuals(estimate(Working.guessed(regression.data, regression.units)))
    residuals /= np.sqrt(1 + regression.errors)[:, None]
    return Working.of(regression.data, regression.units, residuals)


def factorised(
    gram: Float[np.ndarray, "count count"], prior: Float[np.ndarray, "own own"]
) -> tuple[Float[np.ndarray, "count count"], bool]:
    """A = G + P for `cho_solve`. The ridge outweighs the rounding in G's null space."""
    total = gram + np.pad(prior, (0, len(gram) - len(prior)))
    return scipy.linalg.cho_factor(total + 1e-11 * np.diag(np.diag(total)), lower=True)


def _log_evidence(
    equations: Equations, prior: Float[np.ndarray, "own own"]
) -> Float[np.ndarray, " axes"]:
    """(h' A^-1 h - log det A + log det P) / 2."""
    root = factorised(equations.gram, prior)[0]
    white = scipy.linalg.solve_triangular(root, equations.score, lower=True)
    volume = np.linalg.slogdet(prior)[1] / 2 - np.log(np.diag(root)).sum()
    return np.sum(white**2, axis=0) / 2 + volume
