"""Forecasts that are issued at regular times."""

import numpy as np
import pytest

import wgpfr_bayes as wg

TIMES = np.arange(0.0, 25, 3)


@pytest.fixture(scope="module")
def curves():
    """Curve m is (m + 1) t^2 / 100, with a little noise on a second axis."""
    points = np.random.default_rng(0).normal(0, 1e-3, (6, len(TIMES), 2))
    points[..., 0] = np.arange(1, 7)[:, None] * TIMES**2 / 100
    return wg.Curves.from_arrays(points, TIMES, manifold="euclidean")


def validate(curves, models=None, **options):
    model = wg.WGPFR(kernel=wg.kernels.Matern32())
    options = {"tasks": "leads", "every": 6, "leads": [6, 12], "folds": [[0]]} | options
    return wg.studies.cross_validate(
        models or model, curves, fit_options={"method": "map"}, progress=False, **options
    )


def test_each_issue_sees_only_its_past_and_the_rivals_are_right(curves):
    table = validate(curves)
    own, still, straight = (table[table.model == name] for name in table.model.unique())
    pairs = [[6, 6], [6, 12], [12, 6], [12, 12], [18, 6]]
    assert own[["issued", "lead"]].to_numpy().tolist() == pairs
    issued, lead = np.transpose(pairs)
    np.testing.assert_allclose(still.distance, lead * (2 * issued + lead) / 100, atol=1e-3)
    np.testing.assert_allclose(straight.distance, lead * (lead + 3) / 100, atol=1e-3)
    fit = wg.WGPFR(kernel=wg.kernels.Matern32()).fit(curves.select(range(1, 6)), "map")
    direct = fit.predict(curves.take([8]), curves.take(range(5)))
    assert own.log_density.iloc[3] == pytest.approx(direct.log_prob(curves.take([8]))[0])
    summary = wg.studies.summarise(table, ["model", "lead"])
    assert summary.loc[("constant velocity", 12), "rmse"] == pytest.approx(1.8, abs=1e-3)
    assert np.isnan(summary.loc[("persistence", 6), "coverage"]) and not summary.failed.any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tasks": "gaps"}, "go together"),
        ({"leads": None}, "go together"),
        ({"leads": [0]}, "positive number"),
        ({"leads": [100]}, "No curve has"),
        ({"every": 1e-4}, "over 1000 times"),
        ({"models": {"persistence": wg.WGPFR()}}, "Rename"),
    ],
)
def test_bad_input_is_refused(curves, options, cause):
    with pytest.raises(wg.InputError, match=cause):
        validate(curves, **options)
