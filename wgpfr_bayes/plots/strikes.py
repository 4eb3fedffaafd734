"""A map of the chance that a path passes near each place."""

from typing import Any

import numpy as np
import scipy.spatial
from jaxtyping import Float

from wgpfr_bayes.arguments import positive_number, whole_number
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Sphere
from wgpfr_bayes.geometry.contours import Sheet
from wgpfr_bayes.geometry.frechet import frechet_mean
from wgpfr_bayes.geometry.product import globe_part
from wgpfr_bayes.plots import figure
from wgpfr_bayes.plots.layers import on_part, source
from wgpfr_bayes.plots.sphere_tracks import arcs, surface_of, tracks
from wgpfr_bayes.plots.surfaces import Map
from wgpfr_bayes.results.predict.prediction import Prediction, regions_of
from wgpfr_bayes.results.traffic.paths import paths

LEVELS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
OPACITY = 0.55
LINES = 120
"""Of the grid, in each direction."""


def strike(
    prediction: Prediction,
    distance: float,
    *,
    samples: int = 500,
    seed: int = 0,
    view: str | None = None,
    ax: Any = None,
) -> Any:
    """Map the chance of passing within a distance of each place. Returns the axes.

    It is that of `Prediction.passes_within`, but for a path's roughness between its steps, which
    matters only for `Matern12`. With several curves, it is the chance that any does.

    Args:
        prediction: Forecasts on the sphere. Each runs from its first row to its last.
        distance: In km on the globe, and otherwise in radians.
        samples: The number of paths.
        seed: For those.
        view: As in `tracks`, but not "sphere".
        ax: Axes to draw on.
    """
    _, drawn = on_part(globe_part(source(None, prediction).manifold), None, prediction)
    assert drawn is not None
    regions = regions_of(drawn)
    regions.require_spread("A chance of passing near")
    manifold, fresh = regions.manifold, ax is None
    if not (isinstance(manifold, Sphere) and manifold.dim == 2) or view == "sphere":
        raise InputError("strike draws a flat or polar map of Sphere(2). Use passes_within.")
    reach = positive_number(distance, "distance") / manifold.unit_scale
    count, seed = whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
    curves = [each.points for each in paths(regions, count, seed)]
    places = np.concatenate([each[:200].reshape(-1, 3) for each in curves])
    sheet = Sheet(manifold, frechet_mean(manifold, drawn.mean), places)
    low, high = np.quantile(sheet.places, [0.0005, 0.9995], axis=0)
    margin = reach + 0.05 * (high - low)
    x, y = np.linspace(low - margin, high + margin, LINES).T
    chances = _chances(sheet.grid(x, y), curves, reach)
    bands = [list(sheet.above(x, y, chances, level)) for level in LEVELS]
    edges = [ring for polygon in bands[0] for ring in polygon]
    ax, surface = surface_of(ax, manifold, view, np.vstack([drawn.mean, *edges]), solid=False)
    if not isinstance(surface, Map):
        raise InputError("strike draws a flat or polar map. Pass plain axes.")
    plt, surface.shores_on_top = figure.pyplot(), True
    colours = plt.colormaps["YlOrRd"](np.linspace(0.08, 0.92, len(LEVELS)))
    for k, (polygons, colour) in enumerate(zip(bands, colours, strict=True)):
        surface.regions(polygons, colour, alpha=OPACITY, zorder=1 + k / 100, gid="strike")
    _scale(ax, colours, f"chance of passing within {distance:g} {manifold.unit}")
    tracks(prediction=drawn, prob=None, colour=figure.INK, label="mean track", ax=ax)
    if fresh:
        figure.fit_to_map(ax, more=1.0)
    return ax


def _chances(
    grid: Float[np.ndarray, "y x 3"], curves: list[np.ndarray], reach: float
) -> Float[np.ndarray, "y x"]:
    """The share of the samples in which some curve comes within `reach`."""
    nodes, chord = grid.reshape(-1, 3), 2 * np.sin(min(reach, np.pi) / 2)
    step = max(reach / 3, np.linalg.norm(np.diff(grid[0, :2], axis=0)) / 10)
    counts = np.zeros(len(nodes))
    for sample in zip(*curves, strict=True):
        tree = scipy.spatial.KDTree(np.vstack([arcs(path, step) for path in sample]))
        counts += np.isfinite(tree.query(nodes, distance_upper_bound=chord)[0])
    return counts.reshape(grid.shape[:2]) / len(curves[0])


def _scale(ax: Any, colours: np.ndarray, label: str) -> None:
    """Each band shows through the ones above it, and the bar has the colours that result."""
    from matplotlib.colors import BoundaryNorm, ListedColormap

    seen, shown = np.ones(3), []
    for colour in colours:
        shown.append(seen := OPACITY * colour[:3] + (1 - OPACITY) * seen)
    norm = BoundaryNorm([*LEVELS, 1.0], len(LEVELS))
    scale = figure.pyplot().cm.ScalarMappable(norm, ListedColormap(shown))
    ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.8, format="{x:.0%}")
