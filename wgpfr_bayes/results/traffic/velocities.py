"""A curve's speed and heading, from its sampled paths."""

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.data.time import clock
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.globe import Globe
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.results.predict.forks import Forks
from wgpfr_bayes.results.predict.regions import Regions
from wgpfr_bayes.results.traffic.paths import travellers


def velocities(whole: Regions | Forks, prob: float, n: int, seed: int) -> dict[str, np.ndarray]:
    """Columns for the rows of `at`. A velocity is the mean over the usual step before its row.

    So a rough path has one too, and that at the last seen point rests on what was seen.
    """
    shares, columns = [0.5, (1 - prob) / 2, (1 + prob) / 2], dict[str, np.ndarray]()
    first = -np.inf if whole.clocked else whole.state.model.chart.span[0]
    for each in travellers(whole):
        starts = np.maximum(whole.at.times[each.rows] - each.step, first)
        paths = np.split(each.sample(np.r_[starts, starts + each.step], n, seed), 2, axis=1)
        lasts = each.step * _units(whole, each.rows)
        for part in parts_of(whole.manifold):
            before, after = map(part.of, paths)
            speeds = part.manifold.dist(before, after) * part.manifold.unit_scale / lasts
            found = {"speed": np.quantile(speeds, shares, axis=0)}
            if isinstance(part.manifold, Globe):
                found["heading"] = _headings(part.manifold, before, after, shares)
            for name, rows in found.items():
                for suffix, values in zip(("", "_lower", "_upper"), rows, strict=True):
                    column = columns.setdefault(part.label(name + suffix), np.empty(len(whole.at)))
                    column[each.rows] = values
    return columns


def _units(whole: Regions | Forks, rows: np.ndarray) -> float:
    """The time on the clock for one unit of `at`'s, where that is a share of a stated duration."""
    schema, own = whole.state.curves.schema, whole.at.take(rows)
    if whole.elapsed or schema.duration is None or schema.duration not in own.table:
        return 1.0
    return float(clock.scales(own, schema.duration, schema).iloc[0]) / schema.tick


def _headings(
    globe: Manifold, before: np.ndarray, after: np.ndarray, shares: list[float]
) -> Float[np.ndarray, "3 rows"]:
    """Quantiles around the mean direction, in degrees clockwise from north. The median is from 0
    to 360, and the ends lie on either side of it.
    """
    east, north = np.moveaxis(
        globe.coordinates(after, globe.frame(after), -globe.log(after, before)), -1, 0
    )
    turns = np.exp(1j * np.arctan2(east, north))
    centre = turns.mean(axis=0)
    angles = np.degrees(
        np.angle(centre) + np.quantile(np.angle(turns * centre.conj()), shares, axis=0)
    )
    return angles - 360 * np.floor(angles[0] / 360)
