"""The data's own scales, which default priors, bounds and starting values follow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.process.channels import Channels

NOISE_FLOOR = 1e-5
"""The least noise, as a share of the spread."""
PERSISTENCES = np.geomspace(0.1, 3.0, 50)


@dataclass(frozen=True)
class Extent:
    """Where a kernel's input lies in the training data: its origin and its width."""

    origin: float
    width: float


@dataclass(frozen=True, eq=False)
class Scales:
    """Sizes measured around the least-squares chart.

    Attributes:
        spread: The root-mean-square residual.
        roughness: The noise that would explain how far points lie off their neighbours'
            chord.
        reach: The root-mean-square distance from the base curve.
        extents: Of each functional covariate, and of time under None.
        design_root: The triangular T with U'U / curves = T'T.
        persistence: The length scale of a Matern 3/2 process that changes as fast as the residuals,
            as a share of the range of times.
        floor: The least noise.
        bursts: The share of the residuals' squared movement in the largest twentieth of steps.
    """

    spread: Float[np.ndarray, " groups"]
    roughness: Float[np.ndarray, " groups"]
    reach: float
    extents: dict[str | None, Extent]
    design_root: Float[np.ndarray, "terms terms"]
    persistence: float
    floor: Float[np.ndarray, " groups"]
    bursts: float

    @property
    def inverse_root(self) -> Float[np.ndarray, "terms terms"]:
        """U times this has orthogonal columns."""
        return np.linalg.inv(self.design_root)

    def widths(self, channels: Channels) -> Float[np.ndarray, " dim"]:
        """The spread on each axis."""
        return self.spread[channels.axis_groups] * np.asarray(channels.scale)

    @classmethod
    def of(
        cls,
        chart: Chart,
        data: Observations,
        columns: list[str],
        by_group: Callable[[np.ndarray], np.ndarray],
    ) -> "Scales":
        """`by_group` gives the root mean square of some residuals in each group of axes."""
        residuals = chart.to_tangent(data)
        curves, terms = data.design.shape
        spread = by_group(residuals) * np.sqrt(curves / max(curves - terms, 1))
        # Axes along which nothing varies but rounding still need a size.
        magnitude = chart.manifold._magnitude(data.points)
        varies = spread > max(1e-9 * spread.max(), 1e-11 * magnitude)
        spread = np.where(varies, spread, max(1e-4 * spread.max(), 1e-9 * magnitude))
        kinks = _kinks(data, residuals)
        roughness = by_group(kinks) if len(kinks) else spread
        logs = chart.base.at(data.times).log(data.points)
        reach = max(float(np.sqrt(np.mean(np.sum(logs**2, axis=1)))), spread.max())
        first, last = chart.span
        extents: dict[str | None, Extent] = {
            None: Extent(first, chart.phi.period or last - first or 1.0)
        }
        for name, values in zip(columns, data.inputs.T, strict=False):
            if np.ptp(values) == 0:
                raise InputError(
                    f"The functional covariate {name!r} never changes. Take it out of the kernel."
                )
            extents[name] = Extent(float(values.mean()), 4 * float(values.std()))
        roughness = np.clip(roughness, 10 * NOISE_FLOOR * spread, spread)
        persistence = _persistence(data, residuals, kinks, extents[None].width)
        root = design_root(data.settings)
        shape = persistence, NOISE_FLOOR * spread, _bursts(data, residuals)
        return cls(spread, roughness, reach, extents, root, *shape)


def design_root(design: Float[np.ndarray, "curves terms"]) -> Float[np.ndarray, "terms terms"]:
    """The upper-triangular T with a positive diagonal and U'U / curves = T'T."""
    if not design.shape[1]:
        return np.zeros((0, 0))
    root = np.linalg.qr(design, mode="r") / np.sqrt(len(design))
    return np.where(np.diag(root) < 0, -1, 1)[:, None] * root


def _persistence(
    data: Observations,
    residuals: Float[np.ndarray, "rows dim"],
    kinks: Float[np.ndarray, "inner dim"],
    width: float,
) -> float:
    """From the correlation of rows an eighth of a curve apart, with the noise taken out."""
    later = np.arange(len(data.times)) + np.maximum(data.lengths // 8, 1)[data.index]
    rows = np.flatnonzero(later < (data.starts + data.lengths)[data.index])
    if not len(kinks):
        return float(PERSISTENCES[-1])
    a, b, noise = residuals[rows], residuals[later[rows]], np.mean(kinks**2)
    s = 3**0.5 * np.mean(data.times[later[rows]] - data.times[rows]) / width / PERSISTENCES
    variance = np.mean(a**2 + b**2) / 2
    correlation = np.mean(a * b) / (max(variance - noise, 0.1 * variance) or 1.0)
    return float(np.interp(correlation, (1 + s) * np.exp(-s), PERSISTENCES))


def _bursts(data: Observations, residuals: Float[np.ndarray, "rows dim"]) -> float:
    """Each curve counts by its own size. A running median of five first takes out bad points."""
    first, last = data.starts[data.index], (data.starts + data.lengths - 1)[data.index]
    near = np.clip(np.arange(len(first)) + np.arange(-2, 3)[:, None], first, last)
    filtered = np.column_stack([np.median(axis[near], axis=0) for axis in residuals.T])
    squares = np.sum((filtered[near[3]] - filtered) ** 2, axis=1)
    means = np.bincount(data.index, squares) / data.lengths
    shares = np.sort(squares / np.maximum(means, 1e-300)[data.index])
    return float(shares[::-1][: len(shares) // 20].sum() / (shares.sum() or 1.0))


def _kinks(
    data: Observations, residuals: Float[np.ndarray, "rows dim"]
) -> Float[np.ndarray, "inner dim"]:
    """Each inner point less its neighbours' chord, scaled to keep the variance of white noise."""
    times, index = data.times, data.index
    rows = 1 + np.flatnonzero((index[:-2] == index[2:]) & (times[2:] > times[:-2]))
    share = ((times[rows] - times[rows - 1]) / (times[rows + 1] - times[rows - 1]))[:, None]
    chord = (1 - share) * residuals[rows - 1] + share * residuals[rows + 1]
    return (residuals[rows] - chord) / np.sqrt(1 + share**2 + (1 - share) ** 2)
