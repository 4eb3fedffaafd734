"""Several files as one table."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.names import folded, key
from wgpfr_bayes.data.readers.sheet import FILE, Sheet
from wgpfr_bayes.errors import InputError

_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3}
_UNITS = {
    "deg": "deg(rees?)?|°",
    "rad": "rad(ians?)?",
    "s": "s|secs?|seconds?",
    "m": "m|met(er|re)s?",
}


def combined(sheets: dict[Path, Sheet], ids_are_stated: bool, notes: list[str]) -> Sheet:
    """All files as one table, with the column names of the first."""
    (first_path, first), *_ = sheets.items()
    one_each = len(sheets) > 1 and not ids_are_stated
    one_each = one_each and all(
        sheet.curve not in sheet.table or sheet.table[sheet.curve].nunique() <= 1
        for sheet in sheets.values()
    )
    labels = [sheet.label for sheet in sheets.values()]
    if len(set(labels)) < len(labels):
        labels = [str(path) for path in sheets]
    for (path, sheet), label in zip(sheets.items(), labels, strict=True):
        if one_each or sheet.curve not in sheet.table:
            sheet.curve = FILE if FILE not in sheet.table else "source file"
            ids = pd.Series(label, index=sheet.table.index, name=sheet.curve)
            sheet.table = pd.concat([ids, sheet.table], axis=1)
        if sheet is not first:
            _conform(sheet, first, f"{path} and {first_path}")
            notes += _in_units_of(sheet, first, path, first_path)
    if not ids_are_stated and len(sheets) > 1:
        _require_own_ids(sheets)

    parts = [tables.as_table(sheet.table, str(path)) for path, sheet in sheets.items()]
    word = "line" if all(part.index.name == "line" for part in parts) else "row"
    table = pd.concat(parts, keys=[str(path) for path in sheets], names=["path", word])
    for name in table:
        kinds = {part[name].dtype.kind for part in parts if name in part and len(parts) > 1}
        if "O" in kinds and kinds & set("iuf"):
            table[name] = table[name].map(str, na_action="ignore")
    guesses = [guess for sheet in sheets.values() for guess in sheet.guesses]
    if one_each:
        guesses = [guess for guess in guesses if not guess.endswith("tells the curves apart")]
        guesses.append("a file is one curve")
    doubts = [doubt for sheet in sheets.values() for doubt in sheet.doubts]
    return replace(first, table=table, guesses=list(dict.fromkeys(guesses)), doubts=doubts)


def _conform(sheet: Sheet, first: Sheet, both: str) -> None:
    """Rename a later file's columns to those of the first."""
    if sheet.groups and first.groups:  # a marker is known by its name, wherever it stands
        moved = dict[str, str]()
        for marker, columns in sheet.groups.items():
            own = [
                f"{marker}_{k}" if column in first.table else column
                for k, column in enumerate(columns)
            ]
            moved |= zip(columns, first.groups.get(marker, own), strict=False)
        sheet.rename(moved)
    ours, theirs = sheet.point or (), first.point or ()
    if sorted(map(key, ours)) == sorted(map(key, theirs)):
        ours = tuple(sorted(ours, key=lambda name: list(map(key, theirs)).index(key(name))))
    if sheet.manifold != first.manifold or list(map(key, ours)) != list(map(key, theirs)):
        raise InputError(
            f"{both} hold different points: {tables.show_all(ours)} ({len(ours)} columns) and "
            f"{tables.show_all(theirs)} ({len(theirs)}). Read them separately."
        )
    times = [one.table[one.time] for one in (sheet, first)]
    kinds = [column.dtype.kind if column.dtype.kind in "MmO" else "f" for column in times]
    if kinds[0] != kinds[1] or (kinds[0] == "f" and folded(sheet.time) != folded(first.time)):
        raise InputError(
            f"{both} keep time differently, in {sheet.time!r} and {first.time!r}. Give both "
            "the same kind of time under one name, or read them separately."
        )
    if kinds[0] == "M" and (times[0].dt.tz is None) != (times[1].dt.tz is None):
        raise InputError(f"Only one of {both} states a time zone. Name the other's with timezone=.")
    if kinds[0] == "M" and times[0].dt.tz is not None:
        sheet.table[sheet.time] = times[0].dt.tz_convert(times[1].dt.tz)
    spellings = {folded(name): name for name in first.table if name not in sheet.table}
    names: dict[Any, Any] = {
        name: spellings[folded(name)]
        for name in sheet.table
        if folded(name) in spellings and name not in first.table
    }
    names |= zip((sheet.curve, sheet.time, *ours), (first.curve, first.time, *theirs), strict=True)
    sheet.rename(names)


def _in_units_of(sheet: Sheet, first: Sheet, path: Path, first_path: Path) -> list[str]:
    """Convert a later file's lengths, with a note, and refuse any other difference of units."""
    notes = set()
    for name in sheet.units.keys() & first.units.keys() & set(sheet.table.columns):
        ours, theirs = _unit(sheet.units[name]), _unit(first.units[name])
        if ours == theirs or key(name) in ("lat", "lon"):
            continue
        if not ({ours, theirs} <= _METRES.keys() and sheet.table[name].dtype.kind in "iuf"):
            raise InputError(
                f"Column {name!r} is in {ours} in {path}, but in {theirs} in {first_path}. Convert "
                "one of them, so that all files have one unit."
            )
        sheet.table[name] = sheet.table[name] * (_METRES[ours] / _METRES[theirs])
        notes.add(f"lengths are converted from {ours} to {theirs} ({path.name})")
    return sorted(notes)


def _unit(written: str) -> str:
    bare = folded(written).strip("()[]")
    return next((unit for unit, forms in _UNITS.items() if re.fullmatch(forms, bare)), bare)


def _require_own_ids(sheets: dict[Path, Sheet]) -> None:
    owners: dict[str, Path] = {}
    for path, sheet in sheets.items():
        for curve in tables.as_table(sheet.table, str(path))[sheet.curve].dropna().unique():
            if owners.setdefault(str(curve), path) != path:
                raise InputError(
                    f"The curve {tables.show(curve)} is in both {owners[str(curve)]} and {path}. "
                    f"If it is one curve, pass curve={sheet.curve!r}; if not, change its id."
                )
