"""The training residuals, whitened at one draw of the parameters.

At a posterior draw of a correct model they are independent standard normals (Johnson, 2007,
"Bayesian model assessment using pivotal quantities"). At a posterior mean they are too small.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jax import Array
from jaxtyping import Float, Int

from wgpfr_bayes.compilation import LARGE, SMALL, compiled
from wgpfr_bayes.geometry.base_curve import Functions
from wgpfr_bayes.inference.conditional import exact_update
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.latents.point_noise import NOISE_DEGREES, POINT_SITE, Standard
from wgpfr_bayes.model.latents.point_updates import Target
from wgpfr_bayes.model.likelihood import (
    of_process,
    weights_of,
    with_modes,
)
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.own_parts import factors, reweighed
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.process.channels import Lanes
from wgpfr_bayes.model.process.packing import Block, Layout
from wgpfr_bayes.model.process.process import Cavity, Process
from wgpfr_bayes.shapes import Values


class Chunk(NamedTuple):
    """Some curves' whitened values, for each group of axes, with zeros after each curve's end."""

    curves: Int[np.ndarray, " curves"]
    residuals: list[Float[np.ndarray, "curves values axes"]]
    functions: list[Float[np.ndarray, "curves values k"]]


class LeftOut(NamedTuple):
    """On the scaled axes: each row's error, and its variance if the point is good."""

    errors: Float[np.ndarray, "rows dim"]
    variances: Float[np.ndarray, "rows dim"]
    weights: Float[np.ndarray, " rows"]

    @property
    def sizes(self) -> Float[np.ndarray, " rows"]:
        """In standard deviations on the worst axis, after any discount."""
        return np.abs(self.errors / np.sqrt(self.variances)).max(axis=1) * np.sqrt(self.weights)


