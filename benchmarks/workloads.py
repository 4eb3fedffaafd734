"""The timed jobs. Each runs in a new process, so it starts cold and its memory is its own."""

import resource
import time
from typing import Any

import jax
import jax.monitoring
import numpy as np

import wgpfr_bayes as wg
from benchmarks import baseline, tracks
from benchmarks.real_sets import SETS
from wgpfr_bayes import kernels
from wgpfr_bayes.inference.potential import potential, unconstrain
from wgpfr_bayes.model.problem import layout_of, problem_of
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.regression import recipe_of
from wgpfr_bayes.results.fit import convergence_of, state_of
from wgpfr_bayes.runtime import precise

Figures = dict[str, Any]
SHARED = wg.WGPFR("~ group", kernel=kernels.Matern52(), basis=wg.BSpline(15))
DATA = {name: SETS[name] for name in ("rats", "knee", "cyclones", "flights", "snooker", "storks")}
DATA["crowd"] = lambda _: shared_times(5000), "~ group"


def shared_times(curves: int, seed: int = 0) -> wg.Curves:
    return wg.datasets.simulate("sphere", curves, 100, kernel="matern52", seed=seed).curves


def own_times(curves: int, points: int) -> wg.Curves:
    """Random walks around a great circle. They are cheap to make at any length."""
    rng, sphere = np.random.default_rng(0), wg.Sphere(2)
    times = np.sort(rng.random((curves, points)), axis=1)
    base = np.stack([np.cos(times), np.sin(times), 0 * times], axis=-1)
    walks = (
        0.1 * rng.standard_normal((curves, points, 2)).cumsum(axis=1).cumsum(axis=1) / points**1.5
    )
    steps = sphere.vector(sphere.frame(base), walks + rng.normal(0, 0.005, walks.shape))
    covariates = {"group": np.arange(curves) % 2}
    return wg.Curves.from_arrays(
        sphere.exp(base, steps), times, manifold=sphere, covariates=covariates
    )


def timed(model: wg.WGPFR, curves: wg.Curves, method: str = "nuts", **options: Any) -> Figures:
    """The whole `fit` call, which includes its check of convergence."""
    began = time.perf_counter()
    fit = model.fit(curves, method, progress=False, **{"draws": 1000} | options)
    seconds, result, stats = (
        time.perf_counter() - began,
        convergence_of(fit),
        state_of(fit).estimate.stats,
    )
    return {
        "seconds": seconds,
        "ess": result.min_ess,
        "rhat": result.max_rhat,
        "draws": state_of(fit).shape[1],
        "divergences": result.divergences,
        "converged": not result.problems,
        "steps": float(np.mean(stats.get("n_steps", 0))),
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }


def shared(curves: int, warm: bool) -> list[Figures]:
    return [timed(SHARED, shared_times(curves, seed)) for seed in range(1 + warm)]


def shared_baseline(dense_mass: bool) -> Figures:
    return baseline.sample(SHARED.fit(shared_times(50), "map"), 5, dense_mass)


def plain_model(name: str) -> wg.WGPFR:
    """The model that the baseline also fits."""
    return wg.WGPFR(DATA[name][1], kernel=kernels.Matern32(), basis=wg.BSpline(smooth=False))


def real_curves(name: str) -> wg.Curves:
    return DATA[name][0](tracks.required_folder())


def default(name: str, method: str = "nuts") -> Figures:
    return timed(wg.WGPFR(DATA[name][1]), real_curves(name), method, draws="auto")


def plain(name: str) -> Figures:
    return timed(plain_model(name), real_curves(name))


def baseline_gradient(name: str) -> float:
    return baseline.gradient_seconds(plain_model(name).fit(real_curves(name), "map"), 3)


def snooker_baseline() -> Figures:
    """The seconds of a whole gradient, and the sampling with the hyperparameters known."""
    fit = plain_model("snooker").fit(real_curves("snooker"), "map")
    gradient = baseline.gradient_seconds(fit, 3)
    return baseline.sample(fit, 3, False, given_hyperparameters=True) | {"gradient": gradient}


