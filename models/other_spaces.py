"""The held-out study that gait cycles and covariance curves share."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from models import holdout


def arguments(description: str | None, time: str, formula: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("table", type=Path, help="a CSV file with one row per observation")
    parser.add_argument("--curve", default="curve_id", help="the column of curve ids")
    parser.add_argument("--time", default=time, help="the column of times")
    parser.add_argument("--formula", default=formula)
    parser.add_argument("--method", choices=["nuts", "map"], default="nuts")
    return parser.parse_args()


def in_raw_coordinates(curves: wg.Curves) -> wg.Curves:
    """The point columns as plain numbers."""
    table, schema = curves.to_frame(), curves.schema
    table[list(schema.point)] = curves.manifold.to_columns(curves.points)
    return wg.Curves.from_frame(
        table, manifold="euclidean", curve=schema.curve, time=schema.time, point=schema.point
    )


def study(
    curves: wg.Curves, formula: str, method: str, nearest: Callable[[np.ndarray], np.ndarray]
) -> pd.DataFrame:
    """Errors beside the mean curve, geodesic interpolation and a GP on the raw coordinates.

    `nearest` turns that GP's predicted columns into valid points.
    """
    training, test = holdout.split(curves)
    fit = wg.WGPFR(formula).fit(training, method)
    print(fit, fit.diagnose(), sep="\n\n")
    raw = wg.WGPFR(formula, kernel=wg.kernels.Matern32()).fit(in_raw_coordinates(training), "map")
    table = holdout.scores(fit, test)[["coverage", "error", "geodesic"]]
    for name in holdout.TASKS:
        at, given = holdout.task(test, name)
        table.loc[name, "mean curve"] = holdout.error(at, fit.predict(at, target="mean").mean)
        values = raw.predict(in_raw_coordinates(at), in_raw_coordinates(given)).mean
        table.loc[name, "raw GP"] = holdout.error(at, nearest(values))
    print(f"\n{len(test)} held-out curves\n{table.to_string(float_format='{:.3g}'.format)}")

    samples = fit.predict(*holdout.task(test.select(test.ids[:3]), "long")).sample(50)
    moved = np.abs(curves.manifold.validate(samples) - samples).max()
    print(f"Samples are valid points, to within {moved:.0e}.")
    return table
