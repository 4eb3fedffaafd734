"""The curves of a prediction, each set against a point, an area or the curves of another."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from wgpfr_bayes.arguments import positive_number
from wgpfr_bayes.data import Curves, read_points
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold, Product
from wgpfr_bayes.geometry.product import Part, part_named, parts_of
from wgpfr_bayes.results.predict.forks import Forks
from wgpfr_bayes.results.predict.regions import Regions
from wgpfr_bayes.results.traffic.passing import Offsets
from wgpfr_bayes.results.traffic.paths import Paths, Traveller, travellers
from wgpfr_bayes.results.traffic.timetable import Timetable

KEPT_PATHS = 100
"""Of so many curves, the samples are kept from one pair to the next."""


class Encounter(NamedTuple):
    """A curve's id or a pair's, clock readings if there are any, and offsets by part."""

    key: Any
    times: Float[np.ndarray, " steps"]
    offsets: list[Offsets]


def reaches(manifold: Manifold, distance: Any) -> tuple[list[Part], list[float]]:
    """The parts that count, and their distances in the metric's unit."""
    if isinstance(distance, Mapping) and distance:
        parts, values = [part_named(manifold, name) for name in distance], list(distance.values())
    elif isinstance(manifold, Product):
        raise InputError(
            "A distance needs one unit. Choose a part, as in prediction[name], or give a dict "
            f"with a distance for some of {list(manifold.parts)}."
        )
    else:
        parts, values = list(parts_of(manifold)), [distance]
    values = [0.0 if _is_zero(each) else positive_number(each, "distance") for each in values]
    return parts, [
        each / part.manifold.unit_scale for each, part in zip(values, parts, strict=True)
    ]


def _is_zero(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == 0


def with_place(
    whole: Regions | Forks, place: Any, parts: list[Part], n: int, seed: int
) -> Iterator[Encounter]:
    """`place` is a point, or a polygon."""
    measures, timetable = _measures(whole.curves, place, parts), Timetable(whole)
    for each in travellers(whole):
        rows, times, points = each.paths(n, seed)
        offsets = [measure(part.of(points)) for measure, part in zip(measures, parts, strict=True)]
        yield Encounter(whole.at.ids[rows[0]], timetable.readings(rows, times), offsets)


def with_others(
    whole: Regions | Forks, others: Regions | Forks, parts: list[Part], n: int, seed: int
) -> Iterator[Encounter]:
    """Each pair once, for as long as both are predicted. A curve does not meet itself."""
    if repr(whole.manifold) != repr(others.manifold):
        raise InputError(
            f"One prediction is on {whole.manifold!r}, the other on {others.manifold!r}."
        )
    timetables = Timetable(whole), Timetable(others)
    timetables[0].require_comparable(timetables[1])

    @lru_cache(KEPT_PATHS)
    def sampled(side: int, position: int) -> Paths:
        found = Traveller((whole, others)[side], position).paths(n, seed)
        return found._replace(times=timetables[side].readings(found.rows, found.times))

    for one in travellers(whole):
        for other in travellers(others)[one.position + 1 if others is whole else 0 :]:
            key = whole.at.ids[one.rows[0]], others.at.ids[other.rows[0]]
            if key[0] == key[1] and one.stream == other.stream:
                continue
            spans = [timetables[0].span(one.rows), timetables[1].span(other.rows)]
            begin, end = np.max(spans, axis=0)[0], np.min(spans, axis=0)[1]
            if begin > end:
                yield Encounter(key, np.zeros(0), [])
                continue
            both = sampled(0, one.position), sampled(int(others is not whole), other.position)
            count = max(np.sum((each.times >= begin) & (each.times <= end)) for each in both)
            times = np.linspace(begin, end, max(count, 3) if end > begin else 1)
            points = [_between(whole.manifold, each, times) for each in both]
            offsets = [_apart(part.manifold, *map(part.of, points)) for part in parts]
            yield Encounter(key, times, offsets)


def _measures(curves: Curves, place: Any, parts: list[Part]) -> list[Callable[..., Offsets]]:
    if isinstance(place, pd.Series) or (isinstance(place, dict) and "type" not in place):
        place = pd.DataFrame([place])
    if hasattr(place, "columns") and not hasattr(place, "geometry") and len(place) == 1:
        own = [curves[part.name] if part.name else curves for part in parts]
        return [_from_point(each.manifold, read_points(each, place, 1)[0]) for each in own]
    if _is_polygon(curves, place):
        if len(parts) > 1:
            raise InputError("A polygon lies in one part. Give the distance of that part alone.")
        return [_from_area(curves[parts[0].name] if parts[0].name else curves, place)]
    (point,) = read_points(curves, [place] if isinstance(place, Real) else place, 1)
    return [_from_point(part.manifold, part.of(point)) for part in parts]


def _is_polygon(curves: Curves, place: Any) -> bool:
    if isinstance(place, dict) or hasattr(place, "__geo_interface__") or hasattr(place, "columns"):
        return True
    shape = np.shape(np.asarray(place, dtype=object))
    return len(shape) == 2 and shape[0] > 2 and shape != curves.manifold.point_shape


def _from_point(manifold: Manifold, point: np.ndarray) -> Callable[..., Offsets]:
    if np.isnan(point).any():
        raise InputError("The point is missing. Give all its coordinates.")

    def measure(points: np.ndarray) -> Offsets:
        y = manifold.coordinates(point, manifold.frame(point), manifold.log(point, points))
        return Offsets(y, manifold.injectivity_radius / 2)

    return measure


def _from_area(curves: Curves, place: Any) -> Callable[..., Offsets]:
    from wgpfr_bayes.results.traffic.areas import Area

    if not (isinstance(place, dict) or hasattr(place, "exterior") or hasattr(place, "geoms")):
        place = read_points(curves, place, len(place)) if hasattr(place, "__len__") else []
        if len(place) < 3 or np.isnan(place).any():
            raise InputError("Give one point, or all the corners of a polygon: at least three.")
    area = Area(curves.manifold, place)

    def measure(points: np.ndarray) -> Offsets:
        signed = area.signed_distance(points)
        margin = 2 * float(np.abs(signed).max())
        return Offsets((signed + margin)[..., None], margin=margin)

    return measure


def _between(manifold: Manifold, paths: Paths, times: Float[np.ndarray, " steps"]) -> np.ndarray:
    """The paths at other times, along the geodesics between their points."""
    places = np.interp(times, paths.times, np.arange(len(paths.times)))
    before = places.astype(int)
    start, end = paths.points[:, before], paths.points[:, np.ceil(places).astype(int)]
    shares = (places - before).reshape(-1, *[1] * len(manifold.point_shape))
    return np.asarray(manifold.exp(start, shares * manifold.log(start, end)))


def _apart(manifold: Manifold, points: np.ndarray, others: np.ndarray) -> Offsets:
    """Their difference in the frames along one of the paths, at the length of their distance."""
    base = others[0]
    difference = manifold.log(base, points) - manifold.log(base, others)
    y = manifold.coordinates(base, manifold.frame(base), difference)
    lengths = np.maximum(np.linalg.norm(y, axis=-1), 1e-300)
    y = y * (manifold.dist(points, others) / lengths)[..., None]
    return Offsets(y, manifold.injectivity_radius / 2)
