"""Sufficient statistics for very many curves that share their times but have weights of their own.

Given the coefficients and the weights, a lane's residual vectors r_m, which run over all rows and
axes, enter the likelihood only through the sum of w_m r_m r_m'. The columns of a root of that
matrix stand for the curves, however many there are.

Given the weights, the amplitudes could hardly move. So only their ratios within each lane are
given, and `Weights.log_density_of_lanes` integrates their common factor out.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from einops import pack, rearrange, unpack
from jax.ops import segment_sum
from jaxtyping import Float

from wgpfr_bayes import linalg
from wgpfr_bayes.model.latents.latent import LaneWeights
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.process.packing import Block, lanes_of
from wgpfr_bayes.shapes import AnyArray

LEAST_VALUES = 100
"""In shorter curves the weights and their degrees of freedom would trade places too slowly."""
SAVING = 3
"""The root costs about a gradient, so it has to shrink the data this many times."""


def pays(problem: Problem) -> bool:
    """Whether a sampler that holds the coefficients should take its gradients on `condensed`."""
    if not (problem.structure.weights.vary and problem.blocks[0].basis.size):
        return False
    before = after = 0
    for block in problem.blocks:
        members, values = block.members.shape[1], _values(block)
        before += block.first.size * values * members
        after += block.first.size * values * min(members, values)
    return bool(before >= SAVING * after and np.median(problem.sizes) >= LEAST_VALUES)


def condensed(problem: Problem, weights: Float[AnyArray, " curves"]) -> Problem:
    """A problem that serves for the residuals' hyperparameters alone."""
    members, lanes = problem.members, len(problem.members.counts)

    def by_lane(values: AnyArray) -> AnyArray:
        return segment_sum(values * members.counted, members.lane, lanes)

    centres = jnp.exp(by_lane(jnp.log(weights)) / jnp.maximum(members.counts, 1))
    ratios = weights / centres[members.lane] * members.counted
    blocks = tuple(_condensed(block, jnp.append(ratios, 0.0)) for block in problem.blocks)
    lane = lanes_of(blocks)
    count = len(lane)
    stand_ins = members._replace(
        design=np.zeros((count, *members.design.shape[1:])),
        lane=lane,
        place=np.arange(count),
        counted=np.ones(count),
    )
    given = LaneWeights(members.counts, by_lane(ratios), by_lane(problem.sizes))
    return replace(problem, blocks=blocks, members=stand_ins, lane_weights=given)


def _condensed(block: Block, weights: Float[AnyArray, " curves_and_padding"]) -> Block:
    parts = [rearrange(part, "c v a m g l -> c l m v a g") for part in block.residuals]
    rows, shapes = pack(parts, "c l m *")
    rows *= jnp.sqrt(weights[block.members]).mT[..., None]
    if block.members.shape[1] > _values(block):
        # Unlike a Cholesky factor, this root exists for a singular sum too. It is taken of the
        # correlations, or rounding would swamp an axis that is far smaller than the others.
        total = rows.mT @ rows
        norms = jnp.sqrt(jnp.diagonal(total, axis1=-2, axis2=-1))[..., None, :]
        units = jnp.where(norms > 0, norms, 1.0)
        variances, directions = linalg.eigh(total / units / units.mT)
        rows = jnp.sqrt(jnp.maximum(variances, 0.0))[..., None] * directions.mT * norms
    parts = [rearrange(p, "c l m v a g -> c v a m g l") for p in unpack(rows, shapes, "c l m *")]
    return block._replace(residuals=parts, members=block.members[:, : rows.shape[2]])


def _values(block: Block) -> int:
    """The length of one curve's residual vector."""
    return sum(part.size for part in block.residuals) // block.members.size
