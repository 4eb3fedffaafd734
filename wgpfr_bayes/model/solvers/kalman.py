"""The Kalman solver: linear in the number of rows, which must be sorted by time.

The filter's state is the mean m and the explained covariance D = I - P. Padding has no loading and
unit noise, so it changes nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

from wgpfr_bayes.model.covariance import NOISE, Covariance, Theta
from wgpfr_bayes.model.solvers import state_space as ss
from wgpfr_bayes.model.solvers.inputs import Inputs, join, pad, pad_inputs, take
from wgpfr_bayes.model.solvers.state_space import Matrix, Vector

JITTER = 1e-13
State = tuple[Matrix, Vector]


def work(values: int, columns: int) -> float:
    """Roughly the nanoseconds of one gradient in one lane."""
    return values * (70 + 30 * columns)


def memory(values: int, columns: int) -> int:
    """Roughly the numbers that one lane holds."""
    return values * (30 + 8 * columns)


def whiten(
    covariance: Covariance, theta: Theta, inputs: Inputs, columns: Array
) -> tuple[Array, Array]:
    """L^-1 columns and log det K in each lane, where K = L L'."""
    variances, errors = _innovations(_rows(covariance, theta, inputs, columns))
    return errors * jax.lax.rsqrt(variances)[:, None], jnp.log(variances).sum(axis=0)


