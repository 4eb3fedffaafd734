"""The arguments of a prediction, read against the training curves."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import points, tables
from wgpfr_bayes.data.build import row_order
from wgpfr_bayes.data.curves import Curves
from wgpfr_bayes.data.doubts import duplicated
from wgpfr_bayes.data.names import folded
from wgpfr_bayes.data.rows import Rows
from wgpfr_bayes.data.sources import TRAINING, Source, place_in_time
from wgpfr_bayes.data.time.progress import places
from wgpfr_bayes.data.zero_fixes import zero_fixes
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.geometry import Manifold, Product
from wgpfr_bayes.geometry.product import parts_of


def align(
    training: Curves,
    at: Any,
    given: Any = None,
    use_training: bool | None = None,
    groupings: Sequence[Sequence[str]] = (),
    elapsed: bool = False,
    unplaced: bool = False,
    keep_parts: bool = False,
) -> tuple[Rows, Rows]:
    """The rows to predict, in the user's order, and the observed rows to condition on.

    The second is sorted by curve and time, and may be empty. It holds only curves of the first,
    and those that share a new level with one: `groupings` has the columns that make each level.
    Where it joins training rows and given rows, a column that one of them lacks is empty there.
    With `elapsed` the duration is unknown, and times are those since each curve's start. With
    `unplaced` that start is unknown, and times count from each curve's earliest row. With
    `keep_parts`, a given row of a product that lacks some parts keeps the others.
    """
    wanted = Source.read("`at`", at, training)
    if wanted.table.empty:
        raise InputError("`at` has no rows. Give one row for each curve and time to predict.")
    ids = pd.Index(wanted.ids).unique()
    sources = []
    if fitted := _fitted_ids(training, ids, use_training):
        sources.append(Source.read(TRAINING, training.select(fitted), training))
    if isinstance(given, Curves) and given.has_own_span and not (elapsed or training.aligned):
        raise InputError(
            "`given` was rescaled by its own span, which puts its last point at the end of the "
            "curve. Use rescale_time(duration=column) with each curve's full length."
        )
    if given is not None and (source := _given(training, given, wanted, groupings)):
        sources.append(source)
    if elapsed or (unplaced and training.schema.rescaled):
        *sources, wanted = (source.by_clock() for source in (*sources, wanted))
        if any(source.states_time for source in sources):
            raise InputError(
                f"Progress rests on the start and the duration, and one is unknown. Give `given` "
                f"the column {training.schema.clock!r}."
            )
    *times, at_times = _times([*sources, wanted], elapsed, unplaced)

    parts = []
    for source, source_times in zip(sources, times, strict=True):
        partly = keep_parts and source.name != TRAINING
        rows = Rows(source.table, source.ids, source_times, _given_points(source, partly))
        if len(rows := _observed(rows, training.manifold)):
            parts.append(rows if source.name == TRAINING else _once_each(rows))
    return Rows(wanted.table, wanted.ids, at_times), _joined(training, parts)


def whole_curves(
    training: Curves, curves: Any, elapsed: bool = False, unplaced: bool = False
) -> Rows:
    """The rows that have a point, sorted by curve and time. The flags are those of `align`."""
    source = Source.read("`curves`", curves, training)
    if elapsed or (unplaced and training.schema.rescaled):
        source = source.by_clock()
        tables.require(source.table, [training.schema.clock], source.name)
    if source.table.empty:
        raise InputError("`curves` has no rows.")
    values = _points(training, source.curves or source.table, source.name, source.locate)
    rows = Rows(source.table, source.ids, _times([source], elapsed, unplaced)[0], values)
    rows = _observed(rows, training.manifold)
    if len(bare := pd.Index(source.ids).difference(pd.Index(rows.ids), sort=False)):
        raise InputError(f"The curve(s) {tables.show_all(bare, 4)} have no point. Leave them out.")
    return _once_each(rows)


def _given_points(source: Source, partly: bool) -> np.ndarray:
    training, columns = source.training, source.training.schema.point
    if not (partly and isinstance(training.manifold, Product)):
        return _points(training, source.curves or source.table, source.name, source.locate)
    whole = None if source.curves is None else _points(training, source.curves, source.name, str)
    if whole is not None and (points.is_observed(whole).all() or set(columns) - set(source.table)):
        return whole
    tables.require(source.table, columns, source.name)
    return points.by_part(source.table, columns, training.manifold, source.locate)


def _observed(rows: Rows, manifold: Manifold) -> Rows:
    """Without those that have no point, or a receiver's 0, 0."""
    assert rows.points is not None
    index = pd.factorize(rows.ids)[0]
    order, zeros = np.lexsort((rows.times, index)), np.empty(len(rows), dtype=bool)
    zeros[order] = zero_fixes(manifold, index[order], rows.points[order])
    if zeros.any():
        message = (
            f"The fix in {rows.locate(int(zeros.argmax()))} is at 0, 0, and counts as missing."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
    empty = np.isnan(rows.points).reshape(len(rows), -1).all(axis=1)
    return rows.take(~empty & ~zeros)


def _times(sources: list[Source], elapsed: bool, unplaced: bool) -> list[np.ndarray]:
    if not sources[0].training.aligned:
        return place_in_time(sources, elapsed, unplaced)
    times, first = [_on_route(source) for source in sources], sources[0]
    if first.name == TRAINING:  # a row that was fitted keeps its place
        fitted = pd.Series(times[0]).groupby([first.ids, first.readings]).first()
        for k, source in enumerate(sources[1:], 1):
            if not source.states_time:
                same = fitted.reindex(list(zip(source.ids, source.readings, strict=True)))
                times[k] = np.where(same.isna(), times[k], same)
    return times


def _on_route(source: Source) -> np.ndarray:
    """The progress that it states for this route, or else that of its points."""
    training, own = source.training, source.curves
    assert training.route is not None
    if source.states_time:
        return source.readings
    if own is not None and own.route and np.array_equal(own.route.nodes, training.route.nodes):
        return own.times
    values = None
    if source.name != "`at`" or set(training.schema.point) <= set(source.table):
        values = _points(training, own or source.table, source.name, source.locate)
    if values is None or (source.name == "`at`" and not points.is_observed(values).all()):
        raise InputError(
            "An aligned fit knows the way, but not the pace along it. Give `at` the column "
            f"{training.schema.time!r}, from 0 to 1."
        )
    index, ids = pd.factorize(source.ids)
    found = places(training.route, np.asarray(ids), index, source.readings, values)
    return np.clip(found, *np.quantile(training.times[training.observed], [0, 1]))


def read_points(training: Curves, points: Any, count: int) -> np.ndarray:
    """(count, *point shape) points, NaN where missing, from an array, a table or `Curves`.

    An array holds points, or the numbers of the training point columns. Rows go by position.
    """
    if isinstance(points, Curves):
        values = _points(training, points, "`points`", str)
    elif isinstance(points, pd.DataFrame | dict) or hasattr(points, "columns"):
        table = tables.as_table(points, "`points`")
        values = _points(training, table, "`points`", tables.locator(table))
    else:
        values = _array_points(training, points, count)
    if len(values) != count:
        raise InputError(f"`points` has {len(values)} rows. Give one per predicted row: {count}.")
    return values


def _array_points(training: Curves, array: Any, count: int) -> np.ndarray:
    values = points.as_numbers(array, "points")
    shape, columns = training.points.shape[1:], (len(training.schema.point),)
    if count == 1 and values.shape in (shape, columns):
        values = values[None]
    elif values.ndim == 1 and columns == (1,):
        values = values[:, None]
    if values.shape[1:] not in (shape, columns):
        raise InputError(
            f"`points` has shape {values.shape}. Give {(count, *shape)}, or the columns "
            f"{tables.show_all(training.schema.point)} as {(count, *columns)}."
        )
    manifold = training.manifold
    convert = manifold.validate if values.shape[1:] == shape else manifold.from_columns
    return points.checked(convert, values, lambda row: f"row {row}", "in `points`")[0]


def _points(training: Curves, data: Any, name: str, locate: tables.Locator) -> np.ndarray:
    columns = training.schema.point
    if not isinstance(data, Curves):
        tables.require(data, columns, name)
        return points.from_table(data, columns, training.manifold, locate, judge=False)[0]
    ours, theirs = ([p.manifold for p in parts_of(each.manifold)] for each in (training, data))
    if len(ours) != len(theirs) or not all(map(_related, ours, theirs)):
        raise InputError(
            f"{name} lies on {data.manifold!r}. Read it with the manifold of the training "
            f"curves, {training.manifold!r}."
            + " For one part of a product, index it by that part's name."
            * (len(theirs) > len(ours))
        )
    if data.schema.point != columns and set(data.schema.point) == set(columns):
        raise InputError(
            f"{name} has its point columns in another order. Read it with point={list(columns)}."
        )
    return data.points


def _related(one: Manifold, other: Manifold) -> bool:
    alike = isinstance(one, type(other)) or isinstance(other, type(one))
    return alike and one.point_shape == other.point_shape


def spelling(curve: Any) -> Any:
    """What is left of an id without its type, case, spaces and leading zeros."""
    return folded(curve).removesuffix(".0").lstrip("0")


def _refuse_lookalikes(ids: pd.Index, others: pd.Index, name: str) -> None:
    spellings = {spelling(other): other for other in others[~others.isin(ids)]}
    for curve in ids[~ids.isin(others)]:
        if spelling(curve) in spellings:
            raise InputError(
                f"`at` has the curve {tables.show(curve)}, and "
                f"{tables.show(spellings[spelling(curve)])} is in {name}. If they are one "
                "curve, give the id the same type and spelling in both; if not, rename one."
            )


def _fitted_ids(training: Curves, ids: pd.Index, use_training: bool | None) -> list[Any]:
    """The curves whose training rows are conditioned on."""
    if not isinstance(use_training, bool | np.bool_ | None):
        raise InputError(f"use_training must be True or False, not {use_training!r}.")
    if use_training is not None and not use_training:
        return []
    _refuse_lookalikes(ids, pd.Index(training.ids), TRAINING)
    fitted = ids[ids.isin(training.ids)].tolist()
    if fitted and use_training is None:
        raise InputError(
            f"The id(s) {tables.show_all(fitted, 4)} were also fitted. Pass use_training=True if "
            "these are the same curves, to condition on their training rows too, or "
            "use_training=False if they are other curves."
        )
    return fitted


def _given(
    training: Curves, given: Any, wanted: Source, groupings: Sequence[Sequence[str]]
) -> Source | None:
    """The given rows that bear on the curves that are predicted."""
    source = Source.read("`given`", given, training)
    if source.table.empty:
        return None
    ids, known = pd.Index(wanted.ids).unique(), pd.Index(source.ids).unique()
    _refuse_lookalikes(ids, known, "`given`")
    related = _with_new_level_of(wanted, source, training, groupings)
    keep = pd.Index(source.ids).isin(ids.append(related))
    informed = known.append(_with_new_level_of(source, wanted, training, groupings))
    unused, bare = pd.Index(source.ids[~keep]).unique(), ids[~ids.isin(informed)]
    if unused.empty:
        return source
    mismatch = (
        f"`given` has rows of {tables.show_all(unused, 4)}, which `at` does not ask for, and none "
        f"of {tables.show_all(bare, 4)}. Check the ids in column {training.schema.curve!r}."
        + " A subject that was fitted learns from further curves only in a new fit."
        * bool(groupings)
    )
    if len(unused) == len(known):
        raise InputError(mismatch)
    if len(bare):
        warnings.warn(mismatch, DataWarning, stacklevel=4)
    kept = source.curves.take(keep) if source.curves else source.table[keep]
    return Source.read(source.name, kept, training)


def _with_new_level_of(
    others: Source, source: Source, training: Curves, groupings: Sequence[Sequence[str]]
) -> pd.Index:
    """The ids in `source` with a level that `others` has too, and the training curves have not."""
    shares = np.zeros(len(source.ids), dtype=bool)
    for columns in map(list, groupings):
        if set(columns) <= set(others.table) & set(source.table):
            own, theirs, fitted = (
                pd.MultiIndex.from_frame(each.table[columns]) for each in (source, others, training)
            )
            shares |= own.isin(theirs) & ~own.isin(fitted)
    return pd.Index(source.ids[shares]).unique()


def _joined(training: Curves, parts: list[Rows]) -> Rows:
    if not parts:
        return training.rows.take([])
    if len(parts) == 2:
        parts[0] = parts[0].take(~_repeated(training, *parts))
        parts = [part for part in parts if len(part)]
    table = pd.concat([part.table for part in parts], join="outer")
    ids, times, values = (
        np.concatenate([getattr(part, field) for part in parts])
        for field in ("ids", "times", "points")
    )
    return _sorted(Rows(table, ids, times, values))


def _sorted(rows: Rows) -> Rows:
    assert rows.points is not None
    index = pd.factorize(rows.ids, sort=True)[0]
    return rows.take(row_order(rows.table, index, rows.times, rows.points))


def _once_each(given: Rows) -> Rows:
    given = _sorted(given)
    assert given.points is not None
    if (copies := duplicated(given.ids, given.times, given.points)).any():
        message = f"{copies.sum():,} row(s) of `given` are duplicates. Each is counted once."
        warnings.warn(message, DataWarning, stacklevel=4)
    return given.take(~copies)


def _repeated(training: Curves, fitted: Rows, given: Rows) -> np.ndarray:
    """Which training rows stand in `given` again. Each given row accounts for at most one."""
    assert fitted.points is not None and given.points is not None
    step = 1e-9 * (np.ptp(training.times) or 1.0)
    left, right = (
        pd.DataFrame({"id": rows.ids.astype(object), "time": np.rint(rows.times / step)})
        for rows in (fitted, given)
    )
    pairs = left.reset_index().merge(right.reset_index(), on=["id", "time"])
    repeated, used = np.zeros(len(fitted), dtype=bool), np.zeros(len(given), dtype=bool)
    if pairs.empty:
        return repeated
    old, new = pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()
    p, q = fitted.points[old], given.points[new]
    same = (p == q).reshape(len(p), -1).all(axis=1) | (training.manifold.dist(p, q) < 1e-9)
    for i, j in zip(old[same], new[same], strict=True):
        if not (repeated[i] or used[j]):
            repeated[i] = used[j] = True
    return repeated
