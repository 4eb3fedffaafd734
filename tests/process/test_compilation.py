"""The package keeps few compiled programs, and none of the user's goes with them."""

import gc
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import wgpfr_bayes as wg
from benchmarks.memory import mappings
from wgpfr_bayes import compilation


@pytest.fixture
def traces():
    return []


@pytest.fixture
def doubled(traces, monkeypatch):
    """A function of which two programs are kept."""
    monkeypatch.setattr(compilation, "ROOM", 2)
    monkeypatch.setattr(compilation, "_programs", {})

    @compilation.compiled(1)
    def doubled(x):
        traces.append(len(x))
        return 2 * x

    return doubled


def test_the_program_used_longest_ago_goes_first(doubled, traces):
    for size in (1, 2, 1, 3, 1, 2):
        assert doubled(np.ones(size)).tolist() == [2] * size
    assert traces == [1, 2, 3, 2]


def test_a_program_in_use_is_not_compiled_again_for_other_threads(doubled, traces):
    with ThreadPoolExecutor(1) as other:
        for size in range(2, 8, 2):
            doubled(np.ones(1))
            list(other.map(doubled, [np.ones(size), np.ones(size + 1)]))
    assert traces.count(1) == 1


def test_the_users_programs_stay(doubled, traces):
    own = jax.jit(lambda x: traces.append("own") or x + 1)
    for size in range(1, 5):
        own(1.0), doubled(np.ones(size))
    assert traces.count("own") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.slow
def test_mappings_level_off_over_fits_of_changing_sizes(monkeypatch):
    monkeypatch.setattr(compilation, "ROOM", 10)
    monkeypatch.setattr(compilation, "_programs", {})
    model, counts = wg.WGPFR(kernel=wg.kernels.Noise()), []
    for points in range(21, 28):
        model.fit(wg.datasets.simulate(wg.Euclidean(1), 4, points).curves, "map")
        gc.collect()
        counts.append(mappings())
    compilation._programs.clear()
    gc.collect()
    kept = counts[-1] - mappings()
    assert counts[-1] - counts[2] < kept / 2
