"""Every ArviZ function that the manual names, under the name that the installed version has."""

import re
from pathlib import Path

import arviz as az
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import wgpfr_bayes as wg
from wgpfr_bayes import kernels, plots

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning")
NEW, ROOT = not az.__version__.startswith("0."), Path(__file__).parents[2]
TIMES = np.linspace(0, 1, 6)


def fitted(**priors):
    curves = wg.datasets.simulate("sphere", 16, 8).curves
    model = wg.WGPFR("~ group", kernel=kernels.Matern32(), basis=wg.BSpline(5), priors=priors)
    return model.fit(curves, chains=2, draws=250, progress=False)


@pytest.fixture(scope="module")
def fit():
    return fitted(length_scale=dist.LogNormal(np.log([0.9, 0.3]), np.array([0.1, 2.0])))


@pytest.fixture(scope="module")
def by_curve(fit):
    return fit.loo_predictive(draws=250)


def pit(data, name):
    return np.asarray(az.loo_pit(data, var_names=[name])[name] if NEW else az.loo_pit(data, y=name))


def test_the_manual_names_no_function_that_is_not_called_here():
    def named(paths):
        text = "".join(path.read_text(encoding="utf-8") for path in paths)
        return set(re.findall(r"\b(?:az|arviz)\.(?!md\b)([a-z_]+)\b", text))

    manual = named(
        [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    )
    assert len(manual) > 6 and manual <= named([Path(__file__)])


def test_the_log_prior_is_that_of_scipy(fit):
    idata = fit.extend("log_prior")
    expected = stats.lognorm([0.1, 2.0], scale=[0.9, 0.3]).logpdf(
        idata["posterior"]["length_scale"]
    )
    np.testing.assert_allclose(idata["log_prior"]["length_scale"], expected.sum(axis=-1), rtol=1e-5)
    assert set(idata["log_prior"].data_vars) == {
        "amplitude",
        "length_scale",
        "noise",
        "coefficients",
    }


def test_power_scaling_finds_the_prior_that_fights_the_data(fit):
    idata, names = fit.extend("log_prior", "log_likelihood"), ["length_scale"]
    if NEW:
        found = az.psense(idata, var_names=names, group_var_names=names)["length_scale"]
        table = az.psense_summary(idata, var_names=names, prior_var_names=names)
        assert "conflict" in table["diagnosis"].iloc[0]
    else:
        found = az.psens(idata, var_names=names, component_var_names=names)
    assert found.sel(group="axis1") > max(0.05, 2 * found.sel(group="axis2"))


@pytest.mark.slow
def test_the_default_priors_hardly_matter_on_curves_from_the_model():
    curves = wg.datasets.simulate("sphere", curves=20, points=15).curves
    fit = wg.WGPFR("~ group", uncertainty="model").fit(curves, progress=False)
    idata, draws = fit.extend("log_prior"), fit.effect("group", [0.5], draws=True)["draws"]
    idata["posterior"]["effect"] = draws.rename(coordinate="direction")
    names = ["amplitude", "length_scale", "noise", "effect"]
    found = (az.psense if NEW else az.psens)(idata, var_names=names)
    assert max(float(found[name].max()) for name in names) < 0.08
    assert found["effect"].max() < 0.03


def test_an_effects_draws_can_be_power_scaled():
    fit = fitted(group=dist.Normal(0.0, 0.01)).with_uncertainty("model")
    idata, draws = fit.extend("log_prior"), fit.effect("group", [0.5], draws=True)["draws"]
    idata["posterior"]["effect"] = draws.rename(coordinate="direction")
    found = (
        az.psense(idata, var_names="effect")["effect"]
        if NEW
        else az.psens(idata, var_names="effect")
    )
    assert found.max() > 0.05


@pytest.mark.parametrize("kernel", [kernels.Noise(), kernels.Modes(1)], ids=repr)
def test_loo_pit_is_that_of_the_other_curves_mean(kernel):
    """One level and white noise: without curve m, its mean is the other curves' mean."""
    rng, mode = np.random.default_rng(0), np.array([0.0, 0.0])
    points = rng.normal(size=(5, 6, 2))
    curves = wg.Curves.from_arrays(points, TIMES, manifold="euclidean")
    priors = {"noise": 1.0, "coefficients": dist.Normal(0.0, 100.0)}
    model = wg.WGPFR(kernel=kernel, basis=wg.Pointwise(), priors=priors)
    draws = {"noise": np.ones((1000, 2))}
    if isinstance(kernel, kernels.Modes):
        mode = np.array([0.8, -0.4])
        draws["modes"] = np.broadcast_to(mode[:, None, None], (1000, 1, 2, 1, 6))
    with wg.runtime.precise():
        data = model.program(curves, collapse=True).to_fit(draws).loo_predictive(draws=1000)
    errors = rng.normal(size=(20000, 1, 6, 2)) + rng.normal(size=(20000, 1, 1, 1)) * mode
    new = (points.sum(axis=0) - points) / 4 + np.sqrt(1 + 1 / 4) * errors
    for name, read in {
        "size": lambda p: p - points.mean(axis=0),
        "roughness": lambda p: np.diff(p, axis=-2),
    }.items():
        seen, drawn = (
            np.sqrt(np.mean(np.sum(read(p) ** 2, axis=-1), axis=-1)) for p in (points, new)
        )
        np.testing.assert_allclose(data["observed_data"][name], seen)
        replicates = data["posterior_predictive"][name].values[0]
        np.testing.assert_allclose(replicates.mean(axis=0), drawn.mean(axis=0), rtol=0.025)
        np.testing.assert_allclose(
            np.mean(replicates < seen, axis=0), np.mean(drawn < seen, axis=0), atol=0.05
        )


def test_loo_pit_is_uniform_under_the_right_kernel_and_not_under_a_wrong_one(fit, by_curve):
    for name in ("size", "roughness"):
        assert stats.kstest(pit(by_curve, name), "uniform").pvalue > 0.01
    white = wg.WGPFR("~ group", kernel=kernels.Noise()).fit(
        fit.curves, chains=2, draws=100, progress=False
    )
    assert np.median(pit(white.loo_predictive(), "roughness")) < 0.05


def test_the_plots_draw(fit, by_curve):
    calls = [
        lambda: az.plot_trace(fit.idata, var_names=["noise"]),
        lambda: az.plot_pair(fit.idata, var_names=["amplitude", "length_scale"]),
        lambda: az.plot_energy(fit.idata),
        lambda: az.plot_loo_pit(by_curve) if NEW else az.plot_loo_pit(by_curve, y="size"),
        lambda: az.plot_ppc_dist(by_curve) if NEW else az.plot_ppc(by_curve),
    ]
    for call in calls:
        plt.close("all")
        call()
        assert any(ax.has_data() for ax in plt.gcf().axes)


def test_prior_and_posterior_share_a_panel(fit):
    axes = plots.prior_posterior(fit, names=["noise[axis1]", "length_scale[axis2]"])
    assert [ax.get_title() for ax in axes] == ["log10 noise, axis 1", "log10 length scale, axis 2"]
    curves = sorted(
        (line.get_xdata() for line in axes[0].lines if len(line.get_xdata()) > 20), key=np.ptp
    )
    draws = np.log10(fit.idata["posterior"]["noise"].sel(group="axis1"))
    assert curves[0].min() < draws.median() < curves[0].max()
    assert np.ptp(curves[-1]) > 2.5 > np.ptp(curves[0])
    plt.close("all")


def test_tables_and_files(fit, tmp_path):
    idata = fit.extend("prior", "log_likelihood")
    assert len(az.summary(idata, group="prior", var_names=["amplitude", "noise"])) == 4
    elpd = az.loo(idata).elpd if NEW else az.loo(idata).elpd_loo
    assert elpd == pytest.approx(fit.loo(progress=False).elpd, abs=1.5)
    fit.save(tmp_path / "fit.nc")
    opened = az.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(opened["posterior"]["noise"], idata["posterior"]["noise"])
