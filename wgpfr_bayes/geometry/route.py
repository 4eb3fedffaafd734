"""The common route of some curves, and each curve's monotone map onto it.

It is a principal curve (Hastie and Stuetzle, 1989) whose projections keep each curve's order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.optimize
from jaxtyping import Float

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.manifold import Manifold

NODES, ROUNDS = 101, 12
BANDWIDTH = 0.02
"""Of the route's smoother, as a share of its length."""
FINE, COARSE = 60, 12
"""Curves are thinned to steps of their extent over these, so that a pause counts once."""
MOST_CURVES, MOST_POINTS, PILOTS = 40, 120, 6
"""The route is learned from at most so many curves, and so many points of each."""
BATCH = 20_000


@dataclass(frozen=True, eq=False)
class Route:
    """A geodesic polygon whose nodes are evenly spaced. A place on it is a share of its length."""

    manifold: Manifold
    nodes: Float[np.ndarray, "nodes ..."]

    @classmethod
    def of(cls, manifold: Manifold, curves: Sequence[np.ndarray]) -> "Route":
        """From each curve's points in the order of time."""
        extents = np.array([_extent(manifold, each) for each in curves])
        if not extents.max() > 1e-9 * manifold._magnitude(np.concatenate(curves)):
            raise InputError("No curve moves, so there is no route to align them along.")
        order = np.argsort(-extents, kind="stable")
        order = order[np.unique(np.linspace(0, len(order) - 1, MOST_CURVES).astype(int))]
        step = np.quantile(extents[extents > 0], 0.75)
        thinned = [_thinned(manifold, curves[k], step / FINE) for k in order]
        rough = [_thinned(manifold, each, step / COARSE) for each in thinned]
        pilots = [cls.through(manifold, each) for each in rough[:PILOTS] if len(each) > 1]
        route = min(pilots, key=lambda pilot: sum(pilot._misfit(each) for each in rough))
        for _ in range(ROUNDS):
            route = route._smoothed(thinned, [route.places(each) for each in thinned])
        return route

    @classmethod
    def through(cls, manifold: Manifold, points: np.ndarray) -> "Route":
        lengths = np.r_[0, np.cumsum(manifold.dist(points[:-1], points[1:]))]
        wanted = np.linspace(0, lengths[-1], NODES)
        return cls(
            manifold, _between(manifold, points, np.interp(wanted, lengths, range(len(points))))
        )

    @property
    def length(self) -> float:
        return float(self._steps.sum())

    def between(self, low: float, high: float) -> "Route":
        return Route(self.manifold, self._at(np.linspace(low, high, NODES)))

    def places(self, points: np.ndarray) -> Float[np.ndarray, " points"]:
        """Those that never go back and have the least sum of squared distances.

        Beyond the ends the route goes straight on, so a place may lie outside [0, 1].
        """
        shares, squares = self._projected(points)
        # Between equally good segments, as where a closed route ends, the earlier one wins.
        totals = squares + 1e-6 * self._steps.mean() ** 2 * np.arange(NODES - 1)
        for k in range(1, len(totals)):
            totals[k] += np.minimum.accumulate(totals[k - 1])
        segments, last = np.empty(len(totals), dtype=int), NODES
        for k in reversed(range(len(totals))):
            segments[k] = last = int(totals[k, : last + 1].argmin())
        places = (segments + shares[np.arange(len(shares)), segments]) / (NODES - 1)
        return scipy.optimize.isotonic_regression(places).x

    @cached_property
    def _steps(self) -> Float[np.ndarray, " segments"]:
        return np.maximum(self.manifold.dist(self.nodes[:-1], self.nodes[1:]), 1e-150)

    def _projected(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point and segment, the nearest share of it and the squared distance.

        At the distances a and b from the ends of a segment of length c, the law of cosines gives
        the share s = (a^2 - b^2 + c^2) / (2 c^2).
        """
        batches = np.array_split(points, min(len(points), 1 + points.size // BATCH))
        ends = np.concatenate([self.manifold.dist(b[:, None], self.nodes) for b in batches]) ** 2
        a, b, c = ends[:, :-1], ends[:, 1:], self._steps**2
        free = (a - b + c) / (2 * c)
        shares = np.clip(free, 0, 1)
        squares = a + c * shares * (shares - 2 * free)
        shares[:, 0], shares[:, -1] = np.minimum(free[:, 0], 1), np.maximum(free[:, -1], 0)
        return shares, squares

    def _at(self, places: np.ndarray) -> np.ndarray:
        return _between(self.manifold, self.nodes, places * (NODES - 1))

    def _misfit(self, points: np.ndarray) -> float:
        nearest = self._at(np.clip(self.places(points), 0, 1))
        return float(self.manifold.dist(points, nearest).mean())

    def _smoothed(self, curves: Sequence[np.ndarray], places: Sequence[np.ndarray]) -> "Route":
        """A local linear regression of the points on their places, in which curves count alike."""
        manifold, points, at = self.manifold, np.concatenate(curves), np.concatenate(places)
        index = np.repeat(np.arange(len(curves)), list(map(len, curves)))
        grid = np.linspace(max(at.min(), -0.25), min(at.max(), 1.25), NODES)
        gaps = np.concatenate([np.diff(each) for each in places])
        width = max(BANDWIDTH * np.ptp(grid), np.median(gaps) / 2, 1e-9)
        nodes = self._at(grid)
        for k, place in enumerate(grid):
            near = np.flatnonzero(np.abs(at - place) < 3 * width)
            if not len(near):
                continue
            offsets = (at[near] - place) / width
            weights = np.exp(-0.5 * offsets**2) - np.exp(-4.5)
            weights /= np.bincount(index[near], weights)[index[near]] + 0.5
            # The route itself gives the slope where few points are near.
            logs = manifold.log(nodes[k], points[near]) - manifold.log(nodes[k], self._at(at[near]))
            bends = manifold.log(nodes[k], self._at(place + width * np.array([-1.0, 1.0])))
            design = np.column_stack([np.ones(len(near)), offsets])
            gram = design.T @ (weights[:, None] * design) + 0.3 * np.eye(2)
            move = np.tensordot(weights * np.linalg.solve(gram, design.T)[0], logs, 1)
            nodes[k] = manifold.project(manifold.exp(nodes[k], move + bends.sum(axis=0) / 4))
        return Route.through(manifold, nodes)


def _between(manifold: Manifold, points: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Along the geodesics that join the points, at positions such as 2.5."""
    before = np.clip(np.floor(positions).astype(int), 0, len(points) - 2)
    steps = manifold.log(points[before], points[before + 1])
    return manifold.project(manifold.exp(points[before], ((positions - before) * steps.T).T))


def _extent(manifold: Manifold, points: np.ndarray) -> float:
    """About the largest distance between two of them."""
    return float(manifold.dist(points[manifold.dist(points[0], points).argmax()], points).max())


def _thinned(manifold: Manifold, points: np.ndarray, step: float) -> np.ndarray:
    """The first point, and then each that is a step away from the last one kept."""
    kept, start = [0], 1
    while start < len(points):
        far = manifold.dist(points[kept[-1]], points[start : start + 32]) >= step
        kept += [start + int(far.argmax())] * bool(far.any())
        start = kept[-1] + 1 if far.any() else start + 32
    return points[np.unique(np.take(kept, np.linspace(0, len(kept) - 1, MOST_POINTS).astype(int)))]
