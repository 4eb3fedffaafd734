"""The probability of each level of a factor, given a curve.

Bayes' rule gives the log odds as those of the levels' shares plus those of the curve's density. On
real curves that density overstates the evidence, and it heeds their roughness more than their
course. So a checked fit takes

    log share + a (log density) - b log(mean squared distance from the level's mean curve),

where a and b best predict the levels of training curves that a fold has not seen.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.optimize
import scipy.special
from jaxtyping import Float, Int

from wgpfr_bayes.data import Rows, tables
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.folds import folds
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.model.training import observed_curves
from wgpfr_bayes.results.predict.oddness import course_ranks, warn_of_strays
from wgpfr_bayes.results.predict.population import Population
from wgpfr_bayes.results.predict.replay import MOST_CURVES
from wgpfr_bayes.results.predict.requests import Request, Requested, densities
from wgpfr_bayes.results.predict.resized import is_replayed
from wgpfr_bayes.results.predict.unknowns import DRAWS

Evidence = Float[np.ndarray, "curves levels 3"]
"""The three summands, without a and b."""


def checked_factor(state: State, factor: Any) -> str:
    if not isinstance(factor, str) or factor not in state.design.categories:
        choice = state.design.categories
        raise InputError(
            f"{tables.show(factor)} is no factor of the formula. "
            + (f"Choose from {choice}." if choice else "Fit one that has it.")
        )
    return factor


def probabilities(state: State, seen: Rows, factor: str, extrapolate: bool) -> pd.DataFrame:
    population = Population(state, [factor], timed=False)
    weights = _weights(state, population, factor) if is_replayed(state) else np.array([1.0, 1, 0])
    logs = _evidence(state, population, seen, factor, extrapolate) @ weights
    ids = pd.Index(pd.unique(seen.ids), name=state.curves.schema.curve)
    choices = population.choices[factor]
    each = [_with(seen, choices, level) for level in choices.array]
    ranks = [course_ranks(Request(state, rows, rows, extrapolate=extrapolate)) for rows in each]
    warn_of_strays(ids, np.max(ranks, axis=0), [factor])
    levels = pd.Index(population.choices[factor].tolist(), name=factor)
    return pd.DataFrame(scipy.special.softmax(logs, axis=1), ids, levels)


def _evidence(
    state: State, population: Population, seen: Rows, factor: str, extrapolate: bool
) -> Evidence:
    known, found = seen.per_curve(population.known), []
    covariates = [
        {name: known[name].iloc[k] for name in population.known} for k in range(len(known))
    ]
    for level in population.choices[factor].array:
        rows = _with(seen, population.choices[factor], level)
        request = Request(state, rows, rows, extrapolate=extrapolate, most=DRAWS)
        shares = [population.log_prior(each | {factor: level}, 0, 0) for each in covariates]
        found.append([shares, [each.log_prob for each in densities(request)], _nearness(request)])
    evidence = np.transpose(found, (2, 0, 1))
    return evidence - evidence.max(axis=1, keepdims=True)


def _with(seen: Rows, choices: pd.Series, level: Any) -> Rows:
    values = pd.Series([level] * len(seen), seen.table.index, choices.dtype)
    return replace(seen, table=seen.table.assign(**{str(choices.name): values}))


def _nearness(request: Request) -> list[float]:
    """To the mean curve of a curve's subject, if that was fitted. A part of a curve counts less."""
    requested, state, found = Requested(request), request.state, []
    usual = np.median(state.data.lengths)
    for k, rows in enumerate(requested.rows(request.seen)):
        nothing = requested.alone(k, rows.take(slice(0)))
        centre = replace(nothing, target="mean").gaussians(rows)[0].centre
        away = rows.logs - centre @ np.asarray(state.model.channels.rotation).T
        away -= state.model.chart.base.whole_turns(away)
        found.append(-min(len(rows) / usual, 1.0) * np.log(np.mean(away**2) + 1e-300))
    return found


def _weights(state: State, population: Population, factor: str) -> Float[np.ndarray, "3"]:
    """1, a and b. Subjects are held out whole, however few they are."""
    if (name := f"classify {factor}") not in state.replays:
        curves, groupings = observed_curves(state.curves), state.data.memberships
        labels = Units.of(state.data).index
        if groupings and state.subject_term is None:
            labels = np.asarray(min(groupings, key=lambda each: each.level.max()).level)
        evidence, truths = [], list[Any]()
        for fold, held in folds(state, labels):
            rows = curves.rows.take(np.isin(curves.index, held[:MOST_CURVES]))
            evidence.append(_evidence(fold, population, rows, factor, False))
            truths += rows.per_curve([factor])[factor].tolist()
            if len(truths) >= MOST_CURVES:
                break
        if not truths:
            raise InputError(f"Too few curves of each {factor!r} were fitted to classify others.")
        codes = pd.Index(population.choices[factor].tolist()).get_indexer(pd.Index(truths))
        state.replays[name] = {"weights": _fitted(np.concatenate(evidence), codes)}
    return np.asarray(state.replays[name]["weights"])


def _fitted(evidence: Evidence, truths: Int[np.ndarray, " curves"]) -> Float[np.ndarray, "3"]:
    """By maximum likelihood, with one curve's worth of doubt in the labels (Platt, 1999)."""
    count, levels = evidence.shape[:2]
    targets = count * np.eye(levels)[truths] + 1 / (levels - 1 or 1) * (1 - np.eye(levels)[truths])
    targets /= targets.sum(axis=1, keepdims=True)
    units = np.abs(evidence[..., 1:]).mean(axis=(0, 1)) + 1e-300
    scaled = evidence[..., 1:] / units

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logs = scipy.special.log_softmax(evidence[..., 0] + scaled @ weights, axis=1)
        return -np.sum(targets * logs), np.einsum("cl,clk->k", np.exp(logs) - targets, scaled)

    bounds = [(0.0, units[0]), (0.0, None)]
    found = scipy.optimize.minimize(loss, np.zeros(2), jac=True, bounds=bounds)
    return np.r_[1.0, found.x / units]
