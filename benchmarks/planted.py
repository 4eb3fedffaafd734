"""Effects that are planted on the residuals of real curves, beside pointwise least squares.

WGPFR_DATA=FOLDER python -m benchmarks.planted [CASE...] [--trials 200] [--thinned] [--fit]

In each trial a random half of the curves or subjects gets a label, and with it in turn: no effect;
the data's own effect, at 0.8 of the residuals' standard deviation; or a narrow bump of 1.5 of them.
Curves on a manifold are taken in the tangent space of their mean curve, at shared times.

In flat space a checked effect does not depend on the kernel's hyperparameters. So those are fitted
only with --fit, which gives the same figures many times as slowly.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from benchmarks import biomechanics, subjects, tracks
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.regression import least_squares

PROB = 0.9


class Material(NamedTuple):
    """Residuals (curves, times, dim), their mean curve and effect, and each curve's covariates."""

    times: np.ndarray
    residuals: np.ndarray
    mean: np.ndarray
    effect: np.ndarray
    table: pd.DataFrame


class Case(NamedTuple):
    """The label goes `by` a column, or by curve. `sizes` are the two groups', if not all curves."""

    data: str
    groupings: str = ""
    by: str | None = None
    sizes: tuple[int, int] | None = None
    spread: float = 1.0


DATA: dict[str, tuple[Callable[[Path], wg.Curves], str]] = {
    "knee": (biomechanics.knee, "group"),
    "force": (biomechanics.force, "speed"),
    "arch": (biomechanics.arch, "condition"),
    "gait": (subjects.gait, "volunteer"),
    "snooker": (lambda folder: subjects.snooker(folder).rescale_time().resample(41), "skill"),
    "eeg": (subjects.eeg, "group"),
}
CASES = (
    {name: Case(name) for name in DATA}
    | {
        "arch-pairs": Case("arch", "(1 | pair)"),
        "gait-sessions": Case("gait", "(1 | session)", "session"),
        "snooker-subjects": Case("snooker", "(1 | subject)", "subject"),
        "eeg-subjects": Case("eeg", "(1 | subject)", "subject"),
        "snooker-nested": Case("snooker", "(1 | subject/session)", "subject"),
        "snooker-crossed": Case("snooker", "(1 | subject) + (1 | shot)", "subject"),
        "snooker-by-shot": Case("snooker", "(1 | subject) + (1 | shot)", "shot"),
        "knee-8-32": Case("knee", sizes=(32, 8), spread=2.0),
        "force-8-32": Case("force", sizes=(32, 8), spread=2.0),
        "eeg-8-32": Case("eeg", sizes=(32, 8), spread=2.0),
    }
    | {f"{name}-6": Case(name, sizes=(3, 3)) for name in DATA}
)


def material(curves: wg.Curves, column: str) -> Material:
    space, table = curves.manifold, curves.to_frame().groupby(curves.schema.curve).first()
    points = curves.points.reshape(len(curves), -1, *space.point_shape)
    base = wg.geometry.frechet_mean(space, points)
    frames = [space.frame(base[0])]
    for here, there in zip(base, base[1:], strict=False):  # noqa: RUF007
        frames.append(space.transport(here, space.log(here, there), frames[-1]))
    by_time = zip(base, frames, points.swapaxes(0, 1), strict=True)
    values = np.stack([space.coordinates(b, f, space.log(b, p)) for b, f, p in by_time], axis=1)
    two_levels = table[column].nunique() == 2
    x = np.array(table[column] == table[column].max() if two_levels else table[column], dtype=float)
    slope = np.tensordot(x - x.mean(), values, 1) / np.sum((x - x.mean()) ** 2)
    residuals = values - values.mean(axis=0) - np.multiply.outer(x - x.mean(), slope)
    mean = base if isinstance(space, wg.Euclidean) else np.zeros_like(slope)
    return Material(curves.times[: len(base)], residuals, mean, slope, table)


def planted(source: Material, number: int) -> np.ndarray:
    place = (source.times - source.times[0]) / np.ptp(source.times)
    sd = source.residuals.std(axis=0)
    own = 0.8 * source.effect * np.sqrt(np.mean(sd**2) / np.mean(source.effect**2))
    bump = 1.5 * sd * np.exp(-0.5 * ((place[:, None] - 0.3) / 0.03) ** 2)
    return [0 * own, own, bump][number % 3]


def without_hyperparameters(formula: str, curves: wg.Curves) -> wg.Fit:
    return wg.Fit(least_squares(wg.WGPFR(formula), curves))


def trial(
    source: Material, case: Case, number: int, thinned: bool, fits: bool
) -> dict[str, np.ndarray]:
    rng, table, truth = np.random.default_rng(number), source.table, planted(source, number)
    if case.sizes:
        chosen = rng.permutation(len(table))[: sum(case.sizes)]
        label = np.repeat([0, 1], case.sizes)
    else:
        chosen = np.arange(len(table))
        units = pd.factorize(table[case.by])[0] if case.by else chosen
        label = rng.permutation(units.max() + 1)[units] % 2
    values = source.residuals[chosen] * np.where(label, case.spread, 1.0)[:, None, None]
    values = values + source.mean + label[:, None, None] * truth
    least_squares = values[label == 1].mean(axis=0) - values[label == 0].mean(axis=0)

    columns = Formula(f"~ {case.groupings or 1}").all_columns
    named = {name: table[name].to_numpy()[chosen] for name in columns} | {"label": label}
    curves = wg.Curves.from_arrays(values, source.times, manifold="euclidean", covariates=named)
    if thinned:
        places = rng.random(values.shape[:2]).argsort(axis=1).argsort(axis=1)
        curves = curves.take(places.ravel() < round(len(source.times) / 5))
    formula = " + ".join(filter(None, ["~ label", case.groupings]))
    fit = wg.WGPFR(formula).fit(curves, "map") if fits else without_hyperparameters(formula, curves)

    reached = (source.times >= curves.times.min()) & (source.times <= curves.times.max())
    result = fit.effect("label", source.times[reached], PROB).reindex(time=source.times)
    low, high, lower, upper = (
        result[name].values
        for name in ("simultaneous_lower", "simultaneous_upper", "lower", "upper")
    )
    return {
        "error": np.nanmean((result["mean"].values - truth) ** 2),
        "reference": np.mean((least_squares - truth) ** 2),
        "inside": np.where(reached[:, None], (lower <= truth) & (truth <= upper), np.nan),
        "whole": ~np.any((truth < low) | (high < truth)),
    }


def scores(
    source: Material, case: Case, trials: int, thinned: bool, fits: bool
) -> dict[str, float]:
    found = [trial(source, case, number, thinned, fits) for number in range(trials)]
    mean = {name: np.nanmean([each[name] for each in found], axis=0) for name in found[0]}
    return {
        "error over least squares'": np.sqrt(mean["error"] / mean["reference"]),
        "pointwise": np.nanmean(mean["inside"]),
        "worst 3% of times": np.nanquantile(mean["inside"], 0.03),
        "simultaneous": mean["whole"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--thinned", action="store_true", help="keep a fifth of each curve")
    parser.add_argument("--fit", action="store_true")
    options, folder = parser.parse_args(), tracks.required_folder()
    for name in options.cases:
        read, column = DATA[CASES[name].data]
        source = material(read(folder), column)
        found = scores(source, CASES[name], options.trials, options.thinned, options.fit)
        print(f"{name}:", ", ".join(f"{k} {v:.3f}" for k, v in found.items()), flush=True)


if __name__ == "__main__":
    main()
