"""How residuals, coefficients and hyperparameters are split among independent GPs."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jax import Array
from jaxtyping import Float, Int

from wgpfr_bayes.chart.chart import Chart
from wgpfr_bayes.compilation import static
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.arrays import namespace
from wgpfr_bayes.geometry.base_curve import Anchors
from wgpfr_bayes.shapes import AnyArray

Lanes = list[Float[AnyArray, "... values axes members groups lanes"]]
"""Values as the solvers take them, by bundle."""


class Bundle(NamedTuple):
    """`groups` groups of `axes` axes each. Its first group and its first axis are `start`."""

    start: int
    groups: int
    axes: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.groups * self.axes)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Channels:
    """One GP on each of the chart's axes. The methods take NumPy or JAX arrays.

    The axes form at most two bundles, each of which is a rectangular array: the leading axes, which
    are a group each, and the group of all the rest.

    Attributes:
        rotation: The axes, as columns.
        scale: What each axis's residuals are divided by.
        names: Of the groups, each of which has its own hyperparameters.
    """

    rotation: Float[AnyArray, "dim dim"]
    scale: Float[AnyArray, " dim"]
    bundles: tuple[Bundle, ...] = static()
    names: tuple[str, ...] = static()

    on_axes: ClassVar[bool] = True
    """Whether the GPs lie on the chart's axes. If not, they need each row's `frames`."""

    @classmethod
    def of(cls, chart: Chart) -> "Channels":
        axes, rest = chart.axes, chart.manifold.dim - chart.axes.leading
        bundles = (Bundle(0, axes.leading, 1), Bundle(axes.leading, 1, rest))
        names = [f"axis{k + 1}" for k in range(axes.leading)] + ["rest"] * (rest > 0)
        kept = tuple(bundle for bundle in bundles if bundle.groups * bundle.axes)
        return cls(axes.rotation, axes.scale, kept, tuple(names))

    @classmethod
    def row_width(cls, manifold: Manifold, more: bool) -> int:
        """The `width` on this manifold. It may refuse a model that has `more` than the paper's."""
        return 1

    @property
    def width(self) -> int:
        """The number of values that a row has on one axis."""
        return 1

    @property
    def axis_groups(self) -> Int[np.ndarray, " dim"]:
        """Each axis's position among the groups of the bundles."""
        return np.minimum(np.arange(len(self.scale)), sum(b.groups for b in self.bundles) - 1)

    @property
    def first_axes(self) -> Int[np.ndarray, " groups"]:
        return np.unique(self.axis_groups, return_index=True)[1]

    def frames(self, anchors: Anchors) -> Float[np.ndarray, "rows dim embedding"] | None:
        return None

    def spread(self, residuals: Float[np.ndarray, "rows dim"]) -> Float[np.ndarray, " groups"]:
        """The root mean square in each group."""
        squares, groups = np.mean(self.to_axes(residuals) ** 2, axis=0), self.axis_groups
        return np.sqrt(np.bincount(groups, squares) / np.bincount(groups))

    def scales(self, bundle: Bundle) -> Float[AnyArray, "groups axes"]:
        return self.scale[bundle.span].reshape(bundle.groups, bundle.axes)

    def to_axes(self, coordinates: Float[AnyArray, "*any dim"]) -> Float[AnyArray, "*any dim"]:
        """From the transported frame to the scaled axes."""
        return coordinates @ self.rotation / self.scale

    def from_axes(self, values: Float[AnyArray, "*any dim"]) -> Float[AnyArray, "*any dim"]:
        return (values * self.scale) @ self.rotation.T

    def to_lanes(self, values: Float[AnyArray, "... lanes members rows dim"]) -> Lanes:
        pattern = "... l m r (g a) -> ... r a m g l"
        return [rearrange(values[..., b.span], pattern, g=b.groups) for b in self.bundles]

    def from_lanes(self, parts: Lanes) -> Float[AnyArray, "... lanes members rows dim"]:
        parts = [rearrange(part, "... r a m g l -> ... l m r (g a)") for part in parts]
        return namespace(*parts).concatenate(parts, axis=-1)

    def basis(self, phi: Float[np.ndarray, "... rows size"]) -> Float[np.ndarray, "... values k"]:
        """Functions of time, as the columns that meet an axis's values."""
        return phi

    def split_coefficients(
        self, coefficients: Float[AnyArray, "dim columns size"]
    ) -> list[Float[AnyArray, "groups axes columns k"]]:
        """By bundle, turned to the axes but not scaled."""
        xp = namespace(self.rotation, coefficients)
        turned = xp.einsum("ca,cpk->apk", self.rotation, coefficients)
        rest = coefficients.shape[1:]
        return [turned[b.span].reshape(b.groups, b.axes, *rest) for b in self.bundles]

    def join_coefficients(
        self, parts: list[Float[AnyArray, "groups axes columns k"]]
    ) -> Float[Array, "dim columns size"]:
        flat = [rearrange(part, "g a p k -> (g a) p k") for part in parts]
        return jnp.einsum("ca,apk->cpk", self.rotation, jnp.concatenate(flat))

    def by_bundle(self, by_group: Float[AnyArray, "all_groups ..."]) -> list[AnyArray]:
        return [by_group[bundle.start :][: bundle.groups] for bundle in self.bundles]

    def scaled(
        self, coefficients: Float[AnyArray, "dim columns size"]
    ) -> list[Float[AnyArray, "groups axes columns k"]]:
        """By bundle, on the scaled axes."""
        parts = zip(self.split_coefficients(coefficients), self.bundles, strict=True)
        return [part / self.scales(bundle)[..., None, None] for part, bundle in parts]

    def in_bundle(
        self, value: Float[AnyArray, "lanes all_groups *vector"], bundle: Bundle
    ) -> Float[AnyArray, "..."]:
        """A hyperparameter as a solver takes it, with the lanes of one group after another."""
        return rearrange(value[:, bundle.start :][:, : bundle.groups], "l g ... -> ... (g l)")
