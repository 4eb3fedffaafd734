"""What the paper's three studies share: the methods, the scores and the layout of the tables."""

import argparse
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from wgpfr_bayes import kernels, studies
from wgpfr_bayes.datasets import Simulation

PAPER_KERNEL = kernels.SquaredExponential() + kernels.Constant() + kernels.Linear()
PAPER_ROWS = ("WGPFR", "FLRM", "WGFmR")
MAIN_ROWS = ("oracle", "MAP", "FLRM", "WGFmR")
SIDE_REPLICATIONS = 10
"""The rows that are not main run on at most so many replications, and at the first size only."""
TYPES = ("Type 1", "Type 2", "Type 3")
TEST_CURVES = 4


class Split(NamedTuple):
    """Masks over the rows of the test curves."""

    seen: np.ndarray
    held: np.ndarray


@dataclass(frozen=True)
class Case:
    """One replication. `truth` is the simulation of the test curves, if there is one."""

    training: wg.Curves
    test: wg.Curves
    splits: dict[str, Split]
    truth: Simulation | None = None


class Forecast(NamedTuple):
    """At the held-out rows of one split."""

    mean: np.ndarray
    log_density: np.ndarray


class Answer(NamedTuple):
    forecasts: dict[str, Forecast]
    beta_error: float = np.nan


@dataclass(frozen=True)
class Method:
    """One fit of the training curves, which then predicts every split."""

    model: wg.WGPFR
    options: dict[str, Any] = field(default_factory=dict)

    def __call__(self, case: Case, seed: int) -> Answer:
        fit, forecasts = (
            self.model.fit(case.training, seed=seed, progress=False, **self.options),
            {},
        )
        for name, split in case.splits.items():
            held = case.test.take(split.held)
            prediction = fit.predict(held, case.test.take(split.seen), use_training=False)
            forecasts[name] = Forecast(prediction.mean, prediction.log_prob(held))
        known = case.truth is not None and fit.terms
        return Answer(forecasts, beta_error(fit, case.truth) if known else np.nan)


@dataclass(frozen=True)
class IgnoringTheManifold:
    """A method on the embedding coordinates, as if they were free numbers."""

    method: Method

    def __call__(self, case: Case, seed: int) -> Answer:
        flat = Case(_flattened(case.training), _flattened(case.test), case.splits)
        shape = case.test.manifold.point_shape
        # Its density is against another volume, so it cannot stand beside the others.
        return Answer(
            {
                name: Forecast(mean.reshape(-1, *shape), np.full(len(mean), np.nan))
                for name, (mean, _) in self.method(flat, seed).forecasts.items()
            }
        )


@dataclass(frozen=True)
class Oracle:
    """Prediction from the true mean and hyperparameters.

    `covariance(times, frames)` is the true covariance of a curve's noisy coordinates, as
    (times, width, times, width). A width of 1 means that all coordinates are independent and alike.
    """

    covariance: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def __call__(self, case: Case, seed: int) -> Answer:
        truth, forecasts = case.truth, {}
        assert truth is not None
        for name, split in case.splits.items():
            masks = split.seen.reshape(len(case.test), -1)
            parts = [self._curve(truth, curve, seen) for curve, seen in enumerate(masks)]
            forecasts[name] = Forecast(*map(np.concatenate, zip(*parts, strict=True)))
        return Answer(forecasts)

    def _curve(self, truth: Simulation, curve: int, seen: np.ndarray) -> Forecast:
        manifold, means = truth.curves.manifold, truth.means[curve]
        centre, frames = truth.oracle(curve, seen), manifold.frame(means)
        vectors = manifold.log(means, truth.points[curve])
        misses = manifold.coordinates(means, frames, vectors - manifold.log(means, centre))[~seen]

        prior = self.covariance(truth.times, frames)
        width, hidden = prior.shape[1], np.repeat(~seen, prior.shape[1])
        precision = np.linalg.inv(prior.reshape(len(hidden), -1))
        joint = np.linalg.inv(precision[np.ix_(hidden, hidden)])
        blocks = np.einsum("iaib->iab", joint.reshape(len(misses), width, -1, width))
        misses = misses.reshape(len(misses), -1, width)
        squares = np.einsum("ika,iab,ikb->i", misses, np.linalg.inv(blocks), misses)
        density = -0.5 * (squares + misses.shape[1] * np.linalg.slogdet(2 * np.pi * blocks)[1])
        return Forecast(centre[~seen], density - manifold.log_jacobian(means, vectors)[~seen])


