"""Draws from the model: of its sites from their priors, and of tangent data given those."""

from collections.abc import Collection, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.coefficients import posterior
from wgpfr_bayes.model.gamma import standard_gamma
from wgpfr_bayes.model.latents.latent import WEIGHTS
from wgpfr_bayes.model.latents.point_noise import POINT_SITE
from wgpfr_bayes.model.likelihood import curve_loadings, summarise
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem, Shifts
from wgpfr_bayes.model.process.packing import Block
from wgpfr_bayes.model.program import Form, Treatment, latent_priors
from wgpfr_bayes.shapes import AnyArray, Values


def prior_sites(problem: Problem, key: Array, only: Collection[str] | None = None) -> Values:
    """One draw of the sites, or `only` of some."""
    values, form = Values(), Form(Treatment.SAMPLED)
    for k, (name, prior) in enumerate(latent_priors(problem, form).items()):
        try:
            if only is None or name in only:
                values[name] = jnp.asarray(prior.sample(jax.random.fold_in(key, k)))
        except NotImplementedError:
            raise InputError(
                f"The prior of {name!r} cannot be drawn from. Give it a proper one."
            ) from None
    return values


def with_coefficients(problem: Problem, values: Values, key: Array) -> Values:
    """Complete values, with any coefficients that they lack drawn from their Gaussian prior.

    That is their conditional when no curve has any weight.
    """
    if not problem.anchor.size or values.keys() >= set(problem.structure.terms):
        return problem.anchor_by_term | values
    sums = summarise(problem, values, with_basis=True).sums(problem, 0 * problem.members.counted)
    return (
        posterior(problem, values, sums, COEFFICIENTS in values).coefficients(problem, key) | values
    )


def simulate(
    problem: Problem,
    rows: Sequence[Int[AnyArray, "..."]],
    count: int,
    values: Values,
    key: Array,
    shifts: Shifts | None = None,
) -> Float[Array, "rows dim"]:
    """Residuals from the anchor, given complete values with all coefficients.

    `rows` are those of the problem's layout, which must not reduce, and `count` is their number.
    `shifts` are the curves' means, in place of those that the coefficients give.
    """
    process, structure, channels = problem.process, problem.structure, problem.channels
    weight_key, mode_key, *keys = jax.random.split(key, 2 + len(rows))
    zeros, theta = jnp.zeros(len(problem.sizes)), problem.theta(values)
    gamma = partial(standard_gamma, weight_key)
    weights = values.get(WEIGHTS, structure.weights.update(values, zeros, zeros, gamma))
    if structure.noise and structure.robust and POINT_SITE not in values:
        prior = structure.noise.sites(values, count)[POINT_SITE]
        values = values | {POINT_SITE: jnp.asarray(prior.sample(jax.random.fold_in(key, 1 << 20)))}

    def of_chunk(pair: tuple[Block, Array]) -> AnyArray:
        chunk, normals = pair
        scales = jnp.append(weights, 1.0)[chunk.members.T, None, None] ** -0.5
        return scales * process.sample(chunk.own(theta), problem.inputs(chunk, values), normals)

    shifts = shifts or problem.shifts(structure.joined(values))
    if structure.modes:
        factors = jax.random.normal(mode_key, (len(weights), structure.modes[0].rank))
        factors *= (structure.stretch(values, problem.scale_design) * weights**-0.5)[:, None]
        more = [jnp.einsum("gakr,mr->mgak", w, factors) for w in curve_loadings(problem, values)]
        shifts = list(map(jnp.add, shifts, more))
    result = jnp.zeros((count, len(problem.anchor)))
    for block, places, own_key in zip(problem.blocks, rows, keys, strict=True):
        normals = jax.random.normal(own_key, (*places.shape, len(problem.anchor)))
        draws = jax.lax.map(of_chunk, (block, normals))
        if block.basis.size:
            draws += channels.from_axes(channels.from_lanes(problem.means(block, shifts)))
        result = result.at[places].set(draws, mode="drop")
    return result
