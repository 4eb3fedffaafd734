"""Figures on real tracks. Run `python -m benchmarks.real_tracks STUDY [METHOD]`."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from benchmarks import tracks
from models import holdout
from wgpfr_bayes.kernels import Noise


def fitted(name: str, model: wg.WGPFR, curves: wg.Curves, method: str) -> wg.Fit:
    began = time.perf_counter()
    fit = model.fit(curves, method, progress=False)
    print(f"{name}: {time.perf_counter() - began:.0f} s\n{fit}\n{fit.summary()}")
    return fit


def kilometres(curves: wg.Curves, points: np.ndarray) -> np.ndarray:
    return curves.manifold.unit_scale * curves.manifold.dist(curves.points, points)


def seals(folder: Path, method: str) -> None:
    """Argos fixes are fitted, and GPS fixes predicted."""
    argos, gps = tracks.seals(folder)
    for noise in (Noise(by="lc", robust=True), Noise(by="lc"), Noise()):
        fit = fitted(repr(noise), wg.WGPFR(noise=noise), argos, method)
        track = fit.predict(gps, target="curve", use_training=True)
        errors, inside = kilometres(gps, track.mean), track.contains(gps).mean()
        print(f"median {np.median(errors):.2f} km, mean {errors.mean():.2f}, inside {inside:.0%}")


def spoiled(curves: wg.Curves, seed: int = 0) -> tuple[wg.Curves, np.ndarray]:
    """With 1% of the fixes moved by 50 to 500 km, and which those are."""
    rng, globe, points = np.random.default_rng(seed), curves.manifold, curves.points.copy()
    moved = rng.choice(len(points), len(points) // 100, replace=False)
    angles, lengths = rng.uniform(0, 2 * np.pi, len(moved)), rng.uniform(50, 500, len(moved))
    steps = np.c_[np.cos(angles), np.sin(angles)] * lengths[:, None] / globe.unit_scale
    points[moved] = globe.exp(points[moved], globe.vector(globe.frame(points[moved]), steps))
    table = curves.to_frame()
    table[["lat", "lon"]] = globe.to_columns(points)
    return replace(curves, table=table, points=points), moved


def storks(folder: Path, method: str) -> None:
    """Every other fix is fitted, and the rest are predicted."""
    at, clean = holdout.task(tracks.storks(folder), "gaps")
    bad, moved = spoiled(clean)
    for name, curves in {"spoiled": bad, "clean": clean}.items():
        for noise in (Noise(robust=True), Noise()):
            fit = fitted(f"{name}, {noise}", wg.WGPFR(noise=noise), curves, method)
            gaps = fit.predict(at, use_training=True, extrapolate=True)
            first = np.isin(fit.residuals().index[: len(moved)], moved).mean()
            error, inside = holdout.error(at, gaps.mean), gaps.contains(at).mean()
            print(f"error {error:.2f} km, inside {inside:.0%}, moved fixes first {first:.0%}")


def crossing(track: pd.DataFrame, latitude: float = 42.3) -> float:
    """The longitude at which it first goes south of a latitude."""
    pair = track.iloc[(track.lat < latitude).argmax() - np.arange(2)]
    return float(np.interp(latitude, pair.lat, pair.lon))


def corridor(folder: Path, method: str) -> None:
    """Where the storks' mean route passes the Pyrenees."""
    birds = tracks.storks(folder).align()
    fit = fitted("aligned", wg.WGPFR(), birds, method)
    at = pd.DataFrame({"curve_id": "mean", "progress": np.linspace(0, 1, 400)})
    print(f"longitude {crossing(fit.predict(at, target='mean').to_frame()):.2f}")


