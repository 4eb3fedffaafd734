"""The prior of the further terms' coefficients, and integrating out those of each unit."""

from typing import NamedTuple

import jax.numpy as jnp
from einops import rearrange
from jax import Array
from jax.lax import stop_gradient
from jaxtyping import Float

from wgpfr_bayes import linalg
from wgpfr_bayes.model import modes
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.model.process.coupled import Coupled
from wgpfr_bayes.model.sums import UnitSums
from wgpfr_bayes.shapes import AnyArray, Values


class Prior(NamedTuple):
    """A precision on the scaled axes of one bundle, and its log determinant."""

    precision: Float[AnyArray, "groups n n"]
    log_det: Float[AnyArray, " groups"]


class Local(NamedTuple):
    """Given the global shift d, a unit's is Normal(mean - slope d, s^2 root root') on each axis."""

    mean: Float[Array, "units groups axes local"]
    slope: Float[Array, "units groups local count"]
    root: Float[Array, "units groups local local"]

    def given(self, shift: Float[Array, "groups axes count"]) -> Array:
        return self.mean - jnp.einsum("ugln,gan->ugal", self.slope, shift)


def level_priors(problem: Problem, values: Values, view: Channels) -> list[list[Prior]]:
    """By bundle and term, of one level. Only a coupled view has the term's modes V in it.

    They turn the precision P into P - P V (I + V'PV)^-1 V'P.
    """
    channels, by_term = problem.channels, []
    for k, each in enumerate(problem.structure.further):
        assert problem.grid is not None
        precision = each.precision(values, problem.grid)
        log_det = linalg.log_det(precision, linalg.inverse_root(stop_gradient(precision)))
        parts = list(map(Prior, channels.by_bundle(precision), channels.by_bundle(log_det)))
        if isinstance(view, Coupled):
            loadings = modes.on_axes(values[problem.structure.modes[k + 1].name], channels)
            pulls, whiten, lost = modes.whitener(
                [jnp.asarray(p.precision)[None] for p in parts], loadings
            )
            pull = whiten @ view.vectors([rearrange(p, "1 g a k r -> r g a k") for p in pulls])
            full = (
                view.matrices(channels, [jnp.asarray(p.precision) for p in parts]) - pull.mT @ pull
            )
            by_axis = log_det[channels.axis_groups] - 2 * precision.shape[1] * jnp.log(view.scale)
            parts = [Prior(full, by_axis.sum() - lost)]
        by_term.append(parts)
    return [[parts[b] for parts in by_term] for b in range(len(view.bundles))]


def repeated(priors: list[Prior], counts: list[int]) -> Prior:
    """The joint prior of so many levels of each term."""
    pairs = list(zip(priors, counts, strict=True))
    total, start = sum(count * each.precision.shape[1] for each, count in pairs), 0
    precision = jnp.zeros((len(priors[0].precision), total, total))
    for each, count in pairs:
        span = slice(start, start := start + count * each.precision.shape[1])
        precision = precision.at[:, span, span].set(jnp.kron(jnp.eye(count)[None], each.precision))
    return Prior(precision, jnp.stack([count * each.log_det for each, count in pairs]).sum(axis=0))


def eliminate(
    units: UnitSums,
    prior: Prior,
    centre: Float[Array, "units groups axes local"],
    scale: Float[AnyArray, "groups axes 1"],
) -> tuple[
    Local, Float[Array, "groups count count"], Float[Array, "groups axes count"], Array, Array
]:
    """Integrate the local shifts out. On the scaled axes, their prior is Normal(centre, P^-1).

    With H = gram + P and b = score + P centre, the global G loses the sum over units of
    cross' H^-1 cross, and h that of cross' H^-1 b. Returns those, and then

        gain = (b' H^-1 b - centre' P centre) / 2,  volume = (log det P - log det H) / 2.

    x' H^-1 y is written as x'v + u'y - u'Hv at the fixed u = H^-1 x and v = H^-1 y. That has the
    same gradient, and needs none of a factorisation.
    """
    total, pull = units.gram + prior.precision, centre @ prior.precision
    root, score = linalg.inverse_root(stop_gradient(total)), units.score + pull
    slope, mean = stop_gradient((root @ (root.mT @ units.cross), (score @ root) @ root.mT))
    left, missed = units.cross - total @ slope, score - mean @ total
    gram = jnp.einsum("ugln,uglm->gnm", slope, units.cross + left)
    lost = jnp.einsum("ugal,ugln->gan", mean, units.cross)
    lost += jnp.einsum("ugal,ugln->gan", missed, slope)
    gain = 0.5 * jnp.sum(mean * (score + missed) - centre * pull)
    volume = 0.5 * scale.shape[1] * jnp.sum(prior.log_det - linalg.log_det(total, root))
    return Local(mean * scale, slope, root), (gram + gram.mT) / 2, lost, gain, volume
