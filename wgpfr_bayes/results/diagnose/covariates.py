"""Whether a column of the table tells which curves' residuals are alike, or how large they are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.stats
from jaxtyping import Float, Int

from wgpfr_bayes.data import tables
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.parse import quoted
from wgpfr_bayes.model.training import observed_curves
from wgpfr_bayes.results.diagnose.evidence import TINY, Evidence
from wgpfr_bayes.results.diagnose.finding import LEVEL, Finding
from wgpfr_bayes.results.diagnose.whitening import Whitener

FEWEST_LEVELS = 4
PERIODS, AXES, SHUFFLES = 4, 8, 200
"""A curve is described by its mean in each period, on the first axes."""
LEAST_INFLATION = 1.3
"""Of the variance of an effect that is constant within the levels."""
LEAST_RATIO = 1.3


def dependent_curves(state: State, whitener: Whitener) -> Iterator[Finding]:
    """The correlation of curves within a column's levels, against shuffles of that column."""
    formula, profiles = state.design.formula, _profiles(state, whitener.departures)
    columns, found, rng = _groupings(state), [], np.random.default_rng(0)
    for by, codes in columns.items():
        together = _together(profiles, codes)
        by_chance = [_together(profiles, rng.permutation(codes)) for _ in range(SHUFFLES)]
        scale = np.var(by_chance) / np.mean(by_chance) + TINY
        log_chance = scipy.stats.gamma.logsf(together, np.mean(by_chance) / scale, scale=scale)
        inflation = together / np.mean(by_chance)
        if log_chance < np.log(LEVEL / len(columns)) and inflation > LEAST_INFLATION:
            found.append(((together - np.mean(by_chance)) / np.std(by_chance), inflation, by))
    if found:
        _, inflation, by = max(found, key=lambda each: each[0])
        name, others = ":".join(by), [":".join(each[2]) for each in found if each[2] != by]
        loo = f", and loo() needs groups={name!r}" * (len(by) == 1)
        yield Finding(
            "dependent_curves",
            f"Curves with the same {name!r} are alike, but the model takes them to be independent. "
            f"Bands for anything that is constant within a {name!r} are about "
            f"{np.sqrt(inflation):.1f} times too narrow{loo}. Use the "
            f'formula "{formula.text} + (1 | {":".join(map(quoted, by))})".'
            + f" The same holds, less clearly, for {others}."
            * bool(others),
        )


def _groupings(state: State) -> dict[tuple[str, ...], Int[np.ndarray, " curves"]]:
    """The columns that the formula lacks, are constant along each curve and have repeated levels.

    One with too few levels, such as a session, is tried within each of the formula's groupings. Of
    several that group the curves alike it keeps one, and prefers a label to a measurement.
    """
    data, table = state.data, observed_curves(state.curves).table
    known = [pd.factorize(np.asarray(each.level))[0] for each in data.memberships]
    fitted = [
        (each.term.by, levels) for each, levels in zip(state.model.further, known, strict=True)
    ]
    result = dict[tuple[str, ...], np.ndarray]()
    table = table.drop(columns=list(state.design.formula.all_columns))
    for name, column in sorted(table.items(), key=lambda item: item[1].dtype.kind == "f"):
        if not isinstance(name, str) or tables.is_empty(column).any():
            continue
        codes = pd.factorize(column.astype(str))[0]
        own = codes[data.starts]
        if (codes != own[data.index]).any():
            continue
        nested = [(by, pd.factorize(levels * len(own) + own)[0]) for by, levels in fitted]
        for by, levels in nested if own.max() + 1 < FEWEST_LEVELS else [((), own)]:
            repeated = (np.bincount(levels) > 1).sum() >= FEWEST_LEVELS
            if repeated and not any((levels == k).all() for k in known):
                known.append(result.setdefault((*by, name), levels))
    return result


def _profiles(
    state: State, departures: Float[np.ndarray, "rows dim"]
) -> Float[np.ndarray, "curves _"]:
    """Each has the length 1, so that no one curve decides."""
    data, (first, last) = state.data, state.model.chart.span
    period = np.minimum(PERIODS * (data.times - first) // (last - first or 1.0), PERIODS - 1)
    values = pd.DataFrame((departures @ state.model.chart.axes.rotation)[:, :AXES])
    means = values.groupby([data.index, period]).mean().unstack()
    profiles = np.nan_to_num(((means - means.mean()) / means.std()).to_numpy(), posinf=0, neginf=0)
    return profiles / np.maximum(np.linalg.norm(profiles, axis=1, keepdims=True), TINY)


def _together(profiles: Float[np.ndarray, "curves _"], codes: Int[np.ndarray, " curves"]) -> float:
    """The sum of squares of the levels' totals."""
    return float(sum(np.sum(np.bincount(codes, column) ** 2) for column in profiles.T)) + TINY


def unequal_spread(state: State, whitener: Whitener, evidence: Evidence) -> Iterator[Finding]:
    """Rank tests of the curves' sizes, plain and whitened, against each column of the formula."""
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
