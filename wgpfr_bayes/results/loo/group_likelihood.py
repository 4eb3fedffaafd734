"""The joint log density of each group's curves given all other curves, draw by draw.

It is the ratio of two marginal likelihoods, in which all coefficients are integrated out. With
heavy tails the group's weights are not. They are scored as further parameters, whose distribution
without the group is q: their conditional at the posterior mean of the coefficients. There

    N(r; K / w) p(w) / q(w)

is the curve's Student-t density, whatever w is.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.coefficients import posterior
from wgpfr_bayes.model.gamma import standard_gamma
from wgpfr_bayes.model.likelihood import summarise
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import complete
from wgpfr_bayes.results.loo.likelihood import Likelihood, drawn_weights
from wgpfr_bayes.shapes import Values


class GroupLikelihood(Likelihood):
    def __init__(self, state: State, units: Int[np.ndarray, " curves"] | None = None) -> None:
        model = state.model
        if not (model.structure.shared and model.gaussian and model.anchor.size):
            raise InputError(
                'Leaving out subjects needs pooling="shared", and coefficients with the default '
                "prior or a Gaussian one. Use studies.cross_validate, or leave out single curves "
                f"with groups={state.curves.schema.curve!r}."
            )
        super().__init__(state, units)
        means = {n: state.estimate.draws[n].mean(axis=(0, 1)) for n in model.structure.terms}
        self._problem = self._problem.around(means)

    def _at_draw(self, wanted: np.ndarray, counted: np.ndarray, values: Values, seed: int) -> Array:
        return _densities(self._problem, self.units, wanted, counted, values, seed)


@compiled(LARGE)
def _densities(
    problem: Problem,
    units: Int[Array, " curves"],
    wanted: Int[Array, " wanted"],
    counted: Bool[Array, " curves"],
    values: Values,
    seed: Int[Array, ""],
) -> Float[Array, " wanted"]:
    values, key, tails = complete(problem, values), jax.random.key(seed), problem.structure.weights
    summary = summarise(problem, values, with_basis=True)
    from_q = tails.update(values, summary.squares, problem.sizes, partial(standard_gamma, key))
    weights = jnp.where(counted, drawn_weights(problem, values, summary, key), from_q)
    alone = tails.log_density(values, summary.squares, problem.sizes)
    alone -= 0.5 * summary.log_dets[problem.members.lane]

    def integral(unit: Array) -> Array:
        found = posterior(problem, values, summary.sums(problem, weights * (units != unit)))
        return found.gain + found.volume

    integrals = jax.lax.map(integral, jnp.append(wanted, -1))
    return (units == wanted[:, None]) @ alone + integrals[-1] - integrals[:-1]
