"""One compiled stretch of one chain: NUTS over the sites of a form, then exact draws of the rest.

Where the coefficients are held, this is a blocked Gibbs sampler, whose turns are:

1. NUTS on the residuals' hyperparameters, with the weights and the modes' factors integrated out;
2. the weights, and then the factors and the modes;
3. NUTS on the terms' hyperparameters, with the coefficients integrated out;
4. the coefficients, with the factors integrated out.

A chain that carries the weights takes the first turn on their `condensed` problem.
With robust noise, each iteration of any form ends with a sweep over the points' weights.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from wgpfr_bayes.compilation import SAMPLER, SMALL, compiled
from wgpfr_bayes.inference import nuts, turns
from wgpfr_bayes.inference.mass_matrix import times_root
from wgpfr_bayes.inference.mode_updates import update_modes
from wgpfr_bayes.inference.potential import constrain, evaluate, potential
from wgpfr_bayes.model.coefficients import posterior
from wgpfr_bayes.model.condensing import condensed
from wgpfr_bayes.model.latents.latent import WEIGHTS
from wgpfr_bayes.model.latents.point_noise import POINT_SITE
from wgpfr_bayes.model.likelihood import of_process, summarise, weights_of, with_modes
from wgpfr_bayes.model.own_parts import point_site
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import Form, Treatment, as_kept, complete
from wgpfr_bayes.shapes import AnyArray, Values

STRETCH = 50
"""The most draws in one call."""
KNEE = 2.0
LONGEST_MOVE = 10.0


class Chain(NamedTuple):
    """One walker for each NUTS step, and the `carried` values that the next iteration needs."""

    walkers: tuple[nuts.Walker, ...]
    carried: Values
    key: AnyArray


class Coordinates(NamedTuple):
    """NUTS moves y, and x = mode + root y. A vector stands for a diagonal root.

    Where the data allow no noise at all, its logarithm has a long tail below the mode and a cliff
    above, and no step size suits both. So the `straightened` entries of x are on a scale that is
    linear in the noise from a third of the mode upwards.

    Many powers of ten below a term's amplitude, rounding swamps the energy, and one wild step of
    the warm-up could end there. So a move of a `limited` entry by over `LONGEST_MOVE` is rejected.
    That rule is symmetric, so the posterior stays as it is.
    """

    mode: Float[AnyArray, " sites"]
    root: Float[AnyArray, "sites ..."]
    straightened: Bool[AnyArray, " sites"]
    limited: Bool[AnyArray, " sites"]

    def too_far(self, move: Float[AnyArray, " sites"]) -> Bool[Array, ""]:
        return jnp.any(self.limited & (jnp.abs(times_root(self.root, move)) > LONGEST_MOVE))

    def free(self, y: Float[Array, " sites"]) -> tuple[Float[Array, " sites"], Float[Array, ""]]:
        """The program's unconstrained vector, and the log Jacobian of the straightening.

        free = mode + log(softplus(u) / softplus(KNEE)),  u = KNEE + slope (x - mode),

        where `slope` makes the derivative 1 at the mode.
        """
        away = times_root(self.root, y)
        height = jax.nn.softplus(KNEE)
        u = KNEE + height / jax.nn.sigmoid(KNEE) * jnp.where(self.straightened, away, 0.0)
        log_ratio = jnp.log(jax.nn.softplus(u) / height)
        log_slopes = jax.nn.log_sigmoid(u) - jax.nn.log_sigmoid(KNEE) - log_ratio
        return jnp.add(self.mode, jnp.where(self.straightened, log_ratio, away)), log_slopes.sum()


def exact_update(
    problem: Problem,
    values: Values,
    key: Array | None,
    *,
    given: bool = False,
    draw_weights: bool = True,
) -> Values:
    """A draw of the coefficients given the hyperparameters, or without a key their mean.

    Weights that are not among `values` are first taken given the anchor. B stays if it is `given`.
    """
    weight_key, key = (None, None) if key is None else jax.random.split(key)
    if given:
        problem = problem.around(values)
    if not problem.anchor.size or (given and not problem.structure.further):
        return problem.anchor_by_term
    summary = summarise(problem, values, with_basis=True)
    weights = weights_of(problem, values, summary, weight_key if draw_weights else None)
    return posterior(problem, values, summary.sums(problem, weights), given).coefficients(
        problem, key
    )


def finish(problem: Problem, sites: Values, key: Array) -> Values:
    """A whole draw, as a fit keeps it, from the values of the sample sites."""
    values = complete(problem, sites)
    return as_kept(
        problem, exact_update(problem, values, key, given=COEFFICIENTS in sites) | values
    )


def walker_at(
    problem: Problem,
    form: Form,
    coordinates: Coordinates,
    y: Float[np.ndarray, " sites"],
    step_size: float,
) -> nuts.Walker:
    """The energy there comes from `evaluate`, so that `advance` compiles one gradient less."""
    if Treatment.HELD in form or not len(y):
        return nuts.init(y, None, step_size)
    value, gradient = evaluate(np.asarray(_pulled_back(coordinates, y, y)[0]), problem, form)
    _, log_jacobian, gradient = jax.device_get(_pulled_back(coordinates, y, gradient))
    return nuts.init(y, (np.asarray(value - log_jacobian), gradient), step_size)


@compiled(SMALL)
def _pulled_back(coordinates: Coordinates, y: Array, gradient: Array) -> tuple[Array, ...]:
    """`Coordinates.free`, and the energy's gradient in y from the potential's."""
    (free, log_jacobian), pull = jax.vjp(coordinates.free, y)
    return free, log_jacobian, *pull((gradient, -1.0))


@compiled(SAMPLER, static=(1,))
def advance(
    problem: Problem,
    form: Form,
    coordinates: tuple[Coordinates, ...],
    chain: Chain,
    adapting: Bool[Array, ""],
    target: Float[Array, ""],
    count: Int[Array, ""],
    repeats: Int[Array, ""] | int = 1,
) -> tuple[Chain, dict[str, Any]]:
    """`count` draws of `repeats` iterations each. They fill the first of the `STRETCH` rows."""

    def walk(
        k: int, here: Problem, form: Form, walker: nuts.Walker, key: Array
    ) -> tuple[nuts.Walker, Values, Values]:
        """Walker k after one step, its statistics, and the values of its sites."""

        def energy(y: Array) -> Array:
            free, log_jacobian = coordinates[k].free(y)
            return potential(free, here, form, False)[0] - log_jacobian

        stats = Values()
        if len(walker.position):
            walker, stats = nuts.step(energy, coordinates[k].too_far, walker, key, adapting, target)
        free = coordinates[k].free(jnp.asarray(walker.position))[0]
        return walker, stats, constrain(here, form, free)[0]

    def in_turns(
        problem: Problem, chain: Chain, keys: Array
    ) -> tuple[tuple[nuts.Walker, ...], Values, Values]:
        carried, (first, second) = dict(chain.carried), chain.walkers
        here = problem.around(carried)
        held = turns.for_residuals(here, carried)
        if WEIGHTS in carried:
            held = condensed(held, carried.pop(WEIGHTS))
        first, stats, sites = walk(0, held, form, first, keys[0])
        values = complete(problem, carried | sites)
        if not problem.blocks[0].basis.size:
            return (first, second), stats, values
        plain = of_process(here, values, True)
        weights = weights_of(here, values, with_modes(here, values, plain), keys[1])
        rest, summary = here, plain
        if problem.structure.modes:
            sites, rest, summary = update_modes(here, values, plain, weights, keys[2])
            values = complete(problem, values | sites)
        rest = turns.for_terms(rest, values, summary.sums(here, weights))
        second, more, sites = walk(1, rest, turns.OF_TERMS, second, keys[3])
        if stats and more:
            stats["diverging"] |= more["diverging"]
        values |= sites
        sums = with_modes(here, values, plain).sums(here, weights)
        values |= posterior(here, values, sums).coefficients(here, keys[4])
        if weights is not None and WEIGHTS in chain.carried:
            values[WEIGHTS] = weights
        return (first, second), stats or more, values

    @jax.jit
    def iterate(chain: Chain) -> tuple[Chain, dict[str, Any]]:
        keys = jax.random.split(chain.key, 6)
        here = problem.holding(chain.carried, [POINT_SITE])
        if form.coefficients is Treatment.HELD:
            walkers, stats, values = in_turns(here, chain, keys)
            draw = as_kept(problem, values)
        else:
            walker, stats, values = walk(0, here, form, chain.walkers[0], keys[0])
            walkers, draw = (walker,), finish(here, values, keys[1])
            values |= draw
        if problem.structure.robust:
            values[POINT_SITE] = point_site(here, values, jax.random.fold_in(keys[5], 1 << 20))
        record = {"y": [each.position for each in walkers], "draws": draw, "stats": stats}
        return Chain(walkers, {name: values[name] for name in chain.carried}, keys[5]), record

    def body(k: Array, carry: tuple[Chain, Any]) -> tuple[Chain, Any]:
        chain, record = iterate(carry[0])
        if record["stats"]:
            record["stats"]["diverging"] |= carry[1]["stats"]["diverging"][k // repeats]
        return chain, jax.tree.map(lambda a, row: a.at[k // repeats].set(row), carry[1], record)

    blank = jax.eval_shape(iterate, chain)[1]
    records = jax.tree.map(lambda a: jnp.zeros((STRETCH, *a.shape), a.dtype), blank)
    return jax.lax.fori_loop(0, count * repeats, body, (chain, records))
