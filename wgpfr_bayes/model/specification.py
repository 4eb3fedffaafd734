"""What the user asked for, as plain values, and the objects that those stand for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from wgpfr_bayes.arguments import one_of
from wgpfr_bayes.chart.basis import Basis
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.formula.parse import Formula
from wgpfr_bayes.model.kernels import HeavyTailed, Kernel, Noise
from wgpfr_bayes.model.latents.heavy_tails import HeavyTails
from wgpfr_bayes.model.latents.latent import Latent, Weights
from wgpfr_bayes.model.latents.pooling import POOLINGS
from wgpfr_bayes.model.process.ambient import Ambient
from wgpfr_bayes.model.process.channels import Channels

RESIDUALS = {"parallel": Channels, "ambient": Ambient}


@dataclass(frozen=True)
class Specification:
    """The arguments of `WGPFR`. `base` is "fixed" where a chart was handed over."""

    formula: Formula
    kernel: Kernel | None
    basis: Basis | None
    base: str
    pooling: str
    residuals: str
    priors: Mapping[str, Any] | str | None
    scale: Formula | None = None
    noise: Noise | None = None
    uncertainty: str = "checked"

    def __post_init__(self) -> None:
        one_of("pooling", self.pooling, tuple(POOLINGS))
        one_of("residuals", self.residuals, tuple(RESIDUALS))
        one_of("uncertainty", self.uncertainty, ("checked", "model"))
        if self.scale is not None and (self.scale.further or self.scale.varying):
            raise InputError(
                f"scale={self.scale.text!r} takes only columns that are constant along a curve, "
                "and no grouping."
            )
        if self.kernel is not None:
            self.kernel._products  # noqa: B018  (refuses a Noise with arguments)
        if self.noise is not None and not self.channels.on_axes:
            raise InputError('residuals="ambient" takes no noise=. Leave one of them out.')
        if self.rank and (self.flat or self.pooling != "shared"):
            raise InputError(
                'Modes() needs priors and pooling="shared". For curves that differ in size, use '
                "HeavyTailed or scale=."
            )

    @property
    def rank(self) -> int:
        """The number of learned modes."""
        return 0 if self.kernel is None else self.kernel._rank

    @property
    def robust(self) -> bool:
        return self.noise is not None and bool(self.noise.robust)

    @property
    def known_errors(self) -> bool:
        return self.noise is not None and self.noise.sd is not None

    @property
    def flat(self) -> bool:
        return self.priors == "flat"

    @property
    def chosen(self) -> Mapping[str, Any]:
        """The user's own priors."""
        return self.priors if isinstance(self.priors, Mapping) else {}

    @property
    def channels(self) -> type[Channels]:
        return RESIDUALS[self.residuals]

    @property
    def latents(self) -> tuple[Latent, ...]:
        weights = HeavyTails() if isinstance(self.kernel, HeavyTailed) else Weights()
        return POOLINGS[self.pooling], weights

    def shared(self) -> "Specification":
        """The same with one set of hyperparameters for all curves."""
        return replace(self, pooling="shared")
