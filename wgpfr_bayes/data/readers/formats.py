"""Tell a file's format from its content, and turn it into a table with known roles."""

from pathlib import Path

import numpy as np

from wgpfr_bayes.data import text
from wgpfr_bayes.data.readers import (
    cells,
    delimited,
    excel,
    exports,
    files,
    geojson,
    gpx,
    hurdat2,
    kml,
    landmarks,
    markup,
    parquet,
    roles,
    specimens,
    times,
    tps,
)
from wgpfr_bayes.data.readers.sheet import Options, Sheet
from wgpfr_bayes.errors import InputError


def open_sheet(path: Path, options: Options) -> Sheet:
    """The file as its format's reader gives it."""
    data = files.read_bytes(path)
    if data.startswith(b"PAR1"):
        return parquet.read(data, options)
    if data.startswith(b"PK\x03\x04"):
        return excel.read(data, options)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or password-protected workbook. Save it as xlsx or CSV.")
    data = files.to_utf8(data, options.encoding)
    start = data[:4096].decode(errors="ignore").lstrip()
    if start.startswith("<"):
        files.require_size(len(data), files.MAX_DOCUMENT_BYTES)
        root = markup.parse(data)
        if root.tag not in ("gpx", "kml", "Document", "Folder"):
            raise InputError(f"It holds <{root.tag}>. Of XML formats, give GPX or KML.")
        return (gpx.read if root.tag == "gpx" else kml.read)(root, options)
    if start.startswith("{") or files.suffix(path) in (".json", ".geojson"):
        reader = geojson.read
    elif tps.START.match(start) or files.suffix(path) == ".tps":
        reader = tps.read
    elif hurdat2.STORM.match(start):
        reader = hurdat2.read
    else:
        return delimited.read(data, options)
    files.require_size(len(data), files.MAX_DOCUMENT_BYTES)
    return reader(data, options)


def read_file(path: Path, options: Options, alone: bool) -> Sheet:
    """A file as a typed table with one row per observation. `alone`: it is the only file."""
    sheet = open_sheet(path, options)
    if options.specimens is not None:
        specimens.join(sheet, options.specimens)
    _require_rows(sheet)
    if sheet.point is None:
        exports.recognise(sheet)
    guessed = options.curve is None and sheet.curve is None
    roles.assign(sheet, options)
    _leave_out_remarks(sheet)
    _require_rows(sheet)
    cells.convert(sheet, options)
    times.settle(sheet, options)
    if sheet.landmark:
        landmarks.widen(sheet)
    if guessed:
        roles.require_plausible_curves(sheet, alone)
    return sheet


def _require_rows(sheet: Sheet) -> None:
    if sheet.table.empty:
        raise InputError("It has no rows of data. Check that it is the right file, and complete.")


def _leave_out_remarks(sheet: Sheet) -> None:
    """Drop rows that hold no observation: totals, empty rows, units, footers, repeated headers."""
    labels = text.as_arrow(sheet.table.iloc[-20:, 0])
    total = text.matches(labels, r"(?i:(grand )?totals?|sum):?")
    if total.sum() == 1 and total[-1] and len(total) > 2:
        sheet.leave_out(np.arange(len(sheet.table)) == len(sheet.table) - 1, "of totals")
    time = sheet.table[sheet.time]
    if time.dtype == text.TEXT:
        written = text.as_arrow(time)
        suspect = ~text.starts_with_digit(written)
    else:
        suspect = time.isna().to_numpy()
    if not suspect.any():
        return
    rows = sheet.table[suspect]
    filled = rows.notna().sum(axis=1).to_numpy()
    numeric = np.zeros(len(rows), dtype=bool)
    for name in (sheet.time, *(sheet.point or ())):
        column = text.as_arrow(rows[name])
        numeric |= text.matches(column, r"(?s).*\d.*") & (column.to_numpy(False) != name)
    remark, empty = np.zeros((2, len(suspect)), dtype=bool)
    empty[suspect] = filled == 0
    remark[suspect] = (filled == 1) | ~numeric
    sheet.leave_out(empty, "that are empty")
    sheet.leave_out(remark[~empty], "without an observation, such as units or remarks")
