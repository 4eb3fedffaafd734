"""The Gaussian conditional of the coefficients, and the likelihood with them integrated out.

docs/code.md derives it. On one axis with the scale s, write d for the shift of all terms'
coefficients from the anchor. The log likelihood gains h'd / s - d'Gd / (2 s^2) by it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from einops import rearrange
from jax import Array
from jax.lax import stop_gradient
from jaxtyping import Float

from wgpfr_bayes import linalg
from wgpfr_bayes.model import levels
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.model.process.coupled import Coupled
from wgpfr_bayes.model.sums import Sums
from wgpfr_bayes.shapes import AnyArray, Values


class Conditional(NamedTuple):
    """The posterior of the global d in one bundle. An axis has the covariance R diag(1 / p) R'.

    Attributes:
        root: R.
        precision: p.
        gain: The log likelihood at the mean less that at the anchor, less the priors' quadratics.
        volume: What integrating over d adds to that.
        local: The posterior of the rest, given the global part.
    """

    mean: Float[Array, "groups axes count"]
    root: Float[Array, "groups count count"]
    precision: Float[Array, "groups axes count"]
    gain: Float[Array, ""]
    volume: Float[Array, ""]
    local: levels.Local | None = None


class Posterior(NamedTuple):
    """For each bundle of the `view`."""

    view: Channels
    parts: list[Conditional]

    @property
    def gain(self) -> Float[Array, ""]:
        return jnp.stack([part.gain for part in self.parts]).sum()

    @property
    def volume(self) -> Float[Array, ""]:
        return jnp.stack([part.volume for part in self.parts]).sum()

    def coefficients(self, problem: Problem, key: Array | None = None) -> Values:
        """By term, the mean, or with a key a draw."""
        view, nesting, shifts = self.view, problem.nesting, list[AnyArray]()
        columns, size = problem.anchor.shape[1], problem.anchor.shape[2] * view.width
        for k, (bundle, part) in enumerate(zip(view.bundles, self.parts, strict=True)):

            def normals(like: Array, stream: int) -> Array:
                if key is None:
                    return jnp.zeros_like(like)
                return jax.random.normal(jax.random.fold_in(key, stream), like.shape)

            shift = part.mean + (normals(part.mean, k) / jnp.sqrt(part.precision)) @ part.root.mT
            whole = jnp.zeros((bundle.groups, bundle.axes, columns + 1, size))
            count = shift.shape[2] // size
            places = jnp.arange(columns) if nesting is None else nesting.global_places
            places = places[len(places) - count :]  # without B, if that is given
            whole = whole.at[:, :, places].set(shift.reshape(*shift.shape[:2], count, size))
            if nesting is not None and part.local is not None:
                own = normals(part.local.mean, k + 2) @ part.local.root.mT
                own = part.local.given(shift) + own * view.scales(bundle)[..., None]
                own = rearrange(own, "u g a (i k) -> g a u i k", k=size)
                whole = whole.at[:, :, nesting.local_places].set(own)
            shifts.append(whole[:, :, :columns])
        return problem.from_solvers(view.join_coefficients(shifts))


def posterior(problem: Problem, values: Values, sums: Sums, given: bool = False) -> Posterior:
    """Of all coefficients. If B is `given`, of the further terms.

    One part of B's prior has the precision P around a centre, and is the same on every axis. The
    priors that scale with the axis join G and h: B's other part, and those of the levels.
    """
    view, nesting, further = sums.view, problem.nesting, problem.structure.further
    centres = _centres(problem, view, given)
    scaled = [] if given else _scaled_prior_of_b(problem, view)
    priors, parts = levels.level_priors(problem, values, view), []
    for k, (bundle, (gram, score, units)) in enumerate(
        zip(view.bundles, sums.bundles, strict=True)
    ):
        scale, whole, local = view.scales(bundle)[..., None], centres[k], None
        first, gain, volume = len(problem.root) * whole.shape[3], jnp.zeros(()), jnp.zeros(())
        centre = whole if nesting is None else whole[:, :, nesting.global_places]
        centre = rearrange(centre, "g a p k -> g a (p k)")
        if nesting is not None and units is not None:
            own: AnyArray = jnp.take(whole, nesting.local_places, axis=2, mode="fill", fill_value=0)
            own = rearrange(own, "g a u i k -> u g a (i k)") / scale
            prior = levels.repeated(priors[k], list(nesting.slots))
            local, less, lower, gain, volume = levels.eliminate(
                units, prior, jnp.asarray(own), scale
            )
            gram, score = gram - less, score - lower
            counts = [len(t.levels) * (not n) for t, n in zip(further, nesting.slots, strict=True)]
            prior, own = levels.repeated(priors[k], counts), centre[..., first:] / scale
            gram, score, lost = _joined(gram, score, prior.precision, own, first)
            gain -= lost
            volume += 0.5 * bundle.axes * prior.log_det.sum() - own.shape[2] * jnp.log(scale).sum()
        if given:
            gram, score, centre = gram[:, first:, first:], score[..., first:], centre[..., first:]
            local = local and local._replace(slope=local.slope[..., first:])
            precision = jnp.zeros(gram.shape[1:])
        else:
            precision, log_det = _prior_of_b(problem, view)
            precision = jnp.pad(precision, (0, gram.shape[1] - first))
            volume += 0.5 * log_det * scale.size
            if scaled:
                gram, score, lost = _joined(gram, score, scaled[k], centre[..., :first] / scale)
                gain -= lost
        part = _solve(gram, score / scale, scale, precision, centre)
        parts.append(part._replace(gain=part.gain + gain, volume=part.volume + volume, local=local))
    return Posterior(view, parts)


def _centres(
    problem: Problem, view: Channels, given: bool
) -> list[Float[AnyArray, "groups axes columns k"]]:
    """The shift to the centre of each term's Gaussian prior."""
    target = {name: 0 * value for name, value in problem.anchor_by_term.items()}
    if not given:
        assert problem.gaussian is not None
        target[COEFFICIENTS] = problem.gaussian.mean
    return view.split_coefficients(problem.for_solvers(problem.structure.joined(target)))


