"""Find the header among the first rows of a table."""

import re
from collections.abc import Sequence

from wgpfr_bayes.data.names import key
from wgpfr_bayes.data.readers.files import require_shape
from wgpfr_bayes.data.readers.roles import is_known
from wgpfr_bayes.data.readers.sheet import Options, unused_name
from wgpfr_bayes.data.spreadsheet import unprotect
from wgpfr_bayes.data.tables import show
from wgpfr_bayes.errors import InputError

SEARCHED_ROWS = 200
_WORD = re.compile(r"\W*[^\W\d]")


def find(rows: Sequence[Sequence[str]], options: Options) -> tuple[tuple[int, int], int]:
    """The score and position of the first row with the most known names, then the most words."""
    named = {key(name) for name in options.columns}
    best, position = (0, 0), 0
    for k, row in enumerate(rows[:SEARCHED_ROWS]):
        require_shape(len(rows), len(row))
        words = {key(cell) for cell in row if _WORD.match(cell[:200]) or cell.strip() in named}
        score = (sum(word in named or is_known(word) for word in words), len(words))
        if score > best:
            best, position = score, k
    return best, position


def column_names(row: Sequence[str], options: Options) -> list[str]:
    """Distinct names without stray spaces."""
    named = {key(name) for name in options.columns}
    names: dict[str, None] = {}
    for k, cell in enumerate(row):
        name = unprotect(" ".join(cell.split())) or f"column {k + 1}"
        if name in names and (is_known(key(name)) or key(name) in named):
            raise InputError(f"Two columns are called {name!r}. Rename or delete one of them.")
        names[unused_name(name, names)] = None
    return list(names)


def title_notes(rows: Sequence[Sequence[str]]) -> list[str]:
    """A note on the rows above the header."""
    titles = [title for row in rows if (title := " ".join(row).strip())]
    if not titles:
        return []
    return [f"left out {len(titles)} line(s) above the header, starting {show(titles[0])}"]
