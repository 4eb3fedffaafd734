"""A study that is disturbed gives the table of one that is not."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

pytestmark = pytest.mark.slow

STUDY = """
import os, sys, time
from pathlib import Path

import jax
import numpyro.distributions as dist

from wgpfr_bayes import datasets, studies

HERE = Path({here!r})


def generate(seed):
    with (HERE / "log").open("a") as log:
        log.write("x")
    if (HERE / "log").stat().st_size >= 4:
        if (HERE / "stall").exists():
            print("stalled", flush=True)
            time.sleep(3600)
        try:
            (HERE / "crash").unlink()
            os._exit(1)
        except FileNotFoundError:
            pass
    return datasets.simulate(curves=2, points=4, seed=seed)


def model(data, seed):
    return dist.Normal(data.points.mean()).sample(jax.random.key(seed))


def run(**options):
    score = lambda result, data: dict(value=result)
    return studies.replicate(generate, model, score, replications=6, progress=False, **options)


if __name__ == "__main__":
    run(folder=HERE / "study")
"""


@pytest.fixture
def script(tmp_path):
    path = tmp_path / "script.py"
    path.write_text(STUDY.format(here=str(tmp_path)))
    return path


def test_a_killed_study_resumes(script, tmp_path):
    (tmp_path / "stall").touch()
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen(
        [sys.executable, script], stdout=subprocess.PIPE, env=environment
    ) as child:
        try:
            assert child.stdout.readline().strip() == b"stalled"
        finally:
            child.kill()
    (tmp_path / "stall").unlink()
    assert len(list((tmp_path / "study").glob("job-*"))) == 3

    run = runpy.run_path(str(script))["run"]
    resumed = run(folder=tmp_path / "study")
    assert (tmp_path / "log").read_text() == "x" * (4 + 3)
    assert resumed["value"].nunique() == 6
    assert_frame_equal(resumed, run(), check_exact=True)


def test_a_study_survives_the_loss_of_a_dask_worker(script, tmp_path):
    distributed = pytest.importorskip("distributed")
    run = runpy.run_path(str(script))["run"]
    (tmp_path / "crash").touch()
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        disturbed = run(executor=client)
    assert not (tmp_path / "crash").exists()
    assert len((tmp_path / "log").read_text()) > 6
    assert disturbed["value"].nunique() == 6
    assert_frame_equal(disturbed, run(), check_exact=True)
