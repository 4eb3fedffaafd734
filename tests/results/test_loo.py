"""Leave-one-out scores, comparison and the groups that `extend` adds."""

from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import optimize, special, stats

import wgpfr_bayes as wg
from tests.results.dense_reference import Dense
from wgpfr_bayes import kernels
from wgpfr_bayes.inference.potential import evaluate, unconstrain
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.problem import layout_of, problem_of
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.results import arviz_bridge
from wgpfr_bayes.results.loo import scores as loo_scores
from wgpfr_bayes.results.loo.comparison import ranking, require_same_data
from wgpfr_bayes.runtime import precise

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
CURVES = wg.datasets.simulate().curves
SHORT = {"chains": 2, "draws": 300, "progress": False}


def model(formula="~ group", kernel=None, **options):
    options = {"basis": wg.BSpline(8)} | options
    return wg.WGPFR(formula, kernel=kernel or kernels.Matern32(), **options)


def altered(fit, **changes):
    return wg.Fit(replace(fit._state, estimate=replace(fit._state.estimate, **changes)))


@pytest.fixture(scope="module")
def fit():
    return model().fit(CURVES, **SHORT)


@pytest.fixture(scope="module")
def idata(fit):
    return fit.extend(draws=300)


def test_arviz_gets_the_same_scores(fit, idata):
    ours, theirs = fit.loo(progress=False), arviz_bridge.arviz().loo(idata, pointwise=True)
    scores = theirs.loo_i if hasattr(theirs, "loo_i") else theirs.elpd_i
    np.testing.assert_allclose(ours.pointwise["elpd"], scores, atol=0.15)
    assert ours.pointwise.index.tolist() == scores["curve"].values.tolist() == CURVES.ids.tolist()
    assert ours.se == pytest.approx(theirs.se, rel=0.06)
    assert 3 < ours.p_loo < 9, "there are six hyperparameters"
    assert f"{ours.elpd:.1f}" in repr(ours)
    assert f"{ours.elpd:.1f}" in ours._repr_html_()
    assert idata["log_likelihood"]["point"].shape == (2, 300, 12)
    assert "integrated out" in idata["log_likelihood"].attrs["definition"]


def test_prior_group_follows_the_priors(idata):
    priors, prior = model().default_priors(CURVES), idata["prior"]
    assert set(prior.data_vars) == set(idata["posterior"].data_vars)
    for name in ("amplitude", "length_scale", "noise"):
        normals = (np.log(prior[name].values[0]) - priors[name].loc) / priors[name].scale
        assert stats.kstest(np.ravel(normals), "norm").pvalue > 1e-3
    assert len(arviz_bridge.arviz().summary(idata, group="prior", var_names=["noise"])) == 2


def test_replicates_are_new_curves_like_the_data(idata):
    observed = idata["observed_data"]["point"].values
    prior, posterior = (idata[f"{n}_predictive"]["point"].values[0] for n in ("prior", "posterior"))
    np.testing.assert_allclose(np.linalg.norm([prior, posterior], axis=-1), 1)
    spread = np.sqrt(posterior.var(axis=0).sum(axis=1).mean())
    assert spread == pytest.approx(np.sqrt(2 * (0.05**2 + 0.01**2) * 7 / 6), rel=0.2)
    assert prior.std(axis=0).mean() > 3 * posterior.std(axis=0).mean()
    miss = np.sqrt(np.mean(np.sum((observed - posterior.mean(axis=0)) ** 2, axis=1)))
    assert 0.7 < miss / spread < 1.1

    def kinks(points):
        by_curve = points.reshape(*points.shape[:-2], 12, 15, 3)
        return np.mean(np.diff(by_curve, 2, axis=-2) ** 2, axis=(-1, -2, -3))

    assert 0.05 < np.mean(kinks(posterior) < kinks(observed)) < 0.95


def test_a_group_depends_on_the_seed_alone(fit, idata):
    def replicates(seed):
        extended = altered(fit).extend("posterior_predictive", draws=300, seed=seed)
        return extended["posterior_predictive"]["point"].values

    np.testing.assert_array_equal(replicates(0), idata["posterior_predictive"]["point"])
    assert not np.allclose(replicates(0), replicates(1))


