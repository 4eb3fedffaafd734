"""What a curve's score loses when the residual axes are found without it.

Above a few dimensions the axes flatter the curves that chose them. So each fold of curves is scored
again as `predict` would treat new ones: on the other curves' axes, with GP and noise widened.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.chart.axes import FOLDS
from wgpfr_bayes.chart.product_axes import axes_on
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.loo.likelihood import Likelihood
from wgpfr_bayes.shapes import Values

DRAWS = 16


def axis_correction(state: State, likelihood: Likelihood) -> Float[np.ndarray, " units"]:
    """To be added to the log densities. It is zero where the axes hardly matter."""
    model, data, chart = state.model, state.data, state.model.chart
    correction = np.zeros(likelihood.units.max() + 1)
    if not model.widens or len(data.ids) < 2 or not state.sampled:
        return correction
    draws: Values = {name: value[None] for name, value in state.draws(DRAWS).items()}
    widened = model.for_new_curves(draws)
    inside, folds = likelihood.of_fitted(draws), np.arange(len(correction)) % FOLDS
    residuals = chart.to_tangent(data)
    for fold in np.unique(folds):
        rest = data.select(kept := folds[likelihood.units] != fold)
        regressors = rest.regressors(chart.phi, model.scales.inverse_root)
        own = residuals[kept[data.index]]
        found = axes_on(chart.manifold, regressors, own, rest.index, rest.subjects, chart.axes)
        # The draws belong to the fit's groups of axes, so those stay.
        same = found.leading == chart.axes.leading and not model.spec.known_errors
        scale = found.scale if same else chart.axes.scale
        axes = replace(chart.axes, rotation=found.rotation, scale=scale)
        turned = replace(model, chart=replace(chart, axes=axes))
        other = type(likelihood)(
            replace(state, estimate=replace(state.estimate, model=turned)), likelihood.units
        )
        correction[folds == fold] = (other.of_fitted(widened) - inside).mean((0, 1))[folds == fold]
    return correction
