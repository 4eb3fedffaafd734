"""Whether a column of the table tells how large the curves' residuals are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.stats
from jaxtyping import Float

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.parse import quoted
from wgpfr_bayes.results.diagnose.evidence import TINY, Evidence
from wgpfr_bayes.results.diagnose.finding import LEVEL, Finding
from wgpfr_bayes.results.diagnose.whitening import Whitener
from wgpfr_bayes.results.predict.resized import is_replayed

LEAST_RATIO = 1.3


def unequal_spread(state: State, whitener: Whitener, evidence: Evidence) -> Iterator[Finding]:
    """Rank tests of the curves' sizes, plain and whitened, against each column of the formula.

    Replayed regions follow those columns already.
    """
    if is_replayed(state):
        return
    data, model, names = state.data, state.model, state.design.formula.columns
    table = state.curves.rows.per_curve(names).loc[data.ids]
    plain = np.bincount(data.index, (whitener.departures**2).sum(axis=1)) / data.lengths
    plain = plain / model.structure.stretch(state.estimate.last_draw, data.scale_design) ** 2
    found = []
    for name in names if model.structure.shared else ():
        for sizes in np.log([plain + TINY, evidence.mean_squares]) / 2:
            chance, ratio = _trend(sizes, table[name], name in state.design.categories)
            if chance < LEVEL / (2 * len(names)) and ratio > LEAST_RATIO:
                found.append((ratio, name))
    if found:
        ratio, name = max(found)
        yield Finding(
            "unequal_spread",
            f"The curves' spread follows {name!r}, by a factor of {ratio:.1f}. Regions are too "
            f"narrow where it is wide. {_remedy(state, name)}",
        )


def _remedy(state: State, name: str) -> str:
    scale, term = state.model.spec.scale, quoted(name)
    if scale and name in scale.columns:
        return "That is after scale= has allowed for it, so fit unlike curves separately."
    if name in state.design.categories and state.curves.table[name].dtype.kind in "iuf":
        term = f"C({term})"
    before = f"{scale.text} +" if scale and state.model.coding.scale_terms else "~"
    return f'Use scale="{before} {term}".'


def _trend(
    logs: Float[np.ndarray, " curves"], column: pd.Series, classes: bool
) -> tuple[float, float]:
    """The p-value, and the ratio of sizes between the classes, or the column's outer deciles."""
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
