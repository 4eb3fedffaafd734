"""The steps from a file's bytes to a typed table with one row per observation."""

from pathlib import Path

import numpy as np

from wgpfr_bayes.data import text
from wgpfr_bayes.data.readers import (
    cells,
    exports,
    files,
    formats,
    landmarks,
    marks,
    motion,
    plausible,
    roles,
    specimens,
    times,
    wide_sheets,
)
from wgpfr_bayes.data.readers.sheet import Options, Sheet
from wgpfr_bayes.errors import InputError


def read_file(path: Path, data: bytes, options: Options, alone: bool) -> Sheet:
    """`alone`: it is the only file."""
    sheet = formats.open_sheet(path, data, options)
    sheet.label = files.stem(path)
    if options.specimens is not None:
        specimens.join(sheet, options.specimens)
    _require_rows(sheet)
    motion.recognise(sheet)
    marks.leave_out_rows(sheet, options)
    _require_rows(sheet)
    if sheet.curve is None:
        exports.recognise(sheet)
    if is_long := not wide_sheets.lengthen(sheet, options, alone):
        sheet.ids_are_guessed = not options.curve and sheet.curve is None
        roles.assign(sheet, options)
        _leave_out_remarks(sheet)
    _require_rows(sheet)
    cells.convert(sheet, options)
    times.settle(sheet, options)
    marks.empty_values(sheet, options)
    if sheet.landmark:
        landmarks.widen(sheet)
    if is_long and not options.time:
        plausible.require_whole_time(sheet)
    if sheet.ids_are_guessed:
        plausible.require_whole_curves(sheet, alone and sheet.folder is None)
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
    if remark[0] and filled[0] > 1:  # the row below the header
        sheet.units = {str(k): unit for k, unit in rows.iloc[0].dropna().items()} | sheet.units
    sheet.leave_out(empty, "that are empty")
    sheet.leave_out(remark[~empty], "without an observation, such as units or remarks")
