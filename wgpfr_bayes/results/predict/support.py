"""Checks on the times that are asked for: do enough training curves reach them, still under way?"""

import warnings

import numpy as np
import pandas as pd

from wgpfr_bayes.data import Rows
from wgpfr_bayes.errors import DataWarning
from wgpfr_bayes.inference.state import State

FEWEST = 3
SLACK = 0.1
"""A curve counts up to this share of the range of times beyond its ends."""
TOGETHER = 0.15
"""Curves arrive at one place if they end within this share of their usual distance."""


def warn_of_few_curves(state: State, at: Rows, covariates: pd.DataFrame) -> None:
    """A group is a combination of the formula's factors, and `covariates` has a row for each id.

    It warns where under half of the group is left. Times outside the training range were asked
    for by name.
    """
    data, names, (first, last) = state.data, state.design.categories, state.model.chart.span
    both = pd.concat([state.curves.rows.per_curve(names).loc[data.ids], covariates[names]])
    groups = (
        both.groupby(names, observed=True, sort=False).ngroup() if names else np.zeros(len(both))
    )
    fitted, wanted = np.split(np.asarray(groups), [len(data.ids)])
    wanted, slack = wanted[covariates.index.get_indexer(pd.Index(at.ids))], SLACK * (last - first)
    counts, few = np.zeros(len(at), dtype=int), np.zeros(len(at), dtype=bool)
    for group in np.unique(wanted):
        own, rows = fitted == group, wanted == group
        starts, ends = (
            data.times[data.starts[own]],
            data.times[(data.starts + data.lengths - 1)[own]],
        )
        begun = np.searchsorted(np.sort(starts) - slack, at.times[rows], "right")
        counts[rows] = begun - np.searchsorted(np.sort(ends) + slack, at.times[rows], "left")
        few[rows] = counts[rows] < min(FEWEST, own.sum() / 2)
    few &= (at.times >= first) & (at.times <= last)
    if few.any():
        row = int(few.argmax())
        curve = at.ids.tolist()[row]
        group = ", ".join(f"{n} = {covariates[n].astype(object)[curve]!r}" for n in names)
        warnings.warn(
            f"Few training curves reach the times of {few.sum()} rows. For curve {curve!r} at time "
            f"{at.times[row]:.6g}, it is {counts[row]}{f' with {group}' * bool(names)}. The mean "
            "and the regions there rest mostly on the priors.",
            DataWarning,
            stacklevel=6,
        )


def warn_of_arrival(state: State, at: Rows) -> None:
    """Curves that end in one place at different times leave a mean that never gets there."""
    data, model, schema = state.data, state.model, state.curves.schema
    last = data.starts + data.lengths - 1
    ends, points = data.times[last], data.points[last]
    if schema.rescaled or len(ends) < 2 * FEWEST or at.times.max() <= ends.min():
        return
    apart = np.median(model.chart.manifold.dist(points[:-1], points[1:]))
    if (
        np.ptp(ends) > SLACK * np.ptp(model.chart.span)
        and apart < TOGETHER * model.scales.spread.max()
    ):
        warnings.warn(
            f"The training curves end in one place, at times from {ends.min():.6g} to "
            f"{ends.max():.6g}. This model does not know that a curve stops there, so a forecast "
            "may turn back. Fit curves.rescale_time(column), and predict with unknown=[column].",
            DataWarning,
            stacklevel=6,
        )
