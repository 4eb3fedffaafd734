"""One family-wise test of whether many quantities have uniform ranks."""

import numpy as np
import pandas as pd
from scipy import stats

THRESHOLDS = 19


def uniformity(ranks: np.ndarray, draws: int) -> np.ndarray:
    """For ranks (replicates, quantities) from 0 to `draws`, a p-value for each quantity.

    Under uniformity the number of ranks below a threshold is binomial. The smallest two-sided
    p-value over evenly spaced thresholds is multiplied by their number.
    """
    shares = np.arange(1, THRESHOLDS + 1) / (THRESHOLDS + 1)
    thresholds = np.unique(np.clip(np.rint(shares * (draws + 1)), 1, draws))
    below = (ranks[..., None] < thresholds).sum(axis=0)
    null = stats.binom(len(ranks), thresholds / (draws + 1))
    tail = np.minimum(null.cdf(below), null.sf(below - 1)).min(axis=-1)
    return np.minimum(2 * len(thresholds) * tail, 1.0)


def family_wise_test(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """By sampler, Bonferroni's test over all quantities. It holds however they are correlated."""
    rows = {}
    for sampler, part in table.groupby("sampler", sort=False):
        ranked = part[part["error"].isna()]
        worst, p_value = None, np.nan
        if len(ranked):
            ranks = ranked.pivot(index="replicate", columns="quantity", values="rank")
            each = uniformity(ranks.to_numpy(), int(ranked["draws"].iloc[0]))
            worst, p_value = ranks.columns[int(each.argmin())], min(len(each) * each.min(), 1.0)
        rows[sampler] = {
            "replicates": ranked["replicate"].nunique(),
            "failed": len(part) - len(ranked),
            "quantities": ranked["quantity"].nunique(),
            "worst": worst,
            "p_value": p_value,
            "passed": p_value > level,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("sampler")
