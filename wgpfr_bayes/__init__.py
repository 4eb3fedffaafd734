"""Bayesian regression for curves on manifolds: wrapped Gaussian process functional regression."""

from wgpfr_bayes import datasets, kernels, plots, studies
from wgpfr_bayes.chart.basis import BSpline, Fourier, Pointwise
from wgpfr_bayes.data import Curves, read_curves
from wgpfr_bayes.errors import ConvergenceWarning, DataWarning, InputError
from wgpfr_bayes.flows import cluster
from wgpfr_bayes.geometry import (
    SO3,
    SPD,
    Euclidean,
    Kendall,
    Manifold,
    Simplex,
    Sphere,
    check_manifold,
)
from wgpfr_bayes.lazy_imports import rebind_numpyro as _rebind_numpyro
from wgpfr_bayes.model.kernels import Kernel
from wgpfr_bayes.program import Program
from wgpfr_bayes.regression import WGPFR
from wgpfr_bayes.results.diagnose.finding import Finding
from wgpfr_bayes.results.diagnose.report import Diagnosis
from wgpfr_bayes.results.effects.peaks import peak
from wgpfr_bayes.results.effects.stretches import intervals
from wgpfr_bayes.results.fit import Fit, compare, load
from wgpfr_bayes.results.loo.scores import Loo
from wgpfr_bayes.results.predict.prediction import Prediction

_rebind_numpyro()

__version__ = "0.3.0"

__all__ = [
    "SO3",
    "SPD",
    "WGPFR",
    "BSpline",
    "ConvergenceWarning",
    "Curves",
    "DataWarning",
    "Diagnosis",
    "Euclidean",
    "Finding",
    "Fit",
    "Fourier",
    "InputError",
    "Kendall",
    "Kernel",
    "Loo",
    "Manifold",
    "Pointwise",
    "Prediction",
    "Program",
    "Simplex",
    "Sphere",
    "__version__",
    "check_manifold",
    "cluster",
    "compare",
    "datasets",
    "intervals",
    "kernels",
    "load",
    "peak",
    "plots",
    "read_curves",
    "studies",
]
