"""The verdict on convergence, for draws whose quality is known."""

import numpy as np
import pytest
import xarray as xr

import wgpfr_bayes as wg
from wgpfr_bayes.results.arviz_bridge import arviz


@pytest.fixture(scope="module")
def program():
    curves = wg.datasets.simulate(wg.Euclidean(1), curves=4, points=5).curves
    return wg.WGPFR(kernel=wg.kernels.Noise(), basis=wg.BSpline(4)).program(curves, collapse=True)


def noise(normals):
    return {"noise": 0.05 * np.exp(0.1 * normals)[..., None]}


def test_independent_chains_have_converged(program):
    fit = program.to_fit(noise(np.random.default_rng(0).normal(size=(4, 1000))))
    assert fit.diagnose().ok and fit.diagnose().min_tail_ess > 3000


def test_chains_that_linger_in_a_tail_have_not_converged(program):
    """Each chain's lowest twentieth comes in two runs, one in each half."""
    normals = np.random.default_rng(0).normal(size=(8, 500))
    low = normals <= np.sort(normals, axis=1)[:, 24:25]
    normals = np.take_along_axis(normals, np.argsort(low, axis=1, kind="stable"), axis=1)
    normals = np.roll(normals, 250, axis=1).reshape(4, 1000)
    diagnosis = program.to_fit(noise(normals)).diagnose()
    assert diagnosis.max_rhat < 1.01 and diagnosis.min_ess > 400
    assert not diagnosis.ok and "in the tails" in diagnosis.problems[0]
    draws = xr.Dataset({"x": (("chain", "draw"), normals)})
    expected = arviz().ess(draws, method="tail", prob=(0.05, 0.95))["x"].item()
    assert diagnosis.min_tail_ess == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(4000,), (1, 4000)])
def test_draws_such_as_those_of_svi_get_no_verdict_even_after_saving(program, shape, tmp_path):
    fit = program.to_fit(noise(np.random.default_rng(0).normal(size=shape)))
    fit.save(tmp_path / "fit.nc")
    for each in (fit, wg.load(tmp_path / "fit.nc")):
        diagnosis = each.diagnose()
        assert not diagnosis.ok and "SVI" in diagnosis.problems[0]
        assert repr(diagnosis).startswith("No verdict") and "no verdict" in repr(each)