def true_kernel(t: np.ndarray, v0: float, w0: float, a0: float, a1: float, sd: float) -> np.ndarray:
    """The paper's covariance function, with its noise."""
    smooth = v0 * np.exp(-(np.subtract.outer(t, t) ** 2) / (2 * w0)) + a0 + a1 * np.outer(t, t)
    return smooth + sd**2 * np.eye(len(t))


def methods(kernel: Any, basis: Any, residuals: str = "parallel") -> dict[str, Method]:
    """The rows that need no truth. Both baselines are configurations of the one model."""

    def full(pooling: str = "shared") -> wg.WGPFR:
        return wg.WGPFR("~ group", kernel=kernel, basis=basis, residuals=residuals, pooling=pooling)

    return {
        "MAP": Method(full(), {"method": "map"}),
        "NUTS": Method(full(), {"method": "nuts"}),
        "alternating": Method(full(), {"method": "alternating"}),
        "alternating, unpooled": Method(full("none"), {"method": "alternating"}),
        "FLRM": Method(
            wg.WGPFR("~ group", kernel=kernels.Noise(), basis=basis),
            {"method": "alternating", "max_iterations": 0},
        ),
        "WGFmR": Method(wg.WGPFR("~ 0", kernel=kernel, base="point"), {"method": "alternating"}),
    }


NO_MANIFOLD = IgnoringTheManifold(methods(PAPER_KERNEL, wg.Pointwise())["MAP"])


def simulated(generator: Callable[..., Simulation], curves: int, points: int, seed: int) -> Case:
    """Training curves, and fresh test curves split in the paper's three ways."""
    rng = np.random.default_rng(seed)
    first, second = rng.integers(2**31, size=2).tolist()
    truth = generator(TEST_CURVES, points, seed=second)
    ranks = np.tile(np.arange(points)[::-1], (TEST_CURVES, 1))
    held = rng.permuted(ranks, axis=1) < 15, ranks < 5, ranks < 15
    splits = {name: Split(~h.ravel(), h.ravel()) for name, h in zip(TYPES, held, strict=True)}
    return Case(generator(curves, points, seed=first).curves, truth.curves, splits, truth)


def score(answer: Answer, case: Case) -> list[dict[str, Any]]:
    """A row for each split. Each score is taken curve by curve, and then averaged."""
    manifold, rows = case.test.manifold, []

    def chord(p: np.ndarray, q: np.ndarray) -> np.ndarray:
        return 2 * np.sin(manifold.dist(p, q) / 2)

    for name, (raw, log_density) in answer.forecasts.items():
        held = case.splits[name].held
        mean, points, index = manifold.project(raw), case.test.points[held], case.test.index[held]
        curves = [index == k for k in np.unique(index)]
        targets = {"rmse": points}
        if case.truth is not None:
            targets["rmse_latent"] = np.concatenate(list(case.truth.latent))[held]
        squares = {label: chord(mean, target) ** 2 for label, target in targets.items()}
        couplings = [discrete_frechet(chord(mean[c, None], points[c])) for c in curves]
        rows.append(
            {label: np.mean([s[c].mean() ** 0.5 for c in curves]) for label, s in squares.items()}
            | {
                "type": name,
                "log_density": log_density.sum() / len(curves),
                "frechet": np.mean(couplings),
                "beta_error": answer.beta_error,
                "off_manifold": np.linalg.norm((raw - mean).reshape(len(raw), -1), axis=1).mean(),
            }
        )
    return rows


def discrete_frechet(distances: np.ndarray) -> float:
    """Eiter and Mannila's coupling distance, from the distances between two curves' points."""
    best = np.full(np.add(distances.shape, 1), np.inf)
    best[0, 0] = 0
    for (i, j), distance in np.ndenumerate(distances):
        best[i + 1, j + 1] = max(distance, min(best[i, j], best[i, j + 1], best[i + 1, j]))
    return float(best[-1, -1])


