"""`noise=`, against dense algebra and plain NumPyro."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import scipy.stats
from numpyro.infer import MCMC, NUTS

import wgpfr_bayes as wg
from wgpfr_bayes import kernels as k
from wgpfr_bayes.results.fit import state_of

FIXED = {"amplitude": 1.0, "length_scale": 0.4, "noise": 0.1}
RATIO = 3.0


def matern32(a, b, amplitude=1.0, length=0.4):
    s = 3**0.5 * abs(a[:, None] - b) / length
    return amplitude**2 * (1 + s) * np.e**-s


def table_of(curves, points, seed=0):
    """Numbers around zero. Every third point is of the class "poor"."""
    rng, times = np.random.default_rng(seed), np.linspace(0, 1, points)
    table = pd.DataFrame({"id": np.repeat(range(curves), points), "t": np.tile(times, curves)})
    table["class"] = np.where(table.index % 3 == 1, "poor", "good")
    table["sd"] = rng.uniform(0, 0.3, len(table))
    smooth = rng.multivariate_normal(0 * times, matern32(times, times), curves).ravel()
    return table.assign(y=smooth + rng.normal(0, 0.1, len(table)))


def read(table):
    return wg.Curves.from_frame(table, manifold="euclidean", curve="id", time="t", point=["y"])


def variances(table):
    return (0.1 * np.where(table["class"] == "poor", RATIO, 1)) ** 2 + table.sd.to_numpy() ** 2


def centre(fit):
    return state_of(fit).model.chart.base.points[0, 0]


@pytest.fixture(scope="module")
def known():
    model = wg.WGPFR(
        "~ 0",
        kernel=k.Matern32(),
        base="point",
        noise=k.Noise(sd="sd", by="class"),
        priors=FIXED | {"noise_ratio": RATIO},
    )
    return model.fit(read(table_of(4, 10)), "map")


def test_known_errors_and_classes_predict_the_closed_form(known):
    new = table_of(1, 10, seed=1).assign(id=9)
    given, at = new.iloc[::2], new.iloc[1::2]
    t, u = given.t.to_numpy(), at.t.to_numpy()
    gain = np.linalg.solve(matern32(t, t) + np.diag(variances(given)), matern32(t, u)).T
    mean = centre(known) + gain @ (given.y - centre(known))
    covariance = matern32(u, u) - gain @ matern32(t, u) + np.diag(variances(at))
    forecast = known.predict(at, given)
    expected = scipy.stats.norm.logpdf(at.y, mean, np.diag(covariance) ** 0.5)
    np.testing.assert_allclose(forecast.log_prob(at), expected, rtol=1e-7)
    np.testing.assert_allclose(np.cov(forecast.sample(20_000)[..., 0].T), covariance, atol=0.012)


def test_a_row_that_states_no_error_is_like_a_training_row(known):
    at = pd.DataFrame({"id": [9], "t": [0.5]})
    given = at.assign(y=0.0, sd=0.0, **{"class": "good"})
    spread = 1 / (1 + 1 / 0.01) + variances(known.curves.table).mean()
    assert known.predict(at, given).sample(20_000).var() == pytest.approx(spread, rel=0.05)


def test_the_likelihood_and_the_joint_density_are_those_of_a_dense_normal(known):
    table, found = known.curves.table, known.log_prob(known.curves)
    for name, own in table.groupby("id"):
        t, away = own.t.to_numpy(), own.y.to_numpy() - centre(known)
        covariance = matern32(t, t) + np.diag(variances(own))
        expected = scipy.stats.multivariate_normal.logpdf(away, cov=covariance)
        rank = scipy.stats.chi2.sf(away @ np.linalg.solve(covariance, away), len(t))
        own = found.loc[name, ["log_prob", "rank", "points"]]
        np.testing.assert_allclose(own, [expected, rank, 10], rtol=1e-7)
    assert known.trace.objective.iloc[-1] == pytest.approx(found.log_prob.sum())


def test_residuals_leave_one_point_out(known):
    found = known.residuals()
    assert found.standardised.is_monotonic_decreasing and (found.weight == 1).all()
    for _, own in found.sort_index().groupby("id"):
        t = own.t.to_numpy()
        precision = np.linalg.inv(matern32(t, t) + np.diag(variances(own)))
        errors = np.abs(precision @ (own.y - centre(known))) / np.diag(precision)
        np.testing.assert_allclose(own.residual, errors, rtol=1e-6)
        np.testing.assert_allclose(own.standardised, errors * np.diag(precision) ** 0.5, rtol=1e-6)


def test_known_errors_and_classes_are_saved(known, tmp_path):
    known.save(tmp_path / "fit.nc")
    loaded, curves = wg.load(tmp_path / "fit.nc"), known.curves
    pd.testing.assert_frame_equal(loaded.log_prob(curves), known.log_prob(curves))
    assert "Noise(sd='sd', by='class')" in repr(loaded)
    assert "noise_ratio[poor]" in loaded.summary().index


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sd": -1.0}, "'sd' is -1 in row"),
        ({"sd": np.nan}, "'sd' of noise= is empty in row"),
        ({"sd": "wide"}, "must hold numbers"),
        ({"class": "fair"}, "is 'fair' in row .* which no fitted row has"),
        ({"class": None}, "'class' of noise= is empty"),
    ],
)
def test_bad_errors_are_refused_with_their_cause(known, change, cause):
    new = table_of(1, 10).assign(id=9)
    with pytest.raises(wg.InputError, match=cause):
        known.predict(new, new.assign(**change))
    if change != {"class": "fair"}:
        with pytest.raises(wg.InputError, match=cause):
            wg.WGPFR(noise=k.Noise(sd="sd", by="class")).fit(read(new.assign(**change)), "map")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: k.Noise(sd=0.5), "name of a column"),
        (lambda: k.Noise(robust="yes"), "True or False"),
        (lambda: wg.WGPFR(noise="robust"), "such as kernels.Noise"),
        (lambda: wg.WGPFR(kernel=k.Matern32() + k.Noise(robust=True)), r"WGPFR\(noise="),
        (lambda: wg.WGPFR(noise=k.Noise(by="c"), residuals="ambient"), "takes no noise="),
        (lambda: wg.WGPFR(noise=k.Noise(sd="se")).fit(read(table_of(2, 5))), "'se'"),
        (lambda: wg.WGPFR(noise=k.Noise(by="y")).fit(read(table_of(20, 6))), "120 values"),
        (lambda: wg.WGPFR(noise=k.Noise(robust=True)).fit(None, "alternating"), "robust"),
    ],
)
def test_bad_arguments_are_refused(make, cause):
    with pytest.raises(wg.InputError, match=cause):
        make()


def test_known_errors_are_in_km_on_the_globe_and_not_scaled_by_the_default_kernel():
    curves = wg.datasets.simulate(wg.geometry.Globe(), 12, 6).curves.assign(km=63.71)
    model = wg.WGPFR(noise=k.Noise(sd="km"))
    assert "degrees_of_freedom" not in model.default_priors(curves)
    data = wg.regression.recipe_of(model).start(curves)[2]
    np.testing.assert_allclose(data.errors.variance, 0.01**2)


def with_a_bad_fix(curves, row, size=0.3):
    points, manifold = curves.points.copy(), curves.manifold
    points[row] = manifold.exp(points[row], size * manifold.frame(points[row])[0])
    table = curves.to_frame()
    table[list(curves.schema.point)] = manifold.to_columns(points)
    return replace(curves, table=table, points=points)


@pytest.fixture(scope="module")
def robust():
    clean = wg.datasets.simulate("sphere", 12, 15, noise=0.003).curves
    model = wg.WGPFR("~ group", kernel=k.Matern32(), noise=k.Noise(robust=True))
    return clean, model.fit(with_a_bad_fix(clean, 52), "map")


def test_a_bad_fix_is_ranked_first_and_left_out_of_the_track(robust):
    clean, fit = robust
    worst, rest = fit.residuals().iloc[0], fit.residuals().iloc[1:]
    assert worst.name == 52 and worst.residual == pytest.approx(0.3, abs=0.03)
    assert worst.weight < 0.01 and rest.weight.min() > 0.1
    track = fit.predict(clean.take([52]), target="curve", use_training=True)
    assert clean.manifold.dist(track.mean, clean.points[52]) < 0.02


def test_a_bad_fix_in_given_is_discounted_also_after_saving(robust, tmp_path):
    clean, fit = robust
    fit.save(tmp_path / "fit.nc")
    one = clean.select(7)
    means = [
        each.predict(one, given, target="curve", use_training=False).mean
        for each, given in ((fit, one), (wg.load(tmp_path / "fit.nc"), with_a_bad_fix(one, 6)))
    ]
    assert clean.manifold.dist(*means).max() < 0.02


def test_diagnose_names_the_bad_fix_and_not_its_neighbour(robust):
    curves = robust[1].curves
    findings = wg.WGPFR("~ group", kernel=k.Matern32()).fit(curves, "map").diagnose().findings
    assert any(f"curve 3 at time {curves.times[52]:.6g}" in each.message for each in findings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning")
def test_a_curve_with_hyperparameters_of_its_own_does_not_learn_a_bad_fix(robust):
    clean, noise = robust[0], k.Noise(robust=True)
    model = wg.WGPFR(kernel=k.Matern32(), basis=wg.BSpline(4), pooling="none", noise=noise)
    fit, one = model.fit(clean.select(range(5)), "map", max_iterations=8), clean.select(5)
    good, bad = (
        fit.predict(one.take([10]), given.take(range(10))).to_frame().major_rad.item()
        for given in (one, with_a_bad_fix(one, 8))
    )
    assert bad < 2.5 * good < 0.15  # the bad fix is 0.3 away


@pytest.fixture(scope="module")
def student():
    priors = FIXED | {"noise_degrees_of_freedom": 3.0}
    model = wg.WGPFR(
        "~ 0", kernel=k.Matern32(), base="point", noise=k.Noise(robust=True), priors=priors
    )
    return model.fit(read(table_of(4, 10)), "map")


def test_robust_predictions_and_densities_agree_with_importance_sampling(student):
    t, y = np.array([0.1, 0.2, 0.3, 0.4, 0.9]), np.array([0.3, 0.2, 1.2, 0.1, -0.5])
    weights = np.random.default_rng(0).gamma(1.5, 1 / 1.5, (400_000, 5))
    covariances = matern32(t, t) + 0.01 / weights[..., None] * np.eye(5)
    pulls = np.linalg.solve(covariances, y[None, :, None])[..., 0]
    densities = np.exp(-0.5 * (pulls @ y + np.linalg.slogdet(2 * np.pi * covariances)[1]))
    table = pd.DataFrame({"id": 9, "t": t, "y": y + centre(student)})
    track = student.predict(table, table, target="curve").mean[:, 0] - centre(student)
    np.testing.assert_allclose(
        track, matern32(t, t) @ (densities @ pulls) / densities.sum(), atol=0.04
    )
    assert student.log_prob(table).log_prob[9] == pytest.approx(np.log(densities.mean()), abs=0.2)


def test_leaving_a_curve_out_agrees_with_importance_sampling_over_its_weights():
    """With every hyperparameter fixed and no mean, a curve's score is its own density."""
    table = table_of(4, 6)
    table.loc[8, "y"] += 2
    priors = FIXED | {"noise_degrees_of_freedom": 3.0}
    model = wg.WGPFR(
        "~ 0", kernel=k.Matern32(), base="point", noise=k.Noise(robust=True), priors=priors
    )
    fit = model.fit(read(table), chains=1, draws=60, warmup=5)
    t, weights = table.t[:6].to_numpy(), np.random.default_rng(0).gamma(1.5, 1 / 1.5, (400_000, 6))
    covariances = matern32(t, t) + 0.01 / weights[..., None] * np.eye(6)
    y = (table.y.to_numpy() - centre(fit)).reshape(4, 6).T
    squares = np.sum(y * np.linalg.solve(covariances, y), axis=1)
    densities = np.exp(-0.5 * (squares + np.linalg.slogdet(2 * np.pi * covariances)[1][:, None]))
    with pytest.warns(wg.DataWarning, match="too high"):
        scores = fit.loo(progress=False).pointwise.elpd
    np.testing.assert_allclose(scores, np.log(densities.mean(axis=0)), atol=0.25)


