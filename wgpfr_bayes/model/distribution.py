"""The distribution of the curves' tangent data, as a NumPyro `Distribution`."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int
from numpyro.distributions import Distribution, constraints

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.errors import InputError
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.process.packing import Layout
from wgpfr_bayes.model.program import Treatment, log_density
from wgpfr_bayes.model.simulation import simulate, with_coefficients
from wgpfr_bayes.shapes import AnyArray, Values

_log_density = compiled(LARGE, static=(1,))(log_density)


class TangentData:
    """A model's curves as numbers. All geometry is done here, before anything is traced.

    Attributes:
        observed: z = Log(anchor, point) + u' B^ phi(t).
        problem: For those and the table's design. It may be reduced.
    """

    def __init__(self, model: Model, data: Observations) -> None:
        self.model, self.data, chart = model, data, model.chart
        offsets = chart.offsets(chart.coefficients, data.times, data.row_design)
        anchors = chart.anchors_of(data)
        self.observed = anchors.log_along(data.points, data.index) + offsets
        self.observed.flags.writeable = False
        self.problem = problem_of(model, layout_of(model, data))
        self._frames = model.channels.frames(anchors)

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.model, self.data, reduce=False)

    def at_zero(
        self, z: Float[AnyArray, "rows dim"], design: Float[AnyArray, "curves terms"] | None
    ) -> Problem:
        """For other tangent data or another design, around B = 0. Both may be traced."""
        problem, data = self.problem, self.data
        rows = data.by_factor(data.design if design is None else design, problem.inverse_root)
        blocks, members = self.layout.pack(z, rows, self._frames)
        return replace(problem, blocks=blocks, members=members, anchor=0 * problem.anchor)


class TangentGP(Distribution):
    """What `Program.distribution` returns. One event is the tangent data of all curves.

    Args:
        data: The curves.
        values: Complete hyperparameters. B and the weights are integrated out unless they are here.
        design: In place of the table's.
    """

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012
    support = constraints.independent(constraints.real, 2)
    pytree_data_fields = ("values", "design")
    pytree_aux_fields = ("data",)

    def __init__(
        self,
        data: TangentData,
        values: Values,
        design: Float[AnyArray, "curves terms"] | None = None,
    ) -> None:
        self.data, self.values, self.design = data, values, design
        super().__init__(event_shape=data.observed.shape)

    def log_prob(self, value: Any) -> Float[Array, "..."]:
        if jnp.shape(value)[-2:] != self.event_shape:
            raise InputError(
                f"These tangent data have the shape {jnp.shape(value)}. Give {self.event_shape}, "
                "as in program.observed."
            )
        if jnp.ndim(value) > 2:
            return jax.lax.map(self.log_prob, jnp.asarray(value))
        return self.given(value)[0]

    def given(self, z: Float[AnyArray, "rows dim"]) -> tuple[Float[Array, ""], Values]:
        """The log density of z, and the conditional means of the coefficients integrated out."""
        data, sampled = self.data, COEFFICIENTS in self.values
        problem = data.problem
        if z is not data.observed or self.design is not None:
            # Sums of squares around a B near the mode keep more digits.
            problem = data.at_zero(z, self.design).around({} if sampled else problem.anchor_by_term)
        treatment = Treatment.SAMPLED if sampled else Treatment.INTEGRATED
        values = self.values
        if problem.anchor.size and (problem.structure.further or not sampled):
            problem, values = _differentiable_once((problem, values))
        return _log_density(problem, treatment, values)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Float[Array, "... rows dim"]:
        data, keys = self.data, jax.random.split(key, math.prod(sample_shape))
        problem = data.at_zero(data.observed, self.design)
        draws = _draws(problem, data.layout.rows, len(data.observed), self.values, keys)
        return draws.reshape(self.shape(sample_shape))


def _differentiable_once(tree: Any) -> Any:
    """Integrating coefficients out holds their solution fixed. That is exact for gradients only."""
    return jax.tree.map(
        lambda a: _once(a) if isinstance(a, jax.Array) and a.dtype.kind == "f" else a, tree
    )


_once, _no_more = jax.custom_jvp(lambda x: x), jax.custom_jvp(lambda x: x)
_once.defjvp(lambda primals, tangents: (_no_more(*primals), *tangents))


@_no_more.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "With coefficients or subjects integrated out, this density has no second derivatives. "
        "Take finite differences of its gradient, or use collapse=False and no grouping."
    )


@compiled(LARGE, static=(2,))
def _draws(
    problem: Problem, rows: list[Int[Array, "..."]], count: int, values: Values, keys: Array
) -> Float[Array, "draws rows dim"]:
    def one(key: Array) -> Array:
        first, second = jax.random.split(key)
        return simulate(problem, rows, count, with_coefficients(problem, values, first), second)

    return jax.lax.map(one, keys)
