"""Held-out error and coverage on 3-D shapes, compositions, angles, and storms with their wind.

WGPFR_DATA=FOLDER python -m benchmarks.spaces DATA... [--method nuts]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from benchmarks import tracks
from models import holdout


def strikes(folder: Path) -> wg.Curves:
    """Punches and kicks, each in the share of its duration."""
    return wg.read_curves(folder / "shapes3d_kinect" / "kinect.csv", curve="curve").rescale_time()


def bacteria(folder: Path) -> wg.Curves:
    """Read counts, summed where an infant has several samples from one day."""
    table = pd.read_csv(folder / "simplex_infant_gut" / "gut.csv")
    table = table.groupby(["subject", "delivery", "day"], as_index=False).sum()
    space, point = wg.Simplex(6, zero=0.5), list(table.columns[3:])
    return wg.Curves.from_frame(table, manifold=space, curve="subject", time="day", point=point)


def winds(folder: Path) -> wg.Curves:
    table = pd.read_csv(folder / "circle_wind" / "wind.csv").dropna(subset="direction_deg")
    table = table.drop_duplicates(["curve", "hour"])
    return wg.Curves.from_frame(
        table, manifold="circle", curve="curve", time="hour", point="direction_deg"
    )


def storms(folder: Path) -> wg.Curves:
    return wg.Curves.from_frame(
        tracks.cyclones(folder).to_frame(),
        manifold={"position": "sphere", "wind": "positive"},
        curve="curve_id",
        time="hours",
        point={"position": ["lat", "lon"], "wind": "wind_kt"},
    )


FORMULAS = {strikes: "~ action + (1 | subject)", bacteria: "~ delivery", winds: "~ season"}


def fitted(formula: str, curves: wg.Curves, method: str) -> wg.Fit:
    began = time.perf_counter()
    fit = wg.WGPFR(formula).fit(curves, method, progress=False)
    print(f"\nFitted in {time.perf_counter() - began:.0f} s\n{fit}\n{fit.diagnose()}", flush=True)
    return fit


def gaps(fit: wg.Fit, test: wg.Curves) -> dict[str, float]:
    at, given = holdout.task(test, "gaps")
    parts = [each.to_frame() for each in (at, given)]  # tables keep their share of the duration
    filled, mean = fit.predict(*parts), fit.predict(parts[0], target="mean")
    return {
        "error": holdout.error(at, filled.mean),
        "mean curve": holdout.error(at, mean.mean),
        "geodesic": holdout.error(at, holdout.geodesic(at, given)),
        "coverage": filled.contains(at).mean(),
    }


def with_wind(fit: wg.Fit, test: wg.Curves) -> pd.DataFrame:
    """The wind's errors are in knots. Persistence keeps the last one that was given."""
    rows = {}
    for task in holdout.TASKS[1:]:
        at, given = holdout.task(test, task)
        forecast, wind = fit.predict(at, given), at["wind"].points[:, 0]
        last = given.to_frame().groupby("curve_id").wind_kt.last().to_numpy()[at.index]
        rows[task] = {
            "position": holdout.error(at["position"], forecast["position"].mean),
            "wind": np.abs(forecast["wind"].mean[:, 0] - wind).mean(),
            "persistence": np.abs(last - wind).mean(),
            "covered": forecast.contains(at).mean(),
        } | {f"{n} covered": forecast[n].contains(at[n]).mean() for n in ("position", "wind")}
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    readers = {read.__name__: read for read in (*FORMULAS, storms)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", choices=readers)
    parser.add_argument("--method", choices=["map", "nuts"], default="map")
    options, folder = parser.parse_args(), tracks.required_folder()
    for read in map(readers.__getitem__, options.data):
        training, test = holdout.split(read(folder))
        fit = fitted(FORMULAS.get(read, "~ season"), training, options.method)
        print(with_wind(fit, test).round(3).to_string() if read is storms else gaps(fit, test))


if __name__ == "__main__":
    main()
