"""Two things to draw unit vectors on, with the same methods: a map and a 3-D ball."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wgpfr_bayes.geometry.contours import Polygon
from wgpfr_bayes.geometry.globe import Globe
from wgpfr_bayes.geometry.longitudes import degrees
from wgpfr_bayes.plots import projections
from wgpfr_bayes.plots.figure import GREY, INK, SHADE, plain
from wgpfr_bayes.plots.land import shores

SHORE, LAND, WATER = "#A9A9A9", "#EFEDE6", "#FFFFFF"
LABEL: dict[str, Any] = {"color": INK, "fontsize": "x-small", "zorder": 5, "gid": "times"}
DETAILED_SPAN = 12.0
"""A map that spans fewer degrees than this gets the finer shorelines."""


class Map:
    """A map on plain axes. It grows to show all that is drawn on it."""

    def __init__(self, ax: Any, points: np.ndarray, view: str | None, earth: bool) -> None:
        self.ax, self.projection, self._earth = ax, projections.choose(points, view), earth
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)
        self._land: list[Any] = []
        self.shores_on_top = False

    def line(self, points: np.ndarray, **style: Any) -> None:
        for path in self.projection.line(self._include(points)):
            self.ax.plot(*path.T, **style)

    def dots(self, points: np.ndarray, **style: Any) -> None:
        self.ax.plot(*self.projection.place(self._include(points)).T, "o", **style)

    def labels(self, points: np.ndarray, texts: list[str]) -> None:
        """Where points crowd, as at the end of a curve, the first has the label."""
        places = self.projection.place(self._include(points))
        for k in _apart(places, np.max(self._high - self._low) / 15):
            offset = {"xytext": (5, -9), "textcoords": "offset points"}
            self.ax.annotate(plain(texts[k]), places[k], **offset, **LABEL)

    def regions(self, polygons: list[Polygon], colour: Any, **style: Any) -> None:
        """Shade their union evenly."""
        edges, holes = (
            [path for each in polygons for ring in each[part] for path in self._rings(ring)]
            for part in (slice(1), slice(1, None))
        )
        style = {"alpha": SHADE, "zorder": 2, "gid": "regions"} | style
        self._fill(edges, holes, color=colour, linewidth=0, **style)

    def finish(self) -> None:
        """Set the limits, and draw the land in them and well beyond."""
        self.projection.frame(self.ax, self._low, self._high)
        if not self._earth:
            return
        low, high = np.transpose([self.ax.get_xlim(), self.ax.get_ylim()])
        span = (high - low).max()
        land: list[np.ndarray] = []
        lakes: list[np.ndarray] = []
        for shore in shores(bool(span < DETAILED_SPAN)):
            if shore.area > span**2 / (5 if shore.lake else 200):
                (lakes if shore.lake else land).extend(
                    path
                    for path in self.projection.copies(shore.vertices)
                    if (path.max(axis=0) > low - 2 * span).all()
                    and (path.min(axis=0) < high + 2 * span).all()
                )
        for artist in self._land:
            artist.remove()
        # The fill covers the stroke where a polygon is cut at the date line.
        self._land = [
            self._fill(land, color=SHORE, linewidth=1.3, zorder=0.1),
            self._fill(land, color=LAND, linewidth=0.3, zorder=0.2, gid="land"),
            self._fill(lakes, facecolor=WATER, edgecolor=SHORE, linewidth=0.4, zorder=0.3),
        ]
        if self.shores_on_top:
            self._land.append(self._fill(land, fill=False, color=GREY, linewidth=0.5, zorder=1.5))

    def _include(self, points: np.ndarray) -> np.ndarray:
        lonlat = degrees(points)
        placed = self.projection.place(lonlat)
        self._low = np.minimum(self._low, placed.min(axis=0))
        self._high = np.maximum(self._high, placed.max(axis=0))
        return lonlat

    def _rings(self, ring: np.ndarray) -> list[np.ndarray]:
        return self.projection.polygon(self._include(ring))

    def _fill(self, rings: list[np.ndarray], holes: Sequence[np.ndarray] = (), **style: Any) -> Any:
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        turned = [*map(_anticlockwise, rings), *(_anticlockwise(ring)[::-1] for ring in holes)]
        path = Path.make_compound_path(*map(Path, turned))
        return self.ax.add_artist(PathPatch(path, joinstyle="round", **style))


class Ball:
    """A see-through sphere on 3-D axes, turned towards the first points drawn on it."""

    def __init__(self, ax: Any, points: np.ndarray, earth: bool) -> None:
        self.ax, globe = ax, Globe()
        lon, lat = degrees(points.mean(axis=0))
        self._eye = globe.from_columns([[lat, lon]])[0]
        ax.computed_zorder = False
        ax.view_init(elev=lat, azim=lon)
        ax.set_proj_type("ortho")
        ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
        ax.set_box_aspect((1, 1, 1), zoom=1.5)
        ax.set_axis_off()
        turn = np.linspace(-180, 180, 181)
        grid = [np.column_stack([0 * turn + at, turn]) for at in range(-60, 90, 30)]
        grid += [np.column_stack([turn / 2, 0 * turn + at]) for at in range(-180, 180, 30)]
        self._backdrop(grid, "#DDDDDD")
        if earth:
            coasts = [shore.vertices[:, ::-1] for shore in shores() if shore.area > 5000]
            self._backdrop([np.where(_is_cut(c), np.nan, c) for c in coasts], SHORE)
        else:
            for name, axis in zip("xyz", np.eye(3), strict=True):
                side = 1 if axis @ self._eye >= 0 else -1
                if (points @ (side * axis)).max() < 0.98:  # No track runs under the label.
                    ax.text(
                        *side * axis, f"{name} = {side}", c="#555555", size="small", ha="center"
                    )
        circle = np.column_stack([np.cos(np.radians(turn)), np.sin(np.radians(turn))])
        ax.plot(*(circle @ globe.frame(self._eye)).T, color=SHORE, linewidth=0.8, zorder=1)

    def line(self, points: np.ndarray, **style: Any) -> None:
        """What lies on the far side is pale."""
        near = points @ self._eye >= 0
        self.ax.plot(*np.where(near[:, None], points, np.nan).T, **style)
        if not near.all():
            self.ax.plot(*points.T, **style | {"alpha": style.get("alpha", 1) / 5})

    def dots(self, points: np.ndarray, **style: Any) -> None:
        self.line(points, marker="o", linestyle="none", **style)

    def labels(self, points: np.ndarray, texts: list[str]) -> None:
        for k in _apart(points, 0.15):
            self.ax.text(*points[k], f" {plain(texts[k])}", va="top", **LABEL)

    def regions(self, polygons: list[Polygon], colour: Any, **style: Any) -> None:
        """A hole is reached along a slit in its edge."""
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection

        rings = [
            np.vstack([edge, *(np.vstack([edge[:1], hole, hole[:1]]) for hole in holes)])
            for edge, *holes in polygons
        ]
        if rings:
            style = {"alpha": SHADE / np.sqrt(len(rings)), "zorder": 2, "gid": "regions"} | style
            self.ax.add_collection3d(
                Poly3DCollection(rings, facecolor=colour, **style), autolim=False
            )

    def finish(self) -> None:
        """The limits of a ball are fixed."""

    def _backdrop(self, paths: list[np.ndarray], colour: str) -> None:
        """Paths of (latitude, longitude), on the near side only."""
        joined = np.vstack([part for path in paths for part in (path, [[np.nan] * 2])])
        joined[:, 1] = (joined[:, 1] + 180) % 360 - 180
        points = Globe().from_columns(joined)
        points[points @ self._eye < 0] = np.nan
        self.ax.plot(*points.T, color=colour, linewidth=0.6, zorder=1)


def _apart(places: np.ndarray, least: float) -> list[int]:
    """The first, and each that is this far from those chosen before it."""
    chosen: list[int] = []
    for k, place in enumerate(places):
        chosen += [k] * all(np.linalg.norm(place - places[j]) > least for j in chosen)
    return chosen


def _is_cut(latlon: np.ndarray) -> np.ndarray:
    """Vertices that only close a polygon along the date line or at the pole."""
    return (np.abs(latlon) >= (89.99, 179.99)).any(axis=1, keepdims=True)


def _anticlockwise(ring: np.ndarray) -> np.ndarray:
    """Rings that turn the same way fill as their union."""
    x, y = (ring - ring[0]).T
    return ring if x[:-1] @ y[1:] >= x[1:] @ y[:-1] else ring[::-1]
