"""Forecasts that are issued at regular times and scored by their lead, and two simple rivals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wgpfr_bayes.data import Rows, Schema
from wgpfr_bayes.data.time.pauses import time_span
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.product import distances

LEADS = "leads"
RIVALS = ("persistence", "constant velocity")
MOST_ISSUES = 1000


class Issue(NamedTuple):
    """One forecast of a curve: positions among its rows, and the lead of each wanted row."""

    time: float
    given: np.ndarray
    wanted: np.ndarray
    leads: np.ndarray


class Schedule(NamedTuple):
    every: float
    leads: tuple[float, ...]

    @classmethod
    def checked(cls, every: Any, leads: Any, schema: Schema, rows: Rows) -> "Schedule":
        """For these rows, which are sorted by curve and time."""
        listed = sorted({time_span(lead, "A lead", schema) for lead in pd.Series(leads)})
        schedule = cls(time_span(every, "every", schema), tuple(listed))
        unit = schema.time_unit or f"the unit of {schema.time!r}"
        curves = np.split(rows.times, np.flatnonzero(rows.ids[1:] != rows.ids[:-1]) + 1)
        if max(map(np.ptp, curves)) > MOST_ISSUES * schedule.every:
            raise InputError(f"every={every!r} gives over {MOST_ISSUES} times. Give it in {unit}.")
        if not listed or not any(any(schedule.issues(times)) for times in curves):
            raise InputError(
                f"No curve has two points before a multiple of every={every!r}, and one at a lead "
                f"of {listed} after it. Give both in {unit}."
            )
        return schedule

    def issues(self, times: np.ndarray) -> Iterator[Issue]:
        """A lead is scored at the nearest later point, if that is within half the usual step."""
        if len(times) < 3:
            return
        leads, slack, step = np.array(self.leads), 1e-9 * np.ptp(times), np.median(np.diff(times))
        for time in self.every * np.arange(
            np.ceil(times[1] / self.every - 1e-9), times[-1] / self.every
        ):
            count = int(np.searchsorted(times, time + slack))
            if times[count - 1] == times[0] or count == len(times):
                continue
            misses = np.abs(times[count:] - (time + leads)[:, None])
            if (kept := misses.min(axis=1) <= step / 2 + slack).any():
                yield Issue(
                    float(time), np.arange(count), count + misses.argmin(axis=1)[kept], leads[kept]
                )


def places(issues: list[Issue], times: np.ndarray) -> pd.DataFrame:
    """The columns that say where each wanted row of one curve lies."""
    wanted, last = _wanted_and_last(issues)
    columns = {
        "time": times[wanted],
        "step": wanted - last,
        "horizon": times[wanted] - times[last],
        "issued": np.concatenate([np.full(len(issue.leads), issue.time) for issue in issues]),
        "lead": np.concatenate([issue.leads for issue in issues]),
    }
    return pd.DataFrame(columns)


def rivals(manifold: Manifold, schedule: Schedule, curve: Rows) -> pd.DataFrame:
    """The last given point; and on from it along the geodesic from the time before."""
    times, points, issues = curve.times, curve.points, list(schedule.issues(curve.times))
    if not issues or points is None:
        return pd.DataFrame()
    wanted, last = _wanted_and_last(issues)
    before = np.searchsorted(times, times[last]) - 1
    steps = (times[wanted] - times[last]) / (times[last] - times[before])
    back = manifold.log(points[last], points[before])
    forecasts = points[last], manifold.exp(points[last], -(steps * back.T).T)
    where = places(issues, times)
    return pd.concat(
        where.assign(model=name, **distances(manifold, forecast, points[wanted]))
        for name, forecast in zip(RIVALS, forecasts, strict=True)
    )


def _wanted_and_last(issues: list[Issue]) -> tuple[np.ndarray, np.ndarray]:
    wanted = np.concatenate([issue.wanted for issue in issues])
    return wanted, np.concatenate([np.full(len(issue.wanted), issue.given[-1]) for issue in issues])
