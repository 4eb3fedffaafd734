"""On real curves of subjects: how often a random label is an effect, and regions for new subjects.

WGPFR_DATA=FOLDER python -m benchmarks.effects STUDY... [--shuffles 100] [--folder KEPT]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import wgpfr_bayes as wg
from benchmarks import subjects, tracks
from models import holdout
from models.calibration.common import SHORTEST_CHAIN, within

PLACEBOS = {
    "snooker": (lambda folder: subjects.snooker(folder, 4, 2), "~ (1 | subject)", "subject"),
    "eeg": (subjects.eeg, "~ (1 | subject)", "subject"),
    "gait-sessions": (lambda folder: subjects.gait(folder, 10, 3), "~ (1 | session)", "session"),
    "gait-cycles": (lambda folder: subjects.gait(folder, 10, 3), "~ 1", None),
}


def new_subjects(curves: wg.Curves, formula: str) -> dict[str, float]:
    """Every third subject is held out. Its first curve is predicted without and with its others."""
    table = curves.to_frame().groupby(curves.schema.curve)["subject"].first()
    held = table[table.isin(np.unique(table)[::3])]
    fit = wg.WGPFR(formula).fit(curves.select(table.index.difference(held.index)), progress=False)
    test, first = curves.select(held.index), held.drop_duplicates().index
    inside = fit.predict(test).contains(test)
    wanted = np.isin(test.ids, first)[test.index]
    at = test.take(wanted)
    others = fit.predict(at, test.take(~wanted))
    print(fit, fit.diagnose(), sep="\n")
    return {
        "coverage": inside.mean(),
        "error alone": holdout.error(at, fit.predict(at).mean),
        "error given its other curves": holdout.error(at, others.mean),
        "coverage then": others.contains(at).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=[*PLACEBOS, "new-subjects"])
    parser.add_argument("--shuffles", type=int, default=100)
    parser.add_argument("--folder", type=Path, help="keep finished shuffles here, and resume")
    options, data = parser.parse_args(), tracks.data_folder()
    if data is None:
        raise SystemExit("Set WGPFR_DATA to the folder of real data sets.")
    warnings.filterwarnings("ignore", ".*gave warnings", wg.studies.StudyWarning)  # short chains
    for name in options.studies:
        if name == "new-subjects":
            print("snooker", new_subjects(subjects.snooker(data, 2), "~ skill + (1 | subject)"))
            print("eeg", new_subjects(subjects.eeg(data), "~ group + (1 | subject)"))
            continue
        read, formula, by = PLACEBOS[name]
        result = wg.studies.placebo(
            wg.WGPFR(formula),
            read(data),
            by,
            replications=options.shuffles,
            fit_options=SHORTEST_CHAIN,
            folder=within(options.folder, name),
        )
        print(f"{name}: {result} Pointwise: {result.table.pointwise.mean():.1%}.", flush=True)


if __name__ == "__main__":
    main()
