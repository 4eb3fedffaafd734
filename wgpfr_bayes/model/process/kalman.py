"""The Kalman solver in JAX: linear in the rows. `whiten` and `products` need them in order."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.process import filtering, two_filters
from wgpfr_bayes.model.process import state_space as ss
from wgpfr_bayes.model.process.filtering import Row, State
from wgpfr_bayes.model.process.inputs import Columns, Inputs, Solver, products_by
from wgpfr_bayes.model.process.state_space import Vector
from wgpfr_bayes.shapes import Values

JITTER = 1e-13


def work(values: int, columns: int) -> float:
    return values * (70 + 30 * columns)


def memory(values: int, columns: int) -> int:
    return values * (30 + 8 * columns)


def whiten(
    covariance: Covariance, theta: Values, inputs: Inputs, columns: Columns
) -> tuple[Columns, Float[Array, " lanes"]]:
    """The filter's errors over their standard deviations are L^-1 columns."""
    units, rows = ss.system(covariance, theta, inputs, columns)
    variances, errors = filtering.innovations(units, rows)
    variances, errors = variances[ss.pins(covariance) :], errors[ss.pins(covariance) :]
    return errors * jax.lax.rsqrt(variances)[:, None], jnp.log(variances).sum(axis=0)


def condition(
    covariance: Covariance,
    theta: Values,
    seen: Inputs,
    columns: Columns,
    at: Inputs,
    smooth: Callable[..., tuple[Array, Array, Array]] | None = None,
) -> tuple[Array, Array, Array]:
    """One pass of a smoother over the rows of both kinds, in the order of time."""
    both = jax.tree.map(lambda *parts: jnp.concatenate(parts), seen, at)
    order = _order(both)
    columns = jnp.pad(columns, [(0, len(at.x)), (0, 0), (0, 0)])
    rows = both, columns, jnp.concatenate([seen.present, 0 * at.present])
    rows = jax.tree.map(lambda array: array[order], rows)
    means, variances, lengths = (smooth or _smooth)(covariance, theta, *rows)
    wanted = jnp.argsort(order)[len(seen.x) :]
    return means[wanted], variances[wanted, None, None], lengths


def _smooth(
    covariance: Covariance,
    theta: Values,
    inputs: Inputs,
    columns: Columns,
    observed: Float[Array, "values 1"],
) -> tuple[Array, Array, Array]:
    """The Bryson-Frazier smoother. From the later rows' information N and score s, with u = P h:

    mean = the filter's forecast + u's,  variance = the filter's variance - u'Nu.
    """

    def forward(
        state: State, row: Row, observed: Array
    ) -> tuple[State, tuple[Vector | Array, ...]]:
        spread, variance, mean = filtering.forecast(state, row)
        weight, error = observed / jnp.where(observed > 0, variance, 1.0), row.values - mean
        outputs = spread, variance, weight, error
        return filtering.advance(state, row, spread, weight, error), outputs

    def backward(
        later: State, row: Row, filtered: tuple[Vector, Array, Array, Array]
    ) -> tuple[State, tuple[Vector | Array, ...]]:
        h, (spread, variance, weight, error) = row.loadings, filtered
        information, score = filtering.moved_back(later, row)
        pulled = filtering.once(ss.apply(ss.full(information), spread))
        shift, shrink = filtering.once((ss.dot(spread, score), ss.dot(spread, pulled)))
        score = [r + a * weight * (error - shift) for r, a in zip(score, h, strict=True)]
        own = weight * (1 + weight * shrink)
        information = [
            [
                n + own * h[i] * h[j] - weight * (h[i] * pulled[j] + pulled[i] * h[j])
                for j, n in enumerate(line)
            ]
            for i, line in enumerate(information)
        ]
        return (information, score), (row.values - error + shift, variance - shrink)

    system, pins = ss.system(covariance, theta, inputs, columns), ss.pins(covariance)
    observed = jnp.pad(observed, [(pins, 0), (0, 0)], constant_values=1)
    filtered = filtering.scan(forward, *system, observed)
    means, variances = filtering.scan(backward, *system, filtered, reverse=True)
    return means[pins:], variances[pins:], (filtered[2][:, None] * filtered[3] ** 2).sum(axis=0)


def colour(covariance: Covariance, theta: Values, inputs: Inputs, normals: Columns) -> Array:
    def step(state: State, row: Row) -> tuple[State, Array]:
        spread, variance, mean = filtering.forecast(state, row)
        # Rows without noise can repeat each other exactly.
        least = JITTER * ss.dot(row.loadings, row.loadings) + jnp.finfo(normals.dtype).tiny
        variance = jnp.maximum(variance, 0.0) + least
        error = jnp.sqrt(variance) * row.values
        return filtering.advance(state, row, spread, 1 / variance, error), mean + error

    order = _order(inputs)
    rows = jax.tree.map(lambda array: array[order], (inputs, normals))
    return filtering.scan(step, *ss.system(covariance, theta, *rows))[
        ss.pins(covariance) + jnp.argsort(order)
    ]


def _order(inputs: Inputs) -> Int[Array, " rows"]:
    """By the first lane's time, with the padding last. Other lanes must fit that order."""
    return jnp.argsort(jnp.where(inputs.present[:, 0] > 0, inputs.x[:, 0, 0], jnp.inf))


products = products_by(whiten)
SOLVER = Solver(
    "Kalman filter in JAX", whiten, products, condition, colour, two_filters.sweeper, work, memory
)
