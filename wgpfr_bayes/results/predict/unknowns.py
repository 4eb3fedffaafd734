"""`predict(unknown=...)`: candidates for a curve's factors and duration, and their chances."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.special

from wgpfr_bayes.data import Rows, tables
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.forks import Branch, Fork, Forks
from wgpfr_bayes.results.predict.population import Population
from wgpfr_bayes.results.predict.regions import Regions
from wgpfr_bayes.results.predict.requests import Request, densities, positions
from wgpfr_bayes.results.predict.resized import sized_forecasts
from wgpfr_bayes.results.predict.tempering import power

CELLS, MOST_CELLS, ROUNDS = 16, 96, 8
"""A range of log durations is cut into cells, and is moved until its mass fills most of them."""
NEGLIGIBLE = 1e-5
DRAWS, DRAWS_PER_DURATION = 128, 16


class Candidate(NamedTuple):
    """Values of the unknown factors, and the middle of a cell of log durations."""

    levels: dict[str, Any]
    log_duration: float = 0.0
    width: float = 0.0


def checked_unknowns(state: State, unknown: Any) -> list[str]:
    listed = np.iterable(unknown) and not isinstance(unknown, str)
    names = [] if unknown is None else list(unknown) if listed else [unknown]
    schema, design = state.curves.schema, state.design
    allowed = list(dict.fromkeys([*design.categories, *filter(None, [schema.duration])]))
    for name in names:
        if name not in allowed:
            choice = f"Choose from {allowed}." if allowed else "This fit has neither."
            raise InputError(
                f"unknown= takes factors of the formula and the column given to rescale_time, and "
                f"{tables.show(name)} is neither. {choice}"
            )
    if names:
        require_shared(state, "unknown=")
    return list(dict.fromkeys(names))


def require_shared(state: State, what: str) -> None:
    if not state.model.structure.shared:
        raise InputError(
            f'{what} needs the density of a new curve, and so pooling="shared". For curves that '
            "differ in size, use HeavyTailed or scale=."
        )


def forks(request: Request, names: list[str], elapsed: bool) -> Forks:
    """With an unknown duration the seen times are elapsed ones. So are `at`'s if `elapsed`."""
    return _Weigher(request, names, elapsed).forks()


