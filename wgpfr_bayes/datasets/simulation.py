"""Simulated curves beside their truth, and the steps that the generators share."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from wgpfr_bayes.data import Curves
from wgpfr_bayes.datasets.residuals import Residuals
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold


@dataclass(frozen=True, eq=False)
class Simulation:
    """Curves drawn from the two-stage model, with the truth behind them. Arrays are read-only.

    Attributes:
        curves: The data, with the columns `curve` (0, 1, ...), `time` and `group` (`"a"` for the
            first half of the curves, then `"b"`).
        times: (times,), or (curves, times) if each curve has its own.
        points: (curves, times, *point shape) The observed points.
        latent: The same without noise.
        means: The true mean of each curve, in the same shape.
        base: (*times.shape, *point shape) The base curve that the means were laid out from.
    """

    curves: Curves
    times: np.ndarray = field(repr=False)
    points: np.ndarray = field(repr=False)
    latent: np.ndarray = field(repr=False)
    means: np.ndarray = field(repr=False)
    base: np.ndarray = field(repr=False)
    _residuals: Residuals = field(repr=False)

    def __post_init__(self) -> None:
        for array in (self.times, self.points, self.latent, self.means, self.base):
            array.flags.writeable = False

    def oracle(self, curve: int, seen: Any) -> np.ndarray:
        """Predict a curve from some of its points, knowing its true mean and hyperparameters.

        Args:
            curve: The curve's position.
            seen: (times,) A Boolean mask of the points to condition on.

        Returns:
            (times, *point shape) Exp of the conditional mean of the noise-free residual.
        """
        count, length = self.points.shape[:2]
        seen = np.asarray(seen)
        if not isinstance(curve, Integral) or not -count <= curve < count:
            raise InputError(f"curve must be a position from 0 to {count - 1}, not {curve!r}.")
        if seen.dtype != bool or seen.shape != (length,):
            raise InputError(f"seen must be a mask of {length} Booleans, one for each time.")
        manifold, mean = self.curves.manifold, self.means[curve]
        vectors = manifold.log(mean, self.points[curve])
        return manifold.exp(mean, self._residuals.condition(curve, seen, vectors))


def two_groups(curves: int, points: int) -> np.ndarray:
    """Check a generator's sizes, and give each curve's group: 0 for the first half, then 1."""
    if not isinstance(curves, Integral) or curves < 2 or curves % 2:
        raise InputError(f"curves must be even, to make two equal groups, not {curves!r}.")
    if not isinstance(points, Integral) or points < 2:
        raise InputError(f"points must be a whole number of at least 2, not {points!r}.")
    return np.repeat([0, 1], curves // 2)


def carry(manifold: Manifold, p: np.ndarray, v: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """A frame at p, transported to exp(p, v)."""
    axis = -len(manifold.point_shape) - 1
    return manifold.transport(np.expand_dims(p, axis), np.expand_dims(v, axis), frame)


def observe(
    manifold: Manifold,
    times: np.ndarray,
    base: np.ndarray,
    means: np.ndarray,
    residuals: Residuals,
    seed: int,
) -> Simulation:
    """The second stage: draw the residuals, and wrap them around the means."""
    process, noise = residuals.draw(np.random.default_rng(seed))
    points = manifold.exp(means, process + noise)
    groups = np.array(["a", "b"])[two_groups(*means.shape[:2])]
    curves = Curves.from_arrays(points, times, manifold=manifold, covariates={"group": groups})
    return Simulation(curves, times, points, manifold.exp(means, process), means, base, residuals)
