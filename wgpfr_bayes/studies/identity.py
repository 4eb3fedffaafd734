"""A digest of what a study is made of, which is the same in every process."""

import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cached_property, partial
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions.util import lazy_property

from wgpfr_bayes.studies.source import global_names, instructions, source_of

PLAIN = (str, bytes, int, float, complex, range, slice, Enum, PurePath, np.generic, type(None))
INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def digest(value: Any) -> str:
    """Of data by content, and of a user's function by its source and the values that it reads."""
    result = hashlib.sha256()
    for token in _tokens(value, ()):
        result.update(token.encode(errors="backslashreplace") + b"\0")
    return result.hexdigest()


def _tokens(value: Any, ancestors: tuple[int, ...]) -> Iterator[str]:
    if isinstance(value, PLAIN):
        yield repr(value)
    elif id(value) not in ancestors:
        yield f"{type(value).__name__}("
        for part in _parts(value):
            yield from _tokens(part, (*ancestors, id(value)))
        yield ")"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        return [pd.DataFrame(value).to_csv()]
    if isinstance(value, np.ndarray | jax.Array):
        return _array_parts(value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, type):
        own = {} if _is_library(value.__module__) else vars(value)
        methods = [f for f in own.values() if isinstance(f, FunctionType)]
        if own and is_dataclass(value):  # its generated methods follow from its fields
            written = [f for f in methods if inspect.unwrap(f).__code__.co_filename != "<string>"]
            defaults = [(f.name, f.default, f.default_factory) for f in fields(value)]
            return [
                value.__qualname__,
                defaults,
                *(f for f in written if not _is_library(f.__module__)),
            ]
        return [value.__qualname__, *methods]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    return [type(value), _attributes(value)]


def _array_parts(value: Any) -> list[Any]:
    if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    content = array.tolist() if array.dtype.hasobject else hashlib.sha256(array.tobytes()).digest()
    return [array.shape, str(array.dtype), content]


def _attributes(value: Any) -> dict[str, Any]:
    """Without those that are only cached or derived."""
    if is_dataclass(value):
        return {f.name: getattr(value, f.name, None) for f in fields(value) if f.compare}
    return {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if not isinstance(getattr(type(value), name, None), cached_property | lazy_property)
    }


def _function_parts(function: FunctionType) -> list[Any]:
    if _is_library(function.__module__) and "<locals>" not in function.__qualname__:
        return [function.__module__, function.__qualname__]
    code, known = function.__code__, function.__globals__
    text = source_of(function) or instructions(code)
    used = [] if _is_library(function.__module__) else global_names(code)
    return [
        text,
        function.__defaults__,
        function.__kwdefaults__,
        [cell.cell_contents for cell in function.__closure__ or ()],
        {name: known[name] for name in used if name in known and not name.startswith("__")},
    ]


def _is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    path = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return package == "wgpfr_bayes" or (package != "__main__" and path.startswith(INSTALLED))
