"""One pass of the Kalman filter over all lanes, and its gradient in closed form.

The state is the explained covariance D = I - P, as a lower triangle, and the mean m.
"""

from collections.abc import Callable
from functools import partial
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


def _filter(state: State, row: Row) -> tuple[State, Any]:
    spread, variance, mean = forecast(state, row)
    variance, error = once((variance, row.values - mean))
    return advance(state, row, spread, 1 / variance, error), (state, spread, variance, error)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def innovations(units: Units, rows: Rows) -> tuple[Array, Array]:
    """Each row's variance and errors, given the earlier rows."""

    def step(state: State, row: Row) -> tuple[State, Any]:
        following, filtered = _filter(state, row)
        return following, filtered[2:]

    return scan(step, units, rows)


def _forward(units: Units, rows: Rows) -> tuple[tuple[Array, Array], Any]:
    filtered = scan(_filter, units, rows)
    return filtered[2:], (rows, filtered)


def _backward(units: Units, saved: Any, cotangents: tuple[Array, Array]) -> tuple[Rows]:
    rows, filtered = saved
    moving = [s is not None for s in rows.steps]
    step = partial(_adjoint, units, moving)
    return (scan(step, units, rows, filtered, cotangents, reverse=True),)


def _adjoint(
    units: Units, moving: list[bool], later: State, row: Row, filtered: Any, cotangents: Any
) -> tuple[State, Rows]:
    """The transpose of `_filter`'s derivative. A name that starts with d_ is a cotangent.

    One step of the filter, for a row with the loadings h, the noise n and the values y, is

        u = h - D h,  v = h'u + n,  e = y - h'm             spread, variance, error
        D+ = A (D + u u' / v) A',  m+ = A (m + u e / v).

    Going back, with S = A' dD+ A and r = A' dm+, and sums over the columns where e occurs:

        dk = S u + r e                                      d_gain, for k = u / v
        dv += -u'dk / v^2,  de += u'r / v
        du = (S u + dk) / v + dv h
        dh = dv u + du - D du - de m
        dD = S - (du h' + h du') / 2,  dm = r - de h.

    F commutes with A, so a longer step adds F D + D F' and F m to the updated state.
    """
    (lower, mean), spread, variance, error = filtered
    (d_lower, d_mean), h, weight = moved_back(later, row), row.loadings, 1 / variance
    explained, d_explained = ss.full(lower), ss.full(d_lower)
    pulled = once(ss.apply(d_explained, spread))
    d_gain = once([g + (n * error).sum(axis=0) for g, n in zip(pulled, d_mean, strict=True)])
    d_update = [weight * (g + k) for g, k in zip(pulled, d_gain, strict=True)]
    d_variance = once(cotangents[0] - weight**2 * ss.dot(spread, d_gain))
    d_error = once(cotangents[1] + weight * ss.dot(spread, d_mean))
    d_spread = once([p + d_variance * a for p, a in zip(d_update, h, strict=True)])

    d_steps, d_weights = list[Any](), []
    for own, span, moves in zip(units, ss.spans(units), moving, strict=True):
        parts = zip(spread[span], d_spread[span], ss.apply(explained[span], d_spread), strict=True)
        d_weight = ss.dot(own, [d_variance * u + d_u - known for u, d_u, known in parts])
        d_weights.append(d_weight - (d_error * ss.dot(own, mean[span])).sum(axis=0))
        generator = ss.toeplitz(ss.GENERATOR[: len(own)])

        def through(d: Vector, v: Vector, span: slice = span, f: Matrix = generator) -> Any:
            return ss.dot(d[span], ss.apply(f, v[span]))

        d_step = 2 * sum(map(through, d_explained, explained)) + through(d_update, spread)
        d_steps.append(d_step + through(d_mean, mean).sum(axis=0) if moves else None)

    d_lower = [
        [n - 0.5 * (d_spread[i] * h[j] + h[i] * d_spread[j]) for j, n in enumerate(line)]
        for i, line in enumerate(d_lower)
    ]
    d_mean = [n - d_error * a for n, a in zip(d_mean, h, strict=True)]
    return (d_lower, d_mean), Rows(d_steps, d_weights, d_variance, d_error)


innovations.defvjp(_forward, _backward)
