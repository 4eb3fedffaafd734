"""Paths, size limits, compression and text encodings."""

import codecs
import gzip
import io
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

from wgpfr_bayes.data.tables import show_all
from wgpfr_bayes.errors import InputError

MAX_TABLE_BYTES = 1_000_000_000
MAX_DOCUMENT_BYTES = 200_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 20_000

TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".parquet", ".pq", ".xlsx", ".xlsm"}
DOCUMENTS = {".kml", ".kmz", ".gpx", ".geojson", ".json", ".tps"}
DAMAGED_ARCHIVE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile)


def suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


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
            entries = sorted(one for one in path.iterdir() if not one.name.startswith((".", "~$")))
            for one in entries:
                known = one.is_file() and suffix(one) in TABLES | DOCUMENTS
                about = stem(one).lower() in ("readme", "license", "licence")
                (files if known and not about else others).append(one)
        else:
            raise InputError(f"There is no file or folder {str(path)!r}. Check the path.")
    if not files:
        raise InputError(
            f"{str(named[0])!r} holds no file to read. Name a folder with files that end in "
            f"{', '.join(sorted(TABLES | DOCUMENTS))}, or list the files."
        )
    skipped = f"left out {show_all(one.name for one in others)}: not data files"
    return list({path.resolve(): path for path in files}.values()), [skipped] * bool(others)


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


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzip or KMZ. Its size is checked before it is held."""
    limit = MAX_DOCUMENT_BYTES if suffix(path) in DOCUMENTS else MAX_TABLE_BYTES
    try:
        require_size(path.stat().st_size, limit)
        if suffix(path) == ".kmz":
            return _main_kml(path)
        with path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
        if not packed:
            return path.read_bytes()
        with gzip.open(path) as unpacked:
            while unpacked.read(1 << 22):
                require_size(unpacked.tell(), limit)
            unpacked.seek(0)
            return unpacked.read()
    except InputError:
        raise
    except DAMAGED_ARCHIVE as error:
        raise InputError(f"It cannot be opened ({error}). Check it, or get a new copy.") from None


def _main_kml(path: Path) -> bytes:
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.lower().endswith(".kml"):
                require_size(member.file_size, MAX_DOCUMENT_BYTES)
                with archive.open(member) as file:
                    return file.read(member.file_size)
    raise InputError("The archive holds no KML file. Export the track again.")


def to_utf8(data: bytes, encoding: str | None = None) -> bytes:
    """Text as UTF-8 with plain line ends. Without a sign of Unicode, it is taken as cp1252."""
    candidates = [encoding] if encoding else _likely_encodings(data)
    if candidates[0] != "utf-8" or not data.isascii():
        data = _decoded(data, candidates).lstrip("\ufeff").encode()
    data = data.rstrip(b"\x1a")
    if b"\0" in data:
        raise InputError("It is not text in a known encoding. Save it as CSV, or pass encoding=.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _likely_encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if even + odd > len(data[:400]) // 4:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _decoded(data: bytes, encodings: list[str]) -> str:
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    raise InputError(
        f"It is not text in {' or '.join(encodings)}. Name its encoding with encoding=."
    )


def lines(data: bytes) -> io.TextIOWrapper:
    """The lines of UTF-8 text, one at a time."""
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
