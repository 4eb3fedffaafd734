"""When a path first comes near something, and how near it gets. Both follow from its offsets.

Between two times a path is straight in its offset y, but for its roughness. The times are evenly
spaced.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from jaxtyping import Bool, Float

WINDOW = 32
"""The steps over which a path's roughness is measured."""


class Offsets(NamedTuple):
    """Where some paths are, seen from what they approach.

    Attributes:
        y: Its length less `margin` is the distance.
        jump: Beyond this length y may jump, as it does across the cut locus.
        margin: It lets a distance be negative, inside an area. The kinks in such a y come from
            the area's corners, and are not taken for roughness.
    """

    y: Float[np.ndarray, "samples steps dim"]
    jump: float = np.inf
    margin: float = 0.0

    @property
    def radii(self) -> Float[np.ndarray, "samples steps"]:
        return np.linalg.norm(self.y, axis=-1)

    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """a and b in |y + s d|^2 = a s^2 + 2 b s + y'y, along each step d."""
        steps = np.diff(self.y, axis=1)
        return np.maximum((steps**2).sum(axis=-1), 1e-300), (self.y[:, :-1] * steps).sum(axis=-1)

    def straight(self, reach: float = 0.0) -> Bool[np.ndarray, "samples between"]:
        radii = self.radii
        return np.minimum(radii[:, :-1], radii[:, 1:]) < max(self.jump, reach)


def first_entries(
    times: Float[np.ndarray, " steps"],
    parts: Sequence[tuple[Offsets, float]],
    rng: np.random.Generator,
) -> Float[np.ndarray, " samples"]:
    """The time at which each path is first within the distance of every part at once, or NaN."""
    inside = np.all([each.radii <= each.margin + distance for each, distance in parts], axis=0)
    entries = np.where(inside[:, 0], times[0], np.nan)
    if len(times) < 3:
        return entries
    begins, ends = zip(*(_shares_within(*part, rng) for part in parts), strict=True)
    begin = np.max(begins, axis=0)
    enters = (begin <= np.min(ends, axis=0)) | inside[:, 1:]
    moments = times[:-1] + np.minimum(begin, 1) * np.diff(times)
    first = moments[np.arange(len(moments)), enters.argmax(axis=1)]
    return np.fmin(entries, np.where(enters.any(axis=1), first, np.nan))


def closest(
    times: Float[np.ndarray, " steps"], offsets: Offsets
) -> tuple[Float[np.ndarray, " samples"], Float[np.ndarray, " samples"]]:
    """Each path's least distance, and its time. For a path into an area, that of its entry."""
    radii = offsets.radii
    if len(times) < 2:
        return np.maximum(radii[:, 0] - offsets.margin, 0), np.full(len(radii), times[0])
    a, b = offsets.steps()
    shares = np.where(offsets.straight(), np.clip(-b / a, 0, 1), radii[:, 1:] < radii[:, :-1])
    squares = radii[:, :-1] ** 2 + shares * (2 * b + shares * a)
    distances = np.maximum(np.sqrt(np.maximum(squares, 0)) - offsets.margin, 0)
    best = np.arange(len(radii)), distances.argmin(axis=1)
    return distances[best], (times[:-1] + shares * np.diff(times))[best]


def _shares_within(
    offsets: Offsets, distance: float, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "samples between"], Float[np.ndarray, "samples between"]]:
    """The shares of each step between which it is within `distance`. If it never is, they cross.

    A Brownian bridge of the step variance v, from p to q outside an edge, touches it with the
    chance exp(-2 p q / v). On a smooth path v is next to nothing.
    """
    radii, reach = offsets.radii, offsets.margin + distance
    near, (a, b) = offsets.straight(reach), offsets.steps()
    discriminant = b**2 - a * (radii[:, :-1] ** 2 - reach**2)
    root = np.sqrt(np.maximum(discriminant, 0.0))
    begin = np.where(radii[:, :-1] <= reach, 0.0, np.maximum((-b - root) / a, 0))
    end = np.where(radii[:, 1:] <= reach, 1.0, np.minimum((-b + root) / a, 1))
    meets = near & (discriminant >= 0) & (begin <= end)

    outside = np.maximum(radii - reach, 0.0)
    odds = 2 * outside[:, :-1] * outside[:, 1:] / _step_variances(offsets.y, radii, near)
    touches = near & (not offsets.margin) & (rng.standard_exponential(odds.shape) > odds)
    return np.select([meets, touches], [begin, 0.5], 2.0), np.select(
        [meets, touches], [end, 0.5], -1
    )


def _step_variances(
    y: Float[np.ndarray, "samples steps dim"],
    radii: Float[np.ndarray, "samples steps"],
    near: Bool[np.ndarray, "samples between"],
) -> Float[np.ndarray, "samples between"]:
    """Along the offset. A Brownian path's second difference has twice its step's variance."""
    kinks = (np.diff(y, 2, axis=1) * y[:, 1:-1]).sum(axis=-1) / np.maximum(radii[:, 1:-1], 1e-300)
    squares = np.pad(kinks**2 * (near[:, 1:] & near[:, :-1]) / 2, [(0, 0), (0, 1)], mode="edge")
    return np.maximum(scipy.ndimage.uniform_filter1d(squares, WINDOW, axis=1), 1e-150)
