"""A prior as the distribution of a whole sample site."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import Distribution

_SOLVING: dict[type[Distribution], dict[str, int]] = {
    dist.MatrixNormal: {"loc": 2, "scale_tril_row": 2, "scale_tril_column": 2},
    dist.MultivariateNormal: {"loc": 1, "scale_tril": 2},
    dist.MultivariateStudentT: {"df": 0, "loc": 1, "scale_tril": 2},
    dist.LowRankMultivariateNormal: {"loc": 1, "cov_factor": 2, "cov_diag": 1},
}
"""The priors whose density solves with a matrix, and the axes of each argument in one event."""


def innermost(prior: Distribution) -> Distribution:
    """The prior without its `expand` and `to_event`."""
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    return prior


def expanded(prior: Distribution, shape: tuple[int, ...]) -> Distribution:
    """The prior of a whole site, as one event."""
    batch = shape[: len(shape) - prior.event_dim]
    return in_turn(prior.expand(batch).to_event(len(batch)))


def in_turn(distribution: Distribution) -> Distribution:
    """The same distribution, with a density that solves with one matrix at a time: see `linalg`."""
    return jax.tree.map(
        lambda part: _InTurn(part, 0) if _solving_class(part) else part,
        distribution,
        is_leaf=lambda part: isinstance(part, _InTurn) or bool(_solving_class(part)),
    )


def _solving_class(value: object) -> type[Distribution] | None:
    """The class in `_SOLVING` whose density the value has."""
    density = getattr(type(value), "log_prob", None)
    return next((kind for kind in _SOLVING if kind.log_prob is density), None)


class _InTurn(dist.Independent):
    """A wrapper that changes nothing but how the density is computed."""

    def log_prob(self, value: Array) -> Array:
        prior, kind = self.base_dist, _solving_class(self.base_dist)
        assert kind is not None
        batch = jnp.shape(value)[: jnp.ndim(value) - prior.event_dim]
        batch = jnp.broadcast_shapes(batch, prior.batch_shape)

        def in_a_row(array: Array, axes: int) -> Array:
            event = jnp.shape(array)[jnp.ndim(array) - axes :]
            return jnp.broadcast_to(array, batch + event).reshape(-1, *event)

        arguments = {name: in_a_row(getattr(prior, name), k) for name, k in _SOLVING[kind].items()}
        events = arguments, in_a_row(value, prior.event_dim)
        return jax.lax.map(lambda each: kind(**each[0]).log_prob(each[1]), events).reshape(batch)
