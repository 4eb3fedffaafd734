"""The ways in which a script may import the package, and spread its work."""

import multiprocessing
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpyro import handlers

import wgpfr_bayes as wg
from tests.scripts import run
from wgpfr_bayes import runtime

CURVES = wg.datasets.simulate(wg.Euclidean(1), curves=4, points=5).curves
MODEL = wg.WGPFR(kernel=wg.kernels.Noise())

SMALL_FIT = """
import wgpfr_bayes as wg
curves = wg.datasets.simulate(wg.Euclidean(1), curves=4, points=5).curves
model = wg.WGPFR(kernel=wg.kernels.Noise())
"""
TRACE = """
import jax
from numpyro.infer import Predictive
print(model.fit(curves, "map").method)
with jax.enable_x64(True):
    predictive = Predictive(model.program(curves), num_samples=1)
    print(*sorted(jax.eval_shape(predictive, jax.random.key(0))))
"""


@pytest.mark.parametrize("imports", ["arviz", "arviz, numpyro.distributions"])
def test_arviz_may_be_imported_first(imports):
    assert run(f"import {imports}{SMALL_FIT}{TRACE}") == "map\ncoefficients curves noise\n"


def test_first_fits_in_four_threads_equal_those_made_in_turn():
    sets = [wg.datasets.simulate(wg.Euclidean(1), 6, 11 + k).curves for k in range(4)]
    together = threading.Barrier(len(sets))

    def fit(curves):
        together.wait()
        return MODEL.fit(curves, "map").summary(coefficients=True)

    with ThreadPoolExecutor(len(sets)) as pool:
        for curves, summary in zip(sets, list(pool.map(fit, sets)), strict=True):
            assert summary.equals(MODEL.fit(curves, "map").summary(coefficients=True))


def test_a_fit_does_not_meet_the_handlers_of_the_users_own_model():
    curves = CURVES.select([0, 1, 2])
    with handlers.trace() as sites:
        MODEL.fit(curves, "map")
    assert not sites


def test_calls_that_overlap_leave_the_warning_filters_as_they_were():
    before, inside, left = list(warnings.filters), threading.Event(), threading.Event()

    def outlast():
        with runtime.ignoring():
            inside.set()
            left.wait()

    with ThreadPoolExecutor(1) as other:
        with runtime.ignoring():
            other.submit(outlast)
            inside.wait(0.2)
        left.set()
    assert warnings.filters == before


FORKS = """
import multiprocessing, sys

def work(task):
    try:
        return (wg.load(task) if task.endswith(".nc") else model.fit(curves, task)).method
    except wg.InputError as error:
        return str(error)

def forked(task):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(work, [task]).get(60))

forked("map")
model.fit(curves, "map").save(sys.argv[1])
forked(sys.argv[1])
forked("tests/releases/0.1.0/euclidean-own-priors.nc")
forked("alternating")
"""


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_a_forked_worker_fits_unless_its_parent_has_and_is_then_told_to_spawn(tmp_path):
    before, loaded, *refused = run(SMALL_FIT + FORKS, tmp_path / "fit.nc").splitlines()
    assert (before, loaded) == ("map", "map")
    assert ['get_context("spawn")' in message for message in refused] == [True, True]


OWN_MCMC = """
import sys, jax, numpyro
import wgpfr_bayes as wg
from numpyro.infer import MCMC, NUTS, init_to_value

numpyro.set_host_device_count(2)
curves = wg.datasets.simulate("sphere", curves=6, points=40, own_times=True).curves
program = wg.WGPFR("~ group", kernel=wg.kernels.Matern32()).program(curves, collapse=True)
numpyro.enable_x64()
sampler = NUTS(program, init_strategy=init_to_value(values=program.initial_values))
mcmc = MCMC(sampler, num_warmup=10, num_samples=10, num_chains=int(sys.argv[1]))
mcmc.run(jax.random.key(0))
print(program.to_fit(mcmc).idata["posterior"]["noise"].shape)
"""


@pytest.mark.slow
def test_the_manuals_own_mcmc_runs_on_curves_with_their_own_times():
    assert run(OWN_MCMC, 2) == "(2, 10, 2)\n"


@pytest.mark.slow
def test_a_second_script_finds_every_program_in_jaxs_cache(tmp_path, monkeypatch):
    """These two seeds make NumPyro order the fields of a prior differently."""
    script = f"""
import jax
jax.config.update("jax_compilation_cache_dir", {str(tmp_path)!r})
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
{SMALL_FIT}
print(model.fit(curves, chains=1, draws=5, warmup=5).idata.posterior["noise"].values.tolist())
"""
    monkeypatch.setenv("PYTHONHASHSEED", "1")
    first, stored = run(script), set(tmp_path.iterdir())
    assert any("advance" in path.name for path in stored)
    monkeypatch.setenv("PYTHONHASHSEED", "6")
    assert run(script) == first
    assert set(tmp_path.iterdir()) == stored
