"""Find the header among the first rows of a table, and name the columns by it."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from wgpfr_bayes.data.names import key
from wgpfr_bayes.data.readers.files import require_shape
from wgpfr_bayes.data.readers.roles import is_known
from wgpfr_bayes.data.readers.sheet import Options, Sheet
from wgpfr_bayes.data.spreadsheet import unprotect
from wgpfr_bayes.data.tables import show, unused_name

SEARCHED_ROWS = 200
_SURE = 10_000
_UNIT = re.compile(r"[(\[]([^\d()\[\]][^()\[\]]*)[)\]]$")
_WORD = re.compile(r"\W*[^\W\d]")


def find(rows: Sequence[Sequence[str]], options: Options) -> tuple[tuple[int, int], int]:
    """The score and position of the first row with the most known names, then the most words."""
    named = {key(name) for name in options.columns}
    rows = rows[:SEARCHED_ROWS]
    # OpenSim says where the text above its table ends.
    first = next((k + 1 for k, row in enumerate(rows) if "".join(row).strip() == "endheader"), 0)
    # DeepLabCut and TRC name the body parts in the row above that of the axes.
    for k, row in enumerate(rows[:-1]):
        below = "".join(rows[k + 1]).strip()
        if row and re.match(r"bodyparts coords|Frame# X1", f"{row[0].strip()} {below}"):
            return (_SURE, 0), k + 1
    # pandas and R leave the corner of a table empty, whose other headers may all be numbers.
    if (
        rows
        and len(rows[0]) > 3
        and not rows[0][0]
        and all(cell[:1].isdigit() for cell in rows[0][1:])
    ):
        return (1, len(rows[0])), 0
    best, position = (0, 0), 0
    for k, row in enumerate(rows[first:], first):
        require_shape(len(rows), len(row))
        words = {key(cell) for cell in row if _WORD.match(cell[:200]) or cell.strip() in named}
        score = (sum(word in named or is_known(word) for word in words), len(words))
        if score > best:
            best, position = score, k
    return best, position


def to_sheet(
    header: Sequence[str], columns: Sequence[Any], index: pd.Index, title: Sequence[Sequence[str]]
) -> Sheet:
    """The columns under distinct names without stray spaces. `title` is the rows above `header`."""
    named: dict[str, Any] = {}
    repeats = {}
    for k, (cell, column) in enumerate(zip(header, columns, strict=True)):
        if not cell.strip() and pd.isna(column).all():
            continue
        name = unprotect(" ".join(cell.split())) or f"column {k + 1}"
        named[distinct := unused_name(name, named)] = column
        if distinct != name:
            repeats[distinct] = name
    sheet = Sheet(pd.DataFrame(named, index=index, copy=False), repeats=repeats)
    sheet.units = {name: unit[1] for name in named if (unit := _UNIT.search(name))}
    sheet.title = [[cell.strip() for cell in row] for row in title if "".join(row).strip()]
    if sheet.title:
        first = show(" ".join(sheet.title[0]).strip())
        sheet.notes.append(
            f"left out {len(sheet.title)} line(s) above the header, starting {first}"
        )
    return sheet
