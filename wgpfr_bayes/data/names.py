"""The usual spellings of column names."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from wgpfr_bayes.data.tables import show_all
from wgpfr_bayes.errors import InputError

_AROUND = r"(?:location|decimal|gps|position)?{}(?:deg|degrees|dd|wgs84)?"
_SYNONYMS = {
    "lat": _AROUND.format("lat(?:itude)?") + "(?:n|north)?",
    "lon": _AROUND.format("(?:lon|long|lng|longitude)") + "(?:e|east)?",
    **{axis: f"(?:q|quat|quaternion){axis}" for axis in "wxyz"},
}


def folded(name: Any) -> str:
    """A name without case, spaces and the choice of Unicode form."""
    return "".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


@lru_cache(maxsize=4096, typed=True)
def key(name: Any) -> str:
    """A name without case, punctuation, a unit in brackets, or the choice of synonym."""
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", str(name)[:200]).casefold()
    bare = re.sub(r"[\W_]", "", bare)
    return next((word for word, forms in _SYNONYMS.items() if re.fullmatch(forms, bare)), bare)


def require_order(columns: Sequence[str], expected: Sequence[str]) -> None:
    """Refuse columns that bear the manifold's own names in another order, such as lon, lat."""
    given, wanted = [key(name) for name in columns], [key(name) for name in expected]
    letters = [[name.rstrip("0123456789") for name in names] for names in (given, wanted)]
    if sorted(given) == sorted(wanted) and letters[0] != letters[1]:
        ordered = [columns[given.index(name)] for name in wanted]
        raise InputError(
            f"The point columns {show_all(columns)} are swapped. "
            f"Give them in the order point=[{show_all(ordered)}]."
        )
