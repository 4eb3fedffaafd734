import io
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.path import Path

import wgpfr_bayes as wg
from wgpfr_bayes import plots
from wgpfr_bayes.plots.projections import Flat


def rings_of(patch):
    path = patch.get_path()
    starts = np.flatnonzero(path.codes == Path.MOVETO)
    return [Path(ring) for ring in np.split(path.vertices, starts[1:])]


def covers(patch, x, y):
    return any(ring.contains_point((x, y)) for ring in rings_of(patch))


def test_import_leaves_matplotlib_alone_and_a_call_without_it_says_what_to_install():
    code = """
import sys
import wgpfr_bayes as wg, wgpfr_bayes.plots
assert "matplotlib" not in sys.modules
sys.modules["matplotlib"] = None
wg.plots.series(wg.Curves.from_arrays([[[0.0], [1.0]]], [0, 1], manifold="euclidean"))
"""
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "ImportError: Plots need Matplotlib. Install this package's `plots` extra" in error


def test_tracks_cross_the_date_line_in_one_piece(pacific, drawn):
    ax = plots.tracks(pacific)
    lines, table = drawn(ax, "observed"), pacific.to_frame()
    assert len(lines) == 12
    for line, (_, track) in zip(lines, table.groupby("id"), strict=True):
        x, y = line.get_data()
        assert np.abs(np.diff(x)).max() < 1
        np.testing.assert_allclose(x[[0, -1]] % 360, track["lon"].iloc[[0, -1]] % 360)
        np.testing.assert_allclose(y[[0, -1]], track["lat"].iloc[[0, -1]])
    assert np.ptp(ax.get_xlim()) < 40
    label = ax.xaxis.get_major_formatter()
    assert [label(x) for x in (170, 180, 190, -190)] == ["170°E", "180°", "170°W", "170°E"]


def test_a_track_round_the_world_never_shoots_across_the_map(on_globe, drawn):
    ax = plots.tracks(on_globe([(1, k, 10, (40 * k + 180) % 360 - 180) for k in range(14)]))
    assert np.ptp(ax.get_xlim()) == pytest.approx(360)
    lines = drawn(ax, "observed")
    assert len(lines) > 1
    assert max(np.abs(np.diff(line.get_xdata())).max() for line in lines) < 1


@pytest.mark.parametrize("side", [1, -1])
def test_a_track_over_a_pole_is_a_straight_line_through_it(on_globe, drawn, side):
    ax = plots.tracks(on_globe([(1, 0, 60 * side, 90), (1, 1, 70 * side, -90)]))
    x, y = drawn(ax, "observed")[0].get_data()
    np.testing.assert_allclose([x[0], x[-1]], [30, -20])
    np.testing.assert_allclose(y, 0, atol=1e-9)
    assert covers(drawn(ax, "land")[0], 1, 1) == (side == -1)


def test_a_region_around_a_pole_is_closed_over_it():
    ring = np.column_stack([np.arange(-180.0, 180, 10), np.full(36, 80)])
    paths = [Path(path) for path in Flat(50).polygon(ring)]
    for lon in (-125, 5, 225):
        assert any(path.contains_point((lon, 85)) for path in paths)
        assert not any(path.contains_point((lon, 75)) for path in paths)


def test_land_is_where_it_belongs(on_globe, drawn):
    ax = plots.tracks(on_globe([(1, 0, -30, 140), (1, 1, 65, -140)]))
    (land,), turn = drawn(ax, "land"), 360 * (ax.get_xlim()[0] < 0)
    places = {"Australia": (135, -25), "Alaska": (210, 65), "Chukotka": (183, 67), "sea": (180, 0)}
    on_land = {name for name, (x, y) in places.items() if covers(land, x - turn, y)}
    assert on_land == {"Australia", "Alaska", "Chukotka"}


def test_drawn_regions_are_those_of_contains(forecast, drawn, legend):
    seen, prediction = forecast
    ax = plots.tracks(seen, prediction, prob=0.8)
    assert legend(ax) == ["observed", "predicted", "80% regions"]
    rings = rings_of(drawn(ax, "regions")[0])
    centre, agree = np.mean(ax.get_xlim()), []
    for points in prediction.sample(100):
        lat, lon = seen.manifold.to_columns(points).T
        lon = (lon - centre + 180) % 360 + centre - 180
        inside = [ring.contains_point(p) for ring, *p in zip(rings, lon, lat, strict=True)]
        agree.append(inside == prediction.contains(points, 0.8))
    assert np.mean(agree) > 0.99
    assert not drawn(plots.tracks(seen, prediction, prob=None), "regions")


