"""Gibbs updates of the modes, from the curves' Gram matrices and scores alone.

Given the factors eta, the modes are coefficients in a regression, and so are the factors given the
modes. Where the data are clear, each pins the other. So moves along which the likelihood does not
change follow: rescaling, and shearing one mode into the others (Liu and Sabatti, 2000).
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from einops import rearrange
from jax import Array
from jax.ops import segment_sum
from jaxtyping import Float, Int

from wgpfr_bayes import linalg
from wgpfr_bayes.model import modes
from wgpfr_bayes.model.gamma import standard_gamma
from wgpfr_bayes.model.likelihood import Summary, lane_stretch
from wgpfr_bayes.model.modes import ModeSet
from wgpfr_bayes.model.problem import Problem, Shifts
from wgpfr_bayes.shapes import AnyArray, Values

SWEEPS = 3


class Carriers(NamedTuple):
    """The curves or levels that have factors. Each has the log likelihood h'x - x'Gx / 2."""

    grams: list[Float[Array, "lanes groups k k"]]
    scores: list[Float[Array, "members groups axes k"]]
    lane: Int[AnyArray, " members"]
    counted: Float[AnyArray, " members"]


def update_modes(
    problem: Problem, values: Values, summary: Summary, weights: AnyArray | None, key: Array
) -> tuple[Values, Problem, Summary]:
    """New sites of all modes; and the problem and summary with the drawn factors' part taken out.

    `summary` is that of the process alone, around the current coefficients.
    """
    members, size, sites = problem.members, problem.anchor.shape[2], Values()
    weights = jnp.ones(len(members.lane)) if weights is None else weights
    own, *of_terms = problem.structure.modes
    keys = jax.random.split(key, 1 + len(of_terms))
    # The factors times sqrt(w) / s are standard normal.
    stretch = lane_stretch(problem, values)
    factor = (stretch[members.lane] * jnp.sqrt(weights))[:, None, None, None]
    grams = [gram[..., :size, :size] * stretch[:, None, None, None] ** 2 for gram in summary.grams]
    scores = [score[..., :size] * factor for score in summary.scores]
    carriers = Carriers(grams, scores, members.lane, members.counted)
    sites[own.site], shifts = _sweeps(problem, own, values[own.site], carriers, keys[0])
    shifts = [shift * factor / weights[:, None, None, None] for shift in shifts]
    summary = summary.moved(problem, _padded(shifts, summary))
    anchors = problem.anchor_by_term
    for k, each in enumerate(of_terms):
        found = _of_term(problem, k, values, summary, weights * members.counted, keys[k + 1])
        sites[each.site], anchors[problem.structure.terms[k + 1]], shifts = found
        summary = summary.moved(problem, _padded(shifts, summary))
    return sites, replace(problem, anchor=problem.structure.joined(anchors)), summary


def _padded(shifts: Shifts, summary: Summary) -> Shifts:
    more = summary.scores[0].shape[3] - shifts[0].shape[3]
    return [jnp.pad(shift, [(0, 0), (0, 0), (0, 0), (0, more)]) for shift in shifts]


def _of_term(
    problem: Problem, k: int, values: Values, summary: Summary, weights: AnyArray, key: Array
) -> tuple[Array, Float[Array, "dim columns size"], Shifts]:
    """A term's new site, its new coefficients less their modes' part, and the curves' shifts.

    A level's coefficients are x + u, for its modes' part x and u ~ Normal(0, P^-1). With G and h
    of its curves and H = G + P, x has the Gram matrix P - P H^-1 P and the score P H^-1 h, and then
    u ~ Normal(H^-1 (h - G x), H^-1).
    """
    assert problem.grid is not None
    placed, own = problem.structure.further[k], problem.structure.modes[k + 1]
    (level, columns), channels, count = problem.memberships[k], problem.channels, len(placed.levels)
    precisions = channels.by_bundle(placed.precision(values, problem.grid))
    now = channels.scaled(problem.anchor_by_term[placed.term.name])
    before = [rearrange(jnp.asarray(each), "g a (s i) k -> s g a (i k)", s=count) for each in now]
    weighted, size, parts = columns * weights[:, None], own.size, []
    for grams, scores, prior, old in zip(
        summary.grams, summary.scores, precisions, before, strict=True
    ):
        grams = grams[problem.members.lane, :, :size, :size]
        gram = segment_sum(jnp.einsum("mi,mp,mgkj->mgikpj", weighted, columns, grams), level, count)
        score = segment_sum(
            jnp.einsum("mi,mgak->mgaik", weighted, scores[..., :size]), level, count
        )
        gram = rearrange(gram, "s g i k p j -> s g (i k) (p j)")
        root = linalg.inverse_root(gram + prior)
        parts.append((gram, jax.lax.collapse(score, 3) + old @ gram, root, prior @ root, prior))
    carriers = Carriers(
        [jnp.subtract(prior, pull @ pull.mT) for *_, pull, prior in parts],
        [score @ root @ pull.mT for _, score, root, pull, _ in parts],
        jnp.arange(count),
        jnp.ones(count),
    )
    key, *keys = jax.random.split(key, 1 + len(parts))
    site, learned = _sweeps(problem, own, values[own.site], carriers, key)
    rests, shifts = list[AnyArray](), []
    for b, (gram, score, root, *_) in enumerate(parts):
        white = (score - learned[b] @ gram) @ root + jax.random.normal(keys[b], score.shape)
        rest = white @ root.mT
        move = rearrange(rest + learned[b] - before[b], "s g a (i k) -> s g a i k", k=size)
        shifts.append(jnp.einsum("mgaik,mi->mgak", move[level], columns))
        rest *= channels.scales(channels.bundles[b])[..., None]
        rests.append(rearrange(rest, "s g a (i k) -> g a (s i) k", k=size))
    return site, channels.join_coefficients(rests), shifts


def _sweeps(
    problem: Problem, own: ModeSet, site: AnyArray, carriers: Carriers, key: Array
) -> tuple[Float[Array, "rank _"], Shifts]:
    """A new value of the site, and each carrier's W eta."""
    assert problem.mode_prior is not None
    channels, (grams, scores, lane, counted) = problem.channels, carriers
    root = jnp.kron(jnp.eye(own.columns), problem.mode_prior.root)
    roots = [each[:, None, None] * root for each in channels.by_bundle(problem.mode_prior.spread)]

    def loadings(shapes: Array) -> list[Array]:
        """Of unit size, from Z."""
        by_axis = rearrange(shapes, "r (d k) -> d k r", d=own.dim)
        parts = [by_axis[b.span].reshape(b.groups, b.axes, -1, own.rank) for b in channels.bundles]
        return [each[:, None] @ part for each, part in zip(roots, parts, strict=True)]

    def sweep(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        (z, shapes, _), keys = state, jax.random.split(jax.random.fold_in(key, k), 7)
        sizes = own.widths * z
        current = [each * sizes for each in loadings(shapes)]
        whiten = modes.whitener(grams, current)[1][lane]
        white = (whiten * modes.along(scores, current)[:, None]).sum(axis=2)
        white += jax.random.normal(keys[0], white.shape)
        factors = (whiten * white[..., None]).sum(axis=1) * counted[:, None]

        outer = segment_sum(factors[:, None] * factors[..., None], lane, len(grams[0]))
        parts, totals = [], []
        for b, (gram, score, each) in enumerate(zip(grams, scores, roots, strict=True)):
            gram = each.mT[:, None, None] @ jnp.einsum("lrs,lgkj->grskj", outer, gram)
            gram, score = gram @ each[:, None, None], jnp.einsum("mr,mgak->gark", factors, score)
            score = score @ each[:, None]
            part = _regression(
                rearrange(
                    gram * jnp.outer(sizes, sizes)[..., None, None], "g r s k j -> g (r k) (s j)"
                ),
                rearrange(score * sizes[:, None], "g a r k -> g a (r k)"),
                keys[1 + b],
            ).reshape(score.shape)
            parts.append(rearrange(part, "g a r k -> r (g a k)"))
            products = jnp.einsum("gark,grskj,gasj->rs", part, gram, part)
            totals.append((products, (part * score).sum(axis=(0, 1, 3))))
        shapes = jnp.concatenate(parts, axis=1)
        gram, score = (jnp.stack(each).sum(axis=0) for each in zip(*totals, strict=True))
        widths = jnp.asarray(own.widths)
        z = _regression(gram * jnp.outer(widths, widths), (score * widths)[None], keys[3])[0]

        z, shapes = _rescaled(z, shapes, shapes.shape[1], keys[4])
        z, factors = _rescaled(z, factors.T, counted.sum(), keys[5])
        return z, *_sheared(widths * z, shapes, factors, keys[6])

    start = jnp.asarray(site[:, 0]), jnp.asarray(site[:, 1:]), jnp.zeros((own.rank, len(lane)))
    z, shapes, factors = jax.lax.fori_loop(0, SWEEPS, sweep, start)
    factors *= (own.widths * z)[:, None]
    shifts = [jnp.einsum("gakr,rm->mgak", each, factors) for each in loadings(shapes)]
    return jnp.column_stack([z, shapes]), shifts


def _regression(
    gram: Float[Array, "... n n"], score: Float[Array, "... axes n"], key: Array
) -> Float[Array, "... axes n"]:
    """A draw from Normal(A^-1 h, A^-1), where A = I + G."""
    factor = linalg.cholesky(gram + jnp.eye(gram.shape[-1]))
    white = linalg.solve_lower(factor, score.mT) + jax.random.normal(key, score.mT.shape)
    return linalg.solve_lower(factor.mT[..., ::-1, ::-1], white[..., ::-1, :])[..., ::-1, :].mT


def _rescaled(
    z: Float[Array, " rank"], rows: Float[Array, "rank n"], count: AnyArray | int, key: Array
) -> tuple[Array, Array]:
    """z / c and c rows, where both are standard normal and a row has `count` entries.

    c^2 is proposed from Gamma(count / 2, |row|^2 / 2), which leaves N(z / c) / c to accept by.
    """
    first, second = jax.random.split(key)
    c = jnp.sqrt(2 * standard_gamma(first, jnp.full(z.shape, count / 2)) / (rows**2).sum(axis=1))
    log_ratio = 0.5 * z**2 * (1 - c**-2) - jnp.log(c)
    c = jnp.where(jnp.log(jax.random.uniform(second, z.shape)) < log_ratio, c, 1.0)
    return z / c, rows * c[:, None]


def _sheared(
    sizes: Float[Array, " rank"],
    shapes: Float[Array, "rank n"],
    factors: Float[Array, "rank members"],
    key: Array,
) -> tuple[Array, Array]:
    """For each i: eta_i gains the sum of d_j eta_j, and each W_j loses d_j W_i. d is Gaussian."""
    normals = jax.random.normal(key, (len(sizes), len(sizes)))

    def shear(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        shapes, factors = state
        # In units of e_j = d_j size_i / size_j, each Z_j loses e_j Z_i.
        others = jnp.arange(len(sizes)) != i
        moved = factors * jnp.where(others, sizes / sizes[i], 0.0)[:, None]
        whiten, _ = linalg.whitener(moved @ moved.T + jnp.eye(len(sizes)) * (shapes[i] @ shapes[i]))
        step = (whiten @ (shapes @ shapes[i] - moved @ factors[i]) + normals[i]) @ whiten * others
        return shapes - jnp.outer(step, shapes[i]), factors.at[i].add(step @ moved)

    return jax.lax.fori_loop(0, len(sizes), shear, (shapes, factors))
