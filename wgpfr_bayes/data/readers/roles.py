"""Recognise the curve, time and point columns by their names, or ask for them."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wgpfr_bayes.data import joined, tables
from wgpfr_bayes.data.names import folded, key, spellings
from wgpfr_bayes.data.readers import numerals, times
from wgpfr_bayes.data.readers.landmarks import SHAPES
from wgpfr_bayes.data.readers.sheet import FILE, Options, Sheet, text_column
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.registry import FOR_3D, FOR_EULER

# An earlier line wins. Two matches in one line are a question for the user.
_CURVES = (
    "curve(id)?",
    "(track|trajectory|flight|storm|trip)(id)?|sid",
    "id|(individual|animal|bird|subject|participant|patient|specimen|tag|vessel)(id)?|mmsi",
)
_DEVICES = ("icao24|deployid|deploymentid", "ptt")
_TIMES = (
    times.ZONED.format("time"),
    "(timestamp|datetime|isotime)(utc)?|utc",
    times.ZONED.format("date"),
    "t|(time|age|elapsed)?(hours?|minutes?|seconds?|days?|weeks?|months|years|ms)|time[sh]|age"
    "|elapsed|pct|percent|progress|frame",
    "basedatetime|gpstime|fixtime|acquisitiontime",
)
_LANDMARKS = ("(landmark|lm)(id|no|number|name)?",)
_KNOWN = re.compile("|".join([*_CURVES, *_TIMES, *_LANDMARKS, r"lat|lon|position|[wxyz]\d*"]))
_REVERSED = re.compile(r"[(\[].*\b(deg(rees)?_?)?(w|s|west|south)\b|[(\[]rad", re.IGNORECASE)


def is_known(word: str) -> bool:
    return bool(_KNOWN.fullmatch(word))


def assign(sheet: Sheet, options: Options) -> None:
    """Fill in the sheet's roles: as the user says, else as the format says, else by name."""
    options = replace(options, point=sheet.expanded(options.point))
    for name in options.columns[len(options.curve) :]:
        _respell(sheet, name)
    _assign_point(sheet, options)
    taken = [*(sheet.point or ()), *options.columns]
    if len(options.time) > 1:
        sheet.time = times.join(sheet, options.time)
    else:
        sheet.time = next(iter(options.time), None) or sheet.time or _find_time(sheet, taken)
        times.join_date(sheet)
    sheet.curve = (
        stated_ids(sheet, options) or sheet.curve or _find_curve(sheet, [*taken, sheet.time])
    )
    origin = options.origin if isinstance(options.origin, str) else None
    sheet.require_single(sheet.curve, sheet.time, sheet.landmark, origin, *taken)


def stated_ids(sheet: Sheet, options: Options) -> str | None:
    """The column that `curve=` names or makes."""
    for name in options.curve:
        if name != FILE:
            _respell(sheet, name)
    return join_ids(sheet, options.curve) if options.curve else None


def unique_ids(sheet: Sheet) -> str | None:
    """A column that is named like ids and has another in each row."""
    unique = [name for name in sheet.names if is_known(key(name)) and sheet.table[name].is_unique]
    if found := _pick(unique, _CURVES, "curve"):
        sheet.guesses.append(f"{found!r} tells the curves apart")
    return found


def names_curves(name: str) -> bool:
    return bool(re.fullmatch("|".join(_CURVES), key(name)))


def has_time(sheet: Sheet, weak: bool) -> bool:
    """Whether a column is named like the time. `weak` names, such as age, may be covariates."""
    pattern = "|".join(_TIMES if weak else _TIMES[:2])
    return any(re.fullmatch(pattern, key(name)) for name in sheet.names)


def offers_points(sheet: Sheet, options: Options) -> bool:
    """Whether the header has the columns of a point on some manifold."""
    return bool(_layouts(sheet, list(options.point or sheet.names), None, False))


def join_ids(sheet: Sheet, parts: Sequence[str]) -> str:
    """The name of the column of ids, which is made if several columns are its parts."""
    if len(parts) > 1 and FILE in parts and FILE not in sheet.table:
        sheet.table = sheet.table.assign(**{FILE: text_column([sheet.label] * len(sheet.table))})
    name = joined.name_of(parts)
    if len(parts) > 1:
        sheet.table = sheet.table.assign(**{name: text_column(joined.ids(sheet.table, parts))})
    return name


