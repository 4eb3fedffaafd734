"""The joint density of a curve's points, draw by draw."""

from typing import NamedTuple

import jax
import numpy as np
import scipy.special
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.compilation import SMALL, compiled
from wgpfr_bayes.model.latents.latent import Weights
from wgpfr_bayes.model.latents.point_updates import Target
from wgpfr_bayes.model.process.inputs import pad
from wgpfr_bayes.results.predict.open_levels import LevelPosterior, Witness
from wgpfr_bayes.results.predict.own_noise import LOG_WEIGHTS
from wgpfr_bayes.results.predict.smoother import Smoother, Vectors
from wgpfr_bayes.shapes import Values

SLOW = 3
"""The polynomials that make a curve's slow part."""


class Density(NamedTuple):
    """Averages over the draws.

    Attributes:
        log_prob: Against Riemannian volume.
        rank: The chance that a curve from the model, at the same rows, has a lower density.
        roughness_rank: The same once its slow part is taken out. It is NaN unless asked for.
    """

    log_prob: float
    rank: float
    roughness_rank: float


def density(
    witness: Witness, points: Target | None, levels: LevelPosterior | None, roughness: bool
) -> Density:
    """The `levels` must not have learned from these points.

    Under robust noise the witness has a draw of the points' weights: see `Target.gain`.
    """
    seen, coefficients, values, _ = witness
    if not len(seen) or seen.points is None:
        return Density(0.0, 1.0, 1.0)
    vectors, weights = seen.residuals(coefficients)[:, None], seen.model.structure.weights
    if levels is not None:
        own = seen.along(levels.members(np.arange(len(coefficients))))
        vectors = np.concatenate([vectors - own[:, :1], own[:, 1:]], axis=1)
    products, log_det = Smoother(seen, values).products_and_volume(vectors)
    squares, size = products[..., 0, 0].sum(axis=1), seen.size
    if levels is None:
        logs = weights.log_density(values, squares, size)
    else:
        grams, scores = products[..., 1:, 1:], products[..., 0, 1:]
        tails = {p.name: values[p.name] for p in weights.parameters(())}
        logs = _integrated(weights, tails, squares, np.float64(size), grams, scores)
        explained = np.linalg.solve(np.eye(grams.shape[-1]) + grams, scores[..., None])[..., 0]
        squares = squares - (scores * explained).sum(axis=(1, 2))
    logs = np.asarray(logs) - 0.5 * log_det
    if points is not None:
        padded = points._replace(cavity=jax.tree.map(pad, points.cavity))
        logs += np.asarray(_gains(padded, pad(values[LOG_WEIGHTS].T)))[: len(seen)].sum(axis=0)
    stretch = seen.anchors.log_jacobian(seen.points) + np.log(seen.model.channels.scale).sum()
    total = scipy.special.logsumexp(logs) - np.log(len(logs)) - stretch.sum()
    rough = _roughness_rank(witness, vectors) if roughness else np.nan
    return Density(float(total), _rank(witness, squares, size), rough)


def _rank(witness: Witness, squares: Float[np.ndarray, " draws"], size: int) -> float:
    degrees = witness.seen.model.structure.weights.degrees(witness.values, 0)
    if degrees is None:
        return float(scipy.special.chdtrc(size, squares).mean())
    return float(scipy.special.fdtrc(size, degrees, squares / size).mean())


def _roughness_rank(witness: Witness, vectors: Vectors) -> float:
    """From the residuals and the levels' loadings. Any quadratic in time is free."""
    seen, channels = witness.seen, witness.seen.model.channels
    if len(np.unique(seen.times)) <= SLOW:
        return 1.0
    dim, times = len(channels.scale), (seen.times - seen.times.mean()) / np.ptp(seen.times)
    apart = channels.on_axes and not seen.model.spec.rank
    axes = channels.from_axes(np.ones((1, dim)) if apart else np.eye(dim))
    slow = np.einsum("nk,ac->kanc", np.vander(times, SLOW), axes).reshape(-1, len(seen), dim)
    both = np.concatenate([vectors, np.tile(slow, (len(vectors), 1, 1, 1))], axis=1)
    products = Smoother(seen, witness.values).products(both)
    products = products if apart else products.sum(axis=1, keepdims=True)
    prior = np.diag(np.r_[np.ones(vectors.shape[1] - 1), np.zeros(len(slow))])
    explained = products[..., :1, 1:] @ np.linalg.solve(
        products[..., 1:, 1:] + prior, products[..., 1:, :1]
    )
    squares = np.sum(products[..., :1, :1] - explained, axis=(1, 2, 3))
    return _rank(witness, np.maximum(squares, 0.0), (len(seen) - SLOW) * dim)


@compiled(SMALL, static=(0,))
def _integrated(
    weights: Weights, values: Values, squares: Array, size: Array, grams: Array, scores: Array
) -> Float[Array, " draws"]:
    return jax.lax.map(
        lambda each: weights.integrate(each[0], each[1], size, [each[2]], [each[3]]),
        (values, squares, grams, scores),
    )


_gains = compiled(SMALL)(Target.gain)
