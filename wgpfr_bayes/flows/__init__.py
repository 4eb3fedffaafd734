"""Curves without labels, sorted into flows."""

from wgpfr_bayes.flows.clustering import cluster

__all__ = ["cluster"]
