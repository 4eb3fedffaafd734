"""A few of the sweep's cases. `python -m benchmarks.sweep` runs a hundred."""

import numpy as np
import pytest

from benchmarks import sweep


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_random_combination_of_options_gives_finite_results(seed):
    for name, values in sweep.results(seed).items():
        assert np.isfinite(values).all(), (name, sweep.case(seed))
