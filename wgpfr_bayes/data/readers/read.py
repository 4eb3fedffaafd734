"""`read_curves`: from files to `Curves`."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from wgpfr_bayes.data import doubts, joined, tables
from wgpfr_bayes.data.build import fields_from_table
from wgpfr_bayes.data.curves import Curves
from wgpfr_bayes.data.readers import files, foreign, formats, plausible, steps, times
from wgpfr_bayes.data.readers.combine import combined
from wgpfr_bayes.data.readers.sheet import Options, Sheet
from wgpfr_bayes.data.spaces import Columns, point_columns
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.registry import Space

PathLike = str | os.PathLike[str]


def read_curves(
    path_or_paths: PathLike | Iterable[PathLike],
    *,
    manifold: Space | None = None,
    curve: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    point: Columns | None = None,
    origin: Any = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    landmark: str | None = None,
    specimens: Any = None,
    semilandmarks: bool = False,
    min_likelihood: float | None = None,
    wide: bool | Sequence[str] | None = None,
) -> Curves:
    """Read curves from tables, tracks, landmark files or motion capture.

    What is left out is recognised from the format or the header; an `InputError` asks for the
    rest. Print the result to see what was read, guessed and left out. The manual lists the formats.

    Args:
        path_or_paths: A file, a folder, a zip or several. Several files give one curve each,
            unless they hold several curves or `curve` names a column.
        manifold, curve, time, point, origin: As in `Curves.from_frame`. `curve="file"` makes
            each file one curve.
        decimal: "." or ",", for numbers such as 1,234.
        dayfirst: Whether 03/04/2024 is the 3rd of April.
        timezone: The zone of dates that state none, such as "Europe/Paris".
        encoding: For text that is neither Unicode nor cp1252.
        sheet: The name of a workbook's worksheet, or of a file in a zip.
        landmark: The column that numbers the landmarks, where each has its own row.
        specimens: For TPS files, a table or its path, with each specimen's id, curve and time.
        semilandmarks: Whether the points of a TPS file's CURVES count as landmarks.
        min_likelihood: For DeepLabCut, the likelihood below which a body part is missing: 0.6.
        wide: Whether each row is a curve and each of several columns a time, or the list of those
            columns. By default the header tells.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if min_likelihood is not None and not (
        isinstance(min_likelihood, Real) and 0 <= min_likelihood <= 1
    ):
        raise InputError(f"min_likelihood must lie from 0 to 1, not {min_likelihood!r}.")
    paths, notes = files.list_files(path_or_paths)
    by_part = isinstance(point, Mapping) or isinstance(manifold, Mapping)
    options = Options(
        manifold=manifold,
        curve=_names(curve, "curve"),
        time=_names(time, "time"),
        point=_names(point_columns(manifold, point) if by_part else point, "point"),
        origin=origin,
        decimal=decimal,
        dayfirst=dayfirst,
        timezone=timezone,
        encoding=encoding,
        sheet=sheet,
        landmark=landmark,
        semilandmarks=bool(semilandmarks),
        min_likelihood=min_likelihood,
        wide=wide if isinstance(wide, bool | None) else tuple(map(str, joined.as_names(wide))),
    )
    if isinstance(specimens, str | os.PathLike):
        paths = [path for path in paths if path.resolve() != Path(specimens).resolve()] or paths
        with _naming(Path(specimens)):
            (path, data), *_ = files.contents(Path(specimens))[0].items()
            options = replace(options, specimens=formats.open_sheet(path, data, options))
    elif specimens is not None:
        table = tables.with_index(tables.as_table(specimens, "specimens="))
        options = replace(options, specimens=Sheet(table))

    sheets = _read_all(paths, options, notes)
    ids_are_stated = bool(options.curve) or specimens is not None
    whole = combined(sheets, ids_are_stated, notes)
    assert whole.curve and whole.time and whole.point
    origin = times.read_origin(whole, options)
    columns: Columns = whole.point
    if isinstance(point, Mapping):
        columns = {part: whole.expanded(_names(own, "point")) for part, own in point.items()}
    fields = fields_from_table(
        whole.table, whole.manifold, whole.curve, whole.time, columns, origin
    )
    fields |= {"notes": (*notes, *fields["notes"]), "guesses": tuple(whole.guesses)}
    curves = Curves(**fields)
    doubts.warn(*whole.doubts, doubts.duplicates(curves))
    if not options.curve:
        plausible.check_curves(curves, whole.ids_are_guessed)
    if not options.time and origin is None:
        doubts.warn(doubts.apart_in_time(curves))
    return curves


def _names(argument: Any, name: str) -> tuple[str, ...]:
    names = () if argument is None else joined.as_names(argument)
    if not all(isinstance(one, str) for one in names):
        raise InputError(
            f"{name}= takes the name of a column, or a list of names: not {argument!r}."
        )
    return names


def _read_all(paths: list[Path], options: Options, notes: list[str]) -> dict[Path, Sheet]:
    """Each file's sheet. Their notes are added to `notes`."""
    sheets = {}
    for path in paths:
        with _naming(path):
            members, skipped = files.contents(path, options.sheet)
        notes += skipped
        alone = len(paths) == len(members) == 1
        for member in list(members):
            data = members.pop(member)
            with _naming(member, data):
                sheets[member] = sheet = steps.read_file(member, data, options, alone)
            source = "" if alone else f" ({member.name})"
            notes += [note + source for note in sheet.notes]
            sheet.doubts = [doubt + source for doubt in sheet.doubts]
    return sheets


@contextmanager
def _naming(path: Path, data: bytes = b"") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        reason = foreign.refusal(path, data) or error
        raise InputError(f"Cannot read {path}. {reason}") from error.__cause__
