import numpy as np
import pytest
from scipy import stats

from wgpfr_bayes.results.effects.lengths import length_interval

SPREADS = {"one": [1.0], "two": [1.0, 0.3], "many": [1.0] * 40, "few wide": [1.0] * 3 + [0.2] * 20}


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize("length", [0.0, 0.7, 3.0, 30.0])
def test_the_interval_holds_the_true_length_nine_times_in_ten(spread, length):
    rng, sd = np.random.default_rng(0), np.array(SPREADS[spread])
    errors = sd * rng.standard_normal((500, len(sd)))
    errors -= errors.mean(axis=0)
    estimates = length * np.eye(len(sd))[0] + sd * rng.standard_normal((400, len(sd)))
    lower, upper = np.transpose([length_interval(each + errors, 0.9) for each in estimates])
    assert 0.84 <= np.mean((lower <= length) & (length <= upper)) <= 0.96


def test_far_from_zero_it_is_the_normal_interval():
    draws = 50 + stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    np.testing.assert_allclose(length_interval(draws, 0.9), [48.355, 51.645], atol=0.02)


def test_an_estimate_of_zero_does_not_claim_that_the_truth_is_zero():
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    np.testing.assert_allclose(length_interval(draws, 0.9), [0, 1.96], atol=0.02)


def test_draws_that_agree_give_their_length():
    assert length_interval(np.tile([3.0, 4.0], (10, 1)), 0.9) == (5, 5)
    assert length_interval(np.zeros((10, 2)), 0.9) == (0, 0)


@pytest.mark.parametrize("dim", [2, 8, 40])
def test_it_holds_a_truth_that_its_prior_has_shrunk(dim):
    """A standard normal vector, seen with an error of the same size."""
    rng = np.random.default_rng(0)
    truths, errors = rng.standard_normal((200, dim)), rng.standard_normal((400, dim)) / 2**0.5
    means = (truths + rng.standard_normal(truths.shape)) / 2
    lower, upper = np.transpose([length_interval(each + errors, 0.9) for each in means])
    lengths = np.linalg.norm(truths, axis=1)
    assert np.mean((lower <= lengths) & (lengths <= upper)) >= 0.88
