"""The paper's estimator: the hyperparameters and B in turns, each maximising the likelihood."""

import jax
import numpy as np

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.inference.anchoring import Estimate, Proposal, point_estimate, settle
from wgpfr_bayes.inference.conditional import least_squares
from wgpfr_bayes.inference.curve_by_curve import CurveByCurve
from wgpfr_bayes.inference.optimise import FINE, ROUGH, Optimiser
from wgpfr_bayes.inference.plan import plan
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.problem import Problem, layout_of
from wgpfr_bayes.shapes import Values

ITERATIONS = 500
FLAT_ENOUGH = 1e-9
"""The last turn may raise the log likelihood by this much per value."""


def fit_alternating(
    model: Model,
    data: Observations,
    iterations: int | None = None,
    start: Values | None = None,
) -> Estimate:
    """Steps 3 to 6 of the paper's algorithm. With no iterations, B stays at least squares."""
    chosen = plan(model, None, "alternating")
    optimiser = (CurveByCurve if chosen.by_curve else Optimiser)(model, chosen.form, start)
    layout = layout_of(model, data, reduce=not chosen.by_curve)
    coefficients, last = model.structure.by_term(model.anchor), -np.inf
    least_rise = np.inf if iterations != 0 and model.anchor.size else 0.0

    def update(problem: Problem, small: bool) -> Proposal:
        nonlocal coefficients, last, least_rise
        if model.spec.base == "fixed":  # the chart does not follow B, so the residuals have to
            problem = problem.around(coefficients)
        # While B still moves, the last digits of the hyperparameters are not worth finding.
        careful = least_rise <= FLAT_ENOUGH
        optimiser.run(problem, FINE if careful else min(ROUGH, 1e-3 * least_rise))
        assert optimiser.optimum is not None
        objective, values = optimiser.sites(problem)
        rise = abs(objective - last) / float(np.sum(problem.sizes))
        if iterations != 0:
            coefficients = jax.device_get(least_squares(problem, values))
        last, least_rise = objective, min(rise, least_rise)
        final = careful and optimiser.optimum.converged and (rise <= FLAT_ENOUGH or iterations == 0)
        return Proposal(values | coefficients, objective, final)

    turns = ITERATIONS if iterations is None else max(iterations, 1)
    return point_estimate("alternating", settle(model, layout, update, turns))
