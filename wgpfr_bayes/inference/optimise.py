"""Minimising a program's potential, from the data's scales and from more than one place."""

from typing import NamedTuple

import numpy as np
import scipy.optimize
from jaxtyping import Float

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.mass_matrix import Root, laplace_root, times_root
from wgpfr_bayes.inference.potential import (
    evaluate,
    site_values,
    step_sizes,
    unconstrain,
)
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.parameters import Parameter
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.shapes import Values

MAX_STEPS = 5000
ROUGH, FINE, WITH_MODES = 1e-6, 1e-14, 1e-9
"""The least decrease per step, as a share of the number of values."""


class Optimum(NamedTuple):
    x: Float[np.ndarray, " sites"]
    value: float
    converged: bool


class Optimiser:
    """L-BFGS on one form of one model. It goes on from its last optimum when the anchors move.

    `root` is a root of the inverse Hessian, if one is known. It makes the search short, so for
    shared hyperparameters with priors it is otherwise measured at the best rough optimum.
    """

    def __init__(
        self,
        model: Model,
        form: Form,
        start: Values | None = None,
        root: Root | None = None,
    ) -> None:
        self.model, self.form, self.flat = model, form, model.spec.flat
        self.start, self._root = start or model.hint, root
        self.optimum: Optimum | None = None

    def run(self, problem: Problem, tolerance: float = FINE) -> None:
        if self.optimum is None:
            self._bounds = self._flat_bounds(problem) if self.flat else None
            self._units = step_sizes(problem, self.form, float(self.model.scales.spread.mean()))
            starts = [unconstrain(problem, self.form, s) for s in self._starts(problem)]
            rough = [self._minimise(problem, x, ROUGH) for x in starts]
            self.optimum = min(rough, key=lambda optimum: optimum.value)
            if not np.isfinite(self.optimum.value):
                raise InputError(
                    "The likelihood cannot be computed at any starting point. Check that the "
                    "priors are in the data's units: compare model.default_priors(curves)."
                )
            few = problem.structure.shared and self.form.coefficients is not Treatment.SAMPLED
            if self._root is None and few and not self.flat:
                self._root = laplace_root(problem, self.form, self.optimum.x, self._units)
        self.optimum = self._minimise(problem, self.optimum.x, tolerance)

    def move_to(self, values: Values) -> None:
        """Go on from these values. The curvature is then measured again."""
        self.start, self._root, self.optimum = values, None, None

    def sites(self, problem: Problem) -> tuple[float, Values]:
        """The log likelihood and the program's values at the last optimum."""
        assert self.optimum is not None
        likelihood, values = site_values(self.optimum.x, problem, self.form, self.flat)
        return float(likelihood), values

    def _starts(self, problem: Problem) -> list[Values]:
        anchor, typical = {COEFFICIENTS: self.model.chart.coefficients}, self.model.typical
        modes = {m.site: m.start(np.random.default_rng(0)) for m in problem.structure.free_modes}
        if (prior := self.model.mode_prior) and prior.sizes is not None:
            modes[problem.structure.modes[0].site] = np.asarray(prior.sizes)
        if self.start is not None:
            return [modes | self.start | anchor]
        parameters = problem.structure.parameters
        return [
            modes | anchor | {p.name: typical[p.name] * p.starts[k] for p in parameters}
            for k in range(len(Parameter.starts))
        ]

    def _flat_bounds(self, problem: Problem) -> Float[np.ndarray, "sites 2"]:
        parameters, scales = problem.structure.parameters, self.model.scales
        ends = [Values({p.name: p.bounds[k] * p.unit(scales) for p in parameters}) for k in (0, 1)]
        return np.stack([unconstrain(problem, self.form, end) for end in ends], axis=1)

    def _minimise(
        self, problem: Problem, start: Float[np.ndarray, " sites"], tolerance: float
    ) -> Optimum:
        root = self._units if self._root is None else self._root
        curved = self._root is not None
        return minimise(problem, self.form, start, root, tolerance, curved, self._bounds)


def minimise(
    problem: Problem,
    form: Form,
    start: Float[np.ndarray, " sites"],
    root: Root,
    tolerance: float,
    curved: bool = False,
    flat_bounds: Float[np.ndarray, "sites 2"] | None = None,
) -> Optimum:
    """Over start + root step, so an entry whose root is zero stays where it is.

    A `curved` root is that of the inverse Hessian. With `flat_bounds` the priors do not count.
    """
    flat = flat_bounds is not None
    if flat_bounds is not None:
        start = np.clip(start, *flat_bounds.T)
    first = evaluate(start, problem, form, flat)[0]
    if not (np.isfinite(first) and len(start)):
        return Optimum(start, first if np.isfinite(first) else np.inf, True)
    sizes = np.asarray(problem.sizes)
    # Per value, a first step of the gradient's length is a sensible one.
    weight = 1 / (sizes.sum() if problem.structure.shared else sizes.mean())
    if curved:
        weight, tolerance = 1.0, tolerance / weight

    def moved(step: np.ndarray) -> np.ndarray:
        return start + np.asarray(times_root(root, step))

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = evaluate(moved(step), problem, form, flat)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1.0, np.zeros_like(step)
        slope = np.asarray(times_root(root.T, gradient))
        return weight * (value - first), weight * slope

    result = scipy.optimize.minimize(
        objective,
        np.zeros_like(start),
        jac=True,
        method="L-BFGS-B",
        bounds=None if flat_bounds is None else flat_bounds - start[:, None],
        options={
            "ftol": tolerance,
            "gtol": 1e-4 if curved else 1e-9,
            "maxcor": 40,
            "maxiter": MAX_STEPS,
        },
    )
    return Optimum(moved(result.x), first + result.fun / weight, result.status != 1)
