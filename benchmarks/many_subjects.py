"""Time and memory of a MAP fit with one grouping, for subjects with 10 curves of 50 points.

python -m benchmarks.many_subjects SUBJECTS
"""

import resource
import sys
import time

import numpy as np

import wgpfr_bayes as wg
from models.calibration.hard_cases import with_subjects


def main() -> None:
    curves = with_subjects(np.random.default_rng(0), int(sys.argv[1]), 10, 50, effect=0.3)
    began = time.perf_counter()
    fit = wg.WGPFR("~ treated + (1 | subject)").fit(curves, "map")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{fit}\n{time.perf_counter() - began:.0f} s, and at most {peak:.1f} GB")


if __name__ == "__main__":
    main()
