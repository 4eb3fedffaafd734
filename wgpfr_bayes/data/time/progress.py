"""Curves whose time is their place along a common route."""

from dataclasses import replace

import numpy as np

from wgpfr_bayes.data import doubts, tables
from wgpfr_bayes.data.fields import AnyCurves, CurveFields
from wgpfr_bayes.data.points import is_observed
from wgpfr_bayes.data.schema import PROGRESS
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold, Product
from wgpfr_bayes.geometry.route import Route

CREEP = 1e-6
"""The progress that a curve makes by the clock alone, which keeps a pause's rows in order."""
LONGEST_JUMP = 0.15
"""The share of the route by which a step may outrun twice its own length."""


def aligned(curves: AnyCurves, like: CurveFields | None) -> AnyCurves:
    """See `Curves.align`."""
    if PROGRESS in curves.table and not curves.schema.rescaled:
        raise InputError(f"The curves already have a column {PROGRESS!r}. Rename it first.")
    if like is None:
        seen = np.flatnonzero(curves.observed)
        _require_points(curves.ids, curves.index, curves.observed)
        own = np.split(curves.points[seen], np.flatnonzero(np.diff(curves.index[seen])) + 1)
        route = Route.of(_comparable(curves.manifold, curves.points[seen]), own)
    elif (
        not isinstance(like, CurveFields) or like.route is None or like.manifold != curves.manifold
    ):
        raise InputError(f"like= takes aligned curves on {curves.manifold!r}, such as fit.curves.")
    else:
        route = like.route
    times = places(route, curves.ids, curves.index, curves.times, curves.points)
    doubts.warn(_jumps(curves, route, times))
    if like is None:  # so that no place on the route lies outside the training times
        low, high = times[seen].min(), times[seen].max()
        route, times = route.between(low, high), np.clip((times - low) / (high - low), 0, 1)
    return replace(
        curves,
        schema=replace(curves.schema, time=PROGRESS, time_unit=None, duration=None),
        table=curves.table.assign(**{PROGRESS: times}),
        times=times,
        route=route,
    )


def places(
    route: Route, ids: np.ndarray, index: np.ndarray, clock: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Each row's progress. A row without a point gets it from its neighbours in time."""
    observed, result = is_observed(points), np.empty(len(index))
    _require_points(ids, index, observed)
    for rows in np.split(np.lexsort((clock, index)), np.cumsum(np.bincount(index))[:-1]):
        seen = observed[rows]
        found = np.clip(route.places(points[rows[seen]]), 0, 1)
        own = np.interp(clock[rows], clock[rows[seen]], found)
        own[seen] = found
        result[rows] = (1 - CREEP) * np.maximum.accumulate(own) + np.linspace(0, CREEP, len(rows))
    return result


def _jumps(curves: CurveFields, route: Route, times: np.ndarray) -> str | None:
    """If curves part ways, the route runs up one branch and then along another."""
    seen = np.flatnonzero(curves.observed)
    lengths = route.manifold.dist(curves.points[seen[:-1]], curves.points[seen[1:]])
    jumps = (np.diff(times[seen]) - 2 * lengths / route.length) * (np.diff(curves.index[seen]) == 0)
    if not (jumps > LONGEST_JUMP).any():
        return None
    ids = curves.ids[np.unique(curves.index[seen[1:]][jumps > LONGEST_JUMP])]
    return (
        f"The curve(s) {tables.show_all(ids, 4)} skip a part of the common route, so they may go "
        "another way than the rest, and progress would mean little. Align such curves separately."
    )


def _require_points(ids: np.ndarray, index: np.ndarray, observed: np.ndarray) -> None:
    if not (counts := np.bincount(index, observed)).all():
        raise InputError(
            f"Curve {tables.show(ids[counts.argmin()])} has no point, so it has no place on the "
            "route. Leave it out."
        )


def _comparable(manifold: Manifold, points: np.ndarray) -> Manifold:
    """The parts of a product count by their own spreads, so that units do not matter."""
    if not isinstance(manifold, Product):
        return manifold
    others = points[np.random.default_rng(0).permutation(len(points))]
    spreads = [p.manifold.dist(p.of(points), p.of(others)).mean() or 1.0 for p in manifold.layout]
    return Product(manifold.parts, spreads)
