"""The paper's study of flights between two airports, and its Table 5, on a table of your own."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from models import paper_study as study

PAPER = {
    "WGPFR": (0.0048, 0.0096, 0.0233),
    "FLRM": (0.0082, 0.0131, 0.0471),
    "WGFmR": (0.0187, 0.0747, 0.3569),
}
TRAINING, TEST, POINTS = 25, 2, 100
"""The flights in each of the two groups, and the times of a training flight."""
ROWS = study.methods(wg.kernels.Matern32(), wg.BSpline(20))


def read(path: Path, curve: str, time: str, point: list[str], group: str) -> wg.Curves:
    """The flights of the two largest groups, from take-off at 0 to landing at 1."""
    flights = wg.read_curves(path, manifold="sphere", curve=curve, time=time, point=point)
    groups = flights.rows.per_curve([group])[group]
    largest = groups.value_counts().head(2)
    if len(largest) < 2 or largest.min() < TRAINING + TEST:
        raise wg.InputError(
            f"The study needs two values of {group!r} with {TRAINING + TEST} flights each, but the "
            f"most are {largest.to_dict()}. Choose another column with --group."
        )
    flights = flights.take(flights.observed).select(groups.index[groups.isin(largest.index)])
    times = pd.Series(flights.times).groupby(flights.index)
    progress = (flights.times - times.transform("min")) / times.transform(np.ptp)
    table = flights.table[[curve, *point]].assign(
        progress=progress, group=flights.table[group].astype(str)
    )
    return wg.Curves.from_frame(table, manifold="sphere", curve=curve, time="progress", point=point)


def split(flights: wg.Curves, seed: int) -> study.Case:
    """Only training flights are resampled, so no held-out fix leaks into a seen one."""
    rng, groups = np.random.default_rng(seed), flights.rows.per_curve(["group"])
    ids = [rng.permutation(part.index.to_numpy()) for _, part in groups.groupby("group")]
    training = flights.select(np.concatenate([each[:TRAINING] for each in ids]))
    test = flights.select(np.concatenate([each[TRAINING : TRAINING + TEST] for each in ids]))
    ranks = pd.Series(rng.random(len(test.times))).groupby(test.index).rank(pct=True)
    chosen, early = (ranks <= 0.5).to_numpy(), test.times <= 0.5
    splits = {
        "Type 1": study.Split(chosen, ~chosen),
        "Short-term": study.Split(early, ~early & (test.times <= 0.6)),
        "Long-term": study.Split(early, ~early),
    }
    return study.Case(training.resample(np.linspace(0, 1, POINTS)), test, splits)


def main(arguments: list[str] | None = None) -> None:
    parser = study.parser(__doc__, 10, ROWS)
    parser.add_argument("path", type=Path, help="a table with one row per fix")
    parser.add_argument("--curve", default="curve_id", help="the column of flight ids")
    parser.add_argument("--time", default="minutes")
    parser.add_argument("--point", nargs=2, default=["lat", "lon"], metavar=("LAT", "LON"))
    parser.add_argument("--group", default="filed_route", help="such as the airline")
    options = parser.parse_args(arguments)
    try:
        flights = read(options.path, options.curve, options.time, options.point, options.group)
    except wg.InputError as error:
        parser.error(str(error))
    size = study.label(2 * TRAINING, POINTS)
    scores = study.run({size: partial(split, flights)}, ROWS, options)
    print(study.table("Error", scores, "rmse", {size: PAPER}))


if __name__ == "__main__":
    main()
