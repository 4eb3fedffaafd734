"""The coordinates in which NUTS moves: the posterior is about standard normal in them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from wgpfr_bayes.inference.mass_matrix import times_root
from wgpfr_bayes.shapes import AnyArray

KNEE = 2.0
LONGEST_MOVE = 10.0


class Coordinates(NamedTuple):
    """NUTS moves y, and x = mode + root y. A vector stands for a diagonal root.

    Where the data allow no noise at all, its logarithm has a long tail below the mode and a cliff
    above, and no step size suits both. So the `straightened` entries of x are on a scale that is
    linear in the noise from a third of the mode upwards.

    Many powers of ten below a term's amplitude, rounding swamps the energy, and one wild step of
    the warm-up could end there. So a move of a `limited` entry by over `LONGEST_MOVE` is rejected.
    That rule is symmetric, so the posterior stays as it is.
    """

    mode: Float[AnyArray, " sites"]
    root: Float[AnyArray, "sites ..."]
    straightened: Bool[AnyArray, " sites"]
    limited: Bool[AnyArray, " sites"]

    def too_far(self, move: Float[AnyArray, " sites"]) -> Bool[Array, ""]:
        return jnp.any(self.limited & (jnp.abs(times_root(self.root, move)) > LONGEST_MOVE))

    def free(self, y: Float[Array, " sites"]) -> tuple[Float[Array, " sites"], Float[Array, ""]]:
        """The program's unconstrained vector, and the log Jacobian of the straightening.

        free = mode + log(softplus(u) / softplus(KNEE)),  u = KNEE + slope (x - mode),

        where `slope` makes the derivative 1 at the mode.
        """
        away = times_root(self.root, y)
        height = jax.nn.softplus(KNEE)
        u = KNEE + height / jax.nn.sigmoid(KNEE) * jnp.where(self.straightened, away, 0.0)
        log_ratio = jnp.log(jax.nn.softplus(u) / height)
        log_slopes = jax.nn.log_sigmoid(u) - jax.nn.log_sigmoid(KNEE) - log_ratio
        return jnp.add(self.mode, jnp.where(self.straightened, log_ratio, away)), log_slopes.sum()
