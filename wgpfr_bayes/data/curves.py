"""Curves: a batch of observed curves on one manifold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wgpfr_bayes.data import build, display, doubts, tables
from wgpfr_bayes.data.fields import CurveFields
from wgpfr_bayes.data.spaces import Columns
from wgpfr_bayes.data.time import pauses, progress, retime
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.product import part_named
from wgpfr_bayes.geometry.registry import Space
from wgpfr_bayes.geometry.route import Route


@dataclass(frozen=True, eq=False, repr=False)
class Curves(CurveFields):
    """Curves on a manifold with their covariates. Make them with `from_frame` or `from_arrays`.

    `Curves` is immutable, and its length is the number of curves.

    Attributes:
        manifold: The space that the points lie in.
        schema: What the table's columns mean.
        table: The user's columns, sorted by curve and then time. `to_frame` gives a copy.
        ids: (curves,) The sorted ids.
        index: (rows,) The position of each row's curve in `ids`.
        times: (rows,) The model's time.
        points: (rows, *point shape), NaN where an observation is missing.
        origins: (curves,) The clock reading at time 0.
        scales: (curves,) Clock readings per unit of time.
        notes: What was left out on the way in, and why.
        guesses: What `read_curves` took for granted, such as the column of ids.
        route: After `align`, the common route. Its `nodes` are evenly spaced points along it.
    """

    @classmethod
    def from_frame(
        cls,
        table: Any,
        *,
        manifold: Space | None = None,
        curve: str | Sequence[str] | None = None,
        time: str | Sequence[str] | None = None,
        point: Columns | None = None,
        origin: Any = None,
        wide: bool | Sequence[Any] = False,
    ) -> "Curves":
        """Read a table with one row per observation, in any order, or a `wide` one.

        Args:
            table: A pandas, Polars or GeoPandas table. Other columns are kept as covariates.
                The named levels of a pandas index count as columns.
            manifold: "sphere", "kendall", "kendall3d", "spd", "so3", "euclidean", "positive",
                "circle", "simplex", or a `Manifold`. A dict of those by name is their product.
            curve: The column of curve ids, or several columns that together make an id.
            time: The column of times, or several that make a date. Dates become hours since
                `origin`.
            point: The columns of a point. Where they are empty, the observation is missing.
                For a product, a dict with the columns of each part. On "so3", nine columns are a
                rotation matrix.
            origin: Where time is 0: a column, or one value for all curves. By default numbers
                stay as they are, and dates count from each curve's first row.
            wide: Each row is a curve, and each of these columns a time. True takes all whose
                headers differ only in a number, such as 0, 25%, t3 or week_4. Everything else may
                then be left out: `time` and `point` name the new columns, and the manifold is
                "euclidean", or "sphere" for lat and lon.
        """
        if wide is not False:
            long = build.from_wide(table, wide, manifold, curve, time, point)
            table, manifold, curve, time, point = long
        if manifold is None or curve is None or time is None or point is None:
            raise InputError(
                "from_frame needs manifold=, curve=, time= and point=. For a table with a column "
                "for each time, pass wide=True."
            )
        table, ids, times = build.with_roles(table, curve, time)
        curves = cls(**build.fields_from_table(table, manifold, ids, times, point, origin))
        doubts.warn(doubts.duplicates(curves))
        return curves

    @classmethod
    def from_arrays(
        cls,
        points: Any,
        times: Any,
        *,
        manifold: Space,
        covariates: Any = None,
        inputs: Mapping[str, Any] | None = None,
        ids: Any = None,
    ) -> "Curves":
        """Read arrays. The table that results has the columns "curve" and "time".

        Args:
            points: (curves, times, *point shape), NaN where missing.
            times: (times,) or (curves, times). NaN in both time and point is padding.
            manifold: As in `from_frame`.
            covariates: A table or a dict of columns with a row per curve.
            inputs: Functional covariates by name, each (curves, times).
            ids: One id per curve; 0, 1, ... by default.
        """
        curves = cls(**build.fields_from_arrays(points, times, manifold, covariates, inputs, ids))
        doubts.warn(doubts.duplicates(curves))
        return curves

    def to_frame(self) -> pd.DataFrame:
        """The user's columns in the user's units, by curve and then time."""
        return self.table.copy()

    def take(self, rows: Any) -> "Curves":
        """The rows at a mask or at positions. Each curve keeps its time origin."""
        keep = np.sort(tables.positions(rows, len(self.times)))
        if not keep.size:
            raise InputError("The selection is empty. Keep at least one row.")
        curves, index = np.unique(self.index[keep], return_inverse=True)
        return replace(
            self,
            table=self.table.take(keep).reset_index(drop=True),
            ids=self.ids[curves],
            index=index,
            times=self.times[keep],
            points=self.points[keep],
            origins=self.origins[curves],
            scales=self.scales[curves],
        )

    def select(self, ids: Any) -> "Curves":
        """The curves with these ids."""
        wanted = [ids] if isinstance(ids, str) or not np.iterable(ids) else list(ids)
        if any(isinstance(one, bool | np.bool_) for one in wanted):
            raise InputError("select takes ids, not a mask. Pass curves.ids[mask].")
        found = pd.Index(self.ids).get_indexer(pd.Index(wanted))
        if (found < 0).any():
            raise InputError(
                f"There is no curve {tables.show(wanted[found.argmin()])}. "
                f"Choose from {tables.show_all(self.ids)}."
            )
        return self.take(np.isin(self.index, found))

    def assign(self, **columns: Any) -> "Curves":
        """Add or replace covariates.

        A value is a constant, a dict or Series by curve id, a sequence with one entry per curve
        or per row of `to_frame()`, or a function of that table that returns one of these.
        """
        schema, table = self.schema, self.to_frame()
        fixed = {schema.curve, schema.time, schema.clock, schema.origin, schema.duration}
        for name, value in columns.items():
            if name in fixed or name in schema.point:
                raise InputError(
                    f"Column {name!r} defines the curves and cannot be replaced. Choose another "
                    "name, or change the table and call Curves.from_frame again."
                )
            table[name] = self._per_row(name, value(table) if callable(value) else value)
        return replace(self, table=table)

    def _per_row(self, name: str, value: Any) -> Any:
        if isinstance(value, pd.Series) and value.index.equals(self.table.index):
            by_id = value.index.name == self.schema.curve
        else:
            by_id = isinstance(value, Mapping | pd.Series)
        if by_id:
            value = value if isinstance(value, pd.Series) else pd.Series(dict(value))
            if value.index.has_duplicates or not pd.Index(self.ids).isin(value.index).all():
                lacking = [one for one in self.ids if one not in value.index]
                raise InputError(
                    f"{name!r} needs one value for each curve id; it has "
                    f"{'none for ' + tables.show_all(lacking) if lacking else 'repeated ids'}. "
                    "Index it by id, or pass a list with one entry per curve or per row."
                )
            if value.index.name != self.schema.curve and len(value) == len(self.table) > len(self):
                raise InputError(
                    f"{name!r} could be labelled by row or by curve id. Pass a dict with just "
                    "the curves' ids, or an array in the order of to_frame()."
                )
            return value.reindex(self.ids).array.take(self.index)
        if not pd.api.types.is_list_like(value):
            return value
        if np.ndim(value) != 1 or len(value) not in (len(self), len(self.table)):
            raise InputError(
                f"{name!r} has shape {np.shape(value)}. Give one value per curve ({len(self)}) "
                f"or per row ({len(self.table)})."
            )
        array = pd.Series(value).array.copy()
        return array if len(array) == len(self.table) else array.take(self.index)

    def resample(self, times_or_count: Any) -> "Curves":
        """Interpolate along geodesics, at given times or at a number of equal steps.

        A count spans each curve from its first point to its last. At a given time outside that
        span the point is missing. Numeric columns are interpolated; others keep their last value.
        """
        return retime.resample(self, times_or_count)

    def rescale_time(self, duration: str | None = None) -> "Curves":
        """Map every curve to [0, 1], and name that time "progress".

        Args:
            duration: A column with each curve's full length, in the unit of time (hours for
                dates). By default a curve's own span, which is wrong for a curve under way.
        """
        return retime.rescale(self, duration)

    def split(self, gap: Any) -> "Curves":
        """Start a new curve wherever two successive points lie more than `gap` apart in time.

        The new ids are like "N123/2", in a column like "aircraft/segment". The old ids stay as a
        column, and so does `segment`. Each new curve's time counts from its `segment_start`.

        Args:
            gap: In the unit of time, which for dates is hours; or a `timedelta`.
        """
        schema = self.schema
        table, ids, _ = build.with_roles(
            pauses.segments(self, gap), [schema.curve, pauses.SEGMENT], schema.clock
        )
        origin = None if schema.dated else pauses.START
        fields = build.fields_from_table(
            table, self.manifold, ids, schema.clock, schema.point, origin, np.array(self.points)
        )
        return replace(replace(self, **fields), notes=self.notes)

    def align(self, like: "Curves | None" = None) -> "Curves":
        """Make time the place along the curves' common route, and name it "progress".

        It is a share of the route's length, and never goes back. Curves may start late, pause or
        stop short. The old time stays as a column.

        Args:
            like: Aligned curves, such as `fit.curves`, whose route is used.
        """
        return progress.aligned(self, like)

    def __getitem__(self, name: str) -> "Curves":
        """One part of curves on a product. The other parts' columns become covariates."""
        part = part_named(self.manifold, name)
        schema = replace(self.schema, point=self.schema.point[part.columns])
        route = self.route and Route(part.manifold, part.of(self.route.nodes))
        points = part.of(self.points)
        return replace(self, manifold=part.manifold, schema=schema, points=points, route=route)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
