"""One pass of the Kalman filter over all lanes.

The state is the explained covariance D = I - P, as a lower triangle, and the mean m.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.model.process import state_space as ss
from wgpfr_bayes.model.process.state_space import Matrix, Rows, Units, Vector

State = tuple[Matrix, Vector]

once = jax.lax.optimization_barrier
"""Without it, XLA computes a shared intermediate result again for each of its uses."""


class Row(NamedTuple):
    """The transition A to the next row, the loadings h, the noise's variance and the values."""

    transition: Matrix
    loadings: Vector
    noise: Float[Array, " lanes"]
    values: Float[Array, "count lanes"]


def row_of(units: Units, row: Any, decays: Vector) -> Row:
    """From one row of the `Rows`."""
    steps, weights, noise, values = row
    return Row(ss.transition(units, steps, decays), ss.loadings(units, weights), noise, values)


def scan(
    step: Callable[..., Any], units: Units, rows: Rows, *more: Any, reverse: bool = False
) -> Any:
    """The outputs of `step(state, row, *more)` along the rows, from the zero state."""

    def body(state: State, read: Any) -> Any:
        return step(state, row_of(units, read[0], read[1]), *read[2])

    start = ss.zeros(sum(map(len, units)), rows.values)
    return jax.lax.scan(body, start, (rows, ss.decays(rows), more), reverse=reverse)[1]


def forecast(state: State, row: Row) -> tuple[Vector, Float[Array, "..."], Float[Array, "..."]]:
    """u = P h, and the variance and mean of this row given the earlier ones."""
    explained = ss.apply(ss.full(state[0]), row.loadings)
    spread = once([h - e for h, e in zip(row.loadings, explained, strict=True)])
    return spread, ss.dot(row.loadings, spread) + row.noise, ss.dot(row.loadings, state[1])


def advance(
    state: State,
    row: Row,
    spread: Vector,
    weight: Float[Array, "..."],
    error: Float[Array, "count lanes"],
) -> State:
    """Take in one row's error, whose precision is `weight`, and move on to the next row."""
    (lower, mean), gain = state, [weight * u for u in spread]
    lower = [[d + gain[i] * spread[j] for j, d in enumerate(line)] for i, line in enumerate(lower)]
    mean = [m + k * error for m, k in zip(mean, gain, strict=True)]
    return ss.congruent(row.transition, lower), ss.apply(row.transition, mean)


def moved_back(later: State, row: Row) -> State:
    """A' S A and A' v."""
    back = ss.transpose(row.transition)
    return once((ss.congruent(back, later[0]), ss.apply(back, later[1])))


def innovations(units: Units, rows: Rows) -> tuple[Array, Array]:
    """Each row's variance and errors, given the earlier rows."""

    def step(state: State, row: Row) -> tuple[State, Any]:
        spread, variance, mean = forecast(state, row)
        error = row.values - mean
        return advance(state, row, spread, 1 / variance, error), (variance, error)

    return scan(step, units, rows)
