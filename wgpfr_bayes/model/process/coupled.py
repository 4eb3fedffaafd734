"""All axes as one, for solving for coefficients when modes tie the axes together."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.model.process.channels import Bundle, Channels
from wgpfr_bayes.shapes import AnyArray


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coupled(Channels):
    """One bundle of one axis. Its k runs over the functions, and within each over the true axes.

    Its coefficients are turned to those axes, but never scaled.
    """

    @classmethod
    def around(cls, channels: Channels) -> "Coupled":
        return cls(channels.rotation, channels.scale, (Bundle(0, 1, 1),), channels.names)

    @property
    def width(self) -> int:
        return len(self.scale)

    def scales(self, bundle: Bundle) -> Float[AnyArray, "1 1"]:
        return np.ones((1, 1))

    def split_coefficients(
        self, coefficients: Float[AnyArray, "dim columns size"]
    ) -> list[Float[AnyArray, "1 1 columns k"]]:
        turned = jnp.einsum("ca,cpk->pka", self.rotation, coefficients)
        return [rearrange(turned, "p k a -> 1 1 p (k a)")]

    def join_coefficients(
        self, parts: list[Float[AnyArray, "1 1 columns k"]]
    ) -> Float[Array, "dim columns size"]:
        turned = rearrange(parts[0], "1 1 p (k a) -> a p k", a=self.width)
        return jnp.einsum("ca,apk->cpk", self.rotation, turned)

    def vectors(self, parts: list[Float[Array, "... groups axes k"]]) -> Float[Array, "... kd"]:
        """Linear forms on the scaled axes, by bundle, as one on the coefficients."""
        by_axis = jnp.concatenate([rearrange(p, "... g a k -> ... k (g a)") for p in parts], -1)
        return rearrange(by_axis / self.scale, "... k a -> ... (k a)")

    def matrices(
        self, channels: Channels, parts: list[Float[Array, "... groups k k"]]
    ) -> Float[Array, "... kd kd"]:
        """The same for quadratic forms, which the axes of a group share."""
        by_axis = jnp.concatenate(parts, axis=-3)[..., channels.axis_groups, :, :]
        full = jnp.einsum("...akl,ab->...kalb", by_axis, jnp.diag(self.scale**-2.0))
        return rearrange(full, "... k a l b -> ... (k a) (l b)")
