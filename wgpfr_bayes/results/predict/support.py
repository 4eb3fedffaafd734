"""A check on the times that are asked for: do enough training curves of that group reach them?"""

import warnings

import numpy as np
import pandas as pd

from wgpfr_bayes.data import Rows
from wgpfr_bayes.errors import DataWarning
from wgpfr_bayes.inference.state import State

FEWEST = 3
SLACK = 0.1
"""A curve counts up to this share of the range of times beyond its ends."""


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
            stacklevel=4,
        )
