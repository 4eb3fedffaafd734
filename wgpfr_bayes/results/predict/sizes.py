"""How much larger than the model's the errors of the replayed forecasts were, as a table.

On each side of the seen points, an error is taken as a Student-t with the scale matrix D S D. S is
the model's. D has a factor for each group of axes, which is a smooth function of the time and the
logarithm of the lead. In four steps:

1. Any `Trend` with the covariates is taken out, and is a further factor of D.
2. D and the degrees of freedom maximise the likelihood, D locally.
3. One more local factor makes the 90% regions hold their share of the points, and 0.4 units more.
4. With m units in all, the result counts m / (m + 1) against the model's own.

Where n units are near, a local value counts n / (n + 3) against that of the whole side.
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
import scipy.special
from jaxtyping import Bool, Float, Int

from wgpfr_bayes.model.densities import log_kernel
from wgpfr_bayes.results.predict.replay import MOST_CURVES, Errors
from wgpfr_bayes.results.predict.sides import SIDES, Places
from wgpfr_bayes.results.predict.size_trend import Trend

TIMES, LEADS = 65, 13
"""The table's nodes."""
TIME_WIDTH, LEAD_WIDTH = 0.1, 0.45
"""Of the Gaussian window. That of the time falls with the cube root of the number of curves."""
TAILS = np.array([1e-6, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.26, 0.33, 0.4])
"""The candidates for one over the degrees of freedom."""
PROB, MOST_PROB = 0.9, 0.97
LEAST_FACTOR = 1e-3
ROUNDS = 3
LEVELS = 24
"""A local quantile is interpolated between so many of the whole side's."""


class Sizes(NamedTuple):
    """The table.

    Attributes:
        factors: The logarithms of D, from the least lead to the whole range of times.
        least: The logarithm of that lead.
        tails: One over the degrees of freedom.
        trusts: How much those count against the model's.
        centres, slopes, doubts: Each side's `Trend`.
        idle: The axes on which there are no errors, as for a column that never changes.
    """

    factors: Float[np.ndarray, "sides times leads groups"]
    least: Float[np.ndarray, " sides"]
    tails: Float[np.ndarray, " sides"]
    trusts: Float[np.ndarray, " sides"]
    centres: Float[np.ndarray, "sides terms"]
    slopes: Float[np.ndarray, "sides terms"]
    doubts: Float[np.ndarray, "sides terms terms"]
    idle: Bool[np.ndarray, " dim"]

    @classmethod
    def of(
        cls, errors: Errors | None, groups: Int[np.ndarray, " dim"], curves: int, terms: int
    ) -> "Sizes":
        """`groups` has that of each axis. A side without errors keeps the model's sizes."""
        shape = len(SIDES), TIMES, LEADS, groups.max() + 1
        least, (tails, trusts) = -np.ones(len(SIDES)), np.zeros((2, len(SIDES)))
        centres, slopes, doubts = (np.stack([each] * len(SIDES)) for each in Trend.none(terms))
        idle = np.zeros(len(groups), dtype=bool)
        sizes = cls(np.zeros(shape), least, tails, trusts, centres, slopes, doubts, idle)
        if errors is None or (idle := _ratios(errors).max(axis=0) < LEAST_FACTOR**2).all():
            return sizes
        for side in np.unique(errors.sides):
            own = Errors(*(column[errors.sides == side] for column in errors))
            trend = Trend.of(np.log(_squares(own, np.ones(len(groups)))) / 2, own.design, own.units)
            own = own._replace(errors=own.errors / np.exp(trend.at(own.design))[:, None])
            parts = *_of_side(own, groups, idle, curves), *trend
            for whole, part in zip(sizes, parts, strict=False):
                whole[side] = part
        return sizes._replace(idle=idle)

    def at(
        self, places: Places, design: Float[np.ndarray, "rows terms"], tail: float
    ) -> tuple[Float[np.ndarray, "rows groups"], Float[np.ndarray, " rows"]]:
        """D and the degrees of freedom, where the model has one over `tail`."""
        factors = np.empty((len(places.sides), self.factors.shape[-1]))
        for side in np.unique(places.sides):
            rows = places.sides == side
            leads = _position(places.leads[rows], self.least[side])
            factors[rows] = _read(self.factors[side], places.times[rows], leads)
            trend = Trend(self.centres[side], self.slopes[side], self.doubts[side])
            factors[rows] *= np.exp(trend.at(design[rows]))[:, None]
        tails = self.trusts * self.tails + (1 - self.trusts) * tail
        return factors, 1 / np.maximum(tails, TAILS[0])[places.sides]