@pytest.mark.slow
@pytest.mark.arviz
def test_arviz_draws_predictive_checks(idata):
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    az = arviz_bridge.arviz()
    for group in ("prior", "posterior"):
        if hasattr(az, "plot_ppc_dist"):
            az.plot_ppc_dist(idata, group=f"{group}_predictive", num_samples=10)
        else:
            az.plot_ppc(idata, group=group, num_pp_samples=10)
        assert len(plt.gcf().axes[0].lines) > 9
        plt.close("all")


def test_flat_priors_have_no_prior_group(fit):
    fitted = fit._state.model
    flat = altered(
        fit,
        method="map",
        model=replace(fitted, spec=replace(fitted.spec, priors="flat")),
        draws={name: value[:1, :1] for name, value in fit._state.estimate.draws.items()},
        stats={},
    )
    with pytest.raises(wg.InputError, match="Flat priors"):
        flat.extend("prior")
    with pytest.warns(UserWarning, match="Flat priors"):
        idata = flat.extend(draws=300)
    assert idata["log_likelihood"]["point"].shape == (1, 1, 12)
    assert idata["posterior_predictive"]["point"].shape == (1, 300, 180, 3)


def test_mistakes_are_refused(fit):
    few = {name: value[:, :10] for name, value in fit._state.estimate.draws.items()}
    for call, message in [
        (lambda: fit.extend("predictions"), "no group 'predictions'"),
        (lambda: fit.extend("prior", draws=0), "draws"),
        (altered(fit, method="map").loo, "point estimate"),
        (altered(fit, draws=few).loo, "50 draws"),
        (wg.Fit(replace(fit._state, curves=CURVES.select([0]))).loo, "two curves"),
        (lambda: wg.compare({"a": fit, "b": altered(fit, method="map")}), "'b' needs a posterior"),
    ]:
        with pytest.raises(wg.InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("curves", "message"),
    [
        (CURVES.select(CURVES.ids[1:]), "only one has the curve 0"),
        (CURVES.take(np.arange(179)), "curve 11 has 15 and 14 points"),
        (wg.datasets.simulate(seed=1).curves, "points of curve 0 differ"),
        (wg.datasets.simulate("euclidean").curves, "Euclidean"),
    ],
)
def test_compare_refuses_other_data(fit, curves, message):
    with pytest.raises(wg.InputError, match=message):
        wg.compare({"a": fit, "b": wg.Fit(replace(fit._state, curves=curves))})


def test_the_unit_of_time_does_not_make_other_data(fit):
    other = replace(fit._state, curves=replace(CURVES, times=60 * CURVES.times))
    assert require_same_data({"hours": fit._state, "minutes": other}) is None


def test_ranking_pairs_the_curves():
    def scores(*values):
        table = pd.DataFrame({"elpd": values, "refitted": [True, False, False]})
        return wg.Loo(sum(values), 9.0, 1.0, table)

    table = ranking({"worse": scores(9.0, 18.0, 27.0), "better": scores(10.0, 20.0, 30.0)})
    assert table.index.tolist() == ["better", "worse"]
    np.testing.assert_allclose(table[["elpd_diff", "se_diff"]], [[0, 0], [-6, np.sqrt(3)]])


def test_fixed_hyperparameters_need_no_weights(fit):
    first = {n: np.repeat(v[:1, :1], 60, axis=1) for n, v in fit._state.estimate.draws.items()}
    fixed = altered(fit, draws=first)
    with precise():
        dense = Dense(fixed._state)
        expected = [dense.given_others(m)(dense.covariance(m)) for m in range(12)]
    table = fixed.loo(progress=False).pointwise
    np.testing.assert_allclose(table["elpd"], expected, atol=1e-6)
    assert not table["refitted"].any()


def test_bridge_finds_a_known_evidence():
    """A standard normal mean and one observation, 4, with noise 0.5."""
    rng = np.random.default_rng(0)
    means = rng.normal(3.2, np.sqrt(0.2), 4000), rng.normal(size=4000)
    score, overlap = loo_scores._bridged(*(stats.norm.logpdf(4, mean, 0.5) for mean in means))
    assert score == pytest.approx(stats.norm.logpdf(4, 0, np.sqrt(1.25)), abs=0.4)
    assert overlap > loo_scores.LEAST_OVERLAP
    assert (
        loo_scores._bridged(rng.normal(size=500), rng.normal(-50, size=500))[1]
        < loo_scores.LEAST_OVERLAP
    )


