"""`cluster` and `Curves.split`."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import wgpfr_bayes as wg
from tests.traffic.flights import read


@pytest.mark.parametrize(("flows", "curves"), [(1, 40), (1, 300), (2, 60), (5, 100), (12, 240)])
def test_crossing_flows_of_unequal_lengths_are_found(flows, curves):
    table = wg.datasets.traffic(flows, curves, seed=7)
    found = wg.cluster(read(table))
    assert found.cluster.nunique() == flows
    assert adjusted_rand_score(table.groupby("flight").flow.first(), found.cluster) > 0.95
    assert found.probability.median() > 0.99 and found.index.name == "flight"


@pytest.mark.parametrize("space", ["kendall", "spd", "so3"])
def test_groups_are_found_on_other_manifolds_and_one_group_is_one_flow(space):
    curves = wg.datasets.simulate(space, 80, 12, seed=1).curves
    groups = curves.rows.per_curve(["group"]).group
    assert adjusted_rand_score(groups, wg.cluster(curves).cluster) > 0.85
    assert set(wg.cluster(curves.select(groups.index[groups == groups.iloc[0]])).cluster) == {"c1"}


def test_curves_that_end_before_a_fork_are_in_doubt():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 21)
    sides = np.resize([1, -1], 60)[:, None]
    values = sides * 8 * np.maximum(times - 0.5, 0) ** 2 + rng.normal(0, 0.1, (60, 1))
    values += rng.normal(0, 0.02, values.shape)
    values[:6, 8:] = np.nan
    found = wg.cluster(wg.Curves.from_arrays(values[..., None], times, manifold="euclidean"))
    assert adjusted_rand_score(sides[6:, 0], found.cluster[6:]) == 1
    assert found.probability[:6].max() < 0.8 < found.probability[6:].min()


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_count_is_kept_and_the_largest_flow_comes_first(count):
    found = wg.cluster(read(wg.datasets.traffic(3, 61)), count)
    sizes = found.cluster.value_counts().sort_index()
    assert list(sizes.index) == [f"c{k + 1}" for k in range(count)]
    assert sizes.is_monotonic_decreasing


def test_labels_serve_as_a_factor(flights):
    curves = read(flights[0])
    labelled = curves.assign(cluster=wg.cluster(curves)["cluster"])
    assert wg.WGPFR("~ cluster", kernel=wg.kernels.Noise()).fit(labelled, "map").terms == (
        "Intercept",
        "cluster[T.c2]",
    )


@pytest.mark.parametrize(("count", "cause"), [(0, "whole number"), (31, "too few")])
def test_bad_counts_are_refused(flights, count, cause):
    with pytest.raises(wg.InputError, match=cause):
        wg.cluster(read(flights[0]), count)


def ship(times):
    lat = [1.0, 2, np.nan, 4, 5, 6, 7]
    return pd.DataFrame({"flight": list("aaaaabb"), "time": times, "lat": lat, "lon": lat})


@pytest.mark.parametrize("dated", [False, True])
def test_a_pause_between_points_starts_a_new_curve_at_time_zero(dated):
    hours = np.array([3, 4, 6, 8, 10, 20, 21.0])
    times = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(hours, "h") if dated else hours
    curves = read(ship(times))
    pieces = curves.split(pd.Timedelta(hours=2) if dated else 2)
    assert pieces.ids.tolist() == ["a/1", "a/2", "b/1"]
    np.testing.assert_allclose(pieces.times, [0, 1, 3, 0, 2, 0, 1])
    np.testing.assert_array_equal(pieces.points, curves.points)
    pd.testing.assert_frame_equal(pieces.to_frame()[curves.table.columns], curves.to_frame())


def test_a_split_that_has_no_meaning_is_refused():
    curves = read(ship(np.arange(7.0)))
    for call, cause in [
        (lambda: curves.split(-1), "positive number"),
        (lambda: curves.rescale_time().split(1), "Split first"),
        (lambda: curves.split(1).split(1), "already have the column 'segment'"),
    ]:
        with pytest.raises(wg.InputError, match=cause):
            call()
