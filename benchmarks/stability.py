"""Whether one more curve, or one more point in each, makes the default's forecasts jump.

WGPFR_DATA=FOLDER python -m benchmarks.stability [--all]

The score is the mean log density of the long forecasts of fixed held-out curves, by MAP. `se` is
its standard error over those curves. Without --all, some of the steps are taken.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from benchmarks import biomechanics, tracks
from models import holdout

CURVES, POINTS = [4, 5, 6, 10, 11, 16, 17, 20, 32, 48, 59], [5, 6, 7, 20, 39, 59, 60, 79]


def steps(
    training: Callable[[int], wg.Curves], test: wg.Curves, counts: Iterable[int]
) -> pd.DataFrame:
    at, given = holdout.task(test, "long")

    @cache
    def scores(count: int) -> pd.Series:
        forecast = wg.WGPFR().fit(training(count), "map").predict(at, given, extrapolate=True)
        return pd.Series(forecast.log_prob(at)).groupby(at.index).mean()

    rows = {n: (scores(n).mean(), scores(n + 1).mean(), scores(n).sem()) for n in counts}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["score", "with one more", "se"])
    return table.assign(jump=(table["with one more"] - table["score"]) / table["se"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="4 to 60 curves, and 5 to 80 points")
    options, folder = parser.parse_args(), tracks.data_folder()
    if folder is None:
        raise SystemExit("Set WGPFR_DATA to the folder of real data sets.")
    warnings.simplefilter("ignore", wg.DataWarning)

    storms, test = holdout.split(tracks.cyclones(folder))
    counts = range(4, 60) if options.all else CURVES
    table = steps(lambda count: storms.select(storms.ids[:count]), test, counts)
    print(f"Cyclones, by the number of curves\n{table.round(2).to_string()}", flush=True)

    forces, test = holdout.split(biomechanics.force(folder))
    order = np.r_[0, 100, 1 + 61 * np.arange(99) % 99]  # its first n spread evenly
    counts = range(5, 80) if options.all else POINTS
    table = steps(lambda count: forces.take(np.isin(forces.times, order[:count])), test, counts)
    print(f"Ground forces, by the number of points\n{table.round(2).to_string()}")


if __name__ == "__main__":
    main()
