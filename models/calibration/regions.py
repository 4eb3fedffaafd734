"""How often 90% prediction regions hold the points of curves that were not fitted."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from models.calibration.common import MODEL, SHORT_CHAIN, TIMES, averages, shape_residuals, within
from wgpfr_bayes import studies

HELD_OUT = 6


class Split(NamedTuple):
    curves: wg.Curves
    held_out: wg.Curves


def split(seed: int, manifold: wg.Manifold, training: int, **options: Any) -> Split:
    """Both parts have two equal groups."""
    total = training + HELD_OUT
    curves = wg.datasets.simulate(manifold, total, TIMES, seed=seed, **options).curves
    held_out = np.arange(total) % (total // 2) < HELD_OUT // 2
    return Split(curves.select(curves.ids[~held_out]), curves.select(curves.ids[held_out]))


def coverage(fit: wg.Fit, data: Split) -> list[dict[str, Any]]:
    curves, rows = data.held_out, []
    position = np.arange(len(curves.times)) % TIMES
    tasks = {"gaps": position % 2 == 0, "long": position < TIMES // 2, "new": position < 0}
    for task, seen in tasks.items():
        wanted = curves.take(~seen)
        prediction = fit.predict(wanted, curves.take(seen) if seen.any() else None)
        rows.append({"task": task, "coverage": prediction.contains(wanted).mean()})
    return rows


def plug_in(data: Split, seed: int) -> wg.Fit:
    return MODEL.fit(data.curves, "map", seed=seed)


def few_curves(replications: int, **running: Any) -> pd.DataFrame:
    """Six training curves on the sphere: the posterior's regions, and those of its mode."""
    table = studies.replicate(
        partial(split, manifold=wg.Sphere(2), training=6),
        {"nuts": MODEL, "map": plug_in},
        coverage,
        replications=replications,
        fit_options=SHORT_CHAIN,
        **running,
    )
    return averages(table, ["model", "task"], "coverage")


def dimension(
    replications: int,
    landmarks: Sequence[int] = (8, 80),
    curves: Sequence[int] = (30, 10, 6),
    wide: Sequence[int] = (0, 3),
    folder: Path | None = None,
    **running: Any,
) -> pd.DataFrame:
    """Shapes whose residuals have `wide` directions five times as wide as the rest."""
    results = {}
    for count, training, directions in product(landmarks, curves, wide):
        manifold = wg.Kendall(count)
        table = studies.replicate(
            partial(split, training=training, **shape_residuals(manifold, directions)),
            MODEL,
            coverage,
            replications=replications,
            fit_options=SHORT_CHAIN,
            folder=within(folder, count, training, directions),
            **running,
        )
        both = pd.concat([table, table.assign(task="all")])
        results[manifold.dim, training, directions] = averages(both, ["task"], "coverage")
    return pd.concat(results, names=["dim", "curves", "wide"])
