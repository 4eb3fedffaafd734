"""Wide tables, which have a row for each curve and a column for each time."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.names import key
from wgpfr_bayes.errors import InputError

_HEADER = re.compile(
    r"((?:\D|(?<=[^\W\d_])\d+(?=[^\d.,]))*?)"  # a name, which may hold digits, as VO2 does
    r"(-?\d+(?:[.,p]\d+)?(?:[eE][-+]?\d+)?)"
    r"(\D*|\s*[(\[].*[)\]])"
)
_OF_TIME = re.compile(
    r"(t|time|pct|percent|frame|visit|age|ms|s|sec(ond)?s?|min(ute)?s?|h|hours?|days?|w(ee)?ks?"
    r"|months?|years?)"
)
FEWEST = 3
_GLOBE = ["lat", "lon"]

Series = dict[Any, float]
"""The columns of one coordinate, and their times."""


def series(names: Iterable[Any], fewest: int = FEWEST) -> dict[str, Series]:
    """Headers that differ only in a number, such as week_1 and week_4, by the rest of them."""
    found: dict[str, Series] = {}
    first_spelling: dict[str, str] = {}
    for name in names:
        if header := _HEADER.fullmatch(str(name).strip()):
            stem = re.sub(r"[\W_]+", " ", f"{header[1]} {header[3]}").strip()
            stem = first_spelling.setdefault(stem.lower(), stem)
            found.setdefault(stem, {})[name] = float(re.sub("[,p]", ".", header[2]))
    for stem, times in found.items():
        if stem and all(re.search(r"-\d", str(name)) for name in times):  # as in week-4
            found[stem] = {name: abs(time) for name, time in times.items()}
    return {stem: times for stem, times in found.items() if len(times) >= fewest}


def parts_of(stem: str) -> tuple[str, str]:
    """What it says of the time, and what of the values: "week" and "cd4" for cd4_week_8."""
    words = stem.lower().split()
    of_time = [word for word in words if _OF_TIME.fullmatch(word)]
    return " ".join(of_time), " ".join(word for word in words if word not in of_time)


def names_time(stem: str) -> bool:
    return not stem or bool(parts_of(stem)[0])


def space_of(point: list[Any]) -> str:
    """The manifold, if the user names none."""
    return "sphere" if [_coordinate(str(name)) for name in point] == _GLOBE else "euclidean"


def _coordinate(stem: str) -> str:
    """Its plain name: "lat" for Latitude_day_3."""
    return key(parts_of(stem)[1])


def chosen(table: pd.DataFrame, wide: Any, ids: Iterable[Any] = ()) -> dict[str, Series]:
    """The coordinates that the argument `wide=` stands for."""
    if isinstance(wide, bool | np.bool_):
        names = [name for name in table.columns if name not in ids]
        found = series(names)
        _require_no_other_times(names, found)
    elif pd.api.types.is_list_like(wide):
        tables.require(table, names := list(wide))
        found = series(names, 1)
        if odd := [name for name in names if not any(name in each for each in found.values())]:
            raise InputError(
                f"The header {tables.show(odd[0])} names no time. Put one number in it. If it is a "
                "date or a time of day, make the table long with pandas.melt."
            )
    else:
        raise InputError(f"wide= takes True, or the list of the columns of times, not {wide!r}.")
    times = [sorted(each.values()) for each in found.values()]
    if not found or any(each != times[0] or len(set(each)) < len(each) for each in times):
        raise InputError(
            f"Cannot tell the columns of times among {tables.show_all(table.columns, 20)}. Each "
            "time needs one header such as 0, 25%, t3 or week_4, all in one unit. List those "
            "columns in wide=. If they are dates, make the table long with pandas.melt."
        )
    return found


def _require_no_other_times(names: list[Any], found: dict[str, Series]) -> None:
    """Refuse to take 30min for a covariate beside 1h, 2h and 4h, or baseline beside week_4."""
    quantities = {parts_of(stem)[1] for stem in found}
    others = [
        name
        for stem, times in series(names, 1).items()
        if stem not in found and parts_of(stem)[1] in quantities
        for name in times
    ]
    if found and all(min(times.values()) > 0 for times in found.values()):
        others += [name for name in names if re.fullmatch(".*baseline|pre|post", key(name))]
    if others:
        raise InputError(
            f"Column {tables.show(others[0])} may be a further time. If it is, write its header "
            "like the others, in their unit. If it is not, list the columns of times in wide=."
        )


def lengthened(
    table: pd.DataFrame, found: dict[str, Series], curve: Any, time: Any = None, point: Any = None
) -> tuple[pd.DataFrame, Any, list[Any]]:
    """The long table, and the names of its time and point columns. It keeps the rows' labels."""
    if (twice := (table[curve].duplicated() & table[curve].notna()).to_numpy()).any():
        raise InputError(
            f"The curve {tables.show(table[curve].iloc[twice.argmax()])} has several rows, but "
            "in a wide table each row is a curve. Leave curve= out, or list columns that tell "
            "rows apart."
        )
    rest = table.drop(columns=[name for each in found.values() for name in each])
    time = tables.unused_name("time", rest) if time is None else time
    by_name = {_coordinate(stem): stem for stem in found}
    order = _GLOBE if point is None else list(map(key, point))
    if len(order) == len(found) and sorted(order) == sorted(by_name):
        found = {by_name[name]: found[by_name[name]] for name in order}
    if point is None:
        point = [tables.unused_name(stem if len(found) > 1 else "value", rest) for stem in found]
    if len(point) != len(found) or {time, *point} & set(rest.columns):
        raise InputError(
            f"For a wide table, time= and point= name new columns: one for the time, and "
            f"{len(found)} for the point. Leave them out, or choose other names."
        )
    times = sorted(next(iter(found.values())).values())
    added = {time: pd.Series(np.repeat(times, len(table))).array}
    for name, each in zip(point, found.values(), strict=True):
        added[name] = pd.concat([table[old] for old in sorted(each, key=each.__getitem__)]).array
    rest = rest.iloc[np.tile(np.arange(len(table)), len(times))]
    long = pd.concat([rest, pd.DataFrame(added, rest.index)], axis=1)
    return long.iloc[np.arange(len(long)).reshape(len(times), -1).T.ravel()], time, list(point)
