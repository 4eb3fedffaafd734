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
from benchmarks import biomechanics, subjects, tracks, workloads

RELEASE = "2c1d4f8"
ROOT = Path(__file__).parents[1]
FITS: dict[str, tuple[Callable[[Path], wg.Curves], str]] = {
    "rats": (subjects.rats, "~ 1"),
    "knee": (biomechanics.knee, "~ group"),
    "storms": (tracks.cyclones, "~ season"),
    "flights": (tracks.flights, "~ filed_route"),
    "snooker": (subjects.snooker, "~ skill + (1 | subject)"),
    "storks": (tracks.storks, "~ 1"),
    "crowd": (lambda _: workloads.shared_times(5000), "~ group"),
}


def default_fit(name: str) -> float:
    if (folder := tracks.data_folder()) is None:
        raise SystemExit("Set WGPFR_DATA to the folder of real data sets.")
    curves, began = FITS[name][0](folder), time.perf_counter()
    wg.WGPFR(FITS[name][1]).fit(curves, progress=False)
    return time.perf_counter() - began


JOBS: dict[str, Callable[[], float]] = {name: partial(default_fit, name) for name in FITS}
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
        shutil.copytree(ROOT / "benchmarks", Path(folder, "benchmarks"))
        for job in sys.argv[1:] or JOBS:
            now, earlier = seconds(job, ROOT), seconds(job, Path(folder))
            print(f"{job}: {now:.3g} s, {now / earlier:.2f} of the {earlier:.3g} s of 0.2.0")


if __name__ == "__main__":
    main()
