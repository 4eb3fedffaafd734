"""Sampling the posterior: start at the mode, warm up briefly, and run the chains side by side."""

import math
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from tqdm.auto import tqdm

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference import turns
from wgpfr_bayes.inference.anchoring import Estimate
from wgpfr_bayes.inference.gibbs import STRETCH, Chain, Coordinates, advance, walker_at
from wgpfr_bayes.inference.map import rough_mode
from wgpfr_bayes.inference.mass_matrix import laplace_root, refined_root, times_root
from wgpfr_bayes.inference.nuts import Walker
from wgpfr_bayes.inference.plan import Plan, plan
from wgpfr_bayes.inference.potential import site_names, step_sizes, unconstrain
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.own_parts import reweighed
from wgpfr_bayes.model.parameters import NOISE
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.process.packing import Layout
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.shapes import AnyArray, Values

WINDOWS = (0.15, 0.35, 0.7, 1.0)
"""Where each window of the warm-up ends. The mass matrix is refined after all but the last."""
OVERDISPERSION = 2.0
FIRST_STEP = 0.3


@dataclass(frozen=True)
class Sampling:
    """The arguments of `WGPFR.fit` that concern NUTS."""

    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    seed: int = 0
    target_accept: float | None = None
    progress: bool = False


def anchored(model: Model, data: Observations) -> Estimate:
    """A chart for sampling, and the mode with shared hyperparameters and no learned modes."""
    if model.spec.flat:
        raise InputError(
            'With priors="flat" the posterior is improper, so it cannot be sampled. Use the '
            'default priors, or method="map".'
        )
    shared = model.shared().without_modes()
    mode = rough_mode(shared, layout_of(shared, data))
    return replace(mode, model=replace(model, chart=mode.model.chart))


def fit_nuts(model: Model, data: Observations, sampling: Sampling) -> Estimate:
    warmup = plan(model, None, "nuts").warmup if sampling.warmup is None else sampling.warmup
    total = sampling.chains * (warmup + sampling.draws)
    with tqdm(total=total, desc="finding the mode", disable=not sampling.progress) as bar:
        mode = anchored(model, data)
        layout = layout_of(mode.model, data)
        problem = jax.device_put(problem_of(mode.model, layout))
        if model.spec.robust:
            plain = jax.device_put(problem_of(mode.model.shared().without_modes(), layout))
            problem = replace(problem, held=reweighed(plain, mode.last_draw, seed=0).held)
        chosen = plan(mode.model, layout, "nuts")
        coordinates = _coordinates(mode, layout, problem, chosen.form)
        runner = _Runner(problem, chosen, coordinates, mode.last_draw, sampling, bar)
        bar.set_description("warming up")
        runner.warm_up(warmup)
        bar.set_description("sampling")
        records = runner.run(sampling.draws, adapting=False)
    return replace(mode, method="nuts", draws=records["draws"], stats=records["stats"])


def _coordinates(
    mode: Estimate, layout: Layout, problem: Problem, form: Form
) -> tuple[Coordinates, ...]:
    """For each NUTS step, around the mode."""
    model, values, steps = mode.model, mode.last_draw, [(problem, form)]
    if form.coefficients is Treatment.HELD:
        if model.spec.rank:
            plain = problem_of(model.without_modes(), layout)
            problem = jax.device_put(replace(plain, held=problem.held))
        steps = turns.steps_at(problem, form, values)
    elif model.spec.rank:
        values |= {m.site: m.start(np.random.default_rng(0)) for m in model.structure.modes}
    result, shared = [], model.structure.shared
    for here, form in steps:
        x = unconstrain(here, form, values)
        units = step_sizes(here, form, float(model.scales.spread.mean()))
        root = laplace_root(here, form, x, units) if shared else 0.2 * units
        names = site_names(here, form)
        limited = np.isin(names, [p.name for p in model.structure.of_terms])
        result.append(Coordinates(x, root, (names == NOISE) & shared, limited))
    return tuple(result)


