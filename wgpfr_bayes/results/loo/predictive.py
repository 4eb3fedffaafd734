"""Two numbers for each curve, observed and replicated, in the form that ArviZ's LOO-PIT reads.

A curve's density has the coefficients integrated out over what the other curves say of them. Its
replicates must come from that same distribution, or the weights would leave the curve's own pull on
the mean in place.
"""

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from einops import rearrange
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.coefficients import posterior
from wgpfr_bayes.model.likelihood import summarise
from wgpfr_bayes.model.problem import Problem, Shifts
from wgpfr_bayes.model.process.coupled import Coupled
from wgpfr_bayes.model.program import complete
from wgpfr_bayes.results.idata import labelled
from wgpfr_bayes.results.loo import cavity
from wgpfr_bayes.results.loo.curve_likelihood import CurveLikelihood
from wgpfr_bayes.results.loo.likelihood import drawn_weights
from wgpfr_bayes.results.replicates import Simulator
from wgpfr_bayes.shapes import Values


def loo_predictive(state: State, draws: int, seed: int) -> dict[str, xr.Dataset]:
    state.require_sampled("loo_predictive")
    state.warn_of_own_model("loo_predictive")
    model, data, likelihood = state.model, state.data, CurveLikelihood(state)
    step = max(1, state.shape[0] * state.shape[1] // whole_number(draws, "draws", 1))
    kept = {name: value[:, ::step] for name, value in state.estimate.draws.items()}
    densities = likelihood.of_fitted(kept)
    count = densities[..., 0].size
    rng, simulator = np.random.default_rng(whole_number(seed, "seed", 0)), Simulator(model, data)
    flat = {
        n: v.reshape(count, *v.shape[2:]) for n, v in kept.items() if n in model.structure.names
    }
    sites = simulator.sites(count, rng, flat)

    anchors, base = model.chart.anchors_of(data), model.chart.base.at(data.times).points
    replicated = []
    for k in range(count):
        own, new = ({n: v[k : k + 1] for n, v in each.items()} for each in (flat, sites))
        shifts = None
        if likelihood.collapses:
            shifts = _left_out_means(simulator.problem, own, int(rng.integers(2**31)))
        points = anchors.exp(simulator.coordinates(new, rng, shifts)[0])
        replicated.append(_statistics(state, data, base, model.chart.manifold.project(points)))

    dims, observed = ("chain", "draw", "curve"), _statistics(state, data, base, data.points)
    coords = dict(zip(dims, (*map(np.arange, densities.shape[:2]), data.ids), strict=True))
    return {
        "posterior": labelled(state, {n: kept[n] for n in kept if n not in model.structure.terms}),
        "observed_data": xr.Dataset(
            {name: ("curve", values) for name, values in observed.items()}, {"curve": data.ids}
        ),
        "posterior_predictive": xr.Dataset(
            {n: (dims, np.reshape([r[n] for r in replicated], densities.shape)) for n in observed},
            coords,
        ),
        "log_likelihood": xr.Dataset(dict.fromkeys(observed, (dims, densities)), coords),
    }


def _statistics(
    state: State, data: Observations, base: np.ndarray, points: np.ndarray
) -> dict[str, Float[np.ndarray, " curves"]]:
    """In the unit of the results. A product has them for each part."""
    result, later = {}, np.flatnonzero(np.diff(data.index) == 0) + 1
    for part in parts_of(state.model.chart.manifold):
        space, own = part.manifold, part.of(points)
        sizes = np.bincount(data.index, space.dist(part.of(base), own) ** 2) / data.lengths
        steps = np.bincount(
            data.index[later], space.dist(own[later - 1], own[later]) ** 2, len(sizes)
        )
        result[part.label("size")] = space.unit_scale * np.sqrt(sizes)
        result[part.label("roughness")] = space.unit_scale * np.sqrt(
            steps / np.maximum(data.lengths - 1, 1)
        )
    return result


@compiled(LARGE)
def _left_out_means(problem: Problem, draw: Values, seed: Array) -> Shifts:
    """For one draw, with a leading axis of 1: each curve's mean, drawn from its cavity."""
    values = complete(problem, {name: value[0] for name, value in draw.items()})
    summary, curves = summarise(problem, values, True), len(problem.sizes)
    weight_key, key = jax.random.split(jax.random.key(seed))
    weights = drawn_weights(problem, values, summary, weight_key) * jnp.ones(curves)
    found = posterior(problem, values, summary.sums(problem, weights))

    def one(curve: Array) -> list[Array]:
        own = cavity.quadratic(problem, summary, curve)
        means, roots = cavity.cavity(problem, found, curve, own, weights[curve])
        keys = jax.random.split(jax.random.fold_in(key, curve), len(means))
        return [
            mean + jnp.einsum("gakl,gal->gak", root, jax.random.normal(each, mean.shape))
            for mean, root, each in zip(means, roots, keys, strict=True)
        ]

    shifts, channels = jax.lax.map(one, jnp.arange(curves)), problem.channels
    if isinstance(summary.view, Coupled):
        by_axis = rearrange(shifts[0], "m 1 1 (k a) -> m a k", a=len(channels.scale))
        by_axis /= channels.scale[:, None]
        shifts = [
            by_axis[:, b.span].reshape(curves, b.groups, b.axes, -1) for b in channels.bundles
        ]
    return [each[None] for each in shifts]
