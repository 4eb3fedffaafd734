import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from wgpfr_bayes import plots, studies
from wgpfr_bayes.studies.ranks import family_wise_test


def scores(horizons):
    """Curve k of ten is covered up to horizon k."""
    rows = [(k, k, horizon, float(horizon <= k)) for k in range(10) for horizon in horizons]
    table = pd.DataFrame(rows, columns=["group", "curve", "horizon", "covered"])
    return table.assign(model="m", task="long", distance=1, log_density=0, energy=1, error=None)


def test_coverage_by_horizon_counts_failures(drawn, legend):
    failed = {"model": "m", "task": "long", "group": 10, "curve": 10, "error": "InputError"}
    table = pd.concat([scores([5, 1, 3]), pd.DataFrame([failed])], ignore_index=True)
    ax = plots.coverage(table, prob=0.8, time_unit="hours")
    np.testing.assert_allclose(drawn(ax, "coverage")[0].get_xydata(), [[1, 90], [3, 70], [5, 50]])
    assert drawn(ax, "target")[0].get_ydata()[0] == 80
    assert (ax.get_xlabel(), legend(ax)[0]) == ("horizon (hours)", "m (failed on 1 of the curves)")
    with pytest.raises(wg.InputError, match="'gaps'"):
        plots.coverage(table, task="gaps")


def test_many_horizons_are_pooled(drawn):
    x, y = drawn(plots.coverage(scores(np.arange(100) / 10 + 0.05)), "coverage")[0].get_data()
    np.testing.assert_allclose(x, np.arange(20) / 2 + 0.25)
    np.testing.assert_allclose(y, np.repeat(np.arange(90, -10, -10), 2))


@pytest.mark.parametrize("seed", range(3))
def test_a_line_leaves_the_band_just_where_the_test_fails(drawn, seed):
    rng = np.random.default_rng(seed)
    rows = [
        (k, f"power {power}", quantity, int(81 * rng.random() ** power))
        for power in (1, 1.3, 1.5, 1.7, 4)
        for k in range(60)
        for quantity in "abc"
    ]
    table = pd.DataFrame(rows, columns=["replicate", "sampler", "quantity", "rank"])
    table = table.assign(draws=80, error=None)
    test, inside = family_wise_test(table, 0.01), []
    for ax in plots.ranks(studies.Calibration(table, test)):
        x, y = drawn(ax, "band")[0].get_paths()[0].vertices.T
        points = np.vstack([line.get_xydata() for line in drawn(ax, "quantity")])
        inside.append(all(y[x == a].min() - 1e-9 <= b <= y[x == a].max() + 1e-9 for a, b in points))
    assert inside == test["passed"].tolist()
    assert inside[0] and not inside[-1]
