"""Whether modes that were learned from other curves improve the forecasts of a curve."""

import jax
import numpy as np
import scipy.linalg
from einops import rearrange
from jax import Array
from jaxtyping import Float, Int
from scipy.stats import sem

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.compilation import SMALL, compiled
from wgpfr_bayes.inference.mode_folds import ModeFolds
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.parameters import NOISE
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.shapes import AnyArray, Values

FOLDS = 5
POINTS = 24
"""A curve is forecast from and at so many evenly spaced points, or at all that it has."""
GAIN, STANDARD_ERRORS = 0.02, 2
"""Modes must lower the error by this share, and by so many standard errors over the curves."""


def modes_help(
    model: Model, data: Observations, problem: Problem, values: Values, beside: Values
) -> bool:
    """The kernel has the hyperparameters `values` alone, and those `beside` the modes."""
    steps = (np.arange(POINTS) + 0.5) / POINTS
    rows = data.starts[:, None] + (steps * data.lengths[:, None]).astype(int)
    features = model.features(data.times, data.inputs)[rows]
    kernels = [_kernels(model, problem.theta(each), features) for each in (values, beside)]
    stretches = model.structure.stretch(values, data.scale_design)
    channels, functions = model.channels, model.chart.phi(data.times[rows].ravel())
    residuals = np.asarray(channels.to_axes(model.chart.to_tangent(data)))[rows]

    trials, errors = ModeFolds.of(problem, beside), np.zeros((2, len(rows)))
    folds = np.random.default_rng(0).permutation(len(rows)) % FOLDS
    for fold in range(FOLDS):
        modes = channels.to_axes(functions @ trials.fitted_to(folds != fold)[:, :, 0].mT)
        modes = rearrange(modes, "r (m n) a -> m r n a", n=POINTS)
        for m in np.flatnonzero(folds == fold):
            kept = np.unique(rows[m], return_index=True)[1]
            plain, rest = (_joint(each[m][channels.axis_groups], kept) for each in kernels)
            loadings = stretches[m] * modes[m][:, kept].reshape(modes.shape[1], -1)
            for k, covariance in enumerate((plain, rest + loadings.T @ loadings)):
                errors[k, m] = _error(covariance, residuals[m, kept], np.asarray(channels.scale))
    gains = errors[0] - errors[1]
    return bool(gains.mean() > max(GAIN * errors[0].mean(), STANDARD_ERRORS * sem(gains)))


def _kernels(
    model: Model, theta: Values, features: Float[np.ndarray, "curves n features"]
) -> Float[np.ndarray, "curves groups n n"]:
    """With the noise."""
    curves = np.arange(len(features))
    theta = {name: np.asarray(value)[curves % len(value)] for name, value in theta.items()}
    noises = np.maximum(theta[NOISE], model.scales.floor)[..., None, None] ** 2 * np.eye(POINTS)
    return np.asarray(_matrices(model.covariance, theta, features)) + noises


@compiled(SMALL, static=(0,))
def _matrices(
    covariance: Covariance, theta: Values, features: Float[Array, "curves n features"]
) -> Float[AnyArray, "curves groups n n"]:
    by_group = jax.vmap(lambda own, x: covariance.matrix(own, x, x), in_axes=(0, None))
    return jax.vmap(by_group)(theta, features)


def _joint(
    by_axis: Float[np.ndarray, "dim n n"], kept: Int[np.ndarray, " rows"]
) -> Float[np.ndarray, "values values"]:
    """Over the rows, and within each over the axes."""
    whole = np.einsum("aij,ab->iajb", by_axis[:, kept][..., kept], np.eye(len(by_axis)))
    return rearrange(whole, "i a j b -> (i a) (j b)")


def _error(
    covariance: Float[np.ndarray, "values values"],
    residuals: Float[np.ndarray, "rows dim"],
    scale: Float[np.ndarray, " dim"],
) -> float:
    """Root-mean-square errors of the rest of the curve, summed over cuts in its middle half.

    With K = L L' and e = L^-1 r, the error given the first c values is L[:, c:] e[c:].
    """
    count, dim = residuals.shape
    root = np.linalg.cholesky(covariance + 1e-12 * np.diag(np.diag(covariance)))
    white, total = scipy.linalg.solve_triangular(root, residuals.ravel(), lower=True), 0.0
    for cut in dim * np.arange(max(count // 4, 1), min(3 * count // 4 + 1, count)):
        errors = (root[cut:, cut:] @ white[cut:]).reshape(-1, dim) * scale
        total += np.sqrt(np.mean(errors**2))
    return total
