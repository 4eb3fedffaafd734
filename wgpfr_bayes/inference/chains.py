"""All chains of one fit, side by side. They share the mass matrix, and the step size."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from tqdm.auto import tqdm

from wgpfr_bayes.inference.coordinates import Coordinates
from wgpfr_bayes.inference.gibbs import STRETCH, Chain, Tuning, advance
from wgpfr_bayes.inference.mass_matrix import refined_root, times_root
from wgpfr_bayes.inference.nuts import Walker, init
from wgpfr_bayes.inference.plan import Plan
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import Treatment
from wgpfr_bayes.runtime import cores
from wgpfr_bayes.shapes import AnyArray, Values

WINDOWS = (0.15, 0.35, 0.7, 1.0)
"""Where each window of the warm-up ends. The mass matrix is refined after all but the last."""
OVERDISPERSION = 2.0
FIRST_STEP = 0.3


class Chains:
    """One for each seed, scattered around the `mode`. Making them compiles the sampler."""

    def __init__(
        self,
        problem: Problem,
        chosen: Plan,
        coordinates: tuple[Coordinates, ...],
        mode: Values,
        seeds: list[np.random.SeedSequence],
    ) -> None:
        self.problem, self.form, self.coordinates = problem, chosen.form, coordinates
        self.target = np.array(chosen.target_accept)
        self.chains, structure = [], problem.structure
        for seed in seeds:
            rng, walkers, carried = np.random.default_rng(seed), [], Values()
            for each in coordinates:
                away = times_root(each.root, rng.standard_normal(len(each.mode)))
                walkers.append(
                    self._walker(each, np.clip(OVERDISPERSION * away, -2, 2), FIRST_STEP)
                )
            if self.form.coefficients is Treatment.HELD:
                names = [*structure.terms, *(p.name for p in structure.of_terms)]
                carried = {name: mode[name] for name in names}
                for modes in structure.free_modes:
                    carried |= {modes.site: modes.start(rng), modes.name: np.zeros(modes.shape)}
            carried |= jax.device_get(problem.held)
            key = rng.integers(2**32, size=2, dtype=np.uint32)
            self.chains.append(Chain(tuple(walkers), carried, key))
        tuning = Tuning(coordinates, np.array(True), self.target)
        arguments = problem, self.form, tuning, self.chains[0], np.int64(0)
        self._advance = advance.jitted_for(*arguments).lower(*arguments).compile()

    def warm_up(self, iterations: int, bar: tqdm) -> None:
        ends = np.unique(np.round(np.r_[0, WINDOWS] * iterations).astype(int))
        for k, length in enumerate(np.diff(ends)):
            records, old = self.run(length, bar, adapting=True), self.coordinates
            if ends[k + 1] == iterations or not records["stats"]:
                continue
            # The first window's first half is the way in from an overdispersed start.
            draws = [np.concatenate(y[:, length // 2 * (k == 0) :]) for y in records["y"]]
            self.coordinates = tuple(
                each._replace(root=refined_root(each.root, y))
                for each, y in zip(old, draws, strict=True)
            )
            moves = list(zip(self.coordinates, old, self._step_sizes(), strict=True))
            for c, chain in enumerate(self.chains):
                walkers = [
                    self._walker(new, times_root(was.root, walker.position), step_size)
                    for (new, was, step_size), walker in zip(moves, chain.walkers, strict=True)
                ]
                self.chains[c] = chain._replace(walkers=tuple(walkers))
        self._restart(self._step_sizes())

    def aim_at(self, target: float, iterations: int, bar: tqdm) -> None:
        """Adapt the step sizes to another acceptance rate, from half of what they are."""
        self.target = np.array(target)
        self._restart(self._step_sizes() / 2)
        self.run(iterations, bar, adapting=True)
        self._restart(self._step_sizes())

    def run(self, iterations: int, bar: tqdm, adapting: bool = False) -> dict[str, Any]:
        """Records of shape (chains, iterations, ...)."""
        tuning = jax.device_put(Tuning(self.coordinates, np.array(adapting), self.target))
        stop = threading.Event()

        def run_chain(k: int) -> dict[str, Any] | None:
            """In stretches of under a second, so that the bar moves and Ctrl-C is heard."""
            parts, count, left = [], 1, iterations
            while left and not stop.is_set():
                count, began = min(count, left), time.monotonic()
                with jax.enable_x64(True):
                    outputs = self._advance(self.problem, tuning, self.chains[k], np.int64(count))
                self.chains[k], records = jax.device_get(outputs)
                parts.append(jax.tree.map(lambda rows, count=count: rows[:count], records))
                bar.update(count)
                left -= count
                quick = time.monotonic() - began < 0.4
                count = min(2 * count, STRETCH) if quick else max(count // 2, 1)
            return jax.tree.map(lambda *rows: np.concatenate(rows), *parts) if parts else None

        with ThreadPoolExecutor(min(len(self.chains), cores())) as pool:
            try:
                records = list(pool.map(run_chain, range(len(self.chains))))
            finally:
                stop.set()
        return jax.tree.map(lambda *rows: np.stack(rows), *records)

    def _step_sizes(self) -> Float[np.ndarray, " walkers"]:
        """Each chain's is too uncertain after so short a window, so they are averaged."""
        logs = [[walker.log_steps[1] for walker in chain.walkers] for chain in self.chains]
        return np.exp(np.mean(logs, axis=0))

    def _restart(self, step_sizes: Float[np.ndarray, " walkers"]) -> None:
        for c, chain in enumerate(self.chains):
            positions = [walker.position for walker in chain.walkers]
            self.chains[c] = chain._replace(walkers=tuple(map(init, positions, step_sizes)))

    def _walker(
        self, coordinates: Coordinates, away: Float[AnyArray, " sites"], step_size: float
    ) -> Walker:
        """At this distance from the mode."""
        root = coordinates.root
        y = away / root if root.ndim == 1 else np.linalg.solve(root, away)
        return init(np.asarray(y), step_size)
