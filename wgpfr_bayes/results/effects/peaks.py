"""The height and the time of a result's peak, with intervals.

The time's interval and the height's upper end are quantiles of the draws' own peaks. The largest of
a noisy curve is too large, so the lower end is found as in `lengths`: it is that of the flattest
multiple of the estimate which could have given so high a peak.
"""

from typing import Any

import numpy as np
import pandas as pd
import scipy.interpolate
import xarray as xr
from jaxtyping import Float

from wgpfr_bayes.arguments import positive_number
from wgpfr_bayes.data.tables import show
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.inference.checked import t_stretches
from wgpfr_bayes.results.effects.stretches import SEVERAL, fields_of, require_bands

DRAWS, FINE_TIMES, MULTIPLES = 2000, 400, 12


def peak(result: xr.Dataset, between: Any = None, *, margin: float | None = None) -> pd.DataFrame:
    """Where an effect, a contrast or a velocity is largest, and how large it is there.

    Args:
        result: From `fit.effect`, `contrast`, `velocity` or `pairwise`. Its `prob` is that of the
            intervals. A spline joins its times, so they must be close enough to show the peak.
        between: The first and the last time to search. By default, all of the result's.
        margin: A length below which a difference does not matter, in the result's unit.

    Returns:
        One row, or one for each term, pair and part. The `time` and the `height` of the largest
        length each have a `_lower` and an `_upper` end. With a margin, `equivalent` says whether
        the height's upper end lies within it, and so the whole result does. At `prob=0.9` that is
        a test of equivalence at 5%.
    """
    require_bands(result, "peak")
    rows, labels = [], []
    for own, field in fields_of(result):
        times = field["time"].values
        rows.append(_peak(field, _fine(times, *_checked_ends(between, times))))
        labels.append(own)
    table = pd.DataFrame(rows)
    if {*SEVERAL, "part"} & set(result.dims):
        table = pd.concat([pd.DataFrame(labels), table], axis=1).set_index(list(labels[0]))
    if margin is not None:
        if "part" in result.dims:
            raise InputError(
                "A margin has one unit. Compare each part's height_upper with its own."
            )
        table["equivalent"] = table["height_upper"] <= positive_number(margin, "margin")
    table.attrs |= {"prob": result.attrs["prob"], "unit": result.attrs["unit"]}
    return table


def _checked_ends(between: Any, times: Float[np.ndarray, " times"]) -> tuple[float, float]:
    try:
        first, last = map(float, (times[0], times[-1]) if between is None else between)
    except (TypeError, ValueError):
        raise InputError(f"between takes a first and a last time, not {show(between)}.") from None
    if not max(first, times[0]) <= min(last, times[-1]):
        raise InputError(
            f"between={between!r} holds none of the result's times, {times[0]:g} to {times[-1]:g}."
        )
    return max(first, times[0]), min(last, times[-1])


def _fine(times: Float[np.ndarray, " times"], first: float, last: float) -> np.ndarray:
    """The result's times within the ends, and evenly many between them."""
    nodes = np.unique(np.r_[first, times[(times > first) & (times < last)], last])
    count = (len(nodes) - 1) * max(FINE_TIMES // len(nodes), 1) + 1
    return np.interp(np.linspace(0, len(nodes) - 1, count), np.arange(len(nodes)), nodes)


def _peak(field: xr.Dataset, times: Float[np.ndarray, " fine"]) -> dict[str, float]:
    tail, known = (1 - field.attrs["prob"]) / 2, field["time"].values
    spline = scipy.interpolate.make_interp_spline(known, np.eye(len(known)), min(3, len(known) - 1))
    mean, parts = spline(times) @ field["mean"].values, spline(times) @ field["errors"].values
    lengths = np.linalg.norm(mean, axis=1)
    best, normals = lengths.argmax(), np.random.default_rng(0).standard_normal((DRAWS, len(parts)))
    if np.isfinite(degrees := np.interp(times[best], known, field["degrees"].values)):
        normals *= t_stretches(float(degrees), DRAWS)[:, None]
    along = normals @ np.sum(parts * mean, axis=2)
    squares = np.sum([(normals @ each) ** 2 for each in np.moveaxis(parts, 2, 0)], axis=0)

    def drawn(multiple: float) -> Float[np.ndarray, "draws fine"]:
        """The squared lengths of draws around this multiple of the estimate."""
        return multiple**2 * lengths**2 + 2 * multiple * along + squares

    def highest(multiple: float) -> float:
        return float(np.sqrt(np.quantile(drawn(multiple).max(axis=1), 1 - tail)))

    low, high = 0.0, 1.0
    for _ in range(MULTIPLES):
        middle = (low + high) / 2
        low, high = (low, middle) if highest(middle) >= lengths[best] else (middle, high)
    early, late = np.quantile(drawn(1.0).argmax(axis=1), [tail, 1 - tail]) + np.array([-0.5, 0.5])
    early, late = np.interp([min(early, best), max(late, best)], np.arange(len(times)), times)
    # A spline can move a sharp peak a little, so its time is no finer than the result's.
    half = np.interp(times[best], known, np.gradient(known)) / 2 if len(known) > 1 else 0.0
    early = max(min(early, times[best] - half), times[0])
    late = min(max(late, times[best] + half), times[-1])
    return {
        "time": times[best],
        "time_lower": early,
        "time_upper": late,
        "height": lengths[best],
        "height_lower": low * lengths[best],
        "height_upper": max(highest(1.0), lengths[best]),
    }
