"""The default prior of B, and a user's priors for single terms within it.

Take the coefficients of orthonormal terms, so that the coding does not matter. On each residual
axis they are Gaussian around zero. Their covariance is the data's squared distance from the base
curve on that axis, times the sum of three parts:

1. `share` I kron C, where C is the covariance of a smooth curve of variance 1. So mean curves
   differ about as much as curves do. The base curve came from these data, and a narrow prior
   around it would count them twice. So the share is at least WORTH / the independent curves.
2. What least squares leaves open or gets wrong: see `_errors`. The intercept must be free to take
   that out of the base curve.
3. The square of the least-squares estimate. An effect that is sharp or large is then not shrunk.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import scipy.linalg
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints
from scipy.sparse import csr_array

from wgpfr_bayes import linalg
from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Product
from wgpfr_bayes.model.grid import Grid
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.model.scales import Scales

WORTH = 30.0
"""The data weigh about so many times as much as the prior, or more."""
LEAST_SHARE = 0.25
"""Of all terms together."""
WHITE = 0.005
"""The part of C that is independent between the basis functions."""
LEAST_NOISE, OPEN = 0.01, 5.0
"""In the second part: the least variance of one row, and a deviation for each dimension."""
AXES = 3
"""The last part counts the estimate of at most so many axes. Many would add up their errors."""
TERM_LENGTH = 0.3
"""The length scale of a term's own prior, as a share of the range of times."""


class MeanPrior(Distribution):
    """A Gaussian on B that is independent between the residual axes.

    On axis a, B less `loc` is (turn kron I) root (s z), for standard normal z. The entries s are
    `widths[a]` for the terms of z that `follow` the data, and otherwise 1.
    """

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012
    support = constraints.independent(constraints.real, 3)
    pytree_data_fields = (
        "loc",
        "rotation",
        "widths",
        "follow",
        "turn",
        "root",
        "unturn",
        "log_det",
    )

    def __init__(
        self,
        loc: Float[np.ndarray, "dim terms size"],
        rotation: Float[np.ndarray, "dim dim"],
        widths: Float[np.ndarray, " dim"],
        follow: Float[np.ndarray, " terms"],
        turn: Float[np.ndarray, "terms terms"],
        root: Float[np.ndarray, "count count"],
    ) -> None:
        self.loc, self.rotation, self.widths = loc, rotation, widths
        self.follow, self.turn, self.root = follow, turn, root
        self.unturn = np.linalg.inv(turn)
        self.log_det = loc.shape[2] * np.linalg.slogdet(turn)[1] + np.log(np.diag(root)).sum()
        super().__init__(event_shape=loc.shape)

    @property
    def mean(self) -> Float[np.ndarray, "dim terms size"]:
        return self.loc

    @property
    def variance(self) -> Float[Array, "dim terms size"]:
        rows = jnp.einsum("pq,qkrl->pkrl", self.turn, self.root.reshape(2 * self.loc.shape[1:]))
        return jnp.einsum("ca,arl,pkrl->cpk", self.rotation**2, self._scales**2, rows**2)

    def on(self, channels: Channels) -> "MeanPrior":
        """With its widths on these axes, in order. A group of axes takes the largest of its own.

        Other curves have other frames and axes, so that is what a prior made for them can mean.
        """
        dim, terms, size = self.loc.shape
        if not channels.on_axes:
            root = self.root * np.repeat(self.widths.max() ** self.follow, size)
            return MeanPrior(self.loc, np.eye(dim), np.ones(dim), np.zeros(terms), self.turn, root)
        largest = np.maximum.reduceat(self.widths / channels.scale, channels.first_axes)
        widths, rotation = largest[channels.axis_groups] * channels.scale, channels.rotation
        return MeanPrior(self.loc, np.asarray(rotation), widths, self.follow, self.turn, self.root)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Float[Array, "..."]:
        z = jax.random.normal(key, self.shape(sample_shape)) * self._scales
        own = (jax.lax.collapse(z, z.ndim - 2) @ self.root.T).reshape(z.shape)
        return self.loc + jnp.einsum("ca,pq,...aqk->...cpk", self.rotation, self.turn, own)

    def log_prob(self, value: Any) -> Float[Array, "..."]:
        own = jnp.einsum("ca,qp,...cpk->...aqk", self.rotation, self.unturn, value - self.loc)
        z = linalg.solve_lower(jnp.asarray(self.root), own.reshape(-1, len(self.root)).T)
        each = dist.Normal(0.0, self._scales).log_prob(z.T.reshape(own.shape))
        return each.sum(axis=(-3, -2, -1)) - len(self.loc) * self.log_det

    @property
    def _scales(self) -> Float[Array, "dim terms size"]:
        scales = jnp.asarray(self.widths)[:, None] ** self.follow
        return jnp.broadcast_to(scales[..., None], self.loc.shape)


def default_prior(
    chart: Chart, channels: Channels, scales: Scales, data: Observations
) -> MeanPrior:
    """From the least-squares chart. The formula must have terms."""
    dim, terms, _ = shape = chart.coefficients.shape
    turn, rotation, grid = scales.inverse_root, np.asarray(channels.rotation), Grid.of(chart.phi)
    means = channels.to_axes(chart.offsets(chart.coefficients, data.times, data.row_design))
    explained = np.mean(means**2, axis=0)
    largest = np.maximum.reduceat(explained, channels.first_axes)
    widths = np.sqrt(scales.spread**2 + largest)[channels.axis_groups] * channels.scale

    independent = min([len(data.ids), *(len(np.unique(each.level)) for each in data.memberships)])
    share = max(LEAST_SHARE / terms, WORTH / independent)
    smooth = share * np.kron(np.eye(terms), _smooth(grid, scales, min(scales.persistence, 1.0)))

    found = (
        rotation.T @ (scales.design_root @ chart.coefficients).reshape(dim, -1) / widths[:, None]
    )
    explained *= (channels.scale / widths) ** 2
    weights = np.minimum(AXES * explained / (explained.sum() or 1.0), 1)
    root = np.linalg.cholesky(
        smooth + _errors(chart, grid, scales, data) + found.T @ (weights[:, None] * found)
    )
    return MeanPrior(np.zeros(shape), rotation, widths, np.ones(terms), turn, root).on(channels)