def _find_curve(sheet: Sheet, taken: list[str]) -> str:
    table = sheet.table
    names = [name for name in sheet.names if name not in (*taken, sheet.folder)]
    for name in [name for name in names if is_heading(sheet, name)]:
        sheet.guesses.append(f"{name!r} is a heading, and no id")
        names.remove(name)
    names = [n for n in names if key(n) != "id" or len(table) == 1 or not table[n].is_unique]
    if sheet.folder is not None:  # only a field that clearly names individuals divides a folder
        folders = table.groupby(sheet.folder)
        names = [n for n in names if key(n) not in ("id", "tag", "track")]
        names = [n for n in names if folders[n].nunique().max() > 1]
    found = _pick(names, _CURVES, "curve")
    if found is None and (device := _pick(names, _DEVICES, "curve")):
        found = device if table[device].nunique() > 1 else None
    if sheet.folder is None or found is None:
        found = found or sheet.folder or FILE
    else:
        pairs = table[[sheet.folder, found]].drop_duplicates()
        if not pairs[found].is_unique:
            found = join_ids(sheet, [sheet.folder, found])
    sheet.guesses.append(
        f"{found!r} tells the curves apart" if found in sheet.table else "a file is one curve"
    )
    return found


def is_heading(sheet: Sheet, name: str) -> bool:
    """In aviation and on GPS receivers, the track is the direction of travel in degrees."""
    if key(name) != "track":
        return False
    column = numerals.loosely(sheet.table[name])
    column = column[~np.isnan(column)]
    values = pd.unique(column)
    counted = len(values) < 100 and np.all(np.abs(values) < len(values) + 2)  # 1, 2, 3 or 1.1, 1.2
    if counted or not np.all(np.abs(values) <= 360):
        return False
    in_flight = sheet.by_key.keys() & {"icao24", "icao", "hex", "groundspeed", "gs"}
    restless = np.count_nonzero(np.diff(column)) > len(column) / 3
    return bool(in_flight or (restless and ("speed" in sheet.by_key or (values % 1).any())))


def _respell(sheet: Sheet, name: str) -> None:
    """Give a column the spelling by which the user asks for it."""
    alike = [other for other in sheet.names if key(other) == key(name)]
    units_differ = len(alike) == 1 and "(" in str(name) and folded(alike[0]) != folded(name)
    if name not in sheet.table and len(alike) == 1 and key(name) and not units_differ:
        _require_plain_degrees(alike)
        sheet.rename({alike[0]: name})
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
    angles = any(re.search("roll|pitch|yaw|euler", key(name)) for name in sheet.names)
    return InputError(
        f"Cannot tell {what} from the header {tables.show_all(sheet.table.columns, 20)}. "
        f"Pass {argument}." + FOR_EULER * (angles and "manifold" in argument)
    )


def _find_time(sheet: Sheet, taken: list[str]) -> str:
    names = [name for name in sheet.names if name not in taken]
    time = _pick(names, _TIMES[:3], "time") or times.from_calendar(sheet)
    if time is None and (time := _pick(names, _TIMES[3:], "time")) is None:
        raise _ask(sheet, "which column is the time", "time=, or wide=True if each has its own")
    sheet.guesses.append(f"{time!r} is the time")
    finer = [name for name in names if key(name) in ("hour", "hours", "hr", "minute", "hhmm")]
    if key(time) == "date" and finer:
        raise InputError(
            f"Both {time!r} and {finer[0]!r} tell the time. Choose with time=, or join them "
            f"with time=[{time!r}, {finer[0]!r}]."
        )
    return time


