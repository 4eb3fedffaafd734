"""A model and its data as one pytree. Compiled code takes it as an argument and is reused."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import jax

from wgpfr_bayes.model.blocks import Block, Layout
from wgpfr_bayes.model.channels import Channels, static
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.priors import Gaussian
from wgpfr_bayes.model.specification import Observations


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """The linear-Gaussian model on tangent data.

    Attributes:
        anchor: B^, around which the residuals are taken.
        sizes: (curves,) The number of values of each curve.
        priors: A distribution or a fixed array by name.
        gaussian: The prior of B if B can be integrated out. A flat one has zero precision.
    """

    blocks: tuple[Block, ...]
    channels: Channels
    anchor: Any
    sizes: Any
    priors: dict[str, Any]
    gaussian: Gaussian | None
    covariance: Covariance = static()
    pooling: str = static()
    solver: ModuleType = static()


def layout_of(model: Model, data: Observations) -> Layout:
    """The layout for fitting. Sufficient statistics exist where all curves weigh the same."""
    return Layout(model, data, reduce=not model.covariance.heavy)


def problem_of(model: Model, layout: Layout) -> Problem:
    anchor, channels = model.chart.coefficients, model.channels
    return Problem(
        layout.pack(model),
        channels,
        anchor,
        layout.data.lengths * float(len(anchor)),
        model.priors,
        model.gaussian,
        model.covariance,
        model.spec.pooling,
        model.solver,
    )
