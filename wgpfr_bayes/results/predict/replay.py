"""Forecasts of the training curves by fits that have not seen them, and their errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wgpfr_bayes.data import Rows
from wgpfr_bayes.inference.folds import folds
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.model.training import observed_curves
from wgpfr_bayes.results.predict.conditioning import Conditioned
from wgpfr_bayes.results.predict.curve_rows import CurveRows
from wgpfr_bayes.results.predict.requests import Request, Requested
from wgpfr_bayes.results.predict.sides import places_of

MOST_CURVES = 200
"""With more curves, about so many are replayed."""
CUTS, FEWEST_CUTS, MOST_CUTS = 600, 3, 10
"""The forecasts ahead in all, and for one curve."""
ROWS = 32
"""The most that one forecast is scored at."""
GOLDEN = (5**0.5 - 1) / 2
"""Its multiples, less their whole parts, spread evenly however many there are."""

Pattern = tuple[Int[np.ndarray, " seen"], Int[np.ndarray, " wanted"]]


class Errors(NamedTuple):
    """One row for each point that was forecast, on the axes.

    Attributes:
        units: The independent curve or subject that it belongs to.
        design: Its curve's row of the design, without the terms that vary along a curve.
        shapes: The forecast's scale matrix, as diagonal blocks.
        tails: One over its degrees of freedom.
    """

    units: Int[np.ndarray, " rows"]
    design: Float[np.ndarray, "rows terms"]
    sides: Int[np.ndarray, " rows"]
    times: Float[np.ndarray, " rows"]
    leads: Float[np.ndarray, " rows"]
    errors: Float[np.ndarray, "rows dim"]
    shapes: Float[np.ndarray, "rows blocks width width"]
    tails: Float[np.ndarray, " rows"]


def replayed(state: State, acquainted: bool) -> Errors | None:
    """As curves of known subjects or of new ones. None if no curve can be spared."""
    curves, units = observed_curves(state.curves), Units.of(state.data).index
    units = np.arange(len(units)) if acquainted else units
    cuts = int(np.clip(CUTS // len(units), FEWEST_CUTS, MOST_CUTS))
    design = state.data.design * (state.data.factor_of == 0)
    parts, done = list[Errors](), 0
    for fold, held in folds(state, units):
        held = np.sort(np.random.default_rng(0).permutation(held)[:MOST_CURVES])
        requested, whole = _requested(fold, curves.rows.take(np.isin(curves.index, held)))
        room = int(state.data.lengths.max())
        for k, rows in enumerate(whole):
            for seen, wanted in patterns(len(rows), cuts, (done + k) * GOLDEN % 1):
                posterior = requested.alone(k, replace(rows.take(seen), room=room))
                at = replace(rows.take(wanted), room=min(room, ROWS))
                parts.append(errors_of(posterior, at, units[held[k]], design[held[k]]))
        done += len(held)
        if done >= MOST_CURVES:
            break
    return Errors(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _requested(fold: State, rows: Rows) -> tuple[Requested, list[CurveRows]]:
    requested = Requested(Request(fold, rows, rows))
    return requested, [replace(each, known_logs=each.logs) for each in requested.rows(rows)]


def patterns(count: int, cuts: int, phase: float) -> Iterator[Pattern]:
    """Ways to see some of a curve's points and to forecast others. Each `phase` has others."""
    rows = np.arange(count)
    yield rows[:0], _spread(rows, phase)
    if count < 2:
        return
    for cut in np.unique(1 + ((np.arange(cuts) + phase) / cuts * (count - 1)).astype(int)):
        yield rows[:cut], _ahead(rows[cut:], phase)
    cut = 1 + int(phase * (count - 1))
    yield rows[cut:], _ahead(rows[:cut][::-1], phase)[::-1]
    for step in np.unique([2, 1 + int(2 * (count / 4) ** phase)]):
        seen = rows[int(phase > 0.5) :: step]
        if len(between := np.setdiff1d(rows[seen[0] : seen[-1]], seen)):
            yield seen, _spread(between, phase)


def _spread(rows: Int[np.ndarray, " rows"], phase: float, most: int = ROWS) -> np.ndarray:
    return rows[np.unique(((np.arange(most) + phase) / most * len(rows)).astype(int))]


def _ahead(rows: Int[np.ndarray, " rows"], phase: float) -> np.ndarray:
    """Half of them evenly spread, and half crowded near the first."""
    near = len(rows) ** ((np.arange(ROWS // 2) + phase) / (ROWS // 2)) - 1
    return rows[np.union1d(near.astype(int), _spread(np.arange(len(rows)), phase, ROWS // 2))]


def errors_of(
    posterior: Conditioned, at: CurveRows, unit: int, design: Float[np.ndarray, " terms"]
) -> Errors:
    mixture, tail = posterior.gaussians(at)[:2]
    rotation = np.asarray(at.model.channels.rotation)
    away = at.logs - mixture.centre @ rotation.T
    errors = (away - at.model.chart.base.whole_turns(away)) @ rotation
    places = places_of(at, posterior.seen)
    units, tails = np.full(len(at), unit), np.full(len(at), tail)
    return Errors(units, np.tile(design, (len(at), 1)), *places, errors, mixture.shape, tails)
