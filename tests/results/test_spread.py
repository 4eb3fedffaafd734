"""A checked fit's modes and shares are those of the curves, whatever its kernel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.drawn import TIMES, as_curves, means_of, smooth


def test_modes_are_the_principal_components_of_smooth_curves():
    values = smooth(np.random.default_rng(0), 40, 0.5) * (1 + 3 * TIMES)
    modes = means_of("~ 1", as_curves(values)).modes(2, times=TIMES)
    variances, vectors = (each[..., ::-1] for each in np.linalg.eigh(np.cov(values.T)))
    assert_allclose(modes["share"], variances[:2] / variances.sum(), atol=0.01)
    expected = np.abs(vectors[:, :2] * np.sqrt(variances[:2])).T
    assert_allclose(np.abs(modes["mean"][..., 0]), expected, atol=0.1)
    assert (modes["share_lower"] < modes["share"]).all()


def test_shares_are_those_of_the_analysis_of_variance():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(20), 4)
    values = 2 * smooth(rng, 20)[subject] + smooth(rng, 80) + rng.normal(0, 0.2, (80, len(TIMES)))
    table = means_of(
        "~ 1 + (1 | subject)", as_curves(values, subject=subject)
    ).variance_components()
    by_subject = values.reshape(20, 4, -1)
    within = by_subject.var(axis=1, ddof=1).mean()
    between = by_subject.mean(axis=1).var(axis=0, ddof=1).mean() - within / 4
    assert_allclose(table["sd"], np.sqrt([between, within]), rtol=0.03)


def test_few_points_of_each_curve_still_give_the_subjects_variance():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(100), 4)
    values = smooth(rng, 100)[subject] + smooth(rng, 400)
    curves = as_curves(values, subject=subject)
    curves = curves.take(rng.permuted(np.tile(np.arange(16) < 4, (400, 1)), axis=1).ravel())
    assert_allclose(
        means_of("~ 1 + (1 | subject)", curves).variance_components()["sd"], 1, atol=0.12
    )


@pytest.mark.slow
def test_the_intervals_of_shares_hold_the_truth():
    rng, subject, held = np.random.default_rng(0), np.repeat(np.arange(15), 3), []
    for _ in range(100):
        curves = as_curves(smooth(rng, 15)[subject] + smooth(rng, 45), subject=subject)
        row = means_of("~ 1 + (1 | subject)", curves).variance_components().loc["subject"]
        held.append(row["lower"] < 0.5 < row["upper"])
    assert np.mean(held) >= 0.82