def with_subjects(count: int) -> Figures:
    curves = own_times(4 * count, 50).assign(subject=np.arange(4 * count) // 4)
    return timed(wg.WGPFR("~ (1 | subject)", kernel=kernels.Matern32()), curves, "map")


def levels(formula: str) -> Figures:
    curves = wg.datasets.simulate("sphere", 400, 20).curves
    return timed(wg.WGPFR(formula), curves.assign(level=(np.arange(400) // 2).astype(str)), "map")


def seals(robust: bool) -> Figures:
    """One kernel for both, since the default differs."""
    kernel = kernels.HeavyTailed(kernels.Matern12() * kernels.Envelope())
    model = wg.WGPFR(kernel=kernel, noise=kernels.Noise(by="lc", robust=True) if robust else None)
    folder = tracks.required_folder()
    return timed(model, tracks.seals(folder)[0], "map")


def folds(default: bool) -> Figures:
    """Ten of the full-length storms. One `potential` is that of the smoothness alone."""
    folder, compiled = tracks.required_folder(), list[str]()

    def note(event: str, duration_secs: float, **details: Any) -> None:
        compiled.extend([details.get("fun_name", "")] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(note)
    kernel = None if default else kernels.HeavyTailed(kernels.Matern32() * kernels.Envelope())
    model, curves = wg.WGPFR("~ season", kernel=kernel), tracks.cyclones(folder, first_week=False)
    began = time.perf_counter()
    wg.studies.cross_validate(
        model, curves, folds=10, tasks="short", fit_options={"method": "map"}, progress=False
    )
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "potentials": sum("potential" in name for name in compiled)}


def gradient(curves: int, points: int) -> Figures:
    """The one that NUTS takes with the coefficients held, and the memory that XLA gives it."""
    regression = wg.WGPFR("~ group", kernel=kernels.Matern32(), basis=wg.BSpline(15))
    with precise():
        _, model, data = recipe_of(regression).start(own_times(curves, points))
        problem = jax.device_put(problem_of(model, layout_of(model, data)))
        x = unconstrain(problem, Form(Treatment.GIVEN), model.typical)
        function = jax.grad(lambda x, p: potential(x, p, Form(Treatment.GIVEN), False)[0])
        compiled = jax.jit(function).lower(x, problem).compile()
        memory = compiled.memory_analysis()
        assert memory is not None
        megabytes = (memory.temp_size_in_bytes + memory.argument_size_in_bytes) / 1e6
        return {"seconds": baseline.best_time(compiled, x, problem), "megabytes": megabytes}


def tinygp_gradient(curves: int, points: int) -> float:
    """Its linear-time solver on the work of `gradient`: two axes, each with a Matern 3/2."""
    from tinygp import GaussianProcess
    from tinygp.kernels.quasisep import Matern32

    def one(logs: Any, times: Any, values: Any) -> Any:
        length, amplitude, noise = jax.numpy.exp(logs)
        process = GaussianProcess(Matern32(length, amplitude), times, diag=noise**2)
        return process.log_probability(values)

    data = own_times(curves, points)
    values = data.points[:, 1:].T.reshape(2, curves, points)
    every = jax.vmap(jax.vmap(one, (None, 0, 0)), (0, None, 0))
    with precise():
        function = jax.jit(jax.grad(lambda *arguments: every(*arguments).sum()))
        arguments = np.log([[0.5, 0.1, 0.005]] * 2), data.times.reshape(curves, points), values
        return baseline.best_time(function, *jax.device_put(arguments))


def million() -> Figures:
    model = wg.WGPFR("~ group", kernel=kernels.Matern32(), basis=wg.BSpline(15))
    return timed(model, own_times(1000, 1000), "map")


def shapes() -> Figures:
    curves = wg.datasets.paper_shapes(curves=20, points=40, landmarks=80).curves
    return timed(wg.WGPFR("~ group", kernel=kernels.Matern32(), basis=wg.Pointwise()), curves)


def replications(count: int) -> list[float]:
    """The seconds of each fit to the paper's 30 curves of 20 points. The first is cold."""
    kernel = kernels.SquaredExponential() + kernels.Constant() + kernels.Linear()
    model = wg.WGPFR("~ group", kernel=kernel, basis=wg.Pointwise(), residuals="ambient")
    data = (wg.datasets.paper_sphere(30, 20, seed).curves for seed in range(count))
    return [timed(model, curves, "map")["seconds"] for curves in data]


def beside_geomstats() -> Figures:
    """geomstats' wrapped GP fits one curve at a time, around a mean that it is given."""
    from geomstats.geometry.hypersphere import Hypersphere
    from geomstats.learning.wrapped_gaussian_process import WrappedGaussianProcess
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    truth = wg.datasets.simulate("sphere", 50, 100, kernel="matern52")
    kernel = ConstantKernel(0.0025) * Matern(0.3, nu=2.5) + WhiteKernel(1e-4, (1e-8, 1))
    began = time.perf_counter()
    for points, mean in zip(truth.points, truth.means, strict=True):
        process = WrappedGaussianProcess(Hypersphere(2), prior=lambda _, mean=mean: mean)
        process.set(kernel=kernel).fit(truth.times[:, None], points)
    theirs = time.perf_counter() - began
    cold, warm = (timed(SHARED, shared_times(50, seed), "map")["seconds"] for seed in range(2))
    return {"geomstats": theirs, "cold": cold, "warm": warm}
