"""Give each column of text its type: numbers, angles, dates or words."""

import itertools
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wgpfr_bayes.data import text
from wgpfr_bayes.data.names import key
from wgpfr_bayes.data.readers import numerals, times
from wgpfr_bayes.data.readers.sheet import Options, Sheet
from wgpfr_bayes.data.spreadsheet import unprotect
from wgpfr_bayes.data.tables import show
from wgpfr_bayes.errors import InputError

_HEMISPHERES = {"lat": "NS", "lon": "EW"}


def convert(sheet: Sheet, options: Options) -> None:
    """Replace every column of the type `TEXT`."""
    point, clocks = sheet.point or (), times.clocks(sheet, options)
    raw = {
        str(name): text.as_arrow(column)
        for name, column in sheet.table.items()
        if column.dtype == text.TEXT
    }
    for name in (*point, *clocks):  # Parquet may hold them as text or as packed dates
        if name in sheet.table and name not in raw:
            column = sheet.table[name]
            if times.is_still_text(column) if name in clocks else column.dtype.kind == "O":
                raw[str(name)] = text.trimmed(text.as_arrow(column))
    columns: dict[str, Any] = {}
    readings: dict[str, dict[str, np.ndarray]] = {}
    marks = set()
    for name, cells in raw.items():
        if name in (sheet.curve, sheet.landmark):
            as_floats = text.all_match(cells, r"\d+\.0")
            whole = numerals.integers(pc.utf8_slice_codeunits(cells, 0, -2) if as_floats else cells)
            columns[name] = words(cells) if whole is None else whole
            continue
        numeric = numerals.without_missing(cells)
        if _hemispheres(sheet, name):
            columns[name] = _angles(sheet, name, numeric, raw)
            marks |= {m for m in ".," if pc.any(pc.match_substring(numeric[:999], m)).as_py()}
        elif name in clocks and (dates := times.read(sheet, name, numeric, options)) is not None:
            columns[name] = dates
        elif (whole := numerals.integers(numeric)) is not None:
            columns[name] = whole
        elif name not in (*point, *clocks) and _is_label(cells, numeric):
            columns[name] = words(cells)
        elif found := _readings(numeric, options.decimal):
            readings[name] = found
        elif name in (*point, *clocks):
            raise _not_a_number(sheet, name, numeric, options.decimal)
        else:
            columns[name] = _covariate(sheet, name, cells, numeric)

    marks |= {mark for found in readings.values() if len(found) == 1 for mark in found if mark}
    for name, found in readings.items():
        columns[name] = found[_mark(sheet, name, found, marks)]
    if "," in marks and not options.decimal:
        sheet.guesses.append("a comma is the decimal mark")
    sheet.table = pd.DataFrame(
        {name: columns.get(name, sheet.table[name].array) for name in sheet.table.columns},
        index=sheet.table.index,
        copy=False,
    )


def words(cells: Any) -> Any:
    """The cells as pandas holds text, with one spelling for each accented letter."""
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        encoded = cells.dictionary_encode()
        composed = [unicodedata.normalize("NFC", word) for word in encoded.dictionary.to_pylist()]
        cells = pa.array(composed, pa.string()).take(encoded.indices)
    if pc.any(pc.starts_with(cells, "'")).as_py():
        cells = pa.array([cell and unprotect(cell) for cell in cells.to_pylist()], pa.string())
    return cells.to_pandas().array


def _is_label(cells: Any, numeric: Any) -> bool:
    only_words = numeric.null_count == len(cells) > cells.null_count
    return only_words or numerals.is_code(numeric)


def _readings(cells: Any, decimal: str | None) -> dict[str, np.ndarray]:
    """The column under each decimal mark that fits it, or under "" if the mark is no matter."""
    found = {
        mark: values
        for mark in decimal or ".,"
        if (values := numerals.read(cells, mark)) is not None
    }
    if len(found) == 2 and np.array_equal(found["."], found[","], equal_nan=True):
        return {"": found["."]}
    return found


