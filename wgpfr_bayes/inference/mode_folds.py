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
from wgpfr_bayes.model.modes import MODES, ModeSet
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.shapes import AnyArray, Values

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
        """The most probable modes: orthogonal, and from the largest down."""
        counted = np.asarray(self.problem.members.counted)
        chosen = np.pad(kept, (0, len(counted) - len(kept))) * counted
        start = _free(self.problem).start(np.random.default_rng(0))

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
        return at(site)[0][1] + 1e-100  # a mode that has shrunk to nothing needs some direction


def _free(problem: Problem) -> ModeSet:
    return problem.structure.modes[0]._replace(estimated=False)


@compiled(LARGE)
def _pass(problem: Problem, values: Values) -> Summary:
    return of_process(problem, values, with_basis=True)


def _potential(
    site: Float[Array, "rank _"],
    problem: Problem,
    values: Values,
    summary: Summary,
    chosen: Float[Array, " members"],
) -> tuple[Float[Array, ""], AnyArray]:
    assert problem.mode_prior is not None and problem.grid is not None
    modes = _free(problem).of(site, problem.mode_prior, problem.channels)
    principal = _free(problem).principal(jax.lax.stop_gradient(modes), problem.grid)
    found = woodbury(problem, values, summary, curve_loadings(problem, {MODES: modes}))
    likelihoods = problem.structure.weights.log_density(values, found.squares, problem.sizes)
    likelihoods -= 0.5 * found.log_dets[problem.members.lane]
    return 0.5 * jnp.sum(site**2) - likelihoods @ chosen, principal[MODES]


_energy = compiled(LARGE)(jax.value_and_grad(_potential, has_aux=True))
