"""The held-out protocol that the studies on real data share, and its simple baselines."""

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from wgpfr_bayes.studies.tasks import given_and_wanted

TASKS = ("gaps", "short", "long")


def split(curves: wg.Curves) -> tuple[wg.Curves, wg.Curves]:
    """Training and test curves. In the order of their ids, the first and every third are tested."""
    tested = np.arange(len(curves)) % 3 == 0
    return curves.select(curves.ids[~tested]), curves.select(curves.ids[tested])


def task(test: wg.Curves, name: str) -> tuple[wg.Curves, wg.Curves]:
    """The rows to predict, and those that are given."""
    lengths = np.bincount(test.index)
    parts = [
        [start + rows for rows in given_and_wanted(name, length)]
        for start, length in zip(lengths.cumsum() - lengths, lengths, strict=True)
    ]
    given, wanted = (np.concatenate(rows) for rows in zip(*parts, strict=True))
    return test.take(wanted), test.take(given)


def error(at: wg.Curves, predicted: np.ndarray) -> float:
    """Each curve's root-mean-square distance, in the manifold's unit, averaged over curves."""
    distances = at.manifold.unit_scale * at.manifold.dist(predicted, at.points)
    return float(np.sqrt(np.bincount(at.index, distances**2) / np.bincount(at.index)).mean())


def geodesic(at: wg.Curves, given: wg.Curves) -> np.ndarray:
    """Geodesic interpolation between the given points, and constant velocity after the last."""
    before = np.empty(len(at.times), dtype=int)
    for curve, name in enumerate(at.ids):
        rows, wanted = np.flatnonzero(given.ids[given.index] == name), at.index == curve
        place = np.searchsorted(given.times[rows], at.times[wanted]) - 1
        before[wanted] = rows[np.clip(place, 0, len(rows) - 2)]
    start, end, times = given.points[before], given.points[before + 1], given.times
    share = (at.times - times[before]) / (times[before + 1] - times[before])
    steps = at.manifold.log(start, end)
    return at.manifold.exp(start, share.reshape(-1, *[1] * (steps.ndim - 1)) * steps)


def scores(fit: wg.Fit, test: wg.Curves) -> pd.DataFrame:
    """By task: our error and that of `geodesic`, and the coverage of 90% regions.

    `early`, `middle` and `late` are the coverage in each third of the time range.
    """
    rows, (first, last) = {}, np.quantile(fit.curves.times, [0, 1])
    for name in TASKS:
        at, given = task(test, name)
        forecast = fit.predict(at, given)
        inside = forecast.contains(at)
        third = np.clip(3 * (at.times - first) // (last - first), 0, 2)
        rows[name] = {
            "points": len(inside),
            "error": error(at, forecast.mean),
            "geodesic": error(at, geodesic(at, given)),
            "log_density": forecast.log_prob(at).mean(),
            "coverage": inside.mean(),
        } | {
            label: inside[third == k].mean()
            for k, label in enumerate(("early", "middle", "late"))
            if (third == k).any()
        }
    return pd.DataFrame.from_dict(rows, orient="index")
