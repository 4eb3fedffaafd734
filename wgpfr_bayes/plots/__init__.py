"""Figures. They need the `plots` extra, and Matplotlib is imported by the first call."""

from wgpfr_bayes.plots.bands import effect
from wgpfr_bayes.plots.deformations import deformation
from wgpfr_bayes.plots.estimates import posterior, prior_posterior, trace
from wgpfr_bayes.plots.outlines import shapes
from wgpfr_bayes.plots.over_time import series
from wgpfr_bayes.plots.replicates import predictive_check
from wgpfr_bayes.plots.shares import variance_components
from wgpfr_bayes.plots.sphere_tracks import tracks
from wgpfr_bayes.plots.strikes import strike
from wgpfr_bayes.plots.study_results import coverage, power, ranks

__all__ = [
    "coverage",
    "deformation",
    "effect",
    "posterior",
    "power",
    "predictive_check",
    "prior_posterior",
    "ranks",
    "series",
    "shapes",
    "strike",
    "trace",
    "tracks",
    "variance_components",
]
