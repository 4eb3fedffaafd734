"""The alternating estimator against MAP, and against the paper's step 4 written out."""

from functools import cache

import numpy as np
import pytest
import scipy.optimize

import wgpfr_bayes as wg
from wgpfr_bayes.inference.alternating import fit_alternating
from wgpfr_bayes.inference.map import fit_map
from wgpfr_bayes.runtime import precise

slow = [pytest.mark.slow]


@cache
def fitted(manifold, method, pooling="shared", effect=0.1, amplitude=0.05, **options):
    data = wg.datasets.simulate(
        manifold, 8, 40, effect=effect, amplitude=amplitude, noise=amplitude / 5, own_times=True
    )
    model = wg.WGPFR(
        "~ group", kernel=wg.kernels.Matern32(), basis=wg.BSpline(5), pooling=pooling, priors="flat"
    )
    return model.fit(data.curves, method, **options)


def values(estimate):
    return {name: value[0, 0] for name, value in estimate.draws.items()}


def coefficients(fit):
    return values(fit._state.estimate)["coefficients"]


def relative(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize("manifold", ["sphere", pytest.param("kendall", marks=slow)])
def test_map_with_flat_priors_is_the_alternating_estimate(manifold, record_property):
    alternating, mode = fitted(manifold, "alternating"), fitted(manifold, "map")
    start = fitted(manifold, "alternating", max_iterations=0)
    gaps = [relative(coefficients(other), coefficients(alternating)) for other in (mode, start)]
    likelihoods = relative(*(fit.trace["objective"].iloc[-1] for fit in (mode, alternating)))
    record_property("B, least squares, likelihood", [*gaps, likelihoods])
    assert gaps[0] < 1e-4 and likelihoods < 1e-4
    assert gaps[1] > 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("manifold", ["sphere", "kendall"])
@pytest.mark.parametrize(("first", "second"), [("alternating", fit_map), ("map", fit_alternating)])
def test_unpooled_estimators_stay_at_each_others_solution(manifold, first, second, record_property):
    state = fitted(manifold, first, "none")._state
    before = values(state.estimate)
    with precise():
        again = second(state.model, state.data, start=before)
    moved = relative(values(again)["coefficients"], before["coefficients"])
    likelihoods = relative(*(each.trace["objective"].iloc[-1] for each in (again, state.estimate)))
    record_property("B, likelihood", [moved, likelihoods])
    assert state.estimate.settled and again.settled
    assert moved < 1e-4 and likelihoods < 1e-4
    for parameter in state.model.covariance.parameters:
        low, high = parameter.bounds
        scaled = before[parameter.name] / parameter.unit(state.model.scales)
        assert np.all((scaled > 0.999 * low) & (scaled < 1.001 * high))


def test_the_trace_climbs_and_comes_to_rest():
    trace = fitted("sphere", "alternating").trace
    assert trace["objective"].iloc[-1] > trace["objective"].iloc[0]
    assert trace["step"].iloc[-1] < 1e-4 * trace["step"].iloc[0]


def test_stopping_early_warns():
    with pytest.warns(wg.ConvergenceWarning, match="after 2 iterations"):
        fitted("sphere", "alternating", max_iterations=2)


def step_four(fit, b, weighted=True):
    """Hold the GP's posterior mean, step down the loss, and regress the logs at the base curve."""
    chart, data, theta = fit._state.model.chart, fit._state.data, values(fit._state.estimate)
    manifold, axes, design = chart.manifold, chart.axes.rotation, data.design[data.index]
    amplitude, length, noise = (
        np.broadcast_to(theta[name], (len(data.ids), 2))
        for name in ("amplitude", "length_scale", "noise")
    )
    base = chart.base.at(data.times)
    mean = base.moved(chart.offsets(b, data.times, design))
    residuals = mean.log(data.points) @ axes
    process = np.empty_like(residuals)
    for curve, axis in np.ndindex(noise.shape):
        rows = data.index == curve
        s = 3**0.5 * np.abs(data.times[rows, None] - data.times[rows]) / length[curve, axis]
        kernel = amplitude[curve, axis] ** 2 * (1 + s) * np.exp(-s)
        noisy = kernel + noise[curve, axis] ** 2 * np.eye(len(s))
        process[rows, axis] = kernel @ np.linalg.solve(noisy, residuals[rows, axis])

    tau = mean.vectors(process @ axes.T)
    centre = manifold.exp(mean.points, tau)
    miss = manifold.log(centre, data.points)
    pull = manifold.transport(centre, manifold.log(centre, mean.points), miss)
    if isinstance(manifold, wg.Sphere):
        # The adjoint of Exp's derivative in its base point shrinks what lies across tau.
        size = np.linalg.norm(tau, axis=1, keepdims=True)
        along = tau * np.sum(pull * tau, axis=1, keepdims=True) / size**2
        pull = along + np.cos(size) * (pull - along)
    logs = base.log(manifold.exp(mean.points, pull)) @ axes

    x = (design[:, :, None] * chart.phi(data.times)[:, None]).reshape(len(logs), -1)
    roots = 1 / noise[data.index] if weighted else np.ones_like(logs)
    solved = [
        np.linalg.lstsq(w[:, None] * x, w * y)[0] for w, y in zip(roots.T, logs.T, strict=True)
    ]
    return (axes @ solved).reshape(b.shape)


@pytest.mark.parametrize("pooling", ["shared", "none"])
def test_in_flat_space_step_four_leaves_the_estimate_in_place(pooling, record_property):
    fit = fitted("euclidean", "alternating", pooling)
    b = coefficients(fit)
    start = coefficients(fitted("euclidean", "alternating", max_iterations=0))
    moves = [np.abs(step_four(fit, *case) - case[0]).max() for case in ([b], [start], [b, False])]
    record_property("ours, least squares, unweighted", moves)
    assert moves[0] < 1e-10 and moves[1] > 1e-6
    assert (moves[2] > 1e-6) == (pooling == "none")


@pytest.mark.parametrize(
    ("effect", "amplitude"), [(0.1, 0.05), (1.0, 0.05), (0.1, 0.2), (1.0, 0.2)]
)
def test_on_the_sphere_step_four_settles_nearby(effect, amplitude, record_property):
    sizes = {"effect": effect, "amplitude": amplitude}
    fit = fitted("sphere", "alternating", **sizes)
    b, chart, data = coefficients(fit), fit._state.model.chart, fit._state.data
    root = scipy.optimize.root(lambda x: step_four(fit, x.reshape(b.shape)).ravel() - x, b.ravel())
    assert np.abs(root.fun).max() < 1e-10

    def means(b):
        offsets = chart.offsets(b, data.times, data.design[data.index])
        return chart.base.at(data.times).exp(offsets)

    start = coefficients(fitted("sphere", "alternating", max_iterations=0, **sizes))
    literal, plain = (
        np.sqrt(np.mean(chart.manifold.dist(means(other), means(b)) ** 2))
        for other in (root.x.reshape(b.shape), start)
    )
    record_property("literal step, least squares", [literal, plain])
    standard_error = amplitude * np.sqrt(2 / 4)  # Two coordinates, and four curves in a group.
    assert 0 < literal < standard_error
