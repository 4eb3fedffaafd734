"""Coverage and log density of held-out real curves, under checked regions and the model's own.

WGPFR_DATA=FOLDER python -m benchmarks.regions [DATA[:GROUPS]...] [--method nuts] [--keep FOLDER]

There are four folds of curves, or of the column GROUPS. Each figure is a mean over curves.
`gain` is the log density of the checked forecast less the model's, for each coordinate.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from benchmarks import tracks
from benchmarks.real_sets import SETS
from wgpfr_bayes.studies.tasks import TASKS, fold_masks, given_and_wanted

CASES = [*SETS, "arch:pair", "eeg:subject", "snooker:subject", "strikes:subject"]


def scores(fit: wg.Fit, test: wg.Curves) -> pd.DataFrame:
    """By point. Curves of one subject are forecast apart, so that none informs another."""
    fits, tables = {"checked": fit, "model": fit.with_uncertainty("model")}, []
    for k, task in np.ndindex(len(test), len(TASKS)):
        curve = test.take(test.index == k)
        given, wanted = given_and_wanted(TASKS[task], len(curve.times))
        at, seen = curve.take(wanted), curve.take(given) if len(given) else None
        found = {name: each.predict(at, seen, extrapolate=True) for name, each in fits.items()}
        table = pd.DataFrame({name: each.contains(at) for name, each in found.items()})
        gain = found["checked"].log_prob(at) - found["model"].log_prob(at)
        third = 3 * np.arange(len(wanted)) // len(wanted)
        table = table.assign(gain=gain / test.manifold.dim, third=third)
        tables.append(table.assign(task=TASKS[task], curve=str(test.ids[k])))
    return pd.concat(tables)


def fitted(formula: str, training: wg.Curves, method: str, path: Path | None) -> wg.Fit:
    if path and path.exists():
        return wg.load(path).with_uncertainty("checked")
    fit = wg.WGPFR(formula).fit(training, method, progress=False)
    if path:
        fit.with_uncertainty("model").save(path)
    return fit


def study(case: str, folder: Path, method: str, keep: Path | None, folds: int) -> pd.DataFrame:
    name, _, groups = case.partition(":")
    curves, formula, tables = SETS[name][0](folder), SETS[name][1], []
    labels = curves.rows.per_curve([groups])[groups].to_numpy() if groups else curves.ids
    for fold, held in enumerate(fold_masks(labels, 4)[:folds]):
        path = keep and keep / f"{case}_{fold}.nc"
        fit = fitted(formula, curves.take(~held[curves.index]), method, path)
        tables.append(scores(fit, curves.take(held[curves.index])))
    table = pd.concat(tables)
    columns = ["model", "checked", "gain"]
    result = table.groupby(["task", "curve"])[columns].mean().groupby("task").mean().loc[[*TASKS]]
    thirds = table.groupby(["task", "third", "curve"]).checked.mean().groupby(["task", "third"])
    return result.join(thirds.mean().unstack().set_axis(["early", "middle", "late"], axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--method", choices=["map", "nuts"], default="map")
    parser.add_argument("--keep", type=Path, help="save the fits here, and reuse them")
    parser.add_argument("--folds", type=int, default=4, help="run only so many of the four")
    options, folder = parser.parse_args(), tracks.required_folder()
    warnings.simplefilter("ignore", wg.DataWarning)
    for case in options.cases:
        table = study(case, folder, options.method, options.keep, options.folds)
        print(f"\n{case}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
