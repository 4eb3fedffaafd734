"""What a curve's score loses when the residual axes are found without it.

Above a few dimensions the axes flatter the curves that chose them. So each fold of curves is scored
again as `predict` would treat new ones: on the other curves' axes, with GP and noise widened.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.chart.axes import FOLDS
from wgpfr_bayes.inference.folds import on_axes_of
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.loo.likelihood import Likelihood
from wgpfr_bayes.shapes import Values

DRAWS = 16


def axis_correction(state: State, likelihood: Likelihood) -> Float[np.ndarray, " units"]:
    """To be added to the log densities. It is zero where the axes hardly matter."""
    model, data = state.model, state.data
    correction = np.zeros(likelihood.units.max() + 1)
    if not model.widens or len(data.ids) < 2 or not state.sampled:
        return correction
    draws: Values = {name: value[None] for name, value in state.draws(DRAWS).items()}
    widened = model.for_new_curves(draws)
    inside, folds = likelihood.of_fitted(draws), np.arange(len(correction)) % FOLDS
    for fold in np.unique(folds):
        turned = on_axes_of(model, data.select(folds[likelihood.units] != fold))
        other = type(likelihood)(
            replace(state, estimate=replace(state.estimate, model=turned)), likelihood.units
        )
        correction[folds == fold] = (other.of_fitted(widened) - inside).mean((0, 1))[folds == fold]
    return correction
