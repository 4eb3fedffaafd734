"""The penalty on the bending of the mean curves.

With orthonormal terms, one direction among them moves all curves alike. On each scaled axis, the
prior of B is multiplied by

    exp(-bending(base curve + that direction) / (2 mean_bending^2)
        - bending(each other direction) / (2 effect_bending^2)),

where bending is the integral of the squared acceleration as time runs from 0 to 1. The base curve
counts because it has taken the mean from the same data.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.model.parameters import Parameter
from wgpfr_bayes.model.scales import Scales
from wgpfr_bayes.shapes import AnyArray, Values

MEAN, EFFECT = "mean_bending", "effect_bending"


class Bending(Parameter):
    """The acceleration's size. A sine of one period and the height 1 needs about 10."""

    bounds, share = (1e-4, 1e6), 10.0

    def unit(self, scales: Scales) -> Float[np.ndarray, " groups"]:
        """Curves that hardly differ may still bend, so the spread alone is no measure."""
        return np.maximum(scales.spread, 1e-3 * scales.bending)

    def default_prior(self, typical: Float[np.ndarray, " groups"]) -> Distribution:
        return dist.LogNormal(np.log(typical), 2.0)


class Smoothness(NamedTuple):
    """The penalty on one chart.

    Attributes:
        bending: S, with b'Sb the bending of the curve b' phi(t).
        directions: By hyperparameter, the projection onto its orthonormal terms.
        centre: The B whose mean curves are straight.
    """

    bending: Float[AnyArray, "size size"]
    directions: dict[str, Float[AnyArray, "terms terms"]]
    centre: Float[AnyArray, "dim terms size"]

    @classmethod
    def of(
        cls,
        chart: Chart,
        scales: Scales,
        intercept: Float[np.ndarray, " terms"],
        span: Float[np.ndarray, "terms penalised"],
    ) -> "Smoothness":
        """U `intercept` is 1 for every curve, or it is zero if no such combination exists.

        The penalty acts on the `span` of the terms that have no prior of their own.
        """
        common = scales.design_root @ intercept
        common = np.outer(common, common)
        both = {MEAN: common, EFFECT: span @ span.T - common}
        directions: Values = {name: each for name, each in both.items() if np.trace(each) > 0.5}
        centre = -np.einsum("p,kc->cpk", intercept, chart.base.coefficients)
        return cls(chart.phi.bending, directions, centre)

    def precision(self, values: Values) -> Float[Array, "groups count count"]:
        """On one scaled axis, over the orthonormal terms and the basis."""
        return jax.vmap(jnp.kron, (0, None))(self.across_terms(values, -2), self.bending)

    def across_terms(self, values: Values, power: int) -> Float[AnyArray, "... groups terms terms"]:
        parts = [values[n][..., None, None] ** power * each for n, each in self.directions.items()]
        return sum(parts[1:], parts[0])
