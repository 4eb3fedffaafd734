"""`Process.sweep`, against leaving each row out of a dense covariance."""

import jax
import numpy as np
import pytest

from wgpfr_bayes import kernels as k
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.process.channels import Bundle, Channels
from wgpfr_bayes.model.process.inputs import Inputs, pad
from wgpfr_bayes.model.process.process import Process
from wgpfr_bayes.model.scales import Extent

TIMES = np.array([0.0, 0.1, 0.1, 0.35, 0.36, 0.8, 1.0])
CHANNELS = Channels(np.eye(3), np.ones(3), (Bundle(0, 1, 1), Bundle(1, 1, 2)), ("first", "rest"))


@pytest.mark.parametrize(
    "kernel",
    [k.Matern32() * k.Pinned() + k.Matern12(), k.SquaredExponential(), k.Noise()],
    ids=repr,
)
def test_each_row_sees_the_new_weights_before_it_and_the_old_ones_after(kernel):
    rng, covariance = np.random.default_rng(0), Covariance.of(kernel)
    theta = {p.name: rng.uniform(0.2, 0.6, (2, 2)) for p in covariance.parameters}
    x = covariance.features(TIMES, np.zeros((7, 0)), {None: Extent(0.0, 1.0)})
    noisy, known = rng.uniform(0.1, 1, (2, 7, 2)) * [[[1]], [[0.1]]]
    (old, new), residuals = 3 * rng.normal(size=(2, 7, 2)), rng.normal(size=(2, 1, 7, 3))
    inputs = jax.tree.map(pad, Inputs(x[..., None], np.ones((7, 1)), noisy, known=known))
    process, lanes = (
        Process(CHANNELS, np.full(2, 1e-6), np.ones(2), covariance),
        CHANNELS.to_lanes(pad(residuals, 2)),
    )
    with jax.enable_x64(True):
        sweep = jax.jit(
            lambda: process.sweep(theta, inputs, lanes, pad(old), lambda _, __, x: x, pad(new))
        )
        logs, (errors, spread, _) = jax.device_get(sweep())
        np.testing.assert_allclose(logs[:7], new)
        for lane, axis in np.ndindex(2, 3):
            own = {name: value[lane, min(axis, 1)] for name, value in theta.items()}
            matrix = np.asarray(covariance.matrix(own, x, x))
            noise = noisy[:, lane] * own["noise"] ** 2 + known[:, lane]
            for row in range(7):
                weighted = noise / np.exp(np.r_[new[:row, lane], old[row:, lane]])
                rest, values = np.arange(7) != row, residuals[lane, 0, :, axis]
                gain = np.linalg.solve(
                    (matrix + np.diag(weighted))[rest][:, rest], matrix[rest, row]
                )
                expected = (
                    values[row] - gain @ values[rest],
                    matrix[row, row] - gain @ matrix[rest, row],
                )
                np.testing.assert_allclose(
                    [errors[row, axis, lane], spread[row, axis, lane]], expected, atol=1e-9
                )
