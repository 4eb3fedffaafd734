"""Smooth random curves, as priors on their coefficients in the basis."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.chart.basis import Phi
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

    def correlation(self, length: Float[AnyArray, ""] | float) -> Float[Array, "size size"]:
        """The covariance of the coefficients that fit a Matern 3/2 process of variance 1.

        A single function cannot tell length scales apart, so it gets the variance 1.
        """
        if len(self.fit) == 1:
            return jnp.ones((1, 1))
        s = 3**0.5 * self.gaps / length
        return self.fit @ ((1 + s) * jnp.exp(-s)) @ self.fit.T + JITTER * jnp.eye(len(self.fit))
