"""Which curves are independent of each other, and which groupings tie them together."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from wgpfr_bayes.chart.observations import LEAST_SUBJECTS, Observations

MOST_CROSSED = 64


@dataclass(frozen=True, eq=False)
class Units:
    """A unit is a level of the outermost grouping, or else a curve.

    A component is one column of one grouping, such as the 1 in `(1 | subject)`.

    Attributes:
        index: Each curve's unit.
        components: For each, the matrix (curves, levels) that hands the levels to the curves.
        nested: For each, whether all its levels lie within single units.
    """

    index: Int[np.ndarray, " curves"]
    components: list[csr_array]
    nested: list[bool]

    @classmethod
    def of(cls, data: Observations) -> "Units":
        """Of crossed groupings, the one between whose levels most terms vary gives the units.

        The others' levels are solved for together, so that holds only while those are few.
        """
        groupings = [np.unique(each.level, return_inverse=True)[1] for each in data.memberships]
        candidates = [groupings[k] for k in outermost(groupings)]
        total = sum(levels.max() + 1 for levels in candidates)

        def merit(levels: np.ndarray) -> tuple[int, int]:
            firsts = data.design[np.unique(levels, return_index=True)[1]]
            between = np.all(data.design == firsts[levels], axis=0).sum()
            return between * (total - levels.max() <= MOST_CROSSED), levels.max()

        enough = [levels for levels in candidates if levels.max() + 1 >= LEAST_SUBJECTS]
        index = max(enough, key=merit, default=np.arange(len(data.ids)))
        components, nested = [], []
        for levels, membership in zip(groupings, data.memberships, strict=True):
            count = membership.columns.shape[1]
            components += [membership.matrix[:, k::count] for k in range(count)]
            nested += [_within(levels, index)] * count
        return cls(index, components, nested)

    def __len__(self) -> int:
        return int(self.index.max()) + 1

    @property
    def members(self) -> list[Int[np.ndarray, " _"]]:
        """The curves of each unit."""
        order = np.argsort(self.index, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.index))[:-1])

    def columns(
        self, curves: Int[np.ndarray, " some"], nested: bool
    ) -> tuple[Float[np.ndarray, "some levels"], Int[np.ndarray, " levels"]]:
        """Of the nested or the other levels that these curves have, and each one's component."""
        columns, owners = [np.zeros((len(curves), 0))], list[int]()
        for k, component in enumerate(self.components):
            if self.nested[k] == nested:
                rows = component[curves]
                levels = np.unique(rows.indices)
                columns.append(rows[:, levels].toarray())
                owners += [k] * len(levels)
        return np.hstack(columns), np.array(owners, dtype=int)


def outermost(groupings: list[np.ndarray]) -> list[int]:
    """Those that lie within no other. One with very few levels counts only if all are such."""
    enough = [k for k, levels in enumerate(groupings) if levels.max() + 1 >= LEAST_SUBJECTS]
    return [
        k
        for k in enough or range(len(groupings))
        if not any(
            _within(groupings[k], groupings[j]) and groupings[j].max() < groupings[k].max()
            for j in enough
        )
    ]


def _within(inner: Int[np.ndarray, " curves"], outer: Int[np.ndarray, " curves"]) -> bool:
    return np.unique([inner, outer], axis=1).shape[1] == inner.max() + 1