def held_out_score(wgpfr, curves, curve):
    """Fit everything without the curve, and score it on that fit's chart."""
    rest = wgpfr.fit(curves.select(np.delete(curves.ids, curve)), **SHORT)._state
    with precise():
        dense, draws, terms = (
            Dense(State(curves, rest.design, rest.estimate)),
            rest.draws(60),
            [],
        )
        for k in range(60):
            dense.draw = {name: value[k] for name, value in draws.items()}
            wider = {
                "amplitude": dense.draw["amplitude"] * rest.model.chart.axes.inflation,
                "noise": dense.draw["noise"] * rest.model.chart.axes.noise_inflation,
            }
            terms.append(dense.given_others(curve)(dense.covariance(curve, **wider)))
    return special.logsumexp(terms) - np.log(60)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    ("curves", "basis"),
    [
        (CURVES, wg.Pointwise()),
        (
            wg.datasets.simulate(amplitude=np.linspace(0.05, 0.02, 12), manifold="kendall").curves,
            wg.BSpline(8),
        ),
    ],
    ids=["Pointwise", "shapes"],
)
@pytest.mark.optimised
def test_loo_agrees_with_refitting_everything(curves, basis):
    wgpfr = model(basis=basis)
    result = wgpfr.fit(curves, **SHORT).loo(progress=False)
    exact = np.array([held_out_score(wgpfr, curves, curve) for curve in range(12)])
    print(f"loo {result.elpd:.1f}, se {result.se:.1f}, refitting {exact.sum():.1f}")
    assert abs(result.elpd - exact.sum()) < result.se / 2


def log_evidence(state, data):
    """Of the tangent data on the state's chart, by importance sampling around the mode."""
    problem = jax.device_put(problem_of(state.model, layout_of(state.model, data)))
    start = unconstrain(
        problem, Form(Treatment.INTEGRATED), {n: v[0] for n, v in state.draws().items()}
    )
    mode = optimize.minimize(
        lambda x: evaluate(x, problem, Form(Treatment.INTEGRATED)), start, jac=True
    )
    proposal = stats.multivariate_t(mode.x, 1.5 * mode.hess_inv, df=5, seed=0)
    points = proposal.rvs(2000)
    potentials = [evaluate(x, problem, Form(Treatment.INTEGRATED))[0] for x in points]
    return special.logsumexp(-proposal.logpdf(points) - potentials) - np.log(2000)


@pytest.mark.slow
@pytest.mark.statistical
def test_an_outlying_curve_is_refitted():
    noise = np.where(CURVES.index[:, None] == 4, 0.025, 0) * np.random.default_rng(0).normal(
        size=(180, 3)
    )
    curves = replace(CURVES, points=CURVES.manifold.project(CURVES.points + noise))
    fit = model().fit(curves, **SHORT)
    row, state = fit.loo(progress=False).pointwise.loc[4], fit._state
    assert row["pareto_k"] > 0.7
    assert row["refitted"]
    with precise():
        everything = log_evidence(state, state.data)
        others = log_evidence(state, state.data.select(curves.ids != 4))
        exact = everything - others - Dense(state).jacobians[4]
    print(f"loo {row['elpd']:.2f}, ratio of evidences {exact:.2f}")
    assert row["elpd"] == pytest.approx(exact, abs=0.7)


@pytest.mark.slow
@pytest.mark.statistical
def test_compare_prefers_the_generating_model():
    curves = wg.datasets.simulate(effect=0.1).curves
    models = {
        "no covariate": model("~ 1"),
        "wrong kernel": model(kernel=kernels.Matern12()),
        "generating": model(),
    }
    table = wg.compare({name: each.fit(curves, **SHORT) for name, each in models.items()})
    print(table)
    assert table.index[0] == "generating"


@pytest.mark.parametrize(
    ("formula", "width", "free"),
    [
        ("~ group", None, True),
        ("~ 0 + group", 1.0, True),
        ("~ group", 0.005, False),
        ("~ 0", None, False),
        ("~ 0 + dose", None, False),
    ],
)
def test_only_a_free_intercept_undoes_the_base_curve(formula, width, free):
    priors = width and {"coefficients": dist.Normal(0, width)}
    each = model(formula, kernels.Noise(), priors=priors)
    with precise():
        assert (
            loo_scores._undoes_base(each.fit(CURVES.assign(dose=np.arange(12.0)), "map")._state)
            == free
        )


@pytest.mark.slow
@pytest.mark.statistical
def test_scores_that_the_base_curve_flatters_come_with_a_warning():
    with pytest.warns(wg.DataWarning, match="too high.*cross_validate"):
        model("~ 0").fit(CURVES, **SHORT).loo(progress=False)
