"""Ranking fits of the same curves by their leave-one-out scores."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.loo.scores import Loo, standard_error

SAME_POINT = 1e-6
"""The distance within which two points are one, as a share of the residuals' spread."""


def require_same_data(states: Mapping[str, State]) -> None:
    """The scores are densities of the points, so the unit of time and the covariates may differ."""
    first, reference = next(iter(states.items()))
    for name, state in states.items():
        if difference := _difference(reference, state):
            raise InputError(
                f"{first!r} and {name!r} were fitted to different data: {difference}. Scores are "
                "comparable only on the same points, so fit every model to the same Curves."
            )
    for name, state in states.items():
        state.require_sampled(f"Comparing {name!r}")


def ranking(scores: Mapping[str, Loo]) -> pd.DataFrame:
    """A row for each model, best first. Differences are paired by curve or group."""
    names = sorted(scores, key=lambda name: -scores[name].elpd)
    best, rows = scores[names[0]], []
    for loo in map(scores.__getitem__, names):
        differences = (loo.pointwise["elpd"] - best.pointwise["elpd"]).to_numpy()
        rows.append(
            {
                "elpd": loo.elpd,
                "se": loo.se,
                "elpd_diff": loo.elpd - best.elpd,
                "se_diff": standard_error(differences),
                "p_loo": loo.p_loo,
                "refitted": int(loo.pointwise["refitted"].sum()),
            }
        )
    return pd.DataFrame(rows, pd.Index(names, name="model", tupleize_cols=False))


def _difference(first: State, second: State) -> str | None:
    manifold, a, b = first.curves.manifold, first.data, second.data
    if manifold != second.curves.manifold:
        return f"one is on {manifold!r} and the other on {second.curves.manifold!r}"
    ids = a.ids.tolist()
    if lone := set(ids).symmetric_difference(b.ids.tolist()):
        return f"only one has the curve {min(lone, key=str)!r}"
    places = pd.Index(b.ids).get_indexer(pd.Index(a.ids))
    if (differs := a.lengths != b.lengths[places]).any():
        k = differs.argmax()
        return f"curve {ids[k]!r} has {a.lengths[k]} and {b.lengths[places[k]]} points"
    points = b.points[np.arange(len(a.index)) + (b.starts[places] - a.starts)[a.index]]
    differs = (a.points != points).reshape(len(points), -1).any(axis=1)
    differs &= manifold.dist(a.points, points) > SAME_POINT * first.model.scales.spread.max()
    return (
        f"the points of curve {ids[a.index[differs.argmax()]]!r} differ" if differs.any() else None
    )
