from concurrent.futures import ThreadPoolExecutor

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import wgpfr_bayes as wg
from models.calibration.bands import bands
from models.calibration.regions import dimension, few_curves
from models.calibration.sampler import sampler
from wgpfr_bayes import studies
from wgpfr_bayes.studies.ranks import family_wise_test, uniformity

SHORT_CHAINS = pytest.mark.filterwarnings("ignore:.*fits gave warnings")


def normal_ranks(quantities, shift=0.0, spread=1.0, replicates=200, draws=40):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(replicates, quantities, 1))
    return (rng.normal(shift, spread, (replicates, quantities, draws)) < truth).sum(axis=-1)


@pytest.mark.parametrize("draws", [3, 40])
def test_a_correct_sampler_is_rejected_at_most_as_often_as_stated(draws):
    p_values = uniformity(np.random.default_rng(0).integers(draws + 1, size=(100, 4000)), draws)
    assert 0.02 < np.mean(p_values <= 0.1) <= 0.1


@pytest.mark.parametrize("fault", [{}, {"shift": 0.5}, {"spread": 0.5}, {"spread": 2.0}])
def test_one_faulty_quantity_among_many_is_found(fault):
    ranks = np.c_[normal_ranks(49), normal_ranks(1, **fault)]
    table = pd.DataFrame(ranks).rename_axis(index="replicate", columns="quantity").stack()
    table = table.reset_index(name="rank").assign(sampler="nuts", draws=40, error=None)
    test = family_wise_test(table, 0.01).loc["nuts"]
    assert test["passed"] == (not fault)
    assert not fault or test["worst"] == 49


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (wg.WGPFR(priors="flat"), {}, "proper priors"),
        (wg.WGPFR(), {"fit_options": {"method": "map"}}, "posterior"),
        (wg.WGPFR(), {"thin": 300}, "Take more draws"),
        (wg.WGPFR(priors={"nois": 0.1}), {}, "no place for"),
        ("~ 1", {}, "takes a WGPFR"),
    ],
)
def test_mistakes_are_named(model, options, message):
    with pytest.raises(wg.InputError, match=message):
        studies.calibrate(model, wg.datasets.simulate().curves, **options)


@SHORT_CHAINS
def test_priors_that_wrap_are_reported_and_failures_do_not_pass(monkeypatch):
    monkeypatch.setattr(wg.WGPFR, "fit", lambda *_, **__: 1 / 0)
    model = wg.WGPFR(kernel=wg.kernels.Noise(), priors={"coefficients": dist.Normal(0.0, 10.0)})
    curves = wg.datasets.simulate(curves=2).curves
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.warns(studies.StudyWarning, match="2 of 2 fits failed"),
    ):
        result = studies.calibrate(model, curves, replications=2, executor=pool, progress=False)
    assert result.ranks["warnings"].str.contains("wrap around").all()
    assert result.test["failed"].tolist() == [2, 2, 2]
    assert not result.passed


@pytest.mark.slow
@pytest.mark.statistical
@SHORT_CHAINS
@pytest.mark.parametrize("name", ["auto", "subjects"])
@pytest.mark.optimised
def test_nuts_passes_and_both_broken_samplers_fail(name):
    test = sampler(20, [name], progress=False).loc[name]
    assert test["passed"].to_dict() == {"nuts": True, "prior": False, "half_spread": False}
    assert test["replicates"].eq(20).all()


@pytest.mark.slow
@pytest.mark.statistical
@SHORT_CHAINS
@pytest.mark.optimised
def test_regions_from_six_curves_cover_and_plug_in_ones_cover_less():
    table = few_curves(20, progress=False)
    assert table["count"].eq(20).all()
    assert table.loc["nuts", "mean"].between(0.82, 0.97).all()
    assert table.loc["map", "mean"].mean() < table.loc["nuts", "mean"].mean() - 0.02


@pytest.mark.slow
@pytest.mark.statistical
@SHORT_CHAINS
@pytest.mark.optimised
def test_regions_cover_with_wide_directions_in_many_dimensions():
    table = dimension(8, [80], [6], [3], progress=False)
    assert table["count"].eq(8).all()
    assert table["mean"].between(0.75, 0.99).all()
    assert table["mean"].iloc[-1] >= 0.8


@pytest.mark.slow
@pytest.mark.statistical
@SHORT_CHAINS
@pytest.mark.optimised
def test_simultaneous_bands_hold_the_truth():
    """The limits lie three binomial standard errors from 90%."""
    table = bands(40, [1.2, 0.0], progress=False)
    assert table["holds_truth", "count"].eq(40).all()
    assert (table["holds_truth", "mean"] >= 0.75).all()
    assert (table["excludes_zero", "mean"][0.0] <= 0.25).all()
    assert (table["excludes_zero", "mean"][1.2] == 1).all()
