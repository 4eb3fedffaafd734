"""Covariance functions for the Gaussian process on each curve's residuals.

With no argument a kernel acts on time. With column names it acts on those functional covariates,
with one length scale each. `name=` prefixes its hyperparameters. Kernels combine with `+` and `*`.
"""

from wgpfr_bayes.model.kernels import (
    Constant,
    Envelope,
    HeavyTailed,
    Kernel,
    Linear,
    Matern12,
    Matern32,
    Matern52,
    Modes,
    Noise,
    Periodic,
    Pinned,
    SquaredExponential,
)

__all__ = [
    "Constant",
    "Envelope",
    "HeavyTailed",
    "Kernel",
    "Linear",
    "Matern12",
    "Matern32",
    "Matern52",
    "Modes",
    "Noise",
    "Periodic",
    "Pinned",
    "SquaredExponential",
]
