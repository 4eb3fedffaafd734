"""Whether the whitened residuals look like independent standard normals."""

from collections.abc import Iterator

import numpy as np
import scipy.stats

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.diagnose.evidence import Evidence
from wgpfr_bayes.results.diagnose.finding import LEVEL, Finding, place, worst_curves
from wgpfr_bayes.results.diagnose.whitening import Whitener
from wgpfr_bayes.results.predict.resized import is_replayed

LAGS = 5
LEAST_CORRELATION = 0.15
LEAST_KURTOSIS = 1.5
"""In excess of a Gaussian's. A Student-t with eight degrees of freedom has this much."""
FEWEST_VALUES = 30
"""Fewer are too few for the test of kurtosis."""
JUMP = 5.0
"""A curve is named for a leave-one-out residual of this size."""


def autocorrelation(state: State, evidence: Evidence) -> Iterator[Finding]:
    """Products of values some rows apart, pooled over the curves, for each group of axes."""
    index, white = state.data.index, evidence.white
    groups = state.model.channels.axis_groups
    critical = scipy.stats.norm.isf(LEVEL / (2 * LAGS * (groups[-1] + 1)))
    found = []
    for lag in range(1, LAGS + 1):
        same = index[lag:] == index[:-lag]
        a, b = white[lag:][same], white[:-lag][same]
        products, variances, squares = (
            np.bincount(groups, values.sum(axis=0))
            for values in (a * b, (a * b) ** 2, (a**2 + b**2) / 2)
        )
        significant = np.abs(products) > critical * np.sqrt(variances)
        found += [(abs(r), r, lag) for r in products[significant] / squares[significant]]
    size, correlation, lag = max(found, default=(0.0, 0.0, 0))
    if size > LEAST_CORRELATION:
        yield Finding(
            "autocorrelation",
            f"The kernel leaves a correlation of {correlation:.2f} between points {lag} "
            f"row{'s' * (lag > 1)} apart, so forecasts could be better.{_spared(state)} "
            "Add a second scale, as in Matern32() + Matern32(), try another "
            "smoothness, or add Periodic(period=...) if the curves repeat.",
        )


def _spared(state: State) -> str:
    return " Effects and their bands do not rest on the kernel." * state.is_checked


def jumps(state: State, whitener: Whitener, evidence: Evidence) -> Iterator[Finding]:
    """Kurtosis within the curves.

    It is measured in the transported frame, because a principal axis may belong to one curve.
    A bad point's largest whitened residual is often the next row's, so it is named by leaving out.
    """
    data, white = state.data, evidence.white @ state.model.channels.rotation.T
    if white.size < FEWEST_VALUES or white.std() < 0.1:
        return
    kurtosis = scipy.stats.kurtosis(white, axis=None)
    test = scipy.stats.kurtosistest(white, axis=None, alternative="greater")
    if kurtosis > LEAST_KURTOSIS and test.pvalue < LEVEL / 2:
        sizes = whitener.left_out.sizes
        row, largest = sizes.argmax(), np.maximum.reduceat(sizes, data.starts)
        too_narrow = ", so regions of 99% and more are too narrow"
        remedy = (
            "See residuals() for wrong points, and empty them or use "
            "noise=kernels.Noise(robust=True). "
        )
        yield Finding(
            "heavy_tails",
            f"Some points jump further than the kernel expects (excess kurtosis {kurtosis:.1f})"
            f"{'' if is_replayed(state) else too_narrow}.{_spared(state)} The largest jump is "
            f"{sizes[row]:.1f} standard deviations, on {place(state, int(row))}. "
            f"{'' if state.model.spec.robust else remedy}If the jumps are real, try a rougher "
            "kernel, or a larger Envelope() if they come at certain times.",
            worst_curves(state, largest, largest >= min(JUMP, sizes[row])),
        )
