"""A saved fit comes back as it was, and a file that is not one is refused."""

import datetime
import errno
import json
import os
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr

import wgpfr_bayes as wg
from tests.results.formats.make import FOLDER, answers
from wgpfr_bayes import kernels
from wgpfr_bayes.model import parameters
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.results.arviz_bridge import arviz
from wgpfr_bayes.runtime import precise
from wgpfr_bayes.storage import netcdf, values, version_1

pytestmark = pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and permissions")
ROOT = Path(__file__).parents[2]
IDS = ["007", "7", "NA", "", "=1+1", "Zoë/\0"]


def curves_of(table, manifold="sphere"):
    point = ["x", "y", "z"]
    return wg.Curves.from_frame(table, manifold=manifold, curve="curve", time="time", point=point)


def fitted(curves, formula="~ C(code) + scale(size)", **options):
    options = {"kernel": kernels.Matern32(), "basis": wg.BSpline(4)} | options
    return wg.WGPFR(formula, **options).fit(curves, "map")


def reloaded(fit, folder, manifold=None):
    fit.save(folder / "fit.nc")
    return wg.load(folder / "fit.nc", manifold)


def assert_same_answers(a, b, table):
    expected, found = (answers(fit, table) for fit in (a, b))
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-12, atol=1e-12)


def changed(fit, **parts):
    """The fit with parts of its specification swapped, which saves compiling another model."""
    state = fit._state
    model = replace(state.model, spec=replace(state.model.spec, **parts))
    return wg.Fit(replace(state, estimate=replace(state.estimate, model=model)))


def child(code, *args):
    command = [sys.executable, "-c", code, *map(str, args)]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)


@pytest.fixture(scope="module")
def table():
    table = wg.datasets.simulate(curves=6, points=8).curves.to_frame()
    number = table["curve"].to_numpy()
    return table.assign(
        curve=[f"id{name}" for name in np.array(IDS, object)[number]],
        code=np.array(["01", "1"])[number % 2],
        size=np.array([3, 1, 4, 1, 5, 9])[number],
    )


@pytest.fixture(scope="module")
def fit(table):
    return fitted(curves_of(table))


