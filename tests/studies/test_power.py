"""Power against the noncentral t distribution, and what it plants."""

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import wgpfr_bayes as wg
from tests.drawn import as_curves
from wgpfr_bayes.regression import least_squares
from wgpfr_bayes.studies import planting

TIMES = np.linspace(0, 1, 5)
QUIET = {"progress": False}


def levels(values, **covariates):
    noise = np.random.default_rng(0).normal(0, 1e-3, (len(values), len(TIMES)))
    return as_curves(values[:, None] + noise, TIMES, **covariates)


NORMALS = scipy.stats.norm.ppf((np.arange(60) + 0.5) / 60)
NORMALS /= NORMALS.std(ddof=1)


def of_t_test(degrees, shift):
    return scipy.stats.nct.sf(scipy.stats.t.ppf(0.975, degrees), degrees, shift)


@pytest.mark.slow
def test_curves_that_keep_their_level_have_the_power_of_a_t_test():
    g = np.arange(60) % 2
    curves = levels(NORMALS + 5 * g, g=g)
    table = wg.studies.power(wg.WGPFR("~ g"), curves, 1.0, [12, 36], replications=150, **QUIET)
    expected = of_t_test(table.index - 2, np.sqrt(table.index / 4))
    assert (np.abs(table["power"] - expected) < 2.5 * table["se"]).all()


@pytest.mark.slow
def test_a_paired_design_has_the_power_of_the_paired_test():
    subject = np.repeat(np.arange(60), 2)
    values = 10 * np.sin(subject) + NORMALS[subject] * np.tile([0.5, -0.5], 60)
    curves, model = levels(values, subject=subject), wg.WGPFR("~ 1 + (1 | subject)")
    row = wg.studies.power(model, curves, 0.7, [12], within=True, replications=100, **QUIET).iloc[0]
    assert abs(row["power"] - of_t_test(11, 0.7 * 12**0.5)) < 2.5 * row["se"]


def test_it_resumes_and_plots(tmp_path, monkeypatch):
    arguments = wg.WGPFR(), levels(NORMALS), lambda times: 9 + 0 * times, [8, 10]
    table = wg.studies.power(*arguments, replications=2, folder=tmp_path, **QUIET)
    assert list(table["power"]) == [1, 1]
    monkeypatch.setattr(planting, "Fit", None)
    assert table.equals(wg.studies.power(*arguments, replications=2, folder=tmp_path, **QUIET))
    assert_allclose(wg.plots.power(table).lines[0].get_xydata(), [[8, 100], [10, 100]])


def test_an_effect_on_the_globe_is_planted_in_km_east_and_north():
    table = wg.datasets.simulate("sphere", 8, 6).curves.to_frame()
    table = table.assign(lat=40 + 5 * table.z, lon=20 * table.x)
    curves = wg.Curves.from_frame(
        table, manifold="sphere", curve="curve", time="time", point=["lat", "lon"]
    )
    points = planting._planted(least_squares(wg.WGPFR(), curves), [0, 111.2], np.arange(8))
    before, after = map(curves.manifold.to_columns, points)
    assert_allclose(after - before, np.tile([1, 0], (48, 1)), atol=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effect": [1, 2]}, "1 number"),
        ({"effect": "big"}, "1 number"),
        ({"sizes": [2]}, "A size"),
        ({"sizes": []}, "sizes is empty"),
        ({"within": True}, "needs subjects"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(wg.InputError, match=message):
        wg.studies.power(wg.WGPFR(), levels(NORMALS), **{"effect": 1, "sizes": [8]} | arguments)
