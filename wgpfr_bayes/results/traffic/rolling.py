"""Forecasts of some curves from each issue time, and their scores beside those of two rivals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from wgpfr_bayes.data import Rows
from wgpfr_bayes.data.time import clock
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.curve_rows import CurveRows
from wgpfr_bayes.results.predict.prediction import Prediction
from wgpfr_bayes.results.predict.requests import Request, Requested, positions
from wgpfr_bayes.results.predict.resized import resized
from wgpfr_bayes.results.predict.scoring import point_scores
from wgpfr_bayes.results.predict.unknowns import Unknowns, Weigher
from wgpfr_bayes.results.traffic.issued import Issued, side_by_side
from wgpfr_bayes.results.traffic.schedule import LEADS, Issue, Schedule, places, rivals

BATCH_NUMBERS = 2_000_000


def stated_inputs(columns: list[str], future_inputs: str | None) -> list[str]:
    """The functional covariates, once it is clear what is known of them."""
    if future_inputs not in (None, "known", "last"):
        raise InputError(f'future_inputs is "known" or "last", not {future_inputs!r}.')
    if columns and future_inputs is None:
        raise InputError(
            f"The model uses {columns}. Say whether they are known at the predicted times: "
            'future_inputs="known", or "last" to keep each at its last given value.'
        )
    return columns


@dataclass(frozen=True, eq=False)
class Rolling:
    """Each forecast is that of `Fit.predict` for a new curve, given its own rows so far."""

    state: State
    schedule: Schedule
    prob: float
    unknowns: Unknowns
    future_inputs: str | None
    seed: int

    def table(self, curves: Rows) -> pd.DataFrame:
        """As `Fit.rolling` returns it."""
        ids, parts = pd.Index(curves.ids).unique(), []
        for curve, rows in zip(ids, positions(curves, ids), strict=True):
            own = curves.take(rows)
            both = [self.scores(own, with_forecasts=True).assign(model="fit")]
            both.append(rivals(self.state.curves.manifold, self.schedule, own))
            parts += [each.assign(curve=[curve] * len(each)) for each in both if len(each)]
        table = pd.concat(parts, ignore_index=True)
        table = table.assign(task=LEADS, group=table["curve"], error=None)
        first = ["model", "task", "group", "curve"]
        return table[[*first, *table.columns.drop(first)]]

    def scores(self, curve: Rows, with_forecasts: bool = False) -> pd.DataFrame:
        """A row for each issue time and lead of one curve."""
        issues = list(self.schedule.issues(curve.times))
        if not issues:
            return pd.DataFrame()
        parts = []
        for batch, prediction in self._forecasts(curve, issues):
            truth = curve.take(np.concatenate([issue.wanted for issue in batch])).points
            assert truth is not None
            table = places(batch, curve.times).assign(
                **point_scores(prediction, truth, self.prob, self.seed)
            )
            if with_forecasts:
                found = prediction.to_frame(self.prob)
                shown = found.columns.difference(curve.table.columns, sort=False)
                for name in [
                    *self.state.curves.schema.point,
                    *shown.drop(_UNSHOWN, errors="ignore"),
                ]:
                    table[f"predicted_{name}" if name in _TAKEN else name] = found[name].to_numpy()
            parts.append(table)
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def _varying(self) -> list[str]:
        """The functional covariates that keep their last given value."""
        model = self.state.model
        names = stated_inputs(
            [*model.covariance.columns, *model.spec.formula.varying], self.future_inputs
        )
        return names if self.future_inputs == "last" else []

    def _at(self, curve: Rows, issues: list[Issue]) -> Rows:
        at = curve.take(np.concatenate([issue.wanted for issue in issues]))
        last = np.concatenate([np.full(len(issue.wanted), issue.given[-1]) for issue in issues])
        kept = {name: curve.table[name].to_numpy()[last] for name in self._varying}
        return replace(at, table=at.table.assign(**kept)) if kept else at

    def _forecasts(self, curve: Rows, issues: list[Issue]) -> list[tuple[list[Issue], Prediction]]:
        if self.unknowns:
            return [(issues, self._forked(curve, issues))]
        at = self._at(curve, issues)
        outside = bool(self.state.outside(curve.times).any())
        requested = Requested(Request(self.state, at, curve, extrapolate=outside))
        (whole,), (wanted,) = requested.rows(curve), requested.rows(at, optional=True)
        whole = replace(whole, known_logs=whole.logs, room=len(curve))
        acquainted = bool(requested.acquainted(np.ones(1, dtype=bool))[0])
        dim, ends = self.state.curves.manifold.dim, np.cumsum([0, *(len(i.wanted) for i in issues)])
        count = min(len(issues), 1 + len(at) * requested.count * dim**2 // BATCH_NUMBERS)
        result = []
        for batch in np.array_split(np.arange(len(issues)), count):
            posteriors = [requested.alone(0, whole.take(issues[k].given)) for k in batch]
            posteriors = [
                resized(self.state, replace(p, acquainted=acquainted)) for p in posteriors
            ]
            own: list[CurveRows] = [wanted.take(slice(*ends[k : k + 2])) for k in batch]
            mixture = side_by_side(
                [p.mixture(rows) for p, rows in zip(posteriors, own, strict=True)]
            )
            rows = np.arange(ends[batch[0]], ends[batch[-1] + 1])
            regions = Issued(self.state, at.take(rows), wanted.take(rows), posteriors[0], mixture)
            result.append(([issues[k] for k in batch], Prediction(regions)))
        return result

    def _forked(self, curve: Rows, issues: list[Issue]) -> Prediction:
        """Each issue counts as a curve."""
        schema = self.state.curves.schema
        if self.unknowns.duration:
            duration = clock.scales(curve, str(schema.duration), schema).iloc[0] / schema.tick
            curve = replace(curve, times=curve.times * duration)
        numbers = np.arange(len(issues))
        at = replace(self._at(curve, issues), ids=numbers.repeat([len(i.wanted) for i in issues]))
        seen = curve.take(np.concatenate([issue.given for issue in issues]))
        seen = replace(seen, ids=numbers.repeat([len(issue.given) for issue in issues]))
        request = Request(self.state, at, seen, extrapolate=True)
        return Prediction(Weigher(request, self.unknowns, clocked=True).forks(warn=False))


_UNSHOWN = ["elapsed_hours", "training_curves"]
_TAKEN = {"model", "task", "group", "curve", "time", "step", "horizon", "issued", "lead", "error"}
_TAKEN |= {"distance", "log_density", "energy", "covered"}
