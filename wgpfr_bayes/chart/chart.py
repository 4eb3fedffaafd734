"""The chart, which turns points into numbers and back."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.chart.axes import Axes
from wgpfr_bayes.chart.basis import Phi
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.geometry import Manifold
from wgpfr_bayes.geometry.base_curve import Anchors, BaseCurve
from wgpfr_bayes.shapes import AnyArray


@dataclass(frozen=True, eq=False)
class Chart:
    """The base curve, the point estimate of B that anchors each curve, and the residual axes.

    Attributes:
        coefficients: In the base curve's frame.
        span: The first and the last training time.
    """

    base: BaseCurve
    coefficients: Float[np.ndarray, "dim terms size"]
    axes: Axes
    span: tuple[float, float]

    @property
    def manifold(self) -> Manifold:
        return self.base.manifold

    @property
    def phi(self) -> Phi:
        return cast(Phi, self.base.functions)

    def offsets(
        self,
        coefficients: Float[AnyArray, "*draws dim terms size"],
        times: Float[np.ndarray, " rows"],
        design: Float[np.ndarray, "... terms"],
    ) -> Float[np.ndarray, "*draws rows dim"]:
        """u' B phi(t), for one design row or for one per time."""
        if design.ndim == 1:
            return self.phi(times) @ np.swapaxes(design @ coefficients, -1, -2)
        distinct, inverse = np.unique(times, return_inverse=True)
        curves = coefficients @ self.phi(distinct).T
        return np.einsum("...apn,np->...na", curves[..., inverse], design)

    def anchors(
        self, times: Float[np.ndarray, " rows"], design: Float[np.ndarray, "... terms"]
    ) -> Anchors:
        """The estimated mean at these times, with its frame."""
        return self.base.at(times).moved(self.offsets(self.coefficients, times, design))

    def anchors_of(self, data: Observations) -> Anchors:
        return self.anchors(data.times, data.row_design)

    def to_tangent(self, data: Observations) -> Float[np.ndarray, "rows dim"]:
        """z - u' B^ phi(t): each point's coordinates at its anchor."""
        return self.anchors_of(data).log_along(data.points, data.index)

    def to_points(
        self, data: Observations, coordinates: Float[np.ndarray, "... rows dim"]
    ) -> Float[np.ndarray, "..."]:
        """The inverse of `to_tangent`, at the same anchors."""
        return self.manifold.project(self.anchors_of(data).exp(coordinates))

    def for_new_curves(self, kind: str, draws: Float[AnyArray, "*any"]) -> Float[AnyArray, "*any"]:
        """Draws of an "amplitude", the "noise" or the "coefficients", widened.

        The axes fit the curves that chose them too well, and know nothing of the mean's error.
        """
        axes = self.axes
        if kind != "coefficients":
            return draws * (axes.noise_inflation if kind == "noise" else axes.inflation)
        factors = axes.inflation[np.minimum(np.arange(len(axes.scale)), axes.leading)]
        more = (axes.rotation * (factors - 1)) @ axes.rotation.T
        away = (draws - draws.mean(axis=0)).reshape(*draws.shape[:2], -1)
        return draws + (more @ away).reshape(draws.shape)

    def on_other_curves(self) -> "Chart":
        """For a fit to curves that did not choose the axes, and so needs no widening."""
        ones = np.ones_like(self.axes.inflation)
        return replace(self, axes=replace(self.axes, inflation=ones, noise_inflation=ones))
