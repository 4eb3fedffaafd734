"""Array helpers that serve NumPy and JAX alike.

Functions of an angle take its square, which is smooth where the angle is not. Each guards its
argument before it branches, so that JAX meets no NaN on the branch that it does not take.
"""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = Any
"""A NumPy array, a JAX array or a JAX tracer."""

SERIES_BELOW = 1e-4
"""The squared angle below which four terms of a Taylor series are exact in float64."""


def namespace(*values: Array) -> Any:
    """`jax.numpy` if any value belongs to JAX, else `numpy`."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def dot(a: Array, b: Array, axes: int = 1) -> Array:
    """The sum of a * b over the last `axes` axes, without forming the product."""
    letters = "abcdefgh"[:axes]
    return namespace(a, b).einsum(f"...{letters},...{letters}->...", a, b)


def root(square: Array) -> Array:
    """The square root, with a gradient of zero at zero."""
    xp = namespace(square)
    if xp is np:
        return np.sqrt(np.maximum(square, 0.0))
    zero = square <= 0
    return xp.where(zero, 0.0, xp.sqrt(xp.where(zero, 1.0, square)))


def cos_and_sinc(square: Array) -> tuple[Array, Array]:
    """cos(r) and sin(r) / r, from r^2."""
    xp = namespace(square)
    if xp is np:
        r = np.sqrt(np.maximum(square, np.finfo(float).tiny))
        return np.cos(r), np.sin(r) / r
    small = square < SERIES_BELOW
    r = xp.sqrt(xp.where(small, 1.0, square))
    cos = 1 - square / 2 * (1 - square / 12 * (1 - square / 30))
    sinc = 1 - square / 6 * (1 - square / 20 * (1 - square / 42))
    return xp.where(small, cos, xp.cos(r)), xp.where(small, sinc, xp.sin(r) / r)


def log_sinc(square: Array) -> Array:
    """log |sin(r) / r|, from r^2."""
    xp = namespace(square)
    return xp.log(xp.abs(cos_and_sinc(square)[1]))


def angle_over_sine(sine_square: Array, cosine: Array) -> Array:
    """r / sin(r) for r in [0, pi), from sin(r)^2 and cos(r)."""
    xp = namespace(sine_square, cosine)
    small = (sine_square < SERIES_BELOW) & (cosine > 0)
    sine = xp.sqrt(xp.where(small, 1.0, sine_square))
    series = 1 + sine_square * (1 / 6 + sine_square * (3 / 40 + sine_square * 5 / 112))
    return xp.where(small, series, xp.arctan2(sine, cosine) / sine)
