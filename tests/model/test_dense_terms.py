"""Likelihoods, coefficients, predictions and scores of each kind of term, against dense algebra."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wgpfr_bayes as wg
from tests import reference
from tests.model.dense_terms import DenseTerms, as_curves, nested_table
from tests.model.test_program import pooled_axes
from wgpfr_bayes import kernels as k
from wgpfr_bayes.inference.anchoring import Estimate
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.problem import layout_of, problem_of
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.model.program import Treatment, log_density
from wgpfr_bayes.regression import recipe_of
from wgpfr_bayes.results.loo.curve_likelihood import CurveLikelihood
from wgpfr_bayes.results.loo.group_likelihood import GroupLikelihood
from wgpfr_bayes.results.predict.prediction import regions_of
from wgpfr_bayes.results.replicates import Simulator

A, B, C = ["a"], ["a", "b"], ["c"]
MODES, SMOOTH = {"kernel": k.Matern32() + k.Modes(2)}, {"basis": wg.BSpline(5, smooth=True)}
pytestmark = [pytest.mark.slow]
CASES = {
    "nested": ("x + (1 | a/b)", [(A, 0), (B, 0)], {}),
    "crossed, with a slope": ("x + (1 + x | a) + (1 | c)", [(A, 1), (C, 0)], {}),
    "modes and a scale": ("x", [], MODES | {"scale": "~ g"}),
    "smooth and concurrent": ("x + concurrent(v)", [], SMOOTH),
    "all": (
        "x + concurrent(v) + (1 + x | a) + (1 | a:b) + (1 | c)",
        [(A, 1), (B, 0), (C, 0)],
        MODES | SMOOTH | {"scale": "~ g"},
    ),
}


class Case(NamedTuple):
    table: pd.DataFrame
    dense: DenseTerms
    state: State
    values: dict

    def with_draw(self, method, values):
        draws = {name: np.asarray(value)[None, None] for name, value in values.items()}
        return replace(
            self.state, estimate=replace(self.state.estimate, method=method, draws=draws)
        )

    def density(self, treatment, values):
        model = self.state.model
        problem = problem_of(model, layout_of(model, self.state.data))
        return jax.jit(log_density, static_argnums=1)(problem, treatment, values)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """On four coordinates, three of which share their hyperparameters and have unequal scales."""
    formula, groupings, options = CASES[request.param]
    table, rng = nested_table(4), np.random.default_rng(3)
    curves = as_curves(table)
    plain = {"kernel": k.Matern32(), "basis": wg.BSpline(4), "uncertainty": "model"}
    regression = wg.WGPFR(formula, **plain | options)
    with jax.enable_x64(True):
        design, model, data = recipe_of(regression).start(curves)
        axes = replace(pooled_axes(), inflation=np.ones(2), noise_inflation=np.ones(2))
        chart = replace(model.chart, axes=axes)
        scales = model.scales.of(chart, data, [], Channels.of(chart).spread)
        model = replace(model, chart=chart, scales=scales)
        values = {
            p.name: (model.typical[p.name] + 0.4 * (not p.positive))
            * rng.uniform(0.7, 1.3, p.shape(2))
            for p in model.structure.parameters
        }
        values |= {each.name: rng.normal(0, 0.4, each.shape) for each in model.structure.modes}
        assert model.priors  # they are cached, and must be made in float64
    names = ["x", "v"][: 1 + ("concurrent" in formula)]
    dense = DenseTerms(model, table, values, lambda t: np.c_[np.ones(len(t)), t[names]], groupings)
    return Case(
        table,
        dense,
        State(curves, design, Estimate(model, "map", {}, pd.DataFrame(), True)),
        values,
    )


def test_the_likelihood_and_the_coefficients(case):
    table, dense = case.table, case.dense
    z, x, (mean, covariance) = dense.z(table), dense.x(table), dense.joint(table)
    found, means = case.density(Treatment.INTEGRATED, case.values)
    assert float(found) == pytest.approx(reference.log_normal(z - mean, covariance), abs=1e-8)

    weights, (centre, prior) = np.linalg.solve(covariance, z - mean), dense.prior()
    assert_allclose(means["coefficients"].ravel(), centre + prior @ x.T @ weights, atol=1e-8)
    everything = case.state.model.offsets(case.state.data, means).T.ravel()
    assert_allclose(everything, z - dense.own(table) @ weights, atol=1e-8)

    b = 0.5 * means["coefficients"]
    expected = reference.log_normal(z - x @ b.ravel(), dense.own(table) + dense.shared(table))
    found = case.density(Treatment.SAMPLED, case.values | {"coefficients": b})[0]
    assert float(found) == pytest.approx(expected, abs=1e-8)


def test_predictions_for_fitted_and_new_levels(case):
    """Given B, as under a point estimate. Curves 52 and 11 have no seen point."""
    table, dense = case.table, case.dense
    values = case.values | case.density(Treatment.INTEGRATED, case.values)[1]
    others = nested_table(4, 6, seed=1).query("a in ['s1', 's5']")
    others = others.assign(curve=others["curve"] + 100)
    seen = (others["time"] < 0.6) & ~others["curve"].isin([152, 111])
    fit = wg.Fit(case.with_draw("map", values))
    prediction = fit.predict(others[~seen], others[seen])

    whole = pd.concat([table, others])
    known = np.tile(np.r_[np.ones(len(table), dtype=bool), seen], 4)
    errors = dense.z(whole) - dense.x(whole) @ np.ravel(values["coefficients"])
    shift, covariance = reference.conditional(
        dense.own(whole) + dense.shared(whole), known, errors[known]
    )
    misses, points = (errors[~known] - shift).reshape(4, -1).T, others[~seen].filter(regex=r"^y\d")
    assert_allclose(points - prediction.mean, misses, atol=1e-8)
    blocks = np.einsum("anbn->nab", covariance.reshape(4, len(misses), 4, -1))
    expected = list(map(reference.log_normal, misses, blocks))
    assert_allclose(prediction.log_prob(points), expected, atol=1e-8)

    # Samples are joint across the curves of a subject.
    samples = np.empty((4000, len(misses), 4))
    for forecast, coordinates in regions_of(prediction).sample_coordinates(4000, 0):
        samples[:, forecast.rows] = coordinates
    found, widths = np.cov(samples.swapaxes(1, 2).reshape(4000, -1).T), np.sqrt(np.diag(covariance))
    assert np.abs((found - covariance) / np.outer(widths, widths)).max() < 0.1


@pytest.mark.parametrize("case", ["nested", "all"], indirect=True)
def test_leaving_out_curves_and_groups(case):
    table, (mean, covariance) = case.table, case.dense.joint(case.table)
    errors = case.dense.z(table) - mean
    state = case.with_draw("nuts", case.values | case.density(Treatment.INTEGRATED, case.values)[1])
    subjects = pd.factorize(table.drop_duplicates("curve")["a"])[0]
    for column, likelihood in {
        "curve": CurveLikelihood(state),
        "a": GroupLikelihood(state, subjects),
    }.items():
        expected = []
        for level in table[column].unique():
            rest = np.tile(table[column] != level, 4)
            shift, spread = reference.conditional(covariance, rest, errors[rest])
            expected.append(reference.log_normal(errors[~rest] - shift, spread))
        assert_allclose(likelihood.of_fitted(state.estimate.draws)[0, 0], expected, atol=1e-7)
        assert likelihood.of_left_out(state.estimate.draws, 2).item() == pytest.approx(expected[2])


@pytest.mark.optimised
@pytest.mark.parametrize("case", ["all"], indirect=True)
def test_draws_from_the_prior(case):
    model, data, rng = case.state.model, case.state.data, np.random.default_rng(0)
    simulator, (mean, covariance) = Simulator(model, data), case.dense.joint(case.table)
    known = {name: np.repeat(value[None], 3000, axis=0) for name, value in case.values.items()}
    draws = simulator.coordinates(simulator.sites(3000, rng, known), rng)
    draws = draws + model.chart.offsets(model.chart.coefficients, data.times, data.row_design)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws.mT.reshape(3000, -1) - mean).T)
    assert np.abs(white @ white.T / 3000 - np.eye(len(white))).max() < 0.12
