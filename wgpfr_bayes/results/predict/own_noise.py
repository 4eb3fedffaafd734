"""Under `noise=`: the noise of seen rows, and that of predicted ones."""

from dataclasses import dataclass

import numpy as np
import scipy.special
from jaxtyping import Float, Int

from wgpfr_bayes.chart.observations import RowErrors
from wgpfr_bayes.model.latents.point_noise import NOISE_DEGREES
from wgpfr_bayes.model.parameters import NOISE
from wgpfr_bayes.model.process.inputs import Inputs
from wgpfr_bayes.results.predict.curve_rows import CurveRows
from wgpfr_bayes.shapes import AnyArray, Values

LOG_WEIGHTS = "log weights of the seen points"
"""Among a curve's values, as (draws, seen)."""
NEARLY_GAUSSIAN = 1e6
OF_WEIGHT, OF_ROW = 1, 2
"""Seeds that deal quantiles out to the draws. Those of the curve's own weight have 0."""


def seen_inputs(seen: CurveRows, values: Values, weighted: bool = True) -> Inputs:
    """With a lane for each draw, if the noise differs between rows."""
    inputs, noise = seen.process_inputs(), seen.model.structure.noise
    if noise is None or seen.errors is None:
        return inputs
    ones = np.ones((len(values[NOISE]), 1))
    factors, known = ones * noise.factors(values, seen.errors), ones * seen.errors.variance
    inputs = inputs._replace(noisy=factors.T, known=known.T)
    return (
        inputs.discounted(values[LOG_WEIGHTS].T) if weighted and LOG_WEIGHTS in values else inputs
    )


def wanted_inputs(at: CurveRows, values: Values, noisy: bool) -> Inputs:
    """Under `noise=` they have none, and `NewNoise` adds it."""
    if at.model.structure.noise is None:
        return at.process_inputs(noisy)
    zeros = np.zeros((len(at), len(values[NOISE])))
    return at.process_inputs()._replace(noisy=zeros, known=zeros)


@dataclass(frozen=True, eq=False)
class NewNoise:
    """The noise at predicted rows. A row that states no class or error is like a training row.

    Attributes:
        values: The curve's hyperparameters, (draws, ...).
        training: The errors of the training rows, in order of their class and size.
    """

    values: Values
    training: RowErrors

    def of_components(
        self, at: CurveRows, draws: Int[np.ndarray, " picks"]
    ) -> Float[np.ndarray, "picks rows dim"]:
        """Variances on the axes. Each draw takes one quantile of whatever is random."""
        first, second = (self._shares(seed)[draws, None] for seed in (OF_WEIGHT, OF_ROW))
        return self._variances(at, draws, first[:, None], second[:, None])[:, 0]

    def with_tail(
        self, degrees: Float[AnyArray, " picks"] | None, draws: Int[np.ndarray, " picks"]
    ) -> Float[AnyArray, " picks"] | None:
        """The draw with the least weight stands for all beyond it, and so is a Student-t."""
        if NOISE_DEGREES not in self.values:
            return degrees
        degrees = np.full(len(draws), NEARLY_GAUSSIAN) if degrees is None else degrees
        last = draws == self._shares(OF_WEIGHT).argmin()
        return np.where(last, np.minimum(degrees, self.values[NOISE_DEGREES][draws]), degrees)

    def sample(
        self,
        at: CurveRows,
        draws: Int[np.ndarray, " picks"],
        repeats: int,
        rng: np.random.Generator,
    ) -> Float[np.ndarray, "picks repeats rows dim"]:
        """In the transported frame."""
        variances = self._variances(at, draws, *rng.random((2, len(draws), repeats, len(at))))
        errors = np.sqrt(variances) * rng.standard_normal(variances.shape)
        return errors @ np.asarray(at.model.channels.rotation).T

    def _shares(self, seed: int) -> Float[np.ndarray, " draws"]:
        count = len(self.values[NOISE])
        return np.random.default_rng(seed).permutation(np.arange(count) + 0.5) / count

    def _variances(
        self, at: CurveRows, draws: np.ndarray, of_weight: np.ndarray, of_row: np.ndarray
    ) -> Float[np.ndarray, "picks repeats rows dim"]:
        """From quantiles (picks, repeats, rows) of the weight, and of the training rows."""
        model, values = at.model, {name: value[draws] for name, value in self.values.items()}
        assert model.structure.noise is not None and at.errors is not None
        like = self.training.take((of_row * len(self.training.level)).astype(int))
        known = np.where(np.isnan(at.errors.variance), like.variance, at.errors.variance)
        level = np.where(at.errors.level < 0, like.level, at.errors.level)
        classes = np.arange(model.structure.noise.classes)
        by_class = model.structure.noise.factors(values, RowErrors(0.0 * classes, classes))
        by_class = np.broadcast_to(by_class, (len(draws), len(classes)))
        factors = by_class[np.arange(len(draws))[:, None, None], level]
        noise = np.maximum(values[NOISE], model.process.floor)[:, model.channels.axis_groups]
        variances = factors[..., None] * (noise * model.channels.scale)[:, None, None] ** 2
        variances = (
            variances + known[..., None] * model.process.known_shares[model.channels.axis_groups]
        )
        if NOISE_DEGREES not in values:
            return variances
        half = values[NOISE_DEGREES][:, None, None] / 2
        return variances * (half / scipy.special.gammaincinv(half, of_weight))[..., None]
