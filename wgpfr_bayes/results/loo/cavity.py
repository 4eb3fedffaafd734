"""One curve's density when its mean is known from the other curves alone.

On each axis, a curve meets the coefficients only through its own scaled mean g, and its whitened
residuals have the sum of squares q - 2 h'g + g'Gg. Its cavity is the posterior of g without it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from wgpfr_bayes import linalg
from wgpfr_bayes.model.coefficients import Posterior
from wgpfr_bayes.model.latents.latent import Weights
from wgpfr_bayes.model.levels import Local
from wgpfr_bayes.model.likelihood import Summary
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.sums import global_design
from wgpfr_bayes.shapes import AnyArray, Values

JITTER = 1e-13


class Quadratic(NamedTuple):
    """A curve's sum of squares as a function of g. The lists run over bundles.

    Attributes:
        squares: q.
        scores: h.
        grams: G.
        log_det: Of the curve's covariance.
    """

    squares: Float[Array, ""]
    scores: list[Float[Array, "groups axes k"]]
    grams: list[Float[Array, "groups 1 k k"]]
    log_det: Float[Array, ""]

    def at(self, means: list[Array]) -> "Quadratic":
        """The same function with its origin moved to `means`."""
        squares, scores = self.squares, []
        for score, gram, mean in zip(self.scores, self.grams, means, strict=True):
            scores.append(score - _apply(gram, mean))
            squares -= jnp.sum(mean * (score + scores[-1]))
        return self._replace(squares=squares, scores=scores)


class Cavity(NamedTuple):
    """By bundle, the mean of g and a root of its covariance."""

    means: list[Float[Array, "groups axes k"]]
    roots: list[Float[Array, "groups axes k k"]]


def quadratic(problem: Problem, summary: Summary, curve: Int[Array, ""]) -> Quadratic:
    """The blocks must not be reduced to sufficient statistics."""
    lane = problem.members.lane[curve]
    scores, grams = [s[curve] for s in summary.scores], [g[lane][:, None] for g in summary.grams]
    return Quadratic(summary.squares[curve], scores, grams, summary.log_dets[lane])


def cavity(
    problem: Problem, found: Posterior, curve: Int[Array, ""], own: Quadratic, weight: Array
) -> Cavity:
    """Take a curve out of the coefficients' posterior, in which it counts with `weight`.

    If g has the mean a and the covariance L L' with the curve, then without it g has

        the covariance V = L (I - weight L'GL)^-1 L',  and the mean a - weight V (h - G a).
    """
    means, roots = zip(
        *(_marginal(problem, found, k, curve) for k in range(len(found.parts))), strict=True
    )
    scores, result = own.at(list(means)).scores, Cavity([], [])
    for mean, root, score, gram in zip(means, roots, scores, own.grams, strict=True):
        left = linalg.cholesky(jnp.eye(mean.shape[-1]) - weight * _congruent(root, gram))
        root = linalg.solve_lower(left, root.mT).mT
        result.means.append(mean - weight * _apply(root, _apply(root.mT, score)))
        result.roots.append(root)
    return result


def _marginal(
    problem: Problem, found: Posterior, bundle: int, curve: Int[Array, ""]
) -> tuple[Float[Array, "groups axes k"], Float[Array, "groups axes k k"]]:
    """a and L. With X and Y for the curve's global and local columns, and the unit's slope T,

    g has the covariance (X - Y T) Cov(global) (X - Y T)' + Y Cov(local given global) Y'.
    """
    part, nesting, view = found.parts[bundle], problem.nesting, found.view
    scale, size = view.scales(view.bundles[bundle])[..., None], problem.anchor.shape[2] * view.width
    design = global_design(problem.members, nesting)[curve]

    def picked(columns: Array, matrix: Array) -> Array:
        """(columns kron I)' times a matrix (groups, columns * size, _)."""
        blocks = matrix.reshape(len(matrix), len(columns), size, matrix.shape[2])
        return jax.lax.collapse(jnp.einsum("if,gikc->gfkc", columns, blocks), 1, 3)

    mean, rows, own = picked(design, part.mean.mT).mT, picked(design, part.root), jnp.zeros(())
    if nesting is not None and part.local is not None:
        local = Local(*(array[nesting.unit[curve]] for array in part.local))
        columns = nesting.local[curve][:, None] * jnp.eye(design.shape[1])[0]
        slope, root = picked(columns, local.slope), picked(columns, local.root)
        mean += picked(columns, local.mean.mT).mT - part.mean @ slope.mT
        rows, own = rows - slope @ part.root, (root @ root.mT)[:, None]
    covariance = jnp.einsum("gakc,glc->gakl", rows[:, None] / part.precision[:, :, None], rows)
    covariance = covariance / scale[..., None] ** 2 + own
    # A design row of zeros, or a concurrent factor that the curve lacks, leaves it singular.
    identity = jnp.eye(mean.shape[-1])
    return mean / scale, linalg.cholesky(covariance * (1 + JITTER * identity) + 1e-100 * identity)


def log_density(
    weights: Weights, values: Values, own: Quadratic, size: Float[Array, ""], prior: Cavity | None
) -> Float[AnyArray, ""]:
    """Of a curve's `size` scaled values, with g integrated over `prior`, or else zero."""
    if prior is None:
        return weights.log_density(values, own.squares, size) - 0.5 * own.log_det
    own = own.at(prior.means)
    grams = list(map(_congruent, prior.roots, own.grams))
    scores = [_apply(root.mT, score) for root, score in zip(prior.roots, own.scores, strict=True)]
    return weights.integrate(values, own.squares, size, grams, scores) - 0.5 * own.log_det


def _apply(
    matrices: Float[Array, "... i j"], vectors: Float[Array, "... j"]
) -> Float[Array, "... i"]:
    return jnp.sum(matrices * vectors[..., None, :], axis=-1)


def _congruent(roots: Array, grams: Array) -> Array:
    return roots.mT @ grams @ roots
