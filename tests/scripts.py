"""Running a user's script in a process of its own, which may hang or abort without harm."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SECONDS = 400


def run(code, *arguments, **environment):
    """What the script prints. If it fails, aborts or hangs, the test fails with its stack."""
    limit = f"import faulthandler; faulthandler.dump_traceback_later({SECONDS}, exit=True)\n"
    result = subprocess.run(
        [sys.executable, "-X", "faulthandler", "-c", limit + code, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0, result.stderr[-8000:]
    return result.stdout
