"""Heavy tails: w_m ~ Gamma(nu / 2, nu / 2), which makes each curve a Student-t process.

Given its curve, w_m ~ Gamma((nu + n_m) / 2, (nu + q_m) / 2).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes import linalg
from wgpfr_bayes.geometry.arrays import namespace
from wgpfr_bayes.model.densities import log_kernel
from wgpfr_bayes.model.latents.latent import WEIGHTS, PerCurve, Weights
from wgpfr_bayes.model.parameters import Parameter
from wgpfr_bayes.model.sites import expanded
from wgpfr_bayes.shapes import Values

DEGREES = "degrees_of_freedom"
MODE_STEPS = 8
NODES = np.linspace(-2.8, 2.4, 32)
"""The trapezoid rule takes a log weight at 2 sinh(node) standard deviations from its mode."""


class DegreesOfFreedom(Parameter):
    bounds, share = (1.001, 1e3), 10.0

    @property
    def dims(self) -> tuple[str, ...]:
        return ()

    def default_prior(self, typical: Float[np.ndarray, ""]) -> Distribution:
        # Without the bound, data that have no noise drive it to zero and regions to infinity.
        return dist.LeftTruncatedGamma(dist.Gamma(2.0, 0.1), 1.0)


@dataclass(frozen=True)
class HeavyTails(Weights):
    vary = True

    def parameters(self, earlier: tuple[Parameter, ...]) -> tuple[Parameter, ...]:
        return *earlier, DegreesOfFreedom(DEGREES)

    def sites(self, values: Values, curves: int) -> dict[str, Distribution]:
        half = values.get(DEGREES, 2.0) / 2  # without values, only the support is wanted
        return {WEIGHTS: expanded(dist.Gamma(half, half), (curves,))}

    def update(
        self,
        values: Values,
        squares: PerCurve,
        sizes: PerCurve | float,
        gamma: Callable[[Any], PerCurve] | None = None,
    ) -> PerCurve:
        rate = (values[DEGREES] + squares) / 2
        shape = namespace(rate).broadcast_to((values[DEGREES] + sizes) / 2, rate.shape)
        return (gamma(shape) if gamma else shape) / rate

    def degrees(self, values: Values, sizes: float) -> PerCurve:
        return values[DEGREES] + sizes

    def integrate(
        self,
        values: Values,
        squares: Float[Array, ""],
        size: Float[Array, ""],
        grams: list[Float[Array, "... k k"]],
        scores: list[Float[Array, "... k"]],
    ) -> Float[Array, ""]:
        """By quadrature over log w. With G = diag(ratios) and h^2 = pulls on G's own axes,

        log p(r | w) = c + n log(w) / 2 - w (q - w sum(pulls / (1 + w ratios))) / 2
                       - sum(log(1 + w ratios)) / 2.
        """
        spectra, axes = zip(*map(linalg.eigh, grams), strict=True)
        turned = [jnp.sum(a * h[..., None], axis=-2) for a, h in zip(axes, scores, strict=True)]
        ratios, pulls = (jnp.concatenate([a.ravel() for a in each]) for each in (spectra, turned))
        ratios, pulls, nu = jnp.maximum(ratios, 0.0), pulls**2, jnp.asarray(values[DEGREES])

        def towards_mode(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            weight = carry[0]
            kept = 1 / (1 + weight * ratios)
            freedom = nu + jnp.maximum(size - jnp.sum(1 - kept), 0.0)
            left = jnp.maximum(squares - weight * jnp.sum(pulls * kept * (1 + kept)), 0.0)
            return freedom / (nu + left), freedom

        mode, freedom = jax.lax.fori_loop(0, MODE_STEPS, towards_mode, (jnp.ones(()), nu))
        width, half = 2 * jnp.sqrt(2 / freedom), nu / 2
        logs = jnp.log(mode) + width * np.sinh(NODES)
        weights = jnp.exp(logs)
        growth = 1 + weights[:, None] * ratios
        total = weights * (squares - weights * jnp.sum(pulls / growth, axis=1))
        terms = log_kernel(total, size, None) + 0.5 * (size * logs - jnp.log(growth).sum(axis=1))
        terms += half * (jnp.log(half) + logs - weights) - gammaln(half)
        return logsumexp(terms + jnp.log(width * np.cosh(NODES) * (NODES[1] - NODES[0])))
