"""How often the default model's 90% intervals hold a true length, velocity and share."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import wgpfr_bayes as wg
from models.calibration import hard_cases as cases
from models.calibration.common import (
    SHORTEST_CHAIN,
    TIMES,
    means_over_replicates,
    shape_residuals,
    within,
)

CURVES, FINER = 20, 50
SPACES: dict[str, dict[str, Any]] = {
    "sphere": {"manifold": wg.Sphere(2)},
    "shapes": shape_residuals(wg.Kendall(8), wide=3),
}
SETTINGS = [(space, effect) for space in SPACES for effect in (0.0, 0.02, 0.2)]
"""Each group lies at the distance `effect` from the base curve."""


def _holds(result: Any, name: str, truth: Any) -> float:
    prefix = name and f"{name}_"
    return float(np.mean((result[f"{prefix}lower"] <= truth) & (result[f"{prefix}upper"] >= truth)))


def _scores(
    contrast: xr.Dataset, velocity: xr.Dataset, apart: np.ndarray, true: np.ndarray
) -> dict[str, float]:
    """Pointwise intervals count by the share of the times at which they hold the truth."""
    inside = (velocity["simultaneous_lower"] <= true) & (velocity["simultaneous_upper"] >= true)
    return {
        "length": _holds(contrast, "length", apart),
        "rms_length": _holds(contrast, "rms_length", np.sqrt(np.mean(apart**2))),
        "velocity": _holds(velocity, "", true),
        "velocity, simultaneous": float(inside.all()),
        "speed": _holds(velocity, "length", np.linalg.norm(true, axis=1)),
    }


def _simulated(seed: int, space: str, effect: float) -> wg.datasets.Simulation:
    return wg.datasets.simulate(
        curves=CURVES, points=TIMES, effect=effect, seed=seed, **SPACES[space]
    )


@cache
def _true_velocity(space: str, effect: float) -> np.ndarray:
    """Of the first group, from differences of the same mean curve at finer times."""
    fine = wg.datasets.simulate(
        curves=2, points=FINER * (TIMES - 1) + 1, effect=effect, **SPACES[space]
    )
    mean, rows = fine.means[0], FINER * np.arange(TIMES)
    ahead, behind = np.minimum(rows + 1, rows[-1]), np.maximum(rows - 1, 0)
    steps = (fine.curves.manifold.log(mean[rows], mean[each]) for each in (ahead, behind))
    return (np.subtract(*steps).T / (fine.times[ahead] - fine.times[behind])).T


def _on_manifold(
    fit: wg.Fit, truth: wg.datasets.Simulation, space: str, effect: float
) -> dict[str, float]:
    manifold, a, b = fit.curves.manifold, truth.means[0], truth.means[-1]
    velocity = fit.velocity({"group": "a"}, truth.times)
    points = manifold.from_columns(velocity["point"].to_numpy())
    true = manifold.transport(a, manifold.log(a, points), _true_velocity(space, effect))
    contrast = fit.contrast({"group": "a"}, {"group": "b"}, truth.times)
    true = manifold.coordinates(points, manifold.frame(points), true)
    return _scores(contrast, velocity, manifold.dist(a, b), true)


def _with_subjects(fit: wg.Fit, curves: wg.Curves) -> dict[str, float]:
    times = np.unique(curves.times)
    apart = 0.7 * np.sin(np.pi * times)
    true = np.column_stack([8 + 0 * times, 8 * np.cos(4 * times)])
    contrast = fit.contrast({"treated": 0}, {"treated": 1}, times)
    scores = _scores(contrast, fit.velocity({"treated": 0}, times), apart, true)
    variances = {
        "covariates": np.mean(apart**2) / 4,
        "subject": 0.7**2 * np.mean(times**2 + np.sin(3 * times) ** 2) + 2 * 0.3**2,
        "residual": 2 * (0.5**2 + 0.05**2),
    }
    table, total = fit.variance_components(), sum(variances.values())
    return scores | {
        f"share of {n}": _holds(table.loc[n], "", v / total) for n, v in variances.items()
    }


def lengths(replications: int, folder: Path | None = None, **running: Any) -> pd.DataFrame:
    """Two groups on the sphere and in 12 dimensions; and subjects that are not from the model.

    Checked intervals do not depend on the kernel or the method, so the quickest will do.
    """
    tables, running = {}, running | {"replications": replications, "fit_options": {"method": "map"}}
    for space, effect in SETTINGS:
        tables[f"{space}, {2 * effect:g} apart"] = means_over_replicates(
            partial(_simulated, space=space, effect=effect),
            wg.WGPFR("~ group", kernel=wg.kernels.Noise()),
            partial(_on_manifold, space=space, effect=effect),
            folder=within(folder, space, effect),
            **running,
        )
    tables["subjects"] = means_over_replicates(
        lambda seed: cases.with_subjects(np.random.default_rng(seed), 20, 4, 10, 0.7),
        wg.WGPFR("~ treated + (1 | subject)"),
        _with_subjects,
        folder=within(folder, "subjects"),
        **running | {"fit_options": SHORTEST_CHAIN},
    )
    return pd.concat(tables)
