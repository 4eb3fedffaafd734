"""A prediction that mixes candidates, each with anchors of its own. It may fork."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Bool, Float, Int

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.data import Curves, Rows
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.contours import Polygon, Sheet
from wgpfr_bayes.geometry.frechet import frechet_mean
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.parts import part_of
from wgpfr_bayes.results.predict.regions import HEAD, Regions, Track

SAMPLES, GRID = 2000, 24
"""For the edge of a region: the samples that find its density, and half the lines of its grid."""
BATCH_NUMBERS = 300_000
DRAWN = 0.01
"""The least probability of a track that is drawn."""


class Clock(NamedTuple):
    """From a curve's own times to the model's. Within `bounds`, so one that has ended stays there.

    Attributes:
        elapsed: Whether its own times are on the clock, and the model's are shares of a duration.
    """

    duration: float = 1.0
    shift: float = 0.0
    bounds: tuple[float, float] = (-np.inf, np.inf)
    elapsed: bool = False

    def unbounded(self, times: Any) -> Any:
        return times / self.duration + self.shift

    def __call__(self, times: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
        """A time before a known start stays outside, and so is refused."""
        found = self.unbounded(times)
        return np.where((times < 0) & (self.shift == 0), found, np.clip(found, *self.bounds))


class Branch(NamedTuple):
    """One candidate for one curve. Without a `clock`, the fork's times are the model's."""

    share: float
    regions: Regions
    levels: dict[str, Any]
    clock: Clock | None


@dataclass(frozen=True, eq=False)
class Fork:
    """One curve: its rows in the prediction, and its branches from the likeliest down."""

    rows: Int[np.ndarray, " rows"]
    branches: list[Branch]

    @property
    def manifold(self) -> Manifold:
        return self.branches[0].regions.manifold

    def mean(self, branches: list[Branch]) -> np.ndarray:
        means = np.stack([each.regions.mean for each in branches])
        return frechet_mean(self.manifold, means, [each.share for each in branches])

    def log_prob(self, points: np.ndarray) -> Float[np.ndarray, "count rows"]:
        """Of points (count, rows, ...)."""
        batches = np.array_split(points, min(len(points), 1 + points.size // BATCH_NUMBERS))
        logs = [
            np.concatenate([each.regions.log_prob(batch) for batch in batches]) + np.log(each.share)
            for each in self.branches
        ]
        return scipy.special.logsumexp(logs, axis=0)

    def dealt(self, n: int, seed: int) -> Iterator[tuple[Branch, np.ndarray, int]]:
        """The branches that get some of n samples, with their positions and a seed."""
        own = self.branches[0].regions.forecasts[0].posterior.stream
        rng = np.random.default_rng([seed, 2, own])
        ends = np.cumsum([each.share for each in self.branches])[:-1]
        picks = rng.permutation(np.searchsorted(ends, (np.arange(n) + rng.random()) / n))
        for k in np.unique(picks):
            yield self.branches[k], np.flatnonzero(picks == k), int(rng.integers(2**31))

    def sample(self, n: int, seed: int) -> np.ndarray:
        samples = np.empty((n, len(self.rows), *self.manifold.point_shape))
        for branch, places, own_seed in self.dealt(n, seed):
            samples[places] = branch.regions.sample(rounded(places), own_seed)[: len(places)]
        return samples

    def reference(self) -> np.ndarray:
        """The samples that decide its regions."""
        return self.sample(SAMPLES, 0)

    def level(self, prob: float, simultaneous: bool = False) -> Float[np.ndarray, " rows"]:
        """The least log density in each row's region."""
        logs = self._reference_logs
        levels = np.quantile(logs, 1 - checked_probability(prob), axis=0)
        if simultaneous:
            levels -= max(0.0, np.quantile((levels - logs).max(axis=1), prob))
        return levels

    @cached_property
    def _reference_logs(self) -> Float[np.ndarray, "samples rows"]:
        return self.log_prob(self.reference())


