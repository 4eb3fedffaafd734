"""The scalar functions phi(t) in which mean curves are written."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import scipy.interpolate
from jaxtyping import Float, Int

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.errors import InputError

MIN_NODES = 65
LEAST_SMOOTH = 12
"""The fewest functions in a default smooth basis, so that it can bend between few times."""
RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Phi:
    """A basis placed on a time axis.

    With a `period` it is the Fourier basis from `breaks[0]`. Otherwise it is the B-splines of
    `degree` between `breaks`, which go on in straight lines beyond them. If it is `smooth`,
    the data need not determine every function, because the prior ties them together.
    """

    size: int
    breaks: Float[np.ndarray, " breaks"]
    degree: int = 0
    period: float | None = None
    smooth: bool = False

    def __call__(self, times: Float[np.ndarray, "*rows"]) -> Float[np.ndarray, "*rows size"]:
        times = times - self.breaks[0]
        if self.period is not None:
            k = np.arange(self.size)
            angles = 2 * np.pi * (times / self.period)[:, None] * ((k + 1) // 2)
            return np.where(k % 2, np.sin(angles), np.cos(angles))
        splines = self._splines
        inside = np.clip(times, 0.0, splines.t[-1])
        values = splines(inside)
        if (beyond := times != inside).any():
            values[beyond] += (times - inside)[beyond, None] * splines(inside[beyond], nu=1)
        return values

    @cached_property
    def _splines(self) -> scipy.interpolate.BSpline:
        knots = np.pad(self.breaks - self.breaks[0], self.degree, mode="edge")
        return scipy.interpolate.BSpline(knots, np.eye(self.size), self.degree)

    @property
    def _bending(self) -> Float[np.ndarray, "size size"]:
        """S in b'Sb, the integral of a spline's squared acceleration as time runs from 0 to 1."""
        ends = self.breaks - self.breaks[0]
        steps, (places, _) = np.diff(ends), np.polynomial.legendre.leggauss(2)
        times = ends[:-1, None] + steps[:, None] * (1 + places) / 2
        second = self._splines(times, nu=2)
        return ends[-1] ** 3 * np.einsum("s,sqi,sqj->ij", steps / 2, second, second)

    def ridge(self, rows: int) -> Float[np.ndarray, "size size"]:
        """A penalty for least squares on so many rows. It decides only what they leave open."""
        if not self.smooth:
            return np.zeros((self.size, self.size))
        return RIDGE * rows / self.size / np.median(np.diag(self._bending)) * self._bending

    @property
    def nodes(self) -> Float[np.ndarray, " nodes"]:
        """Times close enough together to carry a frame along any curve in this basis."""
        if self.degree == 1:
            return self.breaks
        spans = len(self.breaks) - 1
        count = spans * -(-max(MIN_NODES - 1, 4 * self.size) // spans) + 1
        return np.interp(np.linspace(0, spans, count), np.arange(spans + 1), self.breaks)


@dataclass(frozen=True, repr=False)
class BSpline:
    """Cubic B-splines.

    Args:
        size: The number of functions. Below four, the basis is the polynomials of degree
            `size - 1`. By default a smooth basis has the knots that the data need, and any other
            follows the number of points in a curve.
        smooth: Give the mean curves the prior that smooths noise and nothing else. By default only
            a basis without a `size` is smooth. Others have knots at quantiles of the times.
    """

    size: int | None = None
    smooth: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.smooth, bool | np.bool_ | None):
            raise InputError(f"smooth must be True or False, not {self.smooth!r}.")
        smooth = self.size is None if self.smooth is None else bool(self.smooth)
        object.__setattr__(self, "smooth", smooth)
        if self.size is not None:
            what = "The size of a smooth basis" if smooth else "The size of a basis"
            object.__setattr__(self, "size", whole_number(self.size, what, 4 if smooth else 1))

    def __repr__(self) -> str:
        usual = self.smooth == (self.size is None)
        return f"BSpline(size={self.size}{'' if usual else f', smooth={self.smooth}'})"

    def _place(self, times: Float[np.ndarray, " rows"]) -> Phi:
        assert self.size is not None
        if self.smooth:
            return smooth_splines(self.size, times)
        distinct, counts = _distinct(self, self.size, times)
        degree = min(3, self.size - 1)
        spans = self.size - degree
        if len(distinct) == 1:
            return Phi(1, np.array([distinct[0], distinct[0] + 1]))
        ranks = np.arange(len(distinct))
        mass = np.cumsum(counts) - counts / 2
        places = np.interp(np.linspace(mass[0], mass[-1], spans + 1), mass, ranks)
        # Knots keep up to two distinct times apart, so that the data determine every function.
        least = min(2.0, ranks[-1] / spans) * np.arange(spans + 1)
        places = np.minimum(np.maximum.accumulate(places - least), ranks[-1] - least[-1]) + least
        breaks = np.interp(places, ranks, distinct)
        breaks[[0, -1]] = distinct[[0, -1]]
        return Phi(self.size, breaks, degree)


@dataclass(frozen=True)
class Fourier:
    """A constant, then sines and cosines in turn. Mean curves in this basis close up.

    Args:
        size: The number of functions. An odd number gives each sine its cosine.
        period: In the units of time. By default it is the range of the training times, so the
            first and the last time are the same moment of the cycle.
    """

    size: int
    period: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", whole_number(self.size, "The size of a basis", 1))
        object.__setattr__(self, "period", checked_period(self.period))

    def _place(self, times: Float[np.ndarray, " rows"]) -> Phi:
        distinct, _ = _distinct(self, self.size, times)
        period = self.period or float(distinct[-1] - distinct[0]) or 1.0
        return Phi(self.size, np.array([distinct[0], distinct[0] + period]), period=period)


@dataclass(frozen=True)
class Pointwise:
    """A free value at every distinct training time, and straight lines between them."""

    def _place(self, times: Float[np.ndarray, " rows"]) -> Phi:
        distinct = np.unique(times)
        return Phi(len(distinct), distinct, 1) if len(distinct) > 1 else BSpline(1)._place(times)


Basis = BSpline | Fourier | Pointwise


def place_basis(
    basis: Basis | None, times: Float[np.ndarray, " rows"], index: Int[np.ndarray, " rows"]
) -> Phi:
    """The basis on these times. Without a size, curves of n points get 2 sqrt(n) splines."""
    basis = basis or BSpline(smooth=False)
    if isinstance(basis, BSpline) and basis.size is None:
        size = int(np.clip(round(2 * np.sqrt(np.median(np.bincount(index)))), 4, 30))
        count = len(np.unique(times))
        smooth = basis.smooth and count >= 4
        basis = BSpline(max(size, LEAST_SMOOTH) if smooth else min(size, count), smooth)
    return basis._place(times)


def smooth_splines(size: int, times: Float[np.ndarray, " rows"]) -> Phi:
    """Half of the knots follow the data, and half are spread evenly, so that gaps get some."""
    distinct, counts = np.unique(times, return_counts=True)
    if len(distinct) < 3:
        raise InputError("A smooth basis needs three distinct times or more. Use Pointwise().")
    mass = np.cumsum(counts) - counts / 2
    place = sum((each - each[0]) / np.ptp(each) for each in (mass, distinct))
    return Phi(size, np.interp(np.linspace(0, 2, size - 2), place, distinct), 3, smooth=True)


def checked_period(period: float | None) -> float | None:
    """A period as a float, or None for the default."""
    if period is not None and not (isinstance(period, Real) and 0 < period < np.inf):
        raise InputError(f"period must be a positive number, not {period!r}.")
    return None if period is None else float(period)


def _distinct(
    basis: Basis, size: int, times: Float[np.ndarray, " rows"]
) -> tuple[np.ndarray, np.ndarray]:
    distinct, counts = np.unique(times, return_counts=True)
    if size > len(distinct):
        raise InputError(
            f"{basis} has more functions than the {len(distinct)} distinct times can determine. "
            "Use a smaller size, or Pointwise()."
        )
    return distinct, counts
