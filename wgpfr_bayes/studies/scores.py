"""The averages of the scores of predicted points."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.product import parts_of

AVERAGES = {
    "distance": "rmse",
    "log_density": "log_density",
    "energy": "energy",
    "covered": "coverage",
}
"""Each score of a point, and the name of its average."""
OF_CLASSES = {"correct": "accuracy", "confidence": "confidence"}
_LENGTHS = ("distance", "energy")


def score_names(manifold: Manifold) -> list[str]:
    """Lengths have a unit, so a product has them by part, as in `wind_distance`."""
    distances, energies = ([p.label(n) for p in parts_of(manifold)] for n in _LENGTHS)
    return [*distances, "log_density", *energies, "covered"]


def summarise(table: pd.DataFrame, by: str | Sequence[str] = ("model", "task")) -> pd.DataFrame:
    """Average the table of `cross_validate` or `Fit.rolling`: along each curve, then over them.

    Args:
        table: That table, or some of its rows.
        by: Its columns to keep apart, such as `["model", "lead"]`.

    Returns:
        `rmse`, `log_density`, `energy` and `coverage`, each with a standard error that takes the
        groups as independent. `curves` counts the curves that were scored and `failed` the others.
        A product has `rmse` and `energy` for each part, as in `wind_rmse`. The task "classify" adds
        `accuracy` and `confidence`, which agree if its probabilities are calibrated.
    """
    by = [by] if isinstance(by, str) else list(by)
    parts = [n.removesuffix("distance") for n in map(str, table) if n.endswith("_distance")]
    averages = {
        part + score: part + average
        for score, average in AVERAGES.items()
        for part in (parts if parts and "distance" not in table and score in _LENGTHS else [""])
    }
    averages |= {score: name for score, name in OF_CLASSES.items() if score in table}
    needed = [*by, "model", "task", "group", "curve", *averages, "error"]
    if not by or (lacking := [name for name in needed if name not in table]):
        problem = f"The table lacks {lacking}" if by else "`by` is empty"
        raise InputError(
            f"{problem}. Pass the table of cross_validate, and name its columns in by=."
        )
    if "model" not in by and table["model"].nunique() > 1:
        raise InputError('The table has several models, which would be mixed. Add "model" to by=.')
    groups = table.groupby(by, sort=False, dropna=False, observed=True)
    rows = [dict(zip(by, key, strict=True)) | _averages(own, averages) for key, own in groups]
    return pd.DataFrame(rows).set_index(by)


def _averages(table: pd.DataFrame, averages: dict[str, str]) -> dict[str, float]:
    failed = table["error"].notna()
    scored, squared = table[~failed].copy(), [n for n in averages if n.endswith("distance")]
    scored[squared] **= 2
    curves = scored.groupby(["group", "curve"])[list(averages)].mean()
    curves[squared] **= 0.5
    curves = curves.rename(columns=averages)
    totals = (curves - curves.mean()).groupby("group").sum(min_count=1)
    errors = totals.std() * np.sqrt(len(totals)) / max(len(curves), 1)
    result: dict[str, float] = {}
    for name in averages.values():
        result |= {name: curves[name].mean(), f"{name}_se": errors[name]}
    return result | {"curves": len(curves), "failed": table["curve"][failed].nunique()}
