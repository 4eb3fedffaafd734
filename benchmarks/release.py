"""Cold default fits and other jobs, beside release 0.2.0 from the history of this repository.

WGPFR_DATA=FOLDER python -m benchmarks.release [JOB ...]
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import wgpfr_bayes as wg
from benchmarks import workloads

RELEASE = "2c1d4f8"
ROOT = Path(__file__).parents[1]


def default_fit(name: str) -> float:
    curves, began = workloads.real_curves(name), time.perf_counter()
    wg.WGPFR(workloads.DATA[name][1]).fit(curves, progress=False)
    return time.perf_counter() - began


JOBS: dict[str, Callable[[], float]] = {name: partial(default_fit, name) for name in workloads.DATA}
JOBS["million"] = lambda: workloads.million()["seconds"]
JOBS["gradient"] = lambda: workloads.flights_gradient()["seconds"]


def seconds(job: str, folder: Path) -> float:
    """In a new process, whose working folder decides which package it imports."""
    code = f"from benchmarks.release import JOBS; print(JOBS[{job!r}]())"
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=folder))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        command = ["git", "archive", "--output", str(archive), RELEASE, "wgpfr_bayes"]
        subprocess.run(command, cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)
        for name in ("benchmarks", "models"):
            shutil.copytree(ROOT / name, Path(folder, name))
        for job in sys.argv[1:] or JOBS:
            now, earlier = seconds(job, ROOT), seconds(job, Path(folder))
            print(f"{job}: {now:.3g} s, {now / earlier:.2f} of the {earlier:.3g} s of 0.2.0")


if __name__ == "__main__":
    main()
