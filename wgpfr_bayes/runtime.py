"""The numerical settings under which the library computes. They end with each call."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from numbers import Real
from typing import Any

import jax
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

from wgpfr_bayes.errors import InputError


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def precise() -> Iterator[None]:
    """float64 in this thread, and one BLAS thread: more slow small factorisations down."""
    with jax.enable_x64(True), _pools().limit(limits=1, user_api="blas"):
        yield


def checked_probability(value: Any, name: str = "prob") -> float:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not {value!r}.")
    return float(value)
