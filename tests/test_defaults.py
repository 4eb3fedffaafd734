"""The default model, and the parts that it is made of, on curves that break the plain model."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wgpfr_bayes as wg
from benchmarks import subjects
from models.calibration import hard_cases as cases
from tests import reference
from tests.drawn import as_curves, with_linked_bumps
from wgpfr_bayes import kernels as k
from wgpfr_bayes.regression import recipe_of
from wgpfr_bayes.runtime import precise

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
PLAIN = {"kernel": k.Matern32(), "basis": wg.BSpline(6)}
TIMES = np.linspace(0, 1, 15)


def chosen(curves, formula="~ 1", **options):
    with precise():
        return recipe_of(wg.WGPFR(formula, **options)).start(curves)[1]


def kinds(fit):
    return [finding.kind for finding in fit.diagnose().findings]


@pytest.mark.parametrize(("offsets", "rank", "stiff"), [(5, 2, True), (5, 0, False), (0, 2, False)])
def test_beside_modes_lasting_residuals_get_a_stiff_envelope(offsets, rank, stiff):
    rng, kernel = np.random.default_rng(0), k.Matern32() * k.Envelope()
    values = cases.ordinary(rng, 30, TIMES) + rng.normal(0, offsets, (30, 1, 2))
    model = wg.WGPFR(kernel=kernel + k.Modes(rank) if rank else kernel)
    prior = model.default_priors(cases.as_curves(values, TIMES))["envelope"]
    assert (np.asarray(prior.scale)[..., 2:] < 0.02).all() == stiff


def test_a_number_with_two_values_may_take_others():
    values, dose = cases.ordinary(np.random.default_rng(0), 14, TIMES), 1 + 9 * (np.arange(14) % 2)
    curves = cases.as_curves(values * dose[:, None, None], TIMES, dose=dose)
    coding = chosen(curves, "~ log(dose)").coding
    low, between, high, beyond = coding.scale_design(pd.DataFrame({"dose": [1, 3, 10, 1000]}))
    assert low < between < high == beyond


@pytest.mark.slow
@pytest.mark.statistical
def test_the_draws_of_a_default_fit_with_modes_make_the_same_fit():
    curves = as_curves(with_linked_bumps(np.random.default_rng(0), 2.0))
    model, at = wg.WGPFR(uncertainty="model"), curves.select([0])
    fit = model.fit(curves, chains=1, warmup=50, draws=20, progress=False)
    posterior = fit.idata["posterior"]
    assert posterior.sizes["mode"] == 2
    again = model.program(curves).to_fit({name: posterior[name].values for name in posterior})
    scores = [each.predict(at, use_training=False).log_prob(at) for each in (fit, again)]
    assert_allclose(*scores, atol=0.05)


def test_what_is_given_means_what_it_meant():
    curves = cases.unequal_spreads(np.random.default_rng(0))
    names = ["amplitude", "length_scale", "noise", "coefficients"]
    assert list(wg.WGPFR("~ wide", **PLAIN).default_priors(curves)) == names
    assert not chosen(curves, priors={"coefficients": dist.Normal(0, 1)}).chart.phi.smooth
    assert not chosen(curves, priors="flat").chart.phi.smooth
    assert chosen(curves, priors=wg.WGPFR().default_priors(curves)).chart.phi.smooth


def test_unequal_spreads_are_found_and_then_fitted():
    curves = cases.unequal_spreads(np.random.default_rng(0))
    plain = wg.WGPFR("~ wide", uncertainty="model", **PLAIN).fit(curves, "map")
    found = next(f for f in plain.diagnose().findings if f.kind == "unequal_spread")
    assert 'scale="~ C(wide)"' in found.message
    fit = wg.WGPFR("~ wide", scale="~ wide", **PLAIN).fit(curves, "map")
    ratios = np.exp(fit.summary()["mean"])
    assert ratios["log_scale[wide]"] == pytest.approx(2, rel=0.15)
    assert ratios["log_noise_scale[wide]"] == pytest.approx(1, rel=0.4)
    assert not kinds(fit.with_uncertainty("model"))


def test_a_column_that_the_scale_has_is_not_advised_again():
    """The wide curves lie further out, but are no rougher."""
    rng, wide = np.random.default_rng(0), np.arange(60) % 2
    values = cases.ordinary(rng, 60, TIMES) + rng.normal(0, 3, (60, 1, 2)) * wide[:, None, None]
    fit = wg.WGPFR("~ g", scale="~ g", **PLAIN).fit(cases.as_curves(values, TIMES, g=wide), "map")
    assert "unequal_spread" not in kinds(fit)  # checked regions allow for it
    findings = fit.with_uncertainty("model").diagnose().findings
    found = next(f for f in findings if f.kind == "unequal_spread")
    assert "fit unlike curves separately" in found.message


def test_a_pinned_kernel_is_a_process_conditioned_on_its_start():
    curves = reference.flat_curves()
    values = {"amplitude": 1.0, "length_scale": 0.4, "start": 0.1, "noise": 0.2}
    fit = wg.WGPFR("~ 0", kernel=k.Matern32() * k.Pinned(), priors=values).fit(curves, "map")
    times = np.r_[0, curves.times[:7]]
    gram = reference.gram(times, times, 1.0, 0.4) + np.diag([0.01] + [0.04] * 7)
    covariance = reference.conditional(gram, np.arange(8) == 0, np.zeros(1))[1]
    expected = reference.log_normal(reference.centred(fit, curves).reshape(8, 7), covariance)
    assert fit.trace["objective"].iloc[-1] == pytest.approx(expected.sum(), abs=1e-8)


def test_a_concurrent_effect_is_recovered_on_the_sphere():
    rng, truth = np.random.default_rng(0), wg.datasets.simulate("sphere", 20, 15)
    space, wind = truth.curves.manifold, rng.normal(5, 1, (20, 15))
    east = space.frame(truth.points)[..., 0, :]
    points = space.exp(truth.points, (0.05 * truth.times * (wind - 5))[..., None] * east)
    curves = wg.Curves.from_arrays(
        points, truth.times, manifold=space, covariates={"group": np.arange(20) // 10}
    ).assign(wind=wind.ravel())
    fit = wg.WGPFR("~ group + concurrent(wind)", **PLAIN).fit(curves, "map")
    assert fit.terms == ("Intercept", "group", "concurrent(wind)")
    assert_allclose(fit.effect("wind", [0.1, 0.9])["length"], [0.005, 0.045], atol=0.005)
    settings = [{"group": 0, "wind": speed} for speed in (4, 6)]
    assert_allclose(fit.contrast(*settings, [0.9])["length"], 0.09, atol=0.01)
    assert not kinds(fit)


def test_predict_warns_where_few_curves_of_the_group_reach():
    curves = reference.flat_curves(16)
    curves = curves.take((curves.times < 0.55) | (curves.index % 2 == 0) | (curves.index == 1))
    fit = wg.WGPFR("~ x", **PLAIN).fit(curves, "map")
    at = pd.DataFrame({"curve": ["a", "b", "b"], "x": [0, 1, 1], "time": [0.9, 0.3, 0.9]})
    with pytest.warns(
        wg.DataWarning, match="1 rows. For curve 'b' at time 0.9, it is 1 with x = 1"
    ):
        fit.predict(at)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::wgpfr_bayes.studies.StudyWarning")
@pytest.mark.optimised
def test_a_placebo_shows_that_subjects_were_ignored():
    curves = cases.with_subjects(np.random.default_rng(0), 12, 8, 8, effect=0)
    options = {"replications": 20, "progress": False}
    without, within = (
        wg.studies.placebo(wg.WGPFR(formula, **PLAIN), curves, "subject", **options)
        for formula in ("~ 1", "~ (1 | subject)")
    )
    assert without.interval[0] > 0.3 and within.rate <= 0.25 and len(within.table) == 20
    assert repr(within).startswith(f"A random label is an effect in {20 * within.rate:.0f} of 20")


@pytest.mark.slow
@pytest.mark.statistical
def test_the_rats_have_no_growth_spurt_and_an_allometry(data_folder):
    curves = subjects.rats(data_folder)
    at = pd.DataFrame({"curve_id": "mean", "age_days": [148.5, 149.5]})
    mean = wg.WGPFR().fit(curves, "map").predict(at, target="mean").mean
    print("rad a day", curves.manifold.dist(*mean))
    assert curves.manifold.dist(*mean) < 0.0008
    fit = wg.WGPFR("~ concurrent(log(centroid_size))").fit(curves, "map")
    assert fit.diagnose().ok and fit.effect("centroid_size")["length"].min() > 0
