"""Whether `anova`, `peak`, `power` and `classify` keep their word on real curves.

WGPFR_DATA=FOLDER python -m benchmarks.tables shuffles peaks power classes [--trials 200]

Shuffles and peaks skip the kernel's fit, on which a checked effect does not rest.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from benchmarks import biomechanics, planted, real_sets, subjects, tracks
from wgpfr_bayes.geometry.frechet import frechet_mean
from wgpfr_bayes.regression import least_squares
from wgpfr_bayes.studies.tasks import fold_masks

SHUFFLED: dict[str, tuple[Callable[[Path], wg.Curves], str, str]] = {
    "snooker": (planted.DATA["snooker"][0], "subject", ""),
    "eeg": (subjects.eeg, "subject", ""),
    "gait": (lambda folder: subjects.gait(folder, step=2), "session", "C(volunteer) + "),
}


def shuffles(folder: Path, trials: int) -> pd.DataFrame:
    """The share of random labels, given by subject, whose p is below 0.1 and 0.05."""
    rows = {}
    for name, (read, by, others) in SHUFFLED.items():
        curves, rng = read(folder), np.random.default_rng(0)
        units, model = pd.factorize(curves.table[by])[0], wg.WGPFR(f"~ {others}label + (1 | {by})")
        labels = (rng.permutation(units.max() + 1)[units] % 2 for _ in range(trials))
        fits = (wg.Fit(least_squares(model, curves.assign(label=each))) for each in labels)
        found = np.array([fit.anova().p["label"] for fit in fits])
        rows[name] = {"p < 0.1": np.mean(found < 0.1), "p < 0.05": np.mean(found < 0.05)}
    return pd.DataFrame(rows).T


def _residuals(curves: wg.Curves, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The times, and each curve less its least-squares mean."""
    values = curves.points.reshape(len(curves), -1)
    design = pd.get_dummies(curves.rows.per_curve([column]), drop_first=True).assign(one=1)
    span = np.linalg.qr(design.to_numpy(dtype=float))[0]
    return np.unique(curves.times), values - span @ (span.T @ values)


def _labelled(values: np.ndarray, times: np.ndarray, labels: np.ndarray) -> wg.Fit:
    covariates = {"label": labels}
    curves = wg.Curves.from_arrays(
        values[..., None], times, manifold="euclidean", covariates=covariates
    )
    return wg.Fit(least_squares(wg.WGPFR("~ label"), curves))


def peaks(folder: Path, trials: int) -> pd.DataFrame:
    """How often 90% intervals hold a bump at 30% of the range, 1.5 of the largest SD high."""
    rows = {}
    for name in ("knee", "force", "arch"):
        read, column = planted.DATA[name]
        (times, residuals), rng = _residuals(read(folder), column), np.random.default_rng(0)
        time, height = 0.3 * times[-1], 1.5 * residuals.std(axis=0).max()
        for width in (0.03, 0.15):
            bump, found = height * np.exp(-0.5 * ((times - time) / times[-1] / width) ** 2), []
            for _ in range(trials):
                labels = rng.permutation(len(residuals)) % 2
                fit = _labelled(residuals + labels[:, None] * bump, times, labels)
                found.append(wg.peak(fit.effect("label")))
            table = pd.concat(found)
            rows[name, width] = {
                key: np.mean((table[f"{key}_lower"] <= truth) & (truth <= table[f"{key}_upper"]))
                for key, truth in {"time": time, "height": height}.items()
            }
    return pd.DataFrame(rows).T


def power(folder: Path, trials: int) -> pd.DataFrame:
    """For 3 degrees on the knee, beside studies of Gaussian curves with the same covariance."""
    curves, sizes, rng = biomechanics.knee(folder), [20, 60, 120], np.random.default_rng(0)
    model, (times, residuals) = wg.WGPFR("~ group"), _residuals(curves, "group")
    table = wg.studies.power(model, curves, 3.0, sizes, replications=trials, progress=False)
    root = residuals / np.sqrt(len(residuals) - 2)

    def found(size: int) -> bool:
        labels = np.arange(size) % 2
        values = rng.standard_normal((size, len(root))) @ root + 3.0 * labels[:, None]
        band = _labelled(values, times, labels).effect("label", times, prob=0.95)
        return bool(band["excludes_zero"].any())

    return table.assign(direct=[np.mean([found(size) for _ in range(trials)]) for size in sizes])


def _nearest_mean(training: wg.Curves, test: wg.Curves, factor: str) -> np.ndarray:
    """Of curves that are resampled at 20 shares of their duration."""
    known, new = (
        (each if "progress" in each.table else each.rescale_time()).resample(20)
        for each in (training, test)
    )
    space, levels = training.manifold, known.rows.per_curve([factor])[factor].to_numpy()
    points, others = (
        each.points.reshape(len(each), 20, *space.point_shape) for each in (known, new)
    )
    names = np.unique(levels)
    means = [frechet_mean(space, points[levels == name]) for name in names]
    return names[np.argmin([np.mean(space.dist(m, others) ** 2, axis=1) for m in means], axis=0)]


def classes(folder: Path, trials: int) -> pd.DataFrame:
    """For new subjects, in four folds. The EMG has only two subjects, and so fits one."""
    rows = {}
    for name, factor in {"emg": "gesture", "strikes": "action"}.items():
        formula = real_sets.SETS[name][1]
        curves, found, rivals = real_sets.SETS[name][0](folder), [], []
        labels = curves.rows.per_curve(["subject", factor])
        for held in fold_masks(labels["subject"].to_numpy(), min(4, labels["subject"].nunique())):
            training, test = (curves.take(mask[curves.index]) for mask in (~held, held))
            fit = wg.WGPFR(formula).fit(training, "map")
            found.append(fit.classify(test, factor, extrapolate=True))
            rivals.append(_nearest_mean(training, test, factor) == labels[factor][held])
        rows[name] = scored(pd.concat(found), labels[factor]) | {
            "nearest": pd.concat(rivals).mean()
        }
    return pd.DataFrame(rows).T


def scored(chances: pd.DataFrame, truths: pd.Series) -> dict[str, float]:
    """`z` is the correct ones less the sum of the confidences, in standard deviations."""
    right, sure = chances.idxmax(axis=1) == truths[chances.index], chances.max(axis=1)
    z = (right - sure).sum() / np.sqrt((sure * (1 - sure)).sum())
    return {"accuracy": right.mean(), "confidence": sure.mean(), "z": z}


def main() -> None:
    studies = {each.__name__: each for each in (shuffles, peaks, power, classes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--trials", type=int, default=200)
    options, folder = parser.parse_args(), tracks.required_folder()
    for name in options.studies:
        print(f"\n{name}\n{studies[name](folder, options.trials).round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