class Whitener:
    """One draw: the last of a posterior, or a point estimate with its coefficients drawn.

    Attributes:
        departures: Of each curve from its mean, with its levels' curves.
        residuals: Those less a draw of the curve's modes.
    """

    def __init__(self, state: State, draw: Values | None = None, seed: int = 0) -> None:
        """A `draw` that is given stays as it is, and a point estimate then draws nothing at all."""
        model, data = self._model, self._data = state.model, state.data
        random, whole = state.sampled or draw is None, draw or state.estimate.last_draw
        redraws = draw is None and not state.sampled and model.gaussian is not None
        draw = {n: v for n, v in whole.items() if n in model.structure.names}
        packed = cache(lambda: problem_of(model, layout_of(model, data)))
        if model.spec.robust:
            draw |= jax.device_get(reweighed(packed(), draw, seed=seed if random else None).held)
        if redraws and model.anchor.size:
            draw |= jax.device_get(_drawn(packed(), draw))
        structure = model.structure
        shift = structure.by_term(structure.joined(draw) - model.anchor)
        self.departures = self.residuals = model.chart.to_tangent(data) - model.offsets(data, shift)
        if structure.modes:
            own = _factors(packed(), draw, jax.random.key(seed + 1) if random else None)
            own = np.einsum("mr,rck->mck", own, draw[MODES][:, :, 0])
            self.residuals = self.departures - model.along_curves(data, own)
        self.theta = structure.scaled(structure.of_curves(draw), draw, data.scale_design)
        self._draw, self._logs = draw, np.zeros(len(data.times))
        if model.spec.robust:
            self._logs = np.asarray(Standard.of(draw).logs(draw[POINT_SITE]))

    def chunks(self, functions: Functions) -> Iterator[Chunk]:
        """The residuals and these functions of time, some curves at a time."""
        for chunk, logs in self._chunks(functions):
            curves, real = chunk.members[0], chunk.members[0] < len(self._data.ids)
            if self._model.spec.robust:
                chunk = chunk._replace(inputs=chunk.inputs.discounted(logs))
            white, basis = jax.device_get(_whiten(self._model.process, self.theta, chunk))
            residuals = [rearrange(part, "v a 1 g l -> g l v a") for part in white]
            columns = [rearrange(part, "v 1 k g l -> g l v k") for part in basis]
            by_group = ([g[real] for part in each for g in part] for each in (residuals, columns))
            yield Chunk(np.asarray(curves[real]), *by_group)

    @cached_property
    def left_out(self) -> LeftOut:
        """Each row against the other rows of its curve."""
        data, structure, draw = self._data, self._model.structure, self._draw
        found = np.empty((3, len(data.times) + 1, len(self._model.anchor)))
        for chunk, logs in self._chunks(lambda times: np.zeros((len(times), 0))):
            cavity = _cavities(self._model.process, self.theta, chunk, logs)
            found[:, chunk.rows] = np.swapaxes(cavity, 2, 3)
        errors, spread, noise = found[:, :-1]
        weights, own = np.ones(len(data.ids)), np.ones(len(errors))
        if structure.weights.vary:
            white = self.chunks(lambda times: np.zeros((len(times), 0)))
            for curves, parts, _ in white:
                squares = sum((part**2).sum(axis=(1, 2)) for part in parts)
                sizes = data.lengths[curves] * float(errors.shape[1])
                weights[curves] = structure.weights.update(draw, np.asarray(squares), sizes)
        if structure.robust:
            cavity = Cavity(errors.T, spread.T, noise.T)
            own = np.asarray(
                _mean_weights(Target(cavity, weights[data.index], draw[NOISE_DEGREES]))
            )
        return LeftOut(errors, (spread + noise) / weights[data.index, None], own)

    def _chunks(self, functions: Functions) -> Iterator[tuple[Block, np.ndarray]]:
        """Each curve has a lane. Beside a chunk are its rows' log weights."""
        model, noise = self._model, self._model.structure.noise
        data = replace(self._data, factors=self._data.factors[:, :1])
        features = model.features(data.times, data.inputs)
        layout = Layout(model.process, data, features, functions, separate=True, reduce=False)
        frames = model.channels.frames(model.chart.anchors_of(self._data))
        for block in layout.pack(self.residuals, data.design[..., None], frames)[0]:
            for k in range(len(block.members)):
                chunk = jax.tree.map(lambda a, k=k: a[k], block)
                if noise is not None:
                    chunk = chunk._replace(inputs=noise.of_chunk(chunk, self._draw, data.errors))
                yield chunk, np.append(self._logs, 0.0)[chunk.rows]


@compiled(LARGE)
def _drawn(problem: Problem, draw: Values) -> Values:
    return exact_update(problem.around(draw), draw, jax.random.key(0))


@compiled(LARGE)
def _factors(problem: Problem, draw: Values, key: Array | None) -> Float[Array, "curves rank"]:
    problem, (first, second) = (
        problem.around(draw),
        [None] * 2 if key is None else jax.random.split(key),
    )
    summary = of_process(problem, draw, True)
    weights = weights_of(problem, draw, with_modes(problem, draw, summary), first)
    return factors(problem, draw, summary, weights, second)


@compiled(SMALL)
def _cavities(process: Process, theta: Values, chunk: Block, logs: Array) -> Cavity:
    return process.sweep(chunk.own(theta), chunk.inputs, chunk.residuals, logs)[1]


@compiled(SMALL)
def _mean_weights(target: Target) -> Float[Array, " rows"]:
    """At most 1, which is a good point's."""
    return jnp.minimum(target.integrated()[1], 1.0)


@compiled(SMALL)
def _whiten(process: Process, theta: Values, chunk: Block) -> tuple[Lanes, Lanes]:
    """The residuals, and the basis as the members of one axis of each group."""
    basis = chunk.basis[:, None, :, None]
    functions: Lanes = [jnp.repeat(basis, part.shape[3], axis=3) for part in chunk.residuals]
    whiten = partial(process.whiten, chunk.own(theta), chunk.inputs)
    return whiten(chunk.residuals)[0], whiten(functions)[0] if basis.size else functions
