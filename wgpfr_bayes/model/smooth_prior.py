"""The prior of a smooth B given its hyperparameters, as a NumPyro `Distribution`."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints

from wgpfr_bayes.model.coefficients import log_penalty, smooth_prior
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.shapes import Values


class SmoothPrior(Distribution):
    """The Gaussian prior `plain`, times the penalty on bending."""

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012
    support = constraints.independent(constraints.real, 3)
    pytree_data_fields = ("problem", "values", "plain")

    def __init__(self, problem: Problem, values: Values, plain: Distribution) -> None:
        structure = replace(problem.structure, further=())
        anchor = problem.anchor_by_term[COEFFICIENTS]
        self.problem = replace(problem, structure=structure, anchor=anchor, nesting=None)
        self.values, self.plain = values, plain
        super().__init__(event_shape=anchor.shape)

    def log_prob(self, value: Any) -> Float[Array, "..."]:
        if jnp.ndim(value) > 3:
            return jax.lax.map(self.log_prob, jnp.asarray(value))
        return self.plain.log_prob(value) + log_penalty(self.problem, self.values, value)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Float[Array, "..."]:
        prior = smooth_prior(self.problem, self.values)
        keys = jax.random.split(key, math.prod(sample_shape))
        draws = jax.lax.map(lambda k: prior.coefficients(self.problem, k)[COEFFICIENTS], keys)
        return draws.reshape(self.shape(sample_shape))
