"""Plain curves with a covariance that is known, made without the package."""

import numpy as np

import wgpfr_bayes as wg
from wgpfr_bayes.regression import least_squares

TIMES = np.linspace(0, 1, 16)


def smooth(rng, count, length=0.3, times=TIMES):
    """Matern 3/2 curves of variance 1, as (count, times)."""
    gaps = 3**0.5 * np.abs(times[:, None] - times) / length
    root = np.linalg.cholesky((1 + gaps) * np.exp(-gaps) + 1e-12 * np.eye(len(times)))
    return rng.standard_normal((count, len(times))) @ root.T


def noisy(rng, count, noise=0.1):
    return smooth(rng, count) + rng.normal(0, noise, (count, len(TIMES)))


def with_linked_bumps(rng, size):
    """A curve's start tells of a bump near its end, which no stationary kernel can know."""
    bumps = np.exp(-(((TIMES - [[0.1], [0.85]]) / 0.12) ** 2))
    return 0.5 * noisy(rng, 40) + size * rng.standard_normal((40, 1)) * (bumps[0] - bumps[1])


def as_curves(values, times=TIMES, **covariates):
    points = values if values.ndim == 3 else values[..., None]
    return wg.Curves.from_arrays(points, times, manifold="euclidean", covariates=covariates or None)


def means_of(formula, curves):
    """A fit with all that rests on the checked mean, for which nothing has to be compiled."""
    return wg.Fit(least_squares(wg.WGPFR(formula), curves))
