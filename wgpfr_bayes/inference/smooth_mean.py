"""The default basis and the prior of a smooth B, from the data on a least-squares chart."""

import numpy as np
import scipy.linalg
from jaxtyping import Float

from wgpfr_bayes.chart.basis import Phi
from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.means.equations import Regression
from wgpfr_bayes.means.knots import sufficient_basis
from wgpfr_bayes.means.smoothing import factorised, smoothed
from wgpfr_bayes.model.mean_prior import WORTH, MeanPrior
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.model.scales import Scales


def refined(chart: Chart, data: Observations, intercept: Float[np.ndarray, " terms"]) -> Phi:
    """The chart's basis, with the further knots that the mean curves need."""
    channels = Channels.of(chart)
    widths = Scales.of(chart, data, [], channels.spread).widths(channels)
    return sufficient_basis(_rolled_out(chart, data, intercept, widths)[0], intercept)


def smooth_prior(
    chart: Chart,
    channels: Channels,
    scales: Scales,
    data: Observations,
    intercept: Float[np.ndarray, " terms"],
) -> tuple[MeanPrior, Float[np.ndarray, "dim terms size"]]:
    """The prior of `means.smoothing`, after it has seen the data at 1 / WORTH of their weight.

    So it is no wider than it need be, and yet cannot hold a mean away from the data, even where the
    kernel takes them to be far less precise than they are. Beside it is the estimate of B.
    """
    widths, rotation = scales.widths(channels), np.asarray(channels.rotation)
    regression, zero = _rolled_out(chart, data, intercept, widths)
    estimate, equations, precision = smoothed(regression, intercept)
    own, (dim, terms, size) = regression.count, chart.coefficients.shape
    factor = factorised(equations.gram / WORTH, precision)
    centre = scipy.linalg.cho_solve(factor, equations.score / WORTH)
    white = scipy.linalg.solve_triangular(factor[0], np.eye(len(centre), own), lower=True)
    upper = np.asarray(np.linalg.qr(white, mode="r"))
    root = upper.T * np.sign(np.diag(upper))

    def as_b(values: np.ndarray) -> np.ndarray:
        in_frame = (rotation * widths) @ values[:own].T
        return zero + scales.inverse_root @ in_frame.reshape(dim, terms, size)

    prior = MeanPrior(as_b(centre), rotation, widths, np.ones(terms), scales.inverse_root, root)
    return prior, as_b(estimate)


def _rolled_out(
    chart: Chart,
    data: Observations,
    intercept: Float[np.ndarray, " terms"],
    widths: Float[np.ndarray, " dim"],
) -> tuple[Regression, Float[np.ndarray, "dim terms size"]]:
    """The curves around their mean level, with the base curve rolled out flat; and that level's B.

    The base curve came from these data, so it has to be smoothed with the intercept.
    """
    base, functions = chart.base.coefficients, chart.phi(data.times[:: len(data.times) // 999 + 1])
    zero = np.einsum("p,kc->cpk", intercept, (functions @ base).mean(axis=0) - base)
    values = chart.to_tangent(data)
    values += chart.offsets(chart.coefficients - zero, data.times, data.row_design)
    values = values @ chart.axes.rotation / widths
    return Regression(data, chart.phi, values, np.zeros(len(values))), zero
