"""Prior and posterior predictive checks, by two statistics that every manifold has."""

from typing import Any

import numpy as np

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.plots import figure
from wgpfr_bayes.plots.estimates import checked_fit
from wgpfr_bayes.regression import WGPFR, unfitted
from wgpfr_bayes.results.fit import Fit, state_of
from wgpfr_bayes.results.replicates import further_groups, readable
from wgpfr_bayes.runtime import precise

TIME_BINS = 25
SHARES = np.linspace(0.01, 0.99, 50)


def predictive_check(
    fit: Fit | WGPFR,
    curves: Curves | None = None,
    *,
    prior: bool = False,
    prob: float = 0.9,
    draws: int = 200,
    seed: int = 0,
    ax: Any = None,
) -> np.ndarray:
    """Compare the data with new curves that the model draws at the same times. Returns both axes.

    The first panel shows spread: the median distance from the base curve, over time. The second
    shows roughness: the distribution of the distance between a curve's successive points.

    Args:
        fit: Any fit. Or a model, whose prior is then checked without fitting.
        curves: The data, if `fit` is a model.
        prior: Draw from the prior, not from the posterior.
        prob: The share of the replicated data sets that each band holds, pointwise.
        draws: The number of those data sets.
        seed: For drawing them.
        ax: Two axes, or for a product two for each part.
    """
    if isinstance(fit, WGPFR) != (curves is not None):
        raise InputError("predictive_check takes a fit alone, or a model and its curves.")
    prior, prob = prior or isinstance(fit, WGPFR), checked_probability(prob)
    if isinstance(fit, WGPFR) and curves is not None:
        state = unfitted(fit, curves)
    else:
        state = state_of(checked_fit(fit))
    data, manifold, schema = state.data, state.curves.manifold, state.curves.schema
    group = "prior_predictive" if prior else "posterior_predictive"
    parts = parts_of(manifold)
    axes = figure.panels(ax, 2 * len(parts), (3.6, 3.1), columns=2)
    with precise():
        columns = further_groups(state, [group], draws, seed)[group]["point"].values[0]
    base, within = state.model.chart.base.at(data.times).points, np.diff(data.index) == 0
    distinct, position = np.unique(data.times, return_inverse=True)
    bins = position * min(TIME_BINS, len(distinct)) // len(distinct)
    members = [bins == k for k in range(bins.max() + 1)]
    times = np.array([data.times[rows].mean() for rows in members])
    for part, (left, right) in zip(parts, axes.reshape(-1, 2), strict=True):
        own, spreads, steps = part.manifold, [], []
        drawn = [p for each in columns if (p := readable(own, each[:, part.columns])) is not None]
        for points in (part.of(data.points), *drawn):
            distance = own.unit_scale * own.dist(part.of(base), points)
            spreads.append([np.median(distance[rows]) for rows in members])
            step = own.unit_scale * own.dist(points[:-1][within], points[1:][within])
            steps.append(np.quantile(step, SHARES) if within.any() else np.nan * SHARES)
        for panel, x, values in ((left, times, spreads), (right, 100 * SHARES, steps)):
            largest = [np.max(values, axis=0)] * (
                len(columns) - len(drawn)
            )  # for those too far out
            _compare(panel, x, np.array([*values, *largest]), prob, prior)
        left.set_xlabel(figure.time_label(schema.time_name, schema.time_unit))
        left.set_ylabel(figure.with_unit("distance from base curve", own.unit))
        right.set(xlabel="percentile of all steps", ylabel=figure.with_unit("step", own.unit))
        if part.name:
            left.set_title(figure.plain(part.name), loc="left", fontsize="medium")
    name = group.replace("_", " ")
    figure.key(axes[0], "observed", figure.INK, linewidth=1.8)
    figure.key(axes[0], f"{name}, median", figure.BLUE, linewidth=1)
    shown = f"{figure.percent(prob)} of replicates"
    figure.key(axes[0], shown, figure.BLUE, patch=True, alpha=figure.SHADE)
    figure.legend(axes)
    return axes


def _compare(panel: Any, x: np.ndarray, values: np.ndarray, prob: float, prior: bool) -> None:
    """The first row of `values` is observed, and the others are replicated."""
    low, middle, high = np.quantile(values[1:], [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    figure.band(panel, x, low, high, figure.BLUE)
    panel.plot(x, middle, color=figure.BLUE, linewidth=1, gid="replicated")
    panel.plot(x, values[0], color=figure.INK, linewidth=1.8, gid="observed")
    if prior:
        panel.set_yscale("log")
    else:
        panel.set_ylim(bottom=0)
