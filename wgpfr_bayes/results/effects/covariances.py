"""How curves and subjects vary around their mean curve, at some times and for each draw."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from wgpfr_bayes import linalg
from wgpfr_bayes.compilation import SMALL, compiled
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.grid import Grid
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.terms.term import Placed
from wgpfr_bayes.shapes import AnyArray, Values


class Variation(NamedTuple):
    """A covariance of curves, over some functions: a GP on each scaled axis, plus modes.

    The functions are the basis, or values at some times. The modes are in the transported frame.
    """

    by_group: Float[np.ndarray, "draws groups n n"]
    modes: Float[np.ndarray, "draws rank dim n"]

    def at(self, phi: Float[np.ndarray, "times n"]) -> "Variation":
        return Variation(phi @ self.by_group @ phi.T, self.modes @ phi.T)

    @classmethod
    def total(cls, parts: Sequence["Variation"]) -> "Variation":
        by_group, modes = zip(*parts, strict=True)
        return cls(np.sum(by_group, axis=0), np.concatenate(modes, axis=1))


def of_curves(model: Model, draws: Values, times: Float[np.ndarray, " times"]) -> Variation:
    """Of a typical curve at these times, without noise, and at the kernel's inputs' means."""
    theta = {}
    for each in model.structure.parameters:
        if each.name in (p.name for p in model.covariance.parameters):
            value = np.asarray(draws[each.name])
            theta[each.name] = np.median(value, axis=1) if each.per_curve else value
    means = [model.scales.extents[column].origin for column in model.covariance.columns]
    features = model.features(times, np.tile(means, (len(times), 1)))
    by_group = np.asarray(_kernel(model.covariance, theta, features))
    modes = _modes(model, draws, MODES, len(by_group))
    return Variation(by_group, modes @ model.chart.phi(times).T)


def of_levels(model: Model, draws: Values, position: int) -> Variation:
    """Of one grouping's levels, in the basis. Its columns are orthonormal, so theirs add up."""
    placed, size = model.further[position], model.chart.phi.size
    values = {p.name: draws[p.name] for p in placed.parameters}
    whole = np.asarray(_levels(placed, values, model.grid))
    blocks = whole.reshape(*whole.shape[:2], len(placed.labels), size, -1, size)
    name = model.structure.modes[position + 1].name if model.structure.modes else MODES
    return Variation(np.einsum("sgikil->sgkl", blocks), _modes(model, draws, name, len(whole)))


def _modes(
    model: Model, draws: Values, name: str, count: int
) -> Float[np.ndarray, "count _ dim size"]:
    """A mode with several columns counts as one for each."""
    dim, size = model.chart.manifold.dim, model.chart.phi.size
    if not model.structure.modes:
        return np.zeros((count, 0, dim, size))
    return np.asarray(draws[name]).swapaxes(2, 3).reshape(count, -1, dim, size)


@compiled(SMALL, static=(0,))
def _kernel(
    covariance: Covariance, theta: Values, features: Float[AnyArray, "times features"]
) -> Float[AnyArray, "draws groups times times"]:
    return jax.vmap(jax.vmap(lambda own: covariance.matrix(own, features, features)))(theta)


@compiled(SMALL, static=(0,))
def _levels(placed: Placed, draws: Values, grid: Grid) -> Float[Array, "draws groups k k"]:
    return jax.lax.map(lambda own: linalg.inverse(jnp.asarray(placed.precision(own, grid))), draws)
