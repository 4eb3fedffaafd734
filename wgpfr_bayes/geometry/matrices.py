"""Functions of stacks of symmetric matrices.

With NumPy, a matrix with a NaN gives NaN instead of failing the whole stack. With JAX, first
derivatives come from the Daleckii-Krein formula, which holds at repeated eigenvalues too.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from wgpfr_bayes import linalg
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import SERIES_BELOW, Array, namespace


def symmetric(a: Array) -> Array:
    """The symmetric part."""
    return (a + a.mT) / 2


def sandwich(outer: Array, inner: Array) -> Array:
    """outer inner outer'."""
    return outer @ inner @ outer.mT


def cholesky(a: Array) -> Array:
    """The lower triangular L with L L' = a."""
    if namespace(a) is jnp:
        return linalg.cholesky(symmetric(a))
    try:
        return _where_finite(np.linalg.cholesky, a)
    except np.linalg.LinAlgError:
        raise InputError(
            "A matrix is not positive definite to working precision. Add a small multiple of "
            "the identity to it, or leave out a channel that the others determine."
        ) from None


def inverse(a: Array) -> Array:
    """The inverse."""
    return linalg.inverse(a) if namespace(a) is jnp else _where_finite(np.linalg.inv, a)


def eigenvalues(a: Array) -> Array:
    """The eigenvalues in rising order."""
    if namespace(a) is jnp:
        return linalg.eigh(a)[0]
    return _where_finite(lambda a: np.linalg.eigvalsh(a)[..., None], a)[..., 0]


def expm(a: Array) -> Array:
    """The matrix exponential."""
    return _jax_expm(a) if namespace(a) is jnp else _where_finite(_numpy_expm, a)


def log_gram(factor: Array) -> Array:
    """The matrix logarithm of factor factor'."""
    if namespace(factor) is jnp:
        return _jax_logm(factor @ factor.mT)
    return _where_finite(_numpy_log_gram, factor)


def log_sinhc(x: Array) -> Array:
    """log(sinh(x) / x), which is smooth at zero and does not overflow."""
    xp = namespace(x)
    square = x**2
    small = square < SERIES_BELOW
    size = xp.abs(xp.where(small, 1.0, x))
    series = square * (1 / 6 - square * (1 / 180 - square / 2835))
    return xp.where(small, series, size + xp.log(-xp.expm1(-2 * size) / (2 * size)))


def _where_finite(function: Callable[[Array], Array], a: np.ndarray) -> np.ndarray:
    finite = np.isfinite(a).all(axis=(-2, -1), keepdims=True)
    if finite.all():
        return function(a)
    return np.where(finite, function(np.where(finite, a, np.eye(a.shape[-1]))), np.nan)


def _compose(values: Array, vectors: Array) -> Array:
    return (vectors * values[..., None, :]) @ vectors.mT


def _numpy_expm(a: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(a)
    return _compose(np.exp(values), vectors)


def _numpy_log_gram(factor: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(factor @ factor.mT)
    # The product squares the condition number. Where that costs digits, pay for an SVD.
    poor = values[..., 0] < 1e-5 * values[..., -1]
    if poor.any():
        vectors[poor], singular, _ = np.linalg.svd(factor[poor])
        values[poor] = singular**2
    return _compose(np.log(values), vectors)


def _exp_slopes(values: Array) -> Array:
    """(exp(a) - exp(b)) / (a - b) for all pairs of values."""
    a, b = values[..., :, None], values[..., None, :]
    return jnp.exp((a + b) / 2 + log_sinhc((a - b) / 2))


def _spectral(
    function: Callable[[Array], Array], slopes: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """`function` applied to the eigenvalues, given its divided differences."""

    @jax.custom_jvp
    def apply(a: Array) -> Array:
        values, vectors = linalg.eigh(a)
        return _compose(function(values), vectors)

    @apply.defjvp
    def derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        values, vectors = linalg.eigh(primals[0])
        change = slopes(values) * sandwich(vectors.mT, symmetric(tangents[0]))
        return _compose(function(values), vectors), sandwich(vectors, change)

    return apply


_jax_expm = _spectral(jnp.exp, _exp_slopes)
_jax_logm = _spectral(jnp.log, lambda values: 1 / _exp_slopes(jnp.log(values)))
