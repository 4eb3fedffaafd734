"""The levels' probabilities are calibrated, also where the kernel is wrong."""

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import wgpfr_bayes as wg
from tests.drawn import TIMES, as_curves, noisy

MODEL = wg.WGPFR("~ g", kernel=wg.kernels.Noise())
"""It takes the points of a curve to be independent, and so overrates what they say."""


@pytest.fixture(scope="module")
def parts():
    g = np.arange(260) % 2
    values = noisy(np.random.default_rng(0), 260) + 1.5 * g[:, None] * TIMES
    curves = as_curves(values, g=np.array(["a", "b"])[g])
    training, test = curves.select(curves.ids[:100]), curves.select(curves.ids[100:])
    return MODEL.fit(training, "map"), test, g[100:]


def test_checked_probabilities_keep_their_word_and_the_models_do_not(parts):
    fit, test, truth = parts
    gaps = []
    for each in (fit, fit.with_uncertainty("model")):
        chances = each.classify(test.to_frame().drop(columns="g"), "g")
        assert list(chances) == ["a", "b"] and list(chances.index) == list(test.ids)
        gaps.append(
            chances.max(axis=1).mean() - np.mean(chances.to_numpy().argmax(axis=1) == truth)
        )
    assert abs(gaps[0]) < 0.08 and gaps[1] > 0.12


def test_the_models_probabilities_follow_from_bayes_rule(parts):
    fit, test = parts[0].with_uncertainty("model"), parts[1].select(parts[1].ids[:4])
    logs = [fit.log_prob(test.to_frame().assign(g=level))["log_prob"] for level in "ab"]
    assert_allclose(fit.classify(test, "g"), scipy.special.softmax(logs, axis=0).T, atol=1e-9)


@pytest.mark.slow
def test_cross_validation_scores_the_classes(parts):
    options = {"folds": 3, "fit_options": {"method": "map"}, "progress": False}
    curves = parts[0].curves
    table = wg.studies.cross_validate(MODEL, curves, tasks="classify", factor="g", **options)
    assert len(table) == len(curves)
    right = table[table["correct"] == 1]
    assert_allclose(np.exp(right["log_density"]), right["confidence"])
    assert wg.studies.summarise(table)["accuracy"].item() == pytest.approx(len(right) / len(curves))
    with pytest.raises(wg.InputError, match="go together"):
        wg.studies.cross_validate(MODEL, curves, tasks="classify", **options)
