"""Whether the curves scatter around their mean as much as the bands suppose, time by time.

Curve m moves the estimate of a mean by e_m(t) = phi(t)' A^-1 h_m, for its score h_m and the sum A
of all Gram matrices. The model takes the estimate's variance to be phi' A^-1 phi. The sum of e_m^2
estimates it under any covariance (Liang and Zeger, 1986).
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.stats

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.diagnose.evidence import TINY, Evidence
from wgpfr_bayes.results.diagnose.finding import LEVEL, Finding
from wgpfr_bayes.results.diagnose.whitening import Whitener

TIMES = 12
LEAST_RATIO = 1.25
"""Of the standard errors. A 90% band then misses 19% of the time."""


def narrow_bands(state: State, whitener: Whitener, evidence: Evidence) -> Iterator[Finding]:
    """With groupings, the bands rest on the levels' covariance, of which this says nothing."""
    model, data = state.model, state.data
    if model.further or len(state.design.terms) < 2 or not model.channels.on_axes:
        return
    times = np.unique(np.quantile(data.times, np.linspace(0, 1, TIMES), method="nearest"))
    phi, nearest = model.chart.phi(times), np.searchsorted((times[1:] + times[:-1]) / 2, data.times)
    of_modes = model.channels.to_axes(whitener.departures - whitener.residuals) ** 2
    worst: tuple[float, float | None] = LEAST_RATIO, None
    for group, (gram, scores) in enumerate(evidence.of_curves):
        weights = phi @ scipy.linalg.pinvh(gram, rtol=1e-10)
        squares = (weights @ scores) ** 2
        found, claimed = squares.mean(axis=2).sum(axis=0), (weights * phi).sum(axis=1) + TINY**2
        degrees = 3 * squares.sum(axis=(0, 2)) ** 2 / ((squares**2).sum(axis=(0, 2)) + TINY**9)
        degrees = np.clip(degrees, 1, squares[:, 0].size)
        chance = scipy.stats.chi2.sf(degrees * found / claimed, degrees)
        own = of_modes[:, model.channels.axis_groups == group].mean(axis=1)
        more = np.bincount(nearest, own) / np.bincount(nearest) / len(data.ids)
        ratios = np.sqrt((found + more) / (claimed + more))
        ratios *= chance < LEVEL / (len(times) * len(evidence.of_curves))
        if ratios.max() > worst[0]:
            worst = ratios.max(), times[ratios.argmax()]
    if worst[1] is not None:
        remedy = "Multiply the kernel by Envelope()" if model.spec.rank else "Add kernels.Modes()"
        yield Finding(
            "narrow_bands",
            f"Near time {worst[1]:.6g}, the curves scatter more than the covariance allows, and "
            f"the bands of effects are about {worst[0]:.1f} times too narrow. {remedy}, and check "
            "them with studies.placebo.",
        )
