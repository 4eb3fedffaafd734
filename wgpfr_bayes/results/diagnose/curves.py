"""Whether some curves stand out, and whether all vary more in scale than the model allows."""

from collections.abc import Iterator

import numpy as np
import scipy.special
import scipy.stats
from jaxtyping import Float, Shaped

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.diagnose.evidence import TINY, Evidence
from wgpfr_bayes.results.diagnose.finding import LEVEL, Finding, listed, place, worst_curves
from wgpfr_bayes.results.diagnose.whitening import Whitener

LEAST_RATIO = 2.0
"""An outlying curve is at least this many times as far out as the median curve."""
LEAST_SPREAD = 0.25
"""The standard deviation of the curves' log scales. Nine degrees of freedom give this much."""
MOST_OUTLIERS = 20
ROUGHER = "Rougher or wider"
DEGREES = np.geomspace(1.5, 100, 16)
SCALES = np.exp(np.linspace(-1.5, 3, 61))
LEAST_GAP = 0.8
"""A share of the range of times."""


def stray_times(state: State) -> Iterator[Finding]:
    data, times = state.data, np.unique(state.data.times)
    if len(data.ids) < 3 or len(times) < 3:
        return
    k = np.diff(times).argmax()
    if times[k + 1] - times[k] < LEAST_GAP * np.ptp(times):
        return
    sides = data.times <= times[k], data.times > times[k]
    rows = min((np.bincount(data.index, side) for side in sides), key=np.count_nonzero)
    if np.count_nonzero(rows) <= max(1, len(data.ids) // 10):
        curves = worst_curves(state, rows, rows > 0)
        yield Finding(
            "stray_times",
            f"No curve has a point between the times {times[k]:.6g} and {times[k + 1]:.6g}, and "
            f"only these lie on one side of that gap: {listed(curves)}. The basis and the default "
            "priors follow the range of times. Look for a mistyped date, or leave those rows out.",
            curves,
        )


def flat_curves(state: State) -> Iterator[Finding]:
    flat = state.data.flat(state.curves.manifold)
    if curves := worst_curves(state, flat * 1.0, flat):
        yield Finding(
            "flat_curves",
            f"These curves hardly move, beside the others: {listed(curves)}. They count in the "
            "mean curves like any other. If a sensor was dead or a value was filled in, leave them "
            "out with curves.select().",
            curves,
        )


def unlike_curves(state: State, whitener: Whitener, evidence: Evidence) -> Iterator[Finding]:
    model, count = state.model, len(state.data.ids)
    sizes, groups = state.data.lengths * model.chart.manifold.dim, state.model.channels.axis_groups
    axes = np.bincount(groups)
    shifts = np.array([(evidence.shifts[:, groups == k] ** 2).mean(1) for k in range(len(axes))])
    # A shift is measured in its curve's own scale, so heavy tails do not explain it.
    cases = {
        ROUGHER: (evidence.mean_squares[None], sizes[None], DEGREES),
        "Further from their mean": (shifts + TINY, np.outer(axes, np.ones(count)), DEGREES[-1:]),
    }
    named = np.zeros(count, dtype=bool)
    for what, (squares, counts, degrees) in cases.items():
        squares = squares / np.median(squares, axis=1, keepdims=True)
        level = LEVEL / squares.size
        tests = [_outlying(*pair, degrees, level) for pair in zip(squares, counts, strict=True)]
        ratios = np.sqrt(squares * tests).max(axis=0)
        outlying = (ratios > LEAST_RATIO) & ~named
        named |= outlying
        if curves := worst_curves(state, ratios, outlying):
            worst = ""
            if what == ROUGHER:
                row = int(np.argmax(whitener.left_out.sizes * outlying[state.data.index]))
                worst = f" The worst point is on {place(state, row)}."
            yield Finding(
                "outlying_curves",
                f"{what} than the other curves, for what the kernel allows, by a factor of up to "
                f"{ratios[outlying].max():.1f}: {listed(curves)}.{worst} Check their points "
                "and covariates. Correct them, add a covariate that explains them, or leave them "
                "out with curves.select().",
                curves,
            )
    if model.structure.shared and not model.structure.weights.vary:
        spread = _scale_spread(evidence.mean_squares[~named], sizes[~named])
        if spread > LEAST_SPREAD:
            row = int(np.argmax(whitener.left_out.sizes))
            yield Finding(
                "heavy_tails",
                f"The curves' scales differ from each other, typically by a factor of "
                f"{np.exp(spread):.1f}, so regions are too wide for some curves and too narrow for "
                f"others. The worst point is on {place(state, row)}. "
                'If it is right, wrap the kernel in HeavyTailed(...), or use pooling="partial".',
            )


def _outlying(
    mean_squares: Float[np.ndarray, " curves"],
    sizes: Shaped[np.ndarray, " curves"],
    degrees: np.ndarray,
    level: float,
) -> np.ndarray:
    """Which curves are too large for the population of the smaller ones.

    In that population, a mean square is a scale times F(size, degrees), so curves may differ as
    under `HeavyTailed`. Scale and degrees are integrated over a grid. Testing each of the largest
    without those above it keeps outliers from hiding each other (Rosner, 1983).
    """
    count = len(sizes)
    order = np.argsort(-np.sqrt(sizes) * (np.cbrt(mean_squares) - 1), kind="stable")
    values, sizes = mean_squares[order, None, None], sizes[order, None, None]
    degrees = degrees[:, None]
    log_densities = scipy.stats.f.logpdf(values, sizes, degrees, scale=SCALES)
    # The default prior of the degrees of freedom, Gamma(2, 0.1), on a logarithmic grid.
    log_posterior = 2 * np.log(degrees) - 0.1 * degrees + log_densities.sum(axis=0)
    outlying = np.zeros(count, dtype=bool)
    for k in range(min(count // 4, MOST_OUTLIERS)):
        log_posterior = log_posterior - log_densities[k]
        beyond = scipy.stats.f.sf(values[k], sizes[k], degrees, scale=SCALES)
        if np.sum(scipy.special.softmax(log_posterior) * beyond) < level:
            outlying[order[: k + 1]] = True
    return outlying


def _scale_spread(
    mean_squares: Float[np.ndarray, " curves"], sizes: Shaped[np.ndarray, " curves"]
) -> float:
    """The standard deviation of the log scales beyond chance, or zero if Bartlett's test passes."""
    count, total = len(sizes), sizes.sum()
    if count < 3:
        return 0.0
    statistic = total * np.log(sizes @ mean_squares / total) - sizes @ np.log(mean_squares)
    correction = 1 + (np.sum(1 / sizes) - 1 / total) / (3 * (count - 1))
    if scipy.stats.chi2.sf(statistic / correction, count - 1) > LEVEL / 2:
        return 0.0
    # The statistic is about total / 2 times the variance of the log mean squares.
    return float(np.sqrt((statistic / correction - (count - 1)) / (2 * total)))
