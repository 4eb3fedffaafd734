"""Default fits to real curves, beside the estimate from each time's points alone.

WGPFR_DATA=FOLDER python -m benchmarks.raw [DATA...] [--method map]

A gap is in raw standard errors, which count as at least half of their median. A width is that of
the 90% band over that of the t-interval.
"""

import argparse
import time

import numpy as np
import pandas as pd
import scipy.stats
import xarray as xr

import wgpfr_bayes as wg
from benchmarks import planted, tracks

MODELS = {
    "knee": ("~ group", "group"),
    "force": ("~ speed", "speed"),
    "arch": ("~ condition + (1 | pair)", "condition"),
    "gait": ("~ C(volunteer)", "volunteer"),
    "snooker": ("~ skill + (1 | subject)", "skill"),
}


def agreement(
    mean: np.ndarray, half: np.ndarray, raw: np.ndarray, raw_half: np.ndarray
) -> dict[str, float]:
    """Of arrays (times, dim). A raw half-width is about 1.75 standard errors."""
    errors = raw_half / 1.75
    gaps = np.abs(mean - raw) / np.maximum(errors, np.median(errors, axis=0) / 2)
    rms, width = np.sqrt(np.mean(gaps**2)), np.median(half / raw_half)
    return {"rms gap": rms, "largest gap": gaps.max(), "median width": width}


def of_effect(result: xr.Dataset) -> dict[str, float]:
    halves = result["upper"] - result["mean"], result["raw_upper"] - result["raw"]
    return agreement(
        result["mean"].values, halves[0].values, result["raw"].values, halves[1].values
    )


def of_mean(fit: wg.Fit, column: str, level: object) -> dict[str, float]:
    """Of one group's mean curve, against the mean of its units in the tangent space."""
    curves, space, table = fit.curves, fit.curves.manifold, fit.curves.to_frame()
    times, schema = np.unique(curves.times), curves.schema
    at = pd.DataFrame({schema.curve: -1, schema.time: times, column: level})
    prediction = fit.predict(at, target="mean")
    centre, frames = prediction.mean, space.frame(prediction.mean)

    def coordinates(points: np.ndarray) -> np.ndarray:
        return np.array([space.coordinates(centre, frames, space.log(centre, p)) for p in points])

    own = table[table[column] == level]
    values = coordinates(curves.points[own.index].reshape(-1, *centre.shape))
    units = own["subject" if "subject" in own else schema.curve].to_numpy()[:: len(times)]
    means = np.array([values[units == unit].mean(axis=0) for unit in np.unique(units)])
    raw_half = scipy.stats.t.ppf(0.95, len(means) - 1) * scipy.stats.sem(means)
    half = np.quantile(coordinates(prediction.sample(2000)), 0.95, axis=0)
    return agreement(0 * half, half, means.mean(axis=0), raw_half)


def compared(fit: wg.Fit, column: str) -> pd.DataFrame:
    rows = {"effect": of_effect(fit.effect(column, np.unique(fit.curves.times)))}
    levels = fit.curves.to_frame()[column].unique()
    if len(levels) == 2:
        rows |= {f"mean of {level}": of_mean(fit, column, level) for level in levels}
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=list(MODELS))
    parser.add_argument("--method", choices=["map", "nuts"], default="nuts")
    options, folder = parser.parse_args(), tracks.required_folder()
    for name in options.data:
        (formula, column), began = MODELS[name], time.perf_counter()
        fit = wg.WGPFR(formula).fit(planted.DATA[name][0](folder), options.method, progress=False)
        print(f"\n{name}, fitted in {time.perf_counter() - began:.0f} s\n{fit}")
        print(compared(fit, column).round(2).to_string(), flush=True)


if __name__ == "__main__":
    main()
