"""Curves for subjects, as users meet them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import wgpfr_bayes as wg
from models.calibration import hard_cases as cases
from tests.model.dense_terms import as_curves, nested_table
from wgpfr_bayes import kernels as k
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model import nesting
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.model.terms.grouping import Grouping
from wgpfr_bayes.results.loo.group_likelihood import GroupLikelihood
from wgpfr_bayes.runtime import precise

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
PLAIN = {"kernel": k.Matern32(), "basis": wg.BSpline(5)}
CURVES = cases.with_subjects(np.random.default_rng(0), 12, 4, 8, effect=0.5)


@pytest.fixture(scope="module")
def fit():
    return wg.WGPFR("~ treated + (1 | subject)", **PLAIN).fit(CURVES, "map")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("~ x + (1|a)", [(("a",), "1")]),
        ("(1 | a/b) + x", [(("a",), "1"), (("a", "b"), "1")]),
        ("~ (1 + x | a) + (1 | `b|c`:d) + x", [(("a",), "1 + x"), (("b|c", "d"), "1")]),
    ],
)
def test_groupings_are_read(text, expected):
    formula = Formula(text)
    assert formula.further == tuple(Grouping(*each) for each in expected)
    assert formula.columns == ("x",)


@pytest.mark.parametrize("slope", [False, True])
@pytest.mark.slow
def test_one_value_for_each_curve_is_a_linear_mixed_model(slope):
    """Maximum likelihood in both. statsmodels' standard errors come from the same estimates."""
    rng, a = np.random.default_rng(1), np.arange(240) // 8
    x, effects = rng.normal(2, 1, 240), rng.multivariate_normal([0, 0], [[2, 0.5], [0.5, 0.6]], 30)
    y = 1 + x + effects[a, 0] + slope * effects[a, 1] * x + rng.normal(0, 0.7, 240)
    table = pd.DataFrame({"curve": range(240), "time": 0.0, "a": a, "x": x, "y1": y})
    left = "1 + x" if slope else "1"
    theirs = smf.mixedlm("y1 ~ x", table, groups="a", re_formula=left)
    theirs = theirs.fit(reml=False, method="bfgs", gtol=1e-8)

    formula, curves = f"~ x + ({left} | a)", as_curves(table)
    ours = wg.WGPFR(formula, kernel=k.Noise(), priors="flat").fit(curves, "map")
    found = {name.partition("[")[0]: value for name, value in ours.summary()["mean"].items()}
    assert ours.trace["objective"].iloc[-1] == pytest.approx(theirs.llf, abs=1e-4)
    assert found["noise"] ** 2 == pytest.approx(theirs.scale, rel=1e-3)
    # Our columns are centred and scaled.
    turn = np.array([[1, x.mean()], [0, x.std()]])[: 1 + slope, : 1 + slope]
    expected = turn @ theirs.cov_re.to_numpy() @ turn.T
    assert found["a_amplitude"] ** 2 == pytest.approx(expected[0, 0], rel=3e-3)
    if slope:
        assert found["a_amplitude_x"] ** 2 == pytest.approx(expected[1, 1], rel=3e-3)
        correlation = found["a_coupling"] / np.hypot(1, found["a_coupling"])
        assert correlation == pytest.approx(
            expected[0, 1] / np.sqrt(expected.diagonal().prod()), abs=3e-3
        )

    model = wg.WGPFR(formula, kernel=k.Noise(), priors=found)
    draws = model.fit(curves, chains=1, draws=4000, progress=False).idata["posterior"]
    slopes = draws["coefficients"].sel(term="x")
    assert float(slopes.mean()) == pytest.approx(theirs.fe_params["x"], abs=0.01)
    assert float(slopes.std()) == pytest.approx(theirs.bse_fe["x"], rel=0.04)


def test_a_mean_without_the_groupings_column_is_the_populations(fit):
    at = pd.DataFrame({"curve": 100, "time": [0.3, 0.9], "treated": 1})
    population = fit.predict(at, target="mean").mean
    assert_allclose(fit.predict(at.assign(subject=99), target="mean").mean, population)
    own = CURVES.to_frame().query("subject == 3 and time == 1")[list(CURVES.schema.point)].mean()
    at = at.assign(time=1.0, subject=3)
    assert np.abs(fit.predict(at, target="mean").mean - own.to_numpy()).max() < 0.3
    with pytest.raises(wg.InputError, match="subject"):
        fit.predict(at.drop(columns="subject"))
    with pytest.raises(wg.InputError, match="has the level '3', and 3 was fitted"):
        fit.predict(at.assign(subject="3"))


@pytest.mark.slow
def test_a_new_subject_learns_from_curves_that_are_only_given(fit):
    table = CURVES.to_frame().query("subject == 3").assign(subject=99)
    table = table.assign(curve=table.curve + 100)
    first = (table.curve == table.curve.min()).to_numpy()
    alone, asked = fit.predict(table[first], table[~first]), fit.predict(table, table[~first])
    assert_allclose(alone.log_prob(table[first]), asked.log_prob(table)[first], atol=1e-10)
    assert np.abs(alone.mean - fit.predict(table[first]).mean).max() > 0.1
    with pytest.raises(wg.InputError, match="fitted learns from further curves only in a new fit"):
        fit.predict(table[first].assign(subject=3), table[~first].assign(subject=3))


