import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import wgpfr_bayes as wg
from tests.reference import prior_covariance
from wgpfr_bayes import kernels
from wgpfr_bayes.regression import unfitted

FIXED = {"amplitude": 0.05, "length_scale": 0.3, "noise": 0.01}


def model(formula="~ group", **priors):
    return wg.WGPFR(formula, kernel=kernels.Matern32(), priors=priors or None)


@pytest.fixture(scope="module")
def curves():
    made = wg.datasets.simulate(wg.geometry.Globe(), 12, 9, effect=0.1).curves
    return made.assign(year=2000.0 + np.arange(12) % 5)


@pytest.mark.parametrize("priors", [{}, {"year": dist.Normal(np.array([5.0, 0.0]), 20.0)}])
def test_the_density_and_the_draws_are_those_of_its_covariance(curves, priors):
    prior = unfitted(model("~ group + year", **priors), curves).model.priors["coefficients"]
    covariance = prior_covariance(prior)
    scale = np.sqrt(np.diag(covariance))
    with jax.enable_x64(True):
        draws = np.asarray(prior.sample(jax.random.key(0), (2, 2000)))
        density, variance = np.asarray(prior.log_prob(draws[:, :3])), np.asarray(prior.variance)
    standard = (draws - prior.loc).reshape(2, 2000, -1) / scale
    correlation = covariance / np.outer(scale, scale)
    np.testing.assert_allclose(np.cov(standard.reshape(4000, -1).T), correlation, atol=0.1)
    normal = stats.multivariate_normal(
        cov=stats.Covariance.from_cholesky(np.linalg.cholesky(correlation))
    )
    np.testing.assert_allclose(
        density, normal.logpdf(standard[:, :3]) - np.log(scale).sum(), atol=1e-4
    )
    np.testing.assert_allclose(variance.ravel(), scale**2)


@pytest.mark.parametrize("count", [6, 200])
def test_the_default_hardly_narrows_or_shrinks_a_sharp_effect(count):
    truth = wg.datasets.simulate(
        wg.Euclidean(2), count, 15, effect=0, amplitude=np.array([0.05, 0.01])
    )
    points, second = truth.points.copy(), np.arange(count) >= count // 2
    points[second, 7, 1] += 0.2
    curves = wg.Curves.from_arrays(
        points, truth.times, manifold="euclidean", covariates={"g": second}
    )
    found = []
    for more in ({}, {"coefficients": dist.Normal(0.0, 100.0)}):
        priors = FIXED | {"amplitude": [0.05, 0.01]} | more
        own = wg.WGPFR("~ g", kernel=kernels.Matern32(), basis=wg.Pointwise(), priors=priors)
        with jax.enable_x64(True):
            fit = own.program(curves, collapse=True).to_fit(
                {
                    "extra": np.zeros(2000),
                    **{n: np.tile(np.broadcast_to(priors[n], 2), (2000, 1)) for n in FIXED},
                }
            )
        found.append(fit.effect("g", truth.times, draws=True)["draws"].values[0])
    sd = found[1].std(axis=0)
    assert (found[0].std(axis=0) / sd).mean() > 0.96
    assert np.abs((found[0].mean(axis=0) - found[1].mean(axis=0)) / sd).max() < 0.35


def test_a_terms_prior_is_in_the_unit_of_its_effect(curves):
    own = model("~ group + year", year=dist.Normal(np.array([5.0, -8.0]), 2.0))
    state, times = unfitted(own, curves), np.linspace(0, 1, 20)
    b = own.prior_predictive(curves, draws=500)["prior"]["coefficients"].sel(term="year").values[0]
    base, globe = state.model.chart.base.at(times), curves.manifold
    vectors = base.vectors((b @ state.model.chart.phi(times).T).mT)
    km = 6371 * globe.coordinates(base.points, globe.frame(base.points), vectors)
    np.testing.assert_allclose(km.mean(axis=0), [[5, -8]] * 20, atol=0.4)
    np.testing.assert_allclose(km.std(axis=0), 2, rtol=0.15)


