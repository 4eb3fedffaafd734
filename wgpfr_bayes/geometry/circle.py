"""Directions and other angles, in degrees."""

import math
from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.geometry.arrays import Array
from wgpfr_bayes.geometry.flat import Flat

DEGREES = 180 / math.pi


class Circle(Flat):
    """One angle, from 0 to 360 degrees. Tangent vectors and distances are in radians.

    Between opposite angles, Log turns backwards.
    """

    dim = 1
    point_shape = (1,)
    injectivity_radius = math.pi
    unit = "degrees"
    unit_scale = DEGREES

    def exp(self, p: Array, v: Array) -> Array:
        _, p, v = self._arrays(p, v)
        return self.project(p + DEGREES * v)

    def log(self, p: Array, q: Array) -> Array:
        xp, p, q = self._arrays(p, q)
        return (q - p - 360 * xp.floor((q - p + 180) / 360)) / DEGREES

    def project(self, x: Array) -> Array:
        """The angle from 0 up to 360. Rounding does not take 0 to 359.99..."""
        xp, x = self._arrays(x)
        turned = x - 360 * xp.floor((x + 1e-11) / 360)
        return xp.where(turned < 0, 0.0, turned)

    def faults(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        reason = (
            "the angle is outside -360 to 360 degrees. Empty it if it is a code for missing, such "
            "as 999, and otherwise take its remainder after dividing by 360."
        )
        yield np.abs(points[:, 0]) > 360, reason

    def suspicion(self, values: Array) -> str | None:
        if 0 < np.abs(values).max() <= 2 * np.pi:
            return (
                "Every angle is within 6.28 of zero, as if they were in radians. They are read as "
                "degrees; numpy.degrees converts them."
            )
        return None

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return ("angle",)

    @property
    def column_names(self) -> tuple[str, ...]:
        return ("angle",)

    def region_columns(
        self, point: Array, frame: Array, covariance: Array, radius: Array
    ) -> dict[str, np.ndarray]:
        """The ends of the arc. They are not wrapped, so that their difference is its length."""
        half = DEGREES * radius * np.sqrt(covariance[..., 0, 0])
        return {"lower": point[..., 0] - half, "upper": point[..., 0] + half}
