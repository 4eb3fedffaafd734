"""What the readers are given, and what they return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.names import key
from wgpfr_bayes.data.text import TEXT, trimmed
from wgpfr_bayes.errors import InputError

FILE = "file"
"""The column of ids where each file is one curve."""


@dataclass(frozen=True)
class Options:
    """The arguments of `read_curves`. Those that name columns are empty if they were left out."""

    manifold: Any = None
    curve: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    point: tuple[str, ...] = ()
    origin: Any = None
    decimal: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    landmark: str | None = None
    specimens: Any = None
    semilandmarks: bool = False
    min_likelihood: float | None = None
    wide: bool | tuple[str, ...] | None = None

    @property
    def columns(self) -> list[str]:
        """The columns that the user has named."""
        return [*self.curve, *self.time, *self.point, *filter(None, [self.landmark])]


@dataclass
class Sheet:
    """One file as a table, with whatever its format says about the columns.

    Attributes:
        table: Its columns of the type `TEXT` are still to be read as numbers, dates or words.
        notes: What was left out.
        label: The file's name as an id.
        curve: The column of ids, or `FILE` if the file is one curve.
        folder: A column that groups the rows, and is the curve unless ids divide it further.
        utc: The format's own column of dates, if it states that they are in UTC.
        dayfirst: Whether the format writes the day first.
        epoch: A column whose numbers count from 1970.
        title: The rows above the header.
        repeats: For each column that repeats a name, the first column of that name.
        groups: Columns that one name in `point=` stands for, such as a marker's three.
        markers: The groups that a camera has tracked, and that are at 0, 0, 0 while it does not.
        units: By column, where the file states them.
        guesses: What neither the user nor the file has stated.
        doubts: The warnings to give once the file is read.
    """

    table: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    manifold: Any = None
    curve: str | None = None
    time: str | None = None
    point: tuple[str, ...] | None = None
    ids_are_guessed: bool = False
    label: str = ""
    folder: str | None = None
    landmark: str | None = None
    delimiter: str | None = None
    utc: str | None = None
    dayfirst: bool | None = None
    epoch: str | None = None
    title: list[list[str]] = field(default_factory=list)
    repeats: dict[str, str] = field(default_factory=dict)
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    markers: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The columns that may be given a role."""
        return [name for name in self.table.columns if name not in self.repeats]

    @property
    def by_key(self) -> dict[str, str]:
        """The first column for each plain spelling."""
        return {key(name): name for name in reversed(self.names)}

    def expanded(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """The names, each of `groups` replaced by its columns. A subject may precede one."""
        groups = (self.groups.get(n) or self.groups.get(n.rpartition(":")[2], (n,)) for n in names)
        return tuple(column for group in groups for column in group)

    def require_single(self, *names: str | None) -> None:
        """Refuse to use a name that two different columns have."""
        for repeat, name in self.repeats.items():
            both = name in names and name in self.table and repeat in self.table
            if both and not self.table[name].equals(self.table[repeat]):
                raise InputError(f"Two columns are called {name!r}. Rename or delete one of them.")

    def rename(self, names: dict[str, str]) -> None:
        """Give columns other names, wherever they occur."""
        self.table = self.table.rename(columns=names)
        self.repeats = {k: names.get(v, v) for k, v in self.repeats.items()}
        self.units = {names.get(k, k): v for k, v in self.units.items()}
        self.point = self.point and tuple(names.get(name, name) for name in self.point)
        for role in ("curve", "time", "utc", "epoch"):
            setattr(self, role, names.get(getattr(self, role), getattr(self, role)))

    def locate(self, row: int) -> str:
        return tables.locator(self.table)(row)

    def note_left_out(self, rows: np.ndarray, what: str) -> None:
        if rows.any():
            first = self.locate(int(rows.argmax()))
            self.notes.append(f"left out {rows.sum():,} {what}, from {first}")

    def leave_out(self, rows: Any, reason: str) -> None:
        """Drop rows, and say so."""
        rows = np.asarray(rows, dtype=bool)
        self.note_left_out(rows, f"row(s) {reason}")
        if rows.any():
            self.table = self.table[~rows]


def text_column(cells: Any, padded: bool = True) -> Any:
    """Cells as a trimmed column of the type `TEXT`."""
    if isinstance(cells, list):
        cells = pa.array(cells, pa.string())
    return pd.array(trimmed(cells, padded), dtype=TEXT)


def from_records(records: list[dict[str, Any]]) -> pd.DataFrame:
    """A table from rows of text. Rows count from 1."""
    names = dict.fromkeys(name for record in records for name in record)
    columns = {name: text_column([record.get(name) for record in records]) for name in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(records) + 1))
