"""The posterior mode, or with flat priors the maximum of the likelihood."""

from typing import Any

import numpy as np

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.anchoring import TOLERANCE, Estimate, Proposal, point_estimate, settle
from wgpfr_bayes.inference.optimise import FINE, Optimiser
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem, layout_of
from wgpfr_bayes.model.program import LIKELIHOOD, MEAN, Form
from wgpfr_bayes.model.specification import Observations

ITERATIONS = 300


def fit_map(
    model: Model,
    data: Observations,
    iterations: int | None = None,
    start: dict[str, Any] | None = None,
    rough: bool = False,
) -> Estimate:
    """Optimise the hyperparameters, settle the anchors with them fixed, and go round again.

    A `rough` estimate is good enough to anchor a chart and to start a sampler.
    """
    if model.spec.pooling == "partial":
        raise InputError(
            'With pooling="partial" the posterior mode lies where all curves are alike, whatever '
            'the data say. Use method="nuts".'
        )
    form = _form(model)
    optimiser = Optimiser(model, form, start)

    def update(problem: Problem, small: bool) -> Proposal:
        refit = small or optimiser.optimum is None or form is Form.JOINT
        if refit:
            optimiser.run(problem, 1e-9 if rough else FINE)
        assert optimiser.optimum is not None
        values = optimiser.sites(problem)
        objective = float(values.pop(LIKELIHOOD))
        if form is not Form.JOINT:
            values[COEFFICIENTS] = np.asarray(values.pop(MEAN))
        return Proposal(values, objective, refit and optimiser.optimum.converged)

    layout = layout_of(model, data)
    tolerance = 1e-3 if rough else TOLERANCE
    return point_estimate("map", settle(model, layout, update, iterations or ITERATIONS, tolerance))


def _form(model: Model) -> Form:
    if model.spec.flat:
        return Form.PROFILE
    if model.gaussian is None:
        return Form.JOINT
    return Form.MODAL if model.covariance.heavy else Form.COLLAPSED
