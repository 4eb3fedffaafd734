"""The scores, the oracle and the scripts behind the paper's tables."""

import itertools

import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg
from models import flights, paper_shapes, paper_sphere
from models import paper_study as study


def test_discrete_frechet_is_the_best_of_all_couplings():
    distances = np.random.default_rng(0).random((4, 3))
    walks = [
        np.cumsum([(0, 0), *steps], axis=0)
        for count in (3, 4, 5)
        for steps in itertools.product([(0, 1), (1, 0), (1, 1)], repeat=count)
    ]
    costs = [distances[tuple(walk.T)].max() for walk in walks if tuple(walk[-1]) == (3, 2)]
    assert study.discrete_frechet(distances) == min(costs)


def test_the_splits_are_the_papers_and_the_test_curves_are_fresh():
    case = paper_sphere.SIZES["30 x 20"](0)
    held = [split.held.reshape(-1, 20) for split in case.splits.values()]
    assert [set(mask.sum(axis=1)) for mask in held] == [{15}, {5}, {15}]
    assert held[1][:, 15:].all() and held[2][:, 5:].all() and not held[0][:, 5:].all()
    assert all((split.seen != split.held).all() for split in case.splits.values())
    assert not np.isin(case.test.points, case.training.points).any()


def test_the_error_is_the_root_mean_square_chord_of_each_curve():
    case = paper_sphere.SIZES["30 x 20"](0)
    answer = paper_sphere.ROWS["oracle"](case, 0)
    misses = answer.forecasts["Type 2"].mean.reshape(-1, 5, 3) - case.truth.points[:, 15:]
    expected = np.sqrt(np.sum(misses**2, axis=2).mean(axis=1)).mean()
    assert study.score(answer, case)[1]["rmse"] == pytest.approx(expected)


@pytest.mark.parametrize("factor", [0.8, 1.25])
@pytest.mark.parametrize(("script", "count"), [(paper_sphere, 30), (paper_shapes, 1)])
def test_the_oracles_density_is_best_at_its_own_covariance(script, count, factor):
    cases = [study.simulated(generator(script), 2, 20, seed) for seed in range(count)]
    other = study.Oracle(lambda *where: factor * script.covariance(*where))
    own, scaled = (
        sum(oracle(case, 0).forecasts["Type 1"].log_density.sum() for case in cases)
        for oracle in (script.ROWS["oracle"], other)
    )
    assert own > scaled


def generator(script):
    return next(iter(script.SIZES.values())).args[0]


def test_a_ratio_uses_the_oracle_of_the_same_replications():
    scores = pd.DataFrame(
        {
            "model": ["oracle"] * 3 + ["NUTS"] * 2,
            "replicate": [0, 1, 2, 0, 1],
            "rmse": [1.0, 3.0, 50.0, 2.0, 4.0],
        }
    ).assign(size="small", type="Type 1")
    assert "| NUTS | 2 | 1.50 (0.25) |" in study.table("", study.with_ratio(scores), "ratio", {}, 2)


def test_test_flights_keep_their_own_fixes_and_stay_out_of_training(data_folder):
    path = data_folder / "flights_iah_bos" / "flights.csv"
    case = flights.split(
        flights.read(path, "curve_id", "minutes", ["lat", "lon"], "filed_route"), 0
    )
    raw = pd.read_csv(path)
    assert len(case.test.times) == raw["curve_id"].isin(case.test.ids).sum()
    assert len(case.training) == 50 and not set(case.training.ids) & set(case.test.ids)
    assert not any((split.seen & split.held).any() for split in case.splits.values())
    with pytest.raises(wg.InputError, match="--group"):
        flights.read(path, "curve_id", "minutes", ["lat", "lon"], "callsign")


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("script", [paper_sphere, paper_shapes])
def test_map_is_near_the_oracle_and_below_both_baselines(script):
    options = study.parser(None, 5, study.MAIN_ROWS).parse_args([])
    scores = study.run(dict([next(iter(script.SIZES.items()))]), script.ROWS, options)
    errors = scores.pivot_table("rmse", "type", "model")
    assert scores["error"].isna().all()
    assert (errors["MAP"] < 1.25 * errors["oracle"]).all()
    assert (errors["MAP"] < errors[["FLRM", "WGFmR"]].min(axis=1)).all()
    assert f"| MAP | 5 | {errors['MAP'].iloc[0]:.4f} (" in script.tables(scores)[0]


@pytest.mark.slow
@pytest.mark.statistical
def test_the_flights_script_prints_its_table(data_folder, capsys):
    path = data_folder / "flights_iah_bos" / "flights.csv"
    flights.main([str(path), "--replications", "2", "--rows", "FLRM"])
    assert "| FLRM | 2 | 0.0" in capsys.readouterr().out
