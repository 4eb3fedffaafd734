"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021).

The values are ArviZ's. It takes one scalar at a time, which for the thousands of coefficients of a
shape costs more than sampling them.
"""

import numpy as np
from scipy import special, stats

BATCH_NUMBERS = 2_000_000


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each scalar of draws (chains, draws, ...), in a row. A constant has the R-hat NaN."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    scalars = halves.reshape(len(halves), half, -1).transpose(2, 0, 1)
    rhats, sizes = [], []
    with np.errstate(all="ignore"):
        for part in np.array_split(scalars, min(len(scalars), -(-scalars.size // BATCH_NUMBERS))):
            bulk = _normal_scores(part)
            tail = _normal_scores(np.abs(part - np.median(part, axis=(1, 2), keepdims=True)))
            rhats.append(np.fmax(_rhat(bulk), _rhat(tail)))
            sizes.append(_ess(bulk))
    return np.concatenate(rhats), np.concatenate(sizes)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(values.reshape(len(values), -1), axis=1)
    return special.ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(values.shape)


def _rhat(values: np.ndarray) -> np.ndarray:
    between, within = values.mean(axis=2).var(axis=1, ddof=1), values.var(axis=2, ddof=1).mean(1)
    return np.sqrt(between / within + 1 - 1 / values.shape[2])


def _ess(values: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of sums of two autocorrelations."""
    count, chains, length = values.shape
    means, total = values.mean(axis=2, keepdims=True), chains * length
    power = np.abs(np.fft.rfft(values - means, 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1))[:, :length] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    rho = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    rho[:, 0], last = 1, max((length - 3) // 2, 0)
    pairs = rho[:, : 2 * last + 2].reshape(count, -1, 2).sum(axis=2)
    stop = np.minimum(np.cumprod(pairs > 0, axis=1).sum(axis=1), last)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(last + 1) < stop[:, None])
    even, pair = rho[np.arange(count), 2 * stop], pairs[np.arange(count), stop]
    time = 2 * kept.sum(axis=1) - 1 + np.where((even > 0) | (pair >= 0), even, 0)
    return np.where(variance[:, 0] == 0, total, total / np.maximum(time, 1 / np.log10(total)))
