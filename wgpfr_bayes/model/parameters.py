"""The kinds of hyperparameter. Each knows its shape, its scale in the data, and its prior."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes.model.scales import NOISE_FLOOR, Scales
from wgpfr_bayes.shapes import AnyArray, Values

LOG_WIDTH = 1.5
"""The standard deviation of a positive hyperparameter's logarithm."""
NOISE, SCALE, NOISE_SCALE = "noise", "log_scale", "log_noise_scale"


@dataclass(frozen=True)
class Parameter:
    """A positive number without a unit, for each group of axes. Subclasses say how they differ.

    Attributes:
        name: That of its site.
        column: The functional covariate that it belongs to, if any.
        size: The length of its last axis, if it is a vector.
        per_curve: Whether each curve has its own.
    """

    name: str
    column: str | None = None
    size: int = 0
    per_curve: bool = False

    bounds: ClassVar[tuple[float, float]] = (1e-2, 1e2)
    """What stands in for a flat prior, in its `unit`."""
    share: ClassVar[float] = 1.0
    """Its typical value, in its `unit`."""
    starts: ClassVar[tuple[float, ...]] = (1.0, 1.0, 1.0)
    """Searches for the mode start from these multiples of that value."""
    positive: ClassVar[bool] = True
    may_vary: ClassVar[bool] = True
    """Whether it can differ between curves."""
    widens_as: ClassVar[str | None] = None
    """What `Chart.for_new_curves` takes it for."""

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of one curve's axes."""
        return ("group",)

    def shape(self, groups: int) -> tuple[int, ...]:
        """Of one curve's value."""
        return (groups, self.size)[: len(self.dims)]

    def unit(self, scales: Scales) -> Float[np.ndarray, "*shape"]:
        return np.ones(self.shape(len(scales.spread)))

    def typical(self, scales: Scales) -> Float[np.ndarray, "*shape"]:
        return np.asarray(self.share * self.unit(scales))

    def default_prior(self, typical: Float[np.ndarray, "*shape"]) -> Distribution | None:
        """None stands for a standard normal that the user cannot change."""
        return dist.LogNormal(np.log(typical), LOG_WIDTH)

    def free(self, value: Float[AnyArray, "*any"]) -> Float[np.ndarray, "*any"]:
        """The value on a scale without ends."""
        return np.asarray(np.log(np.maximum(value, 1e-300)) if self.positive else value)

    def predictors(self, values: Values) -> list[Float[AnyArray, "... groups"]]:
        """What a curve's own value is about linear in, across the draws of a posterior."""
        return []


class Amplitude(Parameter):
    bounds, share, widens_as = (1e-4, 1e2), 0.5, "amplitude"

    def unit(self, scales: Scales) -> Float[np.ndarray, " groups"]:
        return scales.spread


class NoiseLevel(Amplitude):
    bounds, starts, widens_as = (NOISE_FLOOR, 1e1), (1.0, 0.3, 2.0), "noise"

    def typical(self, scales: Scales) -> Float[np.ndarray, " groups"]:
        return 0.5 * scales.roughness


class LengthScale(Parameter):
    bounds, share, starts = (1e-3, 1e2), 0.3, (1.0, 0.1, 3.0)

    def unit(self, scales: Scales) -> Float[np.ndarray, " groups"]:
        return np.full(len(scales.spread), scales.extents[self.column].width)


class Start(Parameter):
    bounds, share = (1e-4, 1e2), 0.02


class Polynomial(Parameter):
    """The coefficients of an envelope's logarithm, by degree."""

    bounds, share, positive, may_vary = (-10.0, 10.0), 0.0, False, False

    @property
    def dims(self) -> tuple[str, ...]:
        return "group", f"{self.name}_degree"

    def default_prior(self, typical: Float[np.ndarray, "groups degrees"]) -> Distribution:
        return dist.Normal(typical, 0.75 / np.sqrt(np.arange(1, self.size + 1)))

    def stiff_prior(self, typical: Float[np.ndarray, "groups degrees"]) -> Distribution:
        """Nearly a quadratic, for use beside modes where residuals outlast the range of times.

        Such a residual times a wavy envelope is itself a mode. The posterior would have a peak for
        each of the two explanations, and chains would seldom cross between them.
        """
        degrees = np.arange(1, self.size + 1)
        return dist.Normal(typical, np.where(degrees > 2, 0.01, 0.75 / np.sqrt(degrees)))


class LogScale(Parameter):
    """The coefficients of `scale=`, which all axes share. `Coding` has their prior."""

    bounds, share, positive = (-10.0, 10.0), 0.0, False

    @property
    def dims(self) -> tuple[str, ...]:
        return ("scale_term",)

    def shape(self, groups: int) -> tuple[int, ...]:
        return (self.size,)

    def default_prior(self, typical: Float[np.ndarray, " scale_terms"]) -> None:
        return None
