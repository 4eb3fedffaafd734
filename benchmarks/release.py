"""Jobs that the first release can run too. It is taken from the history of this repository.

WGPFR_DATA=FOLDER python -m benchmarks.release JOB
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import wgpfr_bayes as wg
from benchmarks import tracks

RELEASE = "d9b212c"
ROOT = Path(__file__).parents[1]


def seconds(job: str, released: bool = True) -> float:
    """In a new process, whose working folder decides which package it imports."""
    with tempfile.TemporaryDirectory() as folder:
        if released:
            archive = Path(folder, "release.zip")
            command = ["git", "archive", "--output", str(archive), RELEASE, "wgpfr_bayes"]
            subprocess.run(command, cwd=ROOT, check=True)
            shutil.unpack_archive(archive, folder)
            shutil.copytree(ROOT / "benchmarks", Path(folder, "benchmarks"))
        command = [sys.executable, "-m", "benchmarks.release", job]
        return float(subprocess.check_output(command, cwd=folder if released else ROOT))


def default_fit(formula: str, curves: wg.Curves) -> float:
    began = time.perf_counter()
    wg.WGPFR(formula).fit(curves, progress=False)
    return time.perf_counter() - began


def update(storms: wg.Curves) -> float:
    """The median time of a forecast's table, as the last storm's fixes come in one by one."""
    last = storms.index == len(storms) - 1
    fit = wg.WGPFR("~ season").fit(storms.take(~last), progress=False)
    new, times = storms.take(last), []
    for now in new.times[3:-1]:
        began = time.perf_counter()
        fit.predict(new.take(new.times > now), new.take(new.times <= now)).to_frame()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def main() -> None:
    folder = tracks.data_folder()
    if folder is None:
        raise SystemExit("Set WGPFR_DATA to the folder of real data sets.")
    jobs = {
        "flights": lambda: default_fit("~ filed_route", tracks.flights(folder)),
        "storks": lambda: default_fit("~ 1", tracks.storks(folder)),
        "update": lambda: update(tracks.cyclones(folder)),
    }
    print(jobs[sys.argv[1]]())


if __name__ == "__main__":
    main()
