import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import wgpfr_bayes as wg
from wgpfr_bayes import kernels, studies

MODEL = wg.WGPFR("~ group", kernel=kernels.Matern32())
OPTIONS = {"fit_options": {"method": "map"}, "progress": False}


@pytest.fixture(scope="module")
def curves():
    """Eight curves of 11 points on the globe, at hours 0 to 10, of four subjects."""
    x, y, z = wg.datasets.simulate(curves=8, points=11).points.reshape(-1, 3).T
    k, hour = np.divmod(np.arange(88), 11)
    table = pd.DataFrame(
        {
            "id": [f"c{each}" for each in k],
            "hour": hour,
            "lat": np.degrees(np.arcsin(z)),
            "lon": np.degrees(np.arctan2(y, x)),
            "group": np.where(k < 4, "a", "b"),
            "subject": k // 2,
            "wind": np.sin(hour + k),
        }
    )
    return wg.Curves.from_frame(
        table, manifold="sphere", curve="id", time="hour", point=["lat", "lon"]
    )


@pytest.fixture(scope="module")
def table(curves):
    return studies.cross_validate(MODEL, curves, folds=2, prob=0.7, **OPTIONS)


def test_each_task_predicts_its_points(table):
    assert table.groupby("curve")["fold"].unique().tolist() == [[0], [1]] * 4
    rows = table[table["curve"] == "c2"].groupby("task")[["time", "step", "horizon"]].agg(list)
    assert rows.loc["gaps"].tolist() == [[1, 3, 5, 7, 9], [1] * 5, [1] * 5]
    assert rows.loc["short"].tolist() == [[5, 6], [1, 2], [1, 2]]
    assert rows.loc["long"].tolist() == [[*range(5, 11)], [*range(1, 7)], [*range(1, 7)]]
    assert rows.loc["new"].tolist() == [[*range(11)], [*range(1, 12)], [*range(11)]]


def test_scores_are_those_of_a_fit_without_the_fold(curves, table):
    fit = MODEL.fit(curves.select(["c1", "c3", "c5", "c7"]), "map")
    test = curves.select(["c0", "c2", "c4", "c6"])
    at = test.take(test.times >= 5)
    prediction = fit.predict(at, test.take(test.times < 5))
    rows = table.query("fold == 0 and task == 'long'")

    def km(p, q):
        return 2 * 6371 * np.arcsin(np.linalg.norm(p - q, axis=-1) / 2)

    np.testing.assert_allclose(rows["distance"], km(prediction.mean, at.points), rtol=1e-6)
    np.testing.assert_allclose(rows["log_density"], prediction.log_prob(at), rtol=1e-6)
    np.testing.assert_array_equal(rows["covered"], prediction.contains(at, 0.7))
    first, second = prediction.sample(4000, seed=1), prediction.sample(4000, seed=2)
    energy = np.mean(km(first, at.points) - km(first, second) / 2)
    assert rows["energy"].mean() == pytest.approx(energy, rel=0.06)


def test_the_summary_averages_over_curves(table):
    summary = studies.summarise(table).loc["model", "long"]
    squares = table.query("task == 'long'")["distance"].to_numpy().reshape(8, 6) ** 2
    errors = pd.Series(np.sqrt(squares.mean(axis=1)))
    assert summary[["rmse", "rmse_se"]].tolist() == pytest.approx([errors.mean(), errors.sem()])
    assert summary[["curves", "failed"]].tolist() == [8, 0]
    by_step = studies.summarise(table.query("task == 'long'"), "step")["rmse"]
    np.testing.assert_allclose(by_step, np.sqrt(squares).mean(axis=0))


def test_copies_within_a_group_do_not_shrink_the_standard_error(table):
    doubled = studies.summarise(pd.concat([table, table.assign(curve=table["curve"] + "'")]))
    np.testing.assert_allclose(doubled["rmse_se"], studies.summarise(table)["rmse_se"])


def test_a_group_is_held_out_whole(curves):
    fitted = []

    def spy(training, seed):
        fitted.append(training.ids.tolist())
        return MODEL.fit(training, "map")

    options = {"groups": "subject", "tasks": "short", "progress": False}
    table = studies.cross_validate(spy, curves, folds=2, **options)
    assert fitted == [["c2", "c3", "c6", "c7"], ["c0", "c1", "c4", "c5"]]
    listed = studies.cross_validate(spy, curves, folds=[[0, 2]], **options)
    assert_frame_equal(listed, table[table["fold"] == 0])
    assert listed["group"].unique().tolist() == [0, 2]


