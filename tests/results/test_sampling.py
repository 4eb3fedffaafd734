"""Samples of different curves are independent given the parameters, whichever call they are in."""

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from tests import journeys

COUNT = 2000


def correlation(first, second):
    return np.corrcoef(first.reshape(COUNT, -1)[:, -1], second.reshape(COUNT, -1)[:, -1])[0, 1]


def sampled(fit, curve, subject, seed=0):
    at = pd.DataFrame({"curve": curve, "subject": subject, "time": 0.5, "arm": "a", "age": 40})
    return fit.predict(at, use_training=False).sample(COUNT, seed)


@pytest.mark.slow
def test_separate_calls_are_like_one_call(subjects_fit):
    a, b = sampled(subjects_fit, ["a"], ["p"]), sampled(subjects_fit, ["b"], ["q"])
    together = sampled(subjects_fit, ["b", "a"], ["q", "p"])
    np.testing.assert_allclose(together, np.hstack([b, a]), atol=1e-9)
    assert abs(correlation(a, b)) < 0.25  # they share only the doubt about the mean


def test_one_call_is_reproducible_and_the_seed_changes_it(subjects_fit):
    first, again, other = (sampled(subjects_fit, ["a"], ["p"], seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert abs(correlation(first, other)) < 0.1


def test_curves_of_one_new_subject_share_its_level(subjects_fit):
    a, b = sampled(subjects_fit, ["a"], ["p"]), sampled(subjects_fit, ["b"], ["p"])
    together = sampled(subjects_fit, ["a", "b"], ["p", "p"])
    assert correlation(a, b) == pytest.approx(correlation(*together.swapaxes(0, 1)), abs=0.05)
    assert 0.3 < correlation(a, b) < 0.98


def test_two_aircraft_with_one_id_and_their_own_fixes_may_meet():
    fit = wg.WGPFR(kernel=wg.kernels.Matern32(), basis=wg.BSpline(4)).fit(
        wg.datasets.simulate(wg.Euclidean(1), 20, 12).curves, "map"
    )
    at = pd.DataFrame({"curve": ["new"], "time": 0.9})
    first, second = (
        fit.predict(at, at.assign(time=0.0, x1=start)).sample(COUNT) for start in (0.0, 0.01)
    )
    assert abs(correlation(first, second)) < 0.25


def test_forks_are_dealt_anew_for_each_curve(journeys_fit):
    samples = []
    for _, rows in journeys.journeys(2, seed=5, first_id=900).groupby("id"):
        rows = rows.drop(columns="route")
        prediction = journeys_fit.predict(rows.tail(1), rows.head(2), unknown="route")
        samples.append(prediction.sample(COUNT)[..., 2])
    assert abs(correlation(*samples)) < 0.25
