"""draws="auto", and what a fit shows while it works."""

import numpy as np
import pytest

import wgpfr_bayes as wg
from wgpfr_bayes.inference import sampling
from wgpfr_bayes.results.diagnose import convergence
from wgpfr_bayes.results.fit import convergence_of, state_of

CURVES = wg.datasets.simulate(wg.Euclidean(1), 20, 12).curves
MODEL = wg.WGPFR("~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(4))


def test_auto_goes_on_until_it_passes_and_gives_the_draws_of_a_run_that_long(monkeypatch):
    monkeypatch.setattr(sampling, "LEAST_DRAWS", 200)  # too few for the first check to pass
    auto = MODEL.fit(CURVES, seed=1, progress=False)
    found, (chains, length) = convergence_of(auto), state_of(auto).shape
    assert chains == 4
    assert 50 < length < 1000
    assert found.max_rhat <= 1.01
    assert min(found.min_ess, found.min_tail_ess) >= 500
    fixed = MODEL.fit(CURVES, draws=length, seed=1, progress=False)
    np.testing.assert_equal(state_of(auto).estimate.draws, state_of(fixed).estimate.draws)
    np.testing.assert_equal(state_of(auto).estimate.stats, state_of(fixed).estimate.stats)


def test_auto_stops_at_its_cap_and_warns_if_that_was_too_few(monkeypatch):
    monkeypatch.setattr(sampling, "LEAST_DRAWS", 10)
    monkeypatch.setattr(sampling, "MOST_DRAWS", 90)
    with pytest.warns(wg.ConvergenceWarning, match="effective sample size"):
        fit = MODEL.fit(CURVES, chains=2, draws="auto", progress=False)
    assert state_of(fit).shape == (2, 45)


def test_a_number_of_draws_is_kept_whether_or_not_it_passes(monkeypatch):
    monkeypatch.setattr(convergence, "AUTO_ESS", 1e9)
    assert state_of(MODEL.fit(CURVES, draws=700, progress=False)).shape == (4, 700)


@pytest.mark.parametrize("draws", ["Auto", "1000", None, 0])
def test_other_draws_are_refused(draws):
    with pytest.raises(wg.InputError, match="draws must be a whole number"):
        MODEL.fit(CURVES, draws=draws)


def test_each_stage_is_named_and_only_those_that_count_give_a_time(capsys, terminal):
    MODEL.fit(CURVES)
    assert capsys.readouterr().err == ""
    terminal()
    MODEL.fit(CURVES)
    lines = [line.strip() for line in capsys.readouterr().err.splitlines() if line.strip()]
    stages = ["finding the base curve ...", "finding the mode ...", "compiling the sampler ..."]
    assert lines[:3] == stages
    assert list(dict.fromkeys(line.split(":")[0] for line in lines[3:])) == [
        "warming up",
        "sampling",
    ]
    assert lines[-1].startswith("sampling: 100%")


@pytest.mark.filterwarnings("ignore:The fit has not converged")
def test_divergences_raise_the_target_unless_the_user_has_set_it(monkeypatch):
    """Steps as long as those of a very low target diverge on any posterior."""
    start = sampling.Chains.warm_up

    def careless(chains, *arguments):
        chains.target = np.float64(0.05)
        start(chains, *arguments)

    monkeypatch.setattr(sampling.Chains, "warm_up", careless)
    kept, mended = (MODEL.fit(CURVES, draws=200, target_accept=t) for t in (0.05, None))
    assert convergence_of(kept).divergences > 20
    assert convergence_of(mended).divergences == 0
    assert state_of(mended).shape == (4, 200)


def test_the_summary_and_the_diagnosis_have_one_tail_size():
    fit = MODEL.fit(CURVES)
    least = fit.summary(coefficients=True)["ess_tail"].min()
    assert least == pytest.approx(convergence_of(fit).min_tail_ess)