@pytest.mark.slow
def test_robust_noise_wins_a_comparison_only_where_a_fix_is_bad(robust):
    clean, spoiled = robust[0], robust[1].curves
    gains = []
    for curves in (clean, spoiled):
        fits = {
            each: wg.WGPFR("~ group", kernel=k.Matern32(), noise=k.Noise(robust=each)).fit(curves)
            for each in (False, True)
        }
        scores = wg.compare({str(each): fit for each, fit in fits.items()}).elpd
        gains.append(scores["True"] - scores["False"])
    assert abs(gains[0]) < 4 and gains[1] > 50


def test_a_new_observation_has_student_tails(student):
    given = pd.DataFrame({"id": 9, "t": np.full(16, 0.5), "y": np.linspace(-0.01, 0.01, 16)})
    at = given.assign(y=np.linspace(0, 3, 16))
    forecast = student.predict(at, given)
    np.testing.assert_allclose(forecast.log_prob(at), scipy.stats.t.logpdf(at.y, 3, 0, 0.1), atol=1)
    edge = scipy.stats.t.isf(0.05, 3, 0, 0.1)
    assert forecast.to_frame().major.iloc[0] == pytest.approx(edge, rel=0.05)
    assert np.quantile(np.abs(forecast.sample(2000)), 0.9) == pytest.approx(edge, rel=0.05)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.optimised
