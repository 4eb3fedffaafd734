"""What the readers are given, and what they return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.text import TEXT, trimmed

FILE = "file"
"""The column of ids where each file is one curve."""


@dataclass(frozen=True)
class Options:
    """The arguments of `read_curves`."""

    manifold: Any = None
    curve: str | None = None
    time: str | None = None
    point: tuple[str, ...] | None = None
    origin: Any = None
    decimal: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    landmark: str | None = None
    specimens: Any = None
    semilandmarks: bool = False

    @property
    def columns(self) -> list[str]:
        """The columns that the user has named."""
        named = [self.curve, self.time, self.landmark, *(self.point or ())]
        return [name for name in named if name is not None]


@dataclass
class Sheet:
    """One file as a table, with whatever its format says about the columns.

    Columns of the type `TEXT` are still to be read as numbers, dates or words. `curve` is `FILE`
    if the file is one curve. `timezone` is that of dates which state none. `epoch` is a column
    whose numbers count from 1970.
    """

    table: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    manifold: Any = None
    curve: str | None = None
    time: str | None = None
    point: tuple[str, ...] | None = None
    landmark: str | None = None
    delimiter: str | None = None
    timezone: str | None = None
    epoch: str | None = None

    def locate(self, row: int) -> str:
        return tables.locator(self.table)(row)

    def leave_out(self, rows: Any, reason: str) -> None:
        """Drop rows, and say so."""
        rows = np.asarray(rows, dtype=bool)
        if rows.any():
            first = self.locate(int(rows.argmax()))
            self.notes.append(f"left out {rows.sum():,} row(s) {reason}, from {first}")
            self.table = self.table[~rows]


def text_column(cells: Any) -> Any:
    """Cells as a trimmed column of the type `TEXT`."""
    if isinstance(cells, list):
        cells = pa.array(cells, pa.string())
    return pd.array(trimmed(cells), dtype=TEXT)


def from_records(records: list[dict[str, Any]]) -> pd.DataFrame:
    """A table from rows of text. Rows count from 1."""
    names = dict.fromkeys(name for record in records for name in record)
    columns = {name: text_column([record.get(name) for record in records]) for name in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(records) + 1))


def unused_name(name: str, taken: Any) -> str:
    """The name, with a number after it if it is taken."""
    candidate, count = name, 1
    while candidate in taken:
        count += 1
        candidate = f"{name} ({count})"
    return candidate
