"""Many forecasts of one curve from different times, which answer together as one prediction."""

from collections.abc import Iterator

import numpy as np

from wgpfr_bayes.data import Rows
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.results.predict.conditioning import Conditioned
from wgpfr_bayes.results.predict.curve_rows import CurveRows
from wgpfr_bayes.results.predict.mixture import Mixture
from wgpfr_bayes.results.predict.regions import Piece, Regions
from wgpfr_bayes.results.predict.requests import Forecast


class Issued(Regions):
    """Its samples are right row by row, but not joint along the curve."""

    def __init__(
        self, state: State, at: Rows, rows: CurveRows, posterior: Conditioned, mixture: Mixture
    ) -> None:
        super().__init__(state, at, [Forecast(np.arange(len(at)), rows, posterior)], "observation")
        self._mixture = mixture

    def _computed(self) -> Iterator[Piece]:
        yield Piece(self.forecasts[0].rows, self.forecasts[0].at.anchors, self._mixture)

    def sample_coordinates(self, n: int, seed: int) -> Iterator[tuple[Forecast, np.ndarray]]:
        rng = np.random.default_rng([seed, self.forecasts[0].posterior.stream])
        means, scales, degrees = self._mixture.means, self._mixture.scales, self._mixture.degrees
        picks = rng.integers(len(means), size=n)
        roots = np.linalg.cholesky(scales[picks % len(scales)])
        away = (roots @ rng.standard_normal((*roots.shape[:-1], 1))).reshape(n, len(self), -1)
        if degrees is not None:
            half = np.broadcast_to(degrees, means.shape[:2])[picks] / 2
            away *= np.sqrt(half / rng.standard_gamma(half))[..., None]
        yield self.forecasts[0], (means[picks] + away) @ self.rotation.T


def side_by_side(mixtures: list[Mixture]) -> Mixture:
    """One mixture over the rows of them all."""
    means = np.concatenate([each.means for each in mixtures], axis=1)
    scales = np.concatenate([each.scales for each in mixtures], axis=1)
    degrees = None
    if mixtures[0].degrees is not None:
        each_own = [(np.asarray(each.degrees), each.means.shape[1]) for each in mixtures]
        degrees = np.hstack([np.broadcast_to(own, (len(own), rows)) for own, rows in each_own])
    return Mixture(means, scales, degrees, mixtures[0].idle)
