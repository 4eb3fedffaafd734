"""The posterior mode, or with flat priors the maximum of the likelihood."""

from dataclasses import replace

import jax
import numpy as np
import scipy.linalg

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference import turns
from wgpfr_bayes.inference.anchoring import TOLERANCE, Estimate, Proposal, point_estimate, settle
from wgpfr_bayes.inference.conditional import least_squares
from wgpfr_bayes.inference.mass_matrix import laplace_root
from wgpfr_bayes.inference.optimise import FINE, WITH_MODES, Optimiser
from wgpfr_bayes.inference.plan import plan
from wgpfr_bayes.inference.point_turns import PointTurns
from wgpfr_bayes.inference.potential import unconstrain
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.own_parts import reweighed
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.process.packing import Layout
from wgpfr_bayes.model.program import Form, Treatment, as_kept
from wgpfr_bayes.shapes import Values

ITERATIONS = 300


def fit_map(
    model: Model, data: Observations, iterations: int | None = None, start: Values | None = None
) -> Estimate:
    if not all(latent.has_mode for latent in model.structure.latents):
        raise InputError(
            'With pooling="partial" the posterior mode lies where all curves are alike, whatever '
            'the data say. Use method="nuts".'
        )
    layout, root = layout_of(model, data, rounded=True), None
    chosen = plan(model, layout, "map")
    if chosen.rough_start and start is None:
        model = rough_mode(model, layout).model
        problem, values, roots = jax.device_put(problem_of(model, layout)), model.hint or {}, []
        problem = reweighed(problem, values)
        for here, form in turns.steps_at(problem, Form(Treatment.HELD), values):
            x = unconstrain(here, form, values)
            roots.append(laplace_root(here, form, x, np.ones(len(x))))
        root = scipy.linalg.block_diag(*(np.diag(r) if r.ndim == 1 else r for r in roots))
    optimiser = Optimiser(model, chosen.form, start, root)
    decrease = WITH_MODES if model.structure.free_modes else FINE
    return _settled(model, layout, optimiser, iterations or ITERATIONS, decrease, TOLERANCE)


def rough_mode(model: Model, layout: Layout) -> Estimate:
    """Good enough to anchor a chart and to start from. Its model holds the result as a hint."""
    optimiser = Optimiser(model, plan(model, layout, "rough mode").form)
    estimate = _settled(model, layout, optimiser, 30, 1e-7, 1e-2)
    return replace(estimate, model=replace(estimate.model, hint=estimate.last_draw))


def _settled(
    model: Model,
    layout: Layout,
    optimiser: Optimiser,
    iterations: int,
    decrease: float,
    tolerance: float,
) -> Estimate:
    """Optimise the hyperparameters, settle the anchors with them fixed, and go round again."""

    treatment, of_terms = optimiser.form.coefficients, Optimiser(model, turns.OF_TERMS)
    points = PointTurns(optimiser, layout, decrease)

    def update(problem: Problem, small: bool) -> Proposal:
        problem, moved = points.weighed(problem)
        refit = small or moved or optimiser.optimum is None or treatment is Treatment.SAMPLED
        in_turns = treatment is Treatment.HELD
        here = turns.for_residuals(problem, model.typical) if in_turns else problem
        if refit:
            optimiser.run(here, decrease)
        assert optimiser.optimum is not None
        objective, values = optimiser.sites(here)
        if in_turns and model.structure.of_terms:
            here = turns.for_terms(problem, values, turns.sums_at(problem, values))
            if refit:
                of_terms.run(here, decrease)
            values |= of_terms.sites(here)[1]
        elif in_turns:
            values |= jax.device_get(least_squares(problem, values))
        values.setdefault(COEFFICIENTS, model.chart.coefficients)
        final = points.settled(values) and refit and optimiser.optimum.converged
        return Proposal(as_kept(problem, values), objective, final)

    return point_estimate("map", settle(model, layout, update, iterations, tolerance))
