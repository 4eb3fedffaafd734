"""The coefficients given the hyperparameters: their mean, or an exact draw."""

import jax
from jax import Array

from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.model.coefficients import posterior
from wgpfr_bayes.model.likelihood import summarise, weights_of
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import complete
from wgpfr_bayes.shapes import Values


def exact_update(
    problem: Problem, values: Values, key: Array | None, *, given: bool = False
) -> Values:
    """A draw, or without a key the mean.

    Weights that are not among `values` are first taken given the anchor. B stays if it is `given`.
    """
    weight_key, key = (None, None) if key is None else jax.random.split(key)
    if given:
        problem = problem.around(values)
    if not problem.anchor.size or (given and not problem.structure.further):
        return problem.anchor_by_term
    summary = summarise(problem, values, with_basis=True)
    sums = summary.sums(problem, weights_of(problem, values, summary, weight_key))
    return posterior(problem, values, sums, given).coefficients(problem, key)


@compiled(LARGE)
def least_squares(problem: Problem, values: Values) -> Values:
    """Generalised least squares: in one solve, the fixed point of the paper's backfitting step."""
    return exact_update(problem, values, None)


def finish(problem: Problem, sites: Values, key: Array) -> Values:
    """The complete values of a draw, from those of the sample sites."""
    values = complete(problem, sites)
    return exact_update(problem, values, key, given=COEFFICIENTS in sites) | values
