"""Seeded combinations of options, to find hangs, aborts and raw errors.

python -m benchmarks.sweep [--first 0] [--count 100]

A case must give finite results, or be refused with an `InputError`. The cases run in a worker,
which is replaced if it fails. Over the time limit, it prints its stack and exits.
"""

import argparse
import faulthandler
import multiprocessing
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_value

import wgpfr_bayes as wg
from wgpfr_bayes import kernels as k

SECONDS = 600
MANIFOLDS = (wg.geometry.Globe(), wg.Sphere(2), wg.Kendall(4), wg.SPD(2), wg.SO3(), wg.Euclidean(1))
KERNELS = (
    None,
    k.Matern12(),
    k.Matern52() + k.Linear(),
    k.HeavyTailed(k.Matern32()),
    k.SquaredExponential(),
    k.Matern32() + k.Matern32("wind", name="w"),
    k.Periodic() + k.Constant(),
)
METHODS = {
    ("map", "shared"): 0.25,
    ("map", "none"): 0.12,
    ("alternating", "shared"): 0.12,
    ("alternating", "none"): 0.11,
    ("nuts", "shared"): 0.14,
    ("nuts", "partial"): 0.08,
    ("nuts", "none"): 0.06,
    ("program", "shared"): 0.08,
    ("program", "partial"): 0.04,
}
"""The share of each method and pooling. "program" is a user's own MCMC."""
SIZES = ((4, 3), (6, 40), (12, 15), (40, 8), (8, 110), (24, 45))


class Case(NamedTuple):
    manifold: wg.Manifold
    kernel: wg.Kernel | None
    method: str
    pooling: str
    curves: int
    points: int
    times: str
    seed: int


def case(seed: int) -> Case:
    rng = np.random.default_rng(seed)

    def pick(choices: tuple[Any, ...]) -> Any:
        return choices[rng.integers(len(choices))]

    manifold, kernel, (curves, points) = map(pick, (MANIFOLDS, KERNELS, SIZES))
    method, pooling = list(METHODS)[rng.choice(len(METHODS), p=list(METHODS.values()))]
    times = pick(("shared", "own", "unequal"))
    return Case(manifold, kernel, method, pooling, curves, points, times, seed)


def curves_of(case: Case) -> wg.Curves:
    """With a covariate `wind` that varies along each curve. The shortest have two points."""
    rng, own = np.random.default_rng(case.seed), case.times != "shared"
    curves = wg.datasets.simulate(
        case.manifold, case.curves, case.points, own_times=own, seed=case.seed
    ).curves
    curves = curves.assign(wind=rng.uniform(20, 120, len(curves.times)))
    if case.times != "unequal":
        return curves
    lengths = np.geomspace(case.points, 2, case.curves)[rng.permutation(case.curves)].round()
    return curves.take(np.tile(np.arange(case.points), case.curves) < lengths[curves.index])


def fitted(case: Case, curves: wg.Curves) -> wg.Fit:
    """Short runs, since convergence is not the question."""
    model = wg.WGPFR("~ group", kernel=case.kernel, pooling=case.pooling)
    if case.method == "nuts":
        return model.fit(curves, chains=2, draws=3, warmup=3, progress=False)
    if case.method != "program":
        return model.fit(curves, case.method, max_iterations=2)
    program = model.program(curves, collapse=case.seed % 3 > 0)
    with jax.enable_x64(True):
        start = init_to_value(values=program.initial_values)
        mcmc = MCMC(
            NUTS(program, init_strategy=start, max_tree_depth=2),
            num_warmup=3,
            num_samples=3,
            num_chains=2,
            chain_method="vectorized",
            progress_bar=False,
        )
        mcmc.run(jax.random.key(case.seed))
    return program.to_fit(mcmc)


def results(seed: int) -> dict[str, np.ndarray]:
    """Fit, save and load one case, and use the fit as a script would."""
    curves = curves_of(chosen := case(seed))
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        fitted(chosen, curves).save(Path(folder) / "fit.nc")
        fit, first = wg.load(Path(folder) / "fit.nc"), curves.select(curves.ids[:1])
        prediction = fit.predict(first, use_training=True)
        found = {
            "density": prediction.log_prob(first.points),
            "sample": prediction.sample(2),
            "effect": fit.effect("group")["mean"].to_numpy(),
        }
        if seed % 4 == 0:
            fit.diagnose()
        if seed % 4 == 1:
            found["scores"] = fit.extend("log_likelihood")["log_likelihood"]["point"].to_numpy()
    return found


def check(seed: int) -> None:
    """Raise an error, or end the process with a stack, unless the case passes."""
    faulthandler.enable()
    faulthandler.dump_traceback_later(SECONDS, exit=True)
    if bad := [name for name, value in results(seed).items() if not np.isfinite(value).all()]:
        raise FloatingPointError(f"{bad} are not finite")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    options, refused, failed, worker = parser.parse_args(), [], [], None
    for seed in range(options.first, options.first + options.count):
        worker = worker or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        began = time.perf_counter()
        error = worker.submit(check, seed).exception()
        if isinstance(error, wg.InputError):
            refused.append(seed)
        elif error:
            failed.append(seed)
            worker.shutdown()
            worker = None
        seconds = time.perf_counter() - began
        print(f"{seconds:4.0f} s {case(seed)}: {repr(error) if error else 'passed'}", flush=True)
    if failed:
        raise SystemExit(f"The cases {failed} failed.")
    print(f"None of the {options.count} cases failed. These were refused: {refused}.")


if __name__ == "__main__":
    main()
