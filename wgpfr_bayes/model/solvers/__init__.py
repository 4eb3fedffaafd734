"""Solvers whiten, condition on and draw from a GP. Each gives the same numbers."""

from types import ModuleType

from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.solvers import dense, kalman, state_space


def choose_solver(covariance: Covariance, ambient: bool) -> ModuleType:
    """The Kalman solver wherever it applies."""
    return kalman if not ambient and state_space.supports(covariance) else dense