@dataclass(frozen=True, eq=False)
class Forks:
    """It answers as `Regions` does. A row's region is where its density is highest.

    Attributes:
        factors: For each unknown factor, the probabilities by curve and level.
        durations: If unknown, each curve's cells of its logarithm, as (middle, width, probability).
        starts: The same for the model's time of its first seen row.
    """

    at: Rows
    forks: list[Fork]
    factors: dict[str, pd.DataFrame]
    durations: list[np.ndarray]
    starts: list[np.ndarray]

    @property
    def _first(self) -> Regions:
        return self.forks[0].branches[0].regions

    @property
    def state(self) -> State:
        return self._first.state

    @property
    def curves(self) -> Curves:
        return self._first.curves

    @property
    def manifold(self) -> Manifold:
        return self._first.manifold

    @property
    def target(self) -> str:
        return self._first.target

    @property
    def has_spread(self) -> bool:
        return self._first.has_spread

    def require_spread(self, what: str) -> None:
        self._first.require_spread(what)

    @property
    def elapsed(self) -> bool:
        """Whether the times of `at` are not the model's, but those since each curve's start."""
        return (self.forks[0].branches[0].clock or Clock()).elapsed

    @property
    def clocked(self) -> bool:
        """Whether each branch puts them on the model's axis in its own way."""
        return self.forks[0].branches[0].clock is not None

    @property
    def model_times(self) -> Float[np.ndarray, " rows"]:
        """Under each curve's likeliest candidate."""
        return self._joined([fork.branches[0].regions.at.times for fork in self.forks])

    def part(self, name: str) -> "Forks":
        forks = [
            Fork(fork.rows, [b._replace(regions=part_of(b.regions, name)) for b in fork.branches])
            for fork in self.forks
        ]
        return replace(self, forks=forks)

    def head(self) -> "Forks":
        rows, branches = self.forks[0].rows[:HEAD], self.forks[0].branches
        first = Fork(np.arange(len(rows)), [b._replace(regions=b.regions.head()) for b in branches])
        return replace(self, at=self.at.take(rows), forks=[first])

    @cached_property
    def mean(self) -> np.ndarray:
        return self._joined([fork.mean(fork.branches) for fork in self.forks])

    def sample(self, n: int, seed: int) -> np.ndarray:
        return self._joined([f.sample(n, seed).swapaxes(0, 1) for f in self.forks]).swapaxes(0, 1)

    def log_prob(self, points: np.ndarray) -> Float[np.ndarray, " rows"]:
        return self._joined([fork.log_prob(points[None, fork.rows])[0] for fork in self.forks])

    def contains(
        self, points: np.ndarray, prob: float, simultaneous: bool
    ) -> Bool[np.ndarray, " rows"]:
        levels = self._joined([fork.level(prob, simultaneous) for fork in self.forks])
        return self.log_prob(points) >= levels

    def columns(self, prob: float) -> dict[str, np.ndarray]:
        """Those of one ellipsoid around the mean, which spans all branches."""
        manifold, parts = self.manifold, []
        for fork in self.forks:
            mean, frame = self.mean[fork.rows], manifold.frame(self.mean[fork.rows])
            logs = manifold.log(mean, fork.reference())
            away = np.moveaxis(manifold.coordinates(mean, frame, logs), 0, -1)
            shape = away @ away.mT / SAMPLES
            squares = (away * (np.linalg.pinv(shape, hermitian=True) @ away)).sum(axis=1)
            radii = np.sqrt(np.quantile(squares, checked_probability(prob), axis=1))
            parts.append(manifold.region_columns(mean, frame, shape, radii))
        return {name: self._joined([part[name] for part in parts]) for name in parts[0]}

    def polygons(self, prob: float) -> list[list[Polygon]]:
        """Each row's region on a surface. The grid is finest where the samples are."""
        self.require_spread("A region")
        result: list[list[Polygon]] = [[] for _ in self.at.times]
        for fork in self.forks:
            places, rows = fork.reference().swapaxes(0, 1), fork.rows
            sheets = [
                Sheet(self.manifold, *each) for each in zip(self.mean[rows], places, strict=True)
            ]
            lines = [[_lines(values) for values in sheet.places.T] for sheet in sheets]
            grids = np.stack([s.grid(*each) for s, each in zip(sheets, lines, strict=True)], axis=2)
            logs = fork.log_prob(grids.reshape(-1, *grids.shape[2:])).reshape(grids.shape[:3])
            for k, level in enumerate(fork.level(prob)):
                values = np.nan_to_num(logs[..., k], nan=-np.inf).clip(level - 50)
                result[rows[k]] = list(sheets[k].above(lines[k][0], lines[k][1], values, level))
        return result

    def tracks(self) -> Iterator[Track]:
        """One for each curve and each likely value of its factors."""
        for fork in self.forks:
            order = np.argsort(self.at.times[fork.rows], kind="stable")
            start = next(fork.branches[0].regions.tracks()).start
            for key in dict.fromkeys(tuple(each.levels.items()) for each in fork.branches):
                own = [each for each in fork.branches if tuple(each.levels.items()) == key]
                if (share := min(sum(each.share for each in own), 1.0)) >= DRAWN:
                    yield Track(fork.rows[order], fork.mean(own)[order], start, share, dict(key))

    def _joined(self, parts: list[np.ndarray]) -> np.ndarray:
        """From each curve's rows to those of `at`."""
        return np.concatenate(parts)[np.argsort(np.concatenate([f.rows for f in self.forks]))]


def summary(
    cells: Float[np.ndarray, "cells 3"], prob: float, back: Callable[..., Any]
) -> list[float]:
    """The mean and a central interval of `back` of an unknown, which is even within each cell."""
    middles, widths, shares = cells.T
    edges = np.sort(np.r_[middles - widths / 2, middles + widths / 2])
    below = np.clip((edges[:, None] - middles) / np.maximum(widths, 1e-300) + 0.5, 0, 1) @ shares
    ends = np.interp([(1 - prob) / 2, (1 + prob) / 2], below, edges)
    return [shares @ back(middles), *back(ends)]


def rounded(places: np.ndarray) -> int:
    """Their number, up to one of a few sizes, since each is compiled anew."""
    return next(size for k in count() if (size := 32 * 4**k) >= len(places))


def _lines(values: Float[np.ndarray, " samples"]) -> Float[np.ndarray, " lines"]:
    """Grid lines: half of them evenly spaced, and half at quantiles."""
    margin, shares = 0.1 * np.ptp(values), np.linspace(0.002, 0.998, GRID)
    even = np.linspace(values.min() - margin, values.max() + margin, GRID)
    return np.sort(np.r_[even, np.quantile(values, shares)])