def arrivals(folder: Path, method: str) -> None:
    """Held-out flights are seen up to minute 90."""
    training, test = holdout.split(tracks.flights(folder))
    fit = fitted("flights", wg.WGPFR("~ filed_route"), training, method)
    table = test.to_frame().drop(columns=["duration", "progress"])
    truth = test.rows.per_curve(["duration", "filed_route"])
    at = pd.merge(
        truth.filed_route.rename_axis("curve_id").reset_index(),
        pd.Series(range(92, 260, 4), name="minutes"),
        "cross",
    )
    for unknown in (["duration"], ["duration", "filed_route"]):
        began = time.perf_counter()
        forecast = fit.predict(at, table[table.minutes <= 90], unknown=unknown)
        found = forecast.unknown("duration")
        error = (found["mean"] - truth.duration).abs().mean()
        inside = truth.duration.between(found.lower, found.upper).mean()
        paths = forecast.mean.reshape(len(test), -1, 3)
        to_go = test.manifold.unit_scale * test.manifold.dist(paths, paths[:, -1:])
        print(f"{unknown}: {time.perf_counter() - began:.0f} s")
        print(f"error {error:.2f} minutes, inside {inside:.0%}")
        print(f"largest step back {np.diff(to_go).max():.2f} km")
        ahead = table[table.minutes > 90].iloc[::5]
        later = fit.predict(ahead, table[table.minutes <= 90], unknown=unknown)
        print(f"later fixes inside {later.contains(ahead).mean():.0%}")
    picked = forecast.unknown("filed_route").idxmax(axis=1)
    print(f"routes picked rightly {(picked == truth.filed_route).mean():.0%}")


def strikes(folder: Path, method: str) -> None:
    """Held-out storms are seen up to hour 78. The places lie around each forecast's hour 144."""
    training, test = holdout.split(tracks.cyclones(folder))
    fit, globe = fitted("storms", wg.WGPFR("~ season"), training, method), test.manifold
    rng, rows = np.random.default_rng(0), []
    for name in test.ids:
        storm = test.select(name)
        future = storm.take(storm.times >= 78)
        forecast = fit.predict(future, storm.take(storm.times <= 78))
        path = future.resample(361).points
        for centre in forecast.mean[[4, 8, 11]]:
            step = rng.normal(size=2) * 150 / globe.unit_scale
            place = globe.exp(centre, globe.vector(globe.frame(centre), step))
            chance = forecast.passes_within(place, 200, samples=500).probability.item()
            rows.append((name, chance, globe.unit_scale * globe.dist(place, path).min() <= 200))
    table = pd.DataFrame(rows, columns=["storm", "chance", "passed"])
    bins = pd.cut(table.chance, [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True)
    means = {"chance": ("chance", "mean"), "passed": ("passed", "mean")}
    print(table.groupby(bins, observed=True).agg(places=("storm", "size"), **means).round(2))
    print(table[["chance", "passed"]].mean(), f"of {table.storm.nunique()} storms")


def clean(folder: Path, method: str) -> None:
    """What robust noise costs where no point is bad: the error of the track, over ten data sets."""
    errors, kernel = [], wg.kernels.Matern32()
    for seed in range(10):
        data = wg.datasets.simulate("sphere", 20, 30, noise=0.02, seed=seed)
        models = [wg.WGPFR("~ group", kernel=kernel, noise=Noise(robust=r)) for r in (False, True)]
        fits = [model.fit(data.curves, method, progress=False) for model in models]
        means = [fit.predict(data.curves, target="curve", use_training=True).mean for fit in fits]
        errors.append(data.curves.manifold.dist(np.array(means), data.latent.reshape(-1, 3)) ** 2)
    plain, robust = np.sqrt(np.mean(errors, axis=(0, 2)))
    print(f"plain {plain:.5f}, robust {robust:.5f}: {robust / plain - 1:+.1%}")


def main() -> None:
    known = seals, storks, clean, corridor, arrivals, strikes
    studies = {each.__name__: each for each in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("method", nargs="?", default="map", choices=["map", "nuts"])
    options = parser.parse_args()
    folder = tracks.required_folder()
    studies[options.study](folder, options.method)


if __name__ == "__main__":
    main()
