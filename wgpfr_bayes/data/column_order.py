"""Check the order of a point's columns against what their names say."""

import re
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

from wgpfr_bayes.data.names import key, spellings, words
from wgpfr_bayes.data.tables import show_all
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import SPD, Globe, Kendall, Manifold
from wgpfr_bayes.geometry.registry import FOR_3D, Space

_EAST_FIRST = re.compile(r"x(.*),y\1|easting,northing|coordsx1,coordsx2")


def check(columns: Sequence[Any], manifold: Manifold) -> None:
    """Refuse names that say another order, such as lon, lat or pose.x, pose.y, pose.z, pose.w."""
    wanted = [key(name) for name in manifold.column_names]
    for given in spellings(columns):
        letters = [[name.rstrip("0123456789") for name in names] for names in (given, wanted)]
        if sorted(given) == sorted(wanted) and letters[0] != letters[1]:
            raise _swapped(columns, [given.index(name) for name in wanted])
        if isinstance(manifold, Globe) and _EAST_FIRST.fullmatch(",".join(given)):
            raise _swapped(columns, [1, 0])
    if isinstance(manifold, SPD):
        _check_triangle(columns)
    if isinstance(manifold, Kendall):
        _check_landmarks(columns, "xyz"[: manifold.point_shape[1]])


def require_dimension(columns: Sequence[Any], manifold: Space) -> None:
    """Refuse to read x1, y1, z1, x2, ... as pairs, or x1, y1, x2, ... as triples."""
    dim = (
        {"kendall": 2, "kendall3d": 3}.get(manifold.lower()) if isinstance(manifold, str) else None
    )
    dim = manifold.point_shape[1] if isinstance(manifold, Kendall) else dim
    xs, ys, zs = ([c for c in columns if _axes(c, "xyz")[-1:] == [axis]] for axis in "xyz")
    if dim == 2 and len(zs) == len(xs) > 0:
        raise InputError(f"Planar shapes have no column such as {zs[0]!r}.{FOR_3D}")
    if dim == 3 and len(xs) == len(ys) == len(columns) / 2:
        raise InputError(
            f"The columns {show_all(columns, 4)} have no z. For planar landmarks, give "
            'manifold="kendall".'
        )


def _swapped(columns: Sequence[Any], order: Sequence[int]) -> InputError:
    ordered = show_all([columns[k] for k in order], len(columns))
    return InputError(
        f"The point columns {show_all(columns)} are swapped. "
        f"Give them in the order point=[{ordered}]."
    )


def _check_triangle(columns: Sequence[Any]) -> None:
    """Names like s12, c1_2 or Dxy must run through the upper triangle by rows."""
    pattern = re.compile(r"(?:(\d+)\D(\d+)|(\d)(\d)|([xyz])_?([xyz]))\W*$", re.IGNORECASE)
    found = [pattern.search(str(name)) for name in columns]
    entries = [frozenset(filter(None, one.groups())) for one in found if one]
    variables = [min(entry) for entry in entries if len(entry) == 1]
    wanted = list(map(frozenset, combinations_with_replacement(variables, 2)))
    if len(set(entries)) == len(columns) and set(entries) == set(wanted) and entries != wanted:
        raise _swapped(columns, [entries.index(entry) for entry in wanted])


def _check_landmarks(columns: Sequence[Any], letters: str) -> None:
    """Names like nose_x must come landmark by landmark, and not all x before all y."""
    axes = [_axes(name, letters) for name in columns]
    places = [[k for k, axis in enumerate(axes) if axis == [one]] for one in letters]
    if all(len(each) == len(columns) / len(letters) for each in places) and axes[0] == axes[1]:
        raise _swapped(columns, [k for landmark in zip(*places, strict=True) for k in landmark])


def _axes(name: Any, letters: str) -> list[str]:
    return [word for word in words(name) if word in tuple(letters)]
