"""The tables of one prediction, put on the time axis of the training curves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import build, joined, tables
from wgpfr_bayes.data.curves import Curves
from wgpfr_bayes.data.rows import Rows
from wgpfr_bayes.data.time import clock
from wgpfr_bayes.errors import InputError

TRAINING = "the training curves"


@dataclass(frozen=True, eq=False)
class Source:
    """Rows that a prediction draws on, and the `Curves` that they came from, if any."""

    name: str
    training: Curves
    table: pd.DataFrame
    ids: np.ndarray
    curves: Curves | None

    @classmethod
    def read(cls, name: str, data: Any, training: Curves) -> "Source":
        schema = training.schema
        if isinstance(data, Curves):
            if (data.schema.rescaled and not schema.rescaled) or data.aligned > training.aligned:
                raise InputError(
                    f"{name} has rescaled time, but the training curves do not. Pass it without "
                    f"calling {'align' if data.aligned else 'rescale_time'}."
                )
            tables.require(data.table, [schema.curve, schema.clock], name)
            if (data.schema.curve, data.schema.clock) == (schema.curve, schema.clock):
                return cls(name, training, data.table, data.ids[data.index], data)
            raise InputError(
                f"{name} was read with curve={data.schema.curve!r}, time={data.schema.clock!r}. "
                f"Read it like the training curves: curve={schema.curve!r}, time={schema.clock!r}."
            )
        table = _with_training_roles(tables.as_table(data, name), training, name)
        time = schema.time if schema.time in table else schema.clock
        tables.require(table, [schema.curve, time], name)
        ids, index = tables.number_curves(table[schema.curve], tables.locator(table))
        return cls(name, training, table, ids[index], None)

    def by_clock(self) -> "Source":
        """Without the progress that it states, if it has a clock. That rests on a duration."""
        schema = self.training.schema
        if schema.clock not in self.table:
            return self
        return replace(self, table=self.table.drop(columns=schema.time, errors="ignore"))

    def locate(self, row: int) -> str:
        return f"{tables.locator(self.table, self.ids)(row)} of {self.name}"

    @cached_property
    def states_time(self) -> bool:
        """Whether this table gives the model's time itself: progress, or time spans for dates."""
        schema = self.training.schema
        if self.curves is not None or schema.time not in self.table:
            return False
        return schema.rescaled or (
            schema.dated and clock.typed(self.table[schema.time], self.locate).dtype.kind == "m"
        )

    @cached_property
    def readings(self) -> np.ndarray:
        schema = self.training.schema
        if self.states_time:
            return clock.readings(self.table[schema.time], self.locate, dated=False)
        column = clock.typed(self.table[schema.clock], self.locate)
        fitted = self.training.table[schema.clock]
        clock.require_same_zoning(fitted, column)
        if column.dtype.kind == "m" and fitted.dtype.kind in "iuf":
            raise InputError(
                f"Column {schema.clock!r} of {self.name} holds time spans. Give numbers, in the "
                "unit of the training curves."
            )
        return clock.readings(column, self.locate, schema.dated)

    @property
    def rows(self) -> Rows:
        return Rows(self.table, self.ids, self.readings / self.training.schema.tick)

    def starts(self) -> pd.Series:
        """Each curve's origin as far as this source alone can tell."""
        own = self.curves
        if own is not None and (
            own.schema.rescaled
            or isinstance(own.schema.origin, str)
            or (own.schema.dated and own.schema.origin is None)
        ):
            return pd.Series(own.origins, index=own.ids)
        return pd.Series(self.readings).groupby(self.ids, sort=False).min()


def _with_training_roles(table: pd.DataFrame, training: Curves, name: str) -> pd.DataFrame:
    """Take columns from the index, and join ids and dates, as for the training curves."""
    schema = training.schema
    if set(table.index.names) & set(training.table.columns) or schema.clock == "index":
        table = tables.with_index(table, [schema.clock])
    curve, time = (
        [] if role in table else joined.parts_of(role, training.table)
        for role in (schema.curve, schema.clock)
    )
    if schema.rescaled and schema.time in table:
        time = [schema.time]
    if not curve and len(time) < 2:
        return table
    return build.with_roles(table, curve or schema.curve, time or schema.clock, name)[0]