def beta_error(fit: wg.Fit, truth: Any) -> float:
    """The root-mean-square distance from the logs of the true group means at the base curve."""
    manifold = fit.curves.manifold
    effects = [fit.effect(term, truth.times) for term in fit.terms]
    base = manifold.from_columns(effects[0]["point"].to_numpy())
    a, b = manifold.coordinates(
        base, manifold.frame(base), manifold.log(base, truth.means[[0, -1]])
    )
    misses = np.stack([effect["mean"] for effect in effects]) / manifold.unit_scale - [a, b - a]
    return float(np.sqrt(np.mean(np.sum(misses**2, axis=-1))))


def parser(description: str | None, replications: int, rows: Any) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--replications", type=int, default=replications, metavar="N")
    result.add_argument("--rows", nargs="+", choices=list(rows), default=list(rows), metavar="ROW")
    result.add_argument("--folder", type=Path, help="keep the results here, and resume from them")
    return result


def run(
    sizes: Mapping[str, Callable[[int], Case]], rows: Mapping[str, Any], options: argparse.Namespace
) -> pd.DataFrame:
    """The scores of the chosen rows. Replication k has the same data in every row."""
    parts = []
    for position, (size, generate) in enumerate(sizes.items()):
        for row in (row for row in options.rows if row in MAIN_ROWS or not position):
            print(f"{size}: {row}", file=sys.stderr)
            most = options.replications if row in MAIN_ROWS else SIDE_REPLICATIONS
            part = studies.replicate(
                generate,
                {row: rows[row]},
                score,
                replications=min(options.replications, most),
                seed=position,
                folder=options.folder and options.folder / re.sub(r"\W+", "-", f"{size} {row}"),
            )
            parts.append(part.assign(size=size))
    return pd.concat(parts, ignore_index=True)


def label(curves: int, points: int) -> str:
    return f"{curves} x {points}"


def table(
    title: str, scores: pd.DataFrame, column: str, paper: Mapping[str, Any], digits: int = 4
) -> str:
    """Markdown with each row's mean (standard error), below the paper's figures by size and row."""
    scores = scores.dropna(subset=column)
    types = list(scores["type"].unique())
    lines = [["Curves x points", "Method", "Runs", *types], ["---"] * (3 + len(types))]
    for size, part in scores.groupby("size", sort=False):
        rows = [
            [f"*paper, {name}*", "", *(f"*{figure:.{digits}f}*" for figure in figures)]
            for name, figures in paper.get(str(size), {}).items()
        ]
        for name, own in part.groupby("model", sort=False):
            cells = own.groupby("type")[column].agg(["mean", "sem"]).loc[types].to_numpy()
            texts = [f"{mean:.{digits}f} ({error:.{digits}f})" for mean, error in cells]
            rows.append([str(name), str(own["replicate"].nunique()), *texts])
        lines += [["" if k else str(size), *row] for k, row in enumerate(rows)]
    return "\n".join([f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), ""])


def off_manifold(scores: pd.DataFrame) -> str:
    chosen = scores[scores["model"].isin(["MAP", "no manifold"])]
    first = chosen[chosen["size"] == scores["size"].iloc[0]]
    return table("Distance of the prediction from the manifold", first, "off_manifold", {})


def with_ratio(scores: pd.DataFrame) -> pd.DataFrame:
    """Adds `ratio`, whose mean in a cell is its error over the oracle's on the same replications.

    The ratio of means is linearised, so that its standard error is that of the delta method.
    """
    keys = ["size", "type", "replicate"]
    oracle = scores[scores["model"] == "oracle"].set_index(keys)["rmse"].rename("oracle")
    both = scores.join(oracle, on=keys).dropna(subset=["rmse", "oracle"])
    both = both[~both["model"].isin(["oracle", "FLRM", "WGFmR"])]
    means = both.groupby(["size", "type", "model"])[["rmse", "oracle"]].transform("mean")
    ratio = means["rmse"] / means["oracle"]
    return scores.assign(ratio=ratio + (both["rmse"] - ratio * both["oracle"]) / means["oracle"])


def _flattened(curves: wg.Curves) -> wg.Curves:
    numbers = pd.DataFrame(curves.points.reshape(len(curves.points), -1)).add_prefix("c")
    table = curves.table[["curve", "time", "group"]].join(numbers)
    return wg.Curves.from_frame(
        table, manifold="euclidean", curve="curve", time="time", point=list(numbers.columns)
    )
