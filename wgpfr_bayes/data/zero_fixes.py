"""Fixes at exactly 0, 0, which is what many receivers write when they have none."""

import numpy as np

from wgpfr_bayes.geometry import Globe, Manifold
from wgpfr_bayes.geometry.product import parts_of


def zero_fixes(manifold: Manifold, index: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which of the rows, sorted by curve and time. A track may also pass there, step by step."""
    found = np.zeros(len(index), dtype=bool)
    for part in (each for each in parts_of(manifold) if isinstance(each.manifold, Globe)):
        places = part.of(points)
        zero = places[:, 0] == 1
        zero[zero] = (places[zero, 1:] == 0).all(axis=1)
        for curve in np.unique(index[zero]):
            rows = np.arange(*np.searchsorted(index, [curve, curve + 1]))
            others = places[rows[~zero[rows] & ~np.isnan(places[rows, 0])]]
            if len(others) > 1:
                step = np.quantile(np.linalg.norm(np.diff(others, axis=0), axis=1), 0.75)
                far = np.linalg.norm(others - [1, 0, 0], axis=1).min() > max(3 * step, 0.01)
            else:
                far = zero[rows].sum() > 1
            found[rows] |= zero[rows] & far
    return found
