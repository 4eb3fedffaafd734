"""Bands for an estimate whose standard errors are themselves estimated, from few units perhaps."""

import numpy as np
from jaxtyping import Float, Int
from scipy import special

MOST_DEGREES = 200
"""With more, the doubt in a standard error no longer matters to a simultaneous band."""


def student_bands(
    draws: Float[np.ndarray, "draws *places dim"],
    degrees: Float[np.ndarray, "*places"],
    prob: float,
    floor: Float[np.ndarray, " dim"] | float,
) -> dict[str, Float[np.ndarray, "*places dim"]]:
    """From draws with Gaussian errors. Both bands are t-intervals.

    The simultaneous one is at the level that the most extreme t-value stays within, with the
    probability `prob`. Each place has a standard error of its own, so a band that gave them all one
    common error would be too narrow.
    """
    mean, spread = draws.mean(axis=0), np.maximum(draws.std(axis=0), floor)
    whole = np.minimum(np.round(degrees), MOST_DEGREES).astype(int)
    t_values = studentised(draws - mean, whole) * (spread > floor)
    tails = special.stdtr(whole, -np.abs(t_values).max(axis=-1)).reshape(len(draws), -1)
    pointwise = (1 - prob) / 2
    simultaneous = min(np.quantile(tails.min(axis=1), 1 - prob), pointwise)
    near, far = (
        -special.stdtrit(degrees, tail)[..., None] * spread for tail in (pointwise, simultaneous)
    )
    return {
        "lower": mean - near,
        "upper": mean + near,
        "simultaneous_lower": mean - far,
        "simultaneous_upper": mean + far,
    }


def studentised(
    errors: Float[np.ndarray, "draws *places dim"], degrees: Int[np.ndarray, "*places"]
) -> Float[np.ndarray, "draws *places dim"]:
    """Each error over the root mean square of as many others as it has degrees of freedom.

    The second half of the errors mirrors the first. Each half takes the others in its own order.
    """
    half = len(errors) // 2
    counts = np.clip(degrees, 1, max(min(half - 1, MOST_DEGREES), 1))[..., None]
    rng, result = np.random.default_rng(0), []
    for own in np.split(errors, [half]):
        own = own[rng.permutation(len(own))]
        totals = np.cumsum(np.concatenate([own, own[: counts.max()]]) ** 2, axis=0)
        ends = np.add.outer(np.arange(len(own)), counts)
        others = np.take_along_axis(totals, ends, axis=0) - totals[: len(own)]
        result.append(own / np.sqrt(np.maximum(others / counts, 1e-300)))
    return np.concatenate(result)
