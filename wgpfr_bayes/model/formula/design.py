"""The design matrix that a formula makes of a table of curves."""

import re
from collections.abc import Collection
from itertools import compress
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from jaxtyping import Float

from wgpfr_bayes.data import Rows
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.model.formula.transforms import Expression

_NUMERIC = {"integer", "floating", "mixed-integer-float", "boolean", "decimal"}
_LEVEL = "\ue000level\ue000"
"""formulaic drops a level that starts with two underscores, so it sees each one after this mark."""


class Design:
    """The design matrix of a formula, and the levels and scalings that it learned.

    Levels are sorted, whatever the order of the rows or of a categorical column, so equal values
    give an equal design.

    Args:
        formula: The formula.
        table: One row per training curve, indexed by the curves' ids.
        saved: The terms of a saved fit.
        varying: The training rows' values of the columns in `concurrent`, indexed by curve id.

    Attributes:
        terms: The names of the matrix's columns, with `"Intercept"` first if there is one.
        labels: For each, the expressions of the formula's term that it belongs to.
        matrix: Shape (curves, terms). A concurrent covariate counts as 1 in it.
        intercept: The combination of the terms that is always 1, or zeros if there is none.
        factor_of: For each term, the column of `factors` that multiplies it along a curve.
        table, varying: What it learned from, which is all that it takes to make it again.
        lost: The terms of levels that start with `__`, if `saved` lacks them. They are left out.
    """

    def __init__(
        self,
        formula: Formula,
        table: pd.DataFrame,
        saved: Collection[str] | None = None,
        varying: pd.DataFrame | None = None,
    ) -> None:
        self.formula = formula
        self.table, self.varying = table, varying
        self._state: dict[str, dict[Any, Any]] = {each.label: {} for each in formula._expressions}
        self._check_columns(table, self.formula.columns)
        self._levels = {
            each.label: _levels(each, table[each.column])
            for each in formula._expressions
            if each.wrapper == "C"
            or (each.label == each.column and not _is_numeric(table[each.column]))
        }
        frame = self._encode(table)
        names = [name.replace(_LEVEL, "") for name in frame.columns]
        self._kept = [
            saved is None or name in saved or f"{_LEVEL}__" not in marked
            for name, marked in zip(names, frame.columns, strict=True)
        ]
        self.terms: tuple[str, ...] = tuple(compress(names, self._kept))
        self.lost = tuple(name for name in names if name not in self.terms)
        self.matrix = self._matrix(frame, table.index)
        self.matrix.flags.writeable = False
        columns = {each.label: set(each.columns) for each in formula._expressions}
        parts = [
            {each.expr for each in row.term.factors}
            for row in (frame.model_spec.structure if self.terms else ())
            for _ in row.columns
        ]
        parts = list(compress(parts, self._kept))
        order = [each.label for each in formula._expressions]
        self.labels = [tuple(label for label in order if label in p) for p in parts]
        self._sources = [p.union(*(columns.get(label, ()) for label in p)) for p in parts]
        self._alone = [len(labels) == 1 for labels in parts]
        moving = {each.label for each in formula._expressions if each.concurrent}
        products = [frozenset(labels & moving) for labels in parts]
        self._products = list(dict.fromkeys([frozenset(), *products]))
        self.factor_of = np.array([self._products.index(each) for each in products], dtype=int)
        settings = self.matrix
        if varying is not None:
            settings = settings[table.index.get_indexer(varying.index)]
            settings = settings * self.factors(varying)[:, self.factor_of]
        _check_rank(settings, self.terms)
        lengths = np.abs(settings).max(axis=0, initial=0)
        weights = np.linalg.lstsq(settings / lengths, np.ones(len(settings)))[0] / lengths
        self.intercept = weights * np.allclose(settings @ weights, 1)
        self._check_columns(table, formula.all_columns)

    @classmethod
    def of(cls, formula: Formula, rows: Rows) -> "Design":
        """From the rows of the training curves."""
        varying = varying_table(formula, rows) if formula.varying else None
        return cls(formula, rows.per_curve(formula.all_columns), varying=varying)

    @property
    def categories(self) -> list[str]:
        """The columns that sort the curves into classes: factors, and numbers with two values."""
        named = self.factor_columns
        return [c for c in self.formula.columns if c in named or self.table[c].nunique() == 2]

    @property
    def factor_columns(self) -> set[str | None]:
        """Those that the formula codes by their levels."""
        return {each.column for each in self.formula._expressions if each.label in self._levels}

    @property
    def declared_factors(self) -> set[str | None]:
        """Those among them that stand in `C()`."""
        return {each.column for each in self.formula._expressions if each.wrapper == "C"}

    def factors(self, varying: pd.DataFrame) -> Float[np.ndarray, "rows factors"]:
        """Ones, and each product of concurrent covariates that a term has."""
        values = {}
        for each in (each for each in self.formula._expressions if each.concurrent):
            columns = {name: varying[name].to_numpy(dtype=float) for name in each.columns}
            values[each.label] = each.numbers(columns, self._state[each.label])
        table = pd.DataFrame(values, index=range(len(varying)))
        _finite(table, varying.index)
        return np.column_stack([table[sorted(p)].to_numpy().prod(axis=1) for p in self._products])

    def rows(self, table: pd.DataFrame) -> Float[np.ndarray, "curves terms"]:
        """The design rows of a table with one row per curve, indexed by id."""
        if len(table) == 0:
            return np.zeros((0, len(self.terms)))
        self._check_columns(table, self.formula.columns)
        return self._matrix(self._encode(table), table.index)

    def terms_of(self, name: str, interactions: bool = True) -> list[int]:
        """The position of a term; or those of all terms that a column or an expression is in."""
        if name in self.terms:
            return [self.terms.index(name)]
        pairs = enumerate(zip(self._sources, self._alone, strict=True))
        return [k for k, (sources, alone) in pairs if name in sources and (alone or interactions)]

    def in_words(self, name: str) -> str:
        """A term, an expression or a column, as a title names it."""
        found = []
        for each in self.formula._expressions:
            pattern = rf"(?:^|:){re.escape(each.label)}(?:\[(.*?)\])?(?=:|$)"
            if match := re.search(pattern, name):
                found.append((match.start(), _in_words(each, match[1], self._levels)))
        return " by ".join(words for _, words in sorted(found)) or name

    def _check_columns(self, table: pd.DataFrame, names: tuple[str, ...]) -> None:
        for name in names:
            if name not in table.columns:
                raise InputError(
                    f"The formula uses the column {name!r}, but the covariates are "
                    f"{list(table.columns)}. Correct the name, or add the column."
                )
            blank = [isinstance(value, str) and not value.strip() for value in table[name]]
            if (empty := table[name].isna().to_numpy() | blank).any():
                raise InputError(
                    f"Column {name!r} is empty for curve {_first(table.index, empty)!r}. "
                    "Fill it in, or leave that curve out."
                )

    def _matrix(self, frame: pd.DataFrame, ids: pd.Index) -> Float[np.ndarray, "curves _"]:
        return _finite(pd.DataFrame(np.asarray(frame)[:, self._kept], columns=self.terms), ids)

    def _encode(self, table: pd.DataFrame) -> Any:
        if not self.formula._terms:
            return pd.DataFrame(index=range(len(table)))
        values = {each.label: self._evaluate(each, table) for each in self.formula._expressions}
        return formulaic.Formula(list(self.formula._terms)).get_model_matrix(
            pd.DataFrame(index=range(len(table))), context=values, na_action="ignore"
        )

    def _evaluate(self, expression: Expression, table: pd.DataFrame) -> Any:
        label = expression.label
        if expression.concurrent:
            return np.ones(len(table))
        if label in self._levels:
            levels, column = self._levels[label], table[expression.column].tolist()
            codes = {level: code for code, level in enumerate(levels)}
            for curve, value in zip(table.index.tolist(), column, strict=True):
                if value not in codes:
                    raise InputError(
                        f"Curve {curve!r} has {value!r} in column {expression.column!r}, a level "
                        f"that no training curve has. Use one of {levels}."
                    )
            names = pd.Index([_LEVEL + _level_name(level) for level in levels])
            return pd.Series(pd.Categorical.from_codes([codes[each] for each in column], names))
        columns = {name: _numbers(table[name], label) for name in expression.columns}
        values = expression.numbers(columns, self._state[label])
        _finite(pd.DataFrame({label: values}), table.index)
        learning = expression.wrapper is not None and not self._state[label].get(expression.wrapper)
        if learning and len(np.unique(values)) <= expression.option:
            raise InputError(
                f"{label} needs more than {expression.option} distinct values. Lower that number."
            )
        if expression.wrapper == "bs":
            low, high = self._state[label].setdefault("range", (values.min(), values.max()))
            if (outside := (values < low) | (values > high)).any():
                raise InputError(
                    f"Curve {_first(table.index, outside)!r} lies outside the training range of "
                    f"{label}, {low:g} to {high:g}. Use poly() or a linear term to go beyond it."
                )
        return expression.expand(values, self._state[label])


