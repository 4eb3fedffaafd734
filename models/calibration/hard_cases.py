"""Simulated curves in the plane that break the plain model, each with its true mean."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import wgpfr_bayes as wg

Generator = np.random.Generator


def as_curves(values: np.ndarray, times: np.ndarray, **covariates: np.ndarray) -> wg.Curves:
    return wg.Curves.from_arrays(values, times, manifold="euclidean", covariates=covariates or None)


def gaussian(
    rng: Generator, count: int, times: np.ndarray, length: float, smooth: bool = False
) -> np.ndarray:
    """(count, times, 2) Curves of variance 1: Matern 3/2, or if `smooth` squared exponential."""
    r = np.abs(times[:, None] - times) / length
    covariance = np.exp(-(r**2) / 2) if smooth else (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)
    return rng.multivariate_normal(0 * times, covariance, (count, 2), method="eigh").mT


def route(times: np.ndarray) -> np.ndarray:
    return np.column_stack([8 * times, 2 * np.sin(4 * times)])


def fan(rng: Generator, count: int, times: np.ndarray) -> np.ndarray:
    """Tracks from one place, whose velocities wander."""
    velocities = 3 * gaussian(rng, count, times, 0.5) * np.diff(times, prepend=0)[:, None]
    return route(times) + velocities.cumsum(axis=1) + rng.normal(0, 0.02, velocities.shape)


def ordinary(rng: Generator, count: int, times: np.ndarray) -> np.ndarray:
    own = 0.5 * gaussian(rng, count, times, 0.3)
    return route(times) + own + rng.normal(0, 0.05, own.shape)


def very_smooth(rng: Generator, count: int, times: np.ndarray) -> np.ndarray:
    own = gaussian(rng, count, times, 0.25, smooth=True)
    return route(times) + own + rng.normal(0, 0.002, own.shape)


def unequal_spreads(rng: Generator) -> wg.Curves:
    """One mean. The 8 curves with `wide` scatter twice as much as the other 32, at one noise."""
    times, wide = np.linspace(0, 1, 15), (np.arange(40) < 8).astype(int)
    own = 0.5 * gaussian(rng, 40, times, 0.3) * (1 + wide)[:, None, None]
    return as_curves(route(times) + own + rng.normal(0, 0.05, own.shape), times, wide=wide)


def with_subjects(
    rng: Generator, subjects: int, each: int, points: int, effect: float
) -> wg.Curves:
    """Every other subject is `treated`. Subjects vary mostly along one mode, and smoothly."""
    times, subject = np.linspace(0, 1, points), np.arange(subjects * each) // each
    mode = np.column_stack([times, np.sin(3 * times)])
    shared = rng.normal(0, 0.7, (subjects, 1, 1)) * mode
    shared += 0.3 * gaussian(rng, subjects, times, 0.3, smooth=True)
    values = ordinary(rng, len(subject), times) + shared[subject]
    values[..., 0] += effect * np.outer(subject % 2, np.sin(np.pi * times))
    return as_curves(values, times, subject=subject, treated=subject % 2)


def subject_means(curves: wg.Curves) -> wg.Curves:
    """Of balanced curves from `with_subjects`."""
    table: pd.DataFrame = curves.to_frame().groupby(["subject", "time"], as_index=False).mean()
    point = list(curves.schema.point)
    return wg.Curves.from_frame(
        table, manifold="euclidean", curve="subject", time="time", point=point
    )


FORECASTS: dict[str, tuple[Callable[..., np.ndarray], int, float]] = {
    "ten tracks that fan out": (fan, 10, 1.0),
    "a third beyond the data": (ordinary, 20, 4 / 3),
    "fanning out beyond the data": (fan, 20, 4 / 3),
    "very smooth curves": (very_smooth, 20, 1.0),
}
"""The generator, the number of training curves, and the last time. Training ends at time 1."""
