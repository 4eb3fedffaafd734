"""What the rest of the package asks of a latent. Each default is that of a model without one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes import linalg
from wgpfr_bayes.geometry.arrays import namespace
from wgpfr_bayes.model.densities import log_kernel
from wgpfr_bayes.model.parameters import Parameter
from wgpfr_bayes.model.priors import Priors
from wgpfr_bayes.shapes import AnyArray, Values

BY_CURVE = "_by_curve"
"""After a hyperparameter's name, it names the values that a latent gives the curves."""
WEIGHTS = "curve_weight"

PerCurve = Float[AnyArray, "..."]
"""One number for each curve, or for each draw of one curve."""


@dataclass(frozen=True)
class Latent:
    """It holds no data, so that compiled code can be kept by it."""

    has_mode: ClassVar[bool] = True
    """Whether the posterior's mode is an estimate."""

    def parameters(self, earlier: tuple[Parameter, ...]) -> tuple[Parameter, ...]:
        """The model's hyperparameters with this latent, from those without it."""
        return earlier

    def apply(self, kernel: tuple[Parameter, ...], values: Values) -> Values:
        """What follows from its sites, such as `<name>_by_curve`."""
        return {}

    def of_new_curve(
        self, kernel: tuple[Parameter, ...], priors: Priors, draws: Values
    ) -> dict[str, Distribution]:
        """The prior (draws, groups) of each hyperparameter that a new curve has for itself."""
        return {}


@dataclass(frozen=True)
class Weights(Latent):
    """Curve m's covariance is K_m / w_m. Here every w_m is 1, and subclasses let it vary.

    A curve informs its weight only through its number of values n_m, which is `sizes`, and
    q_m = r_m' K_m^-1 r_m, which is `squares`. Densities leave out -log det K_m / 2.
    """

    vary: ClassVar[bool] = False

    def sites(self, values: Values, curves: int) -> dict[str, Distribution]:
        """The weights' prior given the hyperparameters, for inference that samples them."""
        return {}

    def update(
        self,
        values: Values,
        squares: PerCurve,
        sizes: PerCurve | float,
        gamma: Callable[[Any], PerCurve] | None = None,
    ) -> PerCurve:
        """The mean of w_m given its curve; or a draw, if `gamma(shape)` draws Gamma(shape, 1)."""
        return namespace(squares).ones_like(squares)

    def degrees(self, values: Values, sizes: float) -> PerCurve | None:
        """Of the Student-t that a curve's next values follow. None stands for a Gaussian."""
        return None

    def log_density(self, values: Values, squares: PerCurve, sizes: PerCurve | float) -> PerCurve:
        """With w_m integrated out."""
        return log_kernel(squares, sizes, self.degrees(values, 0))

    def integrate(
        self,
        values: Values,
        squares: Float[Array, ""],
        size: Float[Array, ""],
        grams: list[Float[Array, "... k k"]],
        scores: list[Float[Array, "... k"]],
    ) -> Float[Array, ""]:
        """One curve's log density with its weight and a standard normal g integrated out.

        Its sum of squares is q - 2 h'g + g'Gg, where h and G are split into the independent
        blocks `scores` and `grams`. With I + G = L L', and c for the constant of `log_kernel`,

            log p = c - (q - |L^-1 h|^2) / 2 - log det L.
        """
        log_det = jnp.zeros(())
        for gram, score in zip(grams, scores, strict=True):
            factor = linalg.cholesky(jnp.eye(gram.shape[-1]) + gram)
            squares -= jnp.sum(linalg.solve_lower(factor, score[..., None]) ** 2)
            log_det += jnp.log(jnp.diagonal(factor, axis1=-2, axis2=-1)).sum()
        return jnp.asarray(log_kernel(squares, size, None) - log_det)
