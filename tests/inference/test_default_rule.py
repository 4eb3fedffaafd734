"""The default model keeps the parts that the curves have, and no others."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from models import holdout
from tests.drawn import TIMES, as_curves, noisy, smooth, with_linked_bumps
from wgpfr_bayes.regression import recipe_of
from wgpfr_bayes.runtime import precise

COUNT = 16
"""One curve more would be offered a mode."""


def kernel_of(values, **options):
    with precise():
        return repr(recipe_of(wg.WGPFR(**options)).start(as_curves(values))[1].spec.kernel)


def rough(rng):
    return smooth(rng, COUNT, 0.15) + rng.normal(0, 0.03, (COUNT, len(TIMES)))


def test_plain_curves_get_one_plain_kernel():
    assert kernel_of(rough(np.random.default_rng(0))) in ("Matern32()", "Matern52()")


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("Constant", lambda values, normals: values + 20 * normals),
        ("Linear", lambda values, normals: values + 20 * normals * TIMES),
        ("Envelope", lambda values, normals: values * np.exp(3 * TIMES)),
        ("HeavyTailed", lambda values, normals: values * np.exp(normals)),
    ],
)
def test_a_part_that_the_curves_have_stays(part, change):
    rng = np.random.default_rng(0)
    assert part in kernel_of(change(rough(rng), rng.standard_normal((COUNT, 1))))


def test_a_part_that_a_prior_names_stays():
    kernel = kernel_of(rough(np.random.default_rng(0)), priors={"drift": 0.1, "envelope": 0.0})
    assert "Linear" in kernel and "Envelope" in kernel


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.0, 2.0])
def test_modes_stay_only_if_they_improve_forecasts(size):
    values = with_linked_bumps(np.random.default_rng(0), size)
    assert ("Modes(rank=2)" in kernel_of(values)) == bool(size)


@pytest.mark.slow
@pytest.mark.optimised
def test_aircraft_on_all_headings_keep_their_pace():
    table = pd.read_csv(Path(__file__).with_name("crossing_flights.csv"))
    curves = wg.Curves.from_frame(
        table, manifold="sphere", curve="curve", time="t", point=["lat", "lon"]
    )
    fit, test = (
        wg.WGPFR().fit(curves.select(curves.ids[:80]), "map"),
        curves.select(curves.ids[80:]),
    )
    at, given = test.take(test.times == 14), test.take(test.times <= 4)
    forecast = fit.predict(at, given)
    assert holdout.error(at, forecast.mean) < holdout.error(at, holdout.geodesic(at, given))


@pytest.mark.slow
def test_a_constant_a_copy_or_a_huge_column_leaves_the_others_alone():
    rng = np.random.default_rng(0)
    first, second, third = noisy(rng, 3 * 26).reshape(3, 26, -1)

    def forecast(*more):
        curves = as_curves(np.stack([first, second, *more], axis=-1))
        fit = wg.WGPFR().fit(curves.select(curves.ids[:COUNT]), "map")
        found = fit.predict(*holdout.task(curves.select(curves.ids[COUNT:]), "long"))
        ends = np.quantile(found.sample(2000)[..., 0], [0.05, 0.95], axis=0)
        return found.mean[:, 0], ends[1] - ends[0]

    mean, width = forecast()
    for column in (0 * first + 7, second, 1e7 * third):
        other_mean, other_width = forecast(column)
        assert np.sqrt(np.mean(((other_mean - mean) / width) ** 2)) < 0.06
        assert np.median(other_width / width) == pytest.approx(1, abs=0.15)


def test_a_fit_that_fails_on_logarithmic_times_names_the_logarithm():
    curves = as_curves(noisy(np.random.default_rng(0), 6), np.logspace(-3, 4, len(TIMES)))
    with pytest.warns(wg.ConvergenceWarning, match="logarithm of the time"):
        wg.WGPFR(kernel=wg.kernels.Matern32()).fit(curves, "map", max_iterations=1)
