"""Which columns of a user's table may leave the process: those that the model uses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from wgpfr_bayes.data import Curves, joined, tables
from wgpfr_bayes.inference.state import State


def unused(state: State, table: pd.DataFrame, wanted: str | Sequence[str] | None) -> list[Any]:
    """The columns of the table that the model does not read, and that are not `wanted` either."""
    model, schema, noise = state.model, state.curves.schema, state.model.spec.noise
    wanted = () if wanted is None else joined.as_names(wanted)
    tables.require(table, wanted)
    used = {schema.curve, schema.time, schema.clock, schema.duration, *schema.point, *wanted}
    used |= {schema.origin} if isinstance(schema.origin, str) else set()
    used |= {*joined.parts_of(schema.curve, table), *joined.parts_of(schema.clock, table)}
    used |= {*model.coding.columns, *state.design.formula.varying, *model.covariance.columns}
    used |= {noise._sd_column, noise.by} if noise else set()
    return [name for name in table.columns if name not in used]


def only_used(state: State, wanted: str | Sequence[str] | None) -> Curves:
    """The training curves without those columns, and without the notes, which quote their files."""
    table = state.curves.table
    return replace(state.curves, table=table.drop(columns=unused(state, table, wanted)), notes=())
