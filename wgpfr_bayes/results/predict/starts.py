"""A check on curves that are said to start at their first row: were earlier rows left out?"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wgpfr_bayes.errors import DataWarning
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.curve_rows import CurveRows

SPARE_CURVES = 4
"""With fewer curves beyond the terms, the spread of their starts is unknown."""
FACTOR = 2.0


@dataclass(frozen=True)
class Starts:
    """Where the training curves begin."""

    state: State

    @cached_property
    def reach(self) -> float:
        """The largest distance of a training curve's first point from its mean, in the chart."""
        data, chart = self.state.data, self.state.model.chart
        curves, terms = data.design.shape
        if self.state.curves.aligned or curves < terms + SPARE_CURVES:
            return np.inf
        anchors = chart.anchors(data.times[data.starts], data.row_design[data.starts])
        reach = float(chart.manifold.dist(anchors.points, data.points[data.starts]).max())
        # Times that the user wrote are doubted only if the curves leave from one place.
        together = reach < self.state.model.scales.spread.max()
        return reach if together or self.state.curves.schema.starts_at_first_row else np.inf

    def later_time(self, seen: CurveRows) -> float | None:
        """The time that suits the point at the first time, if that is far from every start."""
        chart = self.state.model.chart
        if seen.points is None or not len(seen) or seen.times[0] != chart.span[0]:
            return None
        first = seen.take(slice(1))
        if not np.linalg.norm(first.logs) > FACTOR * self.reach:
            return None
        times = np.linspace(*chart.span, 200)
        distances = chart.manifold.dist(chart.anchors(times, first.design).points, seen.points[0])
        return float(times[distances.argmin()]) if distances.argmin() else None

    def warn(self, late: dict[Any, float]) -> None:
        if late:
            curve, time = next(iter(late.items()))
            more = f" and {len(late) - 1} more" if len(late) > 1 else ""
            warnings.warn(
                f"The first given row counts as time 0, but for curve {curve!r}{more} it lies far "
                f"from where the training curves start, and suits time {time:.3g}. If earlier rows "
                "were left out, the forecast is wrong. Give the curve from its start or with its "
                "true times, or add a row with the start time and an empty point.",
                DataWarning,
                stacklevel=6,
            )
