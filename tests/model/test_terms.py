"""A new kind of term, in one file and one registration, against dense algebra."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import wgpfr_bayes as wg
from tests import reference
from tests.model.offsets_term import Offsets
from tests.model.test_program import (
    COLLAPSED,
    JOINT,
    dense_model,
    density,
    hyperparameters,
    pooled_axes,
)
from tests.problems import prepare
from wgpfr_bayes.model import terms
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.formula.parse import Formula

FORMULA = "~ x + offsets(site)"
FIXED = {"amplitude": 1.0, "length_scale": 0.4, "noise": 0.2, "site_sd": 0.7}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(terms, "KINDS", [Offsets])
    with jax.enable_x64(True):
        yield


def with_sites(curves=12, dim=1):
    data = reference.flat_curves(curves, dim=dim)
    site = np.arange(curves) // 3
    shifts = np.random.default_rng(1).normal(size=(curves, dim))[site][data.index]
    return replace(data, points=data.points + shifts).assign(site=[f"s{k}" for k in site])


def model(**options):
    return wg.WGPFR(FORMULA, **{"kernel": wg.kernels.Matern32(), "basis": wg.BSpline(4)} | options)


def site_covariance(phi, sites):
    sites = np.asarray(sites)
    return (sites[:, None] == sites) * (phi @ phi.T)


@pytest.mark.parametrize(
    ("text", "names"),
    [("offsets(site) + x", 2), ("~ offsets(site)", 1), ("~ 0 + x + offsets(site)", 1)],
)
def test_it_is_one_summand_among_the_ordinary_ones(text, names):
    formula = Formula(text)
    assert formula.further == (Offsets("site"),) and "site" not in formula.columns
    assert len(Design(formula, with_sites().rows.per_curve(formula.all_columns)).terms) == names


def test_the_densities_equal_the_dense_model_on_scaled_axes():
    model, data, problem = prepare(curves := with_sites(dim=4), FORMULA, axes=pooled_axes())
    theta, sd, axes = hyperparameters(2), np.array([0.7, 1.4]), model.chart.axes
    z, x, covariance = dense_model(model, data, theta)
    roots = axes.rotation * axes.scale * sd[[0, 1, 1, 1]]
    shared = site_covariance(model.chart.phi(data.times), curves.table["site"])
    covariance = covariance + np.kron(roots @ roots.T, shared)
    prior = reference.prior_covariance(model.priors["coefficients"])
    b, theta = np.random.default_rng(2).normal(0, 0.3, (4, 2, 4)), theta | {"site_sd": sd}

    elsewhere = problem.around({"site_offsets": np.ones((4, 4, 4)), "coefficients": b})
    for each in (problem, elsewhere):
        joint, collapsed = (
            density(each, JOINT, theta | {"coefficients": b}),
            density(each, COLLAPSED, theta),
        )
        assert float(joint[1]) == pytest.approx(
            reference.log_normal(z - x @ b.ravel(), covariance), abs=1e-8
        )
        assert float(collapsed[1]) == pytest.approx(
            reference.log_normal(z, covariance + x @ prior @ x.T), abs=1e-8
        )


def test_flat_priors_give_the_maximum_of_the_dense_likelihood():
    curves = with_sites()
    fit, other = (model(priors="flat").fit(curves, method) for method in ("map", "alternating"))
    z, x = (
        reference.centred(fit, curves),
        reference.regressors(fit, curves.times, curves.table["x"]),
    )
    shared = site_covariance(x[:, :4], curves.table["site"])

    def loss(logs):
        *kernel, sd = np.exp(logs)
        k = reference.residual_covariance(curves.times, curves.index, *kernel) + sd**2 * shared
        b = np.linalg.solve(x.T @ np.linalg.solve(k, x), x.T @ np.linalg.solve(k, z))
        return -reference.log_normal(z - x @ b, k)

    best = scipy.optimize.minimize(loss, np.log(list(FIXED.values())))
    for each in (fit, other):
        assert each.trace["objective"].iloc[-1] == pytest.approx(-best.fun, abs=1e-5)
        assert_allclose(each.summary()["mean"], np.exp(best.x), rtol=2e-3)


def test_draws_predictions_scores_and_files(tmp_path):
    curves = with_sites()
    fit = model(priors=FIXED | {"coefficients": dist.Normal(0, 2)}).fit(curves, draws=1000)
    fit = fit.with_uncertainty("model")
    new = pd.DataFrame({"curve": "new", "time": [0.2, 0.9], "x": 1, "site": "s2"})
    table = pd.concat([curves.to_frame(), new.assign(curve=-1)])
    times, owner = table["time"].to_numpy(), table["curve"].to_numpy()
    x = reference.regressors(fit, times, table["x"])
    k = reference.residual_covariance(times, owner, 1.0, 0.4, 0.2)
    k += 4 * x @ x.T + 0.49 * site_covariance(x[:, :4], table["site"])
    z, seen = reference.centred(fit, curves), owner >= 0
    mean, covariance = reference.conditional(k, seen, z)
    base = fit._state.model.chart.base.at(times[~seen]).points[:, 0]

    fit.save(tmp_path / "fit.nc")
    samples = wg.load(tmp_path / "fit.nc").predict(new).sample(20_000)[..., 0]
    assert_allclose(samples.mean(axis=0), base + mean, atol=0.08)
    assert_allclose(np.cov(samples.T), covariance, atol=0.1)
    assert list(fit.idata["posterior"]["site_offsets_term"])[1] == "Intercept[s1]"

    k, rest = k[np.ix_(seen, seen)], curves.index != 5
    mean, covariance = reference.conditional(k, rest, z[rest])
    expected = reference.log_normal(z[~rest] - mean, covariance)
    assert fit.loo("curve").pointwise["elpd"][5] == pytest.approx(expected, abs=1e-8)
    prior = fit.extend("prior", draws=2000)["prior"]["site_offsets"]
    assert float(prior.std()) == pytest.approx(0.7, rel=0.03)


def test_a_wrongly_fixed_scale_is_found():
    findings = model(priors={"site_sd": 100.0}).fit(with_sites(), "map").diagnose().findings
    assert "site_sd" in next(f.message for f in findings if f.kind == "prior_conflict")


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.optimised
def test_with_the_default_kernel():
    """Eight sites make a funnel, which needs the careful steps."""
    fit = model(kernel=None).fit(with_sites(24), progress=False, target_accept=0.95)
    means = fit.summary()["mean"]  # under NUTS the sites also get a mode
    spread = np.hypot(means["site_sd[axis1]"], means.filter(like="site_offsets_modes_sd").sum())
    assert fit.diagnose().ok and 0.4 < spread < 1.6
    assert fit.effect("x")["mean"].shape == (50, 1)
