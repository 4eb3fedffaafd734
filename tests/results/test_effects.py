import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg

TIMES = np.linspace(0, 1, 9)


@pytest.fixture(scope="module")
def far_apart():
    """Two groups, each 1.2 rad from the base curve."""
    truth = wg.datasets.simulate(wg.geometry.Globe(), curves=8, points=9, effect=1.2)
    model = wg.WGPFR("~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(5))
    return truth, model.fit(truth.curves, draws=1000)


def test_an_effect_is_the_difference_of_the_mean_curves_logs_in_km(far_apart):
    truth, fit = far_apart[0], far_apart[1].with_uncertainty("model")
    globe, effect = truth.curves.manifold, fit.effect("group", TIMES)
    base = globe.from_columns(effect["point"].values)
    a, b = (
        fit.predict(
            pd.DataFrame({"curve": 99, "time": TIMES, "group": group}), target="mean"
        ).sample(4000)
        for group in "ab"
    )
    # The same seed picks the same posterior draws for both.
    km = 6371 * globe.coordinates(base, globe.frame(base), globe.log(base, b) - globe.log(base, a))
    lower, upper = np.quantile(km, [0.05, 0.95], axis=0)
    np.testing.assert_array_less(np.abs(effect["lower"] - lower) / (upper - lower), 0.05)
    np.testing.assert_array_less(np.abs(effect["upper"] - upper) / (upper - lower), 0.05)
    inside = (effect["simultaneous_lower"].values <= km) & (
        km <= effect["simultaneous_upper"].values
    )
    assert inside.all(axis=(1, 2)).mean() == pytest.approx(0.9, abs=0.025)
    assert effect["excludes_zero"].all()
    assert list(effect["coordinate"].values) == ["east", "north"]


def test_a_contrast_has_the_length_of_the_true_distance(far_apart):
    contrast = far_apart[1].contrast({"group": "a"}, {"group": "b"})
    np.testing.assert_allclose(contrast["length"], 2.4 * 6371, rtol=0.05)
    nothing = far_apart[1].contrast({"group": "a"}, {"group": "a"})
    np.testing.assert_allclose(nothing["simultaneous_upper"], 0, atol=1e-6)
    assert not nothing["excludes_zero"].any()


def test_in_flat_space_the_effect_of_a_continuous_covariate_is_its_coefficient():
    rng = np.random.default_rng(0)
    year = rng.uniform(1990, 2020, 40)
    points = (year - 2000)[:, None, None] * TIMES[:, None] + rng.normal(0, 0.5, (40, 9, 1))
    curves = wg.Curves.from_arrays(points, TIMES, manifold="euclidean", covariates={"year": year})
    model = wg.WGPFR("~ year", kernel=wg.kernels.Noise(), basis=wg.Pointwise())
    effect = model.fit(curves, "alternating").effect("year", TIMES)
    np.testing.assert_allclose(
        effect["mean"][:, 0], np.polyfit(year, points[..., 0], 1)[0], atol=1e-8
    )
    assert "lower" not in effect


def test_mistakes_are_named(far_apart):
    fit = far_apart[1]
    with pytest.raises(wg.InputError, match="no term 'season'"):
        fit.effect("season")
    with pytest.raises(wg.InputError, match="outside the training times"):
        fit.effect("group", [2.0])
    with pytest.raises(wg.InputError, match="one value for each of"):
        fit.contrast({"group": "a"}, {"grup": "b"})


@pytest.mark.slow
def test_in_many_dimensions_the_bands_are_no_narrower_than_the_sampling_error():
    """Axes found in six curves of 76 dimensions make the bare posterior 7% too narrow."""
    amplitude = np.where(np.arange(76) < 3, 0.05, 0.01)
    truth = wg.datasets.simulate(
        wg.Euclidean(76), 6, 15, effect=0, amplitude=amplitude, noise=0.002
    )
    model = wg.WGPFR("~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(8))
    with pytest.warns(wg.ConvergenceWarning):
        fit = model.fit(truth.curves, chains=1, warmup=100, draws=300, progress=False)
    true_sd = np.hypot(0.01, 0.002) / np.sqrt(3)  # of one group's mean, on a narrow axis

    def relative_width(fit):
        effect = fit.effect("group", truth.times).isel(coordinate=slice(3, None))
        return float((effect["upper"] - effect["lower"]).mean()) / 3.29 / (np.sqrt(2) * true_sd)

    assert 1.1 < relative_width(fit) < 1.3  # a t-interval's mean, with 4 degrees of freedom: 1.22
    fit = fit.with_uncertainty("model")
    assert 1 < relative_width(fit) < 1.12
    at = pd.DataFrame({"curve": 99, "time": truth.times, "group": "a"})
    means = fit.predict(at, target="mean").sample(300)
    assert 1 < means.std(axis=0)[:, 3:].mean() / true_sd < 1.12
