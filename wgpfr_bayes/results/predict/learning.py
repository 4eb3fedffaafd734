"""The hyperparameters of a curve that was not fitted, which learns its own from its seen points."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes.compilation import SMALL, compiled
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.process.channels import Lanes
from wgpfr_bayes.model.process.inputs import Inputs, pad
from wgpfr_bayes.model.process.process import Process
from wgpfr_bayes.model.structure import Structure
from wgpfr_bayes.results.predict.curve_rows import Coefficients, CurveRows
from wgpfr_bayes.results.predict.discounting import discounted
from wgpfr_bayes.results.predict.open_levels import Witness
from wgpfr_bayes.results.predict.own_noise import LOG_WEIGHTS, seen_inputs
from wgpfr_bayes.shapes import AnyArray, Values

POPULATION = 128
STEPS = 400


def population(draws: Values, count: int = POPULATION) -> Values:
    picks = np.arange(count) * len(draws[COEFFICIENTS]) // count
    return {name: value[picks] for name, value in draws.items()}


def learned(
    seen: CurveRows, draws: Values, scale: Float[np.ndarray, " scale_terms"]
) -> tuple[Values, Values]:
    """The draws to use, and the curve's hyperparameters for each, before `Structure.scaled`."""
    model, structure = seen.model, seen.model.structure
    draws = draws if structure.shared else population(draws)
    values = structure.of_curve(draws, 0)
    priors: dict[str, Distribution] = {}
    for latent in structure.latents:
        priors |= latent.of_new_curve(model.covariance.parameters, model.priors, draws)
    if priors:
        logs = _annealed(
            seen, structure.joined(draws), values, priors, scale, _point_weights(seen, draws, scale)
        )
        values |= zip(priors, np.exp(logs), strict=True)
    return draws, values


def _point_weights(
    seen: CurveRows, draws: Values, scale: Float[np.ndarray, " scale_terms"]
) -> Values:
    """Under robust noise, those that a typical curve gives, so that no bad point is learned."""
    structure = seen.model.structure
    if not (structure.robust and len(seen)):
        return {}
    theta = structure.of_curves(draws, draws=True)
    values = structure.of_curve(draws, 0) | {n: np.median(v, axis=1) for n, v in theta.items()}
    typical = Witness(seen, structure.joined(draws), structure.scaled(values, values, scale), [])
    return {LOG_WEIGHTS: discounted(typical, None)[0].values[LOG_WEIGHTS]}


def _annealed(
    seen: CurveRows,
    coefficients: Coefficients,
    values: Values,
    priors: dict[str, Distribution],
    scale: Float[np.ndarray, " scale_terms"],
    weights: Values,
) -> Float[np.ndarray, "names draws groups"]:
    """Logarithms, led from prior to posterior by differential-evolution Metropolis steps."""
    model, rng = seen.model, np.random.default_rng(0)
    keys = jax.random.split(jax.random.key(0), len(priors))
    logs = np.log([prior.sample(key) for prior, key in zip(priors.values(), keys, strict=True)])
    # JAX versions differ in the last bit of a sample, and the steps below would magnify that.
    logs = logs.round(6)
    if not len(seen):
        return logs
    channels, inputs = model.channels, jax.tree.map(pad, seen_inputs(seen, values | weights))
    residuals = channels.to_lanes(channels.to_axes(pad(seen.residuals(coefficients)[:, None], 2)))
    fixed = jax.device_put((model.process, values, list(priors.values()), inputs, residuals))
    score = partial(_log_densities, model.structure, tuple(priors), scale, *fixed)
    current = np.array(score(logs))
    for heat in np.minimum(np.geomspace(1e-3, 1e3, STEPS), 1.0):
        chosen = rng.random(logs.shape) < 2 / logs[:, 0].size + 0.05
        first, second = (logs[:, rng.permutation(POPULATION)] for _ in range(2))
        proposal = logs + chosen * (first - second) * rng.uniform(0.1, 0.9, (POPULATION, 1))
        proposed = np.asarray(score(proposal))
        accept = np.log(rng.random(POPULATION)) < [1.0, heat] @ (proposed - current)
        logs[:, accept], current[:, accept] = proposal[:, accept], proposed[:, accept]
    return logs


@compiled(SMALL, static=(0, 1))
def _log_densities(
    structure: Structure,
    names: tuple[str, ...],
    scale: Float[AnyArray, " scale_terms"],
    process: Process,
    values: Values,
    priors: list[Distribution],
    inputs: Inputs,
    residuals: Lanes,
    logs: Float[Array, "names draws groups"],
) -> Float[Array, "2 draws"]:
    """The log prior of the logarithms, and the log likelihood."""
    values, prior = values | dict(zip(names, jnp.exp(logs), strict=True)), logs.sum(axis=(0, 2))
    for name, each in zip(names, priors, strict=True):
        density = jnp.where(each.support(values[name]), each.log_prob(values[name]), -jnp.inf)
        prior += density.reshape(len(prior), -1).sum(axis=1)
    parts = process.products(structure.scaled(values, values, scale), inputs, residuals)
    squares = reduce(jnp.add, [part.squares[0] for part in parts])
    likelihood = structure.weights.log_density(
        values, squares, inputs.present.sum() * len(process.channels.scale)
    )
    densities = jnp.stack([prior, likelihood - 0.5 * sum(part.log_det for part in parts)])
    return jnp.where(jnp.isfinite(densities), densities, -1e300)
