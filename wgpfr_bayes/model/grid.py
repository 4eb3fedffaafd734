"""Smooth random curves, as priors on their coefficients in the basis."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.chart.basis import Phi
from wgpfr_bayes.geometry.arrays import namespace
from wgpfr_bayes.shapes import AnyArray

JITTER = 1e-6
"""Each coefficient's own variance, which keeps a very smooth prior invertible."""


class Grid(NamedTuple):
    """Times across the basis.

    Attributes:
        gaps: The distances between them. With a period they are chords of the circle.
        fit: Least squares, from values at those times to coefficients.
        gram: The mean of phi phi' over the times.
    """

    gaps: Float[AnyArray, "nodes nodes"]
    fit: Float[AnyArray, "size nodes"]
    gram: Float[AnyArray, "size size"]

    @classmethod
    def of(cls, phi: Phi) -> "Grid":
        times = phi.nodes
        gaps, values = np.abs(times[:, None] - times), phi(times)
        if phi.period is not None:
            gaps = phi.period / np.pi * np.abs(np.sin(np.pi * gaps / phi.period))
        shares = np.gradient(times) / np.gradient(times).sum()
        gram = values.T @ (shares[:, None] * values)
        return cls(gaps, np.linalg.solve(gram, values.T * shares), gram)

    def correlation(self, length: Float[AnyArray, ""] | float) -> Float[AnyArray, "size size"]:
        """The covariance of the coefficients that fit a Matern 3/2 process of variance 1.

        A single function cannot tell length scales apart, so it gets the variance 1.
        """
        if len(self.fit) == 1:
            return np.ones((1, 1))
        return self.fit @ matern32(self.gaps / length) @ self.fit.T + JITTER * np.eye(len(self.fit))


def matern32(gaps: Float[AnyArray, "*any"]) -> Float[AnyArray, "*any"]:
    """The correlation across gaps that are measured in length scales."""
    s = 3**0.5 * gaps
    return (1 + s) * namespace(s).exp(-s)
