"""Manifolds, and what can be computed on any of them."""

from wgpfr_bayes.geometry.circle import Circle
from wgpfr_bayes.geometry.contract import check_manifold
from wgpfr_bayes.geometry.euclidean import Euclidean
from wgpfr_bayes.geometry.frechet import frechet_mean
from wgpfr_bayes.geometry.globe import Globe
from wgpfr_bayes.geometry.kendall import Kendall
from wgpfr_bayes.geometry.manifold import InvalidPoint, Manifold
from wgpfr_bayes.geometry.positive import Positive
from wgpfr_bayes.geometry.product import Product
from wgpfr_bayes.geometry.registry import resolve_manifold
from wgpfr_bayes.geometry.simplex import Simplex
from wgpfr_bayes.geometry.so3 import SO3
from wgpfr_bayes.geometry.spd import SPD
from wgpfr_bayes.geometry.sphere import Sphere

__all__ = [
    "SO3",
    "SPD",
    "Circle",
    "Euclidean",
    "Globe",
    "InvalidPoint",
    "Kendall",
    "Manifold",
    "Positive",
    "Product",
    "Simplex",
    "Sphere",
    "check_manifold",
    "frechet_mean",
    "resolve_manifold",
]
