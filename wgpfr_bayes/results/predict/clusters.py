"""Which levels of a request are open, and which curves tie them together."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from wgpfr_bayes.chart.observations import Membership
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.nesting import MAX_COEFFICIENTS, outer_grouping
from wgpfr_bayes.results.predict.open_levels import (
    Cluster,
    LevelPosterior,
    LevelPriors,
    Link,
    Witness,
)
from wgpfr_bayes.results.predict.streams import stream

MAX_NUMBERS = 100_000_000
"""In the covariances of one cluster, over all draws."""
KEPT = 4
"""The latest clusters. Others are computed again, since they are large."""


def open_from(state: State) -> list[int]:
    """For each further term, the first code of an open level.

    A point estimate opens its fitted levels, unless crossed groupings make that too large. Those
    that cross the outer one then stay at their estimates, as B does.
    """
    model = state.model
    fitted = [len(each.levels) for each in model.further]
    if state.sampled or not fitted:
        return fitted
    if sum(each.width for each in model.further) * model.block_size <= MAX_COEFFICIENTS // 2:
        return [0] * len(fitted)
    return [
        0 if n else count for n, count in zip(outer_grouping(state.data)[1], fitted, strict=True)
    ]


def links_of(memberships: Sequence[Membership], curve: int, first: Sequence[int]) -> list[Link]:
    return [
        Link(term, int(each.level[curve]), np.asarray(each.columns[curve]))
        for term, each in enumerate(memberships)
        if each.level[curve] >= first[term]
    ]


class Clusters:
    """Curves are added first, and clusters are solved when a prediction needs them."""

    def __init__(self, priors: LevelPriors, draws: int, name: Callable[[int, Any], str]) -> None:
        """`name` tells a level, by its term and its code, from all others in any request."""
        self._priors, self._draws, self._sets = priors, draws, DisjointSet()
        self._witnesses: dict[Hashable, list[Callable[[], Witness]]] = {}
        self._name = name
        self._solved = lru_cache(KEPT)(self._solve)

    def add(self, links: list[Link], witness: Callable[[], Witness] | None) -> None:
        for link in links:
            self._sets.add(link.node)
            self._sets.merge(links[0].node, link.node)
        if links and witness:
            self._witnesses.setdefault(links[0].node, []).append(witness)

    def posterior(self, links: list[Link]) -> Callable[[], LevelPosterior] | None:
        if not links:
            return None
        priors, nodes = self._priors, self._sets.subset(links[0].node)
        count = sum(priors.count(term) for term, _ in nodes)
        if self._draws * priors.blocks * count**2 > MAX_NUMBERS:
            raise InputError(
                f"The curves in `at` tie {len(nodes)} new levels together, which is too many to "
                "predict jointly. Predict fewer levels at a time."
            )
        return lambda: LevelPosterior(self._solved(self._sets[links[0].node]), links)

    def _solve(self, node: Hashable) -> Cluster:
        nodes = sorted(self._sets.subset(node))
        witnesses = [make() for each in nodes for make in self._witnesses.get(each, ())]
        own = stream(*sorted(self._name(*each) for each in nodes))
        return Cluster.of(self._priors, nodes, witnesses, self._draws, own)
