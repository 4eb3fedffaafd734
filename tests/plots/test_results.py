import numpy as np
import pytest

import wgpfr_bayes as wg
from wgpfr_bayes import plots


@pytest.fixture(scope="module")
def alternating(model, pacific):
    return model.fit(pacific, method="alternating")


def limits(band):
    """The lower and upper edge of a band, by x."""
    x, y = band.get_paths()[0].vertices.T
    return np.array([(y[x == at].min(), y[x == at].max()) for at in np.unique(x)]).T


def test_effect_shows_both_bands_and_where_zero_is_excluded(fit, drawn, legend):
    result = fit.contrast({"group": "a"}, {"group": "b"})
    east, north = axes = plots.effect(result)
    assert (north.get_xlabel(), north.get_ylabel()) == ("hours", "north (km)")
    one = result.sel(coordinate="north")
    np.testing.assert_allclose(drawn(north, "mean")[0].get_ydata(), one["mean"])
    np.testing.assert_allclose(limits(drawn(north, "pointwise")[0]), [one["lower"], one["upper"]])
    outer = limits(drawn(north, "simultaneous")[0])
    np.testing.assert_allclose(outer, [one["simultaneous_lower"], one["simultaneous_upper"]])
    marked = drawn(north, "excludes zero")[0].get_ydata() == 0
    assert marked[-1] and not marked[0]
    np.testing.assert_array_equal(marked, result["excludes_zero"])
    assert not drawn(east, "excludes zero")
    assert legend(axes) == [
        "estimate",
        "raw estimate",
        "raw 90% t-interval",
        "90% pointwise",
        "90% simultaneous",
        "excludes zero",
    ]


def test_a_point_estimate_has_no_bands(alternating, legend):
    axes = plots.effect(alternating.effect("group"))
    assert legend(axes) == ["estimate", "raw estimate", "raw 90% t-interval"]


def test_trace_is_in_the_datas_units(alternating):
    objective, step = plots.trace(alternating)
    np.testing.assert_allclose(objective.lines[0].get_ydata(), alternating.trace["objective"])
    np.testing.assert_allclose(step.lines[0].get_ydata(), 6371 * alternating.trace["step"])
    assert step.get_ylabel() == "step (km)"


def test_posterior_marks_each_estimate_in_its_panel(fit, alternating, drawn):
    axes, estimates = plots.posterior(fit, {"paper": alternating}), alternating.summary()["mean"]
    assert len(axes) == len(estimates)
    for ax in axes:
        name, unit = ax.get_xlabel().split()
        assert unit == ("(hours)" if name.startswith("length") else "(rad)")
        assert drawn(ax, "mark")[0].get_xdata()[0] == estimates[name]
        variable, group = name.rstrip("]").split("[")
        draws = fit.idata["posterior"][variable].sel(group=group).values
        x = ax.patches[0].get_xy()[:, 0]
        np.testing.assert_allclose([x.min(), x.max()], [draws.min(), draws.max()])


def test_predictive_check_shows_the_datas_steps_among_the_models(fit, pacific, drawn):
    spread, steps = plots.predictive_check(fit, draws=50, prob=0.98)
    points = pacific.points.reshape(12, 10, 3)
    km = 6371 * np.arccos(np.sum(points[:, 1:] * points[:, :-1], axis=-1))
    percentiles, observed = drawn(steps, "observed")[0].get_data()
    np.testing.assert_allclose(observed, np.percentile(km, percentiles))
    for ax in (spread, steps):
        low, high = limits(drawn(ax, "band")[0])
        observed = drawn(ax, "observed")[0].get_ydata()
        assert np.mean((low < observed) & (observed < high)) >= 0.8
    prior = plots.predictive_check(fit, prior=True, draws=50)[0]
    widths = [np.ptp(limits(drawn(ax, "band")[0]), axis=0) for ax in (prior, spread)]
    assert (widths[0] > widths[1]).all()


def test_mistakes_are_named(fit, alternating):
    cases = {
        r"fit\.effect": lambda: plots.effect(fit),
        "'north'": lambda: plots.effect(fit.effect("group"), coordinates=["up"]),
        r"model\.fit": lambda: plots.trace(fit.curves),
        "needs a posterior": lambda: plots.posterior(alternating),
        "dict of fits": lambda: plots.posterior(fit, alternating),
        "must be a point estimate": lambda: plots.posterior(fit, {"itself": fit}),
        "Flat priors": lambda: plots.predictive_check(alternating, prior=True),
    }
    for message, call in cases.items():
        with pytest.raises(wg.InputError, match=message):
            call()
