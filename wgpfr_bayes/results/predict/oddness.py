"""How odd whole curves are: in their course, and in their roughness."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from jaxtyping import Float

from wgpfr_bayes.data import tables
from wgpfr_bayes.errors import DataWarning
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.courses import Courses
from wgpfr_bayes.results.predict.requests import Request, Requested, densities

STRAY = 0.001
"""A curve with a lower rank of its course fits no level."""

_known: WeakKeyDictionary[State, Courses] = WeakKeyDictionary()


def oddness(request: Request) -> pd.DataFrame:
    """The columns of `Fit.log_prob` that judge the seen points, in the order of `at`."""
    table = pd.DataFrame(densities(request, roughness=True))
    table.insert(2, "course_rank", course_ranks(request))
    if request.state.is_checked:  # the chance that either of two ranks is as low
        table["rank"] = 1 - (1 - table[["course_rank", "roughness_rank"]].min(axis=1)) ** 2
    return table


def course_ranks(request: Request) -> Float[np.ndarray, " curves"]:
    state, curves = request.state, Requested(replace(request, target="curve", most=1))
    if state not in _known:
        _known[state] = Courses(state)
    pairs = zip(curves.rows(request.seen), curves.coded.scale_design, strict=True)
    return np.array([_known[state].rank(*pair) for pair in pairs])


def warn_of_strays(
    ids: pd.Index, ranks: Float[np.ndarray, " curves"], factors: Sequence[str]
) -> None:
    """From each curve's rank under its best level."""
    if len(strays := ids[ranks < STRAY]):
        warnings.warn(
            f"The curve(s) {tables.show_all(strays, 4)} fit no level of {' and '.join(factors)}: "
            "they stray much further than any training curve. Their probabilities only tell "
            "which level is nearest, and their forecasts are not to be trusted.",
            DataWarning,
            stacklevel=5,
        )
