"""Some rows of one curve, as the process reads them."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from wgpfr_bayes.chart.observations import RowErrors
from wgpfr_bayes.geometry.base_curve import Anchors
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.process.inputs import Inputs, pad
from wgpfr_bayes.shapes import AnyArray

STEPS = 10
"""A mean curve's acceleration is measured over so many steps of the range of times."""

Coefficients = Float[AnyArray, "... dim columns size"]
"""B, and then maybe those of the curve's own level of each further term."""


@dataclass(frozen=True, eq=False)
class CurveRows:
    """Times of a curve, their functional covariates, and maybe their points.

    `columns` are for B and the curve's own levels, or for B alone. One row may stand for all. Rows
    with the same `room` are padded alike, and so share compiled code. `gaps` marks the
    coordinates of a product's parts that were not seen. The points have their anchors' there.
    """

    model: Model
    columns: Float[np.ndarray, "#rows columns"]
    times: Float[np.ndarray, " rows"]
    inputs: Float[np.ndarray, "rows inputs"]
    points: Float[np.ndarray, "rows ..."] | None = None
    errors: RowErrors | None = None
    room: int = 0
    known_logs: Float[np.ndarray, "rows dim"] | None = None
    gaps: Bool[np.ndarray, "rows dim"] | None = None

    def __len__(self) -> int:
        return len(self.times)

    def take(self, rows: slice | np.ndarray) -> "CurveRows":
        return replace(
            self,
            columns=self.columns[rows] if len(self.columns) > 1 else self.columns,
            times=self.times[rows],
            inputs=self.inputs[rows],
            points=None if self.points is None else self.points[rows],
            errors=self.errors and self.errors.take(rows),
            known_logs=None if self.known_logs is None else self.known_logs[rows],
            gaps=None if self.gaps is None else self.gaps[rows],
        )

    def with_gaps_marked(self) -> "CurveRows":
        if self.points is None or not (empty := np.isnan(self.points)).any():
            return self
        gaps = np.zeros((len(self), self.model.chart.manifold.dim), dtype=bool)
        for part in parts_of(self.model.chart.manifold):
            gaps[:, part.axes] = empty[:, part.entries].any(axis=1, keepdims=True)
        return replace(self, points=np.where(empty, self.anchors.points, self.points), gaps=gaps)

    @property
    def gap_count(self) -> int:
        return 0 if self.gaps is None else int(self.gaps.sum())

    @property
    def size(self) -> int:
        """The number of values that were seen."""
        return len(self) * self.model.chart.manifold.dim - self.gap_count

    @property
    def couples_axes(self) -> bool:
        return bool(self.model.spec.rank or self.gap_count)

    def padded(self, tree: Any, axis: int = 0) -> Any:
        """Arrays that have these rows along one axis, as compiled code takes them."""
        return jax.tree.map(partial(pad, axis=axis, room=self.room), tree)

    def between(self, times: Float[np.ndarray, " _"]) -> "CurveRows":
        """At other times, with the covariates that vary interpolated."""
        order = np.argsort(self.times)

        def spread(values: np.ndarray) -> np.ndarray:
            columns = [np.interp(times, self.times[order], each[order]) for each in values.T]
            return np.reshape(columns, (values.shape[1], len(times))).T

        columns = spread(self.columns) if len(self.columns) > 1 else self.columns
        return CurveRows(self.model, columns, times, spread(self.inputs))

    @property
    def design(self) -> Float[np.ndarray, "... terms"]:
        return self._columns[..., : self.model.chart.coefficients.shape[1]]

    @property
    def _columns(self) -> Float[np.ndarray, "... columns"]:
        return self.columns[0] if len(self.columns) == 1 else self.columns

    @cached_property
    def anchors(self) -> Anchors:
        return self.model.chart.anchors(self.times, self.design)

    @cached_property
    def logs(self) -> Float[np.ndarray, "rows dim"]:
        """The points' coordinates at the anchors."""
        assert self.points is not None
        return self.anchors.log(self.points) if self.known_logs is None else self.known_logs

    def process_inputs(self, noisy: bool = True) -> Inputs:
        """With one lane, which stands for all."""
        present, channels = np.ones((len(self), 1)), self.model.channels
        frames = None if channels.on_axes else channels.frames(self.anchors)
        features = self.model.features(self.times, self.inputs)[..., None]
        return Inputs(
            features, present, present * noisy, None if frames is None else frames[..., None]
        )

    def along(self, own: Float[AnyArray, "*any dim size"]) -> Float[np.ndarray, "*any rows dim"]:
        """The values of combinations of the basis."""
        return np.asarray(self.model.chart.phi(self.times) @ own.swapaxes(-1, -2))

    def means(self, coefficients: Coefficients) -> Float[np.ndarray, "... rows dim"]:
        """Where each draw puts the mean, in the anchors' coordinates."""
        chart, count = self.model.chart, self.columns.shape[1]
        anchor = np.pad(chart.coefficients, [(0, 0), (0, count - self.design.shape[-1]), (0, 0)])
        coefficients, beyond = np.split(coefficients[..., :count, :], [chart.phi.size], axis=-1)
        means = chart.offsets(coefficients - anchor, self.times, self._columns)
        if beyond.size:
            outside = np.maximum((self.times[:, None] - chart.span) * [-1, 1], 0) / np.ptp(
                chart.span
            )
            variance = outside**3 / (3 * STEPS) + outside**4 / 4
            columns = np.broadcast_to(self.columns, (len(self), count))
            means += np.einsum("...cpe,np,ne->...nc", beyond, columns, np.sqrt(variance))
        return means

    def residuals(self, coefficients: Coefficients) -> Float[np.ndarray, "... rows dim"]:
        """The points less those means."""
        logs = self.model.chart.base.unwrapped(self.logs, np.zeros(len(self)))
        return logs - self.means(coefficients)


def with_bends(model: Model, coefficients: Coefficients) -> Float[AnyArray, "... dim columns _"]:
    """Two more entries after the basis: how a smooth mean bends before and after the data.

    The basis goes on in a straight line, but the mean may accelerate as it did within the data. At
    the distance d from them, as a share of their range, an acceleration a that persists adds the
    variance a^2 d^4 / 4. One that changes with every step adds a^2 d^3 / (3 STEPS).
    """
    chart, count = model.chart, len(coefficients)
    if not (chart.phi.smooth and chart.coefficients.size):
        return coefficients
    intercept = model.coding.design.intercept
    whole = coefficients.mean(axis=0)[:, : len(intercept)]
    whole = whole + np.einsum("p,kc->cpk", intercept, chart.base.coefficients)
    curves = whole @ chart.phi(np.linspace(*chart.span, STEPS + 1)).T
    accelerations = np.diff(curves, 2) * STEPS**2
    normals = np.random.default_rng(0).standard_normal((count, 1, STEPS - 1, 2))
    normals[1::2] = -normals[: count - 1 : 2]  # in pairs, so that they hardly move the mean
    bends = accelerations @ normals / np.sqrt(STEPS - 1)
    bends = np.pad(bends, [(0, 0), (0, 0), (0, coefficients.shape[2] - len(intercept)), (0, 0)])
    return np.concatenate([coefficients, bends], axis=-1)
