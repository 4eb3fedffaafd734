"""`read_curves`: from files to `Curves`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.curves import Curves
from wgpfr_bayes.data.names import folded, key
from wgpfr_bayes.data.readers import files, formats
from wgpfr_bayes.data.readers.sheet import FILE, Options, Sheet
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold

PathLike = str | os.PathLike[str]


def read_curves(
    path_or_paths: PathLike | Iterable[PathLike],
    *,
    manifold: str | Manifold | None = None,
    curve: str | None = None,
    time: str | None = None,
    point: str | Sequence[str] | None = None,
    origin: Any = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    landmark: str | None = None,
    specimens: Any = None,
    semilandmarks: bool = False,
) -> Curves:
    """Read curves from CSV, TSV, xlsx, Parquet, HURDAT2, KML, GPX, GeoJSON or TPS files.

    What is left out is recognised from the format or the header; an `InputError` asks for the
    rest. Print the result to see what was read.

    Args:
        path_or_paths: A file, a folder or several of them. Several files give one curve each,
            unless they hold several curves or `curve` names a column.
        manifold, curve, time, point, origin: As in `Curves.from_frame`. `curve="file"` makes
            each file one curve.
        decimal: "." or ",", for numbers such as 1,234.
        dayfirst: Whether 03/04/2024 is the 3rd of April.
        timezone: The zone of dates that state none, such as "Europe/Paris".
        encoding: For text that is neither Unicode nor cp1252.
        sheet: The name of a workbook's worksheet.
        landmark: The column that numbers the landmarks, where each has its own row.
        specimens: For TPS files, a table or its path, with each specimen's id, curve and time.
        semilandmarks: Whether the points of a TPS file's CURVES count as landmarks.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    paths, notes = files.list_files(path_or_paths)
    options = Options(
        manifold=manifold,
        curve=curve,
        time=time,
        point=(point,) if isinstance(point, str) else None if point is None else tuple(point),
        origin=origin,
        decimal=decimal,
        dayfirst=dayfirst,
        timezone=timezone,
        encoding=encoding,
        sheet=sheet,
        landmark=landmark,
        semilandmarks=bool(semilandmarks),
    )
    if isinstance(specimens, str | os.PathLike):
        paths = [path for path in paths if path.resolve() != Path(specimens).resolve()] or paths
        with _naming(Path(specimens)):
            options = replace(options, specimens=formats.open_sheet(Path(specimens), options))
    elif specimens is not None:
        options = replace(options, specimens=Sheet(tables.as_table(specimens, "specimens=")))

    sheets = {}
    for path in paths:
        with _naming(path):
            sheets[path] = formats.read_file(path, options, alone=len(paths) == 1)
        notes += [note + f" ({path.name})" * (len(paths) > 1) for note in sheets[path].notes]
    whole = _combined(sheets, ids_are_stated=curve is not None or specimens is not None)
    assert whole.curve and whole.time and whole.point
    curves = Curves.from_frame(
        whole.table,
        manifold=whole.manifold,
        curve=whole.curve,
        time=whole.time,
        point=whole.point,
        origin=origin,
    )
    return replace(curves, notes=(*notes, *curves.notes))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from error.__cause__


def _combined(sheets: dict[Path, Sheet], ids_are_stated: bool) -> Sheet:
    """All files as one table, with the column names of the first."""
    (first_path, first), *_ = sheets.items()
    one_each = len(sheets) > 1 and not ids_are_stated
    one_each = one_each and all(
        sheet.curve not in sheet.table or sheet.table[sheet.curve].nunique() <= 1
        for sheet in sheets.values()
    )
    labels = [files.stem(path) for path in sheets]
    if len(set(labels)) < len(labels):
        labels = [str(path) for path in sheets]
    for (path, sheet), label in zip(sheets.items(), labels, strict=True):
        if one_each or sheet.curve not in sheet.table:
            sheet.curve = FILE if FILE not in sheet.table else "source file"
            ids = pd.Series(label, index=sheet.table.index, name=sheet.curve)
            sheet.table = pd.concat([ids, sheet.table], axis=1)
        if sheet is not first:
            _conform(sheet, first, f"{path} and {first_path}")
    if not ids_are_stated and len(sheets) > 1:
        _require_own_ids(sheets)

    parts = [tables.as_table(sheet.table, str(path)) for path, sheet in sheets.items()]
    word = "line" if all(part.index.name == "line" for part in parts) else "row"
    table = pd.concat(parts, keys=[str(path) for path in sheets], names=["path", word])
    for name in table:
        kinds = {part[name].dtype.kind for part in parts if name in part and len(parts) > 1}
        if "O" in kinds and kinds & set("iuf"):
            table[name] = table[name].map(str, na_action="ignore")
    return replace(first, table=table)


def _conform(sheet: Sheet, first: Sheet, both: str) -> None:
    """Rename a later file's columns to those of the first."""
    ours, theirs = sheet.point or (), first.point or ()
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
    names = {
        name: spellings[folded(name)]
        for name in sheet.table
        if folded(name) in spellings and name not in first.table
    }
    names |= zip((sheet.curve, sheet.time, *ours), (first.curve, first.time, *theirs), strict=True)
    sheet.table, sheet.curve = sheet.table.rename(columns=names), first.curve


def _require_own_ids(sheets: dict[Path, Sheet]) -> None:
    owners: dict[str, Path] = {}
    for path, sheet in sheets.items():
        for curve in tables.as_table(sheet.table, str(path))[sheet.curve].dropna().unique():
            if owners.setdefault(str(curve), path) != path:
                raise InputError(
                    f"The curve {tables.show(curve)} is in both {owners[str(curve)]} and {path}. "
                    f"If it is one curve, pass curve={sheet.curve!r}; if not, change its id."
                )
