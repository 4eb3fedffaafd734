"""An interval for the length of a vector, which may be zero.

Every draw of a vector has a positive length, so quantiles of those lengths never reach zero, and in
many dimensions they lie far above the truth. This interval instead holds each true length r that
could have given the estimate m. With the draws' errors e and u = m / |m|, an estimate of r u has
the length |r u + e|. So r is refused if |m| lies in a tail of that.

No r is refused as too long unless it exceeds |m| and the largest error along one direction. The
probability that this saves goes to the other tail, so each r is refused with the probability
1 - prob (the idea is that of Feldman and Cousins, 1998).
"""

import numpy as np
import scipy.stats
from jaxtyping import Float

CANDIDATES = 301


def length_interval(draws: Float[np.ndarray, "draws dim"], prob: float) -> tuple[float, float]:
    """It always holds the length of the draws' mean."""
    mean, miss = draws.mean(axis=0), 1 - prob
    errors, length = draws - mean, float(np.linalg.norm(mean))
    along, squares = errors @ mean / (length or 1.0), np.sum(errors**2, axis=1)
    least = scipy.stats.norm.isf(miss / 2) * _largest_deviation(errors)
    reach = max(np.sqrt(np.quantile(squares, 1 - miss / 4)), least)
    if reach <= 1e-12 * length:
        return length, length
    r = np.linspace(max(length - reach, 0.0), length + reach, CANDIDATES)

    excess = 2 * r[:, None] * along + squares  # |r u + e|^2 - r^2
    longer = np.mean(excess >= (length**2 - r**2)[:, None], axis=1)
    spent = np.minimum(np.mean(excess < 0, axis=1), miss / 2) * (r > least)
    too_long = (1 - longer < miss / 2) & (r > max(length, least))
    kept = np.append(r[(longer >= miss - spent) & ~too_long], length)
    return float(kept.min()), float(kept.max())


def _largest_deviation(errors: Float[np.ndarray, "draws dim"]) -> float:
    """Along the first principal axis, by a few steps of the power method."""
    scores = errors @ errors[np.argmax(np.sum(errors**2, axis=1))]
    for _ in range(8):
        direction = scores @ errors
        scores = errors @ direction / (np.linalg.norm(direction) or 1.0)
    return float(scores.std())