def place_in_time(
    sources: list[Source], elapsed: bool = False, unplaced: bool = False
) -> list[np.ndarray]:
    """The model's time for each source. Training rows come first, and `at` is last.

    With `elapsed`, a clock gives the time since the curve's start, and no duration is read. If
    a curve is `unplaced`, that start is its earliest row, and no origin is read.
    """
    clocked = [source for source in sources if not source.states_time]
    if not clocked:
        return [source.readings for source in sources]
    schema = sources[0].training.schema
    if not sources[-1].states_time and len(clocked) < len(sources):
        raise InputError(
            f"`given` has the time since each curve's start, but `at` has only {schema.clock!r}. "
            "Give time in the same way in both."
        )
    origins = _earliest(clocked) if unplaced else _origins(clocked)
    scales = origins * 0 + schema.tick
    if schema.rescaled and not elapsed:
        scales = _scales(clocked, origins)
    return [
        source.readings if source.states_time else _times(source, origins, scales)
        for source in sources
    ]


def _times(source: Source, origins: pd.Series, scales: pd.Series) -> np.ndarray:
    origin, scale = (values.reindex(source.ids).to_numpy() for values in (origins, scales))
    times = (source.readings - origin) / scale
    if (own := source.curves) is None:
        return times
    # Resampled times are exact, but their clock column is rounded.
    unmoved = (own.origins[own.index] == origin) & (own.scales[own.index] == scale)
    return np.where(unmoved, own.times, times)


def _first(candidates: list[pd.Series]) -> pd.Series:
    """For each id, the value from the first candidate that has one."""
    filled = [one.set_axis(one.index.astype(object)) for one in candidates if len(one)]
    values = pd.concat(filled) if filled else pd.Series(dtype=float)
    return values[~values.index.duplicated()]


def _agreed(candidates: list[pd.Series], what: str, tolerance: float = 0) -> pd.Series:
    values = _first(candidates)
    for other in candidates:
        differs = ~np.isclose(values.reindex(other.index), other, rtol=tolerance, atol=0)
        if differs.any():
            raise InputError(
                f"Curve {tables.show(other.index[differs][0])} has two values of its {what} "
                "in `at`, `given` or the training rows. Give it the same value everywhere."
            )
    return values


def _earliest(sources: list[Source]) -> pd.Series:
    each = [pd.Series(source.readings, source.ids) for source in sources]
    return _first([pd.concat(each).sort_values()])


def _origins(sources: list[Source]) -> pd.Series:
    schema = sources[0].training.schema
    each = [source.starts() for source in sources]
    earliest = _first([pd.concat(each).sort_values()])
    starts = _first([each[0], earliest] if sources[0].name == TRAINING else [earliest])
    if isinstance(name := schema.origin, str):
        stated = []
        for source in sources:
            if name in source.table:
                fitted = source.training.table[schema.clock]
                clock.require_same_zoning(fitted, clock.typed(source.table[name], source.locate))
                stated.append(clock.per_curve_readings(source.rows, name, schema.dated))
        origins = _agreed(stated, f"origin {name!r}").reindex(starts.index)
        if origins.isna().any():
            raise InputError(
                f"Time counts from the column {name!r}, which curve "
                f"{tables.show(origins.isna().idxmax())} lacks. Add it to `at`."
            )
        return origins
    if schema.starts_at_first_row:
        return starts
    return pd.Series(schema.origin or 0.0, index=starts.index)


def _scales(sources: list[Source], origins: pd.Series) -> pd.Series:
    schema = sources[0].training.schema
    stated, spans = [], []
    for source in sources:
        own = source.curves
        if own is not None and own.schema.duration is not None:
            stated.append(pd.Series(own.scales, index=own.ids))
        elif schema.duration is not None and schema.duration in source.table:
            stated.append(clock.scales(source.rows, schema.duration, schema))
        elif own is not None and own.schema.rescaled:
            from_start = origins.reindex(own.ids).to_numpy() == own.origins
            spans.append(pd.Series(own.scales, index=own.ids)[from_start])
    fitted = spans[:1] if sources[0].name == TRAINING else []
    scales = _first([*fitted, _agreed(stated, "duration", 1e-9), *spans]).reindex(origins.index)
    if scales.isna().any():
        remedy = (
            f"Add the column {schema.duration!r} to `at`"
            if schema.duration
            else "Pass Curves.from_frame(...).rescale_time(duration=column)"
        )
        raise InputError(
            f"Time was rescaled, but the duration of curve {tables.show(scales.isna().idxmax())} "
            f"is unknown. {remedy}, or give a column {schema.time!r} from 0 to 1."
        )
    return scales
