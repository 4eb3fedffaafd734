"""One compiled stretch of one chain of the blocked sampler. An iteration takes these turns:

1. NUTS on the residuals' hyperparameters, with the curves' weights and factors integrated out;
2. the curves' weights, and then the directions of any `Modes` that the user asked for;
3. NUTS on the groupings' hyperparameters, with the coefficients integrated out;
4. the coefficients;
5. with robust noise, the points' weights.

Unless the plan holds the coefficients, the first turn has them integrated out or among its sites.
It then moves all hyperparameters, and the second and third have nothing left to do.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from wgpfr_bayes.compilation import SAMPLER, compiled
from wgpfr_bayes.inference import nuts, turns
from wgpfr_bayes.inference.conditional import finish
from wgpfr_bayes.inference.coordinates import Coordinates
from wgpfr_bayes.inference.mode_updates import update_modes
from wgpfr_bayes.inference.potential import constrain, potential
from wgpfr_bayes.model.coefficients import posterior
from wgpfr_bayes.model.latents.point_noise import POINT_SITE
from wgpfr_bayes.model.likelihood import of_process, weights_of, with_modes
from wgpfr_bayes.model.own_parts import point_site
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import Form, Treatment, as_kept, complete
from wgpfr_bayes.shapes import AnyArray, Values

STRETCH = 50
"""The most draws in one call."""


class Chain(NamedTuple):
    """One walker for each NUTS step, and the `carried` values that the next iteration needs."""

    walkers: tuple[nuts.Walker, ...]
    carried: Values
    key: AnyArray


class Tuning(NamedTuple):
    """What all chains share: each NUTS step's coordinates, and the acceptance rate to adapt to."""

    coordinates: tuple[Coordinates, ...]
    adapting: Bool[AnyArray, ""]
    target: Float[AnyArray, ""]


class Move(NamedTuple):
    """The walkers after an iteration, the statistics of NUTS, and the complete values."""

    walkers: tuple[nuts.Walker, ...]
    stats: Values
    values: Values


@compiled(SAMPLER, static=(1,))
def advance(
    problem: Problem, form: Form, tuning: Tuning, chain: Chain, count: Int[Array, ""]
) -> tuple[Chain, dict[str, Any]]:
    """`count` iterations, whose records fill the first of `STRETCH` rows."""

    @jax.jit
    def iterate(chain: Chain) -> tuple[Chain, dict[str, Any]]:
        keys = jax.random.split(chain.key, 7)
        here = problem.holding(chain.carried, [POINT_SITE])
        turn = _in_turns if form.coefficients is Treatment.HELD else _at_once
        walkers, stats, values = turn(here, form, tuning, chain, keys[2:])
        positions = [each.position for each in walkers]
        record = {"y": positions, "draws": as_kept(problem, values), "stats": stats}
        if problem.structure.robust:
            values[POINT_SITE] = point_site(here, values, keys[1])
        return Chain(walkers, {name: values[name] for name in chain.carried}, keys[0]), record

    def body(k: Array, carry: tuple[Chain, Any]) -> tuple[Chain, Any]:
        chain, record = iterate(carry[0])
        return chain, jax.tree.map(lambda rows, row: rows.at[k].set(row), carry[1], record)

    blank = jax.eval_shape(iterate, chain)[1]
    records = jax.tree.map(lambda a: jnp.zeros((STRETCH, *a.shape), a.dtype), blank)
    return jax.lax.fori_loop(0, count, body, (chain, records))


def _at_once(problem: Problem, form: Form, tuning: Tuning, chain: Chain, keys: Array) -> Move:
    move = _walk(problem, form, tuning, chain, 0, keys[0])
    return move._replace(values=finish(problem, move.values, keys[1]))


def _in_turns(problem: Problem, form: Form, tuning: Tuning, chain: Chain, keys: Array) -> Move:
    here = problem.around(chain.carried)
    first = _walk(turns.for_residuals(here, chain.carried), form, tuning, chain, 0, keys[0])
    values = complete(problem, chain.carried | first.values)
    if not problem.blocks[0].basis.size:
        return Move((*first.walkers, chain.walkers[1]), first.stats, values)

    plain = of_process(here, values, with_basis=True)
    weights = weights_of(here, values, with_modes(here, values, plain), keys[1])
    rest, summary = here, plain
    if problem.structure.free_modes:
        sites, rest, summary = update_modes(here, values, plain, weights, keys[2])
        values = complete(problem, values | sites)

    rest = turns.for_terms(rest, values, summary.sums(here, weights))
    second = _walk(rest, turns.OF_TERMS, tuning, chain, 1, keys[3])
    values |= second.values

    sums = with_modes(here, values, plain).sums(here, weights)
    values |= posterior(here, values, sums).coefficients(here, keys[4])
    stats = first.stats or second.stats
    if first.stats and second.stats:
        stats["diverging"] |= second.stats["diverging"]
    return Move(first.walkers + second.walkers, stats, values)


def _walk(problem: Problem, form: Form, tuning: Tuning, chain: Chain, k: int, key: Array) -> Move:
    """One step of walker k, with the values of its sites alone."""
    coordinates = tuning.coordinates[k]
    walker = chain.walkers[k]

    def energy(y: Array) -> Array:
        free, log_jacobian = coordinates.free(y)
        return potential(free, problem, form, False)[0] - log_jacobian

    stats = Values()
    if len(walker.position):
        walker, stats = nuts.step(energy, coordinates.too_far, walker, key, *tuning[1:])
    free = coordinates.free(jnp.asarray(walker.position))[0]
    return Move((walker,), stats, constrain(problem, form, free)[0])
