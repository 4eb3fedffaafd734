"""Sampling the posterior: start at the mode, warm up briefly, and draw until there is enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference import turns
from wgpfr_bayes.inference.anchoring import Estimate
from wgpfr_bayes.inference.chains import Chains
from wgpfr_bayes.inference.coordinates import Coordinates
from wgpfr_bayes.inference.map import rough_mode
from wgpfr_bayes.inference.mass_matrix import laplace_root
from wgpfr_bayes.inference.plan import plan
from wgpfr_bayes.inference.potential import site_names, step_sizes, unconstrain
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.own_parts import reweighed
from wgpfr_bayes.model.parameters import NOISE
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.process.packing import Layout
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.progress import stage

LEAST_DRAWS, MOST_DRAWS = 800, 16_000
"""What draws="auto" takes over all chains."""
GROWTH = (1.15, 1.6)
"""The least and the most by which a further stretch multiplies the chains' length."""
HIGHER_TARGETS, RETUNING = (0.95, 0.99), 100
"""After divergences: the acceptance rates to try, and the iterations that adapt to each."""


@dataclass(frozen=True)
class Sampling:
    """The arguments of `WGPFR.fit` that concern NUTS. With `draws` None, it is "auto"."""

    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    seed: int = 0
    target_accept: float | None = None
    progress: bool = False


def checked_draws(draws: Any) -> int | None:
    """For `Sampling`."""
    if isinstance(draws, str):
        if draws != "auto":
            raise InputError(f'draws must be a whole number or "auto", not {draws!r}.')
        return None
    return whole_number(draws, "draws", 1)


def anchored(model: Model, data: Observations) -> Estimate:
    """A chart for sampling, and the mode with shared hyperparameters and no free modes."""
    if model.spec.flat:
        raise InputError(
            'With priors="flat" the posterior is improper, so it cannot be sampled. Use the '
            'default priors, or method="map".'
        )
    shared = model.shared().without_free_modes()
    mode = rough_mode(shared, layout_of(shared, data))
    return replace(mode, model=replace(model, chart=mode.model.chart))


def fit_nuts(
    model: Model,
    data: Observations,
    sampling: Sampling,
    shortfall: Callable[[Estimate], float] = lambda _: 0.0,
) -> Estimate:
    """`shortfall` is about how many times as many draws are needed. "auto" stops at 1 or below.

    Draws with a divergence are thrown away for those of a higher target, unless the user has set
    the target or the warm-up.
    """
    shown, count = sampling.progress, sampling.chains
    with stage("finding the mode", shown):
        mode = anchored(model, data)
    with stage("compiling the sampler", shown):
        chains = _started(mode, data, sampling)
    warmup = plan(model, None, "nuts").warmup if sampling.warmup is None else sampling.warmup
    with stage("warming up", shown, count * warmup) as bar:
        chains.warm_up(warmup, bar)
    chosen = sampling.target_accept is not None or sampling.warmup is not None
    for target in (*(t for t in HIGHER_TARGETS if t > chains.target and not chosen), None):
        estimate = _drawn(mode, chains, sampling, shortfall, until_divergence=target is not None)
        if target is None or not np.any(estimate.stats.get("diverging", False)):
            break
        with stage(f"adapting to target_accept={target}", shown, count * RETUNING) as bar:
            chains.aim_at(target, RETUNING, bar)
    return estimate


def _drawn(
    mode: Estimate,
    chains: Chains,
    sampling: Sampling,
    shortfall: Callable[[Estimate], float],
    until_divergence: bool,
) -> Estimate:
    count, records = sampling.chains, dict[str, Any]()
    length, most = (sampling.draws or math.ceil(n / count) for n in (LEAST_DRAWS, MOST_DRAWS))
    with stage("sampling", sampling.progress, count * length) as bar:
        more = length
        while more:
            new = chains.run(more, bar)
            records = jax.tree.map(lambda *rows: np.hstack(rows), records, new) if records else new
            estimate = replace(mode, method="nuts", draws=records["draws"], stats=records["stats"])
            if until_divergence and np.any(estimate.stats.get("diverging", False)):
                break
            needed = shortfall(estimate) if length < most else 0.0
            more = min(math.ceil(length * np.clip(needed, *GROWTH)), most) - length
            more *= needed > 1
            length += more
            bar.total = count * length
    return estimate


def _started(mode: Estimate, data: Observations, sampling: Sampling) -> Chains:
    model, values = mode.model, mode.last_draw
    layout = layout_of(model, data)
    problem = jax.device_put(problem_of(model, layout))
    chosen = plan(model, layout, "nuts")
    chosen = chosen._replace(target_accept=sampling.target_accept or chosen.target_accept)
    if model.spec.robust:
        plain = jax.device_put(problem_of(model.shared().without_free_modes(), layout))
        problem = replace(problem, held=reweighed(plain, values, seed=0).held)
    coordinates = _coordinates(mode, layout, problem, chosen.form)
    seeds = np.random.SeedSequence(sampling.seed).spawn(sampling.chains)
    return Chains(problem, chosen, coordinates, values, seeds)


def _coordinates(
    mode: Estimate, layout: Layout, problem: Problem, form: Form
) -> tuple[Coordinates, ...]:
    """For each NUTS step, around the mode."""
    model, values, steps = mode.model, mode.last_draw, [(problem, form)]
    if form.coefficients is Treatment.HELD:
        if model.structure.free_modes:
            plain = problem_of(model.without_modes(), layout)
            problem = jax.device_put(replace(plain, held=problem.held))
        steps = turns.steps_at(problem, form, values)
    else:
        values |= {m.site: m.start(np.random.default_rng(0)) for m in model.structure.free_modes}
    result, shared = [], model.structure.shared
    for here, form in steps:
        x = unconstrain(here, form, values)
        units = step_sizes(here, form, float(model.scales.spread.mean()))
        root = laplace_root(here, form, x, units) if shared else 0.2 * units
        names = site_names(here, form)
        limited = np.isin(names, [p.name for p in model.structure.of_terms])
        result.append(Coordinates(x, root, (names == NOISE) & shared, limited))
    return tuple(result)
