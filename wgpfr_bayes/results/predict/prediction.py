"""A posterior prediction: at each row, a mixture of wrapped Gaussians."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from wgpfr_bayes.arguments import whole_number
from wgpfr_bayes.data import read_points
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.base_curve import Anchors
from wgpfr_bayes.geometry.product import globe_part, part_named, parts_of
from wgpfr_bayes.results import display
from wgpfr_bayes.results.predict.mixture import Mixture
from wgpfr_bayes.results.predict.parts import PartRegions
from wgpfr_bayes.results.predict.regions import Piece, Regions
from wgpfr_bayes.results.predict.requests import Forecast


class Prediction:
    """What `Fit.predict` returns. It has one row for each row of `at`, in that order.

    A region is an ellipsoid in the tangent space at the curve's estimated mean, mapped to the
    manifold by Exp. It has the shape of the mixture's covariance, and the size at which it holds
    the stated probability.
    """

    def __init__(self, regions: Regions) -> None:
        self._regions, self._state, self._at = regions, regions.state, regions.at
        self._manifold, self._rotation = regions.manifold, regions.rotation
        self._parts: dict[str, Prediction] = {}

    def __len__(self) -> int:
        return len(self._at)

    def __getitem__(self, name: str) -> "Prediction":
        """The marginal prediction of one part of a product, with regions of its own."""
        part = part_named(self._regions.base.manifold, name)
        if name not in self._parts:
            self._parts[name] = Prediction(PartRegions(self._regions, part))
        return self._parts[name]

    @cached_property
    def mean(self) -> Float[np.ndarray, "rows ..."]:
        """The posterior mean in the tangent space, mapped to the manifold."""
        mean = np.empty((len(self), *self._manifold.point_shape))
        for rows, anchors, mixture in self._regions.pieces():
            mean[rows] = anchors.exp(mixture.centre @ self._rotation.T)
        return self._manifold.project(mean)

    def sample(self, n: int, seed: int = 0) -> np.ndarray:
        """Draws of shape (n, rows, *point shape), joint along each curve."""
        n = whole_number(n, "n", 1)
        samples = np.empty((n, len(self), *self._manifold.point_shape))
        for forecast, coordinates in self._regions.sample_coordinates(
            n, whole_number(seed, "seed", 0)
        ):
            points = self._regions.anchors(forecast).exp(coordinates)
            samples[:, forecast.rows] = self._manifold.project(points)
        return samples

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
        points, result = read_points(self._regions.curves, points, len(self)), np.empty(len(self))
        for rows, anchors, mixture in self._regions.pieces():
            density = mixture.log_density(self._coordinates(points[rows], anchors, mixture))
            result[rows] = density - anchors.log_jacobian(points[rows])
        return result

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
        radii = self._regions.band(prob) if simultaneous else self._regions.radius(prob)
        inside = np.empty(len(self), dtype=bool)
        for rows, anchors, mixture in self._regions.pieces():
            coordinates = self._coordinates(points[rows], anchors, mixture)
            inside[rows] = mixture.distance(coordinates) <= radii[rows]
        return inside

    def to_frame(self, prob: float = 0.9) -> pd.DataFrame:
        """The columns of `at`, the mean in the point columns, the region and `training_curves`.

        The region is given by its longest and shortest semi-axis at the mean: on the globe,
        `major_km`, `minor_km` and the major axis's `bearing_deg`. `training_curves` counts the
        fitted curves that reach the row's time. The mean curve of a point estimate has no region.
        With dates, `elapsed_hours` is the time that the model used. One angle or positive number
        has `lower` and `upper`. Each part of a product has its own region, as in `wind_lower`.
        """
        schema, columns = self._regions.curves.schema, dict[str, np.ndarray]()
        if schema.dated and not schema.rescaled:
            columns["elapsed_hours"] = self._at.times
        elif schema.time not in self._at.table:
            columns[schema.time] = self._at.times
        for part in parts_of(self._manifold) if self._regions.has_spread else ():
            own = self[part.name] if part.name else self
            for piece in own._regions.pieces():
                radii = own._regions.radius(prob)[piece.rows]
                for name, values in own._ellipsoids(piece, radii).items():
                    columns.setdefault(part.label(name), np.empty(len(self)))[piece.rows] = values
        data, times = self._state.data, self._at.times
        begun = np.searchsorted(np.sort(data.times[data.starts]), times, "right")
        ended = np.searchsorted(np.sort(data.times[data.starts + data.lengths - 1]), times, "left")
        columns["training_curves"] = begun - ended
        return self._with_points(self._at.table, self.mean, columns)

    def to_geojson(self, prob: float = 0.9) -> dict[str, Any]:
        """On the globe, a GeoJSON FeatureCollection of each curve's mean and each row's region.

        Of a product, the part on the globe is drawn, and the others are among the properties.
        """
        from wgpfr_bayes.results.predict.geojson import feature_collection

        name = globe_part(self._manifold)
        drawn = self[name] if name else self
        return feature_collection(drawn._regions, self.to_frame(prob), drawn.mean, prob)

    def __repr__(self) -> str:
        return display.text(self._title, self._preview())

    def _repr_html_(self) -> str:
        return display.html(self._title, self._preview())

    @property
    def _title(self) -> str:
        size = f"{len(self)} rows of {len(self._regions.forecasts)} curves"
        return f"Prediction of the {self._regions.target} at {size}. The first, with 90% regions:"

    def _preview(self) -> pd.DataFrame:
        rows, at, posterior = self._regions.forecasts[0]
        first = Forecast(np.arange(len(rows[:5])), at.take(slice(5)), posterior)
        return Prediction(self._regions.take(self._at.take(rows[:5]), [first])).to_frame()

    def _coordinates(self, points: np.ndarray, anchors: Anchors, mixture: Mixture) -> np.ndarray:
        """On the axes. An angle is taken in the turn that is nearest to its prediction."""
        centre = mixture.centre @ self._rotation.T
        logs = anchors.log(points)
        return (logs - anchors.base.whole_turns(logs - centre)) @ self._rotation

    def _ellipsoids(self, piece: Piece, radii: np.ndarray) -> dict[str, np.ndarray]:
        """The region columns, from the shape pushed through Exp to the mean."""
        manifold, (rows, anchors, mixture) = self._manifold, piece
        step = 1e-5 * max(manifold._magnitude(anchors.points), self._regions.reach)
        mean, frame = self.mean[rows], manifold.frame(self.mean[rows])
        centre, moves = mixture.centre @ self._rotation.T, step * self._rotation.T[:, None]
        ahead, behind = (manifold.log(mean, anchors.exp(centre + s * moves)) for s in (1, -1))
        pushes = [manifold.coordinates(mean, frame, v) for v in (ahead - behind) / (2 * step)]
        roots = np.stack(pushes, axis=-1) @ mixture.roots
        return manifold.region_columns(mean, frame, roots @ roots.swapaxes(1, 2), radii)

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


def regions_of(prediction: Prediction) -> Regions:
    """What a prediction holds, for the rest of the package."""
    return prediction._regions
