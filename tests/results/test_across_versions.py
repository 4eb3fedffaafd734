"""Fits predict the same in the interpreter that WGPFR_OTHER_PYTHON names, and back here."""

import os

import numpy as np
import numpyro.distributions as dist
import pytest

import wgpfr_bayes as wg
from tests import scripts
from tests.results.formats.make import answers

OTHER = os.environ.get("WGPFR_OTHER_PYTHON", "")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not OTHER, reason="set WGPFR_OTHER_PYTHON to the other interpreter"),
    pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning"),
]

# Each manifold, method and pooling occurs. Fits of one dimension share compiled code.
CASES = {
    "sphere-nuts-partial": ("sphere", "nuts", {"pooling": "partial"}),
    "sphere-map-ambient": ("sphere", "map", {"residuals": "ambient"}),
    "kendall-map-shared": (wg.Kendall(3), "map", {"priors": {"noise": dist.Gamma(2.1, 99.9)}}),
    "euclidean-alternating-none": ("euclidean", "alternating", {"pooling": "none"}),
    "spd-map-periodic": ("spd", "map", {"basis": wg.Fourier(3, period=1.5)}),
    "so3-map-point": ("so3", "map", {"base": "point"}),
}

LOAD = """
import sys
from pathlib import Path

import arviz
import numpy as np

import wgpfr_bayes as wg
from tests.results.formats.make import answers

for path in Path(sys.argv[1]).glob("*.nc"):
    fit = wg.load(path)
    coefficients = arviz.from_netcdf(str(path))["posterior"]["coefficients"].values
    np.savez(path.with_suffix(".npz"), B=coefficients, **answers(fit, fit.curves.to_frame()))
    fit.save(path.with_suffix(".back"))
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, here = tmp_path_factory.mktemp("fits"), {}
    for name, (manifold, method, options) in CASES.items():
        curves = wg.datasets.simulate(manifold, curves=6, points=8).curves
        model = wg.WGPFR(
            "~ group", **{"kernel": wg.kernels.Matern32(), "basis": wg.BSpline(3)} | options
        )
        limit = None if method == "nuts" else 10
        fit = model.fit(
            curves, method, chains=1, draws=5, warmup=20, progress=False, max_iterations=limit
        )
        fit.save(folder / f"{name}.nc")
        coefficients = fit.idata["posterior"]["coefficients"].values
        here[name] = answers(fit, curves.to_frame()) | {"B": coefficients}
    scripts.run(LOAD, folder, python=OTHER)
    return folder, here


@pytest.mark.parametrize("case", CASES)
def test_the_other_version_predicts_the_same(results, case):
    folder, here = results[0], results[1][case]
    there = dict(np.load(folder / f"{case}.npz"))
    print(case, max(np.abs(there[name] - here[name]).max() for name in here))
    for name in here:
        # Where the noise is near its floor, the last bit of an amplitude moves a density by 1e-9.
        slack = 1e-8 if name.endswith("log_prob") else 1e-10
        np.testing.assert_allclose(there[name], here[name], rtol=1e-10, atol=slack, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_a_fit_saved_by_the_other_version_predicts_the_same(results, case):
    folder, here = results[0], results[1][case]
    fit = wg.load(folder / f"{case}.back")
    for name, found in answers(fit, fit.curves.to_frame()).items():
        np.testing.assert_allclose(found, here[name], rtol=0, atol=1e-10, err_msg=name)