def test_a_second_call_adds_to_the_same_map(forecast, on_globe, drawn, legend):
    ax = plots.tracks(*forecast)
    later = on_globe([(1, 0, 20, -170), (1, 1, 40, -150)])
    assert plots.tracks(later, colour="green", label="_what happened", ax=ax) is ax
    first, second = drawn(ax, "observed")
    assert second.get_color() == "green"
    assert second.get_xdata()[0] - first.get_xdata()[0] == pytest.approx(20, abs=2)
    assert ax.get_xlim()[0] < first.get_xdata().min() < second.get_xdata().max() < ax.get_xlim()[1]
    assert legend(ax)[-1] == "_what happened"
    assert len(drawn(ax, "land")) == 1


def test_cleared_axes_start_a_new_map(forecast, on_globe, legend):
    ax = plots.tracks(*forecast)
    ax.clear()
    plots.tracks(on_globe([(1, 0, 40, -20), (1, 1, 50, 10)]), label="ship", ax=ax)
    assert -30 < ax.get_xlim()[0] < ax.get_xlim()[1] < 20
    assert legend(ax) == ["ship"]


def test_groups_and_their_means_share_colours(fit, pacific, drawn, legend):
    rows = [(group, group, hours) for hours in (54, 0, 27) for group in "ba"]
    means = fit.predict(pd.DataFrame(rows, columns=["id", "group", "hours"]), target="mean")
    ax = plots.tracks(pacific, means, by="group")
    tracks, (b, a) = drawn(ax, "observed"), drawn(ax, "predicted")
    assert not same_color(a.get_color(), b.get_color())
    assert [line.get_color() for line in tracks] == [a.get_color(), b.get_color()] * 6
    assert (np.diff(b.get_xdata()) > 0).all()
    assert b.get_ydata()[-1] - a.get_ydata()[-1] == pytest.approx(9, abs=2)
    assert legend(ax) == ["group = a", "group = b", "mean curve", "90% regions"]


def test_many_numbers_get_a_colour_bar(pacific, drawn):
    ax = plots.tracks(pacific.assign(year=2000 + np.arange(12)), by="year")
    assert ax.figure.axes[1].get_ylim() == (2000, 2011)
    assert len({line.get_color() for line in drawn(ax, "observed")}) == 12


def test_dollar_signs_stay_text(pacific):
    figure = plots.tracks(pacific.assign(fare=r"$\nonsense{$"), by="fare").figure
    figure.savefig(text := io.StringIO(), format="svg")
    assert "nonsense" in text.getvalue()


def test_unit_vectors_are_drawn_on_a_ball(forecast, drawn):
    data = wg.datasets.simulate("sphere", curves=2)
    ax = plots.tracks(data.curves)
    points = np.transpose(drawn(ax, "observed")[0].get_data_3d())
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1)
    np.testing.assert_allclose(points[[0, -1]], data.points[0, [0, -1]])
    ax = plots.tracks(*forecast, view="sphere")
    assert ax.name == "3d" and drawn(ax, "regions")


def test_mistakes_are_named(pacific, forecast):
    cases = {
        "nothing to draw": lambda: plots.tracks(),
        "prediction=": lambda: plots.tracks(forecast[1]),
        "plots.series": lambda: plots.tracks(wg.datasets.simulate("so3").curves),
        "Draw them apart": lambda: plots.tracks(wg.datasets.simulate().curves, forecast[1]),
        "'season'": lambda: plots.tracks(pacific, by="season"),
        "changes along a curve": lambda: plots.tracks(pacific, by="lat"),
        "Leave out colour": lambda: plots.tracks(pacific, by="group", colour="red"),
        "between 0 and 1": lambda: plots.tracks(pacific, prob=90),
        "no view": lambda: plots.tracks(pacific, view="mercator"),
        'projection="3d"': lambda: plots.tracks(pacific, view="sphere", ax=plt.subplots()[1]),
    }
    for message, call in cases.items():
        with pytest.raises(wg.InputError, match=message):
            call()
