"""Mixtures over posterior draws in the anchors' tangent spaces: their densities and regions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from einops import rearrange
from jaxtyping import Bool, Float
from scipy import special
from scipy.optimize import elementwise

from wgpfr_bayes.model.densities import log_kernel
from wgpfr_bayes.shapes import AnyArray

RADIUS_COMPONENTS = 128
"""Enough for all the draws of a curve with its own hyperparameters, which differ widely."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """At each row, equal parts of one Gaussian or Student-t per draw, in axis coordinates.

    Attributes:
        scales: Block-diagonal scale matrices.
        degrees: Of freedom, for each row or for all; or None for Gaussians.
        idle: Axes along which no curve varies. They do not count towards a region's size.
    """

    means: Float[np.ndarray, "draws rows dim"]
    scales: Float[np.ndarray, "#draws rows blocks width width"]
    degrees: Float[AnyArray, "#draws #rows"] | None = None
    idle: Bool[np.ndarray, " dim"] | None = None

    @cached_property
    def centre(self) -> Float[np.ndarray, "rows dim"]:
        return self.means.mean(axis=0)

    @cached_property
    def shape(self) -> Float[np.ndarray, "rows blocks width width"]:
        """The regions' shape: for Gaussians, the covariance."""
        away = self._blocks(self.means - self.centre)
        return self.scales.mean(axis=0) + np.einsum("srbi,srbj->rbij", away, away) / len(away)

    @property
    def roots(self) -> Float[np.ndarray, "rows dim dim"]:
        """A root of the shape, as a full matrix."""
        full = np.einsum(
            "rbij,bc->rbicj", np.linalg.cholesky(self.shape), np.eye(self.shape.shape[1])
        )
        return rearrange(full, "r b i c j -> r (b i) (c j)")

    def matched(self) -> "Mixture":
        """The one Gaussian with this centre and shape."""
        return Mixture(self.centre[None], self.shape[None])

    def log_density(
        self, coordinates: Float[np.ndarray, "... rows dim"]
    ) -> Float[np.ndarray, "... rows"]:
        """Against Lebesgue measure in the tangent space."""
        inverse, log_det = _invert(self.scales)
        squares = _quadratic(inverse, self._blocks(coordinates[..., None, :, :] - self.means))
        parts = log_kernel(squares, self.means.shape[-1], self.degrees) - 0.5 * log_det.sum(axis=-1)
        return special.logsumexp(parts, axis=-2) - np.log(len(self.means))

    def distance(
        self, coordinates: Float[np.ndarray, "... rows dim"]
    ) -> Float[np.ndarray, "... rows"]:
        """The Mahalanobis distance from the centre, under `shape`."""
        return np.sqrt(_quadratic(_invert(self.shape)[0], self._blocks(coordinates - self.centre)))

    def radius(self, prob: float) -> Float[np.ndarray, " rows"]:
        """The distance within which the mixture has this probability.

        In each component the squared distance is taken as the scaled chi-squared, or F, with the
        same two moments (Satterthwaite). For a single component that is exact.
        """
        step = -(-len(self.means) // RADIUS_COMPONENTS)
        inverse, away = _invert(self.shape)[0], self._blocks(self.means - self.centre)
        if self.idle is not None:
            counted = self._blocks(~self.idle)
            inverse = inverse * counted[..., None] * counted[..., None, :]
        # The means' own spread is known better from all draws than from a few.
        offset = _quadratic(inverse, away)
        relative, away = inverse @ self.scales[::step], away[::step]
        share = offset.mean(axis=0) / np.maximum(offset[::step].mean(axis=0), 1e-300)
        mean = np.einsum("srbii->sr", relative) + share * offset[::step]
        variance = 2 * np.einsum("srbij,srbji->sr", relative, relative)
        variance += 4 * share * _quadratic(relative @ inverse, away)
        freedom = 2 * mean**2 / variance

        def excess(log_square: np.ndarray, row: np.ndarray) -> np.ndarray:
            ratio, own = np.exp(log_square) / mean[:, row], freedom[:, row]
            if self.degrees is None:
                return special.chdtr(own, own * ratio).mean(axis=0) - prob
            degrees = np.broadcast_to(self.degrees[::step], mean.shape)[:, row]
            return special.fdtr(own, degrees, ratio).mean(axis=0) - prob

        rows, middle = np.arange(mean.shape[1]), np.log(mean.mean(axis=0))
        bracket = elementwise.bracket_root(excess, middle, middle + 1, args=(rows,)).bracket
        root = elementwise.find_root(excess, bracket, args=(rows,), tolerances={"xatol": 1e-9})
        return np.exp(root.x / 2)

    def _blocks(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.reshape(*vectors.shape[:-1], *self.scales.shape[2:4])


def _invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if matrices.shape[-1] == 1:
        return 1 / matrices, np.log(matrices[..., 0, 0])
    return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]


def _quadratic(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...bi,...bij,...bj->...", vectors, matrices, vectors)
