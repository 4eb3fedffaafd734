"""Write the kept file of the current format version, and what it predicts.

Run `python -m tests.results.formats.make` once for each new version. The files of a released
version are never made again: they stand for the fits that users have kept.
"""

import json
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import wgpfr_bayes as wg
from wgpfr_bayes import kernels
from wgpfr_bayes.storage.netcdf import VERSION

FOLDER = Path(__file__).parent


def answers(fit, table):
    """Forecasts of the first curve's second half: as that curve, and as one that was not fitted."""
    schema, results = fit.curves.schema, {}
    rows = table[table[schema.curve] == table[schema.curve].iloc[0]]
    seen, at = rows.iloc[: len(rows) // 2], rows.iloc[len(rows) // 2 :]
    for name, use_training in {"fitted": True, "new": False}.items():
        prediction = fit.predict(at, None if use_training else seen, use_training=use_training)
        region = prediction.to_frame().filter(regex="^(major|minor|bearing|training_curves)")
        results[f"{name} mean"] = prediction.mean
        results[f"{name} region"] = region.to_numpy(dtype=float)
        results[f"{name} log_prob"] = prediction.log_prob(at)
    return results


def storms():
    """Eight tracks with dates for times, text for ids, and a missing point."""
    rng, rows = np.random.default_rng(0), []
    for k in range(8):
        steps = rng.normal([0.6, 1.5], 0.3, (8, 2))
        for step, (lat, lon) in enumerate(np.array([15 + k % 2, 174]) + steps.cumsum(axis=0)):
            when = pd.Timestamp("2020-06-01", tz="UTC") + pd.Timedelta(days=9 * k, hours=6 * step)
            rows.append((f"{k:03}", when, lat, lon, ["early", "late"][k % 2], 2000 + k * k))
    table = pd.DataFrame(rows, columns=["storm", "when", "lat", "lon", "season", "year"])
    table = table.assign(wind=rng.uniform(30, 90, len(table)), basin=table.index // 16)
    table.loc[20, ["lat", "lon"]] = np.nan
    return wg.Curves.from_frame(
        table, manifold="sphere", curve="storm", time="when", point=["lat", "lon"]
    )


def main():
    path = FOLDER / f"version_{VERSION}.nc"
    if path.exists():
        raise SystemExit(f"{path.name} exists, and is kept as it is.")
    model = wg.WGPFR(
        "~ season + concurrent(scale(wind)) + (1 | basin)",
        kernel=kernels.HeavyTailed(
            kernels.Matern32() * kernels.Pinned() + kernels.Constant() + kernels.Modes(2)
        ),
        basis=wg.BSpline(5, smooth=True),
        scale="~ year",
        priors={"length_scale": dist.Gamma(4.0, 0.2), "offset": 0.002},
    )
    fit = model.fit(storms(), chains=2, draws=5, warmup=50, progress=False)
    fit.save(path)
    expected = {name: each.tolist() for name, each in answers(fit, fit.curves.to_frame()).items()}
    path.with_suffix(".json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
