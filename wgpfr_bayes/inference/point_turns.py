"""Under robust noise, a point estimate takes turns between the points' weights and the rest."""

from dataclasses import replace

import numpy as np

from wgpfr_bayes.inference.optimise import Optimiser
from wgpfr_bayes.model.latents.point_noise import NOISE_DEGREES, POINT_SITE
from wgpfr_bayes.model.own_parts import PEAK_SWEEPS, reweighed
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.process.packing import Layout
from wgpfr_bayes.shapes import Values

LEAST_GAIN = 1e-6
"""For each value. The weights stay as they are after two turns in a row that gain less."""


class PointTurns:
    """Without robust noise it does nothing."""

    def __init__(self, optimiser: Optimiser, layout: Layout, decrease: float) -> None:
        self._optimiser, model = optimiser, optimiser.model
        size = len(layout.data.times) * model.chart.manifold.dim
        self._least = size * max(LEAST_GAIN, 1e3 * decrease)
        self._idle, self._best = 0 if model.spec.robust else 2, np.inf
        self._held, self._values = Values(), optimiser.start

    def weighed(self, problem: Problem) -> tuple[Problem, bool]:
        """The problem with the weights for this turn, and whether they are new."""
        problem = problem.holding(self._held, [POINT_SITE])
        if self._idle >= 2 or self._values is None:
            return problem, False
        values, fixed = self._values, isinstance(problem.priors[NOISE_DEGREES], np.ndarray)
        if not self._held and self._optimiser.optimum is not None:
            # The first turn had equal weights, and so saw no need for heavy tails.
            typical = self._optimiser.model.typical[NOISE_DEGREES]
            values = values | ({} if fixed else {NOISE_DEGREES: typical})
            self._optimiser.move_to(values)
            self._best = np.inf
        self._held = reweighed(problem, values, 1 if self._held else PEAK_SWEEPS).held
        return replace(problem, held=self._held), True

    def settled(self, values: Values) -> bool:
        """Take note of a turn's result."""
        assert self._optimiser.optimum is not None
        value, self._values = self._optimiser.optimum.value, values
        if self._idle < 2:
            self._idle = self._idle + 1 if self._best - value < self._least else 0
            self._best = value
        return self._idle >= 2
