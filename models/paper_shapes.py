"""The paper's simulation on Kendall's shape space, and its Tables 3 and 4."""

from functools import partial

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from models import paper_study as study

# The paper's figures by curves and points: the errors of WGPFR, FLRM and WGFmR, and then WGPFR's
# log density.
ERRORS = {
    (10, 20): [(0.0189, 0.0197, 0.0202), (0.2702, 0.2777, 0.3425), (0.1091, 0.2316, 0.2453)],
    (10, 40): [(0.0159, 0.0183, 0.0192), (0.2663, 0.1206, 0.1767), (0.0914, 0.1312, 0.1481)],
    (20, 20): [(0.0178, 0.0190, 0.0200), (0.2648, 0.2735, 0.2882), (0.0855, 0.1698, 0.1531)],
    (20, 40): [(0.0101, 0.0148, 0.0163), (0.2036, 0.1165, 0.1486), (0.0653, 0.1101, 0.1383)],
}
DENSITIES = {
    (10, 20): (80.8193, 23.3038, 79.0855),
    (10, 40): (81.1700, 25.9431, 83.1195),
    (20, 20): (75.9353, 22.8560, 78.5120),
    (20, 40): (77.1970, 24.7091, 82.4506),
}
THETA = (0.012, 3.0, 0.010, 0.010, 0.020)


def covariance(times: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """The same process on every axis, with the variance shared out among them."""
    return study.true_kernel(times, *THETA)[:, None, :, None] / frames.shape[1]


ROWS = {
    "oracle": study.Oracle(covariance),
    **study.methods(study.PAPER_KERNEL, wg.Pointwise()),
    "no manifold": study.NO_MANIFOLD,
}
SIZES = {
    study.label(*size): partial(study.simulated, wg.datasets.paper_shapes, *size) for size in ERRORS
}


def tables(scores: pd.DataFrame) -> list[str]:
    errors = {
        study.label(*size): dict(zip(study.PAPER_ROWS, rows, strict=True))
        for size, rows in ERRORS.items()
    }
    density = {study.label(*size): {"WGPFR": row} for size, row in DENSITIES.items()}
    return [
        study.table("Error", scores, "rmse", errors),
        study.table("Error over the oracle's", study.with_ratio(scores), "ratio", {}, 3),
        study.table("Error against the noise-free curve", scores, "rmse_latent", {}),
        study.table("Log predictive density", scores, "log_density", density, 0),
        study.off_manifold(scores),
    ]


def main(arguments: list[str] | None = None) -> None:
    options = study.parser(__doc__, 10, ROWS).parse_args(arguments)
    print(*tables(study.run(SIZES, ROWS, options)), sep="\n")


if __name__ == "__main__":
    main()
