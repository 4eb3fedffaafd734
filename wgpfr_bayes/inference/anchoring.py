"""The one loop that refits B^ and moves the anchors until nothing moves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem, problem_of
from wgpfr_bayes.model.process.packing import Layout
from wgpfr_bayes.shapes import Values

TOLERANCE = 1e-6
"""Of the anchors' root-mean-square move, as a share of the residuals' spread."""


class Proposal(NamedTuple):
    """An estimate around the current anchors, and whether its hyperparameters are final there."""

    values: Values
    objective: float
    final: bool


Update = Callable[[Problem, bool], Proposal]
"""Its second argument says that the last step was small."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The outcome of inference.

    Attributes:
        draws: Arrays (chains, draws, ...) by site. A point estimate is one chain of one draw.
        stats: The sampler's statistics, (chains, draws).
        trace: The loop's objective and step size by iteration.
        settled: Whether the loop and its optimiser converged.
    """

    model: Model
    method: str
    draws: Values
    trace: pd.DataFrame
    settled: bool
    stats: Values = field(default_factory=dict)

    @property
    def last_draw(self) -> Values:
        return {name: np.asarray(value[-1, -1]) for name, value in self.draws.items()}


def settle(
    model: Model, layout: Layout, update: Update, iterations: int, tolerance: float = TOLERANCE
) -> tuple[Model, Proposal, pd.DataFrame, bool]:
    """Move the anchors to each proposal's B. A step that turns back and grows is damped.

    Where the loop ends, the score of B, transported to the base curve, is zero. A fixed chart
    stays as it is.
    """
    data, spread = layout.data, np.sqrt(np.mean(model.scales.spread**2))
    current, previous = model.anchor, np.zeros(())
    rate, small, rows = 1.0, False, []
    for iteration in range(1, iterations + 1):
        by_term = model.structure.by_term(current)
        if iteration == 1 or model.spec.base != "fixed":
            model = model.anchored_at(by_term[COEFFICIENTS])
            problem = jax.device_put(problem_of(model, layout))
        proposal = update(problem.around(by_term) if model.further else problem, small)
        change = np.asarray(model.structure.joined(proposal.values)) - current
        step = model.offsets(data, model.structure.by_term(change))
        size = float(np.sqrt(np.mean(step**2)))
        if np.mean(step * previous) < -0.5 * np.mean(previous**2):
            rate = max(rate / 2, 1 / 64)
        rows.append((iteration, proposal.objective, size))
        small = size <= tolerance * spread
        if (small and proposal.final) or not np.isfinite(size):
            break
        if model.spec.base == "fixed":
            current = current + change
        else:
            reach = model.chart.manifold.injectivity_radius / 4
            current, previous = (
                current + min(rate, reach / (size or 1.0)) * change,
                step * ~np.bool_(small),
            )
    trace = pd.DataFrame(rows, columns=["iteration", "objective", "step"]).set_index("iteration")
    return model, proposal, trace, small and proposal.final


def point_estimate(method: str, outcome: tuple[Model, Proposal, pd.DataFrame, bool]) -> Estimate:
    model, proposal, trace, settled = outcome
    draws: Values = {name: np.asarray(value)[None, None] for name, value in proposal.values.items()}
    return Estimate(
        model, method, draws, trace, settled, {"lp": np.full((1, 1), proposal.objective)}
    )
