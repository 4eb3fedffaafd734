"""From the tables given to `predict` to one conditioned curve for each id."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from wgpfr_bayes.chart.observations import Membership, RowErrors
from wgpfr_bayes.data import Rows
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.design import varying_table
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.results.predict.clusters import Clusters, links_of, open_from
from wgpfr_bayes.results.predict.conditioning import Conditioned
from wgpfr_bayes.results.predict.curve_rows import CurveRows, with_bends
from wgpfr_bayes.results.predict.density import Density, density
from wgpfr_bayes.results.predict.discounting import discounted
from wgpfr_bayes.results.predict.learning import POPULATION, learned, population
from wgpfr_bayes.results.predict.mean_curve import MeanCurve
from wgpfr_bayes.results.predict.open_levels import LevelPriors, Link, Witness
from wgpfr_bayes.results.predict.own_noise import NewNoise
from wgpfr_bayes.results.predict.starts import Starts
from wgpfr_bayes.results.predict.streams import stream
from wgpfr_bayes.results.predict.support import warn_of_arrival, warn_of_few_curves
from wgpfr_bayes.shapes import Values

TARGETS = ("observation", "curve", "mean")
DRAWS, DRAWS_WITH_NEW_LEVELS = 500, 200
"""A prediction mixes at most this many evenly spaced draws."""


class Forecast(NamedTuple):
    """One curve of a prediction, and the positions of its rows there."""

    rows: Int[np.ndarray, " rows"]
    at: CurveRows
    posterior: Conditioned


class _Coded(NamedTuple):
    """Some curves' covariates, as numbers."""

    design: Float[np.ndarray, "curves terms"]
    memberships: Sequence[Membership]
    scale_design: Float[np.ndarray, "curves scale_terms"]


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `Fit.predict`, read. It may ask for fewer draws, as `State.draws` does."""

    state: State
    at: Rows
    seen: Rows
    target: str = "observation"
    use_training: bool | None = False
    extrapolate: bool = False
    most: int = DRAWS
    offset: int = 0

    def __post_init__(self) -> None:
        if self.target not in TARGETS:
            raise InputError(f"target must be one of {TARGETS}, not {self.target!r}.")


def forecasts(request: Request, warn: bool = True) -> list[Forecast]:
    """In the order in which the curves appear in `at`."""
    state, at, seen, target = request.state, request.at, request.seen, request.target
    curves = Requested(request)
    ids, coded, fitted, model = curves.ids, curves.coded, curves.fitted, state.model
    wanted = curves.rows(at, with_inputs=target != "mean", optional=True)
    uses_seen = target != "mean" or bool(coded.memberships)
    known = curves.rows(seen if uses_seen else seen.take(np.arange(0)))
    if warn:
        _warn(state, at, curves, known)
    if target == "mean" and not coded.memberships and state.checked:
        mean = MeanCurve.of(state.checked, known[0], request.extrapolate)
        places = enumerate(positions(at, ids))
        return [Forecast(rows, wanted[k], mean) for k, rows in places]
    witnesses = [
        cache(partial(curves.witness, coded, k, known[k], fitted[k])) for k in range(len(ids))
    ]
    clusters, result = curves.clusters(witnesses, known), []
    acquainted = curves.acquainted(np.array(list(map(len, known))) > 0)
    for k, rows in enumerate(positions(at, ids)):
        model.process.require_room(len(known[k]), "seen points", "Thin them with resample()")
        if len(rows):
            posterior = curves.conditioned(k, witnesses[k](), clusters)
            posterior = replace(posterior, acquainted=bool(acquainted[k]))
            result.append(Forecast(rows, wanted[k], posterior))
    return result


def densities(request: Request, roughness: bool = False) -> list[Density]:
    """Of each curve's seen points, in the order of `at`. No curve learns from another."""
    curves = Requested(replace(request, target="curve"))
    known, result = curves.rows(request.seen), []
    clusters = curves.clusters([None] * len(known), [rows.take(slice(0)) for rows in known])
    for k, seen in enumerate(known):
        seen.model.process.require_room(len(seen), "points", "Thin them with resample()")
        own = curves.plain_witness(curves.coded, k, seen, curves.fitted[k])
        levels = clusters.posterior(own.links)
        result.append(
            density(*discounted(own, curves.priors), levels() if levels else None, roughness)
        )
    return result


