"""The text of a formula, read into terms."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from keyword import iskeyword
from typing import cast

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Factor, Term, Token

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model import terms
from wgpfr_bayes.model.formula.transforms import Expression

_MAX_LENGTH = 2000


@dataclass(frozen=True)
class Formula:
    """The right-hand side of a regression formula, such as `"~ season + scale(year)"`.

    Attributes:
        text: The formula as it was written.
        columns: The columns of the table that its ordinary terms use, one value for each curve.
        varying: Those that `concurrent` uses, one value for each row.
        further: Its terms of other kinds.
    """

    text: str
    columns: tuple[str, ...] = field(init=False, compare=False)
    varying: tuple[str, ...] = field(init=False, compare=False)
    further: tuple[terms.Term, ...] = field(init=False, compare=False)
    _terms: tuple[Term, ...] = field(init=False, repr=False, compare=False)
    _expressions: tuple[Expression, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.text, str) or not self.text.strip("~ \t\n"):
            raise InputError(f"The formula must be text such as '~ group', not {self.text!r}.")
        if len(self.text) > _MAX_LENGTH:
            raise InputError(f"The formula is longer than {_MAX_LENGTH} characters. Shorten it.")
        try:
            rest, further = _without_further(self.text)
            ordinary, expressions = _parse(rest)
        except (FormulaicError, RecursionError) as error:
            reason = re.sub(r"\bf\d+\b", "...", str(error).splitlines()[0])
            if reason.startswith("Missing operator"):
                reason = "an operator is missing. Put a column name with spaces in `backticks`."
            raise InputError(f"Cannot read the formula {self.text!r}: {reason}") from None
        for name, varies in {"columns": False, "varying": True}.items():
            used = [c for each in expressions if each.concurrent == varies for c in each.columns]
            object.__setattr__(self, name, tuple(dict.fromkeys(used)))
        if any(inner.further or inner.varying for inner in (Formula(t.formula) for t in further)):
            raise InputError(
                f"In {self.text!r}, the left of a '|' takes only columns that are constant along "
                "a curve. Move concurrent() and other groupings out of it."
            )
        object.__setattr__(self, "_terms", ordinary)
        object.__setattr__(self, "further", further)
        object.__setattr__(self, "_expressions", expressions)

    def require_no_lost_power(self) -> None:
        """In a formula `age^2` and `age:age` mean `age` alone, which nobody intends."""
        words = [token.token for token in tokenize(self.text)]
        run: list[str] = []
        for k, word in enumerate(words):
            named = word not in ("0", "1") and any(map(str.isalnum, word))
            after = [each for each in words[k + 1 :] if each != ")"][:2]
            closed = next((n for n, each in enumerate(words[k + 1 :]) if each != ")"), 0)
            alone = set(words[k - closed : k]) <= {"("}
            raised = alone and after[:1] in (["^"], ["**"]) and after[1:] != ["1"]
            if named and (raised or word in run):
                power = after[1] if raised else 2
                raise InputError(
                    f"In a formula, powers and products make interactions, so {self.text!r} would "
                    f"have {word} but not its power. Write I({word} ** {power})."
                )
            run = [*run, word] if named or word in (":", "*") else []

    @property
    def all_columns(self) -> tuple[str, ...]:
        """Those that any of its terms uses, and that are constant along a curve."""
        more = [
            name for term in self.further for name in (*Formula(term.formula).columns, *term.by)
        ]
        return tuple(dict.fromkeys([*self.columns, *more]))


def quoted(column: str) -> str:
    """A column's name as a formula needs it."""
    return column if column.isidentifier() and not iskeyword(column) else f"`{column}`"


def _without_further(text: str) -> tuple[str, tuple[terms.Term, ...]]:
    """The formula without the summands that a kind of term claims, and those terms."""
    depth, cuts = 0, [-1]
    for token in tokenize(text):
        if token.kind is Token.Kind.CONTEXT:
            depth += 1 if token.token in "([" else -1
        elif token.kind is Token.Kind.OPERATOR and not depth and token.token in "~+-":
            cuts.append(cast(int, token.source_start))
    kept, further = [], []
    for start, stop in pairwise([*cuts, len(text)]):
        sign, summand = text[start] * (start >= 0), text[start + 1 : stop]
        found = [t for kind in terms.KINDS if sign != "-" for t in kind.parse(summand.strip())]
        further += found
        kept.append({"+": "", "~": "~ 1"}.get(sign, "1") if found else sign + summand)
    return "".join(kept), tuple(further)


def _parse(text: str) -> tuple[tuple[Term, ...], tuple[Expression, ...]]:
    """Expand the operators. formulaic sees a placeholder in place of each expression."""
    tokens = list(tokenize(text))
    words, expressions = [], {}
    placeholders: dict[str, str] = {}
    for position, token in enumerate(tokens):
        word = token.token
        if token.kind is Token.Kind.OPERATOR and "|" in word:
            raise InputError(
                f"The formula {text!r} has a '|' outside a grouping. Add each grouping on its own, "
                "in brackets: '~ x + (1 | subject)'."
            )
        if token.kind is Token.Kind.OPERATOR and "~" in (word if position else word[1:]):
            raise InputError(
                f"The formula {text!r} has a left-hand side, but the response is always the "
                "curves' points. Start it with '~'."
            )
        if token.kind is Token.Kind.CONTEXT and word in "[]":
            raise InputError(f"Cannot read the formula {text!r}: group terms with ( and ).")
        if token.kind is Token.Kind.OPERATOR and word == "in":
            word = "%in%"
        elif token.kind is Token.Kind.OPERATOR and not re.fullmatch(r"[-+*/:^~]+", word):
            raise InputError(f"Cannot read the formula {text!r}: {word!r} is not an operator.")
        elif word == ".":
            raise InputError(f"The formula {text!r} has a '.'. Name each column instead.")
        if token.kind is Token.Kind.VALUE:
            is_power = position > 0 and tokens[position - 1].token in ("**", "^")
            if word not in (("1", "2", "3", "4") if is_power else ("0", "1")):
                raise InputError(
                    f"The formula {text!r} has a bare {word}. Put arithmetic inside I(...), and "
                    "unusual column names in backticks. Interactions go up to the power 4."
                )
        elif token.kind in (Token.Kind.NAME, Token.Kind.PYTHON):
            expression = Expression(word, is_column=token.kind is Token.Kind.NAME)
            if expression.label in ("Intercept", "1"):
                raise InputError(f"A column in a formula cannot be called {word!r}. Rename it.")
            word = placeholders.setdefault(expression.label, f"f{len(placeholders)}")
            expressions[word] = expression
        words.append(word)

    found, used = [], {}
    for term in formulaic.Formula(" ".join(words)):
        inside = [expressions[each.expr] for each in term.factors if each.expr != "1"]
        used.update({each.label: each for each in inside})
        found.append(
            Term(Factor(each.label, eval_method="lookup") for each in inside) if inside else term
        )
    return tuple(found), tuple(used.values())
