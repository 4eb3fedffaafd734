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
    fit: Callable[[int], wg.Fit], test: Callable[[int], wg.Curves], counts: Iterable[int]
) -> str:
    """The fits of n and of n + 1 are both scored on the test of n."""
    rows = {}
    for count in counts:
        at, given = holdout.task(test(count), "long")
        forecasts = [fit(n).predict(at, given, extrapolate=True) for n in (count, count + 1)]
        before, after = (pd.Series(f.log_prob(at)).groupby(at.index).mean() for f in forecasts)
        rows[count] = before.mean(), after.mean(), before.sem()
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["score", "with one more", "se"])
    table["jump"] = (table["with one more"] - table["score"]) / table["se"]
    return table.round(2).to_string()


def by_curves(curves: wg.Curves, counts: Iterable[int]) -> None:
    training, test = holdout.split(curves)
    fit = cache(lambda n: wg.WGPFR().fit(training.select(training.ids[:n]), "map"))
    print(f"By the number of curves\n{steps(fit, lambda _: test, counts)}", flush=True)


def by_points(curves: wg.Curves, counts: Iterable[int]) -> None:
    """Of curves with the times 0 to 100."""
    training, test = holdout.split(curves)
    order = np.r_[0, 100, 1 + 61 * np.arange(99) % 99]  # its first n spread evenly

    def thinned(whole: wg.Curves, count: int) -> wg.Curves:
        return whole.take(np.isin(whole.times, order[:count]))

    fit = cache(lambda n: wg.WGPFR().fit(thinned(training, n), "map"))
    print(f"By points, at the training times\n{steps(fit, lambda n: thinned(test, n), counts)}")
    print(f"By points, at all times\n{steps(fit, lambda _: test, counts)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="4 to 60 curves, and 5 to 80 points")
    options, folder = parser.parse_args(), tracks.required_folder()
    warnings.simplefilter("ignore", wg.DataWarning)
    by_curves(tracks.cyclones(folder), range(4, 60) if options.all else CURVES)
    by_points(biomechanics.force(folder), range(5, 80) if options.all else POINTS)


if __name__ == "__main__":
    main()
