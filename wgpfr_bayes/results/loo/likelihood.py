"""What the densities of single curves and of groups have in common."""

from functools import partial

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.gamma import standard_gamma
from wgpfr_bayes.model.likelihood import Summary
from wgpfr_bayes.model.own_parts import point_gains, reweighed
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.progress import progress_bar
from wgpfr_bayes.shapes import AnyArray, Values


class Likelihood:
    """The log densities of the units of a fit's curves, against Riemannian volume.

    With robust noise, the points' weights are held at one draw, and `point_gains` integrates them
    out.

    Attributes:
        units: Each curve's unit, counted from 0.
    """

    def __init__(self, state: State, units: Int[np.ndarray, " curves"] | None = None) -> None:
        model, data = state.model, state.data
        self.units = np.arange(len(data.ids)) if units is None else units
        self._problem = jax.device_put(problem_of(model, layout_of(model, data, reduce=False)))
        self._problem = reweighed(self._problem, state.middle(), seed=0)
        self._row_units = self.units[data.index]
        stretch = model.chart.anchors_of(data).log_jacobian(data.points)
        stretch = stretch + np.log(model.channels.scale).sum()
        self._log_jacobian = np.bincount(self._row_units, stretch)

    def of_fitted(
        self, draws: Values, progress: bool = False
    ) -> Float[np.ndarray, "chains draws units"]:
        """From draws of the fit itself."""
        wanted = np.arange(len(self._log_jacobian))
        return self._run(draws, wanted, np.ones(len(self.units), dtype=bool), progress)

    def of_left_out(self, draws: Values, unit: int) -> Float[np.ndarray, "chains draws"]:
        """From draws of a fit in which this unit's curves were not counted."""
        return self._run(draws, np.array([unit]), self.units != unit, False)[..., 0]

    def _run(
        self, draws: Values, wanted: np.ndarray, counted: np.ndarray, progress: bool
    ) -> np.ndarray:
        shape = draws[COEFFICIENTS].shape[:2]
        result, places = np.empty((*shape, len(wanted))), list(np.ndindex(shape))
        for k, place in enumerate(progress_bar(progress, places, desc="scoring")):
            values = {n: v[place] for n, v in draws.items() if n in self._problem.structure.names}
            result[place] = self._at_draw(wanted, counted, values, k)
            if self._problem.structure.robust:
                gains = np.asarray(point_gains(self._problem, values))
                result[place] += np.bincount(self._row_units, gains)[wanted]
        return result - self._log_jacobian[wanted]

    def _at_draw(self, wanted: np.ndarray, counted: np.ndarray, values: Values, seed: int) -> Array:
        """For one draw from the posterior of the curves `counted`, the units `wanted`."""
        raise NotImplementedError


def drawn_weights(
    problem: Problem, values: Values, summary: Summary, key: Array
) -> Float[AnyArray, " curves"]:
    """Given the draw's coefficients, from a summary with the basis."""
    shifts = problem.shifts(problem.structure.joined(values), summary.view)
    squares, gamma = summary.moved(problem, shifts).squares, partial(standard_gamma, key)
    return problem.structure.weights.update(values, squares, problem.sizes, gamma)
