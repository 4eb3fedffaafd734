"""One curve's GP, conditioned on its seen points draw by draw."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.special
from jaxtyping import Float, Int

from wgpfr_bayes.model.process.inputs import padded_length
from wgpfr_bayes.results.predict.curve_rows import CurveRows
from wgpfr_bayes.results.predict.mixture import Mixture
from wgpfr_bayes.results.predict.open_levels import LevelPosterior
from wgpfr_bayes.results.predict.own_noise import NewNoise
from wgpfr_bayes.results.predict.smoother import Smoother
from wgpfr_bayes.shapes import AnyArray, Values

BATCH_NUMBERS = 30_000_000
LEAST_WEIGHTS = 64
"""Beside open levels a curve's weight has no closed form, and this many quantiles stand for it."""


@dataclass(frozen=True, eq=False)
class Conditioned:
    """The posterior of one curve.

    Attributes:
        values: This curve's hyperparameters, (draws, groups, ...).
        target: "observation", "curve" or "mean".
        levels: Gives the posterior of its levels that the draws do not hold, if it has any.
        noise: Under `noise=`, that of the predicted rows.
        stream: It seeds the curve's own random numbers.
        acquainted: Whether other curves of its subject were fitted or seen.
    """

    seen: CurveRows
    coefficients: Float[AnyArray, "draws dim columns size"]
    values: Values
    target: str
    levels: Callable[[], LevelPosterior] | None = None
    noise: NewNoise | None = None
    stream: int = 0
    acquainted: bool = False

    def __len__(self) -> int:
        return len(self.coefficients)

    def mixture(self, at: CurveRows) -> Mixture:
        """The marginal distribution at each row."""
        means, scales, more, squares = self._all_moments(at)
        weights, values = at.model.structure.weights, self.values
        if self.target == "mean":
            return Mixture(means, more).matched()
        if self.levels is None or not weights.vary:
            scales = scales / weights.update(values, squares, self._size).reshape(-1, 1, 1, 1, 1)
            degrees = self._degrees(weights.degrees(values, self._size), np.arange(len(self)))
            return Mixture(means, scales + more, degrees)
        picks = np.resize(np.arange(len(self)), max(len(self), LEAST_WEIGHTS))
        shares = np.random.default_rng(0).permutation(np.arange(len(picks)) + 0.5) / len(picks)
        own = weights.update(
            {name: value[picks] for name, value in values.items()},
            squares[picks],
            self._size,
            lambda shape: scipy.special.gammaincinv(shape, shares),
        )
        scales = scales[picks] / own.reshape(-1, 1, 1, 1, 1) + more[picks]
        return Mixture(means[picks], scales, self._degrees(None, picks))

    def gaussians(self, at: CurveRows) -> tuple[Mixture, float, Float[np.ndarray, " draws"]]:
        """The mixture with the curve's weight at its mean, and so without heavy tails.

        Beside it are one over the degrees of freedom that those would have, and the weights.
        """
        means, scales, more, squares = self._all_moments(at)
        weights = at.model.structure.weights
        own = np.broadcast_to(weights.update(self.values, squares, self._size), len(self))
        degrees = weights.degrees(self.values, self._size)
        tail = 0.0 if degrees is None else float(np.mean(1 / degrees))
        return Mixture(means, scales / own.reshape(-1, 1, 1, 1, 1) + more), tail, own

    def sample(
        self,
        at: CurveRows,
        picks: Int[np.ndarray, " picks"],
        repeats: int,
        rng: np.random.Generator,
        seed: int,
    ) -> Float[np.ndarray, "samples rows dim"]:
        """Joint draws in the anchors' coordinates, `repeats` for each of the draws `picks`.

        Under one `seed`, curves share the draws of the levels that they share.
        """
        return self._samples(at, picks, repeats, rng, seed)

    def _samples(
        self,
        at: CurveRows,
        picks: Int[np.ndarray, " picks"],
        repeats: int,
        rng: np.random.Generator,
        seed: int,
        weights: Float[np.ndarray, " draws"] | None = None,
    ) -> Float[np.ndarray, "samples rows dim"]:
        """The curve's weight is drawn, unless it is given."""
        if self.target != "mean":
            remedy = "Joint samples and simultaneous regions need fewer rows in `at` or `given`"
            at.model.process.require_room(len(self.seen) + len(at), "rows", remedy)
        shifts = self.levels().sample(picks, repeats, seed) if self.levels else None
        parts = []
        for part in self._batches(at, len(picks), repeats):
            own = None if shifts is None else shifts[part]
            parts.append(self._sample(at, picks[part], own, repeats, rng, weights))
        return np.concatenate(parts).reshape(len(picks) * repeats, len(at), -1)

    def for_band(
        self, at: CurveRows, samples: Float[np.ndarray, "samples rows dim"]
    ) -> Float[np.ndarray, "_ rows dim"]:
        """The samples that size a simultaneous region."""
        return samples

    @property
    def _size(self) -> int:
        return self.seen.size

    @property
    def _new_noise(self) -> NewNoise | None:
        return self.noise if self.target == "observation" else None

    def _degrees(self, degrees: AnyArray | None, draws: np.ndarray) -> AnyArray | None:
        degrees = self._new_noise.with_tail(degrees, draws) if self._new_noise else degrees
        return None if degrees is None else degrees[:, None]

    def _batches(self, at: CurveRows, count: int, members: int) -> Iterator[np.ndarray]:
        channels, memory = at.model.channels, at.model.process.solver.memory
        length = padded_length(len(self.seen) + len(at)) * channels.width
        members += at.model.spec.rank + self.seen.gap_count
        numbers = sum(b.groups * memory(length, b.axes * members) for b in channels.bundles)
        yield from np.array_split(
            np.arange(count), min(count, -(-numbers * count // BATCH_NUMBERS))
        )

    def _smoother(self, draws: Int[np.ndarray, " picks"]) -> Smoother:
        return Smoother(self.seen, {name: value[draws] for name, value in self.values.items()})

    def _all_moments(self, at: CurveRows) -> tuple[np.ndarray, ...]:
        levels = self.levels() if self.levels else None
        members = 1 + (0 if levels is None else levels.width)
        parts = [self._moments(at, part, levels) for part in self._batches(at, len(self), members)]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _moments(
        self, at: CurveRows, draws: Int[np.ndarray, " picks"], levels: LevelPosterior | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """On the axes: the means, the curve's own covariance, and its levels'. Then its squares.

        If the levels add Phi (g + A a) for a standard normal a, the prediction gains
        (Phi(at) - S Phi(seen)) (g + A a), where S is the smoother from the seen rows.
        """
        channels, coefficients = at.model.channels, self.coefficients[draws]
        width = len(channels.scale) if self.seen.couples_axes else channels.width
        means, squares = at.means(coefficients)[:, None], np.zeros((len(draws), 1))
        scales = more = np.zeros((len(draws), len(at), len(channels.scale) // width, width, width))
        if levels is not None:
            own = levels.members(draws)
            means = np.concatenate([means + at.along(own[:, :1]), at.along(own[:, 1:])], axis=1)
        if self.target != "mean":
            vectors = self.seen.residuals(coefficients)[:, None]
            if levels is not None:
                vectors = np.pad(vectors, [(0, 0), (0, levels.width), (0, 0), (0, 0)])
                vectors = vectors - self.seen.along(own)
            found = self._smoother(draws).smooth(at, self.target == "observation", vectors)
            scales, squares = np.asarray(found.scales), np.asarray(found.squares)
            means = means + found.means
        if self._new_noise:
            variances = self._new_noise.of_components(at, draws).reshape(scales.shape[:-1])
            scales = scales + variances[..., None] * np.eye(width)
        means = means @ np.asarray(channels.rotation)
        if levels is not None:
            blocks = means[:, 1:].reshape(len(draws), -1, *scales.shape[1:4])
            more = np.einsum("sjnbi,sjnbk->snbik", blocks, blocks, optimize=True)
        return means[:, 0], scales, more, squares.sum(axis=1)

    def _sample(
        self,
        at: CurveRows,
        draws: Int[np.ndarray, " picks"],
        shifts: Float[np.ndarray, "picks repeats dim size"] | None,
        repeats: int,
        rng: np.random.Generator,
        given: Float[np.ndarray, " _"] | None,
    ) -> Float[np.ndarray, "picks repeats rows dim"]:
        """Matheron's rule. For a draw f from the prior, and the smoother S from the seen rows,

        S r + (f(at) - S f(seen)) / sqrt(w)

        is a draw given the residuals r, where the curve's weight w is drawn given r too.
        """
        coefficients, noisy = self.coefficients[draws], self.target == "observation"
        means = at.means(coefficients)[:, None] + (0 if shifts is None else at.along(shifts))
        if self.target == "mean":
            return np.broadcast_to(means, (len(draws), repeats, *means.shape[2:]))
        smoother, squares = self._smoother(draws), np.zeros((len(draws), repeats))
        prior = smoother.sample(at, noisy, repeats, rng)
        prior_seen, departures = np.split(prior, [len(self.seen)], axis=2)
        if self._new_noise:
            departures = departures + self._new_noise.sample(at, draws, repeats, rng)
        if len(self.seen):
            residuals = self.seen.residuals(coefficients)[:, None]
            residuals = residuals - (0 if shifts is None else self.seen.along(shifts))
            found = smoother.smooth(at, noisy, np.concatenate([residuals, prior_seen], axis=1))
            means = means + found.means[:, :-repeats]
            departures = departures - found.means[:, -repeats:]
            squares += found.squares[:, :-repeats]
        if given is not None:
            return means + departures / np.sqrt(given[draws])[:, None, None, None]
        values = {name: value[:, None] for name, value in smoother.values.items()}
        weights = at.model.structure.weights.update(values, squares, self._size, rng.standard_gamma)
        return means + departures / np.sqrt(weights)[..., None, None]
