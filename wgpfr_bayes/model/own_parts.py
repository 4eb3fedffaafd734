"""What each curve and point has for itself, given the hyperparameters and the coefficients."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.model import modes
from wgpfr_bayes.model.latents.point_noise import NOISE_DEGREES, POINT_SITE, Standard
from wgpfr_bayes.model.latents.point_updates import Target, swept
from wgpfr_bayes.model.likelihood import (
    Summary,
    curve_loadings,
    lane_stretch,
    of_process,
    weights_of,
    with_modes,
)
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.parameters import NOISE
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.process.packing import Block, Layout
from wgpfr_bayes.model.process.process import Process
from wgpfr_bayes.shapes import AnyArray, Values

PEAK_SWEEPS, GIBBS_SWEEPS = 4, 6
"""From equal weights to a peak, and from there to a draw."""


def factors(
    problem: Problem, values: Values, summary: Summary, weights: AnyArray | None, key: Array | None
) -> Float[Array, "curves rank"]:
    """A draw of s eta, or without a key its mean, from the summary `of_process`."""
    loadings, stretch = curve_loadings(problem, values), lane_stretch(problem, values)
    grams, lane = (
        [gram * stretch[:, None, None, None] ** 2 for gram in summary.grams],
        problem.members.lane,
    )
    roots = modes.whitener(grams, loadings)[1][lane] * stretch[lane, None, None]
    white = jnp.einsum("mrs,ms->mr", roots, modes.along(summary.scores, loadings))
    if key is not None:
        size = 1 if weights is None else weights[:, None] ** -0.5
        white += size * jax.random.normal(key, white.shape)
    return jnp.einsum("mrs,mr->ms", roots, white)


def point_site(problem: Problem, values: Values, key: Array | None) -> Float[Array, " rows"]:
    """The points' weights after one Gibbs sweep, or without a key one sweep towards a peak."""
    first, second = (None, None) if key is None else jax.random.split(key)

    def new_logs(chunk: Block, *arguments: Any) -> Array:
        own = None if second is None else jax.random.fold_in(second, chunk.first[0])
        return partial(swept, key=own)(*arguments)[0]

    return jnp.asarray(Standard.of(values).site(_by_row(problem, values, first, new_logs)))


_point_site = compiled(LARGE)(point_site)


@compiled(LARGE)
def point_gains(problem: Problem, values: Values) -> Float[Array, " rows"]:
    """What integrating out each point's held weight adds to the log density: see `Target.gain`."""

    def gains(_: Block, process: Process, *arguments: Any) -> Array:
        theta, inputs, residuals, logs, weight, nu = arguments
        return Target(process.sweep(theta, inputs, residuals, logs)[1], weight, nu).gain(logs)

    return _by_row(problem, values, None, gains)


def _by_row(
    problem: Problem, values: Values, key: Array | None, job: Callable[..., Array]
) -> Float[Array, " rows"]:
    """`job` takes each chunk and the arguments of `swept`, and gives a number for each row.

    The curves' weights and factors are first drawn, or without a key set to their means.
    """
    problem = problem.around(values)
    structure = problem.structure
    values = problem.held | values
    keys = [None] * 2 if key is None else list(jax.random.split(key))
    weights, shifts = None, None
    if structure.weights.vary or structure.modes:
        summary = of_process(problem, values, bool(structure.modes))
        weights = weights_of(problem, values, with_modes(problem, values, summary), keys[0])
    if structure.modes:
        own = factors(problem, values, summary, weights, keys[1])
        shifts = [jnp.einsum("gakr,mr->mgak", w, own) for w in curve_loadings(problem, values)]
    theta = problem.theta(values)
    logs = jnp.asarray(Standard.of(values).logs(jnp.asarray(values[POINT_SITE])))
    by_curve = jnp.ones(len(problem.sizes)) if weights is None else jnp.asarray(weights)

    def of_chunk(chunk: Block) -> Array:
        return job(
            chunk,
            problem.process,
            chunk.own(theta),
            problem.inputs(chunk, values, weighted=False),
            chunk.residuals,
            jnp.append(logs, 0.0)[chunk.rows],
            jnp.append(by_curve, 1.0)[chunk.first],
            values[NOISE_DEGREES],
        )

    result = jnp.zeros_like(logs)
    for block in problem.blocks:
        if shifts is not None:
            means = problem.means(block, shifts)
            block = block._replace(residuals=jax.tree.map(jnp.subtract, block.residuals, means))
        result = result.at[block.rows].set(jax.lax.map(of_chunk, block), mode="drop")
    return result


def noise_variances(
    model: Model, data: Observations, draws: Values
) -> Float[np.ndarray, "rows dim"]:
    """On each axis, what `noise=` makes of each point at the draws' mean. Without it, zeros."""
    structure, channels = model.structure, model.channels
    if structure.noise is None:
        return np.zeros((len(data.times), len(channels.scale)))
    values: Values = {name: draws[name].mean(axis=0) for name in structure.names & set(draws)}
    plain = np.broadcast_to(
        structure.of_curves(values)[NOISE], (len(data.ids), len(channels.names))
    )
    plain = plain[data.index][:, channels.axis_groups] * np.asarray(channels.scale)
    variances = plain**2 * np.asarray(structure.noise.factors(values, data.errors))[:, None]
    variances += np.outer(data.errors.variance, model.process.known_shares[channels.axis_groups])
    if structure.robust:
        site = reweighed(problem_of(model, layout_of(model, data)), values).held[POINT_SITE]
        variances /= np.exp(np.asarray(Standard.of(values).logs(site)))[:, None]
    return variances


def reweighed(
    problem: Problem, values: Values, sweeps: int = PEAK_SWEEPS, seed: int | None = None
) -> Problem:
    """The problem with the points' weights held at a peak, or with a seed at a draw near it."""
    if not problem.structure.robust:
        return problem
    values = {name: value for name, value in values.items() if name != POINT_SITE}
    keys: list[Array | None] = [None] * sweeps
    if seed is not None:
        keys += list(jax.random.split(jax.random.key(seed), GIBBS_SWEEPS))
    for key in keys:
        problem = problem.holding({POINT_SITE: _point_site(problem, values, key)}, [POINT_SITE])
    return problem


def with_weights(problem: Problem, model: Model, layout: Layout, values: Values) -> Problem:
    """With robust noise, the problem with the points' weights of the model without modes."""
    if not problem.structure.robust:
        return problem
    plain = model.without_modes()
    values = {name: value for name, value in values.items() if name in plain.structure.names}
    return replace(problem, held=reweighed(problem_of(plain, layout), values).held)
