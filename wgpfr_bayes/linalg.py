"""JAX's matrix factorisations, taken one matrix at a time on the CPU. Use no others.

In JAX 0.10 a LAPACK call on a stack of matrices hands parts of the stack to XLA's thread pool, and
waits for them on one of that pool's own threads. As many such calls at once as there are cores
wait for ever. A call on one matrix hands nothing over. So stacks become loops here, and so do the
stacks that `jax.vmap` makes, which includes a user's `vmap` over the whole program.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular


def _in_turn(function: Callable[..., Any], signature: str) -> Callable[..., Any]:
    """A function of single matrices, over stacks that broadcast. It needs a derivative rule."""
    looped = jnp.vectorize(sequential_vmap(function), signature=signature)
    return partial(jax.lax.platform_dependent, cpu=looped, default=function)


_cholesky = _in_turn(partial(jnp.linalg.cholesky, symmetrize_input=False), "(n,n)->(n,n)")
_inverse = _in_turn(jnp.linalg.inv, "(n,n)->(n,n)")
_eigh = _in_turn(lambda a: tuple(jnp.linalg.eigh(a)), "(n,n)->(n),(n,n)")
_solve_lower = _in_turn(partial(solve_triangular, lower=True), "(n,n),(n,k)->(n,k)")


@jax.custom_jvp
def solve_lower(factor: Array, columns: Array) -> Array:
    """X = L^-1 C, from the lower triangle of L (..., n, n) and from C (..., n, k)."""
    return _solve_lower(factor, columns)


@solve_lower.defjvp
def _solve_derivative(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    """dX = L^-1 (dC - dL X)."""
    result, (d_factor, d_columns) = solve_lower(*primals), tangents
    return result, inverse(jnp.tril(primals[0])) @ (d_columns - jnp.tril(d_factor) @ result)


@jax.custom_jvp
def cholesky(a: Array) -> Array:
    """The lower triangular L with L L' = A. It reads the lower triangle of A (..., n, n)."""
    return _cholesky(a)


@cholesky.defjvp
def _cholesky_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """dL = L P, where P is the lower triangle of L^-1 dA L^-T with its diagonal halved."""
    factor = cholesky(*primals)
    whiten = inverse(factor)
    change = whiten @ tangents[0] @ whiten.mT
    return factor, factor @ (jnp.tril(change) + jnp.tril(change, -1)) / 2


@jax.custom_jvp
def inverse(a: Array) -> Array:
    """A^-1, from A (..., n, n)."""
    return _inverse(a)


@inverse.defjvp
def _inverse_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """d(A^-1) = -A^-1 dA A^-1."""
    result = inverse(*primals)
    return result, -result @ tangents[0] @ result


@jax.custom_jvp
def eigh(a: Array) -> tuple[Array, Array]:
    """The rising eigenvalues w (..., n), and the eigenvectors V, of the symmetric part of A."""
    return _eigh(a)


@eigh.defjvp
def _eigh_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    """With C = V' dA V: dw_i = C_ii, and dV = V F with F_ij = C_ij / (w_j - w_i) and F_ii = 0."""
    values, vectors = eigh(*primals)
    change = vectors.mT @ (tangents[0] + tangents[0].mT) @ vectors / 2
    identity = jnp.eye(values.shape[-1], dtype=values.dtype)
    turn = change * (1 / (values[..., None, :] - values[..., :, None] + identity) - identity)
    return (values, vectors), (jnp.diagonal(change, axis1=-2, axis2=-1), vectors @ turn)


def whitener(a: Array) -> tuple[Array, Array]:
    """L^-1 and log det A, for a stack of small A = L L', by elimination on all at once."""
    size = a.shape[-1]

    def eliminate(both: Array, j: Array) -> tuple[Array, tuple[Array, Array]]:
        row = both[..., j, :]
        pivot = row[..., j, None]
        both -= (row[..., :size] / pivot)[..., None] * row[..., None, :]
        return both, (row[..., size:] * jax.lax.rsqrt(pivot), jnp.log(pivot[..., 0]))

    both = jnp.concatenate([a, jnp.broadcast_to(jnp.eye(size), a.shape)], axis=-1)
    rows, logs = jax.lax.scan(eliminate, both, jnp.arange(size))[1]
    return jnp.moveaxis(rows, 0, -2), logs.sum(axis=0)


def inverse_root(a: Array) -> Array:
    """R = L^-T, so that R R' = A^-1, from A = L L' (..., n, n)."""
    return solve_lower(cholesky(a), jnp.broadcast_to(jnp.eye(a.shape[-1]), a.shape)).mT


def log_det(a: Array, root: Array) -> Array:
    """Of A, from its `inverse_root`. The gradient, tr(A^-1 dA), does not pass through the root."""
    root, fixed = jax.lax.stop_gradient((root, a))
    value = -2 * jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
    return value + jnp.sum((root @ root.mT) * (a - fixed), axis=(-2, -1))
