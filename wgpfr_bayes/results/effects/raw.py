"""The raw estimate of an effect: least squares on each time's points alone.

It is computed from the residuals and added to the fit. In flat space the fit drops out of that, at
the times of the data. Where curves have times of their own, a bin takes the place of a time.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from wgpfr_bayes.chart.observations import LEAST_SUBJECTS
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.means.working import time_bins


class Side(NamedTuple):
    """Combinations of the terms, at some times."""

    rows: Float[np.ndarray, "fields terms"]
    times: Float[np.ndarray, " times"]


class Raw(NamedTuple):
    """The raw estimate less the fit, and its standard errors and their degrees of freedom.

    Those are given for each way in which the curves can be independent. NaN marks what the points
    of that time do not determine.
    """

    shift: Float[np.ndarray, "fields times dim"]
    errors: Float[np.ndarray, "ways fields times dim"]
    degrees: Float[np.ndarray, "ways fields times"]

    def half_width(self, prob: float) -> Float[np.ndarray, "fields times dim"]:
        """Of the widest t-interval."""
        factors = scipy.special.stdtrit(self.degrees, (1 + prob) / 2)
        return np.max(factors[..., None] * self.errors, axis=0)


class _Cell(NamedTuple):
    """Least squares in one bin. The squares of the units' `influences` add up to its variance."""

    shift: Float[np.ndarray, "fields dim"]
    influences: Float[np.ndarray, "ways fields units dim"]
    degrees: Float[np.ndarray, "ways fields"]


def raw_estimate(
    state: State,
    fitted: Float[np.ndarray, "dim terms size"],
    sides: list[Side],
    frames: Float[np.ndarray, "times dim dim"],
) -> Raw:
    """Of the sum of the sides. `frames` take the chart's coordinates to those of the result."""
    chart, data, inverse_root = state.model.chart, state.data, state.model.scales.inverse_root
    residuals = chart.to_tangent(data)
    residuals -= chart.offsets(fitted - chart.coefficients, data.times, data.row_design)
    design = data.row_design @ inverse_root
    bins = np.unique(data.times, return_inverse=True)[1]
    if not data.share_times:
        bins = time_bins(data.times, int(np.median(data.lengths)))
    middles = np.bincount(bins, data.times) / np.bincount(bins)
    levels = [np.asarray(each.level) for each in data.memberships]
    groupings = [each for each in levels if len(np.unique(each)) >= LEAST_SUBJECTS]
    if not groupings and len(sides) > 1:  # a curve's points at two times go together
        groupings = [np.arange(len(data.ids))]

    @cache
    def cell(side: int, number: int) -> _Cell:
        rows = bins == number
        curves, first, counts = np.unique(data.index[rows], return_index=True, return_counts=True)
        x, r = (np.add.reduceat(a[rows], first) / counts[:, None] for a in (design, residuals))
        return _cell(x, r, sides[side].rows @ inverse_root, curves, groupings, len(data.ids))

    by_time = []
    for k, frame in enumerate(frames):
        shares, cells = [], []
        for number, side in enumerate(sides):
            place = round(np.interp(side.times[k], middles, np.arange(len(middles))), 9)
            for near in {int(np.floor(place)), int(np.ceil(place))}:
                shares.append(1 - abs(place - near))
                cells.append(cell(number, near))
        shifts, influences, degrees = zip(*cells, strict=True)
        errors = np.linalg.norm(np.tensordot(shares, influences, 1) @ frame, axis=2)
        by_time.append((np.tensordot(shares, shifts, 1) @ frame, errors, np.min(degrees, axis=0)))
    shift, errors, degrees = zip(*by_time, strict=True)
    return Raw(np.stack(shift, axis=1), np.stack(errors, axis=2), np.stack(degrees, axis=2))


def _cell(
    design: Float[np.ndarray, "present terms"],
    residuals: Float[np.ndarray, "present dim"],
    wanted: Float[np.ndarray, "fields terms"],
    curves: Int[np.ndarray, " present"],
    groupings: list[np.ndarray],
    room: int,
) -> _Cell:
    """Without groupings, the textbook's standard error. With them, that of the levels' totals.

    For balanced data the second is that of paired differences, or of the subjects' means.
    """
    solver, span = np.linalg.pinv(design, 1e-10), scipy.linalg.orth(design, 1e-10)
    weights = wanted @ solver
    missed = np.linalg.norm(weights @ design - wanted, axis=1)
    weights[missed > 1e-6 * np.linalg.norm(wanted, axis=1)] = np.nan
    left, spare = residuals - span @ (span.T @ residuals), len(design) - span.shape[1] or np.nan

    def totals(units: np.ndarray, values: np.ndarray) -> np.ndarray:
        """By field and unit, of values (fields, present, _)."""
        members = csr_array(
            (np.ones(len(units)), (units, np.arange(len(units)))), (room, len(units))
        )
        return np.array([members @ each for each in values])

    if not groupings:
        sizes = np.linalg.norm(weights, axis=1)[:, None, None] / np.sqrt(spare)
        degrees = np.full((1, len(wanted)), float(spare))
        return _Cell(weights @ residuals, totals(curves, sizes * left)[None], degrees)
    ways, columns = [], weights[..., None]
    for units in (each[curves] for each in groupings):
        variances = totals(units, columns**2)[..., 0] + 1e-100
        kept = 1 - np.sum(totals(units, columns * span) ** 2, axis=2) / variances
        kept[kept < 1e-9] = np.nan
        degrees = variances.sum(axis=1) ** 2 / np.sum(variances**2 / kept, axis=1)
        ways.append((totals(units, columns * left) / np.sqrt(kept)[..., None], degrees))
    return _Cell(weights @ residuals, *map(np.array, zip(*ways, strict=True)))
