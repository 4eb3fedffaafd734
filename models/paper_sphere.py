"""The paper's simulation on the sphere, and its Tables 1 and 2."""

from functools import partial

import numpy as np
import pandas as pd

import wgpfr_bayes as wg
from models import paper_study as study

# The paper's figures by curves and points: the errors of WGPFR, FLRM and WGFmR, and then WGPFR's
# log density, Frechet distance and error of beta.
ERRORS = {
    (30, 20): [(0.0349, 0.0226, 0.0341), (0.2194, 0.2951, 0.3188), (0.2755, 0.3336, 0.4779)],
    (30, 60): [(0.0209, 0.0108, 0.0248), (0.1520, 0.2282, 0.2311), (0.1909, 0.1608, 0.2164)],
    (60, 20): [(0.0391, 0.0273, 0.0428), (0.2117, 0.2509, 0.2865), (0.2827, 0.3165, 0.4717)],
    (60, 60): [(0.0215, 0.0115, 0.0126), (0.1601, 0.2022, 0.2385), (0.2058, 0.2199, 0.3225)],
}
OTHERS = {
    (30, 20): [(38.4998, 11.2927, 35.9895), (0.0657, 0.0646, 0.0498), (0.1779, 0.1774, 0.1778)],
    (30, 60): [(42.1669, 13.1486, 46.1013), (0.0306, 0.0529, 0.0336), (0.0230, 0.0212, 0.0236)],
    (60, 20): [(40.0731, 12.7354, 35.9048), (0.0520, 0.0596, 0.0535), (0.1773, 0.1770, 0.1773)],
    (60, 60): [(45.3947, 14.1749, 52.6215), (0.0247, 0.0422, 0.0390), (0.0228, 0.0214, 0.0213)],
}
THETA = [
    (0.012, 3.0, 0.010, 0.010, 0.020),
    (0.017, 3.1, 0.011, 0.012, 0.015),
    (0.015, 3.2, 0.012, 0.013, 0.010),
]


def covariance(times: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """One process on each of x, y and z, seen through the tangent frames."""
    kernels = [study.true_kernel(times, *theta) for theta in THETA]
    return np.einsum("sac,cst,tbc->satb", frames, kernels, frames)


ROWS = {
    "oracle": study.Oracle(covariance),
    **study.methods(study.PAPER_KERNEL, wg.Pointwise(), "ambient"),
    "no manifold": study.NO_MANIFOLD,
}
SIZES = {
    study.label(*size): partial(study.simulated, wg.datasets.paper_sphere, *size) for size in ERRORS
}


def tables(scores: pd.DataFrame) -> list[str]:
    errors = {
        study.label(*size): dict(zip(study.PAPER_ROWS, rows, strict=True))
        for size, rows in ERRORS.items()
    }
    density, frechet, beta = (
        {study.label(*size): {"WGPFR": rows[k]} for size, rows in OTHERS.items()} for k in range(3)
    )
    return [
        study.table("Error", scores, "rmse", errors),
        study.table("Error over the oracle's", study.with_ratio(scores), "ratio", {}, 3),
        study.table("Error against the noise-free curve", scores, "rmse_latent", {}),
        study.table("Log predictive density", scores, "log_density", density, 1),
        study.table("Discrete Frechet distance", scores, "frechet", frechet),
        study.table("Error of beta", scores, "beta_error", beta),
        study.off_manifold(scores),
    ]


def main(arguments: list[str] | None = None) -> None:
    options = study.parser(__doc__, 20, ROWS).parse_args(arguments)
    print(*tables(study.run(SIZES, ROWS, options)), sep="\n")


if __name__ == "__main__":
    main()
