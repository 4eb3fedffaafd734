"""Landmarks in 3-D, from a file to a forecast and a figure."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import wgpfr_bayes as wg

MODEL = wg.WGPFR("~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(4))
TRUTH = wg.datasets.simulate(wg.Kendall(5, dim=3), 12, 6, amplitude=0.02, noise=0.004)
SPACE, TABLE = TRUTH.curves.manifold, TRUTH.curves.to_frame()
COLUMNS = list(SPACE.column_names)


def read(table, manifold="kendall3d", point=COLUMNS):
    return wg.Curves.from_frame(table, manifold=manifold, curve="curve", time="time", point=point)


def forecast(fit, table):
    return fit.predict(table.iloc[4:6], table.iloc[:4], use_training=False)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(read(TABLE), "map")


def test_moving_turning_and_scaling_each_configuration_changes_no_forecast(fit):
    rng, count = np.random.default_rng(0), len(TABLE)
    turned = TRUTH.curves.points @ Rotation.random(count, rng).as_matrix()
    moved = turned * rng.uniform(1, 99, (count, 1, 1)) + rng.normal(0, 50, (count, 1, 3))
    table = TABLE.assign(**dict(zip(COLUMNS, moved.reshape(count, -1).T, strict=True)))
    ours, theirs = forecast(fit, TABLE), forecast(MODEL.fit(read(table), "map"), table)
    assert SPACE.dist(ours.mean, theirs.mean).max() < 1e-7
    assert_allclose(ours.log_prob(TABLE.iloc[4:6]), theirs.log_prob(table.iloc[4:6]), atol=1e-4)
    assert_allclose(fit.effect("group")["length"].mean(), 0.2, rtol=0.15)


def test_shapes_and_deformations_are_drawn_from_two_sides(fit):
    plt = pytest.importorskip("matplotlib.pyplot")
    front, side = wg.plots.shapes(prediction=forecast(fit, TABLE), times=[1.0], draws=0)
    (x, y), (z, _) = (ax.lines[0].get_xydata()[:5].T for ax in (front, side))
    assert SPACE.dist(np.column_stack([x, y, z]), forecast(fit, TABLE).mean[1]) < 1e-9
    axes = wg.plots.deformation(fit.effect("group", times=[0, 1]))
    assert [ax.get_xlabel()[0] for ax in axes] == list("xxzz")
    own = plt.figure().subfigures(1, 2)[0].subplots(2)
    assert list(wg.plots.deformation(fit.effect("group", times=[0]), ax=own)) == list(own)
    plt.close("all")


def tps(points, keyword="LM3"):
    specimens = ("\n".join(" ".join(map(str, row)) for row in each) for each in points)
    return "".join(f"{keyword}=5\n{each}\nID={k}\n" for k, each in enumerate(specimens))


def test_wide_long_and_tps_files_read_alike(tmp_path):
    table = TABLE.iloc[:6]
    long = pd.wide_to_long(table, ["x", "y", "z"], ["curve", "time"], "landmark").reset_index()
    table.to_csv(tmp_path / "wide.csv", index=False)
    long.sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv", index=False)
    (tmp_path / "skulls.tps").write_text(tps(TRUTH.points[0]))
    for name in ("wide.csv", "long.csv", "skulls.tps"):
        curves = wg.read_curves(tmp_path / name)
        assert curves.manifold == SPACE and isinstance(curves.manifold, wg.Kendall)
        assert_allclose(curves.points, TRUTH.points[0], atol=1e-12)
        with pytest.raises(wg.InputError, match="kendall3d"):
            wg.read_curves(tmp_path / name, manifold="kendall")


def test_a_tps_file_holds_one_kind_of_landmark(tmp_path):
    (tmp_path / "both.tps").write_text(tps(TRUTH.points[0]) + tps(TRUTH.points[0, ..., :2], "LM"))
    with pytest.raises(wg.InputError, match="line 43 is in 2-D"):
        wg.read_curves(tmp_path / "both.tps")


@pytest.mark.parametrize("planar", ["kendall", wg.Kendall(6)])
def test_planar_shapes_refuse_z_columns(planar):
    with pytest.raises(wg.InputError, match=r"'z1'.*kendall3d"):
        read(TABLE, planar, COLUMNS[:12])


def test_shapes_in_3d_refuse_columns_without_z():
    planar = wg.Kendall(6).column_names
    with pytest.raises(wg.InputError, match="have no z"):
        read(TABLE.assign(x6=1.0, y6=2.0), point=planar)


def test_columns_in_blocks_are_refused():
    with pytest.raises(wg.InputError, match="swapped"):
        read(TABLE, point=sorted(COLUMNS))


def test_collinear_landmarks_are_refused_by_curve_and_time():
    table = TABLE.copy()
    table.loc[7, COLUMNS] = np.outer(np.arange(5.0), [1, 2, 3]).ravel()
    with pytest.raises(wg.InputError, match=r"curve 1\) at time 0.2.*collinear"):
        read(table)
