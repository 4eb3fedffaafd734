"""Check a guess of the curves against the data."""

import re

import numpy as np
import pandas as pd

from wgpfr_bayes.data import doubts, tables
from wgpfr_bayes.data.curves import Curves
from wgpfr_bayes.data.names import key
from wgpfr_bayes.data.readers.roles import is_heading
from wgpfr_bayes.data.readers.sheet import Sheet
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Globe

_IDENTITY = re.compile(
    r"(species|sex|band|ring|individual|animal|bird|subject|participant|patient|specimen|study|"
    r"deploy(ment)?|trial|individualtaxoncanonical)(id|name|no|number)?"
)
_CALENDAR = re.compile(r".*date.*|day|month|season|year")
_REMEDY = "Name the column or columns of ids with curve=."
_LONG_PAUSE, _JUMP_KM = 50, 1000


def check_curves(curves: Curves, guessed: bool) -> None:
    """Look for signs that one id holds several curves, or that several ids share one.

    Those refuse a guess. Ids that the format has stated stand, with a warning.
    """
    signs = _changing_labels(curves), _continuing_ids(curves)
    if guessed and any(signs):
        raise InputError(next(filter(None, signs)))
    doubts.warn(*signs, _jump(curves))


def _changing_labels(curves: Curves) -> str | None:
    """A column that names an individual changes, or another changes only across long pauses."""
    schema, within = curves.schema, np.diff(curves.index) == 0
    steps = np.diff(curves.times)
    if not (moving := steps[within & (steps > 0)]).size:
        return None
    pauses = within & (steps > _LONG_PAUSE * np.median(moving[:100_000]))
    for name, column in curves.table.items():
        is_identity = bool(_IDENTITY.fullmatch(key(name)))
        if name in (schema.curve, schema.time, *schema.point) or column.dtype.kind not in "Oiu":
            continue
        is_identity |= key(name) == "name" and column.nunique() <= len(column) / 2
        is_label = column.dtype.kind == "O" and not _CALENDAR.fullmatch(key(name))
        if not is_identity and not (pauses.any() and is_label):
            continue
        codes = tables.codes(column)
        changes = within & (np.diff(codes) != 0) & (codes[1:] >= 0) & (codes[:-1] >= 0)
        if changes.any() and (is_identity or pauses[changes].all()):
            row = int(changes.argmax())
            return (
                f"Column {name!r} changes from {tables.show(column.iloc[row])} to "
                f"{tables.show(column.iloc[row + 1])} within the curve "
                f"{tables.show(curves.ids[curves.index[row]])}, so one value of {schema.curve!r} "
                f"may hold several curves. {_REMEDY}"
            )
    return None


def _jump(curves: Curves) -> str | None:
    """A long step on the globe, far faster than the short ones."""
    if not isinstance(curves.manifold, Globe):
        return None
    rows = slice(None) if curves.observed.all() else np.flatnonzero(curves.observed)
    index, moves = curves.index[rows], np.diff(curves.points[rows], axis=0)
    chords, within = np.sqrt(np.einsum("ij,ij->i", moves, moves)), np.diff(index) == 0
    long = within & (chords > _JUMP_KM / Globe.unit_scale)
    if not long.any():
        return None
    steps = np.diff(curves.times[rows])
    usual = within & ~long & (steps > 0)
    fast = long & (steps == 0)
    if usual.sum() >= long.sum():
        fast |= long & (chords > 5 * np.quantile(chords[usual] / steps[usual], 0.999) * steps)
    if not fast.any():
        return None
    row = int(fast.argmax())
    length = 2 * np.arcsin(min(chords[row] / 2, 1)) * Globe.unit_scale
    time = curves.table[curves.schema.clock].iloc[rows].iloc[row + 1]
    return (
        f"The curve {tables.show(curves.ids[index[row]])} jumps {length:,.0f} km at "
        f"{tables.show(time)}, far faster than it moves otherwise. That is a bad fix, or the "
        f"curve is really several. {_REMEDY}"
    )


