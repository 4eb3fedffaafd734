"""Whether the formula's groupings are the ones in which the curves are alike."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.stats
from jaxtyping import Float, Int

from wgpfr_bayes.data import tables
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.model.formula.parse import Formula, quoted
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.training import observed_curves
from wgpfr_bayes.results.diagnose.evidence import TINY
from wgpfr_bayes.results.diagnose.finding import LEVEL, Finding

FEWEST_LEVELS = 4
PERIODS, AXES, SHUFFLES = 4, 8, 200
"""A curve is described by its mean in each period, on the first axes."""
LEAST_INFLATION = 1.3
"""Of the variance of an effect that is constant within the levels."""
UNRELATED, RELATED = 0.1, 0.2
"""Mean correlations between the curves of one subject: at most, and at least."""


def dependence(state: State) -> Iterator[Finding]:
    """`fit` itself warns of these, so they need nothing compiled."""
    model, columns = state.model, _groupings(state)
    if not (columns or model.further):
        return
    means = {name: state.estimate.draws[name].mean(axis=(0, 1)) for name in model.structure.terms}
    shift = model.structure.by_term(model.structure.joined(means) - model.anchor)
    tangent, only_b = (
        model.chart.to_tangent(state.data),
        {n: v * (n == COEFFICIENTS) for n, v in shift.items()},
    )
    yield from _renumbered(state, _profiles(state, tangent - model.offsets(state.data, only_b)))
    yield from _dependent(
        state, columns, _profiles(state, tangent - model.offsets(state.data, shift))
    )


def _dependent(
    state: State,
    columns: dict[tuple[str, ...], np.ndarray],
    profiles: Float[np.ndarray, "curves _"],
) -> Iterator[Finding]:
    """The correlation of curves within a column's levels, against shuffles of that column."""
    formula, found, rng = state.design.formula, [], np.random.default_rng(0)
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
        units = pd.Series(Units.of(state.data).index).groupby(columns[by]).nunique()
        harm = (
            "Checked bands allow for that, but forecasts and the shares of the variance do not."
            if state.model.spec.uncertainty == "checked" and (units == 1).all()
            else f"Bands for anything that is constant within a {name!r} are about "
            f"{np.sqrt(inflation):.1f} times too narrow."
        )
        yield Finding(
            "dependent_curves",
            f"Curves with the same {name!r} are alike, but the model takes them to be independent. "
            f"{harm} Use the "
            f'formula "{formula.text} + (1 | {":".join(map(quoted, by))})".'
            + f" The same holds, less clearly, for {others}."
            * bool(others),
        )


def _renumbered(state: State, profiles: Float[np.ndarray, "curves _"]) -> Iterator[Finding]:
    """A level that turns up in several groups, where its curves are not alike, is several.

    With one curve in each group, that looks just like a weak pairing, and does no more harm.
    """
    data, further = state.data, state.model.further
    table = observed_curves(state.curves).rows.per_curve(state.design.categories)
    for each, membership in zip(further, data.memberships, strict=True):
        by, levels = each.term.by, np.asarray(membership.level)
        for name in table.columns.difference([*by, *Formula(each.term.formula).columns]):
            cells = pd.factorize(levels * len(levels) + pd.factorize(table[name])[0])[0]
            pairs = [np.sum(np.bincount(codes) ** 2) for codes in (levels, cells)]
            known = any(set(other.term.by) == {name, *by} for other in further)
            if known or len(each.levels) < 2 or cells.max() + 1 < 1.5 * len(each.levels):
                continue
            whole, own = _together(profiles, levels), _together(profiles, cells)
            across = (whole - own) / (pairs[0] - pairs[1])
            within = (own - np.sum(profiles**2)) / max(pairs[1] - len(cells), 1)
            by_chance = 2 * within / np.sqrt(len(each.levels))
            if across < max(UNRELATED, by_chance) and within > across + RELATED:
                nested = ":".join(map(quoted, (name, *by)))
                yield Finding(
                    "renumbered_subjects",
                    f"Curves with the same {':'.join(by)!r} are little alike between the values of "
                    f"{name!r}. If subjects are numbered anew in each, the model pools different "
                    f"subjects. Then write ({each.term.formula} | {nested}).",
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
