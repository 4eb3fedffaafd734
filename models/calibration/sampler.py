"""Simulation-based calibration of NUTS, with the coefficients integrated out and by Gibbs steps."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import wgpfr_bayes as wg
from models.calibration.common import SHORT_CHAIN, TIMES, within
from wgpfr_bayes import kernels, studies

CURVES = 12
PRIORS = {
    "amplitude": dist.LogNormal(np.log(0.03), 0.3),
    "length_scale": dist.LogNormal(np.log(0.3), 0.3),
    "noise": dist.LogNormal(np.log(0.01), 0.3),
    "coefficients": dist.Normal(0.0, 0.05),
}


def setting(name: str) -> tuple[wg.WGPFR, wg.Curves]:
    """Heavy tails on the sphere. Shapes have one axis that stands out, and five that are pooled."""
    if name == "subjects":
        return _with_subjects()
    if name in ("sphere", "auto"):
        kernel, tails = kernels.HeavyTailed(kernels.Matern32()), dist.LogNormal(np.log(10), 0.4)
        priors = PRIORS | {"degrees_of_freedom": tails}
        model = wg.WGPFR("~ group", kernel=kernel, basis=wg.BSpline(5), priors=priors)
        return model, wg.datasets.simulate("sphere", CURVES, TIMES).curves
    model = wg.WGPFR("~ group", kernel=kernels.Matern32(), basis=wg.BSpline(5), priors=PRIORS)
    amplitude = [0.06, 0.02, 0.02, 0.02, 0.02, 0.02]
    return model, wg.datasets.simulate(wg.Kendall(5), CURVES, TIMES, amplitude=amplitude).curves


def _with_subjects() -> tuple[wg.WGPFR, wg.Curves]:
    """Twelve subjects of two curves in the plane, with modes, heavy tails and a scale."""
    curves = wg.datasets.simulate(wg.Euclidean(2), 2 * CURVES, 8).curves
    priors = {name: prior for name, prior in PRIORS.items() if name != "coefficients"} | {
        "degrees_of_freedom": dist.LogNormal(np.log(10), 0.4),
        "subject_amplitude": dist.LogNormal(np.log(0.03), 0.5),
        "subject_length_scale": dist.LogNormal(np.log(0.3), 0.5),
    }
    kernel = kernels.HeavyTailed(kernels.Matern32() + kernels.Modes(2))
    options: dict[str, Any] = {"basis": wg.BSpline(5, smooth=True), "scale": "~ group"}
    model = wg.WGPFR("~ group + (1 | subject)", kernel=kernel, priors=priors, **options)
    return model, curves.assign(subject=curves.index // 2)


def sampler(
    replications: int,
    names: Sequence[str] = ("sphere", "auto", "shapes", "subjects"),
    folder: Path | None = None,
    **running: Any,
) -> pd.DataFrame:
    tests = {
        name: studies.calibrate(
            *setting(name),
            replications=replications,
            fit_options={"draws": "auto", "chains": 4} if name == "auto" else SHORT_CHAIN,
            folder=within(folder, name),
            **running,
        ).test
        for name in names
    }
    return pd.concat(tests, names=["setting"])
