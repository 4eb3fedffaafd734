"""What a check of the model reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wgpfr_bayes.inference.state import State

LEVEL = 0.002
"""The significance level of each check, over all the comparisons that it makes."""
LISTED = 5


@dataclass(frozen=True)
class Finding:
    """One way in which the model does not suit the data.

    Attributes:
        kind: The name of the check, such as "autocorrelation".
        message: What was found, and what to change.
        curves: The ids of the curves concerned, worst first. Empty if it is about all of them.
    """

    kind: str
    message: str
    curves: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


def worst_curves(state: State, scores: np.ndarray, chosen: np.ndarray) -> tuple[Any, ...]:
    """The ids at the mask `chosen`, by falling score."""
    order = np.argsort(-scores, kind="stable")
    return tuple(state.data.ids[order[chosen[order]]].tolist())


def place(state: State, row: int) -> str:
    data = state.data
    return f"curve {data.ids.tolist()[data.index[row]]!r} at time {data.times[row]:.6g}"


def listed(names: Sequence[Any]) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return ", ".join(map(repr, names[:LISTED])) + rest
