"""From a user's values of some covariates to a row of the design."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.design import varying_table
from wgpfr_bayes.model.training import observed_curves
from wgpfr_bayes.results.effects.bands import checked_times


class Setting(NamedTuple):
    """One mean curve, or with a `time` one point of it.

    Attributes:
        text: What was named, in words.
        averaged: The formula's columns that were not.
    """

    row: Float[np.ndarray, " terms"]
    time: float | None
    text: str
    averaged: list[str]


def setting(state: State, values: Mapping[str, Any], name: str, timed: bool = False) -> Setting:
    """The mean row of the training curves, once each has been given these values."""
    formula, clock = state.design.formula, state.curves.schema.time
    columns = list(dict.fromkeys(formula.columns + formula.varying))
    allowed = columns + [clock] * (timed and clock not in columns)
    if not hasattr(values, "keys") or not set(values.keys()) <= set(allowed):
        raise InputError(
            f"`{name}` must be a dict with at most one value for each of {allowed}, not {values!r}."
        )
    values = dict(values)
    if not all(map(pd.api.types.is_scalar, values.values())):
        raise InputError(f"`{name}` takes one value for each column, not {values!r}.")
    text = ", ".join(f"{key} = {value}" for key, value in values.items())
    time = None
    if clock in values and clock not in columns:
        time = float(checked_times(state, [values.pop(clock)])[0])
    averaged = [column for column in columns if column not in values]
    try:
        return Setting(_mean_row(state, values, name), time, text, averaged)
    except InputError as error:
        raise InputError(re.sub(f"[Cc]urve '{name}'", f"`{name}`", str(error))) from None


def _mean_row(state: State, values: dict[str, Any], name: str) -> Float[np.ndarray, " terms"]:
    """Each curve counts once, and a covariate that varies along it counts by its rows."""
    design, data, rows = state.design, state.data, observed_curves(state.curves).rows
    table = rows.per_curve(design.formula.columns)
    varying = varying_table(design.formula, rows)
    for column, value in values.items():
        if column in table:
            table[column] = value
        if column in varying:
            if not (isinstance(value, Real | np.bool_) and np.isfinite(float(value))):
                raise InputError(f"`{name}` needs a finite number for {column!r}, not {value!r}.")
            varying[column] = float(value)
    table.index, varying.index = (pd.Index([name] * len(each)) for each in (table, varying))
    factors = np.add.reduceat(design.factors(varying), data.starts) / data.lengths[:, None]
    each = design.rows(table) * factors[:, design.factor_of]
    return each[0] + (each - each[0]).mean(axis=0)
