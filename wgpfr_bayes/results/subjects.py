"""Which curves are left out, or labelled, together."""

from collections.abc import Iterable

import pandas as pd

from wgpfr_bayes.data import Curves, joined
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.means.units import outermost
from wgpfr_bayes.model.formula.parse import Formula


def subjects_of(
    groups: str | None, models: Iterable[tuple[Formula, Curves]], argument: str = "groups"
) -> pd.Series | None:
    """Each curve's value in the column `groups`, by id, or None if each curve stands alone.

    By default it is the outermost grouping of these formulas: of crossed ones, that with the most
    levels. The column of ids makes each curve stand alone.
    """
    models = list(models)
    if not isinstance(groups, str | None):
        raise InputError(f"{argument} is the name of a column, not {groups!r}.")
    if groups is not None:
        having = (curves for _, curves in models if groups in curves.table)
        curves = next(having, models[0][1])
        return None if groups == curves.schema.curve else _labels(curves, (groups,))
    named = {term.by: curves for formula, curves in models for term in formula.further if term.by}
    labels = [_labels(curves, by) for by, curves in named.items()]
    codes = [pd.factorize(each.reindex(labels[0].index))[0] for each in labels]
    widest = max(outermost(codes), key=lambda k: codes[k].max(), default=None)
    return None if widest is None else labels[widest]


def _labels(curves: Curves, by: tuple[str, ...]) -> pd.Series:
    table = curves.rows.per_curve(by)
    if len(by) == 1:
        return table[by[0]]
    return pd.Series(joined.ids(table, by).to_pylist(), table.index, name=":".join(by))
