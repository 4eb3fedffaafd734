"""A few of the sweep's cases. `python -m benchmarks.sweep` runs a hundred."""

import pytest

from tests.scripts import run

CASES = """
from benchmarks import sweep
for seed in range(2):
    sweep.check(seed)
    print(sweep.case(seed).method)
"""


@pytest.mark.slow
def test_random_combinations_of_options_give_finite_results():
    assert len(run(CASES).split()) == 2