def test_a_curve_that_cannot_be_predicted_is_counted(curves):
    rare = curves.assign(group=["rare", *"aaabbbb"])
    with pytest.warns(studies.StudyWarning, match="1 of 1 fits failed"):
        table = studies.cross_validate(MODEL, rare, folds=[["c0", "c2", "c4", "c6"]], **OPTIONS)
    assert table[table["error"].notna()]["curve"].tolist() == ["c0"] * 4
    assert studies.summarise(table)[["curves", "failed"]].eq([3, 1]).all(axis=None)


def test_a_fit_that_fails_leaves_every_column(curves):
    with pytest.warns(studies.StudyWarning, match="must return a Fit"):
        table = studies.cross_validate(lambda *_: None, curves, progress=False)
    assert studies.summarise(table)[["curves", "failed"]].eq([0, 8]).all(axis=None)


def test_curves_rescaled_by_their_own_span_allow_no_forecast(curves, table):
    with pytest.raises(wg.InputError, match="own span"):
        studies.cross_validate(MODEL, curves.rescale_time())
    rescaled = studies.cross_validate(
        MODEL, curves.rescale_time(), folds=2, tasks="gaps", **OPTIONS
    )
    np.testing.assert_allclose(
        rescaled["distance"], table.query("task == 'gaps'")["distance"], 1e-3
    )


def test_a_folder_belongs_to_its_curves(curves, tmp_path):
    options = {"folds": 2, "tasks": "short", "folder": tmp_path, **OPTIONS}
    first = studies.cross_validate(MODEL, curves, **options)
    assert_frame_equal(studies.cross_validate(MODEL, curves, **options), first, check_exact=True)
    with pytest.raises(wg.InputError, match="differs in: curves"):
        studies.cross_validate(MODEL, curves.assign(group=list("aabbaabb")), **options)


@pytest.mark.slow
def test_unknown_future_inputs_do_not_reach_the_forecast(curves):
    model = wg.WGPFR("~ group", kernel=kernels.Matern32() + kernels.Linear("wind"))
    future = (curves.index % 2 == 0) & (curves.times >= 5)
    changed = curves.assign(wind=curves.table["wind"].to_numpy() + future)

    def scores(data, future_inputs):
        options = {"folds": [curves.ids[::2]], "tasks": "long", "future_inputs": future_inputs}
        return studies.cross_validate(model, data, **options, **OPTIONS)["log_density"].to_numpy()

    np.testing.assert_array_equal(scores(curves, "last"), scores(changed, "last"))
    assert np.abs(scores(curves, "known") - scores(changed, "known")).max() > 1e-3


@pytest.mark.slow
def test_another_process_gives_the_same_table(curves, table):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = studies.cross_validate(MODEL, curves, folds=2, prob=0.7, executor=pool, **OPTIONS)
    assert_frame_equal(there, table, check_exact=True)


WINDY = wg.WGPFR(kernel=kernels.Matern32("wind"))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"folds": 9}, "8 curves or groups"),
        (MODEL, {"folds": ["c0", "c1"]}, "list of held-out ids for each fold"),
        (MODEL, {"folds": [["c9"]]}, "names 'c9'"),
        (MODEL, {"folds": [["c0"], ["c0", "c1"]]}, "'c0' is in more than one fold"),
        (MODEL, {"folds": [[]]}, "must hold out some"),
        (MODEL, {"groups": "wind"}, "changes along a curve"),
        (MODEL, {"tasks": ["medium"]}, "tasks must be"),
        (MODEL, {"prob": 90}, "between 0 and 1"),
        (MODEL, {"future_inputs": True}, "future_inputs is"),
        (wg.WGPFR("~ season"), {}, "season"),
        (WINDY, {}, "Say whether they are known"),
        (WINDY, {"future_inputs": "last"}, "no last value"),
    ],
)
def test_mistakes_are_named_before_any_fit(curves, model, options, message):
    with pytest.raises(wg.InputError, match=message):
        studies.cross_validate(model, curves, **options)
