"""Samples of each curve's continuous path, without measurement noise."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.forks import Clock, Forks, rounded
from wgpfr_bayes.results.predict.regions import Regions
from wgpfr_bayes.results.predict.requests import Forecast

LEAST_STEPS, MOST_STEPS, STEPS_PER_ROW = 128, 2048, 4
"""The last is for each usual step between training rows."""


class Paths(NamedTuple):
    """One curve's rows in the prediction, and its samples at evenly spaced times."""

    rows: Int[np.ndarray, " rows"]
    times: Float[np.ndarray, " steps"]
    points: Float[np.ndarray, "samples steps ..."]


class Traveller(NamedTuple):
    """The curve at a position among those of a prediction. Its times are like those of `at`."""

    whole: Regions | Forks
    position: int

    @property
    def rows(self) -> Int[np.ndarray, " rows"]:
        curves = self.whole.forecasts if isinstance(self.whole, Regions) else self.whole.forks
        return curves[self.position].rows

    @property
    def stream(self) -> int:
        """It is the same for the same curve, given the same points, in any call."""
        if isinstance(self.whole, Regions):
            return self.whole.forecasts[self.position].posterior.stream
        return self.whole.forks[self.position].branches[0].regions.forecasts[0].posterior.stream

    @property
    def step(self) -> float:
        """The usual time between training rows."""
        clock = None
        if isinstance(self.whole, Forks):
            clock = self.whole.forks[self.position].branches[0].clock
        return _usual_step(self.whole.state) * (clock or Clock()).duration

    def paths(self, n: int, seed: int) -> Paths:
        """From its first row to its last."""
        own = self.whole.at.times[self.rows]
        count = int(np.clip(STEPS_PER_ROW * np.ptp(own) / self.step, LEAST_STEPS, MOST_STEPS))
        times = np.linspace(own.min(), own.max(), count if np.ptp(own) else 1)
        return Paths(self.rows, times, self.sample(times, n, seed))

    def sample(self, times: Float[np.ndarray, " steps"], n: int, seed: int) -> np.ndarray:
        if isinstance(self.whole, Regions):
            return _sample(self.whole, self.whole.forecasts[self.position], times, n, seed)
        points = np.empty((n, len(times), *self.whole.manifold.point_shape))
        for branch, places, own_seed in self.whole.forks[self.position].dealt(n, seed):
            own, regions = (branch.clock or Clock())(times), branch.regions
            found = _sample(regions, regions.forecasts[0], own, rounded(places), own_seed)
            points[places] = found[: len(places)]
        return points


def travellers(whole: Regions | Forks) -> list[Traveller]:
    count = len(whole.forecasts if isinstance(whole, Regions) else whole.forks)
    return [Traveller(whole, k) for k in range(count)]


def paths(whole: Regions | Forks, n: int, seed: int) -> Iterator[Paths]:
    return (each.paths(n, seed) for each in travellers(whole))


def _usual_step(state: State) -> float:
    data = state.data
    spans = data.times[data.starts + data.lengths - 1] - data.times[data.starts]
    return float(spans.sum() or 1.0) / len(data.times)


def _sample(
    regions: Regions, forecast: Forecast, times: Float[np.ndarray, " steps"], n: int, seed: int
) -> np.ndarray:
    posterior = replace(forecast.posterior, target="mean" if regions.target == "mean" else "curve")
    fine = Forecast(np.arange(len(times)), forecast.at.between(times), posterior)
    rows = regions.at.take(np.full(len(times), forecast.rows[0]))
    return regions.take(replace(rows, times=times), [fine]).sample(n, seed)
