"""Forecasts that are issued at regular times and scored by their lead, and two simple rivals."""

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wgpfr_bayes.arguments import positive_number
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError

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
    def checked(cls, every: Any, leads: Any, wanted: bool, curves: Curves) -> "Schedule | None":
        if not wanted and every is None and leads is None:
            return None
        if not wanted or every is None or leads is None:
            raise InputError('The task "leads", every= and leads= go together. Give all three.')
        listed = sorted({_time(lead, "A lead", curves) for lead in pd.Series(leads)})
        schedule = cls(_time(every, "every", curves), tuple(listed))
        unit = curves.schema.time_unit or f"the unit of {curves.schema.time!r}"
        if np.ptp(curves.times) > MOST_ISSUES * schedule.every:
            raise InputError(f"every={every!r} gives over {MOST_ISSUES} times. Give it in {unit}.")
        if not any(
            any(schedule.issues(curves.times[curves.index == k])) for k in range(len(curves))
        ):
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


def _time(value: Any, name: str, curves: Curves) -> float:
    if curves.schema.time_unit and isinstance(value, datetime.timedelta | np.timedelta64):
        value = pd.Timedelta(value) / pd.Timedelta(hours=1)
    return positive_number(value, f"{name}, in {curves.schema.time_unit or 'the unit of time'},")


def rival(name: str, curve: Curves, issue: Issue) -> np.ndarray:
    """The last given point; or on from it along the geodesic from the time before."""
    manifold, times, last = curve.manifold, curve.times, issue.given[-1]
    before = np.searchsorted(times, times[last]) - 1
    steps = (times[issue.wanted] - times[last]) / (times[last] - times[before])
    back = manifold.log(curve.points[last], curve.points[before])
    return manifold.exp(curve.points[last], np.multiply.outer(-steps * (name != RIVALS[0]), back))
