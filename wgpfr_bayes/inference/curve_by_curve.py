"""The maximum of the likelihood where each curve has all hyperparameters for itself."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.inference.optimise import FINE, ROUGH, Optimiser, Optimum
from wgpfr_bayes.inference.potential import constrain, unconstrain
from wgpfr_bayes.model import likelihood
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import Form, Treatment

STEPS_PER_TURN = 300
LONGEST_STEP = 1.0
"""In the logarithm of a hyperparameter."""


class Searches(NamedTuple):
    """One quasi-Newton search for each curve, which is the first axis."""

    x: Float[np.ndarray, "curves n"]
    hessian: Float[np.ndarray, "curves n n"]
    value: Float[np.ndarray, " curves"]
    finished: Bool[np.ndarray, " curves"]


class CurveByCurve(Optimiser):
    """Given B, curves that share no hyperparameter are separate small problems.

    One gradient serves them all, but each has its own start, curvature and step. A joint search
    would need many times as many gradients.
    """

    def run(self, problem: Problem, tolerance: float = FINE) -> None:
        sizes, groups = np.asarray(problem.sizes), len(problem.process.floor)

        def by_curve(x: np.ndarray) -> np.ndarray:
            return x.reshape(-1, len(sizes), groups).swapaxes(0, 1).reshape(len(sizes), -1)

        def joined(x: np.ndarray) -> np.ndarray:
            return x.reshape(len(sizes), -1, groups).swapaxes(0, 1).ravel()

        def objective(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            gradient, values = jax.device_get(_by_curve(joined(x), problem))
            slopes = by_curve(gradient) / sizes[:, None]
            valid = np.isfinite(values + slopes.sum(axis=1))
            return np.where(valid, values / sizes, np.inf), np.where(valid[:, None], slopes, 0.0)

        if self.optimum is None:
            self._limits = [by_curve(side) for side in self._flat_bounds(problem).T]
            starts = [by_curve(unconstrain(problem, self.form, s)) for s in self._starts(problem)]
            unit = np.tile(np.eye(starts[0].shape[1]), (len(sizes), 1, 1))
            rough = [_descend(objective, x, 0.1 * unit, self._limits, ROUGH) for x in starts]
            best = np.argmin([each.value for each in rough], axis=0), np.arange(len(sizes))
            self._searches = Searches(*(np.stack(part)[best] for part in zip(*rough, strict=True)))
        found = self._searches = _descend(objective, *self._searches[:2], self._limits, tolerance)
        self.optimum = Optimum(joined(found.x), found.value @ sizes, bool(found.finished.all()))


def _descend(
    objective: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    x: Float[np.ndarray, "curves n"],
    hessian: Float[np.ndarray, "curves n n"],
    limits: list[np.ndarray],
    tolerance: float,
) -> Searches:
    """Projected BFGS on each row of x, until a step promises less than `tolerance`."""
    x, identity = np.clip(x, *limits), np.eye(x.shape[1])
    (value, gradient), damping = objective(x), np.full(len(x), 1e-9)
    for _ in range(STEPS_PER_TURN):
        free = np.where(gradient > 0, x > limits[0], x < limits[1])
        matrix = hessian * free[:, None] * free[..., None] + damping[:, None, None] * identity
        step = -np.linalg.solve(matrix, (gradient * free)[..., None])[..., 0]
        if (finished := -np.sum(gradient * step, axis=1) <= tolerance).all():
            break
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
        trial = np.where(finished[:, None], x, np.clip(x + step, *limits))
        new_value, new_gradient = objective(trial)
        moved = np.isfinite(new_value) & (trial != x).any(axis=1)
        hessian = hessian.copy()
        hessian[moved] = _bfgs(hessian[moved], (trial - x)[moved], (new_gradient - gradient)[moved])
        better = new_value < value
        x, value = np.where(better[:, None], trial, x), np.minimum(new_value, value)
        gradient = np.where(better[:, None], new_gradient, gradient)
        damping = np.clip(damping * np.where(better, 0.2, 10.0), 1e-9, 1e20)
    return Searches(x, hessian, value, finished)


def _bfgs(
    hessian: Float[np.ndarray, "curves n n"],
    step: Float[np.ndarray, "curves n"],
    change: Float[np.ndarray, "curves n"],
) -> Float[np.ndarray, "curves n n"]:
    """With Powell's damping, which keeps each matrix positive definite."""
    expected = np.einsum("mij,mj->mi", hessian, step)
    curvature, found = (np.sum(step * each, axis=1, keepdims=True) for each in (expected, change))
    share = 0.8 * curvature / np.maximum(curvature - found, 0.8 * curvature)
    change = share * change + (1 - share) * expected
    gained, lost = (
        v[:, None] * (v.T / np.sum(step * v, axis=1)).T[..., None] for v in (change, expected)
    )
    updated = hessian + gained - lost
    # Rounding can cost the last eigenvalue its sign.
    return updated + 1e-12 * np.einsum("mii,jk->mjk", updated, np.eye(step.shape[1]))


@compiled(LARGE)
def _by_curve(x: Array, problem: Problem) -> tuple[Array, Array]:
    """The gradient of minus the log likelihood, and each curve's part of it up to a constant."""

    def total(x: Array) -> tuple[Array, Array]:
        summary = likelihood.summarise(problem, constrain(problem, Form(Treatment.GIVEN), x)[0])
        parts = (summary.squares + summary.log_dets[problem.members.lane]) / 2
        return parts.sum(), parts

    return jax.grad(total, has_aux=True)(x)
