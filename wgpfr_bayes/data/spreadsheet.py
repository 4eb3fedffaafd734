"""CSV files that are safe to open in a spreadsheet."""

import csv
import re
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = r"'*(?:\s*[=+\-@]|[\t\r])"


def write_csv(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write a table's columns so that a spreadsheet runs none of its text as a formula.

    Such text gets a leading apostrophe, which `read_curves` removes again. A file that is not
    plain ASCII starts with a byte-order mark, by which Excel recognises UTF-8.
    """
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    table = table.set_axis([_protect(str(name)) for name in table.columns], axis=1)
    for k, (_, column) in enumerate(list(table.items())):
        if column.dtype.kind not in "biufcMm":
            table.isetitem(k, column.astype(object).map(_protect, na_action="ignore").array)
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    Path(path).write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _protect(cell: Any) -> Any:
    if not pd.api.types.is_number(cell) and re.match(_FORMULA, str(cell)):
        return f"'{cell}"
    return cell


def unprotect(text: str) -> str:
    """Text as it was before `write_csv`."""
    return text[1:] if re.match("'" + _FORMULA, text) else text