class _Runner:
    """All chains of one fit. They share the mass matrix, and each adapts its own step size."""

    def __init__(
        self,
        problem: Problem,
        chosen: Plan,
        coordinates: tuple[Coordinates, ...],
        mode: Values,
        sampling: Sampling,
        bar: tqdm,
    ) -> None:
        self.problem, self.form, self.coordinates, self.bar = problem, chosen.form, coordinates, bar
        self.repeats = np.int64(chosen.repeats)
        self.target = np.float64(sampling.target_accept or chosen.target_accept)
        self.chains, structure = [], problem.structure
        for seed in np.random.SeedSequence(sampling.seed).spawn(sampling.chains):
            rng, walkers, carried = np.random.default_rng(seed), [], Values()
            for each in coordinates:
                away = times_root(each.root, rng.standard_normal(len(each.mode)))
                walkers.append(
                    self._walker(each, np.clip(OVERDISPERSION * away, -2, 2), FIRST_STEP)
                )
            if self.form.coefficients is Treatment.HELD:
                names = [*structure.terms, *(p.name for p in structure.of_terms)]
                carried = {name: mode[name] for name in names}
                for modes in structure.modes:
                    carried |= {modes.site: modes.start(rng), modes.name: np.zeros(modes.shape)}
            carried |= jax.device_get(problem.held)
            key = rng.integers(2**32, size=2, dtype=np.uint32)
            self.chains.append(Chain(tuple(walkers), carried, key))
        arguments = (
            problem,
            self.form,
            coordinates,
            self.chains[0],
            np.True_,
            self.target,
            np.int64(0),
            self.repeats,
        )
        self._advance = advance.jitted_for(*arguments).lower(*arguments).compile()

    def warm_up(self, iterations: int) -> None:
        ends = np.unique(np.round(np.r_[0, WINDOWS] * iterations).astype(int))
        for k, length in enumerate(np.diff(ends)):
            records, old = self.run(length, adapting=True), self.coordinates
            if ends[k + 1] == iterations or not records["stats"]:
                continue
            # The first window's first half is the way in from an overdispersed start.
            draws = [np.concatenate(y[:, length // 2 * (k == 0) :]) for y in records["y"]]
            self.coordinates = tuple(
                each._replace(root=refined_root(each.root, y))
                for each, y in zip(old, draws, strict=True)
            )
            for c, chain in enumerate(self.chains):
                walkers = [
                    self._walker(new, times_root(was.root, w.position), math.exp(w.log_steps[1]))
                    for new, was, w in zip(self.coordinates, old, chain.walkers, strict=True)
                ]
                self.chains[c] = chain._replace(walkers=tuple(walkers))

    def run(self, iterations: int, adapting: bool) -> dict[str, Any]:
        """Records of shape (chains, iterations, ...)."""
        coordinates, stop = jax.device_put(self.coordinates), threading.Event()

        def run_chain(k: int) -> dict[str, Any] | None:
            """In stretches of under a second, so that the bar moves and Ctrl-C is heard."""
            parts, count, left = [], 1, iterations
            while left and not stop.is_set():
                count, began = min(count, left), time.monotonic()
                state = self.chains[k], np.bool_(adapting), self.target, np.int64(count)
                with jax.enable_x64(True):
                    outputs = self._advance(self.problem, coordinates, *state, self.repeats)
                self.chains[k], records = jax.device_get(outputs)
                parts.append(jax.tree.map(lambda rows, count=count: rows[:count], records))
                self.bar.update(count)
                left -= count
                quick = time.monotonic() - began < 0.4
                count = min(2 * count, STRETCH) if quick else max(count // 2, 1)
            return jax.tree.map(lambda *rows: np.concatenate(rows), *parts) if parts else None

        with ThreadPoolExecutor(min(len(self.chains), _cores())) as pool:
            try:
                records = list(pool.map(run_chain, range(len(self.chains))))
            finally:
                stop.set()
        return jax.tree.map(lambda *rows: np.stack(rows), *records)

    def _walker(
        self, coordinates: Coordinates, away: Float[AnyArray, " sites"], step_size: float
    ) -> Walker:
        """At this distance from the mode."""
        root = coordinates.root
        y = away / root if root.ndim == 1 else np.linalg.solve(root, away)
        return walker_at(self.problem, self.form, coordinates, np.asarray(y), step_size)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
