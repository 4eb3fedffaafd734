"""The normal equations of all coefficients: sums over the curves of Gram matrices and scores."""

from typing import NamedTuple

import jax.numpy as jnp
from einops import rearrange
from jax import Array
from jax.ops import segment_sum
from jaxtyping import Float

from wgpfr_bayes.model.nesting import Nesting
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.model.process.packing import Members
from wgpfr_bayes.shapes import AnyArray


class UnitSums(NamedTuple):
    """Of each unit's local coefficients: with themselves, with the global ones, and the score."""

    gram: Float[Array, "units groups local local"]
    cross: Float[Array, "units groups local count"]
    score: Float[Array, "units groups axes local"]


class BundleSums(NamedTuple):
    """G = sum of w_m X_m' K_m^-1 X_m and h = sum of w_m X_m' K_m^-1 r_m, on the scaled axes."""

    gram: Float[Array, "groups count count"]
    score: Float[Array, "groups axes count"]
    units: UnitSums | None


class Sums(NamedTuple):
    """For each bundle of the `view`."""

    view: Channels
    bundles: list[BundleSums]


def global_design(members: Members, nesting: Nesting | None) -> Float[Array, "members _ factors"]:
    if nesting is None:
        return jnp.asarray(members.design)
    first = jnp.eye(members.design.shape[2])[0]
    return jnp.concatenate([members.design, nesting.crossed[..., None] * first], axis=1)


def bundle_sums(
    members: Members,
    nesting: Nesting | None,
    grams: Float[Array, "lanes groups k k"],
    scores: Float[Array, "members groups axes k"],
    weights: Float[AnyArray, " members"],
) -> BundleSums:
    """X_m is a design row kron the basis, so rows are summed before they meet a lane's matrix."""
    design = global_design(members, nesting)
    factors, weighted = design.shape[2], design * weights[:, None, None]
    grams = rearrange(grams, "l g (e k) (f j) -> l g e k f j", e=factors, f=factors)
    scores = rearrange(scores, "m g a (f k) -> m g a f k", f=factors)
    outer = segment_sum(jnp.einsum("mie,mpf->miepf", weighted, design), members.lane, len(grams))
    gram = rearrange(jnp.einsum("liepf,lgekfj->gikpj", outer, grams), "g i k p j -> g (i k) (p j)")
    score = rearrange(jnp.einsum("mif,mgafk->gaik", weighted, scores), "g a i k -> g a (i k)")
    if nesting is None:
        return BundleSums(gram, score, None)

    (unit, lane), count = nesting.cells, len(nesting.local_places)
    local, grams = nesting.local * weights[:, None], grams[lane, :, 0]

    def with_local(columns: AnyArray, grams: Array) -> Array:
        outer = segment_sum(jnp.einsum("mi,mpf->mipf", local, columns), nesting.cell, len(unit))
        total = segment_sum(jnp.einsum("cipf,cgkfj->cgikpj", outer, grams), unit, count)
        return rearrange(total, "u g i k p j -> u g (i k) (p j)")

    own = segment_sum(jnp.einsum("mi,mgak->mgaik", local, scores[..., 0, :]), nesting.unit, count)
    units = UnitSums(
        with_local(nesting.local[..., None], grams[..., :1, :]),
        with_local(design, grams),
        rearrange(own, "u g a i k -> u g a (i k)"),
    )
    return BundleSums(gram, score, units)
