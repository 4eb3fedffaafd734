"""Whether and when a curve's continuous path comes near a point."""

import numpy as np
import scipy.ndimage
from jaxtyping import Bool, Float

from wgpfr_bayes.geometry import Manifold

WINDOW = 32
"""The steps over which a path's roughness is measured."""


def first_entries(
    manifold: Manifold,
    times: Float[np.ndarray, " steps"],
    paths: Float[np.ndarray, "samples steps ..."],
    point: Float[np.ndarray, "..."],
    distance: float,
    rng: np.random.Generator,
) -> Float[np.ndarray, " samples"]:
    """The time at which each path is first within `distance`, or NaN. The times are evenly spaced.

    Between two times a path is straight in the normal coordinates y at the point, but for its
    roughness. A Brownian bridge of the step variance v, from a to b outside an edge, touches it
    with the chance exp(-2 a b / v). On a smooth path v is next to nothing.
    """
    y = manifold.coordinates(point, manifold.frame(point), manifold.log(point, paths))
    radii = np.linalg.norm(y, axis=-1)
    entries = np.where(radii[:, 0] <= distance, times[0], np.nan)
    if len(times) < 3:
        return entries
    # Across the cut locus, the coordinates jump.
    near = np.minimum(radii[:, :-1], radii[:, 1:]) < max(manifold.injectivity_radius / 2, distance)
    # The straight step y + s d meets the edge where d'd s^2 + 2 y'd s + y'y = distance^2.
    steps, outside = np.diff(y, axis=1), np.maximum(radii - distance, 0.0)
    a, b = np.maximum((steps**2).sum(axis=-1), 1e-300), (y[:, :-1] * steps).sum(axis=-1)
    discriminant = b**2 - a * (radii[:, :-1] ** 2 - distance**2)
    share = (-b - np.sqrt(np.maximum(discriminant, 0.0))) / a
    meets = near & (discriminant >= 0) & (share >= 0) & (share <= 1) | (outside[:, 1:] == 0)
    odds = 2 * outside[:, :-1] * outside[:, 1:] / _step_variances(y, radii, near)
    enters = meets | (near & (rng.standard_exponential(odds.shape) > odds))
    moments = times[:-1] + np.where(meets, np.clip(share, 0, 1), 0.5) * np.diff(times)
    later = np.where(enters.any(axis=1), moments[np.arange(len(y)), enters.argmax(axis=1)], np.nan)
    return np.fmin(entries, later)


def _step_variances(
    y: Float[np.ndarray, "samples steps dim"],
    radii: Float[np.ndarray, "samples steps"],
    near: Bool[np.ndarray, "samples between"],
) -> Float[np.ndarray, "samples between"]:
    """Towards the point. A Brownian path's second difference has twice its step's variance."""
    kinks = (np.diff(y, 2, axis=1) * y[:, 1:-1]).sum(axis=-1) / np.maximum(radii[:, 1:-1], 1e-300)
    squares = np.pad(kinks**2 * (near[:, 1:] & near[:, :-1]) / 2, [(0, 0), (0, 1)], mode="edge")
    return np.maximum(scipy.ndimage.uniform_filter1d(squares, WINDOW, axis=1), 1e-150)
