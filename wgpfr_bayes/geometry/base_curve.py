"""A curve that carries an orthonormal frame, and the anchors that hang from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from wgpfr_bayes.geometry.circle import Circle
from wgpfr_bayes.geometry.manifold import Manifold
from wgpfr_bayes.geometry.product import Part, parts_of

Functions = Callable[[np.ndarray], np.ndarray]
"""Scalar functions of time: (times,) -> (times, functions)."""


@dataclass(frozen=True, eq=False)
class BaseCurve:
    """mu_0(t) and its frame E_0(t).

    The frame is transported in parallel along the geodesic polygon through `points`. Between two
    nodes the curve leaves the polygon as `functions(t) @ coefficients` leaves its chord, so in flat
    space it is exactly that combination of the functions.

    With a `period`, the last point is the first again. The frame comes back turned, and turning it
    back evenly over the period closes it.
    """

    manifold: Manifold
    functions: Functions
    nodes: np.ndarray
    points: np.ndarray
    coefficients: np.ndarray
    period: float | None = None

    @cached_property
    def _polygon(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each node's representative and frame, and the coordinates of the step to the next."""
        manifold = self.manifold
        points, frames, steps = [self.points[0]], [manifold.frame(self.points[0])], []
        for target in self.points[1:]:
            step = manifold.log(points[-1], target)
            steps.append(manifold.coordinates(points[-1], frames[-1], step))
            frames.append(manifold.transport(points[-1], step, frames[-1]))
            points.append(manifold.project(manifold.exp(points[-1], step)))
        return np.stack(points), np.stack(frames), np.stack(steps)

    @cached_property
    def _holonomy(self) -> tuple[np.ndarray, np.ndarray]:
        """The frame's turn over one period, as angles and the planes' orthonormal pairs."""
        manifold, (points, frames, _) = self.manifold, self._polygon
        # Going through Exp and Log compares the frames even if the ends are different
        # representatives of one point.
        reach = min(1.0, manifold.injectivity_radius / 4)
        returned = manifold.log(points[0], manifold.exp(points[-1], reach * frames[-1])) / reach
        form, vectors = scipy.linalg.schur(manifold.coordinates(points[0], frames[0], returned))
        first = np.flatnonzero(np.diag(form, -1))
        angles = np.arctan2(form[first + 1, first], form[first, first])
        return angles, np.stack([vectors[:, first], vectors[:, first + 1]])

    @cached_property
    def turn(self) -> np.ndarray:
        """(dim,) The length of a whole turn in each coordinate that is an angle, and else 0."""
        parts = parts_of(self.manifold)
        turns = [2 * np.pi / part.scale * isinstance(part.manifold, Circle) for part in parts]
        return np.repeat(turns, [part.manifold.dim for part in parts])

    def unwrapped(self, logs: np.ndarray, curve: np.ndarray) -> np.ndarray:
        """Coordinates of rows that are sorted by curve and time, with whole turns added to angles.

        Each step goes the shorter way round, and each curve's mean is within half a turn of zero.
        """
        if not (self.turn.any() and len(logs)):
            return logs
        _, first, index, counts = np.unique_all(curve)
        jumps = self.whole_turns(np.diff(logs, axis=0, prepend=logs[:1])).cumsum(axis=0)
        logs = logs - (jumps - jumps[first][index])
        return logs - self.whole_turns(np.add.reduceat(logs, first) / counts[:, None])[index]

    def whole_turns(self, coordinates: np.ndarray) -> np.ndarray:
        """The nearest multiples of `turn`."""
        return self.turn * np.round(coordinates / np.where(self.turn, self.turn, 1))

    def twist(self, times: np.ndarray, coordinates: np.ndarray, sign: int = 1) -> np.ndarray:
        """Coordinates in E_0 as coordinates in the parallel frame, or back with sign -1."""
        if self.period is None:
            return coordinates
        angles, (first, second) = self._holonomy
        turn = sign * angles * ((times - self.nodes[0]) / self.period)[:, None]
        a, b = coordinates @ first, coordinates @ second
        cos, sin = np.cos(turn) - 1, np.sin(turn)
        return coordinates + (a * cos - b * sin) @ first.T + (a * sin + b * cos) @ second.T

    def unrolled(self, times: np.ndarray) -> np.ndarray:
        """The curve rolled out flat in its own frame, less the drift of a closed curve."""
        middles = (self.nodes[:-1] + self.nodes[1:]) / 2
        steps = self.twist(middles, self._polygon[2], -1)
        if self.period is not None:
            steps = steps - steps.mean(axis=0)
        starts = np.cumsum(steps, axis=0) - steps
        times, node, share = self._place(times)
        return starts[node] + share * steps[node] + self._bend(times, node, share)

    def at(self, times: np.ndarray) -> "Anchors":
        """mu_0 at these times."""
        times, node, share = self._place(times)
        points, _, steps = self._polygon
        bend = self._bend(times, node, share)
        leg = self.twist(times, share * steps[node], -1) + bend
        return Anchors(self, times, node, points[node]).moved(leg)

    def on_part(self, part: Part) -> "BaseCurve":
        """Its shadow on one part of a product, with coordinates in that part's own metric."""
        points, coefficients = part.of(self.points), part.scale * self.coefficients[:, part.axes]
        return replace(self, manifold=part.manifold, points=points, coefficients=coefficients)

    def _place(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each time within the period, the node before it and its share of the way to the next."""
        if self.period is not None:
            times = self.nodes[0] + (times - self.nodes[0]) % self.period
        node = np.clip(np.searchsorted(self.nodes, times, "right") - 1, 0, len(self.nodes) - 2)
        return times, node, ((times - self.nodes[node]) / np.diff(self.nodes)[node])[:, None]

    def _bend(self, times: np.ndarray, node: np.ndarray, share: np.ndarray) -> np.ndarray:
        distinct, inverse = np.unique(times, return_inverse=True)
        flat = (self.functions(distinct) @ self.coefficients)[inverse]
        corners = self.functions(self.nodes) @ self.coefficients
        return flat - (1 - share) * corners[node] - share * corners[node + 1]


@dataclass(frozen=True, eq=False)
class Anchors:
    """Points reached from a base curve along geodesics, each with the frame carried along.

    The frames are never formed. A vector is transported along `legs` (start, velocity) instead,
    which costs one vector per row and not `dim` of them. Arrays may have further leading axes.
    """

    base: BaseCurve
    times: np.ndarray
    node: np.ndarray
    points: np.ndarray
    legs: tuple[tuple[np.ndarray, np.ndarray], ...] = ()

    def moved(self, coordinates: np.ndarray) -> "Anchors":
        """The anchors after one more geodesic, with these coordinates as its velocity."""
        velocity = self.vectors(coordinates)
        ends = self.base.manifold.exp(self.points, velocity)
        legs = (*self.legs, (self.points, velocity))
        return Anchors(self.base, self.times, self.node, ends, legs)

    def exp(self, coordinates: np.ndarray) -> np.ndarray:
        """The points with these normal coordinates, of shape (..., rows, *point_shape)."""
        return self.moved(coordinates).points

    def log(self, points: np.ndarray) -> np.ndarray:
        """The normal coordinates of points, of shape (..., rows, dim)."""
        return self.coordinates(self.base.manifold.log(self.points, points))

    def log_along(self, points: np.ndarray, curve: np.ndarray) -> np.ndarray:
        """`log` for rows sorted by curve and time, so that no angle jumps by a turn."""
        return self.base.unwrapped(self.log(points), curve)

    def log_jacobian(self, points: np.ndarray) -> np.ndarray:
        """log |det d Exp| at the normal coordinates of points."""
        manifold = self.base.manifold
        vectors = manifold.log(self.points, points)
        return manifold.log_jacobian(self.points, vectors) + manifold._log_unit_volume

    def vectors(self, coordinates: np.ndarray) -> np.ndarray:
        """The tangent vectors at the anchors that have these coordinates."""
        manifold = self.base.manifold
        coordinates = self.base.twist(self.times, coordinates)
        vectors = np.empty((*coordinates.shape[:-1], *manifold.point_shape))
        for rows, _, frame in self._by_node():
            vectors[self._select(rows)] = manifold.vector(frame, coordinates[..., rows, :])
        for start, velocity in self.legs:
            vectors = manifold.transport(start, velocity, vectors)
        return vectors

    def coordinates(self, vectors: np.ndarray) -> np.ndarray:
        """The coordinates of tangent vectors at the anchors."""
        manifold, end = self.base.manifold, self.points
        for start, velocity in reversed(self.legs):
            vectors = manifold.transport(
                end, -manifold.transport(start, velocity, velocity), vectors
            )
            end = start
        coordinates = np.empty((*vectors.shape[: -len(manifold.point_shape)], manifold.dim))
        for rows, point, frame in self._by_node():
            coordinates[..., rows, :] = manifold.coordinates(
                point, frame, vectors[self._select(rows)]
            )
        return self.base.twist(self.times, coordinates, -1)

    def on_part(self, part: Part, base: BaseCurve) -> "Anchors":
        """Their shadows on one part of a product. `base` is that of their base curve."""
        legs = tuple((part.of(start), part.of(velocity)) for start, velocity in self.legs)
        return Anchors(base, self.times, self.node, part.of(self.points), legs)

    def _select(self, rows: np.ndarray) -> tuple:
        return (..., rows, *(slice(None) for _ in self.base.manifold.point_shape))

    def _by_node(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        points, frames, _ = self.base._polygon
        order = np.argsort(self.node, kind="stable")
        nodes, starts = np.unique(self.node[order], return_index=True)
        for node, rows in zip(nodes, np.split(order, starts[1:]), strict=False):
            yield rows, points[node], frames[node]
