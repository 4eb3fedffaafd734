"""Published effects, and planted ones, on real curves."""

import numpy as np
import pytest

import wgpfr_bayes as wg
from benchmarks import biomechanics, planted, raw

TIMES = np.arange(101.0)


@pytest.mark.parametrize("name", raw.MODELS)
def test_effects_and_mean_curves_follow_the_raw_ones(data_folder, name):
    formula, column = raw.MODELS[name]
    fit = planted.without_hyperparameters(formula, planted.DATA[name][0](data_folder))
    table = raw.compared(fit, column)
    assert (table["rms gap"] < 1).all() and (table["largest gap"] < 2).all()
    assert table["median width"].between(0.6, 1.2).all()


def test_the_force_differs_in_the_stretches_that_spm1d_finds(data_folder):
    fit = planted.without_hyperparameters("~ speed", biomechanics.force(data_folder))
    clear = np.r_[False, fit.effect("speed", TIMES, 0.95)["excludes_zero"], False]
    ends = np.flatnonzero(np.diff(clear)) - 0.5
    np.testing.assert_allclose(ends, [0.7, 29.3, 30.9, 64.2, 67.6, 89.2, 94.0, 99.3], atol=2)


@pytest.mark.slow
@pytest.mark.statistical
def test_the_arch_differs_at_its_end_and_starts_at_the_raw_velocity(data_folder):
    fit = wg.WGPFR("~ condition + (1 | pair)").fit(biomechanics.arch(data_folder), "map")
    clear = TIMES[fit.effect("condition", TIMES, 0.95)["excludes_zero"]]
    assert clear.max() == 100 and 94 <= clear.min() <= 98
    velocity = fit.velocity({"condition": "a"}, [0])
    assert velocity["lower"] < -0.20 < velocity["upper"]


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("name", ["eeg-subjects", "eeg-6"])
def test_planted_effects_are_covered(data_folder, name):
    case = planted.CASES[name]
    read, column = planted.DATA[case.data]
    found = planted.scores(planted.material(read(data_folder), column), case, 60, False, False)
    assert found["error over least squares'"] < 1.1
    assert 0.84 < found["pointwise"] < 0.96 and found["simultaneous"] > 0.75
