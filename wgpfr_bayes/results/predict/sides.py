"""Where a predicted row lies, in time and in relation to its curve's seen points."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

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
    ) -> "Places":
        width = span[1] - span[0] or 1.0
        shares = (times - span[0]) / width
        if not len(seen):
            return cls(np.full(len(times), NOTHING_SEEN), shares, np.ones(len(times)))
        seen = np.sort(seen)
        later = np.searchsorted(seen, times)
        before, after = seen[np.clip([later - 1, later], 0, len(seen) - 1)]
        sides = np.select([times > seen[-1], times < seen[0]], [AFTER, BEFORE], BETWEEN)
        return cls(sides, shares, (np.maximum(after, times) - np.minimum(before, times)) / width)
