"""The modes that some of the curves give, under a fixed kernel."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jax import Array
from jaxtyping import Bool, Float

from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.model.likelihood import Summary, curve_loadings, of_process, woodbury
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.shapes import Values

TOLERANCE = 1e-3
"""The least gain of a step, in log posterior."""


@dataclass(frozen=True, eq=False)
class ModeFolds:
    """One pass over the data serves all folds, since the modes lie in the basis."""

    problem: Problem
    values: Values
    summary: Summary

    @classmethod
    def of(cls, problem: Problem, values: Values) -> "ModeFolds":
        values = {p.name: values[p.name] for p in problem.structure.of_residuals}
        return cls(problem, values, _pass(problem, values))

    def fitted_to(self, kept: Bool[np.ndarray, " curves"]) -> Float[np.ndarray, "rank dim 1 size"]:
        """The most probable modes."""
        return self.search(kept)[1]

    def search(self, kept: Bool[np.ndarray, " curves"]) -> tuple[np.ndarray, np.ndarray]:
        """Their site, and the modes that it makes."""
        counted = np.asarray(self.problem.members.counted)
        chosen = np.pad(kept, (0, len(counted) - len(kept))) * counted
        start = self.problem.structure.modes[0].start(np.random.default_rng(0))

        def at(site: np.ndarray) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
            arguments = self.problem, self.values, self.summary, chosen
            return jax.device_get(_energy(site.reshape(start.shape), *arguments))

        first = at(start)[0][0]

        def objective(site: np.ndarray) -> tuple[float, np.ndarray]:
            (value, _), gradient = at(site)
            return 1e-6 * float(value - first), 1e-6 * gradient.ravel()

        options = {"ftol": 1e-6 * TOLERANCE, "gtol": 0.0}
        site = scipy.optimize.minimize(
            objective, start.ravel(), jac=True, method="L-BFGS-B", options=options
        ).x
        return site.reshape(start.shape), at(site)[0][1]


@compiled(LARGE)
def _pass(problem: Problem, values: Values) -> Summary:
    return of_process(problem, values, with_basis=True)


def _potential(
    site: Float[Array, "rank _"],
    problem: Problem,
    values: Values,
    summary: Summary,
    chosen: Float[Array, " members"],
) -> tuple[Float[Array, ""], Array]:
    assert problem.mode_prior is not None
    modes = problem.structure.modes[0].of(site, problem.mode_prior, problem.channels)
    found = woodbury(problem, values, summary, curve_loadings(problem, {MODES: modes}))
    likelihoods = problem.structure.weights.log_density(values, found.squares, problem.sizes)
    likelihoods -= 0.5 * found.log_dets[problem.members.lane]
    return 0.5 * jnp.sum(site**2) - likelihoods @ chosen, modes


_energy = compiled(LARGE)(jax.value_and_grad(_potential, has_aux=True))
