"""By default the formula's subjects stay whole, and a formula that cannot be meant is refused."""

from pathlib import Path

import numpy as np
import pytest

import wgpfr_bayes as wg
from models.calibration import hard_cases as cases
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.results.subjects import subjects_of

CASES = Path(__file__).parent / "data" / "cases"
PLAIN = {"kernel": wg.kernels.Noise(), "basis": wg.BSpline(4)}
CURVES = cases.with_subjects(np.random.default_rng(0), 12, 4, 8, effect=0).assign(
    session=np.arange(48) % 4 // 2, rater=np.arange(48) % 5, arm=np.arange(48) // 24
)
QUICK = {"fit_options": {"method": "map"}, "progress": False}


def case(name):
    return wg.read_curves(CASES / name, manifold="euclidean", curve="curve", point="y")


@pytest.mark.parametrize(
    ("formulas", "groups", "name", "count"),
    [
        (["~ (1 | subject)"], None, "subject", 12),
        (["~ (1 | subject:session) + (1 | subject)"], None, "subject", 12),
        (["~ (1 | rater) + (1 | subject)"], None, "subject", 12),
        (["~ (1 | arm:subject)"], None, "arm:subject", 12),
        (["~ 1", "~ (1 | subject)"], None, "subject", 12),
        (["~ (1 | subject)"], "rater", "rater", 5),
    ],
)
def test_the_outermost_grouping_is_the_default(formulas, groups, name, count):
    found = subjects_of(groups, [(Formula(each), CURVES) for each in formulas])
    assert (found.name, found.nunique()) == (name, count)


@pytest.mark.slow
def test_loo_and_compare_leave_out_subjects():
    model = wg.WGPFR("~ (1 | subject)", **PLAIN)
    with pytest.warns(wg.ConvergenceWarning):
        fit = model.fit(CURVES, chains=1, draws=200, warmup=100)
    loo = fit.loo()
    assert list(loo.pointwise.index) == list(range(12))
    assert wg.compare({"only": fit})["elpd"].item() == loo.elpd


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wgpfr_bayes.studies.StudyWarning")
@pytest.mark.parametrize(("groups", "folds_of_a_subject"), [(None, 1), ("curve", 2)])
def test_cross_validation_keeps_subjects_whole_for_all_models(groups, folds_of_a_subject):
    models = {"with": wg.WGPFR("~ (1 | subject)", **PLAIN), "without": wg.WGPFR(**PLAIN)}
    table = wg.studies.cross_validate(
        models, CURVES, folds=2, groups=groups, tasks=["gaps"], **QUICK
    )
    assert set(table.groupby(table["curve"] // 4)["fold"].nunique()) == {folds_of_a_subject}


def test_a_placebo_labels_subjects():
    model = wg.WGPFR("~ (1 | subject)", **PLAIN)
    default, by_subject, by_curve = (
        wg.studies.placebo(model, CURVES, by, replications=2, **QUICK).table
        for by in (None, "subject", "curve")
    )
    assert default.equals(by_subject)
    assert by_curve["error"].isna().all()


def test_fit_warns_of_subjects_that_the_formula_lacks(recwarn):
    with pytest.warns(wg.DataWarning, match=r"too narrow.*\(1 \| subject\)"):
        wg.WGPFR(**PLAIN).fit(CURVES, "map")
    recwarn.clear()
    wg.WGPFR("~ (1 | subject)", **PLAIN).fit(CURVES, "map")
    assert not [each for each in recwarn if each.category is wg.DataWarning]


def test_fit_warns_of_subjects_numbered_anew_in_each_group():
    with pytest.warns(wg.DataWarning, match=r"\(1 \| group:subject\)"):
        wg.WGPFR("~ group + (1 | subject)", **PLAIN).fit(case("subjects_restart.csv"), "map")


@pytest.mark.parametrize(
    "formula", ["~ C(subject) + (1 | subject)", "~ arm + (1 | arm)", "~ name + (1 | subject)"]
)
def test_a_grouping_that_a_term_absorbs_is_refused(formula):
    curves = CURVES.assign(name=[f"s{k // 4}" for k in range(48)])
    with pytest.raises(wg.InputError, match="already tell all levels"):
        wg.WGPFR(formula, **PLAIN).fit(curves, "map")


@pytest.mark.parametrize("term", ["age^2", "age**2", "(age)^2", "age:age", "age*age", "x:age^2"])
def test_a_power_that_would_be_dropped_is_refused(term):
    with pytest.raises(wg.InputError, match=r"I\(age \*\* 2\)"):
        wg.WGPFR(f"~ age + {term}")


def test_the_power_that_is_advised_is_fitted():
    fit = wg.WGPFR("~ age + I(age ** 2)", **PLAIN).fit(case("square_dropped.csv"), "alternating")
    np.testing.assert_allclose(fit.effect(fit.terms[-1])["mean"], 1, atol=0.15)


def test_levels_that_differ_in_case_are_refused_unless_declared():
    curves = CURVES.assign(kind=np.resize(["Control", "control", "drug"], 48), subject=0)
    with pytest.raises(wg.InputError, match=r"'Control'.*'control'"):
        wg.WGPFR("~ kind", **PLAIN).fit(curves, "alternating")
    assert len(wg.WGPFR("~ C(kind)", **PLAIN).fit(curves, "alternating").terms) == 3


def test_too_many_terms_are_not_told_to_take_a_larger_basis():
    curves = wg.datasets.simulate(wg.Euclidean(1), 600, 20).curves
    curves = curves.assign(site=[f"s{k // 2}" for k in range(600)])
    with pytest.raises(wg.InputError, match=r"at most BSpline\(10\).*\(1 \| factor\)"):
        wg.WGPFR("~ site").fit(curves, "map")