class _Weigher:
    """Candidates are worked out in batches, in which each curve has at most one."""

    def __init__(self, request: Request, names: list[str], elapsed: bool) -> None:
        self.request, self.state, self.elapsed = request, request.state, elapsed
        self.column = self.state.curves.schema.duration
        self.timed, self.span = self.column in names, self.state.model.chart.span
        self.ids = pd.Index(request.at.ids).unique()
        self.factors = [name for name in names if name != self.column]
        self.population = Population(self.state, self.factors, self.timed)
        needed = (
            self.state.design.formula.columns
            if request.target == "mean"
            else self.state.model.coding.columns
        )
        tables.require(request.at.table, [name for name in needed if name not in names], "`at`")
        self.known = request.at.per_curve(self.population.known)
        self.at = positions(request.at, self.ids)
        seen = request.seen.take(pd.Index(request.seen.ids).isin(self.ids))
        self.request, self.seen = replace(request, seen=seen), positions(seen, self.ids)
        self.latest = [seen.times[rows].max(initial=0.0) for rows in self.seen]
        self.powers = [power(self.state, time) if self.timed else 1.0 for time in self.latest]

    def forks(self) -> Forks:
        candidates, shares = self._weighed()
        kept = [np.argsort(-s, kind="stable")[: (s > NEGLIGIBLE).sum()] for s in shares]
        chosen = [[each[k] for k in own] for each, own in zip(candidates, kept, strict=True)]
        most = DRAWS_PER_DURATION if self.timed and self.request.target != "mean" else DRAWS
        branches: list[list[Branch]] = [[] for _ in self.ids]
        for k, curves, request in self._batches(chosen):
            found = sized_forecasts(replace(request, most=most, offset=k), warn=k == 0)
            for curve, forecast in zip(curves, found, strict=True):
                own = forecast._replace(rows=np.arange(len(forecast.rows)))
                regions = Regions(self.state, request.at.take(forecast.rows), [own], request.target)
                share = shares[curve][kept[curve][k]] / shares[curve][kept[curve]].sum()
                duration = np.exp(chosen[curve][k].log_duration) if self.elapsed else None
                branches[curve].append(Branch(share, regions, chosen[curve][k].levels, duration))
        unknowns = {name: self._summary(name, candidates, shares) for name in self.factors}
        cells = None
        if self.timed:
            cells = [
                np.array([(c.log_duration, c.width, s) for c, s in zip(each, own, strict=True)])
                for each, own in zip(candidates, shares, strict=True)
            ]
        return Forks(self.request.at, list(map(Fork, self.at, branches)), unknowns, cells)

    def _summary(
        self, name: str, candidates: list[list[Candidate]], shares: list[np.ndarray]
    ) -> pd.DataFrame:
        levels = pd.Index(self.population.choices[name].unique(), name=name)
        rows = [
            np.bincount(levels.get_indexer([c.levels[name] for c in each]), own, len(levels))
            for each, own in zip(candidates, shares, strict=True)
        ]
        return pd.DataFrame(rows, self.ids, levels)

    def _weighed(self) -> tuple[list[list[Candidate]], list[np.ndarray]]:
        """Each curve's candidates and their probabilities."""
        choices = self.population.records
        searches = [
            [_Search(levels, *self._range(curve, levels)) for levels in choices]
            for curve in range(len(self.ids))
        ]
        for left in reversed(range(ROUNDS)):
            pending = [[s for s in each if s.logs is None] for each in searches]
            candidates = [[c for s in each for c in s.candidates] for each in pending]
            if not any(candidates):
                break
            logs = self._log_posteriors(candidates)
            for each, found in zip(pending, logs, strict=True):
                for search in each:
                    search.logs, found = np.split(found, [len(search.candidates)])
            if self.timed and left:
                for each in searches:
                    best = max(np.max(s.logs) for s in each if s.logs is not None)
                    for search in each:
                        search.move(best, self._finest)
        return (
            [[c for s in each for c in s.candidates] for each in searches],
            [scipy.special.softmax(np.concatenate([s.found for s in each])) for each in searches],
        )

    @property
    def _finest(self) -> float:
        """The change of log duration that moves a curve along its way by its own spread."""
        chart = self.state.model.chart
        way = chart.base.at(np.linspace(*chart.span, 30)).points
        length = float(chart.manifold.dist(way[:-1], way[1:]).sum())
        return self.state.model.scales.spread.max() / max(length, 1e-300)

    def _range(self, curve: int, levels: dict[str, Any]) -> tuple[float, float, float]:
        """Of log durations: the first range, and the least that the seen times allow."""
        if not self.timed:
            return 0.0, 0.0, 0.0
        latest = self.latest[curve] / self.span[1]
        least = np.log(latest) if latest > 0 else -np.inf
        low, high = self.population.range(self._covariates(curve, levels))
        return max(low, least), max(high, least + (high - low) / 4), least

    def _covariates(self, curve: int, levels: dict[str, Any]) -> dict[str, Any]:
        return {name: self.known[name].iloc[curve] for name in self.population.known} | levels

    def _log_posteriors(self, candidates: list[list[Candidate]]) -> list[np.ndarray]:
        logs = [
            np.array(
                [self.population.log_prior(self._covariates(curve, c.levels), *c[1:]) for c in each]
            )
            for curve, each in enumerate(candidates)
        ]
        for k, curves, request in self._batches(candidates):
            found = densities(replace(request, most=DRAWS))
            for curve, own in zip(curves, found, strict=True):
                logs[curve][k] += self.powers[curve] * own.log_prob
        return logs

    def _batches(
        self, candidates: list[list[Candidate]]
    ) -> Iterator[tuple[int, list[int], Request]]:
        """Curves that could share a subject go alone, since their candidates are not paired."""
        for k in range(max(map(len, candidates))):
            curves = [curve for curve, each in enumerate(candidates) if k < len(each)]
            for batch in [[curve] for curve in curves] if self.state.model.further else [curves]:
                chosen = [candidates[curve][k] for curve in batch]
                at = self._under(self.request.at, [self.at[c] for c in batch], chosen, self.elapsed)
                seen = self._under(self.request.seen, [self.seen[c] for c in batch], chosen, True)
                yield k, batch, replace(self.request, at=at, seen=seen)

    def _under(
        self, rows: Rows, places: list[np.ndarray], chosen: list[Candidate], elapsed: bool
    ) -> Rows:
        """Some curves' rows with their candidates' values. A curve that has ended stays there."""
        rows = rows.take(np.concatenate(places))
        index = np.repeat(np.arange(len(places)), list(map(len, places)))
        table, times = rows.table.copy(), rows.times
        for name in self.factors:
            dtype = self.population.choices[name].dtype
            values = pd.Series([each.levels[name] for each in chosen], dtype=dtype)
            table[name] = values.array.take(index)
        if self.timed:
            table[self.column] = durations = np.exp([each.log_duration for each in chosen])[index]
            if elapsed:
                times = np.where(times < 0, times, np.clip(times / durations, *self.span))
        return Rows(table, rows.ids, times, rows.points)


class _Search:
    """For one curve and one value of its factors, the range that holds its log duration."""

    def __init__(self, levels: dict[str, Any], low: float, high: float, least: float) -> None:
        self._levels, self._least = levels, least
        self._place(low, high, CELLS if high > low else 1)

    @property
    def found(self) -> np.ndarray:
        assert self.logs is not None
        return self.logs

    def move(self, best: float, finest: float) -> None:
        """Widen, narrow or divide the range if that is needed, which leaves `logs` to be found."""
        if self.found.max() < best + 3 * np.log(NEGLIGIBLE):
            return
        edges, relative = self._edges, self.found - self.found.max()
        heavy, span = np.flatnonzero(relative > np.log(100 * NEGLIGIBLE)), np.ptp(self._edges)
        low, high = edges[max(heavy[0] - 1, 0)], edges[min(heavy[-1] + 2, len(relative))]
        low = max(low - span / 2 * (relative[0] > np.log(0.02)), self._least)
        high += span / 2 * (relative[-1] > np.log(0.02))
        count = int(np.clip(np.ceil((high - low) / finest), CELLS, MOST_CELLS))
        if low < edges[0] or high > edges[-1] or (high - low) / count < 0.6 * np.diff(edges)[0]:
            self._place(low, high, count)

    def _place(self, low: float, high: float, count: int) -> None:
        self._edges, width = np.linspace(low, high, count + 1), (high - low) / count
        middles = self._edges[:-1] + width / 2
        self.candidates = [Candidate(self._levels, float(middle), width) for middle in middles]
        self.logs: np.ndarray | None = None
