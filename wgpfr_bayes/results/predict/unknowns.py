"""`unknown=`: candidates for a curve's factors, duration and place in time, and their chances."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.special

from wgpfr_bayes.data import Rows, tables
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.forks import Branch, Clock, Fork, Forks
from wgpfr_bayes.results.predict.grids import NEGLIGIBLE, Cell, Grid, Range
from wgpfr_bayes.results.predict.oddness import course_ranks, warn_of_strays
from wgpfr_bayes.results.predict.population import Population
from wgpfr_bayes.results.predict.regions import Regions
from wgpfr_bayes.results.predict.requests import Request, densities, positions
from wgpfr_bayes.results.predict.resized import sized_forecasts
from wgpfr_bayes.results.predict.tempering import power

ROUNDS = 8
DRAWS, DRAWS_PER_CELL = 128, 16


class Unknowns(NamedTuple):
    """The factors that are unknown, and whether the duration and the place in time are."""

    factors: tuple[str, ...] = ()
    duration: bool = False
    place: bool = False

    @classmethod
    def of(cls, state: State, unknown: Any) -> "Unknowns":
        listed = np.iterable(unknown) and not isinstance(unknown, str)
        names = [] if unknown is None else list(unknown) if listed else [unknown]
        schema, factors = state.curves.schema, state.design.categories
        times = [] if state.curves.aligned else [schema.clock, schema.time]
        allowed = list(dict.fromkeys([*factors, *filter(None, [schema.duration]), *times]))
        for name in names:
            if name not in allowed:
                choice = f"Choose from {allowed}." if allowed else "This fit has none."
                raise InputError(
                    "unknown= takes factors of the formula, the column given to rescale_time and "
                    f"the time column, and {tables.show(name)} is none of those. {choice}"
                )
        if names:
            require_shared(state, "unknown=")
        own = [name for name in dict.fromkeys(names) if name not in (schema.duration, *times)]
        return cls(tuple(own), schema.duration in names, any(name in times for name in names))

    def __bool__(self) -> bool:
        return any(self)


class Candidate(NamedTuple):
    """Values of the unknown factors, and cells of the log duration and of the last seen time."""

    levels: dict[str, Any]
    log_duration: Cell
    place: Cell


def require_shared(state: State, what: str) -> None:
    if not state.model.structure.shared:
        raise InputError(
            f'{what} needs the density of a new curve, and so pooling="shared". For curves that '
            "differ in size, use HeavyTailed or scale=."
        )


class Weigher:
    """Candidates are worked out in batches, in which each curve has at most one.

    With an unknown duration the seen times are elapsed ones, and with an unknown place they count
    from anywhere. So do those of `at` if it is `clocked`, and otherwise they are the model's.
    """

    def __init__(self, request: Request, unknowns: Unknowns, clocked: bool) -> None:
        self.state, self.unknowns = request.state, unknowns
        self.retimed = unknowns.duration or unknowns.place
        self.clocked = clocked and self.retimed
        self.span = self.state.model.chart.span
        self.ids = pd.Index(request.at.ids).unique()
        self.population = Population(self.state, list(unknowns.factors), unknowns.duration)
        model, schema = self.state.model, self.state.curves.schema
        needed = model.spec.formula.columns if request.target == "mean" else model.coding.columns
        inferred = [*unknowns.factors, *[schema.duration] * unknowns.duration]
        tables.require(request.at.table, [name for name in needed if name not in inferred], "`at`")
        self.known = request.at.per_curve(self.population.known)
        seen = request.seen.take(pd.Index(request.seen.ids).isin(self.ids))
        # A curve in its share of a duration stays at its end. Any other goes on.
        beyond = request.extrapolate or (unknowns.place and not schema.rescaled)
        self.request = replace(request, seen=seen, extrapolate=beyond)
        self.at, self.seen = positions(request.at, self.ids), positions(seen, self.ids)
        self.ends = [
            (seen.times[rows].min(), seen.times[rows].max()) if len(rows) else (0.0, 0.0)
            for rows in self.seen
        ]

    def forks(self, warn: bool = True) -> Forks:
        candidates, logs = self._weighed(tempered=True)
        shares = list(map(scipy.special.softmax, logs))
        kept = [np.argsort(-s, kind="stable")[: (s > NEGLIGIBLE).sum()] for s in shares]
        chosen = [[each[k] for k in own] for each, own in zip(candidates, kept, strict=True)]
        most = DRAWS_PER_CELL if self.retimed and self.request.target != "mean" else DRAWS
        branches: list[list[Branch]] = [[] for _ in self.ids]
        for k, curves, request in self._batches(chosen):
            if warn and k == 0 and self.unknowns.factors and request.target != "mean":
                warn_of_strays(self.ids[curves], course_ranks(request), self.unknowns.factors)
            found = sized_forecasts(replace(request, most=most, offset=k), warn=warn and k == 0)
            for curve, forecast in zip(curves, found, strict=True):
                own = forecast._replace(rows=np.arange(len(forecast.rows)))
                regions = Regions(self.state, request.at.take(forecast.rows), [own], request.target)
                share = shares[curve][kept[curve][k]] / shares[curve][kept[curve]].sum()
                clock = self._clock(curve, chosen[curve][k]) if self.clocked else None
                branches[curve].append(Branch(share, regions, chosen[curve][k].levels, clock))
        factors = {name: self._summary(name, candidates, shares) for name in self.unknowns.factors}
        forks = list(map(Fork, self.at, branches))
        return Forks(self.request.at, forks, factors, *self._cells(candidates, shares))

    def likeliest(self) -> tuple[list[Request], list[float]]:
        """The curves under their likeliest candidates, and each one's density over all of them."""
        candidates, logs = self._weighed(tempered=False)
        best = [[each[own.argmax()]] for each, own in zip(candidates, logs, strict=True)]
        requests = [request for _, _, request in self._batches(best)]
        return requests, [float(scipy.special.logsumexp(each)) for each in logs]

    def _summary(
        self, name: str, candidates: list[list[Candidate]], shares: list[np.ndarray]
    ) -> pd.DataFrame:
        levels = pd.Index(self.population.choices[name].unique(), name=name)
        rows = [
            np.bincount(levels.get_indexer([c.levels[name] for c in each]), own, len(levels))
            for each, own in zip(candidates, shares, strict=True)
        ]
        return pd.DataFrame(rows, self.ids, levels)

    def _cells(
        self, candidates: list[list[Candidate]], shares: list[np.ndarray]
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """As `Forks` has them: of the log durations, and of the first seen times."""
        durations, starts = [], []
        for curve, (each, own) in enumerate(zip(candidates, shares, strict=True)):
            durations.append(np.column_stack([[c.log_duration for c in each], own]))
            firsts = [self._clock(curve, c).unbounded(self.ends[curve][0]) for c in each]
            starts.append(np.column_stack([firsts, [c.place.width for c in each], own]))
        return durations * self.unknowns.duration, starts * self.unknowns.place

    def _weighed(self, tempered: bool) -> tuple[list[list[Candidate]], list[np.ndarray]]:
        """Each curve's candidates, and the logarithms of their prior times their likelihood."""
        choices = self.population.records
        grids = [
            [Grid([self._durations(curve, levels), self._places(curve)]) for levels in choices]
            for curve in range(len(self.ids))
        ]

        def candidates(own: list[Grid], pending: bool) -> list[Candidate]:
            pairs = zip(choices, own, strict=True)
            wanted = [pair for pair in pairs if not pending or pair[1].logs is None]
            return [Candidate(levels, *cells) for levels, grid in wanted for cells in grid.cells]

        for left in reversed(range(ROUNDS)):
            if not any(new := [candidates(own, pending=True) for own in grids]):
                break
            for own, found in zip(grids, self._log_posteriors(new, tempered), strict=True):
                for grid in (grid for grid in own if grid.logs is None):
                    grid.logs, found = np.split(found, [len(grid.cells)])
                best = max(grid.found.max() for grid in own)
                for grid in own if left else ():
                    grid.move(best)
        logs = [np.concatenate([grid.found for grid in own]) for own in grids]
        return [candidates(own, pending=False) for own in grids], logs

    @cached_property
    def _finest(self) -> float:
        """The share of the range of times in which a curve moves on by its own spread."""
        chart = self.state.model.chart
        way = chart.base.at(np.linspace(*chart.span, 30)).points
        length = float(chart.manifold.dist(way[:-1], way[1:]).sum())
        return self.state.model.scales.spread.max() / max(length, 1e-300)

    def _elapsed(self, curve: int) -> float:
        """For how long a curve is known to have been under way."""
        first, last = self.ends[curve]
        return last - first if self.unknowns.place else max(last, 0.0)

    def _durations(self, curve: int, levels: dict[str, Any]) -> Range:
        """Of their logarithms."""
        if not self.unknowns.duration:
            return Range()
        latest = self._elapsed(curve) / self.span[1]
        least = np.log(latest) if latest > 0 else -np.inf
        low, high = self.population.range(self._covariates(curve, levels))
        return Range(
            max(low, least), max(high, least + (high - low) / 4), least, finest=self._finest
        )

    def _places(self, curve: int) -> Range:
        """Of the last seen time, on the model's axis."""
        if not self.unknowns.place:
            return Range()
        low = self.span[0] + (0.0 if self.unknowns.duration else self._elapsed(curve))
        high = max(self.span[1], low)
        return Range(low, high, low, high, self._finest * float(np.ptp(self.span)))

    def _clock(self, curve: int, candidate: Candidate) -> Clock:
        duration = float(np.exp(candidate.log_duration.middle))
        shift = candidate.place.middle - self.unknowns.place * self.ends[curve][1] / duration
        bounds = self.span if self.state.curves.schema.rescaled else (-np.inf, np.inf)
        return Clock(duration, shift, bounds, self.unknowns.duration)

    def _covariates(self, curve: int, levels: dict[str, Any]) -> dict[str, Any]:
        return {name: self.known[name].iloc[curve] for name in self.population.known} | levels

    def _log_prior(self, curve: int, candidate: Candidate) -> float:
        covariates = self._covariates(curve, candidate.levels)
        total = self.population.log_prior(covariates, *candidate.log_duration)
        if self.unknowns.place:
            length = self._elapsed(curve) / np.exp(candidate.log_duration.middle)
            total += self.population.log_prior_of_place(covariates, length, *candidate.place)
        return total

    def _log_posteriors(
        self, candidates: list[list[Candidate]], tempered: bool
    ) -> list[np.ndarray]:
        logs = [
            np.array([self._log_prior(curve, candidate) for candidate in each])
            for curve, each in enumerate(candidates)
        ]
        tempered &= self.unknowns.duration
        for k, curves, request in self._batches(candidates):
            found = densities(replace(request, most=DRAWS))
            for curve, own in zip(curves, found, strict=True):
                heat = power(self.state, self._elapsed(curve)) if tempered else 1.0
                logs[curve][k] += heat * own.log_prob
        return logs

    def _batches(
        self, candidates: list[list[Candidate]]
    ) -> Iterator[tuple[int, list[int], Request]]:
        """Curves that could share a subject go alone, since their candidates are not paired."""
        request = self.request
        for k in range(max(map(len, candidates))):
            curves = [curve for curve, each in enumerate(candidates) if k < len(each)]
            for batch in [[curve] for curve in curves] if self.state.model.further else [curves]:
                chosen = {curve: candidates[curve][k] for curve in batch}
                at = self._under(request.at, self.at, chosen, self.clocked)
                seen = self._under(request.seen, self.seen, chosen, self.retimed)
                yield k, batch, replace(request, at=at, seen=seen)

    def _under(
        self, rows: Rows, places: list[np.ndarray], chosen: dict[int, Candidate], clocked: bool
    ) -> Rows:
        """Some curves' rows with their candidates' values."""
        clocks = [self._clock(curve, candidate) for curve, candidate in chosen.items()]
        own = [places[curve] for curve in chosen]
        times = [rows.times[each] for each in own]
        if clocked:
            times = [clock(each) for clock, each in zip(clocks, times, strict=True)]
        rows = rows.take(np.concatenate(own))
        index, table = np.repeat(np.arange(len(own)), list(map(len, own))), rows.table.copy()
        for name in self.unknowns.factors:
            dtype = self.population.choices[name].dtype
            values = pd.Series([each.levels[name] for each in chosen.values()], dtype=dtype)
            table[name] = values.array.take(index)
        if self.unknowns.duration:
            durations = np.array([clock.duration for clock in clocks])
            table[self.state.curves.schema.duration] = durations[index]
        return Rows(table, rows.ids, np.concatenate(times), rows.points)
