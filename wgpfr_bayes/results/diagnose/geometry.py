"""Whether the manifold is flat enough, at the size of the residuals, for the linear model."""

from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.geometry import Circle
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.diagnose.finding import Finding, listed, worst_curves

MAX_DISTORTION = 0.015
"""Where the posterior starts to differ from the exact model's, in `models.linearisation`."""
MAX_CHECKED_DISTORTION = 0.05
"""Where checked 90% bands lose two points of coverage: see docs/calibration.md."""
NEAR_CUT = 0.8
"""A share of the way to the cut locus."""

_FAR_POINTS = (
    "Points lie up to {:.0%} of the way from their mean curve to its cut locus, where Log "
    "jumps. Look for a wrong sign, or fit these curves separately: {}."
)
_FAR_ANGLES = (
    "Angles lie up to {:.0%} of a half turn from their mean curve, so a wrapped Gaussian suits "
    "them badly. The mean, its effects and the regions for new curves say little, and a fast turn "
    "may be read the wrong way round. Add covariates that explain the direction, or fit the sine "
    'and cosine with manifold="euclidean". The furthest are {}.'
)
_FAR_MEANS = (
    "Mean curves lie up to {:.0%} of the way from the base curve to its cut locus, where "
    "effects lose their direction. Fit these curves separately: {}."
)


def distortion(state: State) -> float:
    """The mean |log Jacobian| of Exp at the residuals, per direction across them.

    It is zero in flat space, and about |K| r^2 / 6 for residuals of length r under curvature K.
    Of a product's parts, the worst counts.
    """
    chart, data = state.model.chart, state.data
    anchors = chart.anchors_of(data).points
    vectors = chart.manifold.log(anchors, data.points)
    return max(
        float(np.abs(part.manifold.log_jacobian(part.of(anchors), part.of(vectors))).mean())
        / max(part.manifold.dim - 1, 1)
        for part in parts_of(chart.manifold)
    )


def linearisation(state: State) -> Iterator[Finding]:
    most = MAX_CHECKED_DISTORTION if state.is_checked else MAX_DISTORTION
    if (value := distortion(state)) > most:
        yield Finding(
            "linearisation",
            f"The residuals are so large that the manifold's curvature matters: the distortion is "
            f"{value:.3f}, above {most}. The mean curves and their bands are approximate. Add "
            "covariates that explain how curves differ, or fit unlike curves separately.",
        )


def cut_locus(state: State) -> Iterator[Finding]:
    chart, data = state.model.chart, state.data
    if np.isinf(chart.manifold.injectivity_radius):
        return
    anchors = chart.anchors_of(data)
    residuals = anchors.points, chart.manifold.log(anchors.points, data.points)
    for part in parts_of(chart.manifold):
        far_points = _FAR_ANGLES if isinstance(part.manifold, Circle) else _FAR_POINTS
        for message, step in {far_points: residuals, _FAR_MEANS: anchors.legs[-1]}.items():
            by_row = part.manifold._cut_share(*map(part.of, step))
            shares = np.maximum.reduceat(by_row, data.starts)
            if curves := worst_curves(state, shares, shares > NEAR_CUT):
                text = message.format(shares.max(), listed(curves))
                where = f"In the part {part.name!r}: " * bool(part.name)
                yield Finding("cut_locus", where + text, curves)
