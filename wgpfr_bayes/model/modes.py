"""Learned modes of variation: a curve, or a level, gains sum_r eta_r W_r phi(t).

The eta_r are standard normal. Each mode has a size and a smooth shape, made of one row of the
standard normal site `<name>_z`:

    W_r = WIDTH DECAY^r z_r0 spread R Z_r,

where Z_r is the rest of the row, and R R' is the correlation of the coefficients of a smooth
curve. Much of that prior lies near zero, so modes that the data do not need shrink.

The default model's modes are `estimated`: their directions are found once, as the axes are, and
their sizes `modes_sd` are the site.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes import linalg
from wgpfr_bayes.geometry.arrays import namespace
from wgpfr_bayes.model.grid import Grid
from wgpfr_bayes.model.process.channels import Channels
from wgpfr_bayes.shapes import AnyArray, Values

MODES = "modes"
WIDTH, DECAY = 0.7, 0.8
SIZE_WIDTH = 0.5
"""The standard deviation of the logarithm of an estimated mode's size."""
LEVELS_PER_MODE = 6
SMOOTHER = 2.0
"""A mode's length scale over that of the residuals, of which it is the slow part."""


class ModePrior(NamedTuple):
    """The residuals' spread in each group of axes, and R; and any estimated modes.

    Attributes:
        directions: Orthonormal over the times.
        sizes: Their estimates.
    """

    spread: Float[AnyArray, " groups"]
    root: Float[AnyArray, "size size"]
    directions: Float[AnyArray, "rank dim 1 size"] | None = None
    sizes: Float[AnyArray, " rank"] | None = None


class ModeSet(NamedTuple):
    """The modes of the curves, or those of a term with so many `columns`."""

    name: str
    rank: int
    dim: int
    columns: int
    size: int
    estimated: bool = False

    @classmethod
    def of_levels(
        cls, stem: str, levels: int, most: int, dim: int, columns: int, size: int
    ) -> "ModeSet":
        """More modes than the levels can determine would only trade places with their GP."""
        return cls(
            f"{stem}_{MODES}", min(most, max(levels // LEVELS_PER_MODE, 1)), dim, columns, size
        )

    @property
    def site(self) -> str:
        return self.sizes if self.estimated else self.name + "_z"

    @property
    def sizes(self) -> str:
        """The name of the principal modes' root-mean-square lengths."""
        return self.name + "_sd"

    @property
    def site_shape(self) -> tuple[int, ...]:
        return (self.rank,) if self.estimated else (self.rank, 1 + math.prod(self.shape[1:]))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of W, which is in the transported frame like B."""
        return self.rank, self.dim, self.columns, self.size

    @property
    def widths(self) -> Float[np.ndarray, " rank"]:
        return WIDTH * DECAY ** np.arange(self.rank)

    def site_prior(self, prior: ModePrior) -> Distribution:
        if not self.estimated or prior.sizes is None:
            return dist.Normal()
        return dist.LogNormal(jnp.log(prior.sizes), SIZE_WIDTH)

    def start(self, rng: np.random.Generator) -> Float[np.ndarray, "rank _"]:
        """A value of the site with small modes. At zero they could not grow."""
        rest = rng.standard_normal((self.rank, self.site_shape[1] - 1))
        return np.column_stack([np.full(self.rank, 0.2), rest])

    def of(
        self, z: Float[AnyArray, "rank ..."], prior: ModePrior, channels: Channels
    ) -> Float[Array, "rank dim count size"]:
        """W, from the site."""
        if self.estimated:
            return jnp.einsum("r,rcpk->rcpk", z, prior.directions)
        shapes = z[:, 1:].reshape(self.shape) @ prior.root.T
        axes = channels.rotation * channels.scale * prior.spread[channels.axis_groups]
        return jnp.einsum("r,ca,rapk->rcpk", self.widths * z[:, 0], axes, shapes)

    def principal(self, modes: Float[AnyArray, "rank dim count size"], grid: Grid) -> Values:
        """The same covariance from orthogonal modes of falling size, which W W' alone decides."""
        products = jnp.einsum("rcpk,kl,scpl->rs", modes, grid.gram, modes)
        variances, turn = linalg.eigh(products)
        flat = turn[:, ::-1].T @ modes.reshape(self.rank, -1)
        flat *= jnp.where((flat**3).sum(axis=1, keepdims=True) < 0, -1, 1)
        sizes = jnp.sqrt(jnp.maximum(variances[::-1], 0.0))
        return {self.name: flat.reshape(self.shape), self.sizes: sizes}


def on_axes(
    modes: Float[AnyArray, "rank dim count size"], channels: Channels
) -> list[Float[AnyArray, "groups axes k rank"]]:
    """By bundle, on the scaled axes. k runs over the columns and the basis."""
    rank, dim = modes.shape[:2]
    return [part.mT for part in channels.scaled(modes.swapaxes(0, 1).reshape(dim, rank, -1))]


def at_rows(
    basis: Float[AnyArray, "... rows k lanes"],
    loadings: Sequence[Float[AnyArray, "groups axes _ rank"]],
) -> list[Float[AnyArray, "... rows _ _ lanes"]]:
    """By bundle, the modes at some rows if each group has one axis, and otherwise the basis."""
    xp, parts = namespace(basis, *loadings), []
    for each in loadings:
        if each.shape[1] == 1:
            own = basis[..., : each.shape[2], :]
            parts.append(xp.einsum("...nkl,gkj->...njgl", own, each[:, 0], optimize=True))
        else:
            parts.append(basis[..., None, :])
    return parts


def in_own_terms(
    loadings: Float[Array, "groups axes k rank"],
) -> Float[Array, "groups axes _ rank"]:
    """One bundle's modes as combinations of the columns that `at_rows` gives."""
    groups, axes, _, rank = loadings.shape
    return jnp.tile(jnp.eye(rank), (groups, 1, 1, 1)) if axes == 1 else loadings


def whitener(
    grams: list[Float[Array, "lanes groups k k"]],
    loadings: Sequence[Float[AnyArray, "groups axes k rank"]],
) -> tuple[list[Float[Array, "lanes groups axes k rank"]], Float[Array, "lanes rank rank"], Array]:
    """G W by bundle; and L^-1 and the log determinant of L L' = I + W'GW, the precision of eta."""
    pulls = [jnp.einsum("lgkj,gajr->lgakr", *pair) for pair in zip(grams, loadings, strict=True)]
    products = [jnp.einsum("lgakr,gaks->lrs", *pair) for pair in zip(pulls, loadings, strict=True)]
    return pulls, *linalg.whitener(sum(products, jnp.eye(loadings[0].shape[-1])))


def along(
    scores: list[Float[Array, "members groups axes k"]],
    loadings: list[Float[Array, "groups axes k rank"]],
) -> Float[Array, "members rank"]:
    """W'h."""
    parts = [jnp.einsum("mgak,gakr->mr", *pair) for pair in zip(scores, loadings, strict=True)]
    return sum(parts[1:], parts[0])