def varying_table(formula: Formula, rows: Rows) -> pd.DataFrame:
    """The columns in `concurrent`, as finite numbers."""
    return pd.DataFrame(rows.inputs(formula.varying), pd.Index(rows.ids), list(formula.varying))


def _in_words(expression: Expression, entry: str | None, levels: dict[str, list[Any]]) -> str:
    """`entry` is what a term's name has in square brackets."""
    name = expression.column or re.sub(
        r"^(?:I|center|concurrent)\((.*)\)$", r"\1", expression.label
    )
    name = re.sub(r"^scale\((.*)\)$", r"one standard deviation of \1", name).replace("`", "")
    if entry is None:
        return name
    if expression.label not in levels:
        return f"{name} ({'degree' if expression.wrapper == 'poly' else 'spline'} {entry})"
    names = list(map(_level_name, levels[expression.label]))
    return f"{name} ({entry})" if entry in names else f"{name} ({entry[2:]} against {names[0]})"


def _first(ids: pd.Index, mask: np.ndarray) -> Any:
    return ids[mask].tolist()[0]


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in _NUMERIC


def _numbers(column: pd.Series, label: str) -> np.ndarray:
    for curve, value in zip(column.index.tolist(), column.tolist(), strict=True):
        if not pd.api.types.is_number(value) and not pd.api.types.is_bool(value):
            raise InputError(
                f"The term {label} needs numbers, but curve {curve!r} has {value!r} in column "
                f"{column.name!r}. Convert the column to numbers."
            )
    return np.array(column.tolist(), dtype=float)


