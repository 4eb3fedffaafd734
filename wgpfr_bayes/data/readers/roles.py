"""Recognise the curve, time and point columns by their names, or ask for them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.names import folded, key
from wgpfr_bayes.data.readers import times
from wgpfr_bayes.data.readers.sheet import FILE, Options, Sheet
from wgpfr_bayes.errors import InputError

# An earlier line wins. Two matches in one line are a question for the user.
_CURVES = (
    "curve(id)?",
    "(track|trajectory|flight|storm|trip)(id)?|sid",
    "id|(individual|animal|bird|subject|participant|patient|specimen|tag|vessel)(id)?|mmsi",
)
_TIMES = (
    "time|timeutc|utctime",
    "(timestamp|datetime|isotime)(utc)?|utc",
    "date",
    "t|(time|age|elapsed)?(hours?|minutes?|seconds?|days?|weeks?|months|years|ms)|time[sh]|age"
    "|elapsed|pct|percent|progress|frame",
)
_LANDMARKS = ("(landmark|lm)(id|no|number|name)?",)
_KNOWN = re.compile("|".join([*_CURVES, *_TIMES, *_LANDMARKS, r"lat|lon|position|[wxyz]\d*"]))
_REVERSED = re.compile(r"[(\[].*\b(deg(rees)?_?)?(w|s|west|south)\b|[(\[]rad", re.IGNORECASE)


def is_known(word: str) -> bool:
    return bool(_KNOWN.fullmatch(word))


def assign(sheet: Sheet, options: Options) -> None:
    """Fill in the sheet's roles: as the user says, else as the format says, else by name."""
    for name in options.columns:
        if name != FILE or name != options.curve:
            _respell(sheet, name)
    _assign_point(sheet, options)
    taken = [*(sheet.point or ()), *options.columns]
    sheet.time = options.time or sheet.time or _find_time(sheet, taken)
    times.join_date(sheet)
    if options.curve or sheet.curve:
        sheet.curve = options.curve or sheet.curve
        return
    repeating = [
        name
        for name in sheet.table.columns
        if re.fullmatch("|".join(_CURVES), key(name))
        and name not in (*taken, sheet.time)
        and (key(name) != "id" or len(sheet.table) == 1 or not sheet.table[name].is_unique)
    ]
    sheet.curve = _pick(repeating, _CURVES, "curve") or FILE


def _respell(sheet: Sheet, name: str) -> None:
    """Give a column the spelling by which the user asks for it."""
    alike = [other for other in sheet.table.columns if key(other) == key(name)]
    units_differ = len(alike) == 1 and "(" in str(name) and folded(alike[0]) != folded(name)
    if name not in sheet.table and len(alike) == 1 and key(name) and not units_differ:
        _require_plain_degrees(alike)
        sheet.table = sheet.table.rename(columns={alike[0]: name})
        for role in ("curve", "time"):
            if getattr(sheet, role) == alike[0]:
                setattr(sheet, role, name)
    tables.require(sheet.table, [name], "the file")


def _require_plain_degrees(names: Sequence[str]) -> None:
    for name in names:
        if key(name) in ("lat", "lon") and _REVERSED.search(name):
            raise InputError(
                f"Column {name!r} is not in degrees north or east. Convert and rename it, or, if "
                "its cells carry their own signs, give its exact name in point=."
            )


def _pick(names: Sequence[str], patterns: Sequence[str], argument: str) -> str | None:
    for pattern in patterns:
        found = [name for name in names if re.fullmatch(pattern, key(name))]
        if len(found) > 1:
            raise InputError(
                f"Any of {tables.show_all(found)} could be meant. Choose with {argument}=."
            )
        if found:
            return found[0]
    return None


def _ask(sheet: Sheet, what: str, argument: str) -> InputError:
    return InputError(
        f"Cannot tell {what} from the header {tables.show_all(sheet.table.columns, 20)}. "
        f"Pass {argument}."
    )


def _find_time(sheet: Sheet, taken: list[str]) -> str:
    names = [name for name in sheet.table.columns if name not in taken]
    time = _pick(names, _TIMES[:3], "time") or times.from_calendar(sheet)
    if time is None and (time := _pick(names, _TIMES[3:], "time")) is None:
        raise _ask(sheet, "which column is the time", "time=")
    finer = [name for name in names if key(name) in ("hour", "hours", "hr", "minute", "hhmm")]
    if key(time) == "date" and finer:
        raise InputError(
            f"Both {time!r} and {finer[0]!r} tell the time. Choose with time=, or write them "
            "as the columns date and time, like 2024-03-04 and 15:30."
        )
    return time


