"""`Prediction.passes_within`, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import wgpfr_bayes as wg
from tests.journeys import first_rows, journeys
from wgpfr_bayes import kernels as k


def fitted(points, kernel, priors, formula="~ 0", **options):
    curves = wg.Curves.from_arrays(points, np.linspace(0, 1, points.shape[1]), manifold="euclidean")
    return wg.WGPFR(formula, kernel=kernel, priors=priors | {"noise": 1e-4}, **options).fit(
        curves, "map"
    )


def test_a_brownian_path_follows_the_reflection_principle():
    """A Matern 1/2 process with a long length scale l has the variance 2 amplitude^2 t / l."""
    points = np.random.default_rng(0).normal(size=(4, 6, 1))
    fit = fitted(points, k.Matern12(), {"amplitude": 500**0.5, "length_scale": 1e3}, base="point")
    at = pd.DataFrame({"curve": 9, "time": [0.0, 1.0]})
    given = at[:1].assign(**{fit.curves.schema.point[0]: 0.0})
    found = fit.predict(at, given).passes_within(1.5, 0.5, samples=20_000).iloc[0]
    assert found.probability == pytest.approx(2 * norm.sf(1), abs=0.01)
    assert found.first_entry == pytest.approx(norm.isf(norm.sf(1) / 2) ** -2, abs=0.02)


def test_a_straight_path_is_caught_between_any_rows():
    """Each path is the line y = its offset, from x = -50 to 50. The circle is far below a step."""
    line = np.c_[np.linspace(-50, 50, 6), np.zeros(6)]
    points = line + np.array([[-1, 1], [1, -1], [1, 1], [-1, -1]])[:, None]
    fit = fitted(points, k.Constant(), {"offset": 0.1}, basis=wg.BSpline(4))
    forecast = fit.predict(pd.DataFrame({"curve": 9, "time": [0.0, 1.0]}))
    found = forecast.passes_within([10.3, 0.1], 0.05, samples=10_000).iloc[0]
    assert found.probability == pytest.approx(norm.cdf(1.5) - norm.cdf(0.5), abs=0.012)
    assert found.first_entry == pytest.approx(0.603, abs=0.001)


def test_the_rows_between_the_ends_do_not_matter(journeys_fit):
    one = journeys(2, seed=5, first_id=500).query("id == 501")
    few, many = (
        journeys_fit.predict(at, first_rows(one, 4)).passes_within((1.3, 6.5), 40)
        for at in (one.iloc[[3, -1]], one.iloc[:2:-1])
    )
    pd.testing.assert_frame_equal(few, many)
    assert 0.1 < few.probability.item() < 0.9 and 5 < few.first_entry.item() < 8


@pytest.mark.parametrize(
    ("point", "distance", "cause"),
    [((1, 2), -5, "positive number"), ((95, 2), 5, "latitude"), ((np.nan, np.nan), 5, "missing")],
)
def test_bad_input_is_refused(journeys_fit, point, distance, cause):
    with pytest.raises(wg.InputError, match=cause):
        journeys_fit.predict(journeys(1, 0, 500)).passes_within(point, distance)
