import numpy as np
import pytest
from matplotlib.path import Path

import wgpfr_bayes as wg
from wgpfr_bayes import plots

SPACE = wg.Kendall(5)


@pytest.fixture(scope="module")
def data():
    return wg.datasets.simulate(SPACE, points=10, amplitude=0.02, noise=0.005)


@pytest.fixture(scope="module")
def shape_fit(model, data):
    return model.fit(data.curves, method="map")


def test_turned_copies_of_a_shape_coincide(data, drawn):
    turn = np.array([[0.0, 3], [-3, 0]])
    points = np.stack([data.points[0], data.points[0] @ turn + 7])
    axes = plots.shapes(wg.Curves.from_arrays(points, data.times, manifold="kendall"))
    assert len(axes) == 4
    first, second = (line.get_xydata() for line in drawn(axes[-1], "observed"))
    np.testing.assert_allclose(first, second, atol=1e-9)
    assert SPACE.dist(first[:-1], data.points[0, -1]) < 1e-7


def test_observed_shapes_are_interpolated_and_joined_as_asked(data, drawn):
    curves, ends = data.curves.select(0), data.points[0, :2]
    (ax,) = plots.shapes(curves, times=[data.times[1] / 4], outline=[1, 3])
    landmarks = drawn(ax, "landmarks")[0].get_xydata()
    np.testing.assert_allclose(SPACE.dist(landmarks, ends) / SPACE.dist(*ends), [0.25, 0.75])
    np.testing.assert_allclose(drawn(ax, "observed")[0].get_xydata(), landmarks[[0, 2]])
    with pytest.raises(wg.InputError, match="around time 2"):
        plots.shapes(curves, times=[2])
    with pytest.raises(wg.InputError, match="from 1 to 5"):
        plots.shapes(curves, outline=[0, 1])


def test_landmark_ellipses_hold_their_probability(shape_fit, data, drawn):
    prediction = shape_fit.predict(data.curves.select(0), use_training=False)
    (ax,) = plots.shapes(prediction=prediction, times=[1], prob=0.7, draws=4)
    assert len(drawn(ax, "draw")) == 4
    centre = drawn(ax, "landmarks")[0].get_xydata() @ [1, 1j]
    fresh = prediction.sample(2000, seed=3)[:, -1] @ [1, 1j]
    fresh *= np.exp(-1j * np.angle(fresh @ centre.conj()))[:, None]
    for ellipse, cloud in zip(drawn(ax, "ellipse"), fresh.T, strict=True):
        inside = Path(ellipse.get_xy()).contains_points(np.column_stack([cloud.real, cloud.imag]))
        assert inside.mean() == pytest.approx(0.7, abs=0.06)
    with pytest.raises(wg.InputError, match="no row at time"):
        plots.shapes(prediction=prediction, times=[0.05])


def test_a_covariance_is_its_ellipse_of_one_standard_deviation(drawn):
    data = wg.datasets.simulate("spd", curves=2, effect=0.5)
    (ax,) = plots.shapes(data.curves, times=[1])
    x = drawn(ax, "observed")[0].get_xydata()
    np.testing.assert_allclose(np.sum(x @ np.linalg.inv(data.points[0, -1]) * x, axis=1), 1)


def test_a_deformation_leads_from_one_mean_shape_to_the_other(shape_fit, data, drawn):
    single = shape_fit.with_uncertainty("model")
    contrast = single.contrast({"group": "a"}, {"group": "b"}, times=[1])
    a, b = single.predict(data.curves, target="mean", use_training=False).mean[[9, -1]]
    for magnify in (1, 2):
        (ax,) = plots.deformation(contrast, magnify=magnify)
        start, end = (drawn(ax, role)[0].get_xydata()[:-1] for role in ("from", "to"))
        assert SPACE.dist(start, a) < 1e-6
        assert SPACE.dist(start, end) == pytest.approx(magnify * SPACE.dist(a, b))
        assert SPACE.dist(end, b) == pytest.approx((magnify - 1) * SPACE.dist(a, b), abs=1e-6)
        (arrows,) = ax.collections
        np.testing.assert_allclose(np.column_stack([arrows.U, arrows.V]), end - start)


def test_other_manifolds_are_sent_elsewhere(fit):
    with pytest.raises(wg.InputError, match=r"plots\.series"):
        plots.shapes(fit.curves)
    with pytest.raises(wg.InputError, match=r"plots\.effect"):
        plots.deformation(fit.effect("group"))
