"""The paper's estimator: the hyperparameters and B in turns, each maximising the likelihood."""

from typing import Any

import jax
import numpy as np
from jax import Array

from wgpfr_bayes.inference.anchoring import Estimate, Proposal, point_estimate, settle
from wgpfr_bayes.inference.optimise import Optimiser
from wgpfr_bayes.model import likelihood
from wgpfr_bayes.model.covariance import Theta
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem, layout_of
from wgpfr_bayes.model.program import LIKELIHOOD, Form, kernel_values
from wgpfr_bayes.model.specification import Observations

ITERATIONS = 500
FLAT_ENOUGH = 1e-9
"""The last turn may raise the log likelihood by this much per value."""


def fit_alternating(
    model: Model,
    data: Observations,
    iterations: int | None = None,
    start: dict[str, Any] | None = None,
) -> Estimate:
    """Steps 3 to 6 of the paper's algorithm. With no iterations, B stays at least squares."""
    optimiser = Optimiser(model, Form.GIVEN, start)
    last: dict[str, Any] = {"objective": -np.inf, COEFFICIENTS: model.chart.coefficients}

    def update(problem: Problem, small: bool) -> Proposal:
        # A fixed chart does not follow B, so the residuals have to.
        given = last[COEFFICIENTS] if model.spec.base == "fixed" else None
        optimiser.run(problem, coefficients=given)
        assert optimiser.optimum is not None
        values = optimiser.sites(problem, given)
        objective = float(values.pop(LIKELIHOOD))
        rise = abs(objective - last["objective"]) / np.sum(problem.sizes)
        if iterations != 0:
            last[COEFFICIENTS] = np.asarray(_least_squares(problem, values, given))
        last["objective"] = objective
        final = optimiser.optimum.converged and (rise <= FLAT_ENOUGH or iterations == 0)
        return Proposal(values | {COEFFICIENTS: last[COEFFICIENTS]}, objective, bool(final))

    turns = ITERATIONS if iterations is None else max(iterations, 1)
    return point_estimate("alternating", settle(model, layout_of(model, data), update, turns))


@jax.jit
def _least_squares(problem: Problem, values: Theta, coefficients: Array | None) -> Array:
    """Generalised least squares: in one solve, the fixed point of the paper's backfitting step."""
    theta = kernel_values(problem, values)
    summary = likelihood.summarise(problem, theta, with_basis=True)
    at = summary if coefficients is None else likelihood.summarise(problem, theta, coefficients)
    weights = likelihood.expected_weights(problem, theta, at)
    return likelihood.coefficients_from(problem, likelihood.conditionals(problem, summary, weights))
