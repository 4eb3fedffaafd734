"""The two simulations of Liu, Liu, Shi and Nye. models/paper_tables.md has what is filled in."""

import numpy as np

from wgpfr_bayes.datasets.residuals import InFrames, Projected
from wgpfr_bayes.datasets.simulation import Simulation, carry, observe, two_groups
from wgpfr_bayes.geometry import Kendall, Sphere

# The paper's (v0, w0, a0, a1, sigma) for x, y and z.
_THETA = np.array(
    [
        [0.012, 3.0, 0.010, 0.010, 0.020],
        [0.017, 3.1, 0.011, 0.012, 0.015],
        [0.015, 3.2, 0.012, 0.013, 0.010],
    ]
)


def paper_sphere(curves: int = 30, points: int = 20, seed: int = 0) -> Simulation:
    """The paper's simulation on the sphere.

    The group means are rough in time, and the residuals are smooth only in the embedding
    coordinates. The matching model has `basis=Pointwise()` and `residuals="ambient"`.

    Args:
        curves: An even number. The paper's tables use 30 and 60.
        points: How many equally spaced times from 0 to 1. The tables use 20 and 60.
        seed: Chooses the residuals. The means do not depend on it.
    """
    group, sphere = two_groups(curves, points), Sphere(2)
    t = np.linspace(0, 1, points)
    step = np.stack([np.sin(np.pi * t / 2) ** 2, np.sin(np.pi * t) ** 3, 0 * t], axis=-1)
    base = sphere.exp(np.array([0.0, 0.0, 1.0]), step)

    i = np.arange(1, 21)
    angles = 2 * np.pi * np.stack([t, (t + 1) / 2, (t + 2) / 2], axis=-1)[..., None] * i
    harmonics = np.where(i % 2 == 1, np.sin(angles), np.cos(angles))
    raw = np.stack([harmonics @ (i / 120), harmonics @ (-np.sqrt(np.sin(i / 60)) / 2)])
    tangent = raw - np.sum(raw * base, axis=-1, keepdims=True) * base
    beta = tangent * (np.linalg.norm(raw, axis=-1) / np.linalg.norm(tangent, axis=-1))[..., None]
    means = sphere.exp(base, np.cumsum(beta, axis=0))[group]

    kernels = np.stack([_kernel(t, theta) for theta in _THETA])
    residuals = Projected(sphere.frame(means), kernels, _THETA[:, 4])
    return observe(sphere, t, base, means, residuals, seed)


def paper_shapes(
    curves: int = 10, points: int = 20, landmarks: int = 80, seed: int = 0
) -> Simulation:
    """The paper's simulation on Kendall's shape space: a circle that turns towards a square.

    Group a's mean is the base curve. Group b's is stretched by an amount that jumps from one time
    to the next, so the matching model has `basis=Pointwise()`.

    Args:
        curves: An even number. The paper's tables use 10 and 20.
        points: How many equally spaced times from 0 to 1. The tables use 20 and 40.
        landmarks: How many points on the outline.
        seed: Chooses the residuals. The means do not depend on it.
    """
    group, kendall = two_groups(curves, points), Kendall(landmarks)
    t = np.linspace(0, 1, points)
    turn = np.arange(1, landmarks + 1) / landmarks
    x, side = 1 - np.abs(4 * turn - 2), np.where(turn <= 0.5, 1.0, -1.0)
    y = side * np.sqrt(1 - (x * (1 - t[:, None] / 2)) ** 2)
    outlines = kendall.project(np.stack(np.broadcast_arrays(x, y), axis=-1))

    base, frames = [outlines[0]], [kendall.frame(outlines[0])]
    for outline in outlines[1:]:
        step = kendall.log(base[-1], outline)
        frames.append(carry(kendall, base[-1], step, frames[-1]))
        base.append(kendall.exp(base[-1], step))
    path, path_frames = np.array(base), np.array(frames)

    stretch = kendall.log(path, outlines * [1.1, 1.0])
    rank = np.arange(1, points + 1)
    size = np.sin(t) ** 3 * np.sin(rank) * np.cos(rank)
    offset = stretch * (size / kendall.norm(path, stretch))[:, None, None]
    means = np.stack([path, kendall.exp(path, offset)])[group]
    by_group = (path_frames, carry(kendall, path, offset, path_frames))

    share = kendall.dim**-0.5
    residuals = InFrames(
        kendall,
        means,
        frames=[by_group[index] for index in group],
        kernel=_kernel(t, _THETA[0]),
        amplitude=np.full((curves, kendall.dim), share),
        noise=share * _THETA[0, 4],
    )
    return observe(kendall, t, path, means, residuals, seed)


def _kernel(t: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The paper's kernel without its noise: v0 exp(-(s - t)^2 / (2 w0)) + a0 + a1 s t."""
    v0, w0, a0, a1, _ = theta
    return v0 * np.exp(-((t[:, None] - t) ** 2) / (2 * w0)) + a0 + a1 * t[:, None] * t
