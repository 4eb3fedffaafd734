"""Bayesian regression for curves on manifolds: wrapped Gaussian process functional regression."""

from wgpfr_bayes import datasets, kernels, plots, studies
from wgpfr_bayes.data import Curves, read_curves
from wgpfr_bayes.errors import ConvergenceWarning, DataWarning, InputError
from wgpfr_bayes.geometry import SO3, SPD, Euclidean, Kendall, Manifold, Sphere, check_manifold
from wgpfr_bayes.model.basis import BSpline, Fourier, Pointwise
from wgpfr_bayes.posterior.fit import Fit, compare, load
from wgpfr_bayes.posterior.prediction import Prediction
from wgpfr_bayes.regression import WGPFR

__all__ = [
    "SO3",
    "SPD",
    "WGPFR",
    "BSpline",
    "ConvergenceWarning",
    "Curves",
    "DataWarning",
    "Euclidean",
    "Fit",
    "Fourier",
    "InputError",
    "Kendall",
    "Manifold",
    "Pointwise",
    "Prediction",
    "Sphere",
    "check_manifold",
    "compare",
    "datasets",
    "kernels",
    "load",
    "plots",
    "read_curves",
    "studies",
]
