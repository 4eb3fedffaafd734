"""A posterior prediction: at each row, a mixture of wrapped Gaussians."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from wgpfr_bayes.arguments import checked_probability, whole_number
from wgpfr_bayes.data import read_points, tables
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Product
from wgpfr_bayes.geometry.product import Part, globe_part, parts_of
from wgpfr_bayes.results import display
from wgpfr_bayes.results.predict.forks import Forks, summary
from wgpfr_bayes.results.predict.parts import part_of
from wgpfr_bayes.results.predict.regions import Regions
from wgpfr_bayes.results.traffic import encounters, passing
from wgpfr_bayes.results.traffic.timetable import Timetable
from wgpfr_bayes.results.traffic.velocities import velocities
from wgpfr_bayes.results.used_columns import unused


class Prediction:
    """What `Fit.predict` returns. It has one row for each row of `at`, in that order.

    A region is an ellipsoid in the tangent space at the curve's estimated mean, mapped to the
    manifold by Exp. It has the shape of the mixture's covariance, and the size at which it holds
    the stated probability. With `unknown=` a prediction may fork, and a region is where its density
    is highest.
    """

    def __init__(self, regions: Regions | Forks) -> None:
        self._regions, self._state, self._at = regions, regions.state, regions.at
        self._manifold = regions.manifold
        self._parts: dict[str, Prediction] = {}

    def __len__(self) -> int:
        return len(self._at)

    def __getitem__(self, name: str) -> "Prediction":
        """The marginal prediction of one part of a product, with regions of its own."""
        whole = self._regions
        if not isinstance(name, str) or name not in self._parts:
            part = whole.part(name) if isinstance(whole, Forks) else part_of(whole, name)
            self._parts[name] = Prediction(part)
        return self._parts[name]

    @property
    def mean(self) -> Float[np.ndarray, "rows ..."]:
        """The posterior mean in the tangent space, mapped to the manifold.

        That of a forked prediction lies between its branches.
        """
        return self._regions.mean

    def sample(self, n: int, seed: int = 0) -> np.ndarray:
        """Draws of shape (n, rows, *point shape), joint along each curve.

        Under one `seed`, sample k of every curve has the same parameters, also in separate calls.
        Given those, curves that differ in their id, covariates or seen points are independent.
        """
        return self._regions.sample(whole_number(n, "n", 1), whole_number(seed, "seed", 0))

    def sample_frame(self, n: int, seed: int = 0) -> pd.DataFrame:
        """The same draws as a long table: the columns of `at`, the point, and `sample`."""
        points = self.sample(n, seed).reshape(-1, *self._manifold.point_shape)
        table = self._at.table.iloc[np.tile(np.arange(len(self)), n)].reset_index(drop=True)
        return self._with_points(table, points, {"sample": np.repeat(np.arange(n), len(self))})

    def log_prob(self, points: Any) -> Float[np.ndarray, " rows"]:
        """The log density of each row's point, against Riemannian volume.

        Volume is in the metric's own unit, so on the globe it is in steradians. `points` is an
        array, or a table with the point columns. A missing point gives NaN.
        """
        self._regions.require_spread("A density")
        return self._regions.log_prob(read_points(self._regions.curves, points, len(self)))

    def contains(
        self, points: Any, prob: float = 0.9, simultaneous: bool = False
    ) -> Bool[np.ndarray, " rows"]:
        """Whether each row's point lies in its region.

        Args:
            points: An array, or a table with the point columns. None may be missing.
            prob: The probability of each region.
            simultaneous: Widen each curve's regions by one factor, so that with `prob` they hold
                all its rows at once.
        """
        self._regions.require_spread("A region")
        points = read_points(self._regions.curves, points, len(self))
        if (missing := np.isnan(points.reshape(len(self), -1)).any(axis=1)).any():
            raise InputError(
                f"Point {missing.argmax()} is missing, so it is neither inside nor outside. "
                "Predict only at rows that have a point."
            )
        return self._regions.contains(points, prob, simultaneous)

    def unknown(self, column: str, prob: float = 0.9) -> pd.DataFrame:
        """What the given points say of a column that was named in `unknown=`, by curve.

        A factor has the probability of each level. The duration has its `mean`, and `lower` and
        `upper` for a central interval of `prob`, in the unit of time: hours for dates. The time
        column has the same for the model's time of the curve's first given row.
        """
        forks, schema, prob = self._regions, self._state.curves.schema, checked_probability(prob)
        if isinstance(forks, Forks) and column in list(forks.factors):
            return forks.factors[column].rename_axis(index=schema.curve)
        if isinstance(forks, Forks) and forks.durations and column == schema.duration:
            rows = [summary(cells, prob, np.exp) for cells in forks.durations]
        elif isinstance(forks, Forks) and forks.starts and column in (schema.clock, schema.time):
            rows = [summary(cells, prob, np.asarray) for cells in forks.starts]
        else:
            raise InputError(
                f"{tables.show(column)} was not unknown. Pass it to predict(unknown=[...])."
            )
        ids = pd.Index(self._at.ids, name=schema.curve).unique()
        return pd.DataFrame(rows, ids, ["mean", "lower", "upper"])

    def passes_within(
        self, point: Any, distance: Any, prob: float = 0.9, *, samples: int = 2000, seed: int = 0
    ) -> pd.DataFrame:
        """The chance that each curve comes near something, between its first and last row of `at`.

        It is that of the continuous path, without measurement noise.

        Args:
            point: One point, or the numbers of its columns, such as (latitude, longitude). Or a
                polygon: a list of such corners, or one of Shapely or GeoJSON. Or a `Prediction`,
                whose curves are met at the same time on the clock; it may be this one.
            distance: In the unit of the results: km on the globe. With 0, a polygon is entered.
                For a product, a dict by part: all those must be so near at once.
            prob: The probability of the interval for the time.
            samples: The number of paths. With 2,000, a probability is within about 0.01.
            seed: For those.

        Returns:
            By curve, or by curve and `other`: the `probability`; and for the paths that do come
            near, the median time of `first_entry`, with `lower` and `upper`. Times are like those
            of `at`.
        """
        parts, reaches = encounters.reaches(self._manifold, distance)
        shares, results = _median_and_ends(prob), {}
        for key, times, offsets in self._encounters(point, parts, samples, seed):
            entries = pd.Series([np.nan])
            if offsets:
                rng = np.random.default_rng(seed)
                pairs = list(zip(offsets, reaches, strict=True))
                entries = pd.Series(passing.first_entries(times, pairs, rng))
            results[key] = [entries.notna().mean(), *entries.quantile(shares)]
        return self._by_encounter(
            point, results, ["probability"], ["first_entry", "lower", "upper"]
        )

    def closest_approach(
        self, other: Any, prob: float = 0.9, *, samples: int = 2000, seed: int = 0
    ) -> pd.DataFrame:
        """How near each curve comes to a point, a polygon or the curves of a `Prediction`.

        The arguments are those of `passes_within`. Of a product, choose a part of both.

        Returns:
            By curve, or by curve and `other`: the median of the least `distance` and of its `time`,
            each with `_lower` and `_upper`. Two curves that share no time have NaN.
        """
        if isinstance(self._manifold, Product):
            raise InputError("A distance needs one unit. Choose a part, as in prediction[name].")
        shares, results = _median_and_ends(prob), {}
        for key, times, offsets in self._encounters(other, parts_of(self._manifold), samples, seed):
            found = passing.closest(times, offsets[0]) if offsets else np.full((2, 1), np.nan)
            distances, moments = np.quantile(found, shares, axis=1).T
            results[key] = [*distances * self._manifold.unit_scale, *moments]
        names = ([name + end for end in ("", "_lower", "_upper")] for name in ("distance", "time"))
        return self._by_encounter(other, results, *names)

    def velocity(self, prob: float = 0.9, *, samples: int = 2000, seed: int = 0) -> pd.DataFrame:
        """How fast each curve moves at each row, over the usual step of the training rows.

        Returns:
            The columns of `at` but the point, and the median `speed`, with `speed_lower` and
            `speed_upper`. It is in the unit of the results per unit of the clock, such as km an
            hour; without a duration in `at`, a rescaled curve's is per whole duration. On the
            globe, `heading` is in degrees clockwise from north, and its ends may lie beyond 0 or
            360.
        """
        options = whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
        found = velocities(self._regions, checked_probability(prob), *options)
        table = self._with_points(self._at.table, self.mean, found)
        return table.drop(columns=list(self._regions.curves.schema.point))

    def to_frame(self, prob: float = 0.9) -> pd.DataFrame:
        """The columns of `at`, the mean in the point columns, the region and `training_curves`.

        The region is given by its longest and shortest semi-axis at the mean: on the globe,
        `major_km`, `minor_km` and the major axis's `bearing_deg`. `training_curves` counts the
        fitted curves that reach the row's time. The mean curve of a point estimate has no region.
        With dates, `elapsed_hours` is the time that the model used. One angle or positive number
        has `lower` and `upper`. Each part of a product has its own region, as in `wind_lower`.
        For a forked prediction it is one ellipsoid around all branches.
        """
        schema, columns = self._regions.curves.schema, dict[str, np.ndarray]()
        placed = not (isinstance(self._regions, Forks) and self._regions.starts)
        if placed and schema.dated and (self._regions.elapsed or not schema.rescaled):
            columns["elapsed_hours"] = self._at.times
        elif schema.time not in self._at.table and not self._regions.clocked:
            columns[schema.time] = self._at.times
        for part in parts_of(self._manifold) if self._regions.has_spread else ():
            own = (self[part.name] if part.name else self)._regions.columns(prob)
            columns |= {part.label(name): values for name, values in own.items()}
        data, times = self._state.data, self._regions.model_times
        slack = 1e-9 * np.ptp(data.times)  # dates are rounded
        begun = np.searchsorted(np.sort(data.times[data.starts]) - slack, times, "right")
        ended = np.searchsorted(np.sort(data.times[data.starts + data.lengths - 1]) + slack, times)
        columns["training_curves"] = begun - ended
        return self._with_points(self._at.table, self.mean, columns)

    def to_geojson(
        self, prob: float = 0.9, columns: str | Sequence[str] | None = None
    ) -> dict[str, Any]:
        """On the globe, a GeoJSON FeatureCollection of each curve's mean and each row's region.

        Of a product, the part on the globe is drawn, and the others are among the properties. So
        are the columns of `at` that the model uses, and any further `columns`.
        """
        from wgpfr_bayes.results.predict.geojson import feature_collection

        name = globe_part(self._manifold)
        drawn = self[name] if name else self
        table = self.to_frame(prob).drop(columns=unused(self._state, self._at.table, columns))
        return feature_collection(drawn._regions, table, prob)

    def __repr__(self) -> str:
        return display.text(self._title, self._preview())

    def _repr_html_(self) -> str:
        return display.html(self._title, self._preview())

    @property
    def _title(self) -> str:
        size = f"{len(self)} rows of {len(pd.unique(self._at.ids))} curves"
        return f"Prediction of the {self._regions.target} at {size}. The first, with 90% regions:"

    def _preview(self) -> pd.DataFrame:
        return Prediction(self._regions.head()).to_frame()

    def _encounters(
        self, other: Any, parts: Sequence[Part], samples: Any, seed: Any
    ) -> Iterator[encounters.Encounter]:
        options = list(parts), whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
        if isinstance(other, Prediction):
            return encounters.with_others(self._regions, other._regions, *options)
        return encounters.with_place(self._regions, other, *options)

    def _by_encounter(
        self, other: Any, results: dict[Any, list[float]], numbers: list[str], times: list[str]
    ) -> pd.DataFrame:
        name = self._state.curves.schema.curve
        if isinstance(other, Prediction):
            index: pd.Index = pd.MultiIndex.from_tuples(list(results), names=[name, "other"])
        else:
            index = pd.Index(list(results), name=name)
        table = pd.DataFrame(list(results.values()), index, [*numbers, *times], dtype=float)
        shown = Timetable(self._regions).shown
        return table.assign(**{column: shown(table[column].to_numpy()) for column in times})

    def _with_points(
        self, table: pd.DataFrame, points: np.ndarray, more: dict[str, np.ndarray]
    ) -> pd.DataFrame:
        """The table with these points. Another column of the user's is never overwritten."""
        names, values = self._regions.curves.schema.point, self._manifold.to_columns(points)
        added = dict(zip(names, values.T, strict=True))
        for name, column in more.items():
            while name in table.columns:
                name = f"predicted_{name}"
            added[name] = column
        # The other parts of a product would look like forecasts.
        others = set(self._state.curves.schema.point) - set(names)
        table = table.drop(columns=list(others), errors="ignore")
        order = list(dict.fromkeys([*table.columns, *added]))
        rest = table.drop(columns=list(names), errors="ignore").reset_index(drop=True)
        return pd.concat([rest, pd.DataFrame(added)], axis=1)[order].set_axis(table.index)


def regions_of(prediction: Prediction) -> Regions | Forks:
    """What a prediction holds, for the rest of the package."""
    return prediction._regions


def times_of(prediction: Prediction) -> pd.Series:
    """Each row's time as `at` gives it: on the user's clock, or else the model's."""
    return Timetable(prediction._regions).column


def _median_and_ends(prob: float) -> list[float]:
    return [0.5, (1 - checked_probability(prob)) / 2, (1 + prob) / 2]
