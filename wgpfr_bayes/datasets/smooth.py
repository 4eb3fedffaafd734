"""Smooth curves in two groups, on any manifold."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wgpfr_bayes.datasets.residuals import InFrames
from wgpfr_bayes.datasets.simulation import Simulation, carry, observe, two_groups
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold, Positive, Product, Simplex, resolve_manifold
from wgpfr_bayes.geometry.registry import Space

# Correlations at a distance of r length scales.
_KERNELS = {
    "matern12": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 / 3 * r**2) * np.exp(-(5**0.5) * r),
    "squared_exponential": lambda r: np.exp(-(r**2) / 2),
}
_SHAPES = {
    "sphere": (3,),
    "kendall": (8, 2),
    "spd": (2, 2),
    "so3": (4,),
    "euclidean": (2,),
    "kendall3d": (6, 3),
    "positive": (1,),
    "circle": (1,),
    "simplex": (3,),
}
_BASE_LENGTH = 0.6
_BASE_STEPS = 64


def simulate(
    manifold: Space = "sphere",
    curves: int = 12,
    points: int = 15,
    *,
    effect: float = 0.1,
    amplitude: Any = 0.05,
    length_scale: float = 0.3,
    noise: float = 0.01,
    kernel: str = "matern32",
    own_times: bool = False,
    start: Any = None,
    seed: int = 0,
) -> Simulation:
    """Draw smooth curves in two equal groups from the two-stage model, at times from 0 to 1.

    The base curve is a gentle arc of length 0.6. The group means lie on opposite sides of it.
    Residuals are independent Gaussian processes on the axes of a parallel frame. Lengths are in
    the metric's own unit, which is the radian on a sphere.

    Args:
        manifold: A `Manifold`, or a name: `"sphere"` is `Sphere(2)`, `"kendall"` is `Kendall(8)`,
            `"kendall3d"` has 6 landmarks, `"spd"` is `SPD(2)`, `"euclidean"` is `Euclidean(2)`,
            `"simplex"` has 3 shares and `"positive"` one number. A dict of these is their product.
        curves: An even number.
        points: The number of times on each curve.
        effect: The distance of each group's mean from the base curve; 0 for no difference.
        amplitude: The process's standard deviation: one number, one per axis, or (curves, dim).
        length_scale: The kernel's length scale, in time.
        noise: The noise's standard deviation on each axis.
        kernel: `"matern12"`, `"matern32"`, `"matern52"` or `"squared_exponential"`.
        own_times: Give each curve 0, 1 and uniform random times between them, in place of a grid.
        start: The base curve's first point. Only a manifold of your own may need it.
        seed: Chooses the residuals and any random times. The mean functions do not depend on it.
    """
    space, group = _space(manifold), two_groups(curves, points)
    if kernel not in _KERNELS:
        raise InputError(f"Unknown kernel {kernel!r}. Choose one of {list(_KERNELS)}.")
    for name, value in {"effect": effect, "amplitude": amplitude, "noise": noise}.items():
        if not np.all(np.isfinite(value) & (np.asarray(value) >= 0)):
            raise InputError(f"{name} must be finite and not negative.")
    if not length_scale > 0:
        raise InputError(f"length_scale must be positive, not {length_scale!r}.")
    if effect >= space.injectivity_radius:
        raise InputError(f"On {space!r}, effect must be below {space.injectivity_radius:.3g}.")
    try:
        amplitude = np.broadcast_to(np.array(amplitude, dtype=float), (curves, space.dim))
    except ValueError:
        raise InputError(
            f"amplitude must be a number, or have shape ({space.dim},) or {(curves, space.dim)}."
        ) from None

    times = np.linspace(0, 1, points)
    if own_times:
        inner = np.random.default_rng([seed, 1]).uniform(size=(curves, points - 2))
        times = np.pad(np.sort(inner), [(0, 0), (1, 1)], constant_values=(0, 1))
    base, frames = _base_curve(space, _start(space, start), times)
    sideways = space.vector(frames, effect * _direction(np.pi / 2 + times / 2, space.dim))
    # A shared grid has one mean per group, and own times one per curve.
    sides, which = (group, np.arange(curves)) if own_times else (np.arange(2), group)
    offsets = (2 * sides - 1).reshape(-1, 1, *[1] * len(space.point_shape)) * sideways
    means, frames = space.exp(base, offsets)[which], carry(space, base, offsets, frames)

    correlation = _KERNELS[kernel](np.abs(times[..., None] - times[..., None, :]) / length_scale)
    residuals = InFrames(space, means, [frames[i] for i in which], correlation, amplitude, noise)
    return observe(space, times, base, means, residuals, seed)


def _space(manifold: Space) -> Manifold:
    if isinstance(manifold, Mapping):
        return Product({name: _space(each) for name, each in manifold.items()})
    shape = _SHAPES.get(manifold.lower()) if isinstance(manifold, str) else None
    return resolve_manifold(manifold, point_shape=shape)


def _usual_start(manifold: Manifold) -> np.ndarray:
    """The first unit vector, the identity matrix, equal values, a regular polygon or a helix."""
    shape = tuple(manifold.point_shape)
    if isinstance(manifold, Product):
        return np.concatenate([_usual_start(each).ravel() for each in manifold.parts.values()])
    if isinstance(manifold, Positive | Simplex):
        return np.ones(shape)
    if len(shape) == 2 and shape[0] > shape[1] in (2, 3):
        angles = 2 * np.pi * np.arange(shape[0]) / shape[0]
        return np.stack([np.cos(angles), np.sin(angles), angles / 2][: shape[1]], axis=-1)
    return np.eye(*shape) if len(shape) == 2 else np.eye(1, math.prod(shape)).reshape(shape)


def _start(manifold: Manifold, start: Any) -> np.ndarray:
    shape = tuple(manifold.point_shape)
    start = _usual_start(manifold) if start is None else start
    if np.shape(start) == shape:
        with np.errstate(all="ignore"):
            point = manifold.project(np.asarray(start, dtype=float))
            frame = manifold.frame(point)
            if np.allclose(manifold.norm(point, frame), 1):
                return point
    raise InputError(f"Give start=, a point of {manifold!r} in shape {shape}.")


def _direction(angle: np.ndarray, dim: int) -> np.ndarray:
    """Unit coordinates at this angle in the plane of the first two axes, if there are two."""
    if dim == 1:
        return np.ones((*angle.shape, 1))
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1) @ np.eye(2, dim)


def _base_curve(
    manifold: Manifold, start: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points and parallel frames along short geodesics that turn steadily, by 0.5 rad in all."""
    middles = (np.arange(_BASE_STEPS) + 0.5) / _BASE_STEPS
    steps = _BASE_LENGTH / _BASE_STEPS * _direction(middles / 2, manifold.dim)
    nodes, frames = [start], [manifold.frame(start)]
    for coords in steps[:-1]:
        step = manifold.vector(frames[-1], coords)
        frames.append(carry(manifold, nodes[-1], step, frames[-1]))
        nodes.append(manifold.exp(nodes[-1], step))
    index = np.minimum((times * _BASE_STEPS).astype(int), _BASE_STEPS - 1)
    node, frame = np.array(nodes)[index], np.array(frames)[index]
    rest = manifold.vector(frame, (times * _BASE_STEPS - index)[..., None] * steps[index])
    return manifold.exp(node, rest), carry(manifold, node, rest, frame)
