"""Running a user's script in a process of its own, which may hang or abort without harm."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SECONDS = 800
UNOPTIMISED = "JAX_DISABLE_MOST_OPTIMIZATIONS"
CORES = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []


def users_environment():
    return {k: v for k, v in os.environ.items() if k not in ("XLA_FLAGS", UNOPTIMISED)}


def run(code, *arguments, python=sys.executable):
    """What the script prints. If it fails, aborts or hangs, the test fails with its stack.

    It has all the cores that the tests started with and XLA's defaults, as a user's script would.
    """
    start = f"import faulthandler, os; faulthandler.dump_traceback_later({SECONDS}, exit=True)"
    start += f"; os.sched_setaffinity(0, {CORES})\n" if CORES else "\n"
    result = subprocess.run(
        [python, "-X", "faulthandler", "-c", start + code, *map(str, arguments)],
        cwd=ROOT,
        env=users_environment(),
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0, result.stderr[-8000:]
    return result.stdout
