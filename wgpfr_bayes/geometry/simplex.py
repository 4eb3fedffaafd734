"""Compositions: the shares of a whole, with Aitchison's geometry.

A tangent vector is a change of the shares' logarithms, less its mean. So only ratios count.
"""

import math
from collections.abc import Iterator
from numbers import Real

import numpy as np
from scipy.linalg import helmert

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import Array
from wgpfr_bayes.geometry.flat import Flat


class Simplex(Flat):
    """Positive shares that sum to one. Counts and percentages are divided by their total.

    Args:
        parts: The number of shares.
        zero: What replaces a zero before that division, in the data's unit: for counts, 0.5 is
            usual. By default a zero is refused.
    """

    unit = "logratio"

    def __init__(self, parts: int, zero: float | None = None) -> None:
        self.parts = whole_number(parts, "The number of shares", 2)
        if not (zero is None or (isinstance(zero, Real) and 0 < zero < math.inf)):
            raise InputError(f"zero= must be a positive number, not {zero!r}.")
        self.zero = None if zero is None else float(zero)
        self.dim = self.parts - 1
        self.point_shape = (self.parts,)

    def __repr__(self) -> str:
        return f"Simplex({self.parts}{'' if self.zero is None else f', zero={self.zero:g}'})"

    def exp(self, p: Array, v: Array) -> Array:
        xp, p, v = self._arrays(p, v)
        return self.project(p * xp.exp(v - v.max(axis=-1, keepdims=True)))

    def log(self, p: Array, q: Array) -> Array:
        xp, p, q = self._arrays(p, q)
        ratios = xp.log(q / p)
        return ratios - ratios.mean(axis=-1, keepdims=True)

    def frame(self, p: Array) -> Array:
        """Balance k grows as share k + 1 gains on the geometric mean of those before it."""
        xp, p = self._arrays(p)
        return self._per_point(p, xp.asarray(-helmert(self.parts)), trailing=2)

    def project(self, x: Array) -> Array:
        xp, x = self._arrays(x)
        if self.zero is not None:
            x = xp.where(x == 0, self.zero, x)
        return x / x.sum(axis=-1, keepdims=True)

    def faults(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        yield points.min(axis=1) < 0, "a share is negative. Correct it, or empty the point."
        yield (
            points.max(axis=1) == 0,
            "every share is zero. Empty the point, to mark it as missing.",
        )
        if self.zero is None:
            reason = (
                "a share is zero, so its ratios have no logarithm. Merge rare parts, or name a "
                f"replacement in the data's unit: manifold=Simplex({self.parts}, zero=0.5) for "
                "counts. Then check that your conclusions hold with another value."
            )
            yield points.min(axis=1) == 0, reason

    def suspicion(self, values: Array) -> str | None:
        least = values[values > 0].min()
        if self.zero is not None and self.zero > least and (values == 0).any():
            return (
                f"Zeros are replaced by {self.zero:g}, which is more than the smallest value that "
                f"was measured, {least:g}. Give zero= in the unit of the columns."
            )
        return None

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return tuple(f"balance{k + 1}" for k in range(self.dim))
