"""Fit Atlantic storms' first week by NUTS, and forecast storms that were held out.

python -m models.cyclones [--output FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import wgpfr_bayes as wg
from models import holdout
from wgpfr_bayes.data import write_csv

DRAWN = 5


def picture(fit: wg.Fit, test: wg.Curves) -> Figure:
    """A few storms, spread from west to east: what was given, the forecast and what happened."""
    halfway = test.to_frame().query("hours == 78").sort_values("lon")
    storms = test.select(
        halfway.storm.iloc[len(halfway) * (2 * np.arange(DRAWN) + 1) // (2 * DRAWN)]
    )
    given = storms.take(storms.times <= 78)
    later = storms.take((storms.times >= 78) & (storms.times <= 126))
    figure = Figure(figsize=(10, 5), layout="constrained")
    ax = figure.add_subplot()
    wg.plots.tracks(
        given, fit.predict(later.take(later.times % 12 == 6), given), label="given", ax=ax
    )
    wg.plots.tracks(later, label="what happened", ax=ax)
    ax.set_title("Held-out Atlantic storms: 48-hour forecasts, with a 90% region every 12 hours")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("results"))
    output = parser.parse_args().output
    curves = wg.Curves.from_frame(
        wg.datasets.cyclones(hours=168),
        manifold="sphere",
        curve="storm",
        time="hours",
        point=["lat", "lon"],
    )
    training, test = holdout.split(curves)
    fit = wg.WGPFR("~ season").fit(training, seed=0)
    print(fit, fit.diagnose(), sep="\n\n")

    scores = holdout.scores(fit, test)[["error", "geodesic", "coverage"]]
    scores.columns = ["error (km)", "constant velocity (km)", "coverage of 90% regions"]
    print(f"\n{len(test)} held-out storms\n{scores.round(2).to_string()}")

    output.mkdir(parents=True, exist_ok=True)
    write_csv(fit.predict(*holdout.task(test, "long")).to_frame(), output / "cyclones.csv")
    picture(fit, test).savefig(output / "cyclones.png", dpi=130)
    print(f"\nWrote {output / 'cyclones.csv'} and {output / 'cyclones.png'}")


if __name__ == "__main__":
    main()
