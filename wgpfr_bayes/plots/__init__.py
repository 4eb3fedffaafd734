"""Figures. They need the `plots` extra, and Matplotlib is imported by the first call."""

from wgpfr_bayes.plots.sphere_tracks import tracks

__all__ = ["tracks"]
