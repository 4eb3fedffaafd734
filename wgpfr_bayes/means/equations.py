"""The normal equations of generalised least squares, as a sum over the independent units.

The unknowns are the coefficients of the terms, and of any levels that cross the units. Each curve's
own smooth part and each nested level are integrated out. Those are taken to lie in the basis, so
curves that share their times get ordinary least squares, however wrong the working covariance is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from einops import rearrange
from jaxtyping import Float, Int

from wgpfr_bayes.chart.basis import Phi
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.means.working import Working
from wgpfr_bayes.model.grid import Grid
from wgpfr_bayes.model.scales import design_root

CHUNK_NUMBERS = 10_000_000


class Alike(NamedTuple):
    """Units that have the same times and covariates.

    They see only the few combinations `rows` of the columns. The Gram matrix of one unit, and each
    unit's score, run over those combinations and within each over the basis.
    """

    rows: Float[np.ndarray, "few columns"]
    gram: Float[np.ndarray, "seen seen"]
    scores: Float[np.ndarray, "units seen axes"]

    def seen(self, whole: Float[np.ndarray, "count ..."]) -> Float[np.ndarray, "seen ..."]:
        """What they see of some coefficients."""
        return (self.rows @ whole.reshape(self.rows.shape[1], -1)).reshape(-1, *whole.shape[1:])

    def spread(self, seen: Float[np.ndarray, "seen ..."]) -> Float[np.ndarray, "count ..."]:
        """The transpose of `seen`."""
        return (self.rows.T @ seen.reshape(len(self.rows), -1)).reshape(-1, *seen.shape[1:])

    def left(
        self, estimate: Float[np.ndarray, "count some"], axes: np.ndarray | slice = np.s_[:]
    ) -> Float[np.ndarray, "seen units some"]:
        """Each unit's score at an estimate."""
        return (self.scores[..., axes] - self.gram @ self.seen(estimate)).swapaxes(0, 1)


class Equations(NamedTuple):
    """G b = h, over the columns and within each over the basis. The terms come first."""

    parts: list[Alike]
    gram: Float[np.ndarray, "count count"]
    score: Float[np.ndarray, "count axes"]


@dataclass(frozen=True, eq=False)
class Regression:
    """Some values at the rows of the data, to be explained by the terms in a basis.

    Attributes:
        errors: A further variance of each row, for points that are known to be poor.
    """

    data: Observations
    phi: Phi
    values: Float[np.ndarray, "rows axes"]
    errors: Float[np.ndarray, " rows"]

    @cached_property
    def units(self) -> Units:
        return Units.of(self.data)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.phi)

    @cached_property
    def root(self) -> Float[np.ndarray, "terms terms"]:
        """It takes the terms' coefficients to those of orthonormal terms."""
        return design_root(self.data.settings)

    @property
    def count(self) -> int:
        """Of the terms' coefficients on one axis."""
        return len(self.root) * self.phi.size

    @cached_property
    def patterns(self) -> list[Int[np.ndarray, "members rows"]]:
        """The rows of curves that have one covariance matrix."""
        data, found = self.data, dict[bytes, list[np.ndarray]]()
        described = np.column_stack([data.times, data.factors, self.errors])
        for rows in np.split(np.arange(len(data.times)), data.starts[1:]):
            found.setdefault(described[rows].tobytes(), []).append(rows)
        return list(map(np.array, found.values()))

    def residuals(self, estimate: Float[np.ndarray, "_ axes"]) -> Float[np.ndarray, "rows axes"]:
        """From the mean that the terms give."""
        by_term = estimate[: self.count].reshape(len(self.root), self.phi.size, -1)
        design, result = self.data.row_design @ np.linalg.inv(self.root), self.values.copy()
        for rows in self.patterns:
            curves = self.phi(self.data.times[rows[0]]) @ by_term
            result[rows] -= np.einsum("mnp,pna->mna", design[rows], curves)
        return result

    def equations(self, working: Working) -> Equations:
        covariance, noise = working.in_basis(self.phi, self.grid)
        grams, scores = self._of_curves(working, covariance, noise)
        precisions = np.linalg.inv(covariance) / working.shares[:, None, None]
        parts = list(self._of_units(grams, scores, precisions))
        score = sum(part.spread(part.scores.sum(axis=0)) for part in parts)
        return Equations(parts, summed(parts, [part.gram for part in parts]), np.asarray(score))

    def _of_curves(
        self, working: Working, covariance: Float[np.ndarray, "size size"], noise: float
    ) -> tuple[list[np.ndarray], Float[np.ndarray, "curves k axes"]]:
        """Each curve's Gram matrix and score, for the basis times each concurrent factor."""
        data, size = self.data, self.phi.size
        own = np.linalg.inv(covariance) / working.shares[-1]
        weights = 1 / (noise * working.size(data.times) ** 2 + self.errors)
        grams = dict[int, np.ndarray]()
        scores = np.empty((len(data.ids), data.factors.shape[1] * size, self.values.shape[1]))
        for rows in self.patterns:
            first, curves = rows[0], data.index[rows[:, 0]]
            functions = data.factors[first, :, None] * self.phi(data.times[first])[:, None]
            functions = functions.reshape(len(first), -1)
            weighted = functions.T * weights[first]
            plain = weighted @ functions
            # The curve's own part is one more unknown, in the first `size` functions.
            order = np.r_[:size, : len(plain)]
            gram, scores[curves] = _integrated(
                plain[np.ix_(order, order)], (weighted @ self.values[rows])[:, order], own
            )
            grams |= dict.fromkeys(curves.tolist(), gram)
        return [grams[curve] for curve in range(len(data.ids))], scores

    def _of_units(
        self,
        grams: list[np.ndarray],
        scores: Float[np.ndarray, "curves k axes"],
        precisions: Float[np.ndarray, "components size size"],
    ) -> Iterator[Alike]:
        """A crossed level is a unit too, whose one observation is that its curve is near zero."""
        data, units, size = self.data, self.units, self.phi.size
        constant = np.eye(data.factors.shape[1])[0]
        crossed, components = units.columns(np.arange(len(data.ids)), nested=False)
        design = data.by_factor(data.design, np.linalg.inv(self.root))
        design = np.concatenate([design, crossed[..., None] * constant], axis=1)
        for row, k in zip(np.eye(design.shape[1])[len(self.root) :], components, strict=True):
            yield Alike(row[None], precisions[k], np.zeros((1, size, scores.shape[2])))

        alike = dict[tuple, list[np.ndarray]]()
        for curves in units.members:
            levels = units.columns(curves, nested=True)[0]
            key = design[curves].tobytes(), levels.tobytes(), *(id(grams[m]) for m in curves)
            alike.setdefault(key, []).append(curves)
        for members in alike.values():
            curves = members[0]
            levels, components = units.columns(curves, nested=True)
            rows = scipy.linalg.orth(rearrange(design[curves], "m p f -> p (m f)"), 1e-10).T
            if not len(rows):
                continue
            own = np.concatenate([levels[..., None] * constant, rows @ design[curves]], axis=1)
            gram, score = _added_up(own, [grams[m] for m in curves], scores[np.array(members)])
            if len(components):
                prior = scipy.linalg.block_diag(*precisions[components])
                gram, score = _integrated(gram, score, prior)
            yield Alike(rows, gram, score)


