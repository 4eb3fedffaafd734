"""Other ways to forecast tracks on the globe, each a function of (training, at, given, group).

`group` is the column that sorts the curves into classes. All return unit vectors.
"""

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import wgpfr_bayes as wg

BACK = np.array([0, 1, 2, 3, 4, 6, 8])
"""Velocities are taken between the fixes so many steps back."""
CUTS = np.linspace(0.28, 0.55, 9)
NODES = 60


def _tracks(curves: wg.Curves, group: str) -> list[tuple[np.ndarray, np.ndarray, object]]:
    """Each curve's times, its latitudes and longitudes in degrees, and its class."""
    degrees, classes = curves.manifold.to_columns(curves.points), curves.table[group].to_numpy()
    rows = np.split(np.arange(len(degrees)), np.flatnonzero(np.diff(curves.index)) + 1)
    return [(curves.times[own], degrees[own], classes[own[0]]) for own in rows]


def _along(times: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(times, known, column) for column in values.T])


def regression(
    training: wg.Curves, at: wg.Curves, given: wg.Curves, group: str, trees: bool = False
) -> np.ndarray:
    """Ridge regression of the displacement at fixed leads on the last position, the time, the class
    and recent velocities. Each training curve is cut at nine places. With `trees`, extra trees
    predict its residuals.
    """
    known, step = _tracks(training, group), np.median(np.diff(given.times))
    classes = sorted({track[2] for track in known}, key=str)
    leads = step * np.arange(int(0.6 * np.ptp(training.times) / step) + 1)

    def features(times: np.ndarray, places: np.ndarray, kind: object) -> np.ndarray:
        back = np.maximum(len(times) - 1 - BACK, 0)
        velocities = (
            np.diff(places[back], axis=0) / np.minimum(np.diff(times[back]), -1e-9)[:, None]
        )
        return np.r_[places[-1], times[-1], [kind == each for each in classes], velocities.ravel()]

    inputs, outputs = [], []
    for times, places, kind in known:
        for count in np.unique(np.round(CUTS * len(times)).astype(int)):
            inputs.append(features(times[:count], places[:count], kind))
            outputs.append(_along(times[count - 1] + leads, times, places) - places[count - 1])
    x, y, seen = np.array(inputs), np.reshape(outputs, (len(inputs), -1)), _tracks(given, group)
    new = np.array([features(*track) for track in seen])
    ridge = RidgeCV(np.geomspace(1e-3, 1e4, 15), alpha_per_target=True)
    model = make_pipeline(StandardScaler(), ridge).fit(x, y)
    moves = model.predict(new)
    if trees:
        forest = ExtraTreesRegressor(200, min_samples_leaf=10, random_state=0)
        moves += forest.fit(x, y - model.predict(x)).predict(new)
    parts = [
        places[-1] + _along(wanted[0] - times[-1], leads, move.reshape(-1, 2))
        for (times, places, _), wanted, move in zip(seen, _tracks(at, group), moves, strict=True)
    ]
    return at.manifold.from_columns(np.concatenate(parts))


def functional_pca(training: wg.Curves, at: wg.Curves, given: wg.Curves, group: str) -> np.ndarray:
    """Principal components of the departures from each class's mean track, in degrees.

    Their scores are predicted from the given points, with 99.99% of the variance kept and the rest
    taken for noise.
    """
    known = _tracks(training, group)
    grid = np.linspace(training.times.min(), training.times.max(), NODES)
    values = np.array([_along(grid, times, places) for times, places, _ in known])
    classes = np.array([track[2] for track in known])
    means = {kind: values[classes == kind].mean(axis=0) for kind in set(classes)}
    departures = (values - [means[kind] for kind in classes]).reshape(len(values), -1)
    _, sizes, shapes = np.linalg.svd(departures / np.sqrt(len(values)), full_matrices=False)
    count = np.searchsorted(np.cumsum(sizes**2), 0.9999 * np.sum(sizes**2)) + 1
    modes = (sizes[:count, None] * shapes[:count]).reshape(count, NODES, 2)
    noise, parts = np.sum(sizes[count:] ** 2) / departures.shape[1], []
    for (times, places, kind), wanted in zip(
        _tracks(given, group), _tracks(at, group), strict=True
    ):
        seen = np.array([_along(times, grid, mode).ravel() for mode in modes])
        away = (places - _along(times, grid, means[kind])).ravel()
        scores = np.linalg.solve(seen @ seen.T + noise * np.eye(count), seen @ away)
        parts.append(_along(wanted[0], grid, means[kind] + np.tensordot(scores, modes, 1)))
    return at.manifold.from_columns(np.concatenate(parts))


def plain_gp(training: wg.Curves, at: wg.Curves, given: wg.Curves, group: str) -> np.ndarray:
    """The paper's model, by maximum likelihood: a Matern 3/2 GP around each class's mean."""
    fit = wg.WGPFR(f"~ {group}", kernel=wg.kernels.Matern32()).fit(training, "alternating")
    return fit.predict(at, given).mean