@pytest.fixture(scope="module")
def contents(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    fit.save(path)
    return path.read_bytes()


@pytest.fixture
def path(contents, tmp_path):
    (tmp_path / "fit.nc").write_bytes(contents)
    return tmp_path / "fit.nc"


def test_a_loaded_fit_is_the_saved_one(fit, path, table):
    loaded = wg.load(path)
    assert_same_answers(fit, loaded, table)
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(
        loaded.curves.to_frame(), fit.curves.to_frame().drop(columns="group")
    )
    pd.testing.assert_frame_equal(loaded.trace, fit.trace)
    pd.testing.assert_frame_equal(loaded.summary(coefficients=True), fit.summary(coefficients=True))
    xr.testing.assert_allclose(loaded.effect("size"), fit.effect("size"), rtol=0, atol=1e-12)
    assert_same_answers(fit, reloaded(loaded, path.parent), table)
    assert os.listdir(path.parent) == ["fit.nc"]


def test_arviz_opens_the_file_by_itself(fit, path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        opened = arviz().from_netcdf(str(path))
    for group in ("posterior", "sample_stats"):
        for name, array in fit.idata[group].items():
            xr.testing.assert_equal(opened[group][name].load(), array)
    np.testing.assert_array_equal(opened["observed_data"]["point"], fit.curves.points)


def test_further_groups_are_kept(fit, tmp_path):
    scores = xr.Dataset(
        {"curves": (("chain", "draw", "curve"), [[[1.5, -2.0]]])}, {"curve": [4, 2]}
    )
    loaded = reloaded(wg.Fit(fit._state, {"log_likelihood": scores}), tmp_path)
    xr.testing.assert_equal(loaded.idata["log_likelihood"]["curves"], scores["curves"])


def test_a_fixed_chart_keeps_the_design_of_its_own_fit(fit, table, tmp_path):
    table = table.assign(size=table["size"] ** 2)
    other = fitted(curves_of(table), base=fit)
    assert_same_answers(other, reloaded(other, tmp_path), table)


def test_later_defaults_do_not_reach_a_saved_fit(fit, path, monkeypatch):
    expected = fit._state.model.priors["noise"].scale
    monkeypatch.setattr(parameters, "LOG_WIDTH", 99.0)
    with precise():
        model = wg.load(path)._state.model
        for each in (model, model.shared(), model.anchored_at(model.chart.coefficients)):
            np.testing.assert_array_equal(each.priors["noise"].scale, expected)


def test_another_coding_of_the_covariates_is_refused(path, monkeypatch):
    monkeypatch.setattr("wgpfr_bayes.model.formula.design._level_name", lambda level: f"<{level}>")
    with pytest.raises(wg.InputError, match="does not give the design"):
        wg.load(path)


@pytest.mark.parametrize(
    "levels",
    [
        ["1", "01"],
        [1, 2],
        [0.5, 2.0],
        [True, False],
        pd.Categorical(["b", "a"], ["b", "a"]),
        pd.to_datetime(["2024-01-02", "2024-03-04"]),
        [datetime.date(2024, 1, 2), datetime.date(2024, 3, 4)],
        pd.cut([1, 9], [0, 5, 10]),
    ],
    ids=["text", "whole", "real", "boolean", "categorical", "timestamp", "date", "interval"],
)
def test_levels_keep_their_kind(levels):
    table, formula = pd.DataFrame({"a b": levels}, index=["007", "NA"]), Formula("~ C(`a b`)")
    back = values.from_dataset(values.to_dataset(table), None)
    pd.testing.assert_frame_equal(back, table)
    np.testing.assert_array_equal(Design(formula, back).rows(table), Design(formula, table).matrix)


def test_every_kernel_and_basis_comes_back():
    k = kernels
    smooth = k.SquaredExponential("a", "b/c", name="wide") + k.Matern12() * k.Envelope(3)
    rest = k.Periodic("a", period=360) * (k.Matern32() + k.Matern52()) + k.Periodic()
    parts = [
        k.HeavyTailed(smooth + rest + k.Linear("a", "d") + k.Constant(name="c") + k.Noise()),
        wg.Fourier(5, period=2.5),
        wg.Pointwise(),
    ]
    assert values.from_dataset(values.to_dataset(parts), None) == parts


@pytest.mark.slow
def test_every_listed_prior_keeps_its_density():
    root = np.array([[1.1, 0.0], [0.3, 0.7]])
    with precise():
        normal = dist.Normal(0.3, 1.7)
        examples = [
            dist.MatrixNormal(root, root, 2 * root),
            dist.MultivariateNormal(root[1], covariance_matrix=root @ root.T),
            dist.MultivariateStudentT(3.5, root[1], root),
            dist.StudentT(3.5, 0.3, 1.7),
            normal.expand((2,)),
            normal.expand((2, 2)).to_event(1),
            dist.FoldedDistribution(normal),
            dist.TruncatedNormal(0.3, 1.7, low=0.1),
            dist.TruncatedCauchy(0.3, 1.7, high=2.1),
            dist.TruncatedNormal(0.3, 1.7, low=0.1, high=2.1),
            dist.LeftTruncatedGamma(dist.Gamma(2.0, 1.7), 0.1),
            dist.RightTruncatedGamma(dist.Gamma(2.0, 1.7), 2.1),
            dist.TwoSidedTruncatedGamma(dist.Gamma(2.0, 1.7), 0.1, 2.1),
        ]
        made = {type(example).__name__ for example in examples}
        for name in version_1.PRIORS.keys() - made:
            examples.append(getattr(dist, name)(*[0.3, 1.7][: len(version_1.PRIORS[name])]))
        held = [jax.tree.map(lambda leaf: np.asarray(leaf, float), each) for each in examples]
        stored = values.from_dataset(values.to_dataset(held), None)
        for example, back in zip(examples, stored, strict=True):
            assert type(back) is type(example) and back.shape() == example.shape()
            at = (root + 0.7) / 2
            np.testing.assert_allclose(back.log_prob(at), example.log_prob(at), rtol=1e-14)


def test_chosen_priors_and_fixed_values_are_kept(fit, tmp_path):
    chosen = {"noise": 0.01, "amplitude": dist.Gamma(2, 30.5), "length_scale": dist.Delta(0.25)}
    loaded = reloaded(changed(fit, priors=chosen), tmp_path)
    with precise():
        back = loaded._state.model.priors
    assert back["noise"].tolist() == [0.01, 0.01] and back["length_scale"].tolist() == [0.25, 0.25]
    gamma = back["amplitude"]
    assert (type(gamma), gamma.concentration, gamma.rate) == (dist.Gamma, 2, 30.5)


def test_code_of_the_users_own_is_refused_by_name(fit, path, contents):
    class Gamma(dist.Gamma):
        pass

    class Rough(kernels.Matern32):
        pass

    with pytest.raises(wg.InputError, match="prior of 'noise', a Gamma"):
        changed(fit, priors={"noise": Gamma(2.0, 3.0)}).save(path)
    with pytest.raises(wg.InputError, match="holds a Rough"):
        changed(fit, kernel=Rough()).save(path)
    assert path.read_bytes() == contents


def test_a_manifold_of_the_users_own_is_passed_again(table, tmp_path):
    class Ball(wg.Sphere):
        pass

    fit = fitted(curves_of(table, Ball(2)))
    assert_same_answers(fit, reloaded(fit, tmp_path, Ball(2)), table)
    with pytest.raises(wg.InputError, match="manifold of your own, Ball"):
        wg.load(tmp_path / "fit.nc")
    with pytest.raises(wg.InputError, match="does not match"):
        wg.load(tmp_path / "fit.nc", wg.Sphere(2))


@pytest.mark.parametrize("version", range(1, netcdf.VERSION + 1))
def test_the_kept_file_of_each_format_predicts_as_it_did(version):
    fit = wg.load(FOLDER / f"version_{version}.nc")
    expected = json.loads((FOLDER / f"version_{version}.json").read_text())
    for name, found in answers(fit, fit.curves.to_frame()).items():
        np.testing.assert_allclose(found, expected[name], rtol=1e-8, atol=1e-8, err_msg=name)


def test_a_newer_format_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["wgpfr_bayes_format"] = netcdf.VERSION + 1
    with pytest.raises(wg.InputError, match=f"format version {netcdf.VERSION + 1}.*Upgrade"):
        wg.load(path)


@pytest.mark.parametrize("share", [0, 1e-4, 0.01, 0.5, 0.999])
def test_a_cut_off_file_is_refused(path, contents, share):
    path.write_bytes(contents[: int(share * len(contents))])
    with pytest.raises(wg.InputError, match=r"fit\.nc' is cut off"):
        wg.load(path)


def test_a_changed_bit_in_the_draws_or_the_model_is_noticed(fit, path, contents):
    for needle in (fit._state.estimate.draws["noise"].tobytes(), b"Matern32"):
        spoilt = bytearray(contents)
        spoilt[contents.index(needle)] ^= 1
        path.write_bytes(spoilt)
        with pytest.raises(wg.InputError, match="damaged"):
            wg.load(path)


def test_foreign_and_absent_files_are_refused(table, tmp_path):
    table.to_csv(tmp_path / "table.csv")
    table.to_pickle(tmp_path / "table.pkl")
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name in ("table.csv", "table.pkl", "other.nc"):
        with pytest.raises(wg.InputError, match="is not a fit of wgpfr_bayes"):
            wg.load(tmp_path / name)
    for absent in (tmp_path / "absent.nc", tmp_path):
        with pytest.raises(wg.InputError, match="Cannot read"):
            wg.load(absent)
    with pytest.raises(wg.InputError, match="path of a file"):
        wg.load(None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scale(size)", "open('made', 'w')", "open"),
        ('"class": "Matern32"', '"class": "Path"', "'Path'.*does not know"),
    ],
)
def test_nothing_in_a_file_is_run(path, monkeypatch, old, new, message):
    monkeypatch.chdir(path.parent)
    groups = netcdf.read_file(path)
    groups["wgpfr_model"].attrs["tree"] = groups["wgpfr_model"].attrs["tree"].replace(old, new)
    path.write_bytes(netcdf.to_bytes(groups))
    with pytest.raises(wg.InputError, match=message):
        wg.load(path)
    assert os.listdir() == ["fit.nc"]


def test_a_failed_save_says_why_and_leaves_the_earlier_file(fit, path, contents, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(wg.InputError, match="folder that exists"):
        fit.save(path.parent / "absent" / "fit.nc")
    with pytest.raises(wg.InputError, match="is not a file"):
        fit.save(path.parent)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(wg.InputError, match="No space left"):
        changed(fit, basis=None).save(path)
    assert path.read_bytes() == contents and os.listdir(path.parent) == ["fit.nc"]


@posix
def test_a_write_protected_file_is_not_replaced(fit, path, contents):
    path.chmod(0o444)
    with pytest.raises(wg.InputError, match="write-protected"):
        changed(fit, basis=None).save(path)
    assert path.read_bytes() == contents


@pytest.mark.parametrize("name", ["n" * 300, "n" * 300 + "/fit.nc", "fit.nc/fit.nc", "a\0b"])
def test_a_name_that_no_file_can_have_is_refused(fit, path, name):
    for use in (fit.save, wg.load):
        with pytest.raises(wg.InputError):
            use(path.parent / name)


def test_a_closed_folder_is_refused(fit, path, monkeypatch):
    """Root may enter any folder, so the system's answer to other users is put in its place."""
    stat = os.stat

    def closed(name, **options):
        if str(name).startswith(str(path)):
            raise PermissionError(errno.EACCES, "Permission denied")
        return stat(name, **options)

    monkeypatch.setattr(os, "stat", closed)
    with pytest.raises(wg.InputError, match="Permission denied"):
        fit.save(path)


@posix
def test_saving_follows_a_link_and_keeps_permissions(fit, path):
    path.chmod(0o600)
    (link := path.with_name("link.nc")).symlink_to(path)
    changed(fit, basis=None).save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert wg.load(path)._state.model.spec.basis is None


KILLED = """
import resource, signal, sys
import wgpfr_bayes as wg

fit = wg.load(sys.argv[1])
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
fit.save(sys.argv[2])
"""


@posix
@pytest.mark.slow
def test_a_process_killed_while_saving_leaves_the_earlier_file(path, contents):
    """The system kills the child when it has written 10,000 bytes to one file."""
    with child(KILLED, FOLDER / "version_1.nc", path) as process:
        assert process.wait() == -signal.SIGXFSZ
    assert [each.stat().st_size for each in path.parent.glob(".fit.nc.*.partial")] == [10_000]
    assert path.read_bytes() == contents


INTERRUPTED = """
import signal, sys, threading, time
import jax, numpy as np
import wgpfr_bayes as wg

def announce():
    while not any(each.name.startswith("ThreadPool") for each in threading.enumerate()):
        time.sleep(0.01)
    print("sampling", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
curves = wg.datasets.simulate(curves=6, points=8).curves
model = wg.WGPFR(kernel=wg.kernels.Matern32())
options = {"chains": 2, "warmup": 20, "progress": False}
before = model.fit(curves, draws=5, **options).summary()["mean"]
threading.Thread(target=announce, daemon=True).start()
try:
    model.fit(curves, draws=10**8, **options)
except KeyboardInterrupt:
    print("stopped", flush=True)
after = model.fit(curves, draws=5, **options).summary()["mean"]
print("same", before.equals(after), "float64", jax.config.jax_enable_x64)
"""


@posix
@pytest.mark.slow
def test_ctrl_c_stops_a_fit_and_the_next_one_works():
    with child(INTERRUPTED) as process:
        try:
            assert process.stdout.readline() == "sampling\n"
            time.sleep(2)
            process.send_signal(signal.SIGINT)
            output = process.communicate(timeout=120)[0]
        finally:
            process.kill()
    assert output.splitlines() == ["stopped", "same True float64 False"]
