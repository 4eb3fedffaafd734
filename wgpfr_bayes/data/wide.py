"""Wide tables, which have a row for each curve and a column for each time."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import tables
from wgpfr_bayes.errors import InputError

_HEADER = re.compile(r"(\D*?)(-?\d+(?:[.,]\d+)?)(\D*)")
_OF_TIME = re.compile(
    r"(t|time|pct|percent|frame|visit|age|ms|s|sec(ond)?s?|min(ute)?s?|h|hours?|days?|w(ee)?ks?"
    r"|months?|years?)?"
)
FEWEST = 3

Series = dict[Any, float]
"""The columns of one coordinate, and their times."""


def series(names: Iterable[Any], fewest: int = FEWEST) -> dict[str, Series]:
    """Headers that differ only in a number, such as week_1 and week_4, by the rest of them."""
    found: dict[str, Series] = {}
    for name in names:
        if header := _HEADER.fullmatch(str(name).strip()):
            stem = re.sub(r"[\W_]+", " ", f"{header[1]} {header[3]}").strip()
            found.setdefault(stem, {})[name] = float(header[2].replace(",", "."))
    for stem, times in found.items():
        if stem and all(re.search(r"-\d", str(name)) for name in times):  # as in week-4
            found[stem] = {name: abs(time) for name, time in times.items()}
    return {stem: times for stem, times in found.items() if len(times) >= fewest}


def names_time(stem: str) -> bool:
    return bool(_OF_TIME.fullmatch(stem.lower()))


def chosen(table: pd.DataFrame, wide: Any) -> dict[str, Series]:
    """The coordinates that the argument `wide=` stands for."""
    if isinstance(wide, bool | np.bool_):
        found = series(table.columns)
    elif pd.api.types.is_list_like(wide):
        tables.require(table, names := list(wide))
        found = series(names, 1)
        if odd := [name for name in names if not any(name in each for each in found.values())]:
            raise InputError(
                f"The header {tables.show(odd[0])} names no time. Put one number in it."
            )
    else:
        raise InputError(f"wide= takes True, or the list of the columns of times, not {wide!r}.")
    times = [sorted(each.values()) for each in found.values()]
    if not found or any(each != times[0] or len(set(each)) < len(each) for each in times):
        raise InputError(
            f"Cannot tell the columns of times among {tables.show_all(table.columns, 20)}. Each "
            "time needs one header such as 0, 25%, t3 or week_4. List those columns in wide=."
        )
    return found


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
