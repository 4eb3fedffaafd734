"""Where the data put the hyperparameters, when only the weak default priors hold them."""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from wgpfr_bayes.inference.mass_matrix import curvature
from wgpfr_bayes.inference.optimise import ROUGH, Optimiser
from wgpfr_bayes.inference.plan import plan
from wgpfr_bayes.inference.potential import site_names
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.latents.point_noise import POINT_SITE
from wgpfr_bayes.model.own_parts import reweighed
from wgpfr_bayes.model.parameters import LOG_WIDTH
from wgpfr_bayes.model.problem import layout_of, problem_of
from wgpfr_bayes.shapes import Values


class FreeEstimate:
    """The mode of the fit's model with default priors and shared hyperparameters.

    The chart is the fit's, and so are any modes.

    Under those priors the optimiser's coordinates are each hyperparameter's `Parameter.free` scale.

    Attributes:
        values: The mode.
        precision: The curvature there, over the hyperparameters one after another.
    """

    def __init__(self, state: State) -> None:
        own, draw = state.model, state.estimate.last_draw
        model = own.shared().changed(priors=None, base="fixed")
        layout = layout_of(model, state.data, rounded=True)
        form, problem = plan(model, layout, "map").form, problem_of(model, layout)
        near = own.structure.shared and not own.spec.chosen and not own.spec.flat
        optimiser = Optimiser(replace(model, hint=draw if near else None), form)
        problem = problem.holding(draw, [each.name for each in model.structure.modes])
        problem = jax.device_put(problem.around(draw) if model.further else problem)
        if model.spec.robust:
            problem = problem.holding(reweighed(problem_of(own, layout), draw).held, [POINT_SITE])
        optimiser.run(problem, ROUGH)
        assert optimiser.optimum is not None
        x, self.values = optimiser.optimum.x, optimiser.sites(problem)[1]
        self.precision = np.nan_to_num(curvature(problem, form, x, np.ones(len(x))))
        self.names = site_names(problem, form)

    def errors(self, precision: Float[np.ndarray, "sites sites"]) -> Values:
        """Standard errors on the free scale. No direction is wider than a default prior."""
        values, axes = np.linalg.eigh(precision)
        errors = np.sqrt(axes**2 @ (1 / np.maximum(values, LOG_WIDTH**-2)))
        return {n: errors[self.names == n].reshape(self.values[n].shape) for n in set(self.names)}
