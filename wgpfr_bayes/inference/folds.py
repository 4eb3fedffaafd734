"""A fit as it would be without some of its curves, for judging it on those.

Whatever has many numbers flatters the curves that it was fitted to: the mean curves, the axes, the
modes and the subjects' own curves. So a fold finds those again. It keeps the kernel.
"""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Int

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.chart.product_axes import axes_on
from wgpfr_bayes.inference.conditional import least_squares
from wgpfr_bayes.inference.mode_folds import ModeFolds
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.training import observed_curves
from wgpfr_bayes.shapes import Values

FOLDS = 5


def folds(
    state: State, labels: Int[np.ndarray, " curves"]
) -> Iterator[tuple[State, Int[np.ndarray, " held"]]]:
    """Point estimates, each with the positions of the curves that it has not seen.

    Curves with one of the `labels`, which count from 0, go together. They are dealt out in the
    order of their subjects and covariates. One that the design cannot spare is never held out.
    """
    data, units = state.data, Units.of(state.data).index
    firsts = np.unique(labels, return_index=True)[1]
    keys = [labels[firsts], *data.design[firsts].round(9).T]
    keys += [units[firsts]] if len(firsts) > units.max() + 1 else []
    dealt = np.argsort(np.lexsort(keys))[labels] % FOLDS
    design = data.design @ state.model.scales.inverse_root
    for fold in np.unique(dealt):
        kept = dealt != fold
        unseen = scipy.linalg.null_space(design[kept].T @ design[kept], 1e-9)
        kept |= np.abs(design @ unseen).sum(axis=1) > 1e-6
        if design.shape[1] < kept.sum() < len(kept):
            yield _without(state, kept), np.flatnonzero(~kept)


def _on_axes_of(model: Model, data: Observations) -> Model:
    """With the axes that these curves choose. The draws belong to its groups, so those stay."""
    chart = model.chart
    regressors = data.regressors(chart.phi, model.scales.inverse_root)
    residuals = chart.to_tangent(data)
    found = axes_on(
        chart.manifold,
        regressors,
        residuals,
        data.index,
        data.subjects,
        chart.axes,
        not model.spec.known_errors,
    )
    same = found.leading == chart.axes.leading and not model.spec.known_errors
    scale = found.scale if same else chart.axes.scale
    axes = replace(chart.axes, rotation=found.rotation, scale=scale)
    return replace(model, chart=replace(chart, axes=axes))


def refitted(state: State, kept: Bool[np.ndarray, " curves"]) -> tuple[Model, Problem, Values]:
    """The model with the axes and modes of the curves `kept`, their problem, and typical values."""
    model, values = state.model, state.middle()
    if model.widens:
        model = _on_axes_of(model, state.data.select(kept))
    layout = layout_of(model, replace(state.data, counted=kept), rounded=True)
    problem = jax.device_put(problem_of(model, layout).around(values))
    if model.spec.rank:
        values[MODES] = _no_larger(ModeFolds.of(problem, values).fitted_to(kept), state)
    if model.estimated_modes is not None:
        model = replace(model, estimated_modes=np.asarray(values[MODES]))
    return model, problem, values


def _without(state: State, kept: Bool[np.ndarray, " curves"]) -> State:
    """The mean curves and the levels are the posterior's, given the curves `kept`."""
    model, problem, values = refitted(state, kept)
    model = model.changed(uncertainty="model")
    values |= jax.device_get(least_squares(problem, values))
    draws: Values = {name: np.asarray(value)[None, None] for name, value in values.items()}
    curves = observed_curves(state.curves)
    estimate = replace(state.estimate, model=model, method="map", draws=draws)
    return State(curves.take(kept[curves.index]), state.design, estimate)


def _no_larger(modes: np.ndarray, state: State) -> np.ndarray:
    """Than twice the fit's. If those have shrunk away, a fold must not forecast better than it."""
    own = np.sqrt(np.mean(state.draws()[MODES] ** 2))
    return modes * min(1.0, 2 * own / (np.sqrt(np.mean(modes**2)) or 1.0))
