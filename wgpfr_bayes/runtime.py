"""The settings under which the library computes. They end with each call, in any thread."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Real
from typing import Any

import jax
import jax.monitoring
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

from wgpfr_bayes.errors import InputError

SPAWN = (
    "Start workers by spawning, as in "
    'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
)

_ran_jax: set[int] = set()
"""The processes in which JAX has compiled something. A forked process inherits its parent's."""
jax.monitoring.register_event_duration_secs_listener(lambda *_, **__: _ran_jax.add(os.getpid()))

_filters = threading.RLock()


class _OneBlasThread:
    """The limit holds for the whole process, so the first call sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._calls, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._limit.enter_context(_pools().limit(limits=1, user_api="blas"))
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._limit.close()


_one_blas_thread = _OneBlasThread()


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def precise(*, runs_jax: bool = True) -> Iterator[None]:
    """float64 in this thread, and one BLAS thread: more slow small factorisations down."""
    if runs_jax and _ran_jax - {os.getpid()}:
        raise InputError(
            "This process was forked from one that had used JAX. A fork loses JAX's threads, so "
            f"this call would never return. {SPAWN}"
        )
    with jax.enable_x64(True), _one_blas_thread:
        yield


@contextmanager
def ignoring(category: type[Warning] = Warning, module: str = "") -> Iterator[None]:
    """Hide a library's warnings. Without the lock, two threads could leave them hidden for good."""
    with _filters, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=category, module=module)
        yield


def checked_probability(value: Any, name: str = "prob") -> float:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not {value!r}.")
    return float(value)
