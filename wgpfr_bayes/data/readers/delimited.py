"""CSV, TSV and other delimited text (RFC 4180, and what spreadsheets make of it)."""

import csv
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from wgpfr_bayes.data.readers import files, header
from wgpfr_bayes.data.readers.sheet import Options, Sheet, text_column
from wgpfr_bayes.errors import InputError

DELIMITERS = ",;\t| "
_SEARCHED_BYTES = 1 << 20


def read(data: bytes, options: Options) -> Sheet:
    start = data[:_SEARCHED_BYTES].decode(errors="ignore").split("\n")[: header.SEARCHED_ROWS]
    delimiter, position = _dialect(start, options)
    body = files.lines(data)
    offset = sum(len(line.encode()) for line in itertools.islice(body, position))
    records = _records(body, delimiter, position)
    last, cells = next(records, (0, []))
    if not any(cell.strip() for cell in cells):
        raise InputError("It has no header. Put the names of the columns above the first row.")
    while not cells[-1].strip() and delimiter == " ":
        cells.pop()
    names = header.column_names(cells, options)
    count = data.count(b"\n", offset) - data.endswith(b"\n")
    files.require_shape(count, len(names))
    notes = header.title_notes([[line.strip(DELIMITERS)] for line in start[:position]])

    padded_quotes = any(f'{delimiter} "' in line for line in start)
    columns = None
    if delimiter != " " and not padded_quotes and last == position + 1:
        columns = _regular(memoryview(data)[offset:], delimiter, names, count)
    index: pd.Index = pd.RangeIndex(last + 1, last + 1 + count)
    if columns is None:
        columns, index = _irregular(records, len(names), notes)
    table = pd.DataFrame(
        dict(zip(names, map(text_column, columns), strict=True)), index=index.rename("line")
    )
    blank = [name for name, cell in zip(names, cells, strict=True) if not cell.strip()]
    table = table.drop(columns=[name for name in blank if table[name].isna().all()])
    return Sheet(table, notes, delimiter=delimiter)


def _dialect(lines: list[str], options: Options) -> tuple[str, int]:
    """The delimiter that gives the best header, and that header's line."""
    found: dict[str, tuple[tuple[int, int], int]] = {}
    for delimiter in DELIMITERS:
        rows = [_split(line, delimiter) for line in lines]
        if delimiter == " " and max(score for score, _ in found.values())[0] >= 2:
            break
        found[delimiter] = header.find(rows, options)
    if " " in found and found[" "][0][0] < 2:
        del found[" "]
    best = max(found, key=lambda delimiter: found[delimiter][0])
    return best, found[best][1]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _regular(data: memoryview, delimiter: str, names: list[str], count: int) -> list[Any] | None:
    """The columns at Arrow's speed, if every line is one full row."""
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=1, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    return table.columns if table.num_rows == count else None


def _records(lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of its last line."""
    stripped = (line.rstrip(" \n") + "\n" for line in lines)
    reader = csv.reader(stripped, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skipped
    try:
        for row in reader:
            line = skipped + reader.line_num
            yield line, row
    except csv.Error as error:
        raise InputError(
            f"The row in line {line + 1} cannot be split into cells ({error}). Check its quotes."
        ) from None


def _irregular(
    records: Iterator[tuple[int, list[str]]], width: int, notes: list[str]
) -> tuple[list[Any], pd.Index]:
    """The columns of a file with short rows, comments or cells of several lines."""
    rows, numbers, short, comments = [], [], [], []
    for line, row in records:
        if row and row[0].startswith("#") and len(row) != width:
            comments.append(line)
            continue
        if len(row) > width and "".join(row[width:]).strip():
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {width}. Name every "
                "column, and put quotes around a cell that holds the delimiter."
            )
        if 1 < len(row) < width:
            short.append(line)
        rows.append(row[:width] + [""] * (width - len(row)))
        numbers.append(line)
    if comments:
        notes.append(f"left out {len(comments):,} comment(s), from line {comments[0]}")
    if short:
        if (
            short[0] == numbers[-1]
            and len(rows) > 1
            and any(c.isdigit() for c in "".join(rows[-1][1:]))
        ):
            raise InputError(
                f"Line {short[0]} is the only one with too few cells, as if the file was cut "
                "off. Complete or delete that line."
            )
        notes.append(f"{len(short):,} line(s) end early, from line {short[0]}; the rest is empty")
    return [[row[k] for row in rows] for k in range(width)], pd.Index(numbers, dtype=int)
