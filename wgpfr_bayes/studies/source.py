"""A function's own source, without comments or layout, and the global names that it reads."""

import ast
import dis
import linecache
from collections.abc import Iterator
from itertools import count, takewhile
from types import CodeType, FunctionType
from typing import Any


def source_of(function: FunctionType) -> str | None:
    """None if Python has not kept it, as for `exec` and `python -c`, or if it was edited since."""
    code = function.__code__
    try:
        tree = ast.parse("".join(_lines(code.co_filename, function.__globals__)))
        compiled = compile(tree, code.co_filename, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    except SyntaxError:
        return None
    if outline(code) not in map(outline, _within(compiled)):
        return None
    found = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == code.co_name
        and min(n.lineno for n in [node, *getattr(node, "decorator_list", ())])
        == code.co_firstlineno
    ]
    # Of several lambdas on a line, it is the innermost that spans all the places in its code.
    places = [(line, column) for line, _, column, end in code.co_positions() if line and end]
    found = [
        node
        for node in found
        if not isinstance(node, ast.Lambda)
        or all(
            (node.body.lineno, node.body.col_offset)
            <= place
            <= (node.end_lineno, node.end_col_offset)
            for place in places
        )
    ]
    return ast.unparse(found[-1]) if found else None


def outline(code: CodeType) -> str:
    """The names and constants in compiled code."""

    def constant(value: object) -> str:
        if isinstance(value, CodeType):
            return outline(value)
        return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)

    return repr([code.co_names, *map(constant, code.co_consts)])


def _within(code: CodeType) -> Iterator[CodeType]:
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from (each, *_within(each))


def _lines(file: str, module: dict[str, Any]) -> list[str]:
    """A notebook's cells are there too."""
    linecache.checkcache(file)
    return list(takewhile(bool, (linecache.getline(file, k, module) for k in count(1))))


def instructions(code: CodeType) -> str:
    """All that compiled code does, in the terms of this version of Python."""
    return repr([outline(code), *(each.co_code for each in (code, *_within(code)))])


def global_names(code: CodeType) -> list[str]:
    """Attributes are not among them."""
    steps = (step for each in (code, *_within(code)) for step in dis.get_instructions(each))
    return sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
