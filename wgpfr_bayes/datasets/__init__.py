"""Real storm tracks, and simulated curves that come with their truth."""

from wgpfr_bayes.datasets.flights import traffic
from wgpfr_bayes.datasets.paper import paper_shapes, paper_sphere
from wgpfr_bayes.datasets.simulation import Simulation
from wgpfr_bayes.datasets.smooth import simulate
from wgpfr_bayes.datasets.storms import cyclones

__all__ = ["Simulation", "cyclones", "paper_shapes", "paper_sphere", "simulate", "traffic"]
