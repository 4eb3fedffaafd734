"""Sizes are rounded up so that similar data share compiled code, and no number changes."""

import jax
import numpy as np
import pytest

import wgpfr_bayes as wg
from tests.problems import prepare
from wgpfr_bayes import compilation, kernels
from wgpfr_bayes.inference.potential import evaluate, unconstrain
from wgpfr_bayes.model.problem import layout_of, problem_of
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.runtime import precise

HEAVY = kernels.HeavyTailed(kernels.Matern32())


def curves(count, ragged):
    whole = wg.datasets.simulate("sphere", count, 11).curves
    return whole.take(whole.times <= 1 - ragged * (whole.index % 7) / 11)


@pytest.mark.parametrize(
    ("count", "ragged", "options"),
    [
        (18, True, {"kernel": HEAVY, "scale": "~ group"}),
        (18, False, {"kernel": HEAVY}),
        (38, False, {}),
        (18, True, {"kernel": kernels.SquaredExponential(), "residuals": "ambient"}),
    ],
)
@pytest.mark.slow
def test_rounding_changes_neither_the_density_nor_its_gradient(count, ragged, options):
    form = Form(Treatment.INTEGRATED)
    with precise():
        model, data, exact = prepare(curves(count, ragged), "~ group", **options)
        rounded = problem_of(model, layout_of(model, data, rounded=True))
        assert len(rounded.sizes) > len(exact.sizes)
        x = unconstrain(exact, form, model.typical)
        ours, theirs = (np.hstack(evaluate(x, each, form)) for each in (rounded, exact))
    np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


def test_folds_of_unequal_curves_compile_the_likelihood_once(monkeypatch):
    monkeypatch.setattr(compilation, "_programs", {})
    model, whole = wg.WGPFR("~ group", kernel=HEAVY, basis=wg.BSpline(4)), curves(46, True)
    for fold in range(10):
        model.fit(whole.take(whole.index % 10 != fold), "map")
    assert [key[0].__name__ for key in compilation._programs].count("potential") == 1


def test_much_work_is_not_rounded(monkeypatch):
    monkeypatch.setattr("wgpfr_bayes.model.process.packing.SOON_DONE", 1e3)
    with precise():
        model, data, exact = prepare(curves(18, True), "~ group")
        rounded = problem_of(model, layout_of(model, data, rounded=True))
    assert jax.tree.map(np.shape, rounded.blocks) == jax.tree.map(np.shape, exact.blocks)
