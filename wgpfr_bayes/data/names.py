"""The usual spellings of column names."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import takewhile
from typing import Any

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


def require_distinct(labels: Iterable[Any], where: str, remedy: str) -> None:
    """Refuse labels that differ only in case, spaces or stray punctuation.

    A sign, as in A+ or -1, is no stray mark, and neither is one between two digits.
    """
    first: dict[str, str] = {}
    for label in (each for each in labels if isinstance(each, str)):
        bare = unicodedata.normalize("NFKC", label).casefold()
        bare = re.sub("[\u00ad\u200b-\u200f\u2060\ufeff]", "", bare)  # marks that do not show
        bare = re.sub(r"^(\d+)\.0$", r"\1", bare)
        bare = re.sub(r"""^[\s'"`]+|[\s\0'"`.,;:]+$""", "", bare)
        bare = re.sub(r"(?<=[^\W\d_])[\s_.-]+(?=[^\W_])|(?<=\d)[\s_.-]+(?=[^\W\d_])", "", bare)
        if (other := first.setdefault(bare, label)) != label:
            raise InputError(
                f"{where} has {other!r} and {label!r}, which differ only in letter case, spaces or "
                f"punctuation. If they are the same, give them one spelling; if not, {remedy}."
            )


@lru_cache(maxsize=4096, typed=True)
def key(name: Any) -> str:
    """A name without case, punctuation, a unit in brackets, or the choice of synonym."""
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", str(name)[:200]).casefold()
    bare = re.sub(r"[\W_]", "", bare)
    return next((word for word, forms in _SYNONYMS.items() if re.fullmatch(forms, bare)), bare)


def words(name: Any) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", str(name))]


def spellings(columns: Sequence[Any]) -> list[list[str]]:
    """The names as they are; without the words that all share; and without a shared start."""
    plain, split = [key(name) for name in columns], [words(name) for name in columns]
    shared = set(split[0]).intersection(*split)
    own_words = [key("".join(word for word in name if word not in shared)) for name in split]
    alike = (len(set(letters)) == 1 for letters in zip(*plain, strict=False))
    start = sum(takewhile(bool, alike))
    return [plain, own_words, [name[start:] for name in plain]]
