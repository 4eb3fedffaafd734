"""Where a predicted row lies, in time and in relation to its curve's seen points."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wgpfr_bayes.model.kernels import Constant, Periodic
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.results.predict.curve_rows import CurveRows

SIDES = NOTHING_SEEN, AFTER, BETWEEN, BEFORE = range(4)


class Places(NamedTuple):
    """Times and leads are shares of the range of the training times.

    Attributes:
        sides: Which of `SIDES` each row is on.
        leads: How far each is from the seen points, or between two, how far those are apart. With
            none it is 1.
    """

    sides: Int[np.ndarray, " rows"]
    times: Float[np.ndarray, " rows"]
    leads: Float[np.ndarray, " rows"]

    @classmethod
    def of(
        cls,
        times: Float[np.ndarray, " rows"],
        seen: Float[np.ndarray, " seen"],
        span: tuple[float, float],
        period: float | None = None,
    ) -> "Places":
        """With a `period`, time is a circle, and so every row lies between seen points."""
        width = period or span[1] - span[0] or 1.0
        if period:
            times, seen = (span[0] + (each - span[0]) % period for each in (times, seen))
            seen = np.r_[seen - period, seen, seen + period]
        shares = (times - span[0]) / width
        if not len(seen):
            return cls(np.full(len(times), NOTHING_SEEN), shares, np.ones(len(times)))
        seen = np.sort(seen)
        later = np.searchsorted(seen, times)
        before, after = seen[np.clip([later - 1, later], 0, len(seen) - 1)]
        sides = np.select([times > seen[-1], times < seen[0]], [AFTER, BEFORE], BETWEEN)
        return cls(sides, shares, (np.maximum(after, times) - np.minimum(before, times)) / width)


def places_of(at: CurveRows, seen: CurveRows) -> Places:
    """The same for a replayed forecast and for one that reads its size from those."""
    return Places.of(at.times, seen.times, at.model.chart.span, period_of(at.model))


def period_of(model: Model) -> float | None:
    """The time after which the residuals repeat exactly, if they do."""
    periods = {
        part.factor.option or model.scales.extents[None].width
        if isinstance(part.factor, Periodic) and not part.factor.columns
        else None
        for part in model.covariance.parts
        if not isinstance(part.factor, Constant)
    }
    return periods.pop() if len(periods) == 1 else None