def _errors(
    chart: Chart, grid: Grid, scales: Scales, data: Observations
) -> Float[np.ndarray, "count count"]:
    """A generous covariance of least squares on the regressors X, for curves of variance 1.

    - Noise gives it (X'X)^-1 times its variance, which is without bound between distant times.
    - Where curves have different times, a subject's offset passes for a feature of the mean. Curves
      that last longer may differ from the others, so the offsets count as if they were all aligned.
      Their constant part is taken off, since the prior has that already.

    No direction gets more than OPEN^2 times the dimension.
    """
    phi, (dim, terms, _) = chart.phi, chart.coefficients.shape
    rows, most = data.regressors(phi, scales.inverse_root), OPEN**2 * dim
    gram = (rows.T @ rows).toarray()
    noise = max(WORTH * np.max(scales.roughness / scales.spread) ** 2, LEAST_NOISE)
    total = np.linalg.inv(gram / noise + np.eye(len(gram)) / most)

    members = csr_array(
        (np.ones(len(data.times)), (data.subjects[data.index], np.arange(len(data.times))))
    )
    gram += np.kron(np.eye(terms), phi.ridge(len(data.times)))
    moves = ((members @ rows) @ scipy.linalg.pinvh(gram, rtol=1e-10)).reshape(-1, terms, phi.size)
    constant, average = grid.fit.sum(axis=1), phi(data.times).mean(axis=0)
    moves = (moves - (moves @ average)[..., None] * constant).reshape(len(moves), -1)
    variances, directions = np.linalg.eigh(total + max(WORTH, 2 * len(moves)) * moves.T @ moves)
    return directions * np.clip(variances, 0, most) @ directions.T


def other_terms(scales: Scales, own: list[int]) -> Float[np.ndarray, "terms others"]:
    """Orthonormal columns that span, among the orthonormal terms, all but the `own` ones."""
    return np.linalg.qr(np.delete(scales.design_root, own, axis=1))[0]


def with_own_terms(
    prior: MeanPrior, chart: Chart, scales: Scales, own: Mapping[int, dist.Normal]
) -> MeanPrior:
    """The default prior, in which the terms at these positions have priors of their own.

    Each is for the reported coordinates of the effect, at every time. The default stays on what
    the other terms can express, so the average mean curve does not depend on these priors.
    """
    (dim, terms, size), manifold = prior.loc.shape, chart.manifold
    others, times = other_terms(scales, list(own)), chart.phi.nodes
    turn = np.linalg.inv(np.vstack([others.T @ scales.design_root, np.eye(terms)[list(own)]]))
    kept = np.kron(others.T, np.eye(size)) @ prior.root
    roots, means = [np.linalg.cholesky(kept @ kept.T)], np.zeros((dim, terms, size))
    grid = Grid.of(chart.phi)
    base, smooth = chart.base.at(times), np.linalg.cholesky(_smooth(grid, scales, TERM_LENGTH))
    means[:, : others.shape[1]] = others.T @ scales.design_root @ prior.loc
    for place, normal in enumerate(own.values(), start=others.shape[1]):
        roots.append(smooth * np.ravel(normal.scale)[0] / manifold.unit_scale)
        centre = np.broadcast_to(normal.loc, (len(times), dim)) / manifold.unit_scale
        vectors = manifold.vector(manifold.frame(base.points), centre)
        means[:, place] = (grid.fit @ base.coordinates(vectors)).T
    follow = np.r_[prior.follow[: others.shape[1]], np.zeros(len(own))]
    root = scipy.linalg.block_diag(*roots)
    return MeanPrior(turn @ means, prior.rotation, prior.widths, follow, turn, root)


def checked_term_prior(name: str, prior: Any, chart: Chart) -> dist.Normal:
    manifold = chart.manifold
    if isinstance(manifold, Product):
        raise InputError(
            f"The parts of a product have unrelated units, so {name!r} takes no prior of its own."
        )
    if not (
        isinstance(prior, dist.Normal)
        and prior.batch_shape in ((), (1,), (manifold.dim,))
        and np.ptp(prior.scale) == 0
        and np.isfinite(prior.loc + prior.scale).all()
        and np.min(prior.scale) > 0
    ):
        raise InputError(
            f"The prior of the term {name!r} must be Normal(mean, sd), in the unit of its effect. "
            f"Give one positive sd, and one mean or one for each of the {manifold.dim} coordinates."
        )
    return dist.Normal(np.asarray(prior.loc, dtype=float), np.asarray(prior.scale, dtype=float))


def _smooth(grid: Grid, scales: Scales, length: float) -> Float[np.ndarray, "size size"]:
    """C, for a length scale that is a share of the range of times. Its mean variance is 1."""
    parts = (
        np.eye(len(grid.gram)),
        np.asarray(grid.correlation(length * scales.extents[None].width)),
    )
    white, slow = (part / np.sum(part * grid.gram) for part in parts)
    return WHITE * white + (1 - WHITE) * slow