def _of_side(
    own: Errors, groups: Int[np.ndarray, " dim"], idle: Bool[np.ndarray, " dim"], curves: int
) -> tuple[Float[np.ndarray, "times leads groups"], float, float, float]:
    units, dim = np.unique(own.units), int(np.sum(~idle))
    least = float(np.log(own.leads.min(where=own.leads > 0, initial=0.5)))
    leads = _position(own.leads, least)
    in_time = _window(own.times, TIMES, TIME_WIDTH / np.cbrt(min(curves, MOST_CURVES)))
    in_lead = _window(leads, LEADS, LEAD_WIDTH / -least)
    by_unit = np.array([in_time[:, own.units == k] @ in_lead[:, own.units == k].T for k in units])
    near = by_unit.sum(axis=0) ** 2 / (by_unit**2).sum(axis=0)
    local = (near / (near + 3))[..., None]

    def summed(values: Float[np.ndarray, "rows count"]) -> np.ndarray:
        return np.stack([(in_time * column) @ in_lead.T for column in values.T], axis=-1)

    members = np.eye(groups.max() + 1)[groups] * ~idle[:, None]
    counts = members.sum(axis=0)
    ratios = np.where(counts, _ratios(own) @ members / np.maximum(counts, 1), 1) + LEAST_FACTOR**2
    squares, tail = _squares(own, np.sqrt(np.median(ratios, axis=0))[groups]), 0.2
    for _ in range(ROUNDS):
        weights = _weights(squares, dim, tail)[:, None]
        whole = np.log((weights * ratios).sum(axis=0) / weights.sum()) / 2
        table = local * np.log(summed(weights * ratios) / summed(weights)) / 2 + (1 - local) * whole
        squares = _squares(own, _read(table, own.times, leads)[:, groups])
        tail = TAILS[np.argmax([_likelihood(squares, dim, each) for each in TAILS])]

    share = min(PROB * (1 + 0.4 / len(units)), MOST_PROB)
    logs = np.log(squares / dim / scipy.special.fdtri(dim, 1 / tail, PROB)) / 2
    levels = np.quantile(logs, 1 - np.geomspace(0.7, 0.003, LEVELS))
    below = summed(1.0 * (logs[:, None] <= levels)) / summed(np.ones((len(logs), 1)))
    edges = np.apply_along_axis(lambda shares: np.interp(share, shares, levels), 2, below)
    table += local * edges[..., None] + (1 - local) * np.quantile(logs, share)
    trust = len(units) / (len(units) + 1)
    return trust * table, least, tail, trust


def _ratios(own: Errors) -> Float[np.ndarray, "rows dim"]:
    """Each squared error over the model's variance."""
    return own.errors**2 / np.einsum("rbii->rbi", own.shapes).reshape(own.errors.shape)


def _squares(own: Errors, factors: Float[np.ndarray, "... dim"]) -> Float[np.ndarray, " rows"]:
    """The squared Mahalanobis lengths under D S D."""
    errors = (own.errors / factors).reshape(*own.shapes.shape[:3], 1)
    squares = np.sum(errors * np.linalg.solve(own.shapes, errors), axis=(1, 2, 3))
    return squares + LEAST_FACTOR**2


def _weights(squares: Float[np.ndarray, " rows"], dim: int, tail: float) -> np.ndarray:
    """Those that make a weighted mean square the most likely scale of a Student-t."""
    return (1 + dim * tail) / (1 + squares * tail)


def _likelihood(squares: Float[np.ndarray, " rows"], dim: int, tail: float) -> float:
    """The mean log density under these tails, at the scale that suits them."""
    scale = np.median(squares) / dim / scipy.special.fdtri(dim, 1 / tail, 0.5)
    for _ in range(ROUNDS):
        scale = np.average(squares, weights=_weights(squares / scale, dim, tail)) / dim
    densities = log_kernel(squares / scale, float(dim), np.asarray(1 / tail))
    return float(np.mean(densities) - dim / 2 * np.log(scale))


def _position(leads: Float[np.ndarray, " rows"], least: float) -> Float[np.ndarray, " rows"]:
    """On the table's axis of leads, from 0 to 1."""
    return 1 - np.log(np.maximum(leads, np.exp(least))) / least


def _window(
    positions: Float[np.ndarray, " rows"], count: int, width: float
) -> Float[np.ndarray, "count rows"]:
    """Far from all rows, a node takes them all alike."""
    return np.exp(-0.5 * ((positions - np.linspace(0, 1, count)[:, None]) / width) ** 2) + 1e-12


def _read(
    table: Float[np.ndarray, "times leads groups"],
    times: Float[np.ndarray, " rows"],
    leads: Float[np.ndarray, " rows"],
) -> Float[np.ndarray, "rows groups"]:
    """D between the nodes. Beyond them it stays as it is."""
    nodes = np.clip([times, leads], 0, 1) * (np.array(table.shape[:2])[:, None] - 1)
    logs = [
        scipy.ndimage.map_coordinates(each, nodes, order=1, mode="nearest")
        for each in np.moveaxis(table, -1, 0)
    ]
    return np.exp(np.column_stack(logs))
