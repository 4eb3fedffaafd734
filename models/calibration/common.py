"""What the calibration studies share."""

from pathlib import Path
from typing import Any

import pandas as pd

TIMES = 15
SHORT_CHAIN = {"chains": 1, "warmup": 100, "draws": 200}


def within(folder: Path | None, *labels: Any) -> Path | None:
    """Each setting resumes from a folder of its own."""
    return folder and folder / "-".join(map(str, labels))


def averages(table: pd.DataFrame, by: list[str], value: str) -> pd.DataFrame:
    """Means over the replicates that did not fail, with their standard errors."""
    each = table[table["error"].isna()].groupby([*by, "replicate"], sort=False)[value].mean()
    return each.astype(float).groupby(by, sort=False).agg(["mean", "sem", "count"])