def _mark(sheet: Sheet, name: str, found: dict[str, np.ndarray], marks: set[str]) -> str:
    """Settle a column of numbers like 1,234 by the decimal mark of the other columns."""
    if len(found) == 1:
        return next(iter(found))
    row = int(np.argmax(np.abs(found["."] - found[","]) > 0))
    cell = sheet.table[name].iloc[row]
    if len(marks) == 1:
        return next(iter(marks))
    if not marks and "." in cell and sheet.delimiter != ";":
        return "."
    raise InputError(
        f"Column {name!r} has {show(cell)} in {sheet.locate(row)}, which is ambiguous: it is "
        f"{found['.'][row]:g} with a decimal point and thousands commas, but "
        f"{found[','][row]:g} with a decimal comma. Pass decimal='.' or decimal=','."
    )


def _unread(cells: Any, decimal: str | None) -> np.ndarray:
    """The cells that are no numbers, under the decimal mark that fits most."""
    fits = max((text.matches(cells, numerals.pattern(m)) for m in decimal or ".,"), key=np.sum)
    return ~fits & cells.is_valid().to_numpy(zero_copy_only=False)


def _not_a_number(sheet: Sheet, name: str, cells: Any, decimal: str | None) -> InputError:
    row = int(_unread(cells, decimal).argmax())
    return InputError(
        f"Column {name!r} must hold numbers with one decimal mark, but {sheet.locate(row)} has "
        f"{show(cells[row].as_py())}. Correct that cell{', or check decimal=' if decimal else ''}."
    )


def _covariate(sheet: Sheet, name: str, cells: Any, numeric: Any) -> Any:
    """A column that is not numbers: truth values, or else words."""
    if not cells.null_count and text.all_match(cells, "(?i:true|false)"):
        return text.matches(cells, "(?i:true)")
    if _unread(text.sample(numeric), None).mean() < 0.5:
        unread = _unread(numeric, None)
        row = int(unread.argmax())
        cause = f"{sheet.locate(row)} has {show(cells[row].as_py())}"
        sheet.notes.append(
            f"column {name!r} is text, since {cause if unread.any() else 'it defies decimal='}"
        )
    return words(cells)


def _hemispheres(sheet: Sheet, name: str) -> str:
    """Their letters, if the column is the point's latitude or longitude."""
    point = sheet.point or ()
    on_globe = len(point) == 2 and str(sheet.manifold).lower() in ("sphere", "globe()")
    by_place = dict(zip(point, _HEMISPHERES.values(), strict=False)) if on_globe else {}
    return _HEMISPHERES.get(key(name), by_place.get(name, "")) if name in point else ""


def _hemisphere_columns(sheet: Sheet, raw: dict[str, Any]) -> dict[str, str]:
    """For latitude and longitude, the next column if it holds only N and S, or E and W."""
    return {
        name: after
        for name, after in itertools.pairwise(sheet.table.columns)
        if _hemispheres(sheet, name) and after in raw
        if raw[after].null_count < len(raw[after])
        if text.all_match(raw[after], f"[{_hemispheres(sheet, name)}]")
    }


def _angles(sheet: Sheet, name: str, cells: Any, raw: dict[str, Any]) -> np.ndarray:
    hemispheres = _hemispheres(sheet, name)
    sides = _hemisphere_columns(sheet, raw)
    if other := sides.get(name):
        if len(sides) == 2 or key(other).startswith(("ns", "ew", "lat", "lon", "hemi")):
            cells = pc.binary_join_element_wise(cells, raw[other].fill_null(""), "")
        else:
            sheet.notes.append(f"column {other!r} is not taken as the sign of {name!r}")
    values = numerals.angles(cells, hemispheres)
    if (unread := np.isnan(values) & cells.is_valid().to_numpy(zero_copy_only=False)).any():
        row = int(unread.argmax())
        raise InputError(
            f"Column {name!r} has {show(cells[row].as_py())} in {sheet.locate(row)}. Write "
            f"degrees like -28.5 or 28.5{hemispheres[1]}, or leave the cell empty."
        )
    return values
