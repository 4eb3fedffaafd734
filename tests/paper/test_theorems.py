"""The paper's two consistency theorems, on simulated curves."""

import numpy as np
import pytest

import wgpfr_bayes as wg
from models.paper_study import beta_error

pytestmark = [pytest.mark.slow]
MODEL = wg.WGPFR("~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(6))


def test_the_error_of_beta_falls_with_the_root_of_the_number_of_curves(record_property):
    counts, errors = [8, 32, 128], []
    for count in counts:
        sets = [wg.datasets.simulate("sphere", count, 15, seed=count + k) for k in range(10)]
        squares = [beta_error(MODEL.fit(data.curves, "map"), data) ** 2 for data in sets]
        errors.append(np.sqrt(np.mean(squares)))
    slope = np.polyfit(np.log(counts), np.log(errors), 1)[0]
    record_property("errors, slope", [*errors, slope])
    assert -0.6 < slope < -0.4


def test_the_error_of_the_conditioned_curve_falls_with_the_number_of_points(record_property):
    errors = []
    for points in (15, 60, 240):
        data = wg.datasets.simulate("sphere", 8, points, seed=points)
        fit = MODEL.fit(data.curves, "map")
        mean = fit.predict(data.curves, target="curve", use_training=True).mean
        distances = data.curves.manifold.dist(mean, data.latent.reshape(-1, 3))
        errors.append(np.sqrt(np.mean(distances**2)))
    record_property("errors", errors)
    assert errors[1] < 0.8 * errors[0] and errors[2] < 0.8 * errors[1]
