"""The training residuals, whitened at one draw of the parameters.

At a posterior draw of a correct model they are independent standard normals (Johnson, 2007,
"Bayesian model assessment using pivotal quantities"). At a posterior mean they are too small.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jax import Array
from jaxtyping import Float, Int

from wgpfr_bayes.compilation import LARGE, SMALL, compiled
from wgpfr_bayes.geometry.base_curve import Functions
from wgpfr_bayes.inference.gibbs import exact_update
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model import modes
from wgpfr_bayes.model.likelihood import (
    curve_loadings,
    lane_stretch,
    of_process,
    weights_of,
    with_modes,
)
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.process.packing import Block, Layout
from wgpfr_bayes.model.process.process import Process, Whitened
from wgpfr_bayes.shapes import Values


class Chunk(NamedTuple):
    """Some curves' whitened values, for each group of axes, with zeros after each curve's end."""

    curves: Int[np.ndarray, " curves"]
    residuals: list[Float[np.ndarray, "curves values axes"]]
    functions: list[Float[np.ndarray, "curves values k"]]


class Whitener:
    """One draw: the last of a posterior, or a point estimate with its coefficients drawn.

    Attributes:
        departures: Of each curve from its mean, with its levels' curves.
        residuals: Those less a draw of the curve's modes.
        of_levels: For each further term, what it adds to each row.
    """

    def __init__(self, state: State) -> None:
        model, data = self._model, self._data = state.model, state.data
        draw = {n: v for n, v in state.estimate.last_draw.items() if n in model.structure.names}
        if not state.sampled and model.anchor.size and model.gaussian is not None:
            draw |= jax.device_get(_drawn(problem_of(model, layout_of(model, data)), draw))
        structure = model.structure
        shift = structure.by_term(structure.joined(draw) - model.anchor)
        self.departures = self.residuals = model.chart.to_tangent(data) - model.offsets(data, shift)
        zeros = jax.tree.map(np.zeros_like, shift)
        self.of_levels = [
            model.offsets(data, zeros | {each.term.name: draw[each.term.name]})
            for each in model.further
        ]
        if structure.modes:
            problem = problem_of(model, layout_of(model, data))
            own = np.einsum("mr,rck->mck", _factors(problem, draw), draw[MODES][:, :, 0])
            self.residuals = self.departures - model.along_curves(data, own)
        self.theta = structure.scaled(structure.of_curves(draw), draw, data.scale_design)

    def chunks(self, functions: Functions) -> Iterator[Chunk]:
        """The residuals and these functions of time, some curves at a time."""
        model = self._model
        data = replace(self._data, factors=self._data.factors[:, :1])
        features = model.features(data.times, data.inputs)
        layout = Layout(model.process, data, features, functions, separate=True, reduce=False)
        frames = model.channels.frames(model.chart.anchors_of(self._data))
        for block in layout.pack(self.residuals, data.design[..., None], frames)[0]:
            for k, (curves,) in enumerate(block.members):
                chunk, real = jax.tree.map(lambda a, k=k: a[k], block), curves < len(data.ids)
                parts = jax.device_get(_whiten(model.process, self.theta, chunk))
                residuals = [rearrange(part.residuals, "v a 1 g l -> g l v a") for part in parts]
                columns = [rearrange(part.functions, "v k g l -> g l v k") for part in parts]
                by_group = (
                    [g[real] for part in each for g in part] for each in (residuals, columns)
                )
                yield Chunk(np.asarray(curves[real]), *by_group)


@compiled(LARGE)
def _drawn(problem: Problem, draw: Values) -> Values:
    """At the weights' means, since drawing those would take seconds to compile."""
    return exact_update(problem.around(draw), draw, jax.random.key(0), draw_weights=False)


@compiled(LARGE)
def _factors(problem: Problem, draw: Values) -> Float[Array, "curves rank"]:
    """A draw of s eta."""
    problem, (first, second) = problem.around(draw), jax.random.split(jax.random.key(1))
    summary, lane = of_process(problem, draw, True), problem.members.lane
    weights = weights_of(problem, draw, with_modes(problem, draw, summary), first)
    loadings, stretch = curve_loadings(problem, draw), lane_stretch(problem, draw)
    grams = [gram * stretch[:, None, None, None] ** 2 for gram in summary.grams]
    roots = modes.whitener(grams, loadings)[1][lane] * stretch[lane, None, None]
    white = jnp.einsum("mrs,ms->mr", roots, modes.along(summary.scores, loadings))
    white += jax.random.normal(second, white.shape) * (
        1 if weights is None else weights[:, None] ** -0.5
    )
    return jnp.einsum("mrs,mr->ms", roots, white)


@compiled(SMALL)
def _whiten(process: Process, theta: Values, chunk: Block) -> list[Whitened]:
    return process.whiten(
        chunk.own(theta),
        chunk.inputs,
        chunk.residuals,
        [chunk.basis[:, :, None]] * len(chunk.residuals),
    )
