"""Each curve's log density on the manifold, draw by draw.

Importance sampling cannot take a curve out of what it alone determines, so that is integrated out:
B where its prior is Gaussian, the curve's weight, and its own hyperparameters.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jaxtyping import Bool, Float, Int

from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model import likelihood
from wgpfr_bayes.model.coefficients import posterior
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import complete
from wgpfr_bayes.results.loo import cavity
from wgpfr_bayes.results.loo.likelihood import Likelihood, drawn_weights
from wgpfr_bayes.results.loo.proposal import OwnProposal, fit_proposal, propose
from wgpfr_bayes.shapes import AnyArray, Values

PARTICLES = 16
"""Values of a curve's own hyperparameters for each draw."""


class CurveLikelihood(Likelihood):
    """Each curve is a unit. A point estimate integrates nothing but its weight and factors."""

    def __init__(self, state: State, units: Int[np.ndarray, " curves"] | None = None) -> None:
        super().__init__(state, units)
        model = state.model
        self.collapses = state.sampled and model.gaussian is not None and bool(model.anchor.size)
        self._proposal = fit_proposal(self._problem, state.draws()) if state.sampled else None

    @property
    def definition(self) -> str:
        """What the densities are, in words."""
        text = "The log density of each whole curve against Riemannian volume, given the "
        if self.collapses:
            text += "hyperparameters and the other curves, with the coefficients integrated out."
        else:
            text += "hyperparameters and the coefficients."
        if self._proposal is not None:
            text += " The curve's own hyperparameters are integrated out by importance sampling."
        return text

    def _at_draw(self, wanted: np.ndarray, counted: np.ndarray, values: Values, seed: int) -> Array:
        arguments = self.collapses, self._proposal, wanted, counted, values, seed
        return _densities(self._problem, *arguments)


@compiled(LARGE, static=(1,))
def _densities(
    problem: Problem,
    collapse: bool,
    proposal: OwnProposal | None,
    wanted: Int[Array, " wanted"],
    counted: Bool[Array, " curves"],
    values: Values,
    seed: Int[Array, ""],
) -> Float[Array, " wanted"]:
    values = complete(problem, values)
    weight_key, particle_key = jax.random.split(jax.random.key(seed))
    centred = problem if collapse else problem.around(values)

    def summarise(values: Values) -> likelihood.Summary:
        return likelihood.summarise(centred, values, collapse)

    summary, found, weights = summarise(values), None, jnp.zeros(len(counted))
    if collapse:
        weights = counted * drawn_weights(problem, values, summary, weight_key)
        found = posterior(problem, values, summary.sums(problem, weights))

    def without(curve: Array) -> cavity.Cavity | None:
        own = cavity.quadratic(problem, summary, curve)
        return found and cavity.cavity(problem, found, curve, own, weights[curve])

    cavities = jax.lax.map(without, wanted)

    def score(summary: likelihood.Summary) -> Array:
        def density(each: tuple[Array, cavity.Cavity | None]) -> AnyArray:
            own, size = cavity.quadratic(problem, summary, each[0]), problem.sizes[each[0]]
            return cavity.log_density(problem.structure.weights, values, own, size, each[1])

        return jax.lax.map(density, (wanted, cavities))

    if proposal is None:
        return score(summary)

    def particle(k: Array) -> Array:
        # With the posterior draw among the particles, the estimate's reciprocal is unbiased, as
        # leaving out needs. For a curve that is left out already, the estimate itself is.
        key = jax.random.fold_in(particle_key, k)
        sites, log_ratio = propose(problem, proposal, values, counted & (k == 0), key)
        terms = score(summarise(complete(problem, values | sites))) + log_ratio[wanted]
        return jnp.where(jnp.isnan(terms) & (k > 0), -jnp.inf, terms)

    return logsumexp(jax.lax.map(particle, jnp.arange(PARTICLES)), axis=0) - np.log(PARTICLES)
