import multiprocessing
import runpy
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import wgpfr_bayes as wg
from wgpfr_bayes import studies
from wgpfr_bayes.studies.identity import digest


def generate(seed, size=5):
    return np.random.default_rng(seed).normal(size=size)


def score(result, data):
    return {"estimate": result, "first": data[0]}


MODELS = {"mean": lambda data, seed: jnp.mean(data), "jitter": lambda data, seed: generate(seed)[0]}


def study(generate=generate, models=MODELS, score=score, **options):
    return studies.replicate(
        generate, models, score, **{"replications": 4, "progress": False} | options
    )


def test_models_share_each_replicates_data_and_get_another_seed():
    table = study()
    assert list(table) == ["replicate", "model", "estimate", "first", "error", "warnings"]
    assert table["replicate"].tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert table["model"].tolist() == ["mean", "jitter"] * 4
    assert table.groupby("replicate")["first"].nunique().eq(1).all()
    assert table["first"].nunique() == 4
    assert (table["estimate"] != table["first"]).all()
    assert table[["error", "warnings"]].isna().all(axis=None)
    assert not set(study(seed=1)["first"]) & set(table["first"])


@pytest.mark.parametrize(
    "rows",
    [
        [{"task": "a", "x": 1.0}, {"task": np.str_("b"), "x": np.float32(2)}],
        pd.DataFrame({"task": ["a", "b"], "x": [1.0, 2.0]}),
        pd.DataFrame({"x": [1.0, 2.0]}, index=pd.Index(["a", "b"], name="task")),
        pd.DataFrame({"x": [1.0, 2.0]}, index=["a", "b"]),
    ],
)
def test_a_score_may_have_several_rows(rows):
    table = study(score=lambda result, data: rows, replications=1)
    assert table.iloc[:, 2].tolist() == ["a", "b"] * 2
    assert table["x"].tolist() == [1, 2, 1, 2]


def test_failures_and_warnings_are_recorded_and_counted():
    def fragile(data, seed):
        warnings.warn("still moving", wg.ConvergenceWarning, stacklevel=1)
        return 1 / int(data[0] > 0)

    with pytest.warns(studies.StudyWarning) as caught:
        table = study(models={"fragile": fragile, "mean": MODELS["mean"]}, replications=8)
    fragile, mean = (table[table["model"] == name] for name in ("fragile", "mean"))
    failed = mean["first"].to_numpy() <= 0
    assert 0 < failed.sum() < 8
    assert fragile["error"].notna().tolist() == failed.tolist()
    assert fragile["error"].dropna().str.startswith("ZeroDivisionError").all()
    assert fragile["warnings"].eq("ConvergenceWarning: still moving").all()
    assert mean[["error", "warnings"]].isna().all(axis=None)
    assert f"{failed.sum()} of 16 fits failed" in str(caught[0].message)
    assert "8 did not converge" in str(caught[1].message)


def test_a_failed_generator_fails_each_model():
    with pytest.warns(studies.StudyWarning, match="8 of 8 fits failed"):
        assert study(generate=lambda seed: {}["x"])["error"].eq("KeyError: 'x'").all()


def test_a_folder_continues_and_computes_only_what_it_lacks(tmp_path):
    log, folder = tmp_path / "log", tmp_path / "study"

    def logged(seed):
        with log.open("a") as file:
            file.write("x")
        return generate(seed)

    study(logged, replications=3, folder=folder)
    (folder / "job-00001.json").write_text('[{"mod')
    assert_frame_equal(study(logged, replications=5, folder=folder), study(replications=5))
    assert log.read_text() == "x" * 6
    assert_frame_equal(study(logged, replications=2, folder=folder), study(replications=2))


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"generate": partial(generate, size=6)},
        {"models": {"mean": MODELS["jitter"], "jitter": MODELS["mean"]}},
        {"score": lambda result, data: {"estimate": result, "first": data[1]}},
        {"fit_options": {"draws": 10}},
    ],
)
def test_a_folder_refuses_another_study(tmp_path, change):
    first = study(folder=tmp_path)
    with pytest.raises(
        wg.InputError, match=f"another study, which differs in: {next(iter(change))}"
    ):
        study(folder=tmp_path, **change)
    assert_frame_equal(study(folder=tmp_path), first)


def test_the_identity_follows_values_and_not_objects():
    def global_user(size):
        namespace = {"SIZE": {"n": size}}
        exec(
            "def helper(): return SIZE['n']\ndef f(seed): return [helper() for _ in 'a']", namespace
        )
        return namespace["f"]

    makers = [
        global_user,
        lambda k: lambda seed: k,
        lambda k: partial(wg.datasets.simulate, wg.Sphere(k)),
        lambda k: wg.datasets.simulate(curves=2, points=3, seed=k).curves,
        lambda k: wg.WGPFR(f"~ I(x ** {k})"),
        lambda k: wg.WGPFR(kernel=wg.kernels.Matern32(f"x{k}")),
        lambda k: wg.WGPFR(kernel={2: wg.kernels.Matern12, 3: wg.kernels.Matern32}[k]()),
        lambda k: wg.WGPFR(basis=wg.BSpline(k + 4)),
        lambda k: wg.WGPFR(priors={"noise": dist.LogNormal(0.0, k)}),
        lambda k: wg.WGPFR(priors={"noise": dist.TruncatedNormal(1.0, k, low=0.0)}),
        lambda k: wg.WGPFR(priors={"noise": dist.HalfNormal(k).expand([2]).to_event()}),
    ]
    for make in makers:
        assert digest(make(2)) == digest(make(2)) != digest(make(3))


