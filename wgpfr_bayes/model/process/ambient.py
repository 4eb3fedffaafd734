"""Ambient residuals, as in the paper: one GP on each coordinate of a sphere's embedding.

A row's tangent coordinates are E' tau for its frame E, so they depend on each other. All
coordinates of all rows are therefore the values of a single axis, which the dense solver takes.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.base_curve import Anchors
from wgpfr_bayes.model.process.channels import Bundle, Channels, Lanes
from wgpfr_bayes.shapes import AnyArray


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ambient(Channels):
    on_axes = False

    @classmethod
    def of(cls, chart: Chart) -> "Ambient":
        dim = chart.manifold.dim
        names = tuple(f"ambient{k + 1}" for k in range(chart.manifold.point_shape[0]))
        return cls(np.eye(dim), np.ones(dim), (Bundle(0, 1, 1),), names)

    @classmethod
    def row_width(cls, manifold: Manifold, more: bool) -> int:
        if not manifold.embedded:
            raise InputError(f'residuals="ambient" is for spheres, not {manifold!r}. Leave it out.')
        if more:
            raise InputError(
                'residuals="ambient" takes no grouping, no Modes and no smooth basis. Leave it out.'
            )
        return manifold.dim

    @property
    def width(self) -> int:
        return len(self.scale)

    def frames(self, anchors: Anchors) -> Float[np.ndarray, "rows dim embedding"]:
        shape = self.width, len(anchors.times), self.width
        return anchors.vectors(np.broadcast_to(np.eye(self.width)[:, None], shape)).swapaxes(0, 1)

    def spread(self, residuals: Float[np.ndarray, "rows dim"]) -> Float[np.ndarray, " groups"]:
        return np.repeat(super().spread(residuals), len(self.names))

    def to_lanes(self, values: Float[AnyArray, "... lanes members rows dim"]) -> Lanes:
        return [rearrange(values, "... l m r d -> ... (r d) 1 m 1 l")]

    def from_lanes(self, parts: Lanes) -> Float[AnyArray, "... lanes members rows dim"]:
        return rearrange(parts[0], "... (r d) 1 m 1 l -> ... l m r d", d=self.width)

    def basis(self, phi: Float[np.ndarray, "... rows size"]) -> Float[np.ndarray, "... values k"]:
        return np.kron(phi, np.eye(self.width))

    def split_coefficients(
        self, coefficients: Float[AnyArray, "dim columns size"]
    ) -> list[Float[AnyArray, "1 1 columns k"]]:
        return [rearrange(coefficients, "d p k -> 1 1 p (k d)")]

    def join_coefficients(
        self, parts: list[Float[AnyArray, "1 1 columns k"]]
    ) -> Float[Array, "dim columns size"]:
        return rearrange(jnp.asarray(parts[0]), "1 1 p (k d) -> d p k", d=self.width)

    def in_bundle(
        self, value: Float[AnyArray, "lanes embedding *vector"], bundle: Bundle
    ) -> Float[AnyArray, "embedding *vector lanes"]:
        return rearrange(value, "l e ... -> e ... l")
