"""Curves of covariance matrices: fit, and predict held-out curves in the affine-invariant metric.

    python -m models.covariances TABLE

The table has the upper triangle by rows, in columns s11, s12, and so on.
"""

from functools import partial

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from models.other_spaces import arguments, study


def clipped(triangles: np.ndarray, least: float) -> np.ndarray:
    """The symmetric matrices with these upper triangles, with no eigenvalue below `least`."""
    size = int(np.sqrt(2 * triangles.shape[1]))
    matrices = np.zeros((len(triangles), size, size))
    matrices[:, *np.triu_indices(size)] = triangles
    values, vectors = np.linalg.eigh(matrices, UPLO="U")
    print(f"The raw GP predicts {np.mean(values[:, 0] <= 0):.0%} matrices that are not positive.")
    return (vectors * np.maximum(values, least)[:, None]) @ vectors.swapaxes(1, 2)


def main() -> None:
    options = arguments(__doc__, time="seconds", formula="~ gesture")
    point = list(pd.read_csv(options.table, nrows=0).filter(regex=r"^s\d+$").columns)
    curves = wg.read_curves(
        options.table, manifold="spd", curve=options.curve, time=options.time, point=point
    )
    least = np.linalg.eigvalsh(curves.points[curves.observed]).min()
    study(curves, options.formula, options.method, partial(clipped, least=least))


if __name__ == "__main__":
    main()
