"""Noise that differs between points. On an axis, row i has the variance

    (noise^2 ratio_i^2 + sd_i^2) / lambda_i,

for the ratio of its class, its known error, and a weight lambda_i ~ Gamma(nu / 2, nu / 2) that
makes its error a Student-t vector. Without `robust` every weight is 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import Float
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import AffineTransform, ExpTransform

from wgpfr_bayes.chart.observations import RowErrors
from wgpfr_bayes.geometry.arrays import namespace
from wgpfr_bayes.model.latents.heavy_tails import DegreesOfFreedom
from wgpfr_bayes.model.latents.latent import Latent
from wgpfr_bayes.model.parameters import Parameter
from wgpfr_bayes.model.process.inputs import Inputs
from wgpfr_bayes.model.process.packing import Block
from wgpfr_bayes.model.scales import Scales
from wgpfr_bayes.model.sites import expanded
from wgpfr_bayes.shapes import AnyArray, Values

RATIO, NOISE_DEGREES, POINT_SITE = "noise_ratio", "noise_degrees_of_freedom", "point_weight_z"
WIDE_DEGREES = 4.0
"""Searches for bad points start with tails this heavy."""
BURSTY, LIGHT_DEGREES = 0.6, 16.0
"""Gaussian processes have `Scales.bursts` of 0.2 to 0.4."""


class Ratio(Parameter):
    """The noise of each class over that of the commonest."""

    bounds = (1e-4, 1e4)

    @property
    def dims(self) -> tuple[str, ...]:
        return ("noise_class",)

    def shape(self, groups: int) -> tuple[int, ...]:
        return (self.size,)


class NoiseDegrees(DegreesOfFreedom):
    """A Gaussian process cannot rest and then dash. Very heavy tails would take each dash for a run
    of bad points, so curves that move in bursts get lighter ones.
    """

    def typical(self, scales: Scales) -> Float[np.ndarray, ""]:
        return np.array(1.25 * LIGHT_DEGREES if scales.bursts > BURSTY else WIDE_DEGREES)

    def default_prior(self, typical: Float[np.ndarray, ""]) -> Distribution:
        least = LIGHT_DEGREES if typical > LIGHT_DEGREES else 1.0
        return dist.LeftTruncatedGamma(dist.Gamma(2.0, 0.1), least)


class Standard(NamedTuple):
    """log lambda = centre + width z, where z has nearly the same prior whatever nu is.

    So nu can move far while z is held.
    """

    centre: AnyArray
    width: AnyArray

    @classmethod
    def of(cls, values: Values) -> "Standard":
        nu = values[NOISE_DEGREES]
        return cls(-1 / nu, (2 * (nu + 1)) ** 0.5 / nu)

    def logs(self, z: Float[AnyArray, "..."]) -> Float[AnyArray, "..."]:
        return self.centre + self.width * z

    def site(self, logs: Float[AnyArray, "..."]) -> Float[AnyArray, "..."]:
        return (logs - self.centre) / self.width


def log_gamma_prior(logs: Float[AnyArray, "..."], nu: AnyArray) -> Float[AnyArray, "..."]:
    """The density of log lambda."""
    half = nu / 2
    return half * (jnp.log(half) + logs - jnp.exp(logs)) - gammaln(half)


@dataclass(frozen=True)
class PointNoise(Latent):
    classes: int
    robust: bool

    def parameters(self, earlier: tuple[Parameter, ...]) -> tuple[Parameter, ...]:
        ratio = [Ratio(RATIO, size=self.classes - 1)] * (self.classes > 1)
        return *earlier, *ratio, *[NoiseDegrees(NOISE_DEGREES)] * self.robust

    def factors(self, values: Values, errors: RowErrors) -> Float[AnyArray, "..."]:
        """ratio_i^2, with any axis of draws first."""
        xp = namespace(errors.level, *values.values())
        if self.classes == 1:
            return xp.ones(errors.level.shape)
        ratios = values[RATIO]
        return xp.concatenate([xp.ones_like(ratios[..., :1]), ratios], -1)[..., errors.level] ** 2

    def of_chunk(self, chunk: Block, values: Values, errors: RowErrors) -> Inputs:
        """Its rows with their noise at the weight 1, from the errors of all rows."""
        xp, present = namespace(chunk.rows, errors.level), chunk.inputs.present
        own = RowErrors(*(xp.take(each, chunk.rows, mode="clip") for each in errors))
        noisy = present * self.factors(values, own)
        return chunk.inputs._replace(noisy=noisy, known=present * own.variance)

    def sites(self, values: Values, rows: int) -> dict[str, Distribution]:
        """For inference that samples the weights. Without values, only the support is wanted."""
        values = {NOISE_DEGREES: jnp.asarray(WIDE_DEGREES)} | values
        half, standard = values[NOISE_DEGREES] / 2, Standard.of(values)
        steps = [ExpTransform().inv, AffineTransform(*standard).inv]
        prior = dist.TransformedDistribution(dist.Gamma(half, half), steps)
        return {POINT_SITE: expanded(prior, (rows,))} if self.robust else {}

    def log_prior(self, values: Values, dim: int, bound: bool) -> Float[Array, ""]:
        """The density of the site, or what a point estimate takes in its place.

        That is the variational bound in which lambda_i ~ Gamma(a, a / its estimate), with
        a = (nu + dim) / 2. Each row then has the volume Gamma(a) e^a / a^a.
        """
        nu, standard = values[NOISE_DEGREES], Standard.of(values)
        a = (nu + dim) / 2
        volume = gammaln(a) + a - a * jnp.log(a) if bound else jnp.log(standard.width)
        return jnp.sum(log_gamma_prior(standard.logs(values[POINT_SITE]), nu) + volume)
