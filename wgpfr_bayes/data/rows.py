"""Rows of a table with their curve and time: what a model reads its covariates from."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.errors import InputError


@dataclass(frozen=True, eq=False)
class Rows:
    """A table and, for each row, its curve id, its time as a number and maybe its point."""

    table: pd.DataFrame
    ids: np.ndarray
    times: np.ndarray
    points: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.times)

    def take(self, rows: Any) -> "Rows":
        """The rows at a mask or at positions, in that order."""
        keep = tables.positions(rows, len(self))
        points = None if self.points is None else self.points[keep]
        return Rows(self.table.iloc[keep], self.ids[keep], self.times[keep], points)

    def per_curve(self, columns: Iterable[str]) -> pd.DataFrame:
        """Covariates that are constant along a curve: a row per id, by first appearance."""
        columns = list(dict.fromkeys(columns))
        tables.require(self.table, columns)
        _, first, index = np.unique(
            pd.factorize(self.ids)[0], return_index=True, return_inverse=True
        )
        for name in columns:
            self._require_constant(self.table[name], first[index])
        return self.table[columns].iloc[first].set_axis(pd.Index(self.ids[first]))

    def inputs(self, columns: Iterable[str]) -> np.ndarray:
        """Functional covariates as a (rows, columns) array of finite numbers."""
        columns = list(columns)
        tables.require(self.table, columns)
        values = np.empty((len(self), len(columns)))
        for k, name in enumerate(columns):
            column = tables.numbers(self.table[name], self.locate)
            values[:, k] = tables.require_finite(column, name, self.locate)
        return values

    def locate(self, row: int) -> str:
        return (
            f"row {tables.show(self.table.index[row])} "
            f"(curve {tables.show(self.ids[row])}, time {self.times[row]:.10g})"
        )

    def _require_constant(self, column: pd.Series, first: np.ndarray) -> None:
        if (empty := tables.is_empty(column)).any():
            raise InputError(
                f"The covariate {column.name!r} is empty in {self.locate(int(empty.argmax()))}. "
                "Fill it in, or leave that curve out."
            )
        if column.dtype.kind == "f":
            tables.require_finite(tables.numbers(column, self.locate), column.name, self.locate)
        if (differs := tables.changes(column, first)).any():
            row = int(differs.argmax())
            raise InputError(
                f"The covariate {column.name!r} changes along a curve, from "
                f"{tables.show(column.iloc[first[row]])} to {tables.show(column.iloc[row])} in "
                f"{self.locate(row)}. It needs one value per curve: use a summary such as its "
                "first value, write it as concurrent(...) in the formula, or give it to a kernel."
            )
