"""How a table's columns become each row's known error and noise class."""

from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.chart.observations import RowErrors
from wgpfr_bayes.data import Curves, Rows, tables
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.product import Part, part_named, parts_of
from wgpfr_bayes.model.kernels import Noise

MOST_CLASSES = 100


class ErrorCoding:
    """What `noise=` reads.

    Attributes:
        classes: The levels of `by`, with the commonest first.
    """

    def __init__(self, noise: Noise, curves: Curves) -> None:
        self.noise, self._sd = noise, noise._sd_column
        self._unit = self.part_of(curves.manifold).manifold.unit_scale
        self.classes: list[Any] = [None]
        if noise.by is not None:
            self._require_filled(curves.rows, noise.by)
            codes, levels = pd.factorize(curves.table[noise.by].to_numpy(dtype=object))
            self.classes = levels[np.argsort(-np.bincount(codes), kind="stable")].tolist()
        if len(self.classes) > MOST_CLASSES:
            raise InputError(
                f"by={noise.by!r} has {len(self.classes)} values, and each would get a noise of "
                "its own. Name a column of a few classes, or pass standard errors as sd=."
            )

    def part_of(self, manifold: Manifold) -> Part:
        """The one that the known errors belong to."""
        if isinstance(self.noise.sd, dict):
            return part_named(manifold, *self.noise.sd)
        return parts_of(manifold)[0]

    def of(self, rows: Rows, optional: bool = False) -> RowErrors:
        """With `optional`, an error that is not stated is NaN, and such a class is -1."""
        variance, level = np.zeros(len(rows)), np.zeros(len(rows), dtype=int)
        if len(rows) and self._sd is not None:
            column = self._column(rows, self._sd, optional)
            sd = tables.numbers(column, rows.locate)
            if (wrong := (sd < 0) | np.isinf(sd)).any():
                raise InputError(
                    f"The standard error {self._sd!r} is {sd[wrong][0]:g} in "
                    f"{rows.locate(int(wrong.argmax()))}. It cannot be negative or infinite: "
                    "correct it, or leave that row out."
                )
            variance = (sd / self._unit) ** 2
        if len(rows) and self.noise.by is not None:
            column = self._column(rows, self.noise.by, optional)
            level = pd.Index(self.classes, dtype=object).get_indexer(pd.Index(column, dtype=object))
            if (unseen := (level < 0) & ~tables.is_empty(column)).any():
                row = int(unseen.argmax())
                raise InputError(
                    f"The noise class {self.noise.by!r} is {tables.show(column.iloc[row])} in "
                    f"{rows.locate(row)}, which no fitted row has. Use one of "
                    f"{tables.show_all(self.classes)}."
                )
        return RowErrors(variance, level)

    def _column(self, rows: Rows, name: str, optional: bool) -> pd.Series:
        if not optional:
            self._require_filled(rows, name)
        return rows.table.reindex(columns=[name])[name]

    def _require_filled(self, rows: Rows, name: str) -> None:
        tables.require(rows.table, [name])
        if (empty := tables.is_empty(rows.table[name])).any():
            raise InputError(
                f"The column {name!r} of noise= is empty in {rows.locate(int(empty.argmax()))}. "
                "Every row with a point needs a value: fill it in, or leave that row out."
            )