def summed(
    parts: list[Alike], grams: list[Float[np.ndarray, "_ _"]]
) -> Float[np.ndarray, "count count"]:
    """The sum over all units of these matrices, each spread from what its unit sees."""
    count = parts[0].rows.shape[1] * len(grams[0]) // len(parts[0].rows)
    step = max(CHUNK_NUMBERS // (count * max(map(len, grams))), 1)
    total = np.zeros((count, count))
    for start in range(0, len(parts), step):
        pairs = list(zip(parts[start : start + step], grams[start : start + step], strict=True))
        halves = [part.spread(gram).T.reshape(len(part.rows), -1) for part, gram in pairs]
        rows = [len(part.scores) * part.rows for part, _ in pairs]
        total += (np.vstack(rows).T @ np.vstack(halves)).reshape(count, count)
    return total


def _added_up(
    columns: Float[np.ndarray, "curves columns factors"],
    grams: list[np.ndarray],
    scores: Float[np.ndarray, "units curves k axes"],
) -> tuple[Float[np.ndarray, "count count"], Float[np.ndarray, "units count axes"]]:
    """A unit's Gram matrix and scores, where curve m has the regressors columns_m kron phi."""
    factors = columns.shape[2]
    blocks = rearrange(np.array(grams), "m (e k) (f j) -> m e f k j", e=factors, f=factors)
    gram = np.tensordot(np.einsum("mie,mpf->ipmef", columns, columns), blocks, 3)
    scores = rearrange(scores, "u m (f k) a -> m f u k a", f=factors)
    score = np.tensordot(columns.swapaxes(0, 1), scores, 2)
    return rearrange(gram, "i p k j -> (i k) (p j)"), rearrange(score, "i u k a -> u (i k) a")


def _integrated(
    gram: Float[np.ndarray, "count count"],
    scores: Float[np.ndarray, "members count axes"],
    prior: Float[np.ndarray, "first first"],
) -> tuple[Float[np.ndarray, "rest rest"], Float[np.ndarray, "members rest axes"]]:
    """Without the first unknowns, whose prior has this precision: the Schur complement."""
    first = len(prior)
    slope = np.linalg.solve(gram[:first, :first] + prior, gram[:first, first:]).T
    rest = gram[first:, first:] - slope @ gram[:first, first:]
    return (rest + rest.T) / 2, scores[:, first:] - slope @ scores[:, :first]
