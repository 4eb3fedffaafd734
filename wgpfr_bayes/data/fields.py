"""What `Curves` holds. The modules behind its methods take this, and so need not import it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from wgpfr_bayes.data.points import is_observed
from wgpfr_bayes.data.rows import Rows
from wgpfr_bayes.data.schema import Schema
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.route import Route


@dataclass(frozen=True, eq=False, repr=False)
class CurveFields:
    manifold: Manifold
    schema: Schema
    table: pd.DataFrame
    ids: np.ndarray
    index: np.ndarray
    times: np.ndarray
    points: np.ndarray
    origins: np.ndarray
    scales: np.ndarray
    notes: tuple[str, ...] = ()
    guesses: tuple[str, ...] = field(default=(), compare=False)
    route: Route | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for array in (self.ids, self.index, self.times, self.points, self.origins, self.scales):
            array.flags.writeable = False

    @cached_property
    def observed(self) -> np.ndarray:
        """(rows,) Whether each row has a point."""
        observed = is_observed(self.points)
        observed.flags.writeable = False
        return observed

    @property
    def aligned(self) -> bool:
        """Whether time is the place along a route."""
        return self.route is not None

    @property
    def has_own_span(self) -> bool:
        """Whether time was rescaled so that each curve's last row is its end."""
        return self.schema.rescaled and self.schema.duration is None and not self.aligned

    @property
    def rows(self) -> Rows:
        """Every row, those with a missing point too."""
        return Rows(self.table, self.ids[self.index], self.times, self.points)

    def __len__(self) -> int:
        return len(self.ids)


AnyCurves = TypeVar("AnyCurves", bound=CurveFields)