def test_a_saved_fit_knows_its_subjects(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    at = CURVES.select([0, 20])
    before, after = (f.predict(at, use_training=False) for f in (fit, wg.load(tmp_path / "fit.nc")))
    assert_allclose(after.log_prob(at), before.log_prob(at), atol=1e-10)
    assert fit.idata["posterior"]["subject_coefficients_term"][1] == "Intercept[1]"


def test_dependent_curves_are_found_until_the_formula_has_them(fit):
    findings = wg.WGPFR("~ treated", **PLAIN).fit(CURVES, "map").diagnose().findings
    assert findings[0].kind == "dependent_curves"
    assert '"~ treated + (1 | subject)"' in findings[0].message
    assert not fit.diagnose().findings


def test_a_covariate_of_the_subjects_does_not_hide_them():
    subject, values = np.arange(48) // 4, CURVES.points.reshape(48, 8, 2)
    curves = cases.as_curves(values, CURVES.times[:8], age=subject + 20, subject=subject)
    findings = wg.WGPFR("~ age", **PLAIN).fit(curves, "map").diagnose().findings
    assert '"~ age + (1 | subject)"' in findings[0].message


@pytest.mark.slow
def test_folds_that_split_subjects_are_pointed_out():
    model = wg.WGPFR("~ treated + (1 | subject)", **PLAIN)
    options = {"folds": [[0]], "tasks": "new", "fit_options": {"method": "map"}, "progress": False}
    with pytest.warns(wg.DataWarning, match="split the curves of a subject.*groups='subject'"):
        known = wg.studies.cross_validate(model, CURVES, **options)
    new = wg.studies.cross_validate(model, CURVES, groups="subject", **options)
    assert known["error"].isna().all() and new["error"].isna().all() and len(new) == 4 * len(known)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("(1 | curve)", {}, "has one curve"),
        ("(1 | one)", {}, "same level"),
        ("(1 | v)", {}, "changes along a curve"),
        ("(0 | a)", {}, "no column on its left"),
        ("(1 | a) + (0 + x | a)", {}, r"\(1 \+ x \| a\)"),
        ("concurrent(time)", {}, "same function of time"),
        ("concurrent(one)", {}, "deficient rank"),
        ("concurrent(log(v))", {}, r"concurrent\(log\(v\)\) is nan for curve"),
        ("x", {"scale": "~ 0 + x"}, "needs its intercept"),
        ("x", {"scale": "~ (1 | a)"}, "no grouping"),
        ("x", {"kernel": k.Modes(), "pooling": "none"}, "Modes.. needs priors"),
        ("x", {"basis": wg.BSpline(), "priors": "flat"}, "smooth basis is a prior"),
        ("x", {"kernel": k.Pinned()}, "multiplies a kernel on time"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(wg.InputError, match=message):
        wg.WGPFR(formula, **options).default_priors(as_curves(nested_table(1).assign(one=1)))


def test_crossed_groupings_have_a_limit(monkeypatch):
    monkeypatch.setattr(nesting, "MAX_COEFFICIENTS", 15)
    with pytest.raises(wg.InputError, match=r"tie 4 columns together.*limit is 3"):
        wg.WGPFR("(1 | a) + (1 | c)", **PLAIN).fit(as_curves(nested_table(1)), "map")


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.optimised
def test_leaving_out_subjects_agrees_with_refitting():
    """Each refit is from scratch, and scores the subject on its own chart."""
    kernel, basis = k.HeavyTailed(k.Matern32()), wg.BSpline(5)
    model = wg.WGPFR("~ treated + (1 | subject)", kernel=kernel, basis=basis)
    options = {"chains": 2, "draws": 300, "progress": False}
    whole = model.fit(CURVES, **options)
    scores, subject = whole.loo("subject", progress=False), np.arange(48) // 4
    assert list(wg.compare({"only": whole}, groups="subject")["elpd"]) == [scores.elpd]
    for left in (0, 11):
        rest = model.fit(CURVES.select(CURVES.ids[subject != left]), **options)._state
        draws = dict(rest.estimate.draws)
        place = sorted(map(str, range(12))).index(str(left))
        # The subject's own curve is integrated out. Its value only centres the weights' proposal.
        near = whole._state.estimate.draws["subject_coefficients"].mean(axis=(0, 1))[:, place]
        draws["subject_coefficients"] = np.insert(draws["subject_coefficients"], place, near, 3)
        moved = replace(rest.model, coding=whole._state.model.coding)
        state = State(CURVES, rest.design, replace(rest.estimate, model=moved, draws=draws))
        with precise():
            logs = GroupLikelihood(state, subject).of_left_out(draws, left)
        exact = logsumexp(logs) - np.log(logs.size)
        print(f"subject {left}: loo {scores.pointwise['elpd'][left]:.2f}, refitting {exact:.2f}")
        assert scores.pointwise["elpd"][left] == pytest.approx(exact, abs=0.5)
