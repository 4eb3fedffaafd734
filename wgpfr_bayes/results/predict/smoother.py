"""A curve's covariance at its seen rows, draw by draw: the process, and any modes."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from wgpfr_bayes.compilation import SMALL, compiled
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.parameters import NOISE
from wgpfr_bayes.model.process.inputs import Inputs, pad
from wgpfr_bayes.model.process.process import Moments, Process
from wgpfr_bayes.results.predict.curve_rows import CurveRows
from wgpfr_bayes.results.predict.own_noise import LOG_WEIGHTS, seen_inputs, wanted_inputs
from wgpfr_bayes.shapes import Values

_condition, _sample = compiled(SMALL)(Process.condition), compiled(SMALL)(Process.sample)
_whitened = compiled(SMALL)(Process.whitened)

WIDE = 100.0

Vectors = Float[np.ndarray, "draws members seen dim"]


@dataclass(frozen=True, eq=False)
class Smoother:
    """The covariance is K + F F', where F are the modes at the rows.

    A value that was not seen is one more mode, which is zero elsewhere and so wide as to be free.
    With L L' = I + F' K^-1 F, a vector v has the factors c = L^-1 F' K^-1 v.

    Attributes:
        values: This curve's hyperparameters, (draws, groups, ...).
    """

    seen: CurveRows
    values: Values

    def products(self, vectors: Vectors) -> Float[np.ndarray, "draws blocks members members"]:
        """Inner products under its inverse: on each scaled axis, or with modes over all at once."""
        return self.products_and_volume(vectors)[0]

    def products_and_volume(self, vectors: Vectors) -> tuple[np.ndarray, np.ndarray]:
        """Those, and the log determinant."""
        if not self.seen.couples_axes:
            white, log_det = self._white(vectors)
            white = np.moveaxis(white, -1, 1)
            return white @ white.mT, log_det
        white, _, factors, log_det = self._factors(vectors)
        return (white @ white.mT - factors.mT @ factors)[:, None], log_det

    def modes_given(
        self, vectors: Vectors, weight: Float[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Vectors:
        """A draw of the modes' part of each vector, if the covariance is divided by `weight`."""
        _, whiten, factors, _ = self._factors(vectors)
        factors = factors + rng.standard_normal(factors.shape) / np.sqrt(weight)[:, None, None]
        return np.einsum("srm,srnc->smnc", whiten.mT @ factors, self.modes())

    def smooth(self, at: CurveRows, noisy: bool, vectors: Vectors) -> Moments:
        """With the process's smoother S, and R = L^-1 (F(at) - S F)', the modes add c'R to the
        means and R'R to the covariance.
        """
        if not self.seen.couples_axes:
            return self._smooth(at, noisy, vectors)
        (_, whiten, factors, _), count = self._factors(vectors), vectors.shape[1]
        both = np.concatenate([vectors, self.modes()], axis=1)
        means, scales, squares = self._smooth(at, noisy, both)
        left = np.einsum("srq,sqnc->srnc", whiten, self.modes(at) - means[:, count:])
        turned = (left @ at.model.channels.rotation).swapaxes(1, 2)
        scales = scales[..., 0] * np.eye(turned.shape[-1]) + turned.mT @ turned
        means = means[:, :count] + np.einsum("srm,srnc->smnc", factors, left)
        return Moments(means, scales[:, :, None], squares[:, :count] - (factors**2).sum(axis=1))

    def sample(
        self, at: CurveRows, noisy: bool, repeats: int, rng: np.random.Generator
    ) -> Float[np.ndarray, "draws repeats rows dim"]:
        """From the prior, at the seen rows and then those of `at`."""
        both = jax.tree.map(lambda *parts: pad(np.concatenate(parts)), *self._inputs(at, noisy))
        channels, rows = at.model.channels, len(self.seen) + len(at)
        count = len(next(iter(self.values.values())))
        shapes = [
            (rows * channels.width, repeats, b.axes, b.groups, count) for b in channels.bundles
        ]
        normals = channels.from_lanes([rng.standard_normal(s).swapaxes(1, 2) for s in shapes])
        prior = np.asarray(_sample(at.model.process, self._theta, both, pad(normals, 2)))[
            :, :, :rows
        ]
        if not self.seen.couples_axes:
            return prior
        modes = np.concatenate([self.modes(), self.modes(at)], axis=2)
        factors = rng.standard_normal((count, repeats, modes.shape[1]))
        return prior + np.einsum("smr,srnc->smnc", factors, modes)

    def modes(self, at: CurveRows | None = None) -> Float[np.ndarray, "draws rank rows dim"]:
        """At other rows than the seen ones, those that stand for gaps are zero."""
        rows, gaps = self.seen if at is None else at, self.seen.gaps
        shape = len(self.values[NOISE]), self.seen.gap_count, len(rows), len(rows.model.anchor)
        free = np.zeros(shape)
        if at is None and gaps is not None:
            places, coordinates = np.nonzero(gaps)
            free[:, np.arange(shape[1]), places, coordinates] = WIDE * rows.model.scales.reach
        if MODES not in self.values:
            return free
        return np.concatenate([rows.along(self.values[MODES][..., 0, :]), free], axis=1)

    def _factors(self, vectors: Vectors) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The vectors whitened by the process, with rows and axes joined; L^-1; c; and log det."""
        white, log_det = self._white(np.concatenate([vectors, self.modes()], axis=1))
        white, modes = np.split(white.reshape(*white.shape[:2], -1), [vectors.shape[1]], axis=1)
        whiten = np.linalg.inv(np.linalg.cholesky(np.eye(modes.shape[1]) + modes @ modes.mT))
        log_det = log_det - 2 * np.log(np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1)
        return white, whiten, whiten @ modes @ white.mT, log_det

    @property
    def _theta(self) -> Values:
        """Without what has a length of its own, for which code would be compiled anew."""
        return {name: value for name, value in self.values.items() if name != LOG_WEIGHTS}

    def _inputs(self, at: CurveRows, noisy: bool) -> tuple[Inputs, Inputs]:
        return seen_inputs(self.seen, self.values), wanted_inputs(at, self.values, noisy)

    def _white(self, vectors: Vectors) -> tuple[np.ndarray, np.ndarray]:
        inputs = self.seen.padded(seen_inputs(self.seen, self.values))
        return jax.device_get(
            _whitened(self.seen.model.process, self._theta, inputs, self.seen.padded(vectors, 2))
        )

    def _smooth(self, at: CurveRows, noisy: bool, vectors: Vectors) -> Moments:
        seen, wanted = self._inputs(at, noisy)
        inputs = self.seen.padded(seen), self.seen.padded(vectors, 2), at.padded(wanted)
        found = _condition(at.model.process, self._theta, *inputs)
        means, scales, squares = jax.device_get(found)
        return Moments(means[:, :, : len(at)], scales[:, : len(at)], squares)
