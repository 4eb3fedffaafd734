"""The population's mean curve under `uncertainty="checked"`: a Student-t at each row."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from wgpfr_bayes.inference.checked import CheckedMean
from wgpfr_bayes.results.effects.student import studentised
from wgpfr_bayes.results.predict.conditioning import Conditioned
from wgpfr_bayes.results.predict.curve_rows import CurveRows, with_bends
from wgpfr_bayes.results.predict.mixture import Mixture


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanCurve(Conditioned):
    """The `coefficients` have Gaussian errors, which the `stretches` make Student-t."""

    checked: CheckedMean
    stretches: Float[np.ndarray, " draws"]

    @classmethod
    def of(cls, checked: CheckedMean, nothing: CurveRows, extrapolate: bool) -> "MeanCurve":
        """`nothing` has no rows, since no seen point moves this mean."""
        draws = with_bends(nothing.model, checked.draws()) if extrapolate else checked.draws()
        stretches = checked.stretches(len(draws))
        return cls(nothing, draws, {}, "mean", checked=checked, stretches=stretches)

    def mixture(self, at: CurveRows) -> Mixture:
        means = at.means(self.coefficients) @ np.asarray(at.model.channels.rotation)
        variances = np.maximum(means.var(axis=0), (1e-12 * at.model.scales.reach) ** 2)
        scales = variances[None, :, :, None, None]
        return Mixture(means.mean(axis=0)[None], scales, self._of_rows(at)[None])

    def sample(
        self,
        at: CurveRows,
        picks: Int[np.ndarray, " picks"],
        repeats: int,
        rng: np.random.Generator,
        seed: int,
    ) -> Float[np.ndarray, "samples rows dim"]:
        centre = at.means(self.coefficients.mean(axis=0))
        errors = at.means(self.coefficients[picks]) - centre
        return np.repeat(centre + self.stretches[picks, None, None] * errors, repeats, axis=0)

    def for_band(
        self, at: CurveRows, samples: Float[np.ndarray, "samples rows dim"]
    ) -> Float[np.ndarray, "_ rows dim"]:
        rotation, means = np.asarray(at.model.channels.rotation), at.means(self.coefficients)
        errors = (means - means.mean(axis=0)) @ rotation
        t_values = studentised(errors, np.round(self._of_rows(at)).astype(int))
        return means.mean(axis=0) + (t_values * errors.std(axis=0)) @ rotation.T

    def _of_rows(self, at: CurveRows) -> Float[np.ndarray, " rows"]:
        """The degrees of freedom."""
        return self.checked.degrees(at.design[..., None] * at.model.chart.phi(at.times)[:, None])