def test_nuts_agrees_with_plain_numpyro_on_the_student_model():
    table, times = table_of(3, 12), np.linspace(0, 1, 12)
    table.loc[[5, 20], "y"] += [1.5, -0.8]
    priors = {
        "amplitude": dist.LogNormal(0.0, 0.5),
        "noise": dist.LogNormal(np.log(0.15), 0.3),
        "noise_ratio": dist.LogNormal(0.0, 0.5),
        "noise_degrees_of_freedom": dist.LogNormal(1.5, 0.5),
    }
    noise, chosen = k.Noise(by="class", robust=True), priors | {"length_scale": 0.4}
    model = wg.WGPFR("~ 0", kernel=k.Matern32(), base="point", noise=noise, priors=chosen)
    fit = model.fit(read(table), draws=2500, progress=False)
    root, poor = np.linalg.cholesky(matern32(times, times)), (table["class"] == "poor").to_numpy()

    def plain():
        amplitude, noise, ratio, nu = (numpyro.sample(*each) for each in priors.items())
        white = numpyro.sample("white", dist.Normal().expand([3, 12]))
        track = numpyro.deterministic("track", centre(fit) + amplitude * (white @ root.T).ravel())
        scale = noise * jnp.where(poor, ratio, 1.0)
        numpyro.sample("y", dist.StudentT(nu, track, scale), obs=table.y.to_numpy())

    with jax.enable_x64(True):
        sampler = NUTS(plain, target_accept_prob=0.95)  # or it sticks where the noise is small
        mcmc = MCMC(sampler, num_warmup=1000, num_samples=12_000, progress_bar=False)
        mcmc.run(jax.random.key(0))
    theirs = jax.device_get(mcmc.get_samples())
    for name in priors:
        a, b = np.log(fit.idata.posterior[name].to_numpy()), np.log(theirs[name])
        assert abs(a.mean() - b.mean()) < 0.12 * b.std(), name
        assert a.std() == pytest.approx(b.std(), rel=0.08), name
    tracks = fit.predict(table, target="curve", use_training=True).sample(4000)[..., 0]
    spread = theirs["track"].std(axis=0)
    assert np.abs((tracks.mean(axis=0) - theirs["track"].mean(axis=0)) / spread).max() < 0.25
    np.testing.assert_allclose(tracks.std(axis=0), spread, rtol=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wgpfr_bayes.ConvergenceWarning")
def test_robust_noise_goes_with_subjects_modes_and_heavy_tails_on_rotations():
    clean = wg.datasets.simulate("so3", 12, 10, noise=0.005).curves
    clean = clean.assign(subject=np.arange(12) // 2)
    kernel = k.HeavyTailed(k.Matern32() + k.Modes(2))
    model = wg.WGPFR(
        "~ (1 | subject)", kernel=kernel, basis=wg.BSpline(4), noise=k.Noise(robust=True)
    )
    fit = model.fit(with_a_bad_fix(clean, 34), chains=1, draws=30, warmup=30, progress=False)
    assert fit.residuals().index[0] == 34
    new = with_a_bad_fix(clean, 34).select(3).assign(subject=99)
    track = fit.predict(new, new, target="curve", use_training=False)
    assert clean.manifold.dist(track.mean, clean.select(3).points).max() < 0.05
