"""How a table becomes all of a model's numbers: the design, the levels and the scale's columns."""

from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import scipy.linalg
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes.chart.observations import Membership, Observations
from wgpfr_bayes.data import Curves
from wgpfr_bayes.data.alignment import spelling
from wgpfr_bayes.data.names import require_distinct
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.formula.design import Design, varying_table
from wgpfr_bayes.model.formula.errors import ErrorCoding
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.model.kernels import Noise
from wgpfr_bayes.model.scales import design_root
from wgpfr_bayes.model.specification import Specification
from wgpfr_bayes.model.terms.term import Placed, Term

SCALE_WIDTH = 0.4
"""A priori, the root-mean-square of the curves' log scales around their mean."""


class Columns(NamedTuple):
    """A design's rows, less `centre` and times `turn`."""

    design: Design
    centre: Float[np.ndarray, " terms"]
    turn: Float[np.ndarray, "terms count"]

    def of(self, table: pd.DataFrame) -> Float[np.ndarray, "curves count"]:
        return (self.design.rows(table) - self.centre) @ self.turn


class Coding:
    """The design may be that of another fit. The rest is learned from the fit's own curves.

    Attributes:
        columns: All that it reads, of those that are constant along a curve.
        errors: For the columns of `noise=`.
        further: The terms beside B.
        scale_terms: The names of the columns of `scale=`.
    """

    def __init__(self, design: Design, spec: Specification, curves: Curves) -> None:
        self.errors = ErrorCoding(spec.noise or Noise(), curves)
        scale, terms = spec.scale or Formula("~ 1"), design.formula.further
        self.design = design
        self.columns = tuple(dict.fromkeys([*design.formula.all_columns, *scale.columns]))
        table = curves.rows.per_curve(self.columns)
        self._slopes = [_orthonormal(Design(Formula(term.formula), table)) for term in terms]
        self.further = tuple(
            _placed(term, slopes.design.terms, table)
            for term, slopes in zip(terms, self._slopes, strict=True)
        )
        self._scale = _centred(Design(scale, table))
        self.scale_terms = self._scale.design.terms[1:]
        rows = pd.DataFrame(self._scale.of(table))
        slack = np.where(rows.nunique() > 2, np.inf, 0.0)
        self._scale_bounds = rows.min().to_numpy() - slack, rows.max().to_numpy() + slack

    @property
    def scale_prior(self) -> Distribution:
        """Zellner's g-prior, which is the same under any coding of the covariates."""
        rows = self._scale.of(self._scale.design.table)
        covariance = np.linalg.inv(rows.T @ rows / len(rows)) * SCALE_WIDTH**2 / rows.shape[1]
        root = np.linalg.cholesky(covariance)
        return dist.MultivariateNormal(np.zeros(len(root)), scale_tril=root)

    def scale_design(self, table: pd.DataFrame) -> Float[np.ndarray, "curves scale_terms"]:
        """A column with two values shows no trend, so beyond them it counts as the nearer one."""
        if not self.scale_terms:
            return np.zeros((len(table), 0))
        return np.clip(self._scale.of(table), *self._scale_bounds)

    def memberships(self, table: pd.DataFrame) -> tuple[Membership, ...]:
        """Levels that were not fitted are numbered after those that were."""
        result = []
        for each, slopes in zip(self.further, self._slopes, strict=True):
            codes = {level: code for code, level in enumerate(each.levels)}
            levels = [codes.setdefault(level, len(codes)) for level in _levels(each.term, table)]
            _refuse_lookalikes(each, list(codes)[len(each.levels) :])
            result.append(Membership(np.array(levels), slopes.of(table)))
        return tuple(result)

    def require_sound(self, data: Observations) -> None:
        """Refuse levels that may be misspelt, and a grouping that the terms leave nothing of."""
        design = self.design
        for column in design.factor_columns - design.declared_factors:
            require_distinct(
                design.table[column].unique(), f"Column {column!r}", f"write C({column})"
            )
        require_distinct(self.errors.classes, "The column of noise classes", "rename one")
        span = scipy.linalg.orth(
            (data.design / np.abs(data.design).max(axis=0).clip(1e-300))[:, data.factor_of == 0],
            1e-10,
        )
        for each, membership in zip(self.further, data.memberships, strict=True):
            for column, values in zip(each.term.by, zip(*each.levels, strict=True), strict=True):
                require_distinct(dict.fromkeys(values), f"Column {column!r}", "rename one")
            count = len(each.labels)
            for levels in (
                membership.matrix[:, k::count] for k in range(count if each.term.by else 0)
            ):
                if np.sum((levels.T @ span) ** 2) > (1 - 1e-9) * (levels**2).sum():
                    raise InputError(
                        f"The other terms already tell all levels of {':'.join(each.term.by)} "
                        "apart, as when it is a term too or each group has one subject. Their "
                        "effects cannot be told from the levels' own curves. Take out one or "
                        "the other."
                    )

    def observations(self, curves: Curves, inputs: list[str]) -> Observations:
        """From curves without missing points, with these functional covariates of the kernel."""
        design, table = self.design, curves.rows.per_curve(self.columns)
        return Observations(
            curves.ids,
            design.rows(table),
            design.factors(varying_table(design.formula, curves.rows)),
            design.factor_of,
            self.memberships(table),
            self.scale_design(table),
            np.ones(len(curves), dtype=bool),
            curves.index,
            curves.times,
            curves.points,
            curves.rows.inputs(inputs),
            self.errors.of(curves.rows),
        )