def _prior_of_b(problem: Problem, view: Channels) -> tuple[Array, AnyArray]:
    """P on one axis of the view, and its log determinant."""
    assert problem.gaussian is not None
    width = view.width // problem.channels.width
    return jnp.kron(problem.gaussian.precision, jnp.eye(width)), width * problem.gaussian.log_det


def _scaled_prior_of_b(problem: Problem, view: Channels) -> list[Array]:
    """By bundle, the precision on the scaled axes, if the prior has such a part."""
    assert problem.gaussian is not None
    if problem.gaussian.by_group is None:
        return []
    parts = list(map(jnp.asarray, problem.channels.by_bundle(problem.gaussian.by_group)))
    return [view.matrices(problem.channels, parts)[None]] if isinstance(view, Coupled) else parts


def _joined(
    gram: Float[Array, "groups count count"],
    score: Float[Array, "groups axes count"],
    prior: Float[AnyArray, "groups some some"],
    centre: Float[AnyArray, "groups axes some"],
    start: int = 0,
) -> tuple[Array, Array, Float[Array, ""]]:
    """G and h with a prior on some entries from `start` on, and its quadratic at the anchor."""
    some, pull = slice(start, start + prior.shape[1]), centre @ prior
    joined = gram.at[:, some, some].add(prior), score.at[..., some].add(pull)
    return *joined, 0.5 * jnp.sum(centre * pull)


def _solve(
    gram: Float[Array, "groups count count"],
    score: Float[Array, "groups axes count"],
    scale: Float[AnyArray, "groups axes 1"],
    prior: Float[Array, "count count"],
    centre: Float[AnyArray, "groups axes count"],
) -> Conditional:
    """An axis has the precision A = G / s^2 + P, and one R makes R'AR diagonal for every s.

        G + P = F F',  R = F^-T V,  where V are the eigenvectors of F^-1 P F^-T
        precision = diag(R'GR) / s^2 + diag(R'PR)
        mean = R diag(1 / precision) R' (h + P c)
        gain = h' mean - mean' G mean / (2 s^2) - (mean - c)' P (mean - c) / 2
        volume = -log det A / 2 = -sum(log precision) / 2 - log det F

    A determinant is stationary in the basis that diagonalises it, and a quadratic at its maximum.
    So the gradient is exact without passing through R or the mean.
    """
    count, total = gram.shape[-1], stop_gradient(gram) + prior
    root = linalg.inverse_root(total * (1 + 4 * jnp.finfo(total.dtype).eps * jnp.eye(count)))
    log_dets = jnp.log(jnp.diagonal(root, axis1=1, axis2=2))[:, None]
    if score.shape[1] > 1 and count:
        root = root @ linalg.eigh(root.mT @ prior @ root)[1]
    of_data, of_prior = ((root * (matrix @ root)).sum(axis=1)[:, None] for matrix in (gram, prior))
    precision = of_data / scale**2 + of_prior
    mean = stop_gradient((((score + centre @ prior) @ root) / precision) @ root.mT)
    away = mean - centre
    gain = jnp.sum(mean * (score - 0.5 * (mean @ gram) / scale**2) - 0.5 * away * (away @ prior))
    return Conditional(mean, root, precision, gain, jnp.sum(log_dets - 0.5 * jnp.log(precision)))
