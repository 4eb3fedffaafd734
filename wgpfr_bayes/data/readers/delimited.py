"""CSV, TSV and other delimited text (RFC 4180, and what spreadsheets make of it)."""

import csv
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from wgpfr_bayes.data import text
from wgpfr_bayes.data.readers import files, header, splitting
from wgpfr_bayes.data.readers.sheet import Options, Sheet, text_column
from wgpfr_bayes.errors import InputError

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SEARCHED_BYTES = 1 << 20
_COMMENT_MARK = re.compile(r"#+|%+|//|!")


def read(content: bytes, options: Options) -> Sheet:
    start = content[:_SEARCHED_BYTES].decode(errors="ignore").split("\n")[: header.SEARCHED_ROWS]
    delimiter, position = _dialect(start, options)
    first_rows, ends = _rows(start, delimiter)
    title, cells, last = first_rows[:position], first_rows[position], ends[position]
    if not any(cell.strip() for cell in cells):
        raise InputError("It has no header. Put the names of the columns above the first row.")
    if cells[0].startswith("#") and (first := next(filter(None, start[last:]), "")):
        # numpy.savetxt writes the header as it is given, whatever separates the numbers.
        names = re.split(r"[,;\s]+", " ".join(cells).strip("# "))
        fitting = [mark for mark in DELIMITERS if len(_rows([first], mark)[0][0]) == len(names)]
        if delimiter not in first and fitting:
            delimiter, cells = fitting[0], names
    below = _rows(start[last:-1] or start[last:], delimiter)[0]
    below = [row for row in below if row and not row[0].startswith("#")]
    # numpy.savetxt writes "# time lat lon". In other files "#" heads the numbers of the rows.
    if (
        _COMMENT_MARK.fullmatch(cells[0].strip())
        and max(map(len, below), default=0) == len(cells) - 1
    ):
        cells = cells[1:]
    # R's write.table gives its row names no header.
    if {len(row) for row in below} == {len(cells) + 1} and any(row[-1] for row in below):
        numbered = [row[0] for row in below] == [str(k + 1) for k in range(len(below))]
        cells = ["row name"] * (numbered or start[last].startswith('"')) + cells

    body = content[sum(len(line.encode()) + 1 for line in start[:last]) :]
    files.require_shape(body.count(b"\n"), len(cells))
    rows = splitting.split(body, delimiter, len(cells), last + 1)
    # Trimming takes a tenth of the time, and many large files have nothing to trim.
    padding = (mark for mark in b' \t\v\f"' if chr(mark) != delimiter)
    padded = not body.isascii() or any(mark in body for mark in padding)
    columns = [text_column(column, padded) for column in rows.table.columns]
    sheet = header.to_sheet(cells, columns, pd.Index(rows.lines, name="line"), title)
    sheet.delimiter = delimiter
    if delimiter != ",":
        sheet.guesses.append(f"{DELIMITERS[delimiter]} separate the cells")
    if (rows.widths != len(cells)).any() or (delimiter == " " and b"#" in body):
        _check_widths(sheet, rows, cells)
    return sheet


def _dialect(lines: list[str], options: Options) -> tuple[str, int]:
    """The delimiter that gives the best header, and that header's line."""
    found: dict[str, tuple[tuple[int, ...], int]] = {}
    for delimiter in DELIMITERS:
        rows = _rows(lines, delimiter)[0]
        score, position = header.find(rows, options)
        width = len(rows[position])
        divides = any(len(row) > 1 for row in rows[position + 1 :]) or len(rows) < 3
        if delimiter != " " or (score[0] >= 2 and divides and max(found.values())[0][0] < 2):
            found[delimiter] = (*score, width), position
    best = max(found, key=lambda delimiter: found[delimiter][0])
    return best, found[best][1]


def _rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The cells of each row, and the number of lines up to its end."""
    cut = (line.strip(" ") + "\n" for line in lines)
    reader, rows, ends = csv.reader(cut, delimiter=delimiter, skipinitialspace=True), [], []
    with suppress(csv.Error):  # a cell without end, under the wrong delimiter
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    return rows or [[]], ends or [0]


def _check_widths(sheet: Sheet, rows: splitting.Split, cells: list[str]) -> None:
    """Leave out comments, and judge the rows whose cells are more or fewer than the header's."""
    width, named = len(cells), max(k for k, cell in enumerate(cells, 1) if cell.strip())
    comment = text.matches(rows.table.column(0).combine_chunks(), "(?s) *#.*")
    comment &= (rows.widths != width) | text.matches(rows.table.column(0).combine_chunks(), "#")
    if comment.any():
        sheet.notes.append(
            f"left out {comment.sum():,} comment(s), from line {rows.lines[comment][0]}"
        )
        sheet.table = sheet.table[~comment]
    lines, widths = rows.lines[~comment], rows.widths[~comment]
    if (long := widths > width).any():
        raise InputError(
            f"Line {lines[long][0]} has {widths[long][0]} cells, but the header has {width}. Name "
            "every column, and put quotes around a cell that holds the delimiter."
        )
    if not (short := (widths > 1) & (widths < named)).any():
        return
    first = lines[short][0]
    has_digits = any(map(str.isdigit, "".join(sheet.table.iloc[-1, 1:].dropna())))
    if first == lines[-1] and len(lines) > 1 and has_digits:
        raise InputError(
            f"Line {first} is the only one with too few cells, as if the file was cut off. "
            "Complete or delete that line."
        )
    sheet.notes.append(f"{short.sum():,} line(s) end early, from line {first}; the rest is empty")
    is_filled = sheet.table.notna().any(axis=1).to_numpy()
    starts_with_digit = text.starts_with_digit(text.as_arrow(sheet.table.iloc[:, 1]))
    if not np.any(is_filled & (widths >= named)):
        raise InputError(
            f"The header has {named} names, but no row has more than {widths[short].max()} cells. "
            "Delete the names of empty columns, and put quotes around one that holds the delimiter."
        )
    if sheet.delimiter == " " and np.any(short & starts_with_digit):
        raise InputError(
            f"Line {lines[short & starts_with_digit][0]} has too few cells, and spaces do not show "
            "which one is empty. Write NA there."
        )
