"""The whitening and the curvature behind the checks, against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg

import wgpfr_bayes as wg
from wgpfr_bayes.model.process import packing
from wgpfr_bayes.results.diagnose import whitening
from wgpfr_bayes.results.diagnose.evidence import Evidence
from wgpfr_bayes.results.diagnose.free_estimate import FreeEstimate
from wgpfr_bayes.runtime import precise

NAMES = ("amplitude", "length_scale", "noise")


@pytest.fixture(scope="module")
def state():
    """Curves of unequal lengths."""
    curves = wg.datasets.simulate("sphere", 46, 30).curves
    curves = curves.take(np.random.default_rng(0).random(len(curves.times)) < 0.8)
    model = wg.WGPFR("~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(10))
    return model.fit(curves, "map")._state


def covariance(times, logs):
    amplitude, length, noise = np.exp(logs)
    s = np.sqrt(3) * np.abs(times[:, None] - times) / length
    return amplitude**2 * (1 + s) * np.exp(-s) + noise**2 * np.eye(len(times))


def logs_of(whitener, axis):
    return np.log([whitener.theta[name][0, axis] for name in NAMES])


def test_whitened_residuals_match_a_cholesky_factor_in_any_chunks(state, monkeypatch):
    monkeypatch.setattr(packing, "CHUNK_NUMBERS", 350_000)
    with precise():
        whitener = whitening.Whitener(state)
        evidence = Evidence.of(state, whitener)
    data, residuals = state.data, whitener.residuals @ state.model.chart.axes.rotation
    for curve in range(len(data.ids)):
        rows = data.index == curve
        for axis in range(2):
            factor = np.linalg.cholesky(covariance(data.times[rows], logs_of(whitener, axis)))
            np.testing.assert_allclose(
                evidence.white[rows, axis] * np.sqrt(evidence.mean_squares[curve]),
                scipy.linalg.solve_triangular(factor, residuals[rows, axis], lower=True),
                atol=1e-7,
            )


def test_information_is_near_the_trace_formula(state):
    with precise():
        whitener = whitening.Whitener(state)
        information = FreeEstimate(state).precision[::2, ::2]
    logs, expected = logs_of(whitener, 0), np.zeros((3, 3))
    for times in np.split(state.data.times, state.data.starts[1:]):
        matrix = covariance(times, logs)
        slopes = [(covariance(times, logs + 1e-6 * e) - matrix) / 1e-6 for e in np.eye(3)]
        slopes = np.linalg.solve(matrix, np.array(slopes))
        expected += np.einsum("iab,jba->ij", slopes, slopes) / 2
    errors, exact = (np.sqrt(np.diag(np.linalg.inv(each))) for each in (information, expected))
    np.testing.assert_allclose(errors, exact, rtol=0.15)
