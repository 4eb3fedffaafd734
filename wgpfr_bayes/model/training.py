"""From a user's curves to the rows that a model is fitted to."""

import warnings

import numpy as np

from wgpfr_bayes.data import Curves, doubts
from wgpfr_bayes.errors import DataWarning, InputError


def training_curves(curves: Curves) -> Curves:
    """A user's curves without duplicates, which a model would take for proof of no noise."""
    if not isinstance(curves, Curves):
        raise InputError(
            f"Expected Curves, not {type(curves).__name__}. Make them with Curves.from_frame."
        )
    doubts.warn(doubts.duplicates(curves), doubts.apart_in_time(curves))
    copies = doubts.duplicated(curves.index, curves.times, curves.points)
    return curves.take(~copies) if copies.any() else curves


def observed_curves(curves: Curves, *, warn: bool = False) -> Curves:
    """The curves without their missing points."""
    if curves.observed.all():
        return curves
    if not curves.observed.any():
        raise InputError("Every point is missing, so there is nothing to fit. Check point=.")
    observed = curves.take(curves.observed)
    if warn and len(observed) < len(curves):
        empty = np.delete(curves.ids, curves.index[curves.observed]).tolist()
        message = f"{len(empty)} curves have no point and are not fitted, such as {empty[:5]}."
        warnings.warn(message, DataWarning, stacklevel=2)
    return observed
