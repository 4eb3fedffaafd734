"""Which curves are held out, and which of their points are given and predicted."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.results.traffic.schedule import LEADS

TASKS = ("gaps", "short", "long", "new")
CLASSIFY = "classify"
EVERY_TASK = (*TASKS, LEADS, CLASSIFY)
FORECASTS = ("short", "long", LEADS)


def checked_tasks(tasks: str | Sequence[str], curves: Curves) -> list[str]:
    names = list(tasks) if np.iterable(tasks) and not isinstance(tasks, str) else [tasks]
    if not names or any(name not in EVERY_TASK for name in names):
        raise InputError(f"tasks must be some of {EVERY_TASK}, not {tasks!r}.")
    if curves.has_own_span and set(names) & set(FORECASTS):
        raise InputError(
            "These curves were rescaled by their own span, which a forecast cannot know. If it is "
            'known, use rescale_time(duration=column). If not, use tasks=["gaps", "new"].'
        )
    return [name for name in EVERY_TASK if name in names]


def given_and_wanted(task: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions among a curve's `count` points. All tasks but "new" need two points."""
    rows, half = np.arange(count), count // 2
    match task:
        case "gaps":
            return rows[::2], rows[1::2]
        case "short":
            return rows[:half], rows[half : half - (-count // 10)]
        case "long":
            return rows[:half], rows[half:]
    return rows[:0], rows


def fold_masks(labels: np.ndarray, folds: Any) -> np.ndarray:
    """(folds, curves) The sorted labels are dealt out in turn, unless `folds` lists them."""
    codes, distinct = pd.factorize(labels, sort=True)
    if isinstance(folds, Integral):
        if not 2 <= int(folds) <= len(distinct):
            raise InputError(
                f"folds={folds!r} is not possible with {len(distinct)} curves or groups. Use at "
                "least 2, and at most one fold for each."
            )
        return codes % int(folds) == np.arange(int(folds))[:, None]
    listed = list(folds) if pd.api.types.is_list_like(folds) else []
    if not listed or not all(pd.api.types.is_list_like(fold) for fold in listed):
        raise InputError(
            f"folds must be a number, or a list of held-out ids for each fold, not {folds!r}."
        )
    masks = np.zeros((len(listed), len(labels)), dtype=bool)
    for k, fold in enumerate(map(list, listed)):
        found = pd.Index(distinct).get_indexer(pd.Index(fold))
        if (found < 0).any():
            raise InputError(
                f"Fold {k} names {fold[found.argmin()]!r}, which is no curve or group."
            )
        masks[k] = np.isin(codes, found)
        if masks[k].all() or not masks[k].any():
            raise InputError(f"Fold {k} must hold out some curves, and leave some to fit.")
    if (masks.sum(axis=0) > 1).any():
        repeated = labels.tolist()[masks.sum(axis=0).argmax()]
        raise InputError(f"{repeated!r} is in more than one fold. Hold it out once.")
    return masks
