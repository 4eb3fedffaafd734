"""Gaussian process regression written out densely in NumPy, to test the library against."""

import numpy as np
import scipy.stats

import wgpfr_bayes as wg

CORRELATIONS = {
    "Matern12": lambda r: np.exp(-r),
    "Matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "Matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    "SquaredExponential": lambda r: np.exp(-(r**2) / 2),
}


def gram(a, b, amplitude, length, kind="Matern32"):
    return amplitude**2 * CORRELATIONS[kind](np.abs(a[:, None] - b) / length)


def flat_curves(curves=8, points=7, dim=1, own_times=False, seed=0):
    """Curves in flat space in two groups, with a Matern 3/2 GP of (1, 0.4) and a noise of 0.2."""
    rng = np.random.default_rng(seed)
    times = np.tile(np.linspace(0, 1, points), (curves, 1))
    if own_times:
        times[:, 1:-1] = np.sort(rng.random((curves, points - 2)), axis=1)
    x = np.arange(curves) % 2
    values = np.stack(
        [
            np.linalg.cholesky(gram(t, t, 1.0, 0.4) + 0.04 * np.eye(points))
            @ rng.standard_normal((points, dim))
            + (np.sin(3 * t) + group * t)[:, None]
            for t, group in zip(times, x, strict=True)
        ]
    )
    return wg.Curves.from_arrays(values, times, manifold="euclidean", covariates={"x": x})


def regressors(fit, times, x):
    """The rows (1, x) kron phi(t)."""
    phi = fit._state.model.chart.phi(times)
    return np.hstack([phi, np.asarray(x)[:, None] * phi])


def centred(fit, curves):
    """One-dimensional points less the base curve."""
    return (curves.points - fit._state.model.chart.base.at(curves.times).points)[:, 0]


def residual_covariance(times, index, amplitude, length, noise, kind="Matern32"):
    same = index[:, None] == index
    return same * gram(times, times, amplitude, length, kind) + noise**2 * np.eye(len(times))


def log_normal(values, covariance):
    return scipy.stats.multivariate_normal(cov=covariance).logpdf(values)


def conditional(covariance, seen, values):
    """The mean and the covariance of the other entries of a centred Gaussian."""
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, ~seen)]).T
    return gain @ values, covariance[np.ix_(~seen, ~seen)] - gain @ covariance[np.ix_(seen, ~seen)]


def prior_covariance(prior):
    """Of the flattened coefficients under a `MeanPrior`, from the definition in its docstring."""
    size = prior.loc.shape[2]
    root, total = np.kron(prior.turn, np.eye(size)) @ prior.root, 0
    for axis, width in zip(prior.rotation.T, prior.widths, strict=True):
        own = root * np.repeat(np.where(prior.follow, width, 1), size)
        total = total + np.kron(np.outer(axis, axis), own @ own.T)
    return total
