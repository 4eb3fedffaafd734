import os
import sys
from pathlib import Path

import jax
import pytest
from jaxtyping import install_import_hook

from tests import scripts, shapes

install_import_hook(shapes.PACKAGES, "tests.shapes.check")


def pytest_configure():
    """Give each worker one core: XLA is much slower when its threads hand work to each other."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and len(scripts.CORES) == int(os.environ["PYTEST_XDIST_WORKER_COUNT"]):
        os.sched_setaffinity(0, [scripts.CORES[int(worker.removeprefix("gw"))]])


def pytest_runtest_setup(item):
    """Most tests are small, and spend far longer compiling than computing."""
    heavy = item.get_closest_marker("optimised") or "data_folder" in item.fixturenames
    jax.config.update("jax_disable_most_optimizations", not heavy)
    os.environ[scripts.UNOPTIMISED] = str(int(not heavy))  # workers must give the same bits


@pytest.fixture
def terminal(monkeypatch):
    """Call it to make the captured error stream pass for a terminal."""
    return lambda: monkeypatch.setattr(sys.stderr, "isatty", lambda: True)


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real data sets, which are not part of the repository."""
    if not os.environ.get("WGPFR_DATA"):
        pytest.skip("set WGPFR_DATA to the folder of real data sets")
    return Path(os.environ["WGPFR_DATA"])


@pytest.fixture(scope="session")
def journeys_fit():
    from tests import journeys

    return journeys.MODEL.fit(journeys.read(journeys.journeys(90, seed=0)), "map")


@pytest.fixture(scope="session")
def subjects_fit():
    from tests import reporting

    return reporting.fit()
