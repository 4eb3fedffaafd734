"""Each row's distribution given all others, while their noise changes, in linear time.

One filter comes from the past and one from the future, as in Gerlach, Carter and Kohn (2000). The
state's prior is N(0, I) at every row, so going backwards its transition is A'.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.process import filtering
from wgpfr_bayes.model.process import state_space as ss
from wgpfr_bayes.model.process.filtering import Row, State
from wgpfr_bayes.model.process.inputs import Columns, Inputs, Sweeper
from wgpfr_bayes.shapes import Values


def sweeper(covariance: Covariance, theta: Values, inputs: Inputs, columns: Columns) -> Sweeper:
    units, rows = ss.system(covariance, theta, inputs, columns)
    size, pins = sum(map(len, units)), ss.pins(covariance)
    identity = [[1.0 if i == j else None for j in range(size)] for i in range(size)]

    def backward(later: State, row: Row) -> tuple[State, State]:
        here = filtering.moved_back(later, row)
        return _taken(here, row._replace(transition=identity)), here

    def read(each: Any) -> Row:
        return filtering.row_of(units, each[0], each[1])

    def look(past: State, each: Any) -> tuple[Array, Array]:
        row = read(each)
        if not size:  # noise alone
            return row.values, row.noise
        mean, variance = _joined(past, each[2], jnp.stack(row.loadings))
        return row.values - mean, variance + row.noise

    def take(past: State, each: Any, noise: Array) -> State:
        return _taken(past, read(each)._replace(noise=noise))

    futures = filtering.scan(backward, units, rows, reverse=True)
    start, steps = ss.zeros(size, rows.values), (rows, ss.decays(rows), futures)
    if pins:
        start = _taken(start, read(jax.tree.map(lambda a: a[0], steps)))
    return Sweeper(start, jax.tree.map(lambda a: a[pins:], steps), look, take)


def _taken(state: State, row: Row) -> State:
    spread, variance, mean = filtering.forecast(state, row)
    return filtering.advance(state, row, spread, 1 / variance, row.values - mean)


def _joined(
    past: State, future: State, h: Float[Array, "size lanes"]
) -> tuple[Float[Array, "count lanes"], Float[Array, " lanes"]]:
    """The mean and variance of h'x, from N(m, I - D) given the past and N(n, I - E) the future.

    With M = I - E D,  u = M^-1 (I - E) h  and  v = M'^-1 (I - D) h,
    they are u'm + v'n and h'(I - D) u.
    """
    d, e = (jnp.array(ss.full(each[0])) for each in (past, future))
    inverse = _inverse(jnp.eye(len(h))[..., None] - (e[:, :, None] * d).sum(axis=1))
    from_past, from_future = (h - (each * h).sum(axis=1) for each in (d, e))
    u, v = (inverse * from_future).sum(axis=1), (inverse * from_past[:, None]).sum(axis=0)
    mean = ss.dot(list(u), past[1]) + ss.dot(list(v), future[1])
    return mean, (from_past * u).sum(axis=0)


def _inverse(matrix: Float[Array, "size size lanes"]) -> Float[Array, "size size lanes"]:
    """Gauss-Jordan elimination. M + M' is positive definite, so it needs no pivoting."""
    size = len(matrix)
    identity = jnp.eye(size)[..., None]
    both = jnp.concatenate([matrix, jnp.broadcast_to(identity, matrix.shape)], axis=1)
    for k in range(size):
        pivot = both[k] / jnp.maximum(both[k, k], 1e-15)
        both = filtering.once(both - (both[:, k] - identity[k])[:, None] * pivot)
    return both[:, size:]