def _orthonormal(design: Design) -> Columns:
    return Columns(design, np.zeros(len(design.terms)), np.linalg.inv(design_root(design.matrix)))


def _centred(design: Design) -> Columns:
    """Without the intercept, and each over its range, so that a dummy's coefficient is a ratio."""
    if design.terms[:1] != ("Intercept",):
        raise InputError(
            f"scale={design.formula.text!r} needs its intercept. Take out the 0 or -1."
        )
    turn = np.eye(len(design.terms))[:, 1:] / np.ptp(design.matrix[:, 1:], axis=0)
    return Columns(design, design.matrix.mean(axis=0), turn)


def _levels(term: Term, table: pd.DataFrame) -> list[tuple]:
    return list(zip(*(table[name].tolist() for name in term.by), strict=True)) or [()] * len(table)


def _placed(term: Term, labels: tuple[str, ...], table: pd.DataFrame) -> Placed:
    levels = sorted(set(_levels(term, table)), key=lambda level: list(map(str, level)))
    grouping = f"({term.formula} | {':'.join(term.by)})"
    if not labels:
        raise InputError(f"{grouping} has no column on its left. Write a 1 there.")
    if term.by and len(levels) == 1:
        raise InputError(f"All curves have the same level in {grouping}. Take it out.")
    if len({tuple(map(str, level)) for level in levels}) < len(levels):
        raise InputError(f"The levels of {grouping} mix text and numbers. Make them one kind.")
    if term.by and len(levels) == len(table):
        raise InputError(
            f"Each level of {grouping} has one curve, so it cannot be told from the curves' own "
            "variation. Take it out."
        )
    return Placed(term, tuple(levels), labels)


def _refuse_lookalikes(placed: Placed, new: list[tuple]) -> None:
    """A fitted level in another spelling would silently count as a new subject."""
    fitted = {tuple(map(spelling, level)): level for level in placed.levels} if new else {}
    for level in new:
        if (twin := fitted.get(tuple(map(spelling, level)))) is not None:
            shown = [", ".join(map(repr, each)) for each in (placed.term.by, level, twin)]
            raise InputError(
                "{} has the level {}, and {} was fitted. If they are the same, give it the same "
                "type and spelling; if not, rename it.".format(*shown)
            )
