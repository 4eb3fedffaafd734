"""The model as a competent NumPyro user would write it: B sampled, one dense Gaussian per axis.

It gets our tangent data, our priors, and our mode as its start. Like our fits it has one BLAS
thread for each chain: with more, chains that run side by side slow each other down severalfold.
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import log_density

import wgpfr_bayes as wg
from wgpfr_bayes.results.fit import state_of
from wgpfr_bayes.runtime import precise

WARMUP, DRAWS = 600, 400
TOTAL_DRAWS, CORES = 4000, 2


class Textbook:
    """A Matern of `smoothness` / 2 on curves padded to one length, and any `(1 | subject)`.

    The subjects' curves are non-centred: standard normals times a root of their covariance.
    """

    def __init__(self, fit: wg.Fit, smoothness: int) -> None:
        self.model, self.data = model, data = state_of(fit).model, state_of(fit).data
        chart, self.smoothness = model.chart, smoothness
        steps = np.arange(data.lengths.max())
        present = steps < data.lengths[:, None]
        rows = np.where(present, data.starts[:, None] + steps, 0)
        mean = chart.offsets(chart.coefficients, data.times, data.design[data.index])
        z = (chart.to_tangent(data) + mean) @ chart.axes.rotation
        self.z = np.moveaxis(z[rows], 2, 0) * present
        self.phi, times = chart.phi(data.times)[rows] * present[..., None], data.times[rows]
        if (times == times[0]).all():
            times, present = times[:1], present[:1]
        self.gaps = np.abs(times[:, :, None] - times[:, None]) * smoothness**0.5
        self.pairs = present[:, :, None] & present[:, None]
        self.start = {name: state_of(fit).draws()[name][0] for name in model.priors}
        for term in model.further:
            self.start["normals"] = np.zeros((len(z.T), len(term.levels), chart.phi.size))

    def __call__(self) -> None:
        value = {name: numpyro.sample(name, prior) for name, prior in self.model.priors.items()}
        means = jnp.einsum("amk,mnk->amn", self._coefficients(value), self.phi)
        for axis, z in enumerate(self.z):
            matrix = self._covariance(value, axis)
            normal = dist.MultivariateNormal(
                means[axis], matrix[0] if len(matrix) == 1 else matrix, validate_args=False
            )
            numpyro.sample(f"z{axis}", normal, obs=z)

    def given_hyperparameters(self) -> Callable[[], None]:
        """The easier posterior with those at their mode. Its gradient costs almost nothing."""
        matrices = np.stack([self._covariance(self.start, axis) for axis in range(len(self.z))])
        solved = np.linalg.solve(matrices, self.phi[None]).mT
        grams, scores = solved @ self.phi, (solved @ self.z[..., None])[..., 0]

        def conditional() -> None:
            b = numpyro.sample("coefficients", self.model.priors["coefficients"])
            own = self._coefficients(self.start | {"coefficients": b})
            pulls = (grams * own[:, :, None]).sum(axis=3)
            numpyro.factor("z", jnp.sum(own * (scores - pulls / 2)))

        return conditional

    def _coefficients(self, value: dict[str, Any]) -> Any:
        """(axes, curves, basis)."""
        rotation, grid = self.model.chart.axes.rotation, self.model.grid
        own = jnp.einsum("ca,cpk,mp->amk", rotation, value["coefficients"], self.data.design)
        if grid is None:
            return own
        normals = numpyro.sample("normals", dist.Normal().expand(self.start["normals"].shape))
        roots = [jnp.linalg.cholesky(grid.correlation(x)) for x in value["subject_length_scale"]]
        subjects = value["subject_amplitude"][:, None, None] * (normals @ jnp.stack(roots).mT)
        return own + subjects[:, self.data.memberships[0].level]

    def _covariance(self, value: dict[str, Any], axis: int) -> Any:
        s, identity = self.gaps / value["length_scale"][axis], np.eye(self.gaps.shape[1])
        matrix = (1 + s + (self.smoothness == 5) * s**2 / 3) * jnp.exp(-s)
        matrix = value["amplitude"][axis] ** 2 * matrix + value["noise"][axis] ** 2 * identity
        return jnp.where(self.pairs, matrix, identity)


def sample(
    fit: wg.Fit, smoothness: int, dense_mass: bool, given_hyperparameters: bool = False
) -> dict[str, float]:
    """One chain, scaled up to a chain on each core that between them take `TOTAL_DRAWS` draws."""
    with precise():
        model = Textbook(fit, smoothness)
        plain = model.given_hyperparameters() if given_hyperparameters else model
        start = init_to_value(values=model.start)
        sampler = NUTS(plain, dense_mass=dense_mass, init_strategy=start)
        mcmc = MCMC(sampler, num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
        began = time.perf_counter()
        mcmc.warmup(jax.random.key(0), collect_warmup=True, extra_fields=("num_steps",))
        warmup_steps = int(mcmc.get_extra_fields()["num_steps"].sum())
        mcmc.run(jax.random.key(1), extra_fields=("num_steps",))
        steps = float(mcmc.get_extra_fields()["num_steps"].mean())
        seconds = time.perf_counter() - began
    per_step = seconds / (warmup_steps + DRAWS * steps)
    draws = mcmc.get_samples(group_by_chain=True)
    ess = min(float(effective_sample_size(np.asarray(value)).min()) for value in draws.values())
    return {
        "seconds": per_step * (warmup_steps + TOTAL_DRAWS / CORES * steps),
        "ess": ess * TOTAL_DRAWS / DRAWS,
        "steps": steps,
        "gradient_ms": 1e3 * per_step,
    }


def gradient_seconds(fit: wg.Fit, smoothness: int) -> float:
    with precise():
        model = Textbook(fit, smoothness)
        gradient = jax.grad(lambda values: log_density(model, (), {}, values)[0])
        return best_time(jax.jit(gradient), model.start)


def best_time(function: Callable[..., Any], *arguments: Any) -> float:
    """The least time of a call, over at least five calls and seconds after one that compiles."""
    jax.block_until_ready(function(*arguments))
    times, end = list[float](), time.perf_counter() + 5
    while len(times) < 5 or time.perf_counter() < end:
        began = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - began)
    return min(times)
