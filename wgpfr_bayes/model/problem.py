"""A model and its data as one pytree. Compiled code takes it as an argument and is reused."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from wgpfr_bayes.chart.observations import Membership, Observations, RowErrors
from wgpfr_bayes.compilation import Packed, static
from wgpfr_bayes.model.grid import Grid
from wgpfr_bayes.model.latents.point_noise import POINT_SITE, Standard
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.modes import ModePrior, at_rows, on_axes
from wgpfr_bayes.model.nesting import Nesting
from wgpfr_bayes.model.prior_order import OrderedPriors
from wgpfr_bayes.model.priors import COEFFICIENTS, Gaussian, Priors
from wgpfr_bayes.model.process.channels import Channels, Lanes
from wgpfr_bayes.model.process.inputs import Inputs
from wgpfr_bayes.model.process.packing import Block, Layout, Members
from wgpfr_bayes.model.process.process import Process
from wgpfr_bayes.model.structure import Structure
from wgpfr_bayes.model.sums import Sums
from wgpfr_bayes.shapes import AnyArray, Values

Shifts = list[Float[Array, "members groups axes k"]]
"""By bundle, the coefficients of each member's own mean curve on the scaled axes."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem(Packed):
    """The linear-Gaussian model on tangent data.

    Attributes:
        anchor: The coefficients of all terms, around which the residuals are taken.
        root: T in U = Q T, where the design Q has orthogonal columns. The solvers see Q and T B,
            so that an uncentred covariate costs no digits.
        errors: None if all points are equally good.
        sizes: The number of values of each curve that is counted.
        gaussian: The prior of B if B can be integrated out. A flat one has zero precision.
        held: Values of sites that inference is not to move. With robust noise, those of the
            points' weights are always here: see `own_parts.reweighed`.
        sums: If given, they stand for the data, under the held hyperparameters.
    """

    blocks: tuple[Block, ...]
    members: Members
    memberships: tuple[Membership, ...]
    nesting: Nesting | None
    scale_design: Float[AnyArray, "curves scale_terms"]
    errors: RowErrors | None
    process: Process
    anchor: Float[AnyArray, "dim columns size"]
    root: Float[AnyArray, "terms terms"]
    inverse_root: Float[AnyArray, "terms terms"]
    sizes: Float[AnyArray, " curves"]
    priors: Priors
    gaussian: Gaussian | None
    grid: Grid | None
    mode_prior: ModePrior | None
    structure: Structure = static()
    held: Values = field(default_factory=dict)
    sums: Sums | None = None

    @property
    def parts(self) -> int:
        """The number of calls of the solver in one pass over the data."""
        return max(len(self.blocks), 1) * len(self.channels.bundles)

    @property
    def channels(self) -> Channels:
        return self.process.channels

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of every hyperparameter, fixed ones included."""
        return self.structure.shapes(len(self.sizes), len(self.process.floor))

    @property
    def anchor_by_term(self) -> Values:
        return self.structure.by_term(self.anchor)

    def theta(self, values: Values) -> Values:
        """The kernel's hyperparameters, (curves or 1, groups, ...)."""
        return self.structure.scaled(self.structure.of_curves(values), values, self.scale_design)

    def inputs(self, chunk: Block, values: Values, weighted: bool = True) -> Inputs:
        """A chunk's rows, each with its own noise."""
        if self.structure.noise is None or self.errors is None:
            return chunk.inputs
        values = self.held | values
        inputs = self.structure.noise.of_chunk(chunk, values, self.errors)
        if not (weighted and self.structure.robust):
            return inputs
        site = jnp.take(values[POINT_SITE], chunk.rows, mode="clip")
        return inputs.discounted(Standard.of(values).logs(site))

    def holding(self, values: Values, names: Iterable[str]) -> "Problem":
        return replace(self, held=self.held | {n: values[n] for n in names if n in values})

    def for_solvers(
        self, coefficients: Float[AnyArray, "dim columns size"]
    ) -> Float[Array, "dim columns size"]:
        """The shift from the anchor to these coefficients, with T B in place of B."""
        shift, terms = jnp.asarray(coefficients - self.anchor), len(self.root)
        return shift.at[:, :terms].set(self.root @ shift[:, :terms])

    def from_solvers(self, shift: Float[Array, "dim columns size"]) -> Values:
        """The inverse, by term."""
        terms = len(self.root)
        shift = shift.at[:, :terms].set(self.inverse_root @ shift[:, :terms])
        return self.structure.by_term(self.anchor + shift)

    def shifts(
        self, coefficients: Float[AnyArray, "dim columns size"], view: Channels | None = None
    ) -> Shifts:
        """Where these coefficients put the mean of the members' residuals."""
        design, result = self.members.design, []
        for part in (view or self.channels).scaled(self.for_solvers(coefficients)):
            by_term = self.structure.by_term(part)
            own = jnp.einsum("gaik,mif->mgafk", by_term.pop(COEFFICIENTS), design)
            for each, (level, columns) in zip(by_term.values(), self.memberships, strict=True):
                each = each.reshape(*each.shape[:2], -1, columns.shape[1], each.shape[-1])
                own = own.at[..., 0, :].add(
                    jnp.einsum("gamik,mi->mgak", each[:, :, level], columns)
                )
            result.append(own.reshape(*own.shape[:3], own.shape[3] * own.shape[4]))
        return result

    def means(self, block: Block, shifts: Shifts) -> Lanes:
        """Those at the rows of a block."""
        own = [jnp.take(s, block.members, axis=0, mode="fill", fill_value=0) for s in shifts]
        return [jnp.einsum("cnkp,cmpgak->cnamgp", block.basis, each) for each in own]

    def around(self, values: Values) -> "Problem":
        """The same model and tangent data, with the residuals taken at any coefficients given."""
        if not self.anchor.size or not values.keys() & set(self.structure.terms):
            return self
        anchor = self.structure.joined(self.anchor_by_term | values)
        shifts = self.shifts(anchor)
        blocks = tuple(
            b._replace(residuals=jax.tree.map(jnp.subtract, b.residuals, self.means(b, shifts)))
            for b in self.blocks
        )
        return replace(self, blocks=blocks, anchor=anchor)


