"""Curves of covariance matrices: fit, and predict held-out curves in the affine-invariant metric.

    python -m models.covariances TABLE

The table has the upper triangle by rows, in columns s11, s12, and so on.
"""

import pandas as pd

import wgpfr_bayes as wg
from models.other_spaces import arguments, study


def main() -> None:
    options = arguments(__doc__, time="seconds", formula="~ gesture")
    point = list(pd.read_csv(options.table, nrows=0).filter(regex=r"^s\d+$").columns)
    curves = wg.read_curves(
        options.table, manifold="spd", curve=options.curve, time=options.time, point=point
    )
    study(curves, options.formula, options.method)


if __name__ == "__main__":
    main()
