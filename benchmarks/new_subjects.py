"""On real curves of subjects: the errors and regions for new ones.

WGPFR_DATA=FOLDER python -m benchmarks.new_subjects
"""

import numpy as np

import wgpfr_bayes as wg
from benchmarks import subjects, tracks
from models import holdout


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
    data = tracks.required_folder()
    print("snooker", new_subjects(subjects.snooker(data, 2), "~ skill + (1 | subject)"))
    print("eeg", new_subjects(subjects.eeg(data), "~ group + (1 | subject)"))


if __name__ == "__main__":
    main()