def test_a_tight_prior_holds_its_term_alone_and_is_saved_and_diagnosed(curves, tmp_path):
    tight = model("~ group + year", group=dist.Normal(0.0, 1.0)).fit(curves, "map")
    assert tight.effect("group")["length"].max() < 5 < 1000 < 6371 * 0.2
    at = pd.DataFrame({"curve": 99, "time": [0.5], "group": "a", "year": 2002})
    middle = wg.geometry.frechet_mean(curves.manifold, curves.points[curves.times == 0.5])
    assert 6371 * curves.manifold.dist(tight.predict(at, target="mean").mean, middle) < 100
    conflicts = [f.message for f in tight.diagnose().findings if f.kind == "prior_conflict"]
    assert "group[T.b] holds" in conflicts[0]
    tight.save(tmp_path / "fit.nc")
    again = wg.load(tmp_path / "fit.nc").extend("log_prior")["log_prior"]["coefficients"]
    np.testing.assert_allclose(again, tight.extend("log_prior")["log_prior"]["coefficients"])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"Intercept": dist.Normal()}, "takes no prior"),
        ({"group": dist.Cauchy()}, r"Normal\(mean, sd\)"),
        ({"group": dist.Normal(0.0, np.array([1.0, 2.0]))}, "one positive sd"),
        ({"group": dist.Normal(), "coefficients": dist.Normal()}, "one or the other"),
        ({"grup": dist.Normal()}, r"group\[T.b\]"),
    ],
)
def test_mistakes_are_named(curves, priors, message):
    with pytest.raises(wg.InputError, match=message):
        model(**priors).fit(curves, "map")


def test_default_priors_print_their_parameters(curves):
    kernel = kernels.HeavyTailed(kernels.Matern32() * kernels.Envelope())
    priors = wg.WGPFR("~ group", kernel=kernel, scale="~ group").default_priors(curves)
    median = np.exp(priors["noise"].loc)
    for text in (repr(priors), priors._repr_html_()):
        assert f"LogNormal(loc=log([{median[0]:.3g}, {median[1]:.3g}]), scale=1.5)" in text
        assert "Gamma(concentration=2, rate=0.1), low=1" in text
        assert "0x" not in text and all(name in text for name in priors)


@pytest.mark.parametrize("space", [wg.SO3(), wg.Kendall(30), wg.SPD(5), wg.Simplex(6)], ids=repr)
def test_prior_curves_are_about_as_large_as_the_data(space):
    amplitude = np.where(np.arange(space.dim) < 2, 0.05, 0.005)
    truth = wg.datasets.simulate(space, 20, 8, effect=0.02, amplitude=amplitude, noise=0.002)
    groups = model().prior_predictive(truth.curves, draws=40)
    base = np.tile(truth.base, (20,) + (1,) * len(space.point_shape))
    sizes = [
        np.median(space.dist(base, space.from_columns(columns)))
        for columns in (
            groups["observed_data"]["point"].values,
            *groups["prior_predictive"]["point"].values[0],
        )
    ]
    assert 1 < np.median(sizes[1:]) / sizes[0] < 5


def test_the_defaults_of_other_curves_still_let_the_coefficients_be_integrated_out(curves):
    priors = model().default_priors(curves)
    other = wg.datasets.simulate(curves.manifold, 12, 9, effect=0.1, seed=5).curves
    state = unfitted(model(**priors), other)
    assert state.model.gaussian is not None
    np.testing.assert_allclose(
        state.model.priors["coefficients"].widths, priors["coefficients"].widths
    )


def test_a_name_means_a_hyperparameter_first_and_never_an_interaction(curves):
    named = curves.assign(degrees_of_freedom=np.arange(12.0))
    priors = {"degrees_of_freedom": 4.0, "group": dist.Normal(0.0, 50.0)}
    kernel = kernels.HeavyTailed(kernels.Matern32())
    state = unfitted(wg.WGPFR("~ group * degrees_of_freedom", kernel=kernel, priors=priors), named)
    assert list(state.model.term_priors) == [1] and state.model.priors["degrees_of_freedom"] == 4
    with pytest.raises(wg.InputError, match="makes up the intercept"):
        model("~ 0 + group", group=dist.Normal()).fit(curves, "map")


def test_the_listed_priors_are_those_of_the_default_fit():
    curves, default = wg.datasets.simulate(wg.Euclidean(1), 24, 6).curves, wg.WGPFR()
    used = unfitted(default, curves).model.priors["amplitude"].loc
    assert default.default_priors(curves)["amplitude"].loc == used
    assert default.default_priors(curves, "map")["amplitude"].loc == used
