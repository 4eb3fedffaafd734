"""How far the seen points can be trusted about a duration, as the training curves show.

Real curves do not stretch evenly with their duration: a flight climbs for the same minutes however
long it lasts. The likelihood then overstates what the points say, and is raised to a power below 1.
"""

from weakref import WeakKeyDictionary

import numpy as np
import scipy.optimize

from wgpfr_bayes.data import Rows
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.training import observed_curves
from wgpfr_bayes.results.predict.population import Population
from wgpfr_bayes.results.predict.requests import Request, densities

MOST_CURVES, DRAWS = 96, 32
STAGES, LATEST = 5, 0.85
"""A curve counts as seen for the nearest fifth of the usual duration, and at most this share."""
LEAST_POWER = 0.05

_known: WeakKeyDictionary[State, dict[int, float]] = WeakKeyDictionary()


def power(state: State, elapsed: float) -> float:
    """For a curve that has been seen for this long."""
    usual = np.median(state.curves.scales) / state.curves.schema.tick
    stage = int(np.clip(np.round(STAGES * elapsed / usual), 1, STAGES - 1))
    if elapsed > 0 and stage not in (powers := _known.setdefault(state, {})):
        powers[stage] = _power_at(state, stage / STAGES * usual)
    return powers[stage] if elapsed > 0 else 1.0


def _power_at(state: State, elapsed: float) -> float:
    """At its true log duration, a training curve's log likelihood has the slope s and the curvature
    h, and its prior p and k. With the power b, its error in posterior standard deviations is

        z = (b s + p) / sqrt(b h + k).

    b is lowered until the mean of z^2 is no longer significantly above that of the prior alone.
    """
    curves, population = observed_curves(state.curves), Population(state, [], timed=True)
    durations, schema = curves.scales / curves.schema.tick, curves.schema
    chosen = np.isin(curves.index, np.linspace(0, len(curves) - 1, MOST_CURVES).astype(int))
    keep = chosen & (curves.times <= np.minimum(elapsed / durations[curves.index], LATEST))
    if len(used := np.unique(curves.index[keep])) < 2:
        return 1.0
    rows, spread, logs = curves.rows.take(keep), population.residuals.std(), []
    for factor in np.exp(0.7 * spread * np.array([-1, 0, 1])):
        table = rows.table.assign(**{str(schema.duration): factor * durations[curves.index[keep]]})
        seen = Rows(table, rows.ids, rows.times / factor, rows.points)
        found = densities(Request(state, seen, seen, extrapolate=True, most=DRAWS))
        logs.append([each.log_prob for each in found])
    below, at, above = np.array(logs)
    slopes = (above - below) / 1.4
    curvatures = np.maximum(2 * at - above - below, 0.0) / 0.7**2
    pulls = -population.residuals[used] / spread

    def excess(b: float) -> float:
        squares = (b * slopes + pulls) ** 2 / (b * curvatures + 1)
        return float(np.mean(squares - pulls**2) - 1.64 * np.sqrt(2 / len(used)))

    if excess(1.0) < 0:
        return 1.0
    if excess(LEAST_POWER) > 0:
        return LEAST_POWER
    return float(scipy.optimize.brentq(excess, LEAST_POWER, 1.0))
