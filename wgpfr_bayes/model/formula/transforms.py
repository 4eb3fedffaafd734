"""The expressions that a formula may hold, such as `log(x)`: their syntax and their values.

An expression is interpreted from its syntax tree, so no text ever reaches `eval`.
"""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from formulaic.transforms import basis_spline, center, poly, scale

from wgpfr_bayes.errors import InputError

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "I": np.asarray,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
}
_STATEFUL = {"center": center, "scale": scale, "poly": poly, "bs": basis_spline}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
# These stand outermost and take a second argument, under this name.
_OPTIONS = {"C": "reference", "poly": "degree", "bs": "df"}
_SIZES = {"poly": range(1, 21), "bs": range(3, 101)}
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")


class Expression:
    """One factor of a formula: a column, or a transform of columns.

    Attributes:
        label: The expression as it appears in the names of terms.
        columns: The columns that it reads.
        concurrent: Whether it stands in `concurrent(...)`, and so has a value for each row.
        wrapper: `"C"`, `"poly"` or `"bs"` if that is the outermost call, else `None`.
        option: The wrapper's second argument.
        column: The column, if nothing but the wrapper is applied to it, else `None`.
    """

    def __init__(self, text: str, *, is_column: bool = False) -> None:
        self.label = text
        self.concurrent = False
        self.wrapper: str | None = None
        self.option: Any = None
        self._aliases: dict[str, str] = {}
        self._tree = ast.Name(text) if is_column else self._unwrap(self._parse(text))
        self.columns = tuple(dict.fromkeys(self._check(self._tree)))
        if not self.columns:
            raise InputError(f"{text} in the formula uses no column. Remove it.")
        self.column = self.columns[0] if isinstance(self._tree, ast.Name) else None
        if self.wrapper == "C" and self.column is None:
            raise InputError(f"In {text}, C() takes a column as it is. Add one to the table.")

    def numbers(self, columns: Mapping[str, np.ndarray], state: dict[Any, Any]) -> np.ndarray:
        """The value inside the wrapper. `state` learns from the first table that it meets."""

        def value(node: Any) -> np.ndarray:
            match node:
                case ast.Name(name):
                    result = columns[self._aliases.get(name, name)]
                case ast.Constant(number):
                    result = np.asarray(number)
                case ast.UnaryOp(op, operand):
                    result = _OPERATORS[type(op)](value(operand))
                case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                    result = _OPERATORS[type(op)](value(left), value(right))
                case ast.Call(ast.Name(name), [inner]) if name in _STATEFUL:
                    result = value(inner)
                    if np.isfinite(result).all():
                        learned = state.setdefault(ast.dump(node), {})
                        result = _STATEFUL[name](result, _state=learned)
                case ast.Call(ast.Name(name), [inner]):
                    result = _ELEMENTWISE[name](value(inner))
            return np.asarray(result, dtype=float)

        with np.errstate(all="ignore"):
            return value(self._tree)

    def expand(self, values: np.ndarray, state: dict[Any, Any]) -> Any:
        """Apply `poly` or `bs`, which turn one column into several, numbered from 1."""
        if self.wrapper is None:
            return values
        learned = state.setdefault(self.wrapper, {})
        result = _STATEFUL[self.wrapper](values, self.option, _state=learned)
        if self.wrapper == "poly":
            return dict(enumerate(np.asarray(result).T, start=1))
        return dict(result)

    def _parse(self, text: str) -> ast.expr:
        prefix = "column"
        while prefix in text:
            prefix += "_"

        def alias(match: re.Match[str]) -> str:
            if match[1]:
                return match[1]
            name = f"{prefix}{len(self._aliases)}_"
            self._aliases[name] = match[2]
            return name

        try:
            tree = ast.parse(_QUOTED.sub(alias, text).strip(), mode="eval").body
        except (SyntaxError, ValueError):
            raise InputError(
                f"Cannot read {text} in the formula. Put unusual column names in backticks."
            ) from None
        self.label = re.sub(
            rf"{prefix}\d+_", lambda match: f"`{self._aliases[match[0]]}`", ast.unparse(tree)
        )
        return tree

    def _unwrap(self, tree: ast.expr) -> ast.expr:
        match tree:
            case ast.Call(ast.Name("concurrent"), [inner], []):
                self.concurrent = True
                return inner
            case ast.Call(ast.Name(name), [inner, *rest], keywords) if name in _OPTIONS:
                self.wrapper = name
            case _:
                return tree
        match rest, keywords:
            case [], [] if name == "C":
                return inner
            case [option], []:
                pass
            case [], [ast.keyword(keyword, option)] if keyword == _OPTIONS[name]:
                pass
            case _:
                option = tree
        match option:
            case ast.Constant(constant):
                self.option = constant
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                self.option = -number
        if name == "C":
            if self.option is None:
                raise InputError(f"Write {self.label} as C(column) or C(column, reference='a').")
        elif type(self.option) is not int or self.option not in _SIZES[name]:
            raise InputError(
                f"Write {self.label} as {name}(column, {_OPTIONS[name]}=n), with a whole number n "
                f"from {_SIZES[name][0]} to {_SIZES[name][-1]}."
            )
        return inner

    def _check(self, node: ast.expr) -> list[str]:
        """The columns under `node`, which must hold nothing but what `numbers` interprets."""
        match node:
            case ast.Name(name):
                return [self._aliases.get(name, name)]
            case ast.Constant(int() | float() as number) if number < 1e300:
                return []
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._check(operand)
            case ast.BinOp(a, op, b) | ast.Compare(a, [op], [b]) if type(op) in _OPERATORS:
                return self._check(a) + self._check(b)
            case ast.Call(ast.Name("concurrent")):
                raise InputError(
                    f"{self.label}: concurrent() takes one column of numbers and stands "
                    "outermost. Transforms go inside, as in concurrent(log(x))."
                )
            case ast.Call(ast.Name(name), [inner], []) if name not in _OPTIONS and (
                name in _ELEMENTWISE or name in _STATEFUL
            ):
                return self._check(inner)
        raise InputError(
            f"{self.label} is not allowed: a formula is not run as Python. It may use columns, "
            f"numbers, arithmetic, the functions {', '.join(_ELEMENTWISE)}, center and scale of "
            "one argument, and C, poly or bs outermost. Compute anything else as a column."
        )
