"""The parts of a model, and the sites that they have together."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from jaxtyping import Float

from wgpfr_bayes.errors import InputError
from wgpfr_bayes.geometry.arrays import namespace
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.latents.latent import BY_CURVE, WEIGHTS, Latent, Weights
from wgpfr_bayes.model.latents.point_noise import POINT_SITE, PointNoise
from wgpfr_bayes.model.modes import MODES, ModeSet
from wgpfr_bayes.model.parameters import NOISE, NOISE_SCALE, SCALE, LogScale, Parameter
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.terms.term import Placed
from wgpfr_bayes.shapes import AnyArray, Values


@dataclass(frozen=True)
class Structure:
    """It holds no data, so that compiled code can be kept by it.

    Attributes:
        further: The terms beside B.
        latents: The last one gives the curves their weights.
        scale_terms: The number of columns of `scale=`.
        modes: None, or those of the curves and then those of each further term.
        noise: None if all points are equally good.
    """

    covariance: Covariance
    further: tuple[Placed, ...]
    latents: tuple[Latent, ...]
    scale_terms: int = 0
    modes: tuple[ModeSet, ...] = ()
    noise: PointNoise | None = None

    def __post_init__(self) -> None:
        for name, count in Counter([p.name for p in self.parameters] + self.terms).items():
            if count > 1:
                raise InputError(
                    f"Two hyperparameters are called {name!r}. Give kernels a name=, and write "
                    "each term once: (1 + x | a), not (1 | a) + (0 + x | a)."
                )

    @property
    def weights(self) -> Weights:
        return cast(Weights, self.latents[-1])

    @property
    def robust(self) -> bool:
        """Whether each point has a weight."""
        return self.noise is not None and self.noise.robust

    @property
    def free_modes(self) -> tuple[ModeSet, ...]:
        """Those whose directions are among the sites."""
        return tuple(each for each in self.modes if not each.estimated)

    @property
    def terms(self) -> list[str]:
        """The sites that hold coefficients, B first."""
        return [COEFFICIENTS, *(each.term.name for each in self.further)]

    @cached_property
    def of_residuals(self) -> tuple[Parameter, ...]:
        """The hyperparameters of the kernel, the latents and the scale."""
        parameters = self.covariance.parameters
        for latent in filter(None, (*self.latents, self.noise)):
            parameters = latent.parameters(parameters)
        scales = [SCALE] * bool(self.covariance.products or self.modes) + [NOISE_SCALE]
        return *parameters, *(
            LogScale(n, size=self.scale_terms) for n in scales if self.scale_terms
        )

    @cached_property
    def of_terms(self) -> tuple[Parameter, ...]:
        """Those of the further terms' priors."""
        return tuple(p for each in self.further for p in each.parameters)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.of_residuals + self.of_terms

    @cached_property
    def names(self) -> set[str]:
        """All that a draw may hold."""
        alike = [p for p in self.parameters if p in self.covariance.parameters and p.may_vary]
        derived = [p.name + BY_CURVE for p in alike if not self.shared]
        derived += [name for each in self.modes for name in (each.name, each.site, each.sizes)]
        derived += [WEIGHTS] * self.weights.vary + [POINT_SITE] * self.robust
        return {*self.terms, *(p.name for p in self.parameters), *derived}

    @property
    def shared(self) -> bool:
        """Whether all curves have the same hyperparameters."""
        return not any(p.per_curve for p in self.parameters)

    def shapes(self, curves: int, groups: int) -> dict[str, tuple[int, ...]]:
        return {p.name: (curves,) * p.per_curve + p.shape(groups) for p in self.parameters}

    def derived(self, values: Values) -> Values:
        """What follows from one value of each hyperparameter."""
        kernel = self.covariance.parameters
        return {n: v for latent in self.latents for n, v in latent.apply(kernel, values).items()}

    def of_curves(self, values: Values, draws: bool = False) -> Values:
        """The kernel's hyperparameters as ([draws,] curves or 1, groups, ...), before `scaled`."""
        own = {p.name: values[p.name] for p in self.parameters if p.per_curve}
        theta = {}
        for name in (p.name for p in self.covariance.parameters):
            for_all = values[name][:, None] if draws else values[name][None]
            theta[name] = values.get(name + BY_CURVE, own.get(name, for_all))
        return theta

    def of_curve(self, draws: Values, curve: int) -> Values:
        """Draws of the hyperparameters and the modes, as one curve has them before `scaled`."""
        theta = self.of_curves(draws, draws=True)
        names = [p.name for p in self.of_residuals if not p.per_curve] + [MODES] * bool(self.modes)
        shared = {name: draws[name] for name in names}
        return shared | {name: value[:, curve % value.shape[1]] for name, value in theta.items()}

    def stretch(
        self, values: Values, design: Float[AnyArray, "... scale_terms"], name: str = SCALE
    ) -> Float[AnyArray, "..."]:
        """s_m, for many curves or for many draws."""
        xp = namespace(design, *values.values())
        return xp.exp((design * values.get(name, 0.0)).sum(axis=-1))

    def scaled(
        self, theta: Values, values: Values, design: Float[AnyArray, "... scale_terms"]
    ) -> Values:
        """`theta` with the amplitudes, the modes and the noise that `scale=` gives these rows."""
        sources = {p.amplitude: SCALE for p in self.covariance.products}
        sources |= {MODES: SCALE, NOISE: NOISE_SCALE}
        return {
            name: (value.T * self.stretch(values, design, sources[name])).T
            if self.scale_terms and name in sources
            else value
            for name, value in theta.items()
        }

    def joined(self, values: Values) -> Float[AnyArray, "... dim columns size"]:
        """The coefficients of all terms, side by side."""
        parts = [values[name] for name in self.terms]
        return namespace(*parts).concatenate(parts, axis=-2) if self.further else parts[0]

    def by_term(self, coefficients: Float[AnyArray, "... dim columns size"]) -> Values:
        """The inverse of `joined`."""
        widths = [each.width for each in self.further]
        cuts = coefficients.shape[-2] - np.cumsum(widths[::-1], dtype=int)[::-1]
        parts = namespace(coefficients).split(coefficients, cuts, axis=-2)
        return dict(zip(self.terms, parts, strict=True))
