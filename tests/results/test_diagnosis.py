"""Each finding fires on data with its fault, and none fires on data from the model."""

import dataclasses

import numpy as np
import numpyro.distributions as dist
import pytest

import wgpfr_bayes as wg
from wgpfr_bayes.results.diagnose.finding import Finding
from wgpfr_bayes.results.diagnose.report import Diagnosis

CURVES, POINTS = 20, 30
SPHERE = wg.Sphere(2)
IDS = [f"c{k:02}" for k in range(CURVES)]
MATERN = wg.kernels.Matern32()
TRUTH = {"amplitude": 0.05, "length_scale": 0.3, "noise": 0.01}


def simulate(**options):
    return wg.datasets.simulate(SPHERE, CURVES, POINTS, **options)


def curves_of(points):
    covariates = {"group": np.repeat(["a", "b"], CURVES // 2)}
    times = np.linspace(0, 1, POINTS)
    return wg.Curves.from_arrays(points, times, manifold=SPHERE, covariates=covariates, ids=IDS)


def disturbed(coordinates):
    points = simulate().points
    coordinates = np.broadcast_to(coordinates, (CURVES, POINTS, 2))
    return curves_of(SPHERE.exp(points, SPHERE.vector(SPHERE.frame(points), coordinates)))


def on_curves(chosen, values):
    coordinates = np.zeros((CURVES, POINTS, 2))
    coordinates[chosen] = values
    return disturbed(coordinates)


def diagnosed(curves, method="map", formula="~ group", kernel=MATERN, **options):
    return (
        wg.WGPFR(formula, kernel=kernel, **options).fit(curves, method, progress=False).diagnose()
    )


def kinds(diagnosis):
    return [finding.kind for finding in diagnosis.findings]


def only(diagnosis, kind):
    (finding,) = (each for each in diagnosis.findings if each.kind == kind)
    return finding


def priors_with(name, centre):
    """One tight prior among wide ones. All have one family, so that the fits share their code."""
    priors = {key: dist.LogNormal(np.log(value), 1.5) for key, value in TRUTH.items()}
    return priors | {name: dist.LogNormal(np.log(centre), 0.05)}


def test_report_reads_well_and_keeps_text_as_text():
    finding = Finding("outlying_curves", "Look at '<b>'.", ("<b>",))
    diagnosis = Diagnosis(1.2, 35.0, 3, ("Take more draws.",), (finding,))
    assert str(finding) == "outlying_curves: Look at '<b>'."
    assert str(diagnosis).splitlines() == [
        "Not converged: largest R-hat 1.200, smallest effective sample size 35, 3 divergences.",
        "- convergence: Take more draws.",
        "- outlying_curves: Look at '<b>'.",
    ]
    assert "&lt;b&gt;" in diagnosis._repr_html_() and "<b>" not in diagnosis._repr_html_()
    assert not diagnosis.ok
    assert dataclasses.replace(diagnosis, problems=()).ok
    with pytest.raises(dataclasses.FrozenInstanceError):
        diagnosis.divergences = 0


@pytest.mark.parametrize("seed", range(5))
def test_silent_on_data_from_the_model(seed):
    diagnosis = diagnosed(simulate(seed=seed).curves)
    assert diagnosis.ok and diagnosis.max_rhat is None
    assert diagnosis.findings == ()


def test_an_oscillation_leaves_autocorrelation():
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (CURVES, 1, 2))
    waves = 0.03 * np.sin(10 * np.pi * np.linspace(0, 1, POINTS)[:, None] + phases)
    assert kinds(diagnosed(disturbed(waves))) == ["autocorrelation"]


def test_heavy_tailed_noise_is_found_and_its_worst_point_named():
    noise = 0.02 * np.random.default_rng(0).standard_t(2.5, (CURVES, POINTS, 2))
    noise[6, 10] = 0.8
    finding = only(diagnosed(disturbed(noise)), "heavy_tails")
    assert finding.curves[0] == "c06"
    assert f"'c06' at time {10 / 29:.6g}" in finding.message


def test_curves_of_different_scales_ask_for_heavy_tails():
    truth, scales = simulate(), np.exp(np.random.default_rng(0).normal(0, 0.5, (CURVES, 1, 1)))
    points = SPHERE.exp(truth.means, scales * SPHERE.log(truth.means, truth.points))
    diagnosis = diagnosed(curves_of(points))
    assert kinds(diagnosis) == ["heavy_tails"]
    assert "HeavyTailed" in diagnosis.findings[0].message


def test_rough_curves_are_named_worst_first_and_do_not_hide_each_other():
    noise = np.random.default_rng(0).normal(size=(3, POINTS, 2)) * [[[0.1]], [[0.2]], [[0.14]]]
    finding = only(diagnosed(on_curves([3, 8, 15], noise)), "outlying_curves")
    assert finding.curves == ("c08", "c15", "c03")


def test_a_smooth_curve_in_the_wrong_place_is_named():
    assert only(diagnosed(on_curves(3, 0.3)), "outlying_curves").curves == ("c03",)


def test_a_common_wave_asks_for_a_larger_basis():
    wave = 0.03 * np.sin(14 * np.pi * np.linspace(0, 1, POINTS))[:, None]
    found = diagnosed(disturbed(wave), basis=wg.BSpline(12, smooth=True))
    assert "BSpline(24, smooth=True)" in only(found, "small_basis").message
    assert "small_basis" not in kinds(diagnosed(disturbed(wave)))


def test_a_wave_that_the_groups_have_with_opposite_signs_does_too():
    wave = 0.03 * np.sin(14 * np.pi * np.linspace(0, 1, POINTS))[:, None]
    signs = np.repeat([1, -1], CURVES // 2)[:, None, None]
    assert "small_basis" in kinds(
        diagnosed(disturbed(signs * wave), basis=wg.BSpline(12, smooth=True))
    )


@pytest.mark.parametrize(
    ("options", "remedy"), [({"amplitude": 0}, "Take this"), ({"length_scale": 300}, "Constant()")]
)
def test_a_length_scale_without_a_process_or_without_bends_is_not_identified(options, remedy):
    diagnosis = diagnosed(simulate(**options).curves)
    assert kinds(diagnosis) == ["unidentified_length_scale"]
    assert remedy in diagnosis.findings[0].message


@pytest.mark.parametrize("name", TRUTH)
@pytest.mark.parametrize("factor", [0.2, 10])
def test_a_tight_prior_in_the_wrong_place_conflicts(name, factor):
    diagnosis = diagnosed(simulate().curves, priors=priors_with(name, factor * TRUTH[name]))
    assert f"The data put {name}[" in only(diagnosis, "prior_conflict").message


@pytest.mark.parametrize("name", TRUTH)
def test_a_tight_prior_in_the_right_place_does_not(name):
    assert diagnosed(simulate().curves, priors=priors_with(name, TRUTH[name])).findings == ()


def test_smoothed_data_put_the_noise_at_its_floor():
    curves = simulate(noise=0, kernel="squared_exponential", length_scale=1).curves
    assert "floor" in only(diagnosed(curves), "at_bound").message


def test_large_residuals_strain_the_linearisation():
    assert kinds(diagnosed(simulate(amplitude=0.5).curves)) == ["linearisation"]


def test_checked_bands_bear_more_curvature_than_the_posterior():
    fit = wg.WGPFR("~ group", kernel=MATERN).fit(simulate(amplitude=0.3).curves, "map")
    assert kinds(fit.diagnose()) == []
    assert kinds(fit.with_uncertainty("model").diagnose()) == ["linearisation"]


def test_a_point_with_the_wrong_sign_is_near_the_cut_locus():
    points = simulate().points.copy()
    points[2, 5] = SPHERE.project(0.05 - points[2, 5])
    assert only(diagnosed(curves_of(points)), "cut_locus").curves == ("c02",)


def test_few_curves_make_plug_in_regions_too_narrow():
    assert kinds(diagnosed(wg.datasets.simulate(SPHERE, 6, POINTS).curves)) == ["plug_in"]


@pytest.mark.slow
@pytest.mark.optimised
def test_a_posterior_is_judged_by_its_draws():
    good = diagnosed(simulate().curves, "nuts")
    assert good.ok and good.max_rhat < 1.01 and good.min_ess > 400 and good.findings == ()
    with pytest.warns(wg.ConvergenceWarning):
        model = wg.WGPFR("~ group", kernel=MATERN)
        short = model.fit(simulate(amplitude=0).curves, draws=60, progress=False).diagnose()
    assert not short.ok and kinds(short) == ["unidentified_length_scale"]


@pytest.mark.slow
def test_a_tight_prior_on_the_coefficients_conflicts():
    priors = {"coefficients": dist.Normal(0, 1e-3)}
    diagnosis = diagnosed(simulate().curves, priors=priors)
    assert "coefficients" in only(diagnosis, "prior_conflict").message
    assert "small_basis" not in kinds(diagnosis)


@pytest.mark.slow
def test_fixed_values_are_checked_against_the_data():
    assert diagnosed(simulate().curves, priors=TRUTH).findings == ()
    diagnosis = diagnosed(simulate().curves, priors=TRUTH | {"noise": 0.03})
    assert "it is fixed at 0.03" in only(diagnosis, "prior_conflict").message


@pytest.mark.slow
def test_flat_priors_name_the_curves_whose_hyperparameters_reach_a_bound():
    diagnosis = diagnosed(wg.datasets.simulate(amplitude=0).curves, priors="flat", pooling="none")
    found = [finding for finding in diagnosis.findings if finding.kind == "at_bound"]
    assert any("flat prior" in finding.message and finding.curves for finding in found)


@pytest.mark.slow
def test_flat_space_never_strains_the_linearisation():
    curves = wg.datasets.simulate("euclidean", CURVES, POINTS, amplitude=50, noise=10).curves
    assert diagnosed(curves).findings == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "options"),
    [
        ({"manifold": wg.Kendall(40), "amplitude": 0.01, "noise": 0.002}, {}),
        ({"manifold": "kendall", "amplitude": [0.1] * 3 + [0.02] * 9}, {}),
        ({"manifold": "spd", "own_times": True}, {}),
        ({"manifold": "so3"}, {"kernel": wg.kernels.HeavyTailed(MATERN * wg.kernels.Envelope())}),
        ({}, {"residuals": "ambient"}),
        ({}, {"method": "alternating", "basis": wg.Pointwise()}),
        ({"effect": 0}, {"formula": "~ 0"}),
        ({"amplitude": 0}, {"kernel": wg.kernels.Noise()}),
    ],
    ids=["shapes", "uneven shapes", "spd", "so3", "ambient", "pointwise", "no terms", "no process"],
)
def test_silent_on_other_models_that_suit_their_data(data, options):
    simulation = wg.datasets.simulate(curves=12, points=15, **data)
    assert diagnosed(simulation.curves, **options).findings == ()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning")
@pytest.mark.optimised
def test_partial_pooling_takes_up_unlike_scales():
    scales = np.exp(np.random.default_rng(0).normal(0, 0.5, (12, 1)))
    curves = wg.datasets.simulate(amplitude=0.05 * scales).curves
    model = wg.WGPFR("~ group", kernel=MATERN, pooling="partial", priors={"noise_spread": 0.1})
    fit = model.fit(curves, chains=1, draws=100, warmup=150, progress=False)
    assert fit.diagnose().findings == ()


@pytest.mark.slow
def test_one_curve_can_be_diagnosed():
    diagnosis = diagnosed(simulate().curves.select([0]), formula="~ 1")
    assert "plug_in" in kinds(diagnosis)
    assert set(kinds(diagnosis)) <= {"plug_in", "unidentified_length_scale"}
