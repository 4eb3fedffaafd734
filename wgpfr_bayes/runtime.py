"""The settings under which the library computes. They end with each call."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

import jax
import jax.monitoring
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

from wgpfr_bayes.errors import InputError

SPAWN = (
    "Start workers by spawning, as in "
    'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
)
_FORKED = (
    "This process was forked from one that had used JAX. A fork loses JAX's threads, so this call "
    f"would never return. {SPAWN}"
)

_ran_jax: set[int] = set()
"""The processes in which JAX has compiled something. A forked process inherits its parent's."""
jax.monitoring.register_event_duration_secs_listener(lambda *_, **__: _ran_jax.add(os.getpid()))

_filters = threading.RLock()


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def precise(*, runs_jax: bool = True) -> Iterator[None]:
    """float64 in this thread, and one BLAS thread: more slow small factorisations down.

    A forked process is refused if its parent used JAX. Without `runs_jax` that happens only if the
    block needs JAX after all, as some of NumPyro's priors do when they are made.
    """
    forked = bool(_ran_jax - {os.getpid()})
    if forked and runs_jax:
        raise InputError(_FORKED)
    with jax.enable_x64(True), _pools().limit(limits=1, user_api="blas"):
        try:
            with jax.no_tracing(True) if forked else nullcontext():
                yield
        except RuntimeError as error:
            if forked:
                raise InputError(_FORKED) from error
            raise


@contextmanager
def ignoring(category: type[Warning] = Warning, module: str = "") -> Iterator[None]:
    """Hide a library's warnings. Without the lock, two threads could leave them hidden for good."""
    with _filters, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=category, module=module)
        yield
