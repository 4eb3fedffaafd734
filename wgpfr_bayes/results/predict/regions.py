"""The mixtures and regions behind a `Prediction`, for the rest of the package."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from wgpfr_bayes.arguments import checked_probability
from wgpfr_bayes.data import Rows
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.base_curve import Anchors
from wgpfr_bayes.geometry.contours import Polygon
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.mixture import Mixture
from wgpfr_bayes.results.predict.requests import Forecast
from wgpfr_bayes.runtime import precise

PIECE_NUMBERS = 4_000_000
KEPT_NUMBERS = 20_000_000
"""Mixtures up to this size in all are kept. Larger ones are computed again for each question."""
BAND_SAMPLES = 2000
HEAD = 5


class Piece(NamedTuple):
    """Some rows of one curve."""

    rows: np.ndarray
    anchors: Anchors
    mixture: Mixture


class Track(NamedTuple):
    """A curve's mean in the order of time, maybe under one value of its unknown factors.

    Attributes:
        start: Its last seen point, if all its rows come after that.
    """

    rows: np.ndarray
    points: np.ndarray
    start: np.ndarray | None
    share: float = 1.0
    levels: dict[str, Any] | None = None


class Regions:
    """The conditioned curves at the rows `at`. What is costly is computed once."""

    elapsed = clocked = False

    def __init__(self, state: State, at: Rows, forecasts: list[Forecast], target: str) -> None:
        self.state, self.at, self.forecasts, self.target = state, at, forecasts, target
        self.curves, self.rotation = state.curves, np.asarray(state.model.channels.rotation)
        self.base, self.reach = state.model.chart.base, state.model.scales.reach
        self._kept: list[Piece] = []
        self._radii: dict[float, np.ndarray] = {}
        self._bands: dict[float, np.ndarray] = {}
        self.wraps: dict[float, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.at)

    @property
    def manifold(self) -> Manifold:
        return self.curves.manifold

    @property
    def has_spread(self) -> bool:
        uncertain = self.state.sampled and bool(self.state.design.terms)
        return (
            self.target != "mean"
            or uncertain
            or all(each.posterior.levels or len(each.posterior) > 1 for each in self.forecasts)
        )

    def require_spread(self, what: str) -> None:
        if not self.has_spread:
            raise InputError(
                f"{what} does not exist here, because this fit has a single mean curve. "
                'Fit a formula with terms, by method="nuts" if need be, or choose another target.'
            )

    def pieces(self) -> Iterator[Piece]:
        if self._kept:
            yield from self._kept
            return
        kept: list[Piece] = []
        numbers = 0
        for piece in self._computed():
            numbers += piece.mixture.means.size + piece.mixture.scales.size
            kept = [*kept, piece] if numbers <= KEPT_NUMBERS else []
            yield piece
        self._kept = kept

    def _computed(self) -> Iterator[Piece]:
        dim = self.manifold.dim
        for rows, at, posterior in self.forecasts:
            draws = len(posterior) * (dim if self.state.model.spec.rank else 1)
            length = max(1, PIECE_NUMBERS // (dim * max(draws, dim, 2000)))
            for start in range(0, len(rows), length):
                part = at.take(slice(start, start + length))
                with precise():
                    mixture = posterior.mixture(part)
                yield Piece(rows[start : start + length], part.anchors, mixture)

    def anchors(self, forecast: Forecast) -> Anchors:
        return forecast.at.anchors

    def take(self, at: Rows, forecasts: list[Forecast]) -> "Regions":
        """The same prediction at some of its rows."""
        return Regions(self.state, at, forecasts, self.target)

    def head(self) -> "Regions":
        """At the first rows of the first curve."""
        rows, at, posterior = self.forecasts[0]
        first = Forecast(np.arange(len(rows[:HEAD])), at.take(slice(HEAD)), posterior)
        return self.take(self.at.take(rows[:HEAD]), [first])

    @property
    def model_times(self) -> Float[np.ndarray, " rows"]:
        return self.at.times

    def on_manifold(self, points: np.ndarray) -> np.ndarray:
        """From points of the chart."""
        return points

    @cached_property
    def mean(self) -> np.ndarray:
        mean = np.empty((len(self), *self.manifold.point_shape))
        for rows, anchors, mixture in self.pieces():
            mean[rows] = anchors.exp(mixture.centre @ self.rotation.T)
        return self.manifold.project(mean)

    def sample(self, n: int, seed: int) -> np.ndarray:
        samples = np.empty((n, len(self), *self.manifold.point_shape))
        for forecast, coordinates in self.sample_coordinates(n, seed):
            samples[:, forecast.rows] = self.manifold.project(
                self.anchors(forecast).exp(coordinates)
            )
        return samples

    def log_prob(self, points: np.ndarray) -> Float[np.ndarray, "... rows"]:
        """The points may have a leading axis."""
        many = points.reshape(-1, len(self), *self.manifold.point_shape)
        result = np.empty(many.shape[:2])
        for piece in self.pieces():
            own = many[:, piece.rows]
            density = piece.mixture.log_density(self._coordinates(own, piece))
            result[:, piece.rows] = density - piece.anchors.log_jacobian(own)
        return result.reshape(points.shape[: -len(self.manifold.point_shape)])

    def contains(
        self, points: np.ndarray, prob: float, simultaneous: bool
    ) -> Bool[np.ndarray, " rows"]:
        radii = self.band(prob) if simultaneous else self.radius(prob)
        inside = np.empty(len(self), dtype=bool)
        for piece in self.pieces():
            coordinates = self._coordinates(points[piece.rows], piece)
            inside[piece.rows] = piece.mixture.distance(coordinates) <= radii[piece.rows]
        return inside

    def columns(self, prob: float) -> dict[str, np.ndarray]:
        """Those of each region, from its shape pushed through Exp to the mean."""
        manifold, radii, columns = self.manifold, self.radius(prob), dict[str, np.ndarray]()
        for rows, anchors, mixture in self.pieces():
            step = 1e-5 * max(manifold._magnitude(anchors.points), self.reach)
            mean, frame = self.mean[rows], manifold.frame(self.mean[rows])
            centre, moves = mixture.centre @ self.rotation.T, step * self.rotation.T[:, None]
            ahead, behind = (manifold.log(mean, anchors.exp(centre + s * moves)) for s in (1, -1))
            pushes = [manifold.coordinates(mean, frame, v) for v in (ahead - behind) / (2 * step)]
            roots = np.stack(pushes, axis=-1) @ mixture.roots
            found = manifold.region_columns(mean, frame, roots @ roots.mT, radii[rows])
            for name, values in found.items():
                columns.setdefault(name, np.empty(len(self)))[rows] = values
        return columns

    def _coordinates(self, points: np.ndarray, piece: Piece) -> np.ndarray:
        """On the axes. An angle is taken in the turn that is nearest to its prediction."""
        centre, logs = piece.mixture.centre @ self.rotation.T, piece.anchors.log(points)
        return (logs - piece.anchors.base.whole_turns(logs - centre)) @ self.rotation

    def tracks(self) -> Iterator[Track]:
        for rows, at, posterior in self.forecasts:
            seen, rows, start = posterior.seen, rows[np.argsort(at.times, kind="stable")], None
            whole = not seen.take(slice(-1, None)).gap_count
            if seen.points is not None and len(seen) and seen.times[-1] <= at.times.min() and whole:
                start = None if self.target == "mean" else self.on_manifold(seen.points[-1])
            yield Track(rows, self.mean[rows], start)

    def radius(self, prob: float) -> Float[np.ndarray, " rows"]:
        prob = checked_probability(prob)
        if prob not in self._radii:
            radii, reach = np.empty(len(self)), np.empty(len(self))
            for rows, _, mixture in self.pieces():
                radii[rows] = mixture.radius(prob)
                widest = np.sqrt(np.einsum("rbii->rbi", mixture.shape).max(axis=(1, 2)))
                centre = mixture.centre @ self.rotation.T * (self.base.turn == 0)
                reach[rows] = np.linalg.norm(centre, axis=1) + radii[rows] * widest
            self.wraps[prob] = reach > self.base.manifold.injectivity_radius
            if (wraps := self.wraps[prob]).any():
                warnings.warn(
                    f"{wraps.sum()} regions, first at row {wraps.argmax()}, wrap around the "
                    "manifold, so their size and density mean little. The data say next to nothing "
                    "there: predict nearer to seen points, or to times that training curves reach.",
                    DataWarning,
                    stacklevel=4,
                )
            self._radii[prob] = radii
        return self._radii[prob]

    def band(self, prob: float) -> Float[np.ndarray, " rows"]:
        """The radii at which each curve's regions hold all its rows at once."""
        if checked_probability(prob) in self._bands:
            return self._bands[prob]
        radii, pieces = self.radius(prob).copy(), self.pieces()
        for forecast, samples in self.band_samples():
            worst, done = np.zeros(len(samples)), 0
            while done < len(forecast.rows):
                rows, _, mixture = next(pieces)
                part = samples[:, done : (done := done + len(rows))] @ self.rotation
                worst = np.maximum(worst, (mixture.distance(part) / radii[rows]).max(axis=1))
            radii[forecast.rows] *= max(1.0, np.quantile(worst, prob))
        self._bands[prob] = radii
        return radii

    def band_samples(self) -> Iterator[tuple[Forecast, np.ndarray]]:
        for forecast, samples in self.sample_coordinates(BAND_SAMPLES, 0):
            yield forecast, forecast.posterior.for_band(forecast.at, samples)

    def sample_coordinates(self, n: int, seed: int) -> Iterator[tuple[Forecast, np.ndarray]]:
        """Sample k of every curve uses the same posterior draw."""
        most = max(len(forecast.posterior) for forecast in self.forecasts)
        repeats = -(-n // most)
        for forecast in self.forecasts:
            order = np.random.default_rng(seed).permutation(len(forecast.posterior))
            picks = np.resize(order, -(-n // repeats))
            rng = np.random.default_rng([seed, 0, forecast.posterior.stream])
            with precise():
                samples = forecast.posterior.sample(forecast.at, picks, repeats, rng, seed)
            by_repeat = samples.reshape(-1, repeats, *samples.shape[1:]).swapaxes(0, 1)
            yield forecast, by_repeat.reshape(samples.shape)[:n]

    def outlines(self, prob: float, count: int = 64) -> Float[np.ndarray, "rows count ..."]:
        """The edge of each region of a surface, once around."""
        self.require_spread("A region")
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
        circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        outlines = np.empty((len(self), count, *self.manifold.point_shape))
        for rows, anchors, mixture in self.pieces():
            roots = mixture.roots * self.radius(prob)[rows, None, None]
            edge = mixture.centre + np.einsum("rab,kb->kra", roots, circle)
            outlines[rows] = anchors.exp(edge @ self.rotation.T).swapaxes(0, 1)
        return outlines

    def polygons(self, prob: float) -> list[list[Polygon]]:
        """The same, but none for a region that wraps around the manifold."""
        outlines = self.outlines(prob)
        return [
            [] if wraps else [[ring]]
            for ring, wraps in zip(outlines, self.wraps[prob], strict=True)
        ]
