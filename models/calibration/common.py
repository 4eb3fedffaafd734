"""What the calibration studies share."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wgpfr_bayes as wg

TIMES = 15
SHORT_CHAIN = {"chains": 1, "warmup": 100, "draws": 200}
SHORTEST_CHAIN: dict[str, Any] = {"chains": 1, "warmup": 50, "draws": 150}
MODEL = wg.WGPFR(
    "~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(smooth=False), uncertainty="model"
)


def shape_residuals(manifold: wg.Manifold, wide: int) -> dict[str, Any]:
    """Options for `datasets.simulate`, with `wide` directions five times as wide as the rest."""
    amplitude = np.where(np.arange(manifold.dim) < wide, 0.05, 0.01)
    return {"manifold": manifold, "amplitude": amplitude, "noise": 0.002}


def within(folder: Path | None, *labels: Any) -> Path | None:
    """Each setting resumes from a folder of its own."""
    return folder and folder / "-".join(map(str, labels))


def averages(table: pd.DataFrame, by: list[str], value: str) -> pd.DataFrame:
    """Means over the replicates that did not fail, with their standard errors."""
    each = table[table["error"].isna()].groupby([*by, "replicate"], sort=False)[value].mean()
    return each.astype(float).groupby(by, sort=False).agg(["mean", "sem", "count"])


def means_over_replicates(*arguments: Any, **options: Any) -> pd.DataFrame:
    """Of each number that `studies.replicate` scores, with its standard error."""
    table = wg.studies.replicate(*arguments, **options)
    scores = table.drop(columns=["replicate", "seed"], errors="ignore").select_dtypes("number")
    return scores.agg(["mean", "sem", "count"]).T
