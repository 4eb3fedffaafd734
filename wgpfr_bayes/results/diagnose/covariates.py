"""Whether a column of the table tells how large the curves' residuals are."""

from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.inference.spread_trend import LEAST_RATIO, spread_trend
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.parse import quoted
from wgpfr_bayes.results.diagnose.evidence import TINY, Evidence
from wgpfr_bayes.results.diagnose.finding import LEVEL, Finding
from wgpfr_bayes.results.diagnose.whitening import Whitener


def unequal_spread(state: State, whitener: Whitener, evidence: Evidence) -> Iterator[Finding]:
    """Rank tests of the curves' sizes, plain and whitened, against each column of the formula."""
    data, model, names = state.data, state.model, state.design.formula.columns
    table = state.curves.rows.per_curve(names).loc[data.ids]
    plain = np.bincount(data.index, (whitener.departures**2).sum(axis=1)) / data.lengths
    plain = plain / model.structure.stretch(state.estimate.last_draw, data.scale_design) ** 2
    found = []
    for name in names if model.structure.shared else ():
        for sizes in np.log([plain + TINY, evidence.mean_squares]) / 2:
            chance, ratio = spread_trend(sizes, table[name], name in state.design.categories)
            if chance < LEVEL / (2 * len(names)) and ratio > LEAST_RATIO:
                found.append((ratio, name))
    if found:
        ratio, name = max(found)
        yield Finding(
            "unequal_spread",
            f"The curves' spread follows {name!r}, by a factor of {ratio:.1f}. Regions for "
            f"curves of which little is seen are too narrow where it is wide. "
            f"{_remedy(state, name)}",
        )


def _remedy(state: State, name: str) -> str:
    scale, term = state.model.spec.scale, quoted(name)
    if scale and name in scale.columns:
        return "That is after scale= has allowed for it, so fit unlike curves separately."
    if name in state.design.categories and state.curves.table[name].dtype.kind in "iuf":
        term = f"C({term})"
    before = f"{scale.text} +" if scale and state.model.coding.scale_terms else "~"
    return f'Use scale="{before} {term}".'