def _continuing_ids(curves: Curves) -> str | None:
    """Numbered curves of which each starts where and when another ends, as by a heading."""
    if len(curves) < 3 or not all(re.fullmatch(r"-?[\d.]+", str(each)) for each in curves.ids):
        return None
    first = np.searchsorted(curves.index, np.arange(len(curves)))
    last = np.append(first[1:], len(curves.index)) - 1
    clock = curves.times * curves.scales[curves.index] + curves.origins[curves.index]
    order = np.argsort(clock[first])
    ends, starts, inner = last[order][:-1], first[order][1:], first[first < last]
    if not len(inner):
        return None

    def apart(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        moves = (curves.points[after] - curves.points[before]).reshape(len(before), -1)
        return np.stack(
            [clock[after] - clock[before], np.nan_to_num(np.linalg.norm(moves, axis=1))]
        )

    between, usual = apart(ends, starts), np.median(apart(inner, inner + 1), axis=1, keepdims=True)
    if np.mean((between[0] > 0) & (between <= 2 * usual).all(axis=0)) < 0.9:
        return None
    return (
        f"Each curve goes on where another ends, so {curves.schema.curve!r} may be a measurement "
        "and no id. If so, name the column of ids with curve=, or pass curve='file'."
    )


def _in_strict_order(curves: np.ndarray, time: pd.Series) -> bool:
    """Whether each curve is one run of rows in which time rises, as in most files."""
    if time.dtype.kind not in "iufMm":
        return False
    rises = (time > time.shift()).to_numpy(dtype=bool, na_value=False)[1:]
    steps = np.diff(curves)
    return bool(((steps > 0) | ((steps == 0) & rises)).all())


def require_whole_time(sheet: Sheet) -> None:
    """Refuse a guess of the time that never moves, or falls back just where the days move on."""
    table, time = sheet.table, sheet.table[sheet.time]
    curves = tables.codes(table[sheet.curve]) if sheet.curve in table else np.zeros(len(table))
    guessed = f"{sheet.time!r} is the time" in sheet.guesses
    single = key(sheet.time) == "time" and len(np.unique(curves)) == len(table)
    if guessed and len(table) > 2 and not single and (time.groupby(curves).nunique() <= 1).all():
        raise InputError(
            f"Column {sheet.time!r} does not change along any curve, so it seems to be no time. "
            "Name the time with time=, or pass wide=True if each time has a column."
        )
    days = [n for n in sheet.names if re.fullmatch(".*date.*|day", key(n)) and n != sheet.time]
    if not days or time.dtype.kind not in "iufm":
        return
    order = np.argsort(curves, kind="stable")
    time, within = time.iloc[order], np.diff(curves[order]) == 0
    falls = within & (time < time.shift()).to_numpy(dtype=bool, na_value=False)[1:]
    for name in days if 0 < falls.sum() < max(within.sum(), 2) else ():
        if np.diff(tables.codes(table[name])[order])[falls].all():
            raise InputError(
                f"Column {sheet.time!r} starts again where {name!r} changes, so it may be a time "
                "of day. List the columns of the date and then that of the time in time=[...], or "
                f"confirm it with time={sheet.time!r}."
            )


def require_whole_curves(sheet: Sheet, alone: bool) -> None:
    """Refuse a guess of the curves if another column seems to divide them further.

    That is so if it tells apart rows of equal time. In a file that is read `alone` and has no
    column of ids, a column that looks like labels is enough.
    """
    table = sheet.table
    has_ids = sheet.curve in table
    curves = pd.factorize(table[sheet.curve])[0] if has_ids else np.zeros(len(table), dtype=int)
    if has_ids and _in_strict_order(curves, table[sheet.time]):
        return
    place = curves * len(table) + pd.factorize(table[sheet.time])[0]
    repeats = len(place) - len(pd.unique(place))
    crowded = repeats > 0.1 * len(table)
    if not crowded and (has_ids or not alone):
        return
    for name, column in table[sheet.names].items():
        if name in (sheet.curve, sheet.time, *(sheet.point or ())) or column.dtype.kind in "fbMm":
            continue
        codes, labels = pd.factorize(column.astype(str))
        if not 1 < len(labels) <= len(table) / 2 or is_heading(sheet, str(name)):
            continue
        remaining = pd.DataFrame({"place": place, "code": codes}).duplicated().sum()
        in_blocks = np.count_nonzero(np.diff(codes)) == len(labels) - 1
        like_ids = alone and not has_ids and (in_blocks or column.dtype.kind == "O")
        if like_ids or (crowded and remaining < repeats / 2):
            several = f"several: curve=[{name!r}, {sheet.curve!r}] if ids start again in each"
            other = f"{several} {name!r}" if has_ids else "pass curve='file' for one curve per file"
            raise InputError(
                f"Column {name!r} may tell the curves apart. Name the column of ids with curve=, "
                f"or {other}."
            )
