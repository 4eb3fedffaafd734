"""Gamma draws without a loop. That of `jax.random.gamma` takes longer to compile than NUTS."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Float

from wgpfr_bayes.shapes import AnyArray

TRIES = 7
"""Each is accepted with a chance above 0.95, so all fail less than once in a billion draws."""


def standard_gamma(key: Array, shape: Float[AnyArray, "*any"]) -> Float[Array, "*any"]:
    """By Marsaglia and Tsang (2000). With d = shape + 2/3, a normal x and uniform u and w,

    v = (1 + x / sqrt(9 d))^3  is accepted if  log u < x^2 / 2 + d (1 - v + log v),

    and then d v w^(1 / shape) is Gamma(shape, 1).
    """
    uniforms = jax.random.uniform(key, (3, TRIES, *jnp.shape(shape)), minval=1e-16)
    d = shape + 2 / 3
    x = ndtri(uniforms[0])
    v = (1 + x / jnp.sqrt(9 * d)) ** 3
    accepted = jnp.log(uniforms[1]) < x**2 / 2 + d * (1 - v + jnp.log(v))
    first = jnp.take_along_axis(jnp.abs(v), accepted.argmax(axis=0)[None], axis=0)[0]
    return first * d * uniforms[2, 0] ** (1 / shape)
