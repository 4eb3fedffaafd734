"""Generalised least squares by unit, against one dense covariance of all rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wgpfr_bayes as wg
from tests.model.dense_terms import as_curves, nested_table
from wgpfr_bayes.means.equations import Regression
from wgpfr_bayes.means.sandwich import Sandwich
from wgpfr_bayes.means.units import Units
from wgpfr_bayes.means.working import Working
from wgpfr_bayes.regression import unfitted


def regression_of(formula, table):
    model = wg.WGPFR(formula, kernel=wg.kernels.Noise(), basis=wg.BSpline(4))
    state = unfitted(model, as_curves(table))
    errors = np.linspace(0, 0.1, len(table))
    return Regression(state.data, state.model.chart.phi, state.data.points, errors)


@pytest.mark.parametrize(
    "formula",
    [
        "~ x",
        "~ x + concurrent(v)",
        "~ g + (1 | a/b)",
        "~ g + (1 + x | a)",
        "~ x + (1 | a) + (1 | c)",
    ],
)
def test_the_estimate_and_its_precision_are_those_of_dense_algebra(formula):
    regression = regression_of(formula, nested_table(2, subjects=7))
    data, units, phi = regression.data, regression.units, regression.phi
    shares = np.linspace(0.2, 0.6, len(units.components) + 1)
    working = Working(0.4, 0.1, np.array([0.0, 1.0]), np.array([0.5, 1.5]), shares)
    in_basis, noise = working.in_basis(phi, regression.grid)

    between = shares[-1] * np.eye(len(data.ids))
    for share, component in zip(shares, units.components, strict=False):
        between += share * (component @ component.T).toarray()
    covariance = between[np.ix_(data.index, data.index)]
    covariance *= phi(data.times) @ in_basis @ phi(data.times).T
    covariance += np.diag(noise * working.size(data.times) ** 2 + regression.errors)
    x = data.regressors(phi, np.linalg.inv(regression.root)).toarray()
    inverse = np.linalg.inv(x.T @ np.linalg.solve(covariance, x))
    expected = inverse @ x.T @ np.linalg.solve(covariance, data.points)

    equations, own = regression.equations(working), regression.count
    assert_allclose(np.linalg.inv(equations.gram)[:own, :own], inverse, atol=1e-8)
    assert_allclose(np.linalg.solve(equations.gram, equations.score)[:own], expected, atol=1e-7)
    assert_allclose(regression.residuals(expected), data.points - x @ expected, atol=1e-10)


def test_under_the_working_covariance_the_sandwich_is_unbiased():
    """Each of many axes is a data set of its own, with units that differ in times and leverage."""
    start = regression_of("~ x + (1 | a)", nested_table(1, subjects=6))
    data, phi, rng = start.data, start.phi, np.random.default_rng(0)
    working = Working(0.4, 0.1, np.zeros(1), np.ones(1), np.array([0.5, 0.5]))
    in_basis, noise = working.in_basis(phi, start.grid)
    root = phi(data.times) @ np.linalg.cholesky(in_basis / 2)
    values = rng.normal(0, noise**0.5, (len(root), 4000))
    for level in (data.index, data.memberships[0].level[data.index]):
        values += np.einsum("nk,nka->na", root, rng.normal(size=(20, phi.size, 4000))[level])
    equations = Regression(data, phi, values, np.zeros(len(root))).equations(working)
    nothing = np.zeros((start.count,) * 2), np.zeros((start.count, 4000))
    found = Sandwich.of(equations, *nothing, np.arange(4000))
    claimed = np.sum(found.influences**2, axis=0).mean(axis=1) + np.sum(found.unseen**2, axis=1)
    assert_allclose(claimed, np.diag(np.linalg.inv(equations.gram)), rtol=0.08)
    assert_allclose(claimed, found.estimate.var(axis=1), rtol=0.12)


@pytest.mark.parametrize(
    ("groupings", "count"),
    [("1", 20), ("(1 | a)", 7), ("(1 | a/b)", 7), ("(1 | c) + (1 | a)", 7), ("(1 | c)", 20)],
)
def test_the_unit_is_the_outermost_grouping_with_enough_levels(groupings, count):
    assert len(Units.of(regression_of(f"~ {groupings}", nested_table(1, 7)).data)) == count