def layout_of(
    model: Model, data: Observations, reduce: bool = True, rounded: bool = False
) -> Layout:
    """Without `reduce`, or where anything differs by curve, each keeps its own residuals.

    A model with values for each curve, level or point is never `rounded`.
    """
    structure = model.structure
    size = model.chart.phi.size * bool(model.anchor.size or structure.modes)
    by_curve = structure.weights.vary or structure.robust or structure.further or structure.modes
    return Layout(
        model.process,
        data,
        model.features(data.times, data.inputs),
        lambda times: model.chart.phi(times)[:, :size],
        separate=structure.robust or not structure.shared,
        reduce=reduce and not (by_curve or data.factor_of.any() or not data.counted.all()),
        rounded=rounded and structure.shared and not (structure.noise or structure.further),
    )


def problem_of(model: Model, layout: Layout) -> Problem:
    """The data around the model's anchors."""
    data, scales = layout.data, model.scales
    anchors = model.chart.anchors_of(data)
    residuals, frames = anchors.log_along(data.points, data.index), model.channels.frames(anchors)
    design = data.by_factor(data.design, scales.inverse_root)
    blocks, members = layout.pack(residuals, design, frames)
    if model.mode_prior and model.mode_prior.directions is not None:
        loadings = on_axes(model.mode_prior.directions, model.channels)
        blocks = tuple(block._replace(modes=at_rows(block.basis, loadings)) for block in blocks)
    return Problem(
        blocks,
        members,
        data.memberships,
        Nesting.of(data, members.lane, model.block_size) if model.further else None,
        layout.padded(data.scale_design),
        data.errors if model.structure.noise else None,
        model.process,
        model.anchor,
        scales.design_root,
        scales.inverse_root,
        layout.padded(np.where(data.counted, data.lengths * float(len(model.anchor)), 0.0)),
        OrderedPriors(model.priors),
        model.gaussian,
        model.grid,
        model.mode_prior,
        model.structure,
        {POINT_SITE: np.zeros(len(data.times))} if model.structure.robust else {},
    )