def _level_name(level: Any) -> str:
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def _levels(expression: Expression, column: pd.Series) -> list[Any]:
    """The sorted levels of a factor, with its reference level first."""
    kind = pd.api.types.infer_dtype(column.astype(object))
    if kind.startswith(("date", "time", "period")) and expression.wrapper != "C":
        raise InputError(
            f"Column {column.name!r} holds dates or times. Convert it to numbers, or write "
            f"C({column.name}) for one level each."
        )
    if kind in ("mixed", "mixed-integer"):
        raise InputError(f"Column {column.name!r} mixes text and other values. Make it one kind.")
    levels = sorted(set(column.tolist()))
    if len(levels) == 1:
        raise InputError(
            f"Column {column.name!r} is {levels[0]!r} for every curve, so its effect cannot be "
            "estimated. Remove it from the formula."
        )
    if expression.option is not None and expression.option not in levels:
        raise InputError(f"The reference in {expression.label} must be one of {levels}.")
    return sorted(levels, key=lambda level: level != expression.option)


def _finite(frame: pd.DataFrame, ids: pd.Index) -> Float[np.ndarray, "curves _"]:
    matrix = np.array(frame, dtype=float).reshape(len(ids), frame.shape[1])
    for row, column in np.argwhere(~np.isfinite(matrix)):
        raise InputError(
            f"The term {frame.columns[column]} is {matrix[row, column]} for curve "
            f"{ids.tolist()[row]!r}. Correct that curve's value, or change the transform."
        )
    return matrix


def _check_rank(matrix: Float[np.ndarray, "curves terms"], terms: tuple[str, ...]) -> None:
    """Refuse the first term that earlier ones explain. Scaling a column changes nothing."""
    if len(terms) > len(matrix):
        shown = ", ".join(terms[:12]) + (", ..." if len(terms) > 12 else "")
        raise InputError(
            f"The formula has {len(terms)} terms ({shown}) but there are only {len(matrix)} "
            "curves. Use fewer terms, and check that no column of numbers was read as text."
        )
    for term, column in zip(terms, matrix.T, strict=True):
        if not column.any():
            raise InputError(
                f"The design has deficient rank: the term {term} is zero for every curve. "
                "Remove it, or merge levels."
            )
    unit = matrix / np.abs(matrix).max(axis=0)
    triangle = np.linalg.qr(unit / np.linalg.norm(unit, axis=0)).R
    for index in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-10):
        weights = np.linalg.solve(triangle[:index, :index], triangle[:index, index])
        others = ", ".join(terms[other] for other in np.flatnonzero(np.abs(weights) > 1e-8))
        raise InputError(
            f"The design has deficient rank: the term {terms[index]} is a linear combination of "
            f"{others}. Remove one of them from the formula."
        )
