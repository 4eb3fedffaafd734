"""The data as the model reads them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from wgpfr_bayes.chart.basis import Phi
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.shapes import AnyArray

LEAST_SUBJECTS = 4
FLAT = 0.05
"""A flat curve moves at less than this share of the usual speed."""


class Membership(NamedTuple):
    """For one further term, each curve's level and its columns."""

    level: Int[AnyArray, " curves"]
    columns: Float[AnyArray, "curves count"]

    @property
    def matrix(self) -> scipy.sparse.csr_array:
        """Its part of the whole design: each curve's columns, in the place of its level."""
        curves, count = self.columns.shape
        places = np.asarray(self.level)[:, None] * count + np.arange(count)
        starts = np.arange(curves + 1) * count
        return scipy.sparse.csr_array((np.ravel(self.columns), places.ravel(), starts))


class RowErrors(NamedTuple):
    """Each row's known variance, in the metric's unit, and the position of its noise class."""

    variance: Float[AnyArray, "..."]
    level: Int[AnyArray, "..."]

    def take(self, rows: AnyArray | slice) -> "RowErrors":
        return RowErrors(self.variance[rows], self.level[rows])


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows that have a point, sorted by curve and time.

    Attributes:
        design: That of B. At each row, term j is multiplied by `factors[:, factor_of[j]]`.
        factors: Ones, and then the concurrent covariates.
        scale_design: The columns of `scale=`.
        counted: Which curves the likelihood holds. Leaving some out this way keeps all shapes.
        index: Each row's position in `ids`.
        inputs: The kernel's functional covariates.
    """

    ids: np.ndarray
    design: Float[np.ndarray, "curves terms"]
    factors: Float[np.ndarray, "rows factors"]
    factor_of: Int[np.ndarray, " terms"]
    memberships: tuple[Membership, ...]
    scale_design: Float[np.ndarray, "curves scale_terms"]
    counted: Bool[np.ndarray, " curves"]
    index: Int[np.ndarray, " rows"]
    times: Float[np.ndarray, " rows"]
    points: Float[np.ndarray, "rows ..."]
    inputs: Float[np.ndarray, "rows inputs"]
    errors: RowErrors

    @property
    def row_design(self) -> Float[np.ndarray, "rows terms"]:
        return self.design[self.index] * self.factors[:, self.factor_of]

    @property
    def settings(self) -> Float[np.ndarray, "_ terms"]:
        """The design rows that were seen: one for each curve, or with concurrent terms each row."""
        return self.row_design if self.factor_of.any() else self.design

    @cached_property
    def lengths(self) -> Int[np.ndarray, " curves"]:
        return np.bincount(self.index, minlength=len(self.ids))

    @cached_property
    def starts(self) -> Int[np.ndarray, " curves"]:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def share_times(self) -> bool:
        """Whether a typical curve has at least half of all the distinct times."""
        return bool(len(np.unique(self.times)) <= 2 * np.median(self.lengths))

    @property
    def subjects(self) -> Int[np.ndarray, " curves"]:
        """The levels of the coarsest grouping that has enough to leave some out, or the curves."""
        groupings = [np.unique(each.level, return_inverse=True)[1] for each in self.memberships]
        enough = [levels for levels in groupings if levels.max() + 1 >= LEAST_SUBJECTS]
        return min(enough, key=np.max, default=np.arange(len(self.ids)))

    def flat(self, manifold: Manifold) -> Bool[np.ndarray, " curves"]:
        """Which curves hardly move. Their speed is held against the upper quartile of all."""
        within = self.index[1:] == self.index[:-1]
        steps = manifold.dist(self.points[:-1], self.points[1:]) * within
        travelled = np.bincount(self.index[1:], steps, len(self.ids))
        durations = self.times[self.starts + self.lengths - 1] - self.times[self.starts]
        judged = (self.lengths > 2) & (durations > 0)
        speeds = travelled / np.where(judged, durations, 1.0)
        return (
            judged & (speeds < FLAT * np.quantile(speeds[judged], 0.75)) if judged.any() else judged
        )

    def select(self, keep: Bool[np.ndarray, " curves"]) -> "Observations":
        """The curves at a mask."""
        rows = keep[self.index]
        return replace(
            self,
            ids=self.ids[keep],
            design=self.design[keep],
            factors=self.factors[rows],
            memberships=tuple(Membership(a[keep], b[keep]) for a, b in self.memberships),
            scale_design=self.scale_design[keep],
            counted=self.counted[keep],
            index=(np.cumsum(keep) - 1)[self.index[rows]],
            times=self.times[rows],
            points=self.points[rows],
            inputs=self.inputs[rows],
            errors=self.errors.take(rows),
        )

    def by_factor(
        self,
        design: Float[AnyArray, "curves terms"],
        inverse_root: Float[AnyArray, "terms terms"],
    ) -> Float[AnyArray, "curves terms factors"]:
        """Q with a curve's row of U T^-1 equal to Q times the row's `factors`."""
        chosen = np.eye(self.factors.shape[1])[self.factor_of]
        return inverse_root.T @ (design[:, :, None] * chosen)

    def regressors(
        self, phi: Phi, inverse_root: Float[np.ndarray, "terms terms"]
    ) -> scipy.sparse.csr_array:
        """The matrix (rows, terms * basis) whose rows are (u T^-1) kron phi(t)."""
        distinct, inverse = np.unique(self.times, return_inverse=True)
        values = scipy.sparse.csr_array(phi(distinct))[inverse]
        blocks = [values.multiply(column[:, None]) for column in (self.row_design @ inverse_root).T]
        return scipy.sparse.hstack([values[:, :0], *blocks], format="csr")
