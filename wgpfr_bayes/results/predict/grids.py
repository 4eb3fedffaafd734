"""A grid of cells over one or two continuous unknowns, which closes in on their posterior."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

CELLS, MOST_CELLS = {1: 16, 2: 8}, {1: 96, 2: 16}
"""On each axis, by the number of axes that are unknown."""
NEGLIGIBLE = 1e-5


class Cell(NamedTuple):
    middle: float = 0.0
    width: float = 0.0


class Range(NamedTuple):
    """Of one unknown. It is a single point if that is known.

    Attributes:
        least: The range may grow down to this, and up to `most`.
        finest: The width of cell that is enough to tell forecasts apart.
    """

    low: float = 0.0
    high: float = 0.0
    least: float = -np.inf
    most: float = np.inf
    finest: float = np.inf


class Grid:
    """`logs` are the log posterior masses of the `cells`, or None while those are still to find."""

    def __init__(self, ranges: Sequence[Range]) -> None:
        self._ranges = ranges
        self._unknowns = sum(each.high > each.low for each in ranges)
        self._place([self._first_edges(each) for each in ranges])

    @property
    def found(self) -> Float[np.ndarray, " cells"]:
        assert self.logs is not None
        return self.logs

    def move(self, best: float) -> None:
        """Widen, narrow or divide the ranges if need be, unless all cells lie far below `best`."""
        if not self._unknowns or self.found.max() < best + 3 * np.log(NEGLIGIBLE):
            return
        logs = self.found.reshape([len(edges) - 1 for edges in self._edges])
        moved = []
        for axis, (edges, limits) in enumerate(zip(self._edges, self._ranges, strict=True)):
            others = np.moveaxis(logs, axis, 0).reshape(len(edges) - 1, -1)
            moved.append(self._moved(edges, scipy.special.logsumexp(others, axis=1), limits))
        if any(new is not old for new, old in zip(moved, self._edges, strict=True)):
            self._place(moved)

    def _first_edges(self, limits: Range) -> np.ndarray:
        count = CELLS[self._unknowns] if limits.high > limits.low else 1
        return np.linspace(limits.low, limits.high, count + 1)

    def _moved(self, edges: np.ndarray, logs: np.ndarray, limits: Range) -> np.ndarray:
        """The same edges if the mass fills most of them."""
        if len(logs) == 1:
            return edges
        relative, span = logs - logs.max(), np.ptp(edges)
        heavy = np.flatnonzero(relative > np.log(100 * NEGLIGIBLE))
        low, high = edges[max(heavy[0] - 1, 0)], edges[min(heavy[-1] + 2, len(relative))]
        low = max(low - span / 2 * (relative[0] > np.log(0.02)), limits.least)
        high = min(high + span / 2 * (relative[-1] > np.log(0.02)), limits.most)
        bounds = CELLS[self._unknowns], MOST_CELLS[self._unknowns]
        count = int(np.clip(np.ceil((high - low) / limits.finest), *bounds))
        if low < edges[0] or high > edges[-1] or (high - low) / count < 0.6 * np.diff(edges)[0]:
            return np.linspace(low, high, count + 1)
        return edges

    def _place(self, edges: list[np.ndarray]) -> None:
        axes = [map(Cell, (each[:-1] + each[1:]) / 2, np.diff(each)) for each in edges]
        self._edges, self.cells = edges, list(product(*axes))
        self.logs: np.ndarray | None = None