def _warn(state: State, at: Rows, curves: "Requested", known: list[CurveRows]) -> None:
    data, new = state.data, curves.fitted < 0
    if len(data.ids) <= data.design.shape[1] and new.any():
        warnings.warn(
            "The fit has no more curves than terms, so it cannot know how much curves differ. "
            "Regions for other curves reflect the priors alone. Fit more curves.",
            DataWarning,
            stacklevel=5,
        )
    warn_of_few_curves(state, at, curves.covariates)
    if curves.request.target != "mean":
        warn_of_arrival(state, at)
    starts, ids = Starts(state), curves.ids.tolist()
    times = {ids[k]: starts.later_time(known[k]) for k in np.flatnonzero(new)}
    starts.warn({curve: time for curve, time in times.items() if time is not None})


def _covariates(state: State, at: Rows, seen: Rows, target: str) -> tuple[pd.DataFrame, _Coded]:
    """Of the curves in `at`, and then of those that are only seen.

    A mean that is asked for without any grouping's column is that of the population.
    """
    coding, formula = state.model.coding, state.design.formula
    groupings = {name for term in formula.further for name in term.by} - set(formula.columns)
    if target == "mean" and not (formula.further and (not groupings or groupings & set(at.table))):
        table = at.per_curve(formula.columns)
        return table, _Coded(coding.design.rows(table), (), np.zeros((len(table), 0)))
    table = at.per_curve(coding.columns)
    if len(others := seen.take(~pd.Index(seen.ids).isin(table.index))):
        table = pd.concat([table, others.per_curve(coding.columns)])
    coded = coding.design.rows(table), coding.memberships(table), coding.scale_design(table)
    return table, _Coded(*coded)


