"""The times of a prediction on the user's own clock."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from wgpfr_bayes.data.time import clock
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.results.predict.forks import Forks
from wgpfr_bayes.results.predict.regions import Regions


class Timetable:
    """`column` has each row's time as `at` gives it: on the user's clock, or else the model's."""

    def __init__(self, whole: Regions | Forks) -> None:
        self._curves, self._times = whole.state.curves, whole.at.times
        schema, table = self._curves.schema, whole.at.table
        self._clocked = schema.clock in table and not self._curves.aligned
        self.column = pd.Series(self._times, name=schema.time)
        if self._clocked:
            self.column = clock.typed(table[schema.clock], str)
        self._dated = self.column.dtype.kind == "M"
        self._readings = clock.readings(self.column, str, self._dated)

    def readings(self, rows: Int[np.ndarray, " rows"], times: np.ndarray) -> np.ndarray:
        """At some times of the curve with these rows, between its first and its last."""
        rows = rows[np.argsort(self._times[rows])]
        return np.interp(times, self._times[rows], self._readings[rows])

    def span(self, rows: Int[np.ndarray, " rows"]) -> tuple[float, float]:
        return self._readings[rows].min(), self._readings[rows].max()

    def shown(self, readings: Float[np.ndarray, " count"]) -> Any:
        """As dates, time spans or numbers, like the column."""
        return clock.to_column(readings, self.column)

    def require_comparable(self, other: "Timetable") -> None:
        for each in (self, other):
            schema = each._curves.schema
            if not each._clocked or (schema.dated and not each._dated):
                raise InputError(
                    "Two curves meet at a time on the clock, and this prediction has only times "
                    f"along each curve. Predict at a column {schema.clock!r} like the training one."
                )
        if self._dated != other._dated:
            raise InputError("One prediction has dates and the other numbers. Give both the same.")
        clock.require_same_zoning(self.column, other.column)
