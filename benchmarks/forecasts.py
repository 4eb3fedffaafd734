"""Held-out error and coverage on real flights and cyclones, beside other methods.

WGPFR_DATA=FOLDER python -m benchmarks.forecasts [PART...] [--method nuts]

The parts are cyclones, flights and day-ahead.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from benchmarks import rivals, tracks
from models import holdout

GROUPS = {"cyclones": "season", "flights": "filed_route"}
RIVALS: dict[str, Callable[..., np.ndarray]] = {
    "functional PCA": rivals.functional_pca,
    "plain GP": rivals.plain_gp,
    "ridge": rivals.regression,
    "ridge and trees": partial(rivals.regression, trees=True),
}


def against_rivals(name: str, curves: wg.Curves, group: str, method: str) -> None:
    training, test = holdout.split(curves)
    began = time.perf_counter()
    fit = wg.WGPFR(f"~ {group}").fit(training, method, progress=False)
    print(f"\n{name}, fitted in {time.perf_counter() - began:.0f} s\n{fit}\n{fit.diagnose()}")
    table = holdout.scores(fit, test)
    for (label, rival), task in product(RIVALS.items(), holdout.TASKS):
        if task != "gaps" or not label.startswith("ridge"):
            at, given = holdout.task(test, task)
            table.loc[task, label] = holdout.error(at, rival(training, at, given, group))
    print(table.round(3).to_string())
    print(f"Coverage of all points: {np.average(table.coverage, weights=table.points):.3f}")
    at, given = holdout.task(test, "long")
    widths = fit.predict(at, given).to_frame().major_km.groupby(pd.cut(at.times, 10).codes)
    print("Long forecasts' major semi-axis in km, by tenths:", widths.mean().round().tolist())


def day_ahead(curves: wg.Curves) -> pd.DataFrame:
    """24-hour forecasts of storms in full, issued every 48 hours, by the hour of issue."""
    training, test = holdout.split(curves)
    fit, table = wg.WGPFR("~ season").fit(training, "map"), test.to_frame()
    rows = []
    for hour in range(24, int(training.times.max()) - 23, 48):
        if not (wanted := test.times == hour + 24).any():
            break
        at = test.take(wanted)
        given = test.take((test.times <= hour) & table.curve_id.isin(at.ids).to_numpy())
        forecast = fit.predict(at, given)
        errors = [holdout.error(at, p) for p in (forecast.mean, holdout.geodesic(at, given))]
        rows.append((hour, len(at), *errors, forecast.contains(at).mean()))
    return pd.DataFrame(rows, columns=["hour", "storms", "error", "geodesic", "coverage"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*GROUPS, "day-ahead"])
    parser.add_argument("--method", choices=["map", "nuts"], default="map")
    options, folder = parser.parse_args(), tracks.required_folder()
    if unknown := set(options.parts) - {*GROUPS, "day-ahead"}:
        parser.error(f"unknown parts: {sorted(unknown)}")
    for name, group in GROUPS.items():
        if name in options.parts:
            against_rivals(name, getattr(tracks, name)(folder), group, options.method)
    if "day-ahead" in options.parts:
        ahead = day_ahead(tracks.cyclones(folder, first_week=False))
        print("\nAll storms in full, 24 hours ahead, by MAP")
        print(ahead.round(2).to_string(index=False))
        means = np.average(ahead[["error", "geodesic", "coverage"]], axis=0, weights=ahead.storms)
        print("All forecasts: error {:.1f} km, geodesic {:.1f} km, coverage {:.3f}".format(*means))


if __name__ == "__main__":
    main()
