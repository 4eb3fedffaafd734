"""A mixture of mean curves, fitted by EM in a small basis.

In the tangent spaces along the common mean curve, curve m of flow k is

    z_m(t) = phi(t)' c_m + noise,    c_m ~ Student-t(mu_k, S).

So each curve varies around its flow's mean by learned modes, whose covariance S all flows share. A
curve enters by its Gram matrix and its score alone, whatever its times and its length.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.special
from jaxtyping import Float

from wgpfr_bayes.model.densities import log_kernel

DEGREES = 6.0
"""Of freedom. A few stray curves then widen no flow, and make none of their own."""
SLACK = 0.03
"""No mode of S has less than this share of the largest variance. Fine details, such as how the
basis rounds a corner, would otherwise tell the short curves of a flow from the long ones.
"""


@dataclass(frozen=True, eq=False)
class Summaries:
    """Of each curve's values z and their regressors X: X'X, X'z, z'z and the number of values."""

    grams: Float[np.ndarray, "curves size size"]
    scores: Float[np.ndarray, "curves size"]
    squares: Float[np.ndarray, " curves"]
    counts: Float[np.ndarray, " curves"]

    def within(self, centre: np.ndarray, turn: Float[np.ndarray, "size fewer"]) -> "Summaries":
        """For the coefficients centre + turn c."""
        scores = self.scores - self.grams @ centre
        squares = self.squares - (self.scores + scores) @ centre
        return Summaries(turn.T @ self.grams @ turn, scores @ turn, squares, self.counts)


@dataclass(frozen=True, eq=False)
class Flows:
    """The mixture's parameters, and what they say of the curves.

    Attributes:
        spread: S.
        noise: Its variance.
    """

    data: Summaries
    means: Float[np.ndarray, "flows size"]
    shares: Float[np.ndarray, " flows"]
    spread: Float[np.ndarray, "size size"]
    noise: float

    @cached_property
    def _covariances(self) -> Float[np.ndarray, "curves size size"]:
        """Of c_m given its curve and its flow: V = (S^-1 + X'X / noise)^-1."""
        return np.linalg.inv(np.linalg.inv(self.spread) + self.data.grams / self.noise)

    @cached_property
    def precisions(self) -> Float[np.ndarray, "curves size size"]:
        """Q = X' K^-1 X, which is how much a curve says of its flow's mean."""
        gains = self.data.grams @ self._covariances / self.noise
        product = gains @ np.linalg.inv(self.spread)
        return (product + product.mT) / 2

    @cached_property
    def estimates(self) -> Float[np.ndarray, "curves size"]:
        """Each curve's least-squares coefficients, and zero where it says nothing."""
        grams = self.data.grams + 1e-6 * self.noise * np.linalg.inv(self.spread)
        return np.linalg.solve(grams, self.data.scores[..., None])[..., 0]

    @cached_property
    def _pulls(self) -> Float[np.ndarray, "curves flows size"]:
        """X' K^-1 (z - X mu)."""
        return (self.estimates[:, None] - self.means) @ self.precisions

    @cached_property
    def _distances(self) -> Float[np.ndarray, "curves flows"]:
        """Squared, in Mahalanobis units."""
        return np.maximum(np.sum(self._pulls * (self.estimates[:, None] - self.means), axis=2), 0)

    @cached_property
    def _seen(self) -> Float[np.ndarray, "curves 1"]:
        """How many of its coefficients each curve determines, in effect."""
        return np.einsum("mij,ji->m", self.precisions, self.spread)[:, None]

    @cached_property
    def chances(self) -> Float[np.ndarray, "curves flows"]:
        logs = log_kernel(self._distances, self._seen, np.asarray(DEGREES))
        return scipy.special.softmax(logs + np.log(self.shares), axis=1)

    @property
    def completed(self) -> Float[np.ndarray, "curves flows size"]:
        """The mean of c_m, if the curve is of each flow."""
        return self.means + self._pulls @ self.spread

    def improved(self, chances: Float[np.ndarray, "curves count"], prior: "Flows") -> "Flows":
        """One step of EM, for any chances of the flows. `prior` is the fit of a single flow.

        It tells where a flow goes after its last curve has ended.
        """
        count, data = len(self.means), self.data
        weights = chances
        if chances.shape[1] == count:
            weights = chances * (DEGREES + self._seen) / (DEGREES + self._distances)
        weak = 0.01 * np.linalg.inv(prior.spread)
        totals = np.tensordot(weights.T, self.precisions, 1) + weak
        pulls = weights.T @ (self.precisions @ self.estimates[..., None])[..., 0]
        means = np.linalg.solve(totals, (pulls + weak @ prior.means[0])[..., None])[..., 0]
        moved = replace(self, means=means, shares=chances.mean(axis=0) + 1e-12)

        own = moved._pulls @ self.spread
        flat = (own * np.sqrt(weights)[..., None]).reshape(-1, own.shape[2])
        spread = (flat.T @ flat + self._covariances.sum(axis=0)) / max(len(own) - len(means), 1)
        fitted = np.einsum("mk,mki->mi", chances, means + own)
        left = data.squares - 2 * np.sum(fitted * data.scores, axis=1)
        left += np.einsum("mi,mij,mj->m", fitted, data.grams, fitted)
        left += np.einsum("mij,mji->m", data.grams, self._covariances)
        noise = max(left.sum() / data.counts.sum(), 1e-10 * np.trace(prior.spread))
        variances, modes = np.linalg.eigh(spread)
        least = 1e-9 * np.trace(prior.spread) + SLACK * variances[-1] * (len(means) > 1)
        spread = modes * np.maximum(variances, least) @ modes.T
        return replace(moved, spread=spread, noise=float(noise))
