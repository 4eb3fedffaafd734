"""Samples of each curve's continuous path, from its first predicted row to its last."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.forks import Forks, rounded
from wgpfr_bayes.results.predict.regions import Regions
from wgpfr_bayes.results.predict.requests import Forecast

LEAST_STEPS, MOST_STEPS, STEPS_PER_ROW = 128, 2048, 4
"""The last is for each usual step between training rows."""


class Paths(NamedTuple):
    """One curve's rows in the prediction, and its samples without noise at evenly spaced times."""

    rows: Int[np.ndarray, " rows"]
    times: Float[np.ndarray, " steps"]
    points: Float[np.ndarray, "samples steps ..."]


def paths(whole: Regions | Forks, n: int, seed: int) -> Iterator[Paths]:
    if isinstance(whole, Regions):
        for forecast in whole.forecasts:
            times = _fine_times(whole.state, forecast.at.times)
            yield Paths(forecast.rows, times, _sample(whole, forecast, times, n, seed))
        return
    span = whole.state.model.chart.span
    for fork in whole.forks:
        usual = fork.branches[0].duration or 1.0
        times = usual * _fine_times(whole.state, whole.at.times[fork.rows] / usual)
        points = np.empty((n, len(times), *whole.manifold.point_shape))
        for (_, regions, _, duration), places, own_seed in fork.dealt(n, seed):
            own = times if duration is None else np.clip(times / duration, *span)
            found = _sample(regions, regions.forecasts[0], own, rounded(places), own_seed)
            points[places] = found[: len(places)]
        yield Paths(fork.rows, times, points)


def _fine_times(state: State, times: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " steps"]:
    data = state.data
    spans = data.times[data.starts + data.lengths - 1] - data.times[data.starts]
    rows = np.ptp(times) * len(data.times) / (spans.sum() or 1.0)
    count = int(np.clip(STEPS_PER_ROW * rows, LEAST_STEPS, MOST_STEPS))
    return np.linspace(times.min(), times.max(), count if np.ptp(times) else 1)


def _sample(
    regions: Regions, forecast: Forecast, times: Float[np.ndarray, " steps"], n: int, seed: int
) -> np.ndarray:
    posterior = replace(forecast.posterior, target="mean" if regions.target == "mean" else "curve")
    fine = Forecast(np.arange(len(times)), forecast.at.between(times), posterior)
    rows = regions.at.take(np.full(len(times), forecast.rows[0]))
    return regions.take(replace(rows, times=times), [fine]).sample(n, seed)
