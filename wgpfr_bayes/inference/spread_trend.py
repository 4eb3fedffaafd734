"""Whether the curves' sizes follow a column of their table."""

import numpy as np
import pandas as pd
import scipy.stats
from jaxtyping import Float

LEAST_RATIO = 1.3
"""A smaller ratio of sizes hardly changes a region's coverage."""


def spread_trend(
    logs: Float[np.ndarray, " curves"], column: pd.Series, classes: bool
) -> tuple[float, float]:
    """From the logarithms of the sizes, by a rank test.

    Returns the p-value, and the ratio of sizes between the classes, or the column's outer deciles.
    """
    if column.nunique() < 2 or np.ptp(logs) < 1e-6:
        return 1.0, 1.0
    if classes:
        parts = [part for _, part in pd.Series(logs).groupby(column.to_numpy())]
        chance, gap = scipy.stats.kruskal(*parts).pvalue, np.ptp([part.mean() for part in parts])
    else:
        ranks = scipy.stats.rankdata(column.to_numpy(dtype=float)) / len(logs)
        chance = scipy.stats.spearmanr(ranks, logs).pvalue
        gap = 0.8 * abs(scipy.stats.linregress(ranks, logs).slope)
    return float(chance), float(np.exp(gap))
