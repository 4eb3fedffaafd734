"""Maps of forks, and of the chance of passing near."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import wgpfr_bayes as wg
from tests.journeys import first_rows, journeys, read
from wgpfr_bayes.results.predict.prediction import regions_of

ONE = journeys(2, seed=1, first_id=1000).query("id == 1001")
SEEN = first_rows(ONE, 3)
pytestmark = pytest.mark.filterwarnings("ignore:.*as if they were in radians")


@pytest.fixture(scope="module")
def fork(journeys_fit):
    return journeys_fit.predict(ONE.iloc[4:], SEEN, unknown="route")


def filled(patch, lon, lat):
    return any(
        plt.Polygon(ring).get_path().contains_point((lon, lat))
        for ring in patch.get_path().to_polygons()
    )


def test_a_fork_has_two_tracks_from_the_last_fix_with_times_and_open_ground(fork, drawn):
    ax = wg.plots.tracks(read(SEEN), fork)
    ends = sorted(line.get_ydata()[-1] for line in drawn(ax, "predicted"))
    np.testing.assert_allclose(ends, [-4, 4], atol=0.3)
    for link in drawn(ax, "link"):
        np.testing.assert_allclose(link.get_xydata()[0], SEEN[["lon", "lat"]].iloc[-1])
    assert f"hours {ONE.hours.iloc[-1]:.4g}" in [text.get_text() for text in ax.texts]
    (shade,) = drawn(ax, "regions")
    assert [filled(shade, 10, lat) for lat in (-4, 0, 4)] == [True, False, True]
    assert len(drawn(wg.plots.tracks(prediction=fork, view="sphere"), "link")) == 2


def test_shares_that_add_up_to_a_rounding_error_above_one_are_drawn(journeys_fit, drawn):
    forecast = journeys_fit.predict(ONE.iloc[4:], SEEN, unknown="duration")
    branches = regions_of(forecast).forks[0].branches
    branches[0] = branches[0]._replace(share=branches[0].share + 1e-15)
    (line,) = drawn(wg.plots.tracks(prediction=forecast), "predicted")
    assert line.get_alpha() == 1


def test_the_strike_map_shows_what_passes_within_gives(fork, drawn):
    bands = drawn(wg.plots.strike(fork, 100, samples=300), "strike")
    for lat, lon in [(0, 4), (4, 10), (-4, 10), (0, 10)]:
        chance = fork.passes_within((lat, lon), 100, samples=300).probability.item()
        reached = sum(filled(band, lon, lat) for band in bands)
        low, high = np.r_[0, wg.plots.strikes.LEVELS, 1][[reached, reached + 1]]
        assert low - 0.03 <= chance <= high + 0.03


def test_series_of_an_unknown_duration_are_drawn_on_the_clock(journeys_fit, drawn):
    forecast = journeys_fit.predict(ONE.iloc[4:], SEEN, unknown="duration")
    ax = wg.plots.series(read(SEEN), forecast, prob=None)[0]
    np.testing.assert_allclose(drawn(ax, "observed")[0].get_xdata(), SEEN.hours)
    assert ax.get_xlabel() == "hours"


def test_axes_with_a_projection_of_their_own_are_refused(fork):
    with pytest.raises(wg.InputError, match="Cartopy"):
        wg.plots.tracks(prediction=fork, ax=plt.figure().add_subplot(projection="mollweide"))


def test_many_groups_get_colours_of_their_own(drawn, legend):
    curves = read(journeys(30, seed=0)).assign(name=[f"bird {k}" for k in range(30)])
    ax = wg.plots.tracks(curves, by="name")
    assert len({str(line.get_color()) for line in drawn(ax, "observed")}) == 30
    assert legend(ax)[-1] == "and more values of name"