def function_in(path, text):
    path.write_text(text)
    return runpy.run_path(path)["f"]


def test_a_global_named_like_an_attribute_or_a_local_is_no_part_of_the_identity(tmp_path):
    text = "def f(data): return [k for k in data.curves] + [used]\n"
    digests = [
        digest(function_in(tmp_path / f"{k}.py", text + more))
        for k, more in enumerate(["used = 1", "used = 1; curves = data = k = 3", "used = 2"])
    ]
    assert digests[0] == digests[1] != digests[2]


def test_the_identity_follows_a_functions_own_source_and_not_its_layout(tmp_path):
    texts = [
        "f, n = lambda a: a + 1, 10",
        "g, f, n = lambda a: a - 1, lambda a: (a+1), 20  # more replications",
        "f, g = lambda a: a - 1, lambda a: a + 1",
        "f = lambda a: lambda b: a + 1",
        "f = lambda a: lambda b: a - 1",
    ]
    first, same, *others = (
        digest(function_in(tmp_path / f"{k}.py", text)) for k, text in enumerate(texts)
    )
    assert first == same and len({first, *others}) == 4
    assert first.startswith("60a0fd5e18a6")  # on every Python


@pytest.mark.filterwarnings("error")
def test_an_edited_file_and_a_dataclass(tmp_path):
    text = "from dataclasses import *\n@dataclass\nclass A: n: int = 1\ndef f(): return A().n + 1"
    old = function_in(tmp_path / "a.py", text)
    before = digest(old)
    assert digest(function_in(tmp_path / "b.py", text.replace("= 1", "= 2"))) != before
    assert digest(function_in(tmp_path / "a.py", text.replace("+ 1", "* 1000"))) != before
    assert digest(old) != digest(function_in(tmp_path / "a.py", text.replace("+ 1", "* 1000")))


def test_a_function_without_source_is_known_by_what_it_does():
    plus, again, minus = (digest(eval(f"lambda a: a {sign} 1")) for sign in "++-")
    assert plus == again != minus


def test_a_script_without_a_file_resumes_its_own_folder(tmp_path):
    """As under `python -c`. A later global has the name of an attribute that `score` reads."""
    script = """
import numpy as np
from wgpfr_bayes import studies
def generate(seed): return np.random.default_rng(seed).normal(size=3)
def score(result, data): return {"first": data.real[0]}
models = {"none": lambda data, seed: None}
studies.replicate(generate, models, score, replications=2, folder=folder)
real = 1
table = studies.replicate(generate, models, score, replications=3, folder=folder)
"""
    names = {"folder": tmp_path, "__name__": "__main__"}
    exec(script, names)
    assert len(names["table"]) == 3


def test_a_folder_of_another_version_is_refused_with_the_cause(tmp_path, monkeypatch):
    study(folder=tmp_path)
    monkeypatch.setattr(wg, "__version__", "99")
    with pytest.raises(wg.InputError, match="another version of wgpfr_bayes"):
        study(folder=tmp_path, replications=5)
    assert len(list(tmp_path.glob("job-*"))) == 4


def test_threads_give_the_same_table_in_double_precision():
    with ThreadPoolExecutor(3) as pool:
        assert_frame_equal(study(executor=pool), study(), check_exact=True)
        widths = study(score=lambda *_: {"bytes": jnp.ones(1).itemsize}, executor=pool)
    assert widths["bytes"].eq(8).all()


def test_threads_never_run_two_jobs_at_once(tmp_path):
    def alone(data, seed):
        (tmp_path / "busy").mkdir()
        time.sleep(0.05)
        (tmp_path / "busy").rmdir()

    with ThreadPoolExecutor(4) as pool:
        assert study(models=alone, executor=pool)["error"].isna().all()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_forked_processes_are_refused():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(wg.InputError, match="spawn"):
        study(executor=pool)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replications": 0}, "replications"),
        ({"generate": 3}, "generate must be a function"),
        ({"models": {}}, "no model"),
        ({"models": {"a": "~ 1"}}, "Model 'a' is a str"),
        ({"fit_options": {"seed": 1}}, "fit_options"),
        ({"executor": 4}, "executor must be"),
        ({"score": lambda *_: 1.0}, "score returned a float"),
        ({"score": lambda *_: {"error": 1.0}}, "column 'error'"),
        ({"score": lambda *_: {"x": np.ones(2)}}, "one number"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(wg.InputError, match=message):
        study(**options)
