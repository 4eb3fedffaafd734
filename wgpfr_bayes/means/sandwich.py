"""The error of an estimate, from how the independent units scatter around it.

Unit s has the Gram matrix G_s, and at the estimate the score h_s. With the prior's precision P and
A = P + sum of G_s, the error is drawn as

    A^-1 (sum of xi_s h_s + P^1/2 epsilon),    for standard normal xi_s and epsilon.

That is the sandwich posterior (Mueller, 2013, Econometrica 81). A unit pulls the estimate towards
itself, so along a direction in which it has the leverage l, its score is divided by sqrt(1 - l)
(Bell and McCaffrey, 2002). Where a unit is almost alone, its residual says next to nothing. The
working covariance then stands in for it, as a further part of P.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from wgpfr_bayes.means.equations import Alike, Equations, summed
from wgpfr_bayes.means.smoothing import factorised

MOST_LEVERAGE = 0.75
LEAST_INEQUALITY = 0.25
"""Shares that differ by much less than this, relative to their mean, count as equal."""


class Pull(NamedTuple):
    """Of one unit: G_s = D D' for the `directions` D, along which it has these leverages."""

    directions: Float[np.ndarray, "seen rank"]
    leverages: Float[np.ndarray, " rank"]

    @property
    def stretches(self) -> Float[np.ndarray, " rank"]:
        return (1 - np.minimum(self.leverages, MOST_LEVERAGE)) ** -0.5

    @property
    def own_shares(self) -> Float[np.ndarray, " rank"]:
        """How much of its variance the stretched score shows."""
        return (1 - self.leverages) * self.stretches**2


@dataclass(frozen=True, eq=False)
class Sandwich:
    """For axes that have the same prior precision. All is over the terms' coefficients alone.

    Attributes:
        influences: A^-1 h_s.
        unseen: A root of the rest of the covariance, which is the same on each axis.
        inverse: The terms' columns of A^-1.
        sizes: Each part's mean square score, over what the working covariance expects.
    """

    estimate: Float[np.ndarray, "own axes"]
    influences: Float[np.ndarray, "units own axes"]
    unseen: Float[np.ndarray, "own own"]
    inverse: Float[np.ndarray, "count own"]
    parts: list[Alike]
    pulls: list[Pull]
    sizes: Float[np.ndarray, " parts"]

    @classmethod
    def of(
        cls,
        equations: Equations,
        precision: Float[np.ndarray, "own own"],
        centre: Float[np.ndarray, "own axes"],
        axes: np.ndarray,
    ) -> "Sandwich":
        """On these of the equations' `axes`, under the prior with this precision and centre."""
        count, own = len(equations.gram), len(precision)
        inverse = scipy.linalg.cho_solve(factorised(equations.gram, precision), np.eye(count))
        estimate = posterior_mean(equations, precision, centre, axes)
        pulls, scores, sizes = [], [], []
        for part in equations.parts:
            pull, dual = _pull(part.gram, part.seen(part.seen(inverse).T))
            white = np.tensordot((dual * pull.stretches).T, part.left(estimate, axes), 1)
            scores.append(part.spread(np.tensordot(pull.directions, white, 1)))
            sizes.append(np.sum(white**2) / max(white.size, 1))
            pulls.append(pull)
        influences = np.tensordot(inverse[:own], np.concatenate(scores, axis=1), 1).swapaxes(0, 1)

        missed = [(p.directions * (1 - p.own_shares)) @ p.directions.T for p in pulls]
        middle = summed(equations.parts, missed) + np.pad(precision, (0, count - own))
        unseen = _root(inverse[:own] @ middle @ inverse[:, :own])
        parts = equations.parts
        return cls(
            estimate[:own], influences, unseen, inverse[:, :own], parts, pulls, np.array(sizes)
        )

    def errors(
        self, xi: Float[np.ndarray, "draws units"], rng: np.random.Generator
    ) -> Float[np.ndarray, "draws own axes"]:
        epsilon = rng.standard_normal((len(xi), *self.estimate.shape))
        return np.tensordot(xi, self.influences, 1) + self.unseen @ epsilon

    def degrees(self, weights: Float[np.ndarray, "own results"]) -> Float[np.ndarray, " results"]:
        """Satterthwaite's degrees of freedom, for these combinations of the coefficients.

        If unit s has the share v_s of the variance, they are 1 / sum of v_s^2 / (1 - l_s). That is
        n - 1 for the mean of n units, and Welch's figure for two groups.
        """
        solved = self.inverse @ weights
        variance = np.maximum(np.sum(weights * solved[: len(weights)], axis=0), 1e-300)
        shares, stretched = np.empty((2, len(self.parts), len(variance)))
        for k, (part, pull) in enumerate(zip(self.parts, self.pulls, strict=True)):
            squares = (pull.directions.T @ part.seen(solved)) ** 2 / variance
            shares[k] = pull.own_shares @ squares
            stretched[k] = pull.own_shares * pull.stretches @ squares
        counts = np.array([len(part.scores) for part in self.parts])
        spreads = _spreads(shares, self.sizes, counts / counts.sum())
        whole = 1 + counts @ (shares * (spreads - 1))
        return 1 / (counts @ (stretched * spreads / whole) ** 2 + 1e-9)


def _spreads(
    shares: Float[np.ndarray, "parts results"],
    sizes: Float[np.ndarray, " parts"],
    weights: Float[np.ndarray, " parts"],
) -> Float[np.ndarray, "parts results"]:
    """The units' relative variances, as a rising line in their shares.

    Where the few units that count most also scatter most, a result rests on them alone.
    """
    apart = shares / np.maximum(weights @ shares, 1e-300) - 1
    sizes = sizes / max(weights @ sizes, 1e-300)
    slope = weights * sizes @ apart / (weights @ apart**2 + LEAST_INEQUALITY**2)
    return np.maximum(1 + np.maximum(slope, 0) * apart, 0.1)


def posterior_mean(
    equations: Equations,
    precision: Float[np.ndarray, "own own"],
    centre: Float[np.ndarray, "own some"],
    axes: np.ndarray,
) -> Float[np.ndarray, "count some"]:
    """A^-1 (h + P centre)."""
    score = equations.score[:, axes]
    score[: len(centre)] += precision @ centre
    return scipy.linalg.cho_solve(factorised(equations.gram, precision), score)


def _pull(
    gram: Float[np.ndarray, "seen seen"], inverse: Float[np.ndarray, "seen seen"]
) -> tuple[Pull, Float[np.ndarray, "seen rank"]]:
    """From G_s and what the unit sees of A^-1. Also the dual basis of the directions."""
    sizes, vectors = np.linalg.eigh(gram)
    kept = sizes > 1e-10 * sizes[-1]
    root, dual = vectors[:, kept] * np.sqrt(sizes[kept]), vectors[:, kept] / np.sqrt(sizes[kept])
    leverages, turn = np.linalg.eigh(root.T @ inverse @ root)
    return Pull(root @ turn, np.clip(leverages, 0, 1)), dual @ turn


def _root(covariance: Float[np.ndarray, "own own"]) -> Float[np.ndarray, "own own"]:
    """The symmetric one, which rounding cannot turn."""
    variances, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(variances, 0)) @ vectors.T
