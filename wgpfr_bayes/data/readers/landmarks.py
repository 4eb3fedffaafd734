"""Landmarks with one row each, turned into one row per configuration."""

import re
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.readers.files import require_shape
from wgpfr_bayes.data.readers.sheet import Sheet
from wgpfr_bayes.errors import InputError

SHAPES = {2: "kendall", 3: "kendall3d"}
"""The manifold, by the dimension of a landmark."""


def column_names(labels: Any, dim: int) -> tuple[str, ...]:
    return tuple(f"{axis}{label}" for label in labels for axis in "xyz"[:dim])


def widen(sheet: Sheet) -> None:
    """Landmarks go in the order of their numbers or names, whatever the order of the rows."""
    table, point = sheet.table, list(sheet.point or ())
    keys = [name for name in (sheet.curve, sheet.time) if name in table]
    for name in [*keys, sheet.landmark]:
        if (empty := tables.is_empty(table[name])).any():
            where = sheet.locate(int(empty.argmax()))
            raise InputError(f"Column {name!r} is empty in {where}. Fill it in.")
    if (twice := table.duplicated([*keys, sheet.landmark]).to_numpy()).any():
        row = int(twice.argmax())
        remedy = "Check curve= and time=, or delete the repeat."
        if sheet.curve not in table:
            spare = [name for name in table if name not in (*keys, *point, sheet.landmark)]
            remedy = "The file was taken as one curve, since no column is named like ids."
            remedy += f" If one of {tables.show_all(spare)} is, pass it as curve=." * bool(spare)
        raise InputError(
            f"Landmark {tables.show(table[sheet.landmark].iloc[row])} comes a second time for one "
            f"curve and time in {sheet.locate(row)}. {remedy}"
        )
    labels = sorted(table[sheet.landmark].unique(), key=_natural)
    group = table.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    require_shape(len(first), len(point) * len(labels))
    values = np.full((len(first), len(labels), len(point)), np.nan)
    position = pd.Index(labels).get_indexer(pd.Index(table[sheet.landmark]))
    for axis, name in enumerate(point):
        values[group, position, axis] = tables.numbers(table[name], sheet.locate)

    sheet.point = column_names(labels, len(point))
    others = table.drop(columns=[*point, sheet.landmark])
    lost = [
        name
        for name in others
        if name in sheet.point or tables.changes(others[name], first[group]).any()
    ]
    if lost:
        sheet.notes.append(f"left out {tables.show_all(lost)}: not one value per configuration")
    others = others.drop(columns=lost).iloc[first]
    wide = pd.DataFrame(values.reshape(len(first), -1), others.index, list(sheet.point))
    sheet.table = pd.concat([others, wide], axis=1)


def _natural(label: Any) -> list[str]:
    """A key by which LM2 comes before LM10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(label))]