def _assign_point(sheet: Sheet, options: Options) -> None:
    if sheet.point and not options.point:
        sheet.manifold = options.manifold or sheet.manifold
        return
    names = list(options.point or sheet.names)
    if options.point in sheet.groups.values() and not options.manifold:
        one_part = "so3" if sheet.manifold == "so3" else "euclidean"
        sheet.manifold, sheet.point = one_part, options.point
        return
    wanted = options.manifold and type(options.manifold).__name__.lower()
    wanted = options.manifold.lower() if isinstance(options.manifold, str) else wanted
    wanted = {"globe": "sphere"}.get(wanted, wanted)
    if wanted == "kendall3d" and not options.point and set(map(len, sheet.groups.values())) == {3}:
        sheet.manifold, sheet.point = (
            options.manifold,
            sheet.expanded((*(sheet.markers or sheet.groups),)),
        )
        return
    landmark = options.landmark or _pick(sheet.names, _LANDMARKS, "landmark")
    layouts = _layouts(sheet, names, wanted, landmark is not None)
    if wanted == "kendall" and "kendall3d" in layouts and not options.point:
        raise InputError(
            f"Its landmarks have a z, which planar shapes would lose.{FOR_3D} To use x and y "
            "alone, name them in point=."
        )
    if options.point:
        layouts = {kind: found for kind, found in layouts.items() if set(found) == set(names)}
    elif wanted:
        layouts = {kind: found for kind, found in layouts.items() if kind == wanted}
    if len(layouts) > 1:  # such as a fix or a quaternion beside some markers
        layouts.pop("kendall3d", None)
    if len(layouts) == 1:
        ((kind, found),) = layouts.items()
        _require_plain_degrees(() if options.point else found)
        sheet.manifold, sheet.point = options.manifold or kind, options.point or found
        sheet.require_single(*found)
        if not (options.manifold and options.point):
            sheet.guesses.append(f"{tables.show_all(found, 4)} are points on {kind!r}")
    elif options.point and options.manifold:
        sheet.manifold, sheet.point = options.manifold, options.point
    elif options.point and any(set(one) == {"lat", "lon"} for one in spellings(options.point)):
        sheet.manifold, sheet.point = "sphere", options.point
        sheet.guesses.append(f"{tables.show_all(options.point)} are points on 'sphere'")
    elif options.point:
        raise _ask(sheet, "which space the points lie in", "manifold=")
    elif sheet.groups:
        raise InputError(f"Choose among {tables.show_all(sheet.groups, 20)} with point=.")
    else:
        raise _ask(sheet, "which columns hold the points", "point=[...] and manifold=")
    if (wanted or sheet.manifold) == SHAPES.get(len(sheet.point)):
        if landmark is None:
            raise _ask(sheet, "which column numbers the landmarks", "landmark=")
        sheet.landmark = landmark
        if not options.landmark:
            sheet.guesses.append(f"{landmark!r} numbers the landmarks")


def _layouts(
    sheet: Sheet, names: list[str], wanted: str | None, long: bool
) -> dict[str, tuple[str, ...]]:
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
    axes = "xyz" if numbers and f"z{numbers[0]}" in keys else "xy"
    if len(numbers) > len(axes):
        offers[SHAPES[len(axes)]] = [f"{axis}{number}" for number in numbers for axis in axes]
    elif long and wanted in (None, *SHAPES.values()):
        offers[SHAPES[len(plain)]] = plain
    for prefix in (word[:-2] for word in keys if re.fullmatch("[a-w]+11", word)):
        size = next(k for k in range(1, len(keys) + 2) if f"{prefix}{k + 1}{k + 1}" not in keys)
        entries = [f"{prefix}{i + 1}{j + 1}" for i, j in np.ndindex(size, size)]
        if (
            size > 1
            and keys.keys() >= set(entries)
            and not _symmetric(sheet, [keys[e][0] for e in entries])
        ):
            offers |= {"so3": entries} if size == 3 else {}
        elif size > 1:
            rows, columns = np.triu_indices(size)
            offers["spd"] = [f"{prefix}{i + 1}{j + 1}" for i, j in zip(rows, columns, strict=True)]
    return {
        kind: tuple(keys[word][0] for word in words)
        for kind, words in offers.items()
        if all(len(keys.get(word, ())) == 1 for word in words)
    }


def _symmetric(sheet: Sheet, entries: list[str]) -> bool:
    values = np.nan_to_num([numerals.loosely(sheet.table[name]) for name in entries])
    matrices = values.T.reshape(len(sheet.table), -1, math.isqrt(len(entries)))
    return bool(np.abs(matrices - matrices.mT).max() <= 1e-4 * np.abs(matrices).max())
