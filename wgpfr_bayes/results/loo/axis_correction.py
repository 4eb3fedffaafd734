"""What a curve's score loses when the residual axes and any estimated modes are found without it.

Both flatter the curves that chose them, the axes only above a few dimensions. So each fold of
curves is scored again as `predict` would treat new ones: with the axes and modes of the other
curves.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.chart.axes import FOLDS
from wgpfr_bayes.inference.folds import refitted
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.loo.likelihood import Likelihood
from wgpfr_bayes.shapes import Values

DRAWS = 16


def axis_correction(state: State, likelihood: Likelihood) -> Float[np.ndarray, " units"]:
    """To be added to the log densities. It is zero where those hardly matter."""
    model, data = state.model, state.data
    correction = np.zeros(likelihood.units.max() + 1)
    flatters = model.widens or model.estimated_modes is not None
    if not flatters or len(data.ids) < 2 or not state.sampled:
        return correction
    draws: Values = {name: value[None] for name, value in state.draws(DRAWS).items()}
    widened = model.for_new_curves(draws)
    inside, folds = likelihood.of_fitted(draws), np.arange(len(correction)) % FOLDS
    for fold in np.unique(folds):
        turned = refitted(state, folds[likelihood.units] != fold)[0]
        if turned.mode_prior and (sizes := turned.mode_prior.sizes) is not None:
            site = model.structure.modes[0].site
            widened[site] = sizes * draws[site] / np.median(draws[site], axis=1)
        other = type(likelihood)(
            replace(state, estimate=replace(state.estimate, model=turned)), likelihood.units
        )
        correction[folds == fold] = (other.of_fitted(widened) - inside).mean((0, 1))[folds == fold]
    return correction
