import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import wgpfr_bayes as wg
from wgpfr_bayes import plots


def test_rotations_are_angles_that_go_on_past_half_a_turn(drawn):
    times = np.linspace(0, 1, 30)
    angles = np.column_stack([500 * times, 20 * times, -10 + 0 * times])
    points = wg.SO3.from_rotation(Rotation.from_euler("ZYX", angles, degrees=True))
    axes = plots.series(wg.Curves.from_arrays(points[None], times, manifold="so3"))
    assert [ax.get_ylabel() for ax in axes] == [f"{n} (degrees)" for n in ("yaw", "pitch", "roll")]
    for ax, expected in zip(axes, angles.T, strict=True):
        np.testing.assert_allclose(drawn(ax, "observed")[0].get_ydata(), expected, atol=1e-9)


def test_matrices_are_entries_on_the_users_axes(drawn):
    data = wg.datasets.simulate("spd", curves=2)
    ax = plt.subplots()[1]
    assert plots.series(data.curves, coordinates=["c1_2"], ax=ax)[0] is ax
    np.testing.assert_allclose(drawn(ax, "observed")[1].get_ydata(), data.points[1, :, 0, 1])
    with pytest.raises(wg.InputError, match="3 panel"):
        plots.series(data.curves, ax=ax)
    with pytest.raises(wg.InputError, match="c2_2"):
        plots.series(data.curves, coordinates=["c3_3"])


class Positive(wg.Manifold):
    dim, point_shape, unit, unit_scale = 1, (1,), "octaves", 1 / np.log(2)

    def exp(self, p, v):
        return p * np.exp(v)

    def log(self, p, q):
        return np.log(q / p)

    def transport(self, p, v, w):
        return w + 0 * (p + v)

    def frame(self, p):
        return np.ones_like(p)[..., None]

    def log_jacobian(self, p, v):
        return 0 * (p + v)[..., 0]


def test_a_users_manifold_falls_back_to_tangent_coordinates(drawn):
    points = np.array([[110.0, np.nan, 220, 440]])[..., None]
    (ax,) = plots.series(wg.Curves.from_arrays(points, np.arange(4), manifold=Positive()))
    np.testing.assert_allclose(
        drawn(ax, "observed")[0].get_xydata(), [[0, -1], [2, 0], [3, 1]], atol=1e-6
    )
    assert ax.get_ylabel() == "axis1 (octaves from the mean)"


def test_a_part_of_the_coordinates_is_announced():
    axes = plots.series(wg.datasets.simulate("kendall", curves=2).curves)
    assert axes[0].figure.get_suptitle() == "The first 6 of 12 coordinates"


def test_intervals_hold_their_probability_across_the_date_line(forecast, drawn):
    seen, prediction = forecast
    ax = plots.series(seen, prediction, prob=0.8)[1]
    assert 0 < drawn(ax, "predicted")[0].get_ydata()[0] - ax.lines[0].get_ydata()[-1] < 5
    samples = prediction.sample_frame(2000, seed=5).query("hours == 30")["lon"] % 360
    x, y = drawn(ax, "band")[0].get_paths()[0].vertices.T
    assert samples.between(y[x == 30].min(), y[x == 30].max()).mean() == pytest.approx(
        0.8, abs=0.05
    )
