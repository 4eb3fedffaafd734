"""The sampler's mass matrix: the Laplace approximation, corrected by the warm-up's draws.

It is held as a root L of the posterior's covariance. A vector stands for a diagonal matrix.
"""

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.inference.potential import evaluate
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import Form
from wgpfr_bayes.shapes import AnyArray

MAX_DENSE = 400
LEAST_CURVATURE = 0.25

Root = Float[AnyArray, "sites ..."]


def curvature(
    problem: Problem, form: Form, x: Float[np.ndarray, " sites"], units: Float[np.ndarray, " sites"]
) -> Float[np.ndarray, "sites sites"]:
    """The potential's Hessian in these units, from finite differences of its gradient.

    An entry whose unit is zero is left out.
    """
    step, centre = 1e-4, evaluate(x, problem, form)[1]
    moved = [
        evaluate(x + step * move, problem, form)[1] if move.any() else centre
        for move in np.diag(units)
    ]
    hessian = (np.reshape(moved, (len(x), len(x))) - centre) * units / step
    return (hessian + hessian.T) / 2


def laplace_root(
    problem: Problem, form: Form, x: Float[np.ndarray, " sites"], units: Float[np.ndarray, " sites"]
) -> Root:
    """With weak curvature raised."""
    if not len(x):
        return np.zeros((0, 0))
    if len(x) > MAX_DENSE:
        return 0.1 * units
    return root_of(curvature(problem, form, x, units), units)


def root_of(
    hessian: Float[np.ndarray, "sites sites"], units: Float[np.ndarray, " sites"]
) -> Float[np.ndarray, "sites sites"]:
    """Of the inverse, for the entries whose unit is not zero."""
    if not np.isfinite(hessian).all():
        return np.diag(0.1 * units)
    values, axes = np.linalg.eigh(hessian * np.outer(units > 0, units > 0))
    return units[:, None] * axes / np.sqrt(np.maximum(np.abs(values), LEAST_CURVATURE))


def times_root(root: Root, y: Float[AnyArray, " sites"]) -> Float[AnyArray, " sites"]:
    return root @ y if root.ndim == 2 else root * y


def refined_root(root: Root, draws: Float[np.ndarray, "draws sites"]) -> Root:
    """From draws of y, their covariance shrunk to the identity: variances little, the rest more."""
    (count, size), white = draws.shape, draws - draws.mean(axis=0)
    widths = np.sqrt(np.mean(white**2, axis=0)) + 1e-3
    factor = widths ** (count / (count + 20))
    if root.ndim == 1:
        return root * factor
    trust = count / (count + 10 * size)
    correlation = trust * (white / widths).T @ (white / widths) / count + (1 - trust) * np.eye(size)
    return (root * factor) @ np.linalg.cholesky(correlation)
