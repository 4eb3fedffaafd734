"""How often simultaneous 90% bands hold the true difference between two groups."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import wgpfr_bayes as wg
from models.calibration.common import SHORT_CHAIN, TIMES, averages, within
from wgpfr_bayes import studies

CURVES = 12
SPHERE = wg.Sphere(2)


def simulate(seed: int, distance: float) -> wg.datasets.Simulation:
    return wg.datasets.simulate(SPHERE, CURVES, TIMES, effect=distance, seed=seed)


def holds(fit: wg.Fit, truth: wg.datasets.Simulation) -> list[dict[str, Any]]:
    """Each true vector is expressed at the point where the fit reports its own."""
    a, b = truth.means[0], truth.means[-1]
    effect = fit.effect("group", truth.times)
    base = SPHERE.from_columns(effect["point"].to_numpy())
    contrast = fit.contrast({"group": "a"}, {"group": "b"}, truth.times)
    start = SPHERE.from_columns(contrast["point"].to_numpy())
    step = SPHERE.transport(a, SPHERE.log(a, start), SPHERE.log(a, b))
    return [
        {"band": "effect"} | _inside(effect, base, SPHERE.log(base, b) - SPHERE.log(base, a)),
        {"band": "contrast"} | _inside(contrast, start, step),
    ]


def _inside(band: xr.Dataset, points: np.ndarray, vectors: np.ndarray) -> dict[str, bool]:
    true = SPHERE.coordinates(points, SPHERE.frame(points), vectors)
    inside = (band["simultaneous_lower"] <= true) & (band["simultaneous_upper"] >= true)
    return {"holds_truth": bool(inside.all()), "excludes_zero": bool(band["excludes_zero"].any())}


def bands(
    replications: int,
    distances: Sequence[float] = (0.1, 1.2, 0.0),
    folder: Path | None = None,
    **running: Any,
) -> pd.DataFrame:
    """Each group lies at `distance` from the base curve, so 0 means no effect."""
    results = {}
    for distance in distances:
        table = studies.replicate(
            partial(simulate, distance=distance),
            wg.WGPFR("~ group", kernel=wg.kernels.Matern32()),
            holds,
            replications=replications,
            fit_options=SHORT_CHAIN,
            folder=within(folder, distance),
            **running,
        )
        shares = {
            name: averages(table, ["band"], name) for name in ("holds_truth", "excludes_zero")
        }
        results[distance] = pd.concat(shares, axis=1)
    return pd.concat(results, names=["distance"])
