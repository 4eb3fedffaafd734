"""Run one calibration study and print its table: python -m models.calibration STUDY."""

import argparse
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import pandas as pd

from models.calibration import defaults
from models.calibration.bands import bands, shape_bands
from models.calibration.common import within
from models.calibration.lengths import lengths
from models.calibration.regions import dimension, few_curves
from models.calibration.sampler import sampler

STUDIES: dict[str, tuple[Callable[..., pd.DataFrame], int]] = {
    "plug-in": (few_curves, 100),
    "dimension": (dimension, 20),
    "bands": (bands, 200),
    "shape-bands": (shape_bands, 100),
    "lengths": (lengths, 100),
    "sampler": (sampler, 100),
    "few-curves": (defaults.few_curves, 40),
    "curvature": (defaults.curvature, 400),
    "spreads": (defaults.spreads, 300),
    "subjects": (defaults.subjects, 50),
    "uneven-times": (defaults.uneven_times, 100),
    "hard-forecasts": (defaults.hard_forecasts, 15),
    "hard-forecasts-map": (partial(defaults.hard_forecasts, fit_options={"method": "map"}), 30),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m models.calibration", description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--replications", type=int, help="of each setting")
    parser.add_argument("--folder", type=Path, help="keep finished replicates here, and resume")
    parser.add_argument("--workers", type=int, default=1, help="the number of processes")
    options = parser.parse_args()
    study, usual = STUDIES[options.study]
    count = usual if options.replications is None else options.replications
    spawn = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(options.workers, spawn) if options.workers > 1 else nullcontext()
    with pool as executor:
        table = study(count, folder=within(options.folder, options.study), executor=executor)
    print(table.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
