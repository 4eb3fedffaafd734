"""The default model on curves that it did not generate: see `hard_cases`."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from models import holdout
from models.calibration import hard_cases as cases
from models.calibration.common import averages, means_over_replicates, within
from models.calibration.regions import Split, coverage, split
from wgpfr_bayes.results.diagnose.geometry import distortion
from wgpfr_bayes.results.fit import state_of

UNEVEN = np.array([7, 14, 21, 30, 40, 60, 90, 150]) / 150


def _finds(fit: wg.Fit, term: str) -> float:
    return float(fit.effect(term)["excludes_zero"].any())


def _coverage(fit: wg.Fit, curves: wg.Curves) -> float:
    return float(fit.predict(curves, use_training=False).contains(curves).mean())


def spreads(replications: int, **running: Any) -> pd.DataFrame:
    """Two groups with one mean and unequal spreads."""

    def generate(seed: int) -> Split:
        rng = np.random.default_rng(seed)
        return Split(cases.unequal_spreads(rng), cases.unequal_spreads(rng).select(range(8)))

    def score(fit: wg.Fit, data: Split) -> dict[str, float]:
        return {"false effect": _finds(fit, "wide"), "wide covered": _coverage(fit, data.held_out)}

    return means_over_replicates(
        generate, wg.WGPFR("~ wide"), score, replications=replications, **running
    )


def subjects(replications: int, **running: Any) -> pd.DataFrame:
    """Twenty subjects of four curves, with a true effect, beside a fit to their mean curves."""

    def generate(seed: int) -> Split:
        rng = np.random.default_rng(seed)
        new = cases.with_subjects(rng, 8, 4, 10, 0.7)
        new = new.assign(subject=new.table["subject"].to_numpy() + 100)
        return Split(cases.with_subjects(rng, 20, 4, 10, 0.7), new)

    def score(fit: wg.Fit, data: Split) -> dict[str, float]:
        means, new = cases.subject_means(data.curves), data.held_out
        rival = wg.WGPFR("~ treated").fit(means, progress=False)
        first = new.index % 4 == 0
        at = new.take(first)
        both = fit.predict(at, new.take(~first), use_training=False)
        return {
            "power": _finds(fit, "treated"),
            "power of the means": _finds(rival, "treated"),
            "new subjects covered": _coverage(fit, new),
            "covered given three curves": both.contains(at).mean(),
            "error alone": holdout.error(at, fit.predict(at, use_training=False).mean),
            "error given three curves": holdout.error(at, both.mean),
        }

    model = wg.WGPFR("~ treated + (1 | subject)")
    return means_over_replicates(generate, model, score, replications=replications, **running)


def uneven_times(replications: int, **running: Any) -> pd.DataFrame:
    """Eighteen curves at eight uneven times. Regions for the mean, midway between those."""

    def truth(seed: int, times: np.ndarray) -> np.ndarray:
        rate, speed, phase = np.random.default_rng([seed, 1]).uniform([2, 2, 0], [8, 6, 6])
        return np.column_stack([4 * np.exp(-rate * times), np.sin(speed * times + phase)])

    def generate(seed: int) -> Split:
        own = cases.ordinary(np.random.default_rng(seed), 18, UNEVEN) - cases.route(UNEVEN)
        between = (UNEVEN[1:] + UNEVEN[:-1]) / 2
        curves = cases.as_curves(truth(seed, UNEVEN) + 0.4 * own, UNEVEN)
        return Split(curves, cases.as_curves(truth(seed, between)[None], between))

    def score(fit: wg.Fit, data: Split) -> dict[str, float]:
        mean = fit.predict(data.held_out, target="mean", use_training=False)
        inside = mean.contains(data.held_out)
        return {"all gaps": inside.mean(), "the longest gap": float(inside[-1])}

    return means_over_replicates(generate, wg.WGPFR(), score, replications=replications, **running)


def few_curves(replications: int, folder: Path | None = None, **running: Any) -> pd.DataFrame:
    """Six training curves on the sphere, by each method."""
    tables = {}
    for method in ("nuts", "map"):
        table = wg.studies.replicate(
            partial(split, manifold=wg.Sphere(2), training=6),
            wg.WGPFR("~ group"),
            coverage,
            replications=replications,
            fit_options={"method": method},
            folder=within(folder, method),
            **running,
        )
        tables[method] = averages(table, ["task"], "coverage")
    return pd.concat(tables)


def curvature(replications: int, folder: Path | None = None, **running: Any) -> pd.DataFrame:
    """Two equal groups on the sphere, whose points scatter twice as far one way as the other."""

    def generate(seed: int, size: float) -> wg.datasets.Simulation:
        amplitude = size * np.array([2, 1]) / np.sqrt(5)
        options = {"amplitude": amplitude, "length_scale": 0.01, "noise": 0.001}
        return wg.datasets.simulate("sphere", 60, 4, effect=0.0, seed=seed, **options)

    def score(fit: wg.Fit, truth: wg.datasets.Simulation) -> dict[str, float]:
        band = fit.contrast({"group": "a"}, {"group": "b"}, truth.times)
        return {
            "distortion": distortion(state_of(fit)),
            "covered": float(np.mean(band["lower"] * band["upper"] <= 0)),
            "by t-intervals": float(np.mean(band["raw_lower"] * band["raw_upper"] <= 0)),
        }

    model = wg.WGPFR("~ group", kernel=wg.kernels.Noise())
    running |= {"replications": replications, "fit_options": {"method": "map"}}
    tables = {
        size: means_over_replicates(
            partial(generate, size=size), model, score, folder=within(folder, size), **running
        )
        for size in (0.05, 0.55, 0.8)
    }
    return pd.concat(tables, names=["radians"])


def _forecast_case(seed: int, name: str) -> Split:
    make, count, end = cases.FORECASTS[name]
    times = np.arange(round(24 * end) + 1) / 24
    values = make(np.random.default_rng(seed), count + 20, times)
    training = cases.as_curves(values[:count, times <= 1], times[times <= 1])
    return Split(training, cases.as_curves(values[count:], times))


def _by_thirds(fit: wg.Fit, data: Split) -> dict[str, float]:
    """Of the range of times, or of those beyond the data. Forecasts are given all before that."""
    curves, scores = data.held_out, {}
    first = 1.0 if curves.times.max() > 1 else 0.0
    thirds = np.ceil(3 * (curves.times - first) / (curves.times.max() - first) - 1e-9)
    seen = thirds <= (0 if first else 1)
    for task, given in {"new": None, "forecast": curves.take(seen)}.items():
        inside = fit.predict(curves, given, use_training=False, extrapolate=True).contains(curves)
        for third in np.unique(thirds[(thirds > 0) & (~seen | (given is None))]):
            scores[f"{task}, third {third:.0f}"] = inside[thirds == third].mean()
    return scores


def hard_forecasts(replications: int, folder: Path | None = None, **running: Any) -> pd.DataFrame:
    tables = {}
    for name in cases.FORECASTS:
        generate, own = partial(_forecast_case, name=name), within(folder, name)
        tables[name] = means_over_replicates(
            generate, wg.WGPFR(), _by_thirds, replications=replications, folder=own, **running
        )
    return pd.concat(tables)