def _assign_point(sheet: Sheet, options: Options) -> None:
    if sheet.point and not options.point:
        sheet.manifold = options.manifold or sheet.manifold
        return
    names = list(options.point or sheet.table.columns)
    wanted = options.manifold and type(options.manifold).__name__.lower()
    wanted = options.manifold.lower() if isinstance(options.manifold, str) else wanted
    wanted = {"globe": "sphere"}.get(wanted, wanted)
    landmark = options.landmark or _pick(list(sheet.table.columns), _LANDMARKS, "landmark")
    layouts = _layouts(names, wanted, landmark is not None)
    if options.point:
        layouts = {kind: found for kind, found in layouts.items() if set(found) == set(names)}
    elif wanted:
        layouts = {kind: found for kind, found in layouts.items() if kind == wanted}
    if len(layouts) == 1:
        ((kind, found),) = layouts.items()
        _require_plain_degrees(() if options.point else found)
        sheet.manifold, sheet.point = options.manifold or kind, options.point or found
    elif options.point and options.manifold:
        sheet.manifold, sheet.point = options.manifold, options.point
    elif options.point:
        raise _ask(sheet, "which space the points lie in", "manifold=")
    else:
        raise _ask(sheet, "which columns hold the points", "point=[...] and manifold=")
    if (wanted or sheet.manifold) == "kendall" and len(sheet.point) == 2:
        if landmark is None:
            raise _ask(sheet, "which column numbers the landmarks", "landmark=")
        sheet.landmark = landmark


def _layouts(names: list[str], wanted: str | None, long: bool) -> dict[str, tuple[str, ...]]:
    """The point columns that the header offers, by manifold."""
    keys: dict[str, list[str]] = {}
    for name in names:
        word = re.sub(r"^(?:lm|landmark|p)?(\d+)([xyz])$", r"\2\1", key(name))
        keys.setdefault(re.sub(r"^([xyz])0(?=\d)", r"\1", word), []).append(name)
    plain = ["x", "y", "z"] if "z" in keys else ["x", "y"]
    offers = {"sphere": ["lat", "lon"], "so3": ["w", "x", "y", "z"]}
    if wanted == "euclidean" or (wanted == "sphere" and "lat" not in keys and "z" in keys):
        offers[wanted] = plain
    numbers = sorted({int(word[1:]) for word in keys if re.fullmatch("[xy][0-9]+", word)})
    if len(numbers) >= 3 and f"z{numbers[0]}" not in keys:
        offers["kendall"] = [f"{axis}{number}" for number in numbers for axis in "xy"]
    elif long and "z" not in keys:
        offers["kendall"] = plain
    for prefix in (word[:-2] for word in keys if re.fullmatch("[a-w]+11", word)):
        size = next(k for k in range(1, len(keys) + 2) if f"{prefix}{k + 1}{k + 1}" not in keys)
        if size > 1:
            rows, columns = np.triu_indices(size)
            offers["spd"] = [f"{prefix}{i + 1}{j + 1}" for i, j in zip(rows, columns, strict=True)]
    return {
        kind: tuple(keys[word][0] for word in words)
        for kind, words in offers.items()
        if all(len(keys.get(word, ())) == 1 for word in words)
    }


def _in_strict_order(curves: np.ndarray, time: pd.Series) -> bool:
    """Whether each curve is one run of rows in which time rises, as in most files."""
    if time.dtype.kind not in "iufMm":
        return False
    rises = (time > time.shift()).to_numpy(dtype=bool, na_value=False)[1:]
    steps = np.diff(curves)
    return bool(((steps > 0) | ((steps == 0) & rises)).all())


def require_plausible_curves(sheet: Sheet, alone: bool) -> None:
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
    for name, column in table.items():
        if name in (sheet.curve, sheet.time, *(sheet.point or ())) or column.dtype.kind in "fbMm":
            continue
        codes, labels = pd.factorize(column.astype(str))
        if not 1 < len(labels) <= len(table) / 2:
            continue
        remaining = pd.DataFrame({"place": place, "code": codes}).duplicated().sum()
        in_blocks = np.count_nonzero(np.diff(codes)) == len(labels) - 1
        like_ids = alone and not has_ids and (in_blocks or column.dtype.kind == "O")
        if like_ids or (crowded and remaining < repeats / 2):
            raise InputError(
                f"Column {name!r} may tell the curves apart. Name the column of ids with curve=, "
                + (
                    f"such as curve={sheet.curve!r}."
                    if has_ids
                    else "or pass curve='file' for one curve per file."
                )
            )