def condition(
    covariance: Covariance, theta: Theta, seen: Inputs, columns: np.ndarray, at: Inputs
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `dense.condition`, by the Bryson-Frazier smoother."""
    both = join(seen, at)
    order = np.argsort(both.x[:, 0, 0], kind="stable")
    inputs = pad_inputs(take(both, order))
    observed = pad((order < len(seen.x)).astype(float)[:, None], len(inputs.x))
    columns = pad(pad(columns, len(order))[order], len(inputs.x))
    means, variances, lengths = map(
        np.asarray, _smooth(covariance, theta, inputs, columns, observed)
    )
    wanted = np.argsort(order)[len(seen.x) :]
    return means[wanted], variances[wanted, None, None], lengths


def colour(covariance: Covariance, theta: Theta, inputs: Inputs, normals: np.ndarray) -> np.ndarray:
    """Draws from the GP, made of independent standard normals."""
    order = np.argsort(inputs.x[:, 0, 0], kind="stable")
    inputs = pad_inputs(take(inputs, order))
    draws = _colour(covariance, theta, inputs, pad(normals[order], len(inputs.x)))
    return np.asarray(draws)[np.argsort(order)]


def _rows(covariance: Covariance, theta: Theta, inputs: Inputs, columns: Array) -> Any:
    """What the filter reads at each row: transition, loadings, noise variance and values."""
    noise = jnp.where(inputs.present > 0, inputs.noisy * theta[NOISE] ** 2, 1.0)
    return *ss.system(covariance, theta, inputs), noise, columns


def _forecast(state: State, loadings: Vector) -> tuple[Vector, Any, Any]:
    """P h, and the variance and mean of the GP at this row given the earlier ones."""
    explained = ss.apply(ss.full(state[0]), loadings)
    spread = [h - e for h, e in zip(loadings, explained, strict=True)]
    return spread, ss.dot(loadings, spread), ss.dot(loadings, state[1])


def _advance(state: State, decays: list[Vector], spread: Vector, weight: Any, error: Any) -> State:
    """Take in one row's error, whose precision is `weight`, and move on to the next row."""
    (lower, mean), matrix = state, ss.transition(decays)
    gain = [weight * u for u in spread]
    lower = [[d + gain[i] * spread[j] for j, d in enumerate(row)] for i, row in enumerate(lower)]
    mean = [m + k * error for m, k in zip(mean, gain, strict=True)]
    return ss.congruent(matrix, lower), ss.apply(matrix, mean)


def _step(state: State, row: Any) -> tuple[State, tuple[Array, Array]]:
    decays, loadings, noise, values = row
    spread, variance, mean = _forecast(state, loadings)
    variance, error = variance + noise, values - mean
    return _advance(state, decays, spread, 1 / variance, error), (variance, error)


def _scan(step: Callable[..., Any], rows: Any, *more: Any, reverse: bool = False) -> Any:
    """Scan from the zero state. The attributes let XLA's CPU backend fuse the loop's kernels."""

    def loop(rows: Any, more: Any) -> Any:
        start = ss.zeros(len(rows[1]), rows[3])
        return jax.lax.scan(lambda s, x: step(s, x[0], *x[1]), start, (rows, more), reverse=reverse)

    outputs = jax.jit(lambda *arguments: loop(*arguments)[1])(rows, more)
    return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")


@jax.custom_vjp
def _innovations(rows: Any) -> tuple[Array, Array]:
    """Each row's variance and errors given the earlier rows. The gradient stores states only."""
    return _scan(_step, rows)


def _innovations_forward(rows: Any) -> tuple[tuple[Array, Array], Any]:
    def step(state: State, row: Any) -> tuple[State, Any]:
        following, outputs = _step(state, row)
        return following, (state, outputs)

    states, outputs = _scan(step, rows)
    return outputs, (rows, states)


def _innovations_backward(saved: Any, cotangents: tuple[Array, Array]) -> tuple[Any]:
    def step(later: State, row: Any, state: State, cotangent: Any) -> tuple[State, Any]:
        return jax.vjp(_step, state, row)[1]((later, cotangent))

    return (_scan(step, *saved, cotangents, reverse=True),)


_innovations.defvjp(_innovations_forward, _innovations_backward)


@partial(jax.jit, static_argnums=0)
def _smooth(
    covariance: Covariance, theta: Theta, inputs: Inputs, columns: Array, observed: Array
) -> tuple[Array, Array, Array]:
    def forward(state: State, row: Any, observed: Array) -> tuple[State, Any]:
        decays, loadings, noise, values = row
        spread, variance, mean = _forecast(state, loadings)
        weight, error = observed / jnp.where(observed > 0, variance + noise, 1.0), values - mean
        outputs = spread, variance + noise, weight, error
        return _advance(state, decays, spread, weight, error), outputs

    def backward(later: State, row: Any, filtered: Any) -> tuple[State, Any]:
        (decays, h, _, values), (spread, variance, weight, error) = row, filtered
        back = ss.transpose(ss.transition(decays))
        information, score = ss.congruent(back, later[0]), ss.apply(back, later[1])
        pulled = ss.apply(ss.full(information), spread)
        shift, shrink = ss.dot(spread, score), ss.dot(spread, pulled)
        score = [r + a * weight * (error - shift) for r, a in zip(score, h, strict=True)]
        own = weight * (1 + weight * shrink)
        information = [
            [
                n + own * h[i] * h[j] - weight * (h[i] * pulled[j] + pulled[i] * h[j])
                for j, n in enumerate(line)
            ]
            for i, line in enumerate(information)
        ]
        return (information, score), (values - error + shift, variance - shrink)

    rows = _rows(covariance, theta, inputs, columns)
    filtered = _scan(forward, rows, observed)
    means, variances = _scan(backward, rows, filtered, reverse=True)
    return means, variances, (filtered[2][:, None] * filtered[3] ** 2).sum(axis=0)


@partial(jax.jit, static_argnums=0)
def _colour(covariance: Covariance, theta: Theta, inputs: Inputs, normals: Array) -> Array:
    def step(state: State, row: Any) -> tuple[State, Array]:
        decays, loadings, noise, normals = row
        spread, variance, mean = _forecast(state, loadings)
        # Rows without noise can repeat each other exactly.
        least = JITTER * ss.dot(loadings, loadings) + jnp.finfo(normals.dtype).tiny
        variance = jnp.maximum(variance + noise, 0.0) + least
        error = jnp.sqrt(variance) * normals
        return _advance(state, decays, spread, 1 / variance, error), mean + error

    return _scan(step, _rows(covariance, theta, inputs, normals))
