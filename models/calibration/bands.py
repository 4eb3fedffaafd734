"""How often simultaneous 90% bands hold the true difference between two groups."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import wgpfr_bayes as wg
from models.calibration.common import MODEL, SHORT_CHAIN, TIMES, averages, shape_residuals, within
from wgpfr_bayes import studies

CURVES = 12


def on_the_sphere(seed: int, distance: float) -> wg.datasets.Simulation:
    return wg.datasets.simulate(wg.Sphere(2), CURVES, TIMES, effect=distance, seed=seed)


def alike_shapes(seed: int, landmarks: int, curves: int) -> wg.datasets.Simulation:
    options = shape_residuals(wg.Kendall(landmarks), wide=3)
    return wg.datasets.simulate(curves=curves, points=TIMES, effect=0.0, seed=seed, **options)


def holds(fit: wg.Fit, truth: wg.datasets.Simulation) -> list[dict[str, Any]]:
    """Each true vector is expressed at the point where the fit reports its own."""
    space, a, b = fit.curves.manifold, truth.means[0], truth.means[-1]
    effect = fit.effect("group", truth.times)
    base = space.from_columns(effect["point"].to_numpy())
    contrast = fit.contrast({"group": "a"}, {"group": "b"}, truth.times)
    start = space.from_columns(contrast["point"].to_numpy())
    step = space.transport(a, space.log(a, start), space.log(a, b))
    return [
        {"band": "effect"} | _inside(space, effect, base, space.log(base, b) - space.log(base, a)),
        {"band": "contrast"} | _inside(space, contrast, start, step),
    ]


def _inside(
    space: wg.Manifold, band: xr.Dataset, points: np.ndarray, vectors: np.ndarray
) -> dict[str, bool]:
    true = space.coordinates(points, space.frame(points), vectors)
    inside = (band["simultaneous_lower"] <= true) & (band["simultaneous_upper"] >= true)
    return {"holds_truth": bool(inside.all()), "excludes_zero": bool(band["excludes_zero"].any())}


def _shares(generate: Callable[[int], Any], **running: Any) -> pd.DataFrame:
    table = studies.replicate(generate, MODEL, holds, **running)
    names = "holds_truth", "excludes_zero"
    return pd.concat({name: averages(table, ["band"], name) for name in names}, axis=1)


def bands(
    replications: int,
    distances: Sequence[float] = (0.1, 1.2, 0.0),
    folder: Path | None = None,
    **running: Any,
) -> pd.DataFrame:
    """Each group lies at `distance` from the base curve, so 0 means no effect."""
    running |= {"replications": replications, "fit_options": SHORT_CHAIN}
    results = {
        distance: _shares(
            partial(on_the_sphere, distance=distance), folder=within(folder, distance), **running
        )
        for distance in distances
    }
    return pd.concat(results, names=["distance"])


def shape_bands(
    replications: int,
    sizes: Sequence[tuple[int, int]] = ((8, 12), (80, 12), (80, 6)),
    folder: Path | None = None,
    **running: Any,
) -> pd.DataFrame:
    """Groups of shapes that do not differ, by landmarks and curves.

    The largest of thousands of deviations lies far in the tails, so the chains are longer.
    """
    running |= {"replications": replications, "fit_options": SHORT_CHAIN | {"draws": 500}}
    results = {
        size: _shares(
            partial(alike_shapes, landmarks=size[0], curves=size[1]),
            folder=within(folder, *size),
            **running,
        )
        for size in sizes
    }
    return pd.concat(results, names=["landmarks", "curves"])
