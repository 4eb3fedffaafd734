"""Which files to read, how large they may be, and their bytes and text."""

import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import chardet
from xopen import xopen

from wgpfr_bayes.data.tables import show_all
from wgpfr_bayes.errors import InputError

MAX_TABLE_BYTES = 1_000_000_000
MAX_DOCUMENT_BYTES = 200_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 20_000

TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".parquet", ".pq", ".xlsx", ".xlsm"}
DOCUMENTS = {".kml", ".kmz", ".gpx", ".geojson", ".json", ".tps"}
COMPRESSED = {".gz", ".bz2", ".xz"}
# A folder gives the first of these groups that it has, so a zip is not read beside its content.
_BY_PREFERENCE = (TABLES | DOCUMENTS, {".trc", ".sto", ".mot", ".c3d"}, {".zip"})
_ABOUT = re.compile(
    r"readme.*|notes|licen[cs]e|citation|terms.of.use|.*reference-data", re.IGNORECASE
)
_LOCATIONS = "-Locations.csv"
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_DAMAGED = (
    *(OSError, EOFError, RuntimeError, ValueError, ImportError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


def _uncompressed(path: Path) -> Path:
    return Path(path.stem if path.suffix.lower() in COMPRESSED else path.name)


def suffix(path: Path) -> str:
    return _uncompressed(path).suffix.lower()


def stem(path: Path) -> str:
    return _uncompressed(path).stem


def list_files(paths: Any) -> tuple[list[Path], list[str]]:
    """The files to read, and a note on what a folder holds besides."""
    try:
        named = [Path(one) for one in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    except TypeError:
        named = []
    if not named or hasattr(paths, "columns") or hasattr(paths, "read"):
        raise InputError(
            "read_curves takes a path, a folder or a list of paths, and got none. "
            "A table in memory goes to Curves.from_frame."
        )
    files: list[Path] = []
    others: list[Path] = []
    for path in (one.expanduser() for one in named):
        if os.path.isfile(path):
            files.append(path)
        elif os.path.isdir(path):
            entries = sorted(one for one in path.iterdir() if not _is_hidden(one.name))
            files += (chosen := _data_files([one for one in entries if one.is_file()]))
            others += sorted(set(entries) - set(chosen))
        else:
            raise InputError(f"There is no file or folder {str(path)!r}. Check the path.")
    if not files:
        raise InputError(
            f"{str(named[0])!r} holds no file to read. Name a folder with files that end in "
            f"{', '.join(sorted(set().union(*_BY_PREFERENCE)))}, or list the files."
        )
    return list({path.resolve(): path for path in files}.values()), _skipped(others)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


def _skipped(others: Sequence[Path]) -> list[str]:
    return [
        f"left out {show_all(one.name for one in others)}: taken to hold no further curves"
    ] * bool(others)


def _data_files(entries: Sequence[Path]) -> list[Path]:
    """Of the files in a folder or a zip, those that hold curves."""
    entries = [one for one in entries if not _ABOUT.fullmatch(stem(one))]
    for locations in sorted(entries, key=lambda one: len(one.name)):
        if locations.name.endswith(_LOCATIONS) and locations in entries:
            entries = _without_side_tables(entries, locations)
    groups = ([one for one in entries if suffix(one) in group] for group in _BY_PREFERENCE)
    return next(filter(None, groups), [])


def _without_side_tables(entries: list[Path], locations: Path) -> list[Path]:
    """Wildlife Computers gives a tag many tables. The last numbered Locations has all its fixes."""
    pattern = re.escape(locations.name.removesuffix(_LOCATIONS)) + r"((-\d+)?-[A-Z][A-Za-z\d]*)?"
    own = [e for e in entries if e.parent == locations.parent and re.fullmatch(pattern, stem(e))]
    fixes = [one for one in own if one.name.endswith(_LOCATIONS)]
    last = max(fixes, key=lambda one: (len(one.name), one.name))
    return [one for one in entries if one == last or one not in own]


def require_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"Its content is larger than the limit of {limit / 1e6:,.0f} MB for this format. Split "
            "it, or load the rows that you need yourself and pass them to Curves.from_frame."
        )


def require_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The table has {rows:,} or more rows of {columns:,} columns; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Give one row per observation, "
            "and keep only the rows and columns that you need."
        )


def contents(path: Path, member: str | None = None) -> tuple[dict[Path, bytes], list[str]]:
    """A file's bytes, unpacked. A zip is a folder: it gives its data files, or just `member`."""
    limit = MAX_DOCUMENT_BYTES if suffix(path) in DOCUMENTS else MAX_TABLE_BYTES
    try:
        require_size(path.stat().st_size, limit)
        with path.open("rb") as file:
            data = _unpacked(file, limit)
        if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return {path: data}, []
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a workbook
                return {path: data}, []
            return _members(archive, path, member, limit)
    except InputError:
        raise
    except _DAMAGED as error:
        raise InputError(
            f"It cannot be opened as a plain, compressed, zip or xlsx file ({error}). Check it, or "
            "get a new copy."
        ) from None


def _unpacked(source: BinaryIO, limit: int, used: int = 0) -> bytes:
    """Bytes without their compression. Their size is checked before they are held."""
    with xopen(source, "rb", threads=0) as file:
        file.seek(limit - used)
        require_size(limit + len(file.read(1)), limit)
        file.seek(0)
        return file.read()


def _members(
    archive: zipfile.ZipFile, path: Path, member: str | None, limit: int
) -> tuple[dict[Path, bytes], list[str]]:
    entries = {
        Path(info.filename.lstrip("/")): info
        for info in archive.infolist()
        if not info.is_dir() and not any(map(_is_hidden, Path(info.filename).parts))
    }
    notes: list[str] = []
    if suffix(path) == ".kmz":  # its first KML file is the document, and the rest is its artwork
        chosen = [one for one in entries if suffix(one) == ".kml"][:1]
    elif not (chosen := [one for one in entries if member in (one.name, one.as_posix())]):
        chosen = _data_files([one for one in sorted(entries) if suffix(one) != ".zip"])
        notes = _skipped(sorted(entries.keys() - set(chosen)))
        if member and not any(suffix(one).startswith(".xls") for one in chosen):
            names = show_all(one.as_posix() for one in entries)
            raise InputError(f"The archive has no file {member!r}. Give sheet= one of {names}.")
    if not chosen:
        raise InputError(
            f"The archive holds {show_all(one.name for one in entries) or 'nothing'}, but no table "
            "or track. Load it with the library for its format, and pass the table to "
            "Curves.from_frame."
        )
    found, used = {}, 0
    for name in chosen:
        info = entries[name]
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("Its size cannot be bounded while it is unpacked. Unzip it first.")
        require_size(used + info.file_size, limit)
        with archive.open(info) as file:
            data = _unpacked(io.BytesIO(file.read(info.file_size)), limit, used)
        found[path if suffix(path) == ".kmz" else path / name] = data
        used += len(data)
    return found, notes


def as_text(data: bytes, encoding: str | None) -> tuple[str, str]:
    """Text with plain line ends, and its encoding."""
    data = data.rstrip(b"\x1a")  # DOS programs end a file so
    try:
        encoding = (
            encoding
            or chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)[
                "encoding"
            ]
            or "utf-8"
        )
        return io.TextIOWrapper(io.BytesIO(data), encoding).read().lstrip("\ufeff"), encoding
    except (UnicodeError, LookupError, TypeError):
        raise InputError(
            f"It is not text in {encoding!r}. Save it as CSV, name its encoding with encoding=, or "
            "load it with the library for its format and pass the table to Curves.from_frame."
        ) from None
