"""Gaussian process residuals around known means: drawing them, and conditioning on them.

This shares no code with the model, so that it can serve as the model's check.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wgpfr_bayes.geometry import Manifold


class Residuals(Protocol):
    """Tangent vectors at the means, of shape (curves, times, *point shape)."""

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The process, and the noise to add to it."""

    def condition(self, curve: int, seen: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The mean of one curve's process at all its times, given `vectors[seen]`."""


@dataclass(frozen=True)
class InFrames:
    """An independent process on each axis of a moving frame.

    Attributes:
        means: (curves, times, *point shape).
        frames: For each curve, (times, dim, *point shape).
        kernel: (times, times), or one such matrix per curve.
        amplitude: (curves, dim) The factor on each axis's process.
        noise: The noise's standard deviation on every axis.
    """

    manifold: Manifold
    means: np.ndarray
    frames: list[np.ndarray]
    kernel: np.ndarray
    amplitude: np.ndarray
    noise: float

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        white = rng.standard_normal((2, *self.means.shape[:2], self.manifold.dim))
        process = _root(self.kernel) @ white[0] * self.amplitude[:, None]
        coords = np.stack([process, self.noise * white[1]], axis=1)
        vectors = np.stack(list(map(self.manifold.vector, self.frames, coords)), axis=1)
        return vectors[0], vectors[1]

    def condition(self, curve: int, seen: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        kernel = self.kernel if self.kernel.ndim == 2 else self.kernel[curve]
        frames, variance = self.frames[curve], self.amplitude[curve] ** 2
        coords = self.manifold.coordinates(self.means[curve, seen], frames[seen], vectors[seen])
        # One eigendecomposition serves all axes. Without noise this is a pseudo-inverse.
        values, basis = np.linalg.eigh(kernel[np.ix_(seen, seen)])
        total = values[:, None] * variance + self.noise**2
        gain = np.divide(variance, total, out=np.zeros_like(total), where=total > 1e-13 * variance)
        return self.manifold.vector(frames, kernel[:, seen] @ basis @ (gain * (basis.T @ coords)))


@dataclass(frozen=True)
class Projected:
    """An independent process on each embedding coordinate, projected onto the tangent spaces.

    Attributes:
        frames: (curves, times, dim, coordinates) Bases of the tangent spaces.
        kernels: (coordinates, times, times).
        noise: (coordinates,) The noise's standard deviations.
    """

    frames: np.ndarray
    kernels: np.ndarray
    noise: np.ndarray

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        white = rng.standard_normal((2, *self.frames.shape[:2], len(self.noise)))
        projector = self.frames.mT @ self.frames
        process = np.einsum("cst,mtc->msc", _root(self.kernels), white[0])
        vectors = (projector @ np.stack([process, self.noise * white[1]])[..., None])[..., 0]
        return vectors[0], vectors[1]

    def condition(self, curve: int, seen: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        frames = self.frames[curve]
        noisy = self.kernels + self.noise[:, None, None] ** 2 * np.eye(len(seen))
        given = frames[seen]
        coords = np.einsum("sic,sc->si", given, vectors[seen])
        covariance = np.einsum("sic,cst,tjc->sitj", given, noisy[:, seen][:, :, seen], given)
        weights = np.linalg.solve(covariance.reshape(coords.size, coords.size), coords.ravel())
        pull = np.einsum("sic,si->sc", given, weights.reshape(coords.shape))
        mean = np.einsum("cts,sc->tc", self.kernels[:, :, seen], pull)
        return np.einsum("tia,tic,tc->ta", frames, frames, mean)


def _root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric square root, which is unique and exists for singular matrices too."""
    values, basis = np.linalg.eigh(covariance)
    return basis * np.sqrt(np.maximum(values, 0))[..., None, :] @ basis.mT
