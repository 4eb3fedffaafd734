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
    solving = type(innermost(prior)) in _SOLVING
    prior = innermost(prior) if solving else prior
    batch = shape[: len(shape) - prior.event_dim]
    if solving:
        return _InTurn(prior.expand(batch), len(batch))
    return prior.expand(batch).to_event(len(batch))


class _InTurn(dist.Independent):
    """It takes the density of one event at a time, for the reason that `linalg` gives."""

    def log_prob(self, value: Array) -> Array:
        prior = innermost(self)
        batch = jnp.shape(value)[: jnp.ndim(value) - prior.event_dim]

        def in_a_row(array: Array, axes: int) -> Array:
            event = jnp.shape(array)[jnp.ndim(array) - axes :]
            return jnp.broadcast_to(array, batch + event).reshape(-1, *event)

        arguments = {n: in_a_row(getattr(prior, n), k) for n, k in _SOLVING[type(prior)].items()}
        events = arguments, in_a_row(value, prior.event_dim)
        densities = jax.lax.map(lambda each: type(prior)(**each[0]).log_prob(each[1]), events)
        return densities.reshape(batch).sum(tuple(range(-self.reinterpreted_batch_ndims, 0)))
