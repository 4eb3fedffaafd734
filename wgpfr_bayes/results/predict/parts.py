"""The marginal prediction of one part of a product."""

from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.data import Rows
from wgpfr_bayes.geometry.base_curve import Anchors
from wgpfr_bayes.geometry.product import Part, part_named
from wgpfr_bayes.results.predict.mixture import Mixture
from wgpfr_bayes.results.predict.regions import Piece, Regions
from wgpfr_bayes.results.predict.requests import Forecast


class PartRegions(Regions):
    """Coordinates are those of the part's own metric, in the transported frame."""

    def __init__(self, whole: Regions, part: Part) -> None:
        super().__init__(whole.state, whole.at, whole.forecasts, whole.target)
        self._whole, self._part = whole, part
        self.curves, self.rotation = whole.curves[part.name], np.eye(part.manifold.dim)
        self.base, self.reach = whole.base.on_part(part), part.scale * whole.reach

    def anchors(self, forecast: Forecast) -> Anchors:
        return forecast.at.anchors.on_part(self._part, self.base)

    def on_manifold(self, points: np.ndarray) -> np.ndarray:
        return self._part.of(points)

    def sample_coordinates(self, n: int, seed: int) -> Iterator[tuple[Forecast, np.ndarray]]:
        """One seed gives every part its share of the same joint draws."""
        for forecast, coordinates in self._whole.sample_coordinates(n, seed):
            yield forecast, self._part.scale * coordinates[..., self._part.axes]

    def band_samples(self) -> Iterator[tuple[Forecast, np.ndarray]]:
        for forecast, coordinates in self._whole.band_samples():
            yield forecast, self._part.scale * coordinates[..., self._part.axes]

    def take(self, at: Rows, forecasts: list[Forecast]) -> Regions:
        return PartRegions(self._whole.take(at, forecasts), self._part)

    def _computed(self) -> Iterator[Piece]:
        """A linear map M takes a Gaussian or Student-t (m, S) to (M m, M S M')."""
        to_part = self._part.scale * self._whole.rotation[self._part.axes]
        for rows, anchors, mixture in self._whole.pieces():
            by_block = to_part.reshape(len(to_part), *mixture.scales.shape[2:4])
            scales = np.einsum(
                "pbi,srbij,qbj->srpq", by_block, mixture.scales, by_block, optimize=True
            )
            marginal = Mixture(mixture.means @ to_part.T, scales[:, :, None], mixture.degrees)
            yield Piece(rows, anchors.on_part(self._part, self.base), marginal)


def part_of(whole: Regions, name: str) -> Regions:
    return PartRegions(whole, part_named(whole.base.manifold, name))
