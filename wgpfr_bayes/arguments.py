"""Checks of the plain values that users pass."""

from numbers import Integral, Real
from typing import Any

from wgpfr_bayes.errors import InputError


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def checked_probability(value: Any, name: str = "prob") -> float:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {choices}, not {value!r}.")
    return value


def positive_number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < float("inf")):
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)
