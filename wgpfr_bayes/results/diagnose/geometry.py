"""Whether the manifold is flat enough, at the size of the residuals, for the linear model."""

from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.diagnose.finding import Finding, listed, worst_curves

MAX_DISTORTION = 0.015
"""Where the posterior starts to differ from the exact model's: see docs/diagnostics.md."""
NEAR_CUT = 0.8
"""A share of the injectivity radius."""


def distortion(state: State) -> float:
    """The mean |log Jacobian| of Exp at the residuals, per direction across them.

    It is zero in flat space, and about |K| r^2 / 6 for residuals of length r under curvature K.
    """
    chart, data = state.model.chart, state.data
    log_jacobians = chart.anchors_of(data).log_jacobian(data.points)
    return float(np.abs(log_jacobians).mean() / max(chart.manifold.dim - 1, 1))


def linearisation(state: State) -> Iterator[Finding]:
    if (value := distortion(state)) > MAX_DISTORTION:
        yield Finding(
            "linearisation",
            f"The residuals are so large that the manifold's curvature matters: the distortion is "
            f"{value:.3f}, above {MAX_DISTORTION}. The mean curves and their bands are "
            "approximate. Add covariates that explain how curves differ, or fit unlike curves "
            "separately.",
        )


def cut_locus(state: State) -> Iterator[Finding]:
    chart, data = state.model.chart, state.data
    radius = chart.manifold.injectivity_radius
    if np.isinf(radius):
        return
    offsets = chart.offsets(chart.coefficients, data.times, data.row_design)
    cases = {
        "Points lie up to {:.0%} of the way from their mean curve to its cut locus, where Log "
        "jumps. Look for a wrong sign, or fit these curves separately: {}.": chart.to_tangent(data),
        "Mean curves lie up to {:.0%} of the way from the base curve to its cut locus, where "
        "effects lose their direction. Fit these curves separately: {}.": offsets,
    }
    for message, vectors in cases.items():
        shares = np.maximum.reduceat(np.linalg.norm(vectors, axis=1), data.starts) / radius
        if curves := worst_curves(state, shares, shares > NEAR_CUT):
            yield Finding("cut_locus", message.format(shares.max(), listed(curves)), curves)
