"""Memory and memory mappings over many fits of changing sizes, in one process. It needs Linux.

python -m benchmarks.memory [--fits 300]
"""

import argparse
import os
from pathlib import Path

import wgpfr_bayes as wg


def mappings() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def megabytes() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=300)
    model = wg.WGPFR("~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(smooth=False))
    for number in range(parser.parse_args().fits):
        count, points = 6 + 2 * (number % 10), 8 + number // 10
        curves = wg.datasets.simulate("sphere", count, points, own_times=True, seed=number).curves
        model.fit(curves, "map").predict(curves.select([0]), use_training=True).to_frame()
        if (number + 1) % 10 == 0:
            print(f"{number + 1} fits: {megabytes():.0f} MB, {mappings()} mappings", flush=True)


if __name__ == "__main__":
    main()