class Requested:
    """The draws of one request, and what each of its curves takes from them."""

    def __init__(self, request: Request) -> None:
        self.request, state, at, seen = request, request.state, request.at, request.seen
        if not request.extrapolate:
            for table in (at, seen):
                state.require_in_range(table.times, table.ids)
        self.covariates, self.coded = _covariates(state, at, seen, request.target)
        _require_same_covariates(self.covariates, seen)
        self.state, self.model, self.ids = state, state.model, self.covariates.index
        trained = self.ids.isin(at.ids) & bool(request.use_training)
        self.fitted = np.where(trained, pd.Index(state.data.ids).get_indexer(self.ids), -1)
        self.first_open = open_from(state)
        # A point estimate needs copies to bend, so it does only if a time lies beyond the data.
        beyond = state.outside(np.r_[at.times, seen.times]).any()
        self.bends = request.extrapolate and (state.sampled or (beyond and state.is_checked))
        self.levels_only = request.target == "mean"
        pairs = zip(self.coded.memberships, self.first_open, strict=False)
        self.any_open = any(each.level.max() >= first for each, first in pairs)
        self.draws = self._draws()
        self.priors = LevelPriors(self.model, self.model.for_new_curves(self.draws))

    @property
    def count(self) -> int:
        """Of the draws."""
        return len(self.draws[COEFFICIENTS])

    def _draws(self) -> Values:
        request, structure = self.request, self.model.structure
        most = None if self.levels_only else request.most
        if self.any_open:
            most = min(most or DRAWS, DRAWS_WITH_NEW_LEVELS) if structure.shared else POPULATION
        draws = (
            self.state.mean_draws(most)
            if self.levels_only
            else self.state.draws(most, request.offset)
        )
        # All curves of a cluster need the same draws, and each draw takes one value of the noise.
        random_noise = structure.robust and (self.any_open or not self.levels_only)
        if structure.noise and request.target == "observation":
            variance, level = self.model.coding.errors.of(request.at, optional=True)
            random_noise |= bool(np.isnan(variance).any() or (level < 0).any())
        copies = random_noise or (self.bends and not self.state.sampled)
        if not structure.shared:
            return population(draws) if copies or self.any_open else draws
        return population(draws, max(most or DRAWS, POPULATION)) if copies else draws

    @cached_property
    def training_errors(self) -> RowErrors:
        errors = self.state.data.errors
        return errors.take(np.lexsort(errors))

    def rows(self, rows: Rows, with_inputs: bool = True, optional: bool = False) -> list[CurveRows]:
        """For each id. With `optional`, they need not state their noise."""
        errors = None
        if self.model.structure.noise and (not optional or self.request.target == "observation"):
            errors = self.model.coding.errors.of(rows, optional)
        design, names = self.state.design, self.model.covariance.columns
        inputs, factors = np.zeros((len(rows), len(names))), np.ones((0, len(design.terms)))
        if len(rows):
            inputs = rows.inputs(names) if with_inputs else inputs
            factors = design.factors(varying_table(design.formula, rows))[:, design.factor_of]
        points = self.state.data.points[:0] if not len(rows) else None if optional else rows.points
        return [
            CurveRows(
                self.model,
                self._columns(self.coded, k, factors[own]),
                rows.times[own],
                inputs[own],
                None if points is None else points[own],
                errors and errors.take(own),
            ).with_gaps_marked()
            for k, own in enumerate(positions(rows, self.ids))
        ]

    def witness(self, coded: _Coded, k: int, seen: CurveRows, fitted: int) -> Witness:
        """Curve k with all that it has for itself. `fitted` is its position, or -1."""
        own = self.plain_witness(coded, k, seen, fitted)
        return discounted(own, self.priors)[0] if own.values else own

    def plain_witness(self, coded: _Coded, k: int, seen: CurveRows, fitted: int) -> Witness:
        """With its coefficients and hyperparameters, but no weights of its points."""
        model, structure, draws = self.model, self.model.structure, dict(self.draws)
        for term, each in enumerate(model.further):
            count, own = len(each.labels), draws[each.term.name]
            level = coded.memberships[term].level[k] if coded.memberships else len(each.levels)
            closed = level < self.first_open[term]
            draws[each.term.name] = own[:, :, count * level * closed :][:, :, :count] * closed
        links, scale = links_of(coded.memberships, k, self.first_open), coded.scale_design[k]
        if self.levels_only and not (links and len(seen)):
            values = Values()
        elif fitted >= 0 and len(seen) == self.state.data.lengths[fitted]:
            values = structure.of_curve(draws, fitted)
        else:
            draws, values = learned(seen, draws, scale)
            values = values if fitted >= 0 else model.for_new_curves(values)
        coefficients = structure.joined(draws) if coded.memberships else draws[COEFFICIENTS]
        if self.bends:
            coefficients = with_bends(model, coefficients)
        return Witness(seen, coefficients, structure.scaled(values, values, scale), links)

    def conditioned(self, k: int, witness: Witness, clusters: Clusters) -> Conditioned:
        seen, coefficients, values, links = witness
        noise = NewNoise(values, self.training_errors) if self.model.structure.noise else None
        numbers = self.coded.design[k], seen.times, np.asarray(seen.points)
        own = stream(str(self.ids[k]), *(each.astype(np.float32).tobytes() for each in numbers))
        levels = clusters.posterior(links)
        return Conditioned(seen, coefficients, values, self.request.target, levels, noise, own)

    def alone(self, k: int, seen: CurveRows) -> Conditioned:
        """Curve k given these rows, as if the request had no other curve."""
        witness = self.witness(self.coded, k, seen, -1)
        clusters = self._of_training()
        clusters.add(witness.links, (lambda: witness) if len(seen) else None)
        return self.conditioned(k, witness, clusters)

    def acquainted(self, seen: Bool[np.ndarray, " curves"]) -> Bool[np.ndarray, " curves"]:
        """Whether each curve's subject has other curves that were fitted, or are `seen`."""
        term = self.state.subject_term
        if term is None or not self.coded.memberships:
            return np.zeros(len(seen), dtype=bool)
        level = np.asarray(self.coded.memberships[term].level)
        others = np.bincount(level, seen)[level] - seen
        return (level < len(self.model.further[term].levels)) | (others > 0)

    def clusters(self, witnesses: list[Any], known: list[CurveRows]) -> Clusters:
        """Of the request's curves, and of training curves whose levels are open."""
        clusters = self._of_training()
        for k, witness in enumerate(witnesses):
            links = links_of(self.coded.memberships, k, self.first_open)
            clusters.add(links, witness if len(known[k]) else None)
        return clusters

    def _of_training(self) -> Clusters:
        clusters = Clusters(self.priors, self.count, self._level_name)
        for links, witness in self._training:
            clusters.add(links, witness)
        return clusters

    @cached_property
    def _training(self) -> list[tuple[list[Link], Callable[[], Witness]]]:
        """The training curves that inform open levels."""
        data = self.state.data
        if self.state.sampled or not self.any_open:
            return []
        return [
            (links_of(data.memberships, k, self.first_open), cache(partial(self._of_fitted, k)))
            for k in np.setdiff1d(np.arange(len(data.ids)), self.fitted)
        ]

    def _level_name(self, term: int, code: Any) -> str:
        """New levels are numbered within a request, so their codes say nothing outside it."""
        placed = self.model.further[term]
        if code < len(placed.levels):
            return str((term, *map(str, placed.levels[code])))
        curve = np.argmax(self.coded.memberships[term].level == code)
        return str((term, *(str(self.covariates[name].iloc[curve]) for name in placed.term.by)))

    def _of_fitted(self, k: int) -> Witness:
        data = self.state.data
        rows = slice(data.starts[k], data.starts[k] + data.lengths[k])
        coded = _Coded(data.design, data.memberships, data.scale_design)
        columns = self._columns(coded, k, data.factors[rows][:, data.factor_of])
        seen = CurveRows(
            self.model,
            columns,
            data.times[rows],
            data.inputs[rows],
            data.points[rows],
            data.errors.take(rows),
        )
        return self.witness(coded, k, seen, k)

    def _columns(self, coded: _Coded, k: int, factors: np.ndarray) -> np.ndarray:
        """One row, or with concurrent terms one for each row of `factors`."""
        varies = self.state.design.factor_of.any() and len(factors)
        design = coded.design[k] * (factors if varies else np.ones((1, 1)))
        slopes = [np.tile(each.columns[k], (len(design), 1)) for each in coded.memberships]
        return np.hstack([design, *slopes])


def positions(rows: Rows, ids: pd.Index) -> list[np.ndarray]:
    """Of each id's rows."""
    codes = ids.get_indexer(pd.Index(rows.ids))
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=len(ids)))[:-1])


def _require_same_covariates(covariates: pd.DataFrame, seen: Rows) -> None:
    for name in covariates.columns.intersection(seen.table.columns):
        given: Any = seen.table[name].to_numpy(dtype=object)
        wanted = covariates[name].loc[seen.ids].to_numpy(dtype=object)
        stated = np.flatnonzero(pd.notna(given))
        if len(differs := stated[given[stated] != wanted[stated]]):
            row = differs[0]
            raise InputError(
                f"Curve {seen.ids.tolist()[row]!r} has {name}={wanted[row]!r} in `at`, but "
                f"{given[row]!r} in the rows that it is conditioned on. Make them agree."
            )
