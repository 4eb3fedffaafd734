"""Join a table of curves, times and covariates to the specimens of a TPS file."""

import pandas as pd

from wgpfr_bayes.data import tables, text
from wgpfr_bayes.data.names import key
from wgpfr_bayes.data.readers.sheet import Sheet
from wgpfr_bayes.errors import InputError


def join(sheet: Sheet, about: Sheet) -> None:
    """Match ID= or IMAGE= with the column of `about` that holds those values."""
    labels = [name for name in ("id", "image") if name in sheet.table]
    if sheet.time != "order" or not labels:
        raise InputError("specimens= needs a TPS file with ID= or IMAGE= lines. Leave it out.")
    offers = {
        name: pd.Index(text.trimmed(text.as_arrow(column)).to_pylist(), dtype=object)
        for name, column in about.table.items()
    }
    scores = {
        (label, name): (
            sheet.table[label].dropna().isin(values).sum(),
            key(name) == label,
            values.dropna().is_unique,
        )
        for label in labels
        for name, values in offers.items()
    }
    if not scores:
        raise InputError("The table in specimens= is empty. Give it one row per specimen.")
    label, name = best = max(scores, key=lambda pair: scores[pair])
    own, theirs = sheet.table[label], offers[name]
    if (absent := ~own.isin(theirs.dropna())).any():
        raise InputError(
            f"The table in specimens= has no row for {tables.show_all(own[absent])}. "
            f"It needs a column with the {label.upper()}= of every specimen."
        )
    rivals = [
        other for (one, other), score in scores.items() if one == label and score == scores[best]
    ]
    if any(not offers[other].equals(theirs) for other in rivals):
        raise InputError(
            f"In specimens=, any of {tables.show_all(rivals)} could hold the specimens' ids. "
            f"Call the right one {label!r}."
        )
    used = theirs.isin(own)
    for values, place in ((pd.Index(own), "the file"), (theirs[used], "specimens=")):
        if values.has_duplicates:
            raise InputError(
                f"The specimen {tables.show(values[values.duplicated()][0])} stands twice in "
                f"{place}. Give each its own id."
            )
    rows = about.table[used].iloc[theirs[used].get_indexer(pd.Index(own))]
    rows = rows.drop(columns=name).set_axis(sheet.table.index)
    point = list(sheet.point or ())
    if clash := [column for column in point if column in rows]:
        raise InputError(f"Column {clash[0]!r} of specimens= is a landmark's name. Rename it.")
    kept = sheet.table.drop(columns=["order", *rows.columns], errors="ignore")
    sheet.table = pd.concat([kept, rows], axis=1)
    sheet.curve = sheet.time = None
    sheet.delimiter = about.delimiter
