"""Where real data lie in the default prior's predictive distribution.

WGPFR_DATA=FOLDER python -m benchmarks.priors [CASE...] [--draws 1000]
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from benchmarks import subjects, tracks
from wgpfr_bayes.plots.readings import mean_point
from wgpfr_bayes.results.replicates import readable

CASES: dict[str, tuple[Callable[[Path], wg.Curves], str]] = {
    "gait": (lambda folder: subjects.gait(folder, 2), "~ C(volunteer)"),
    "rats": (subjects.rats, "~ 1"),
    "cyclones": (tracks.cyclones, "~ season"),
    "eeg": (subjects.eeg, "~ group"),
    "eeg-subjects": (subjects.eeg, "~ group + (1 | subject)"),
}


def check(curves: wg.Curves, formula: str, draws: int) -> pd.DataFrame:
    """Root-mean-square distances: size from the data's mean point, and roughness of a step."""
    space, groups = curves.manifold, wg.WGPFR(formula).prior_predictive(curves, draws=draws)
    observed = groups["observed_data"]["point"]
    ids, data = observed["curve_id"].to_numpy(), space.from_columns(observed.to_numpy())
    centre, later = mean_point(space, data), np.flatnonzero(ids[1:] == ids[:-1]) + 1

    def statistics(points: np.ndarray) -> list[float]:
        distances = space.dist(centre, points), space.dist(points[later - 1], points[later])
        return [space.unit_scale * np.sqrt(np.mean(each**2)) for each in distances]

    own, drawn = np.array(statistics(data)), groups["prior_predictive"]["point"].to_numpy()[0]
    points = (readable(space, each) for each in drawn)
    prior = np.array([[np.inf] * 2 if each is None else statistics(each) for each in points])
    columns = {
        "data": own,
        "prior median / data": np.median(prior, axis=0) / own,
        "prior below data": np.mean(prior < own, axis=0),
    }
    return pd.DataFrame(columns, ["size", "roughness"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    folder = tracks.required_folder()
    for name in options.cases:
        load, formula = CASES[name]
        print(name, formula, check(load(folder), formula, options.draws).round(3), sep="\n")


if __name__ == "__main__":
    main()
