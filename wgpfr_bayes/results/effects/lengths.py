"""An interval for the length of a vector, which may be zero.

The upper end is a quantile of the draws' lengths. The lower end cannot be: every draw has a
positive length, and in many dimensions all of them lie far above the truth. It is instead the
least true length r that could have given the estimate m. With the draws' errors e and u = m / |m|,
an estimate of r u has the length |r u + e|. So r is too short if |m| lies in that upper tail.

Near zero, and in many dimensions, the upper end hardly ever falls below r. The probability that
this saves goes to the lower end, so that r is missed with the probability 1 - prob in all.
"""

import numpy as np
from jaxtyping import Float

CANDIDATES = 301


def length_interval(draws: Float[np.ndarray, "draws dim"], prob: float) -> tuple[float, float]:
    """It always holds the length of the draws' mean."""
    mean, miss = draws.mean(axis=0), 1 - prob
    errors, length = draws - mean, float(np.linalg.norm(mean))
    along, squares = errors @ mean / (length or 1.0), np.sum(errors**2, axis=1)
    r = np.linspace(
        max(length - 2 * np.sqrt(np.quantile(squares, 1 - miss / 4)), 0.0), length, CANDIDATES
    )[:, None]
    estimates = np.sqrt(np.maximum(r**2 + 2 * r * along + squares, 0.0))
    uppers = np.quantile(estimates, 1 - miss / 2, axis=1)

    # An estimate that is shorter than this has an upper end below r.
    shortest = np.interp(r, np.maximum.accumulate(uppers), r[:, 0], left=0.0)
    spent = np.minimum(np.mean(estimates < shortest, axis=1), miss / 2)
    possible = np.mean(estimates >= length, axis=1) >= miss - spent
    return float(r[possible].min(initial=length)), max(float(uppers[-1]), length)
