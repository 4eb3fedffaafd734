"""A program's sample sites as one unconstrained vector, and its potential there."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution, biject_to

from wgpfr_bayes.compilation import LARGE, SMALL, compiled
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import Form, Treatment, latent_priors, log_density, sample_sites
from wgpfr_bayes.shapes import AnyArray, Values


def constrain(problem: Problem, form: Form, x: Float[Array, " sites"]) -> tuple[Values, Array]:
    """The sites' values, and the log Jacobian of the map."""
    values, log_jacobian, start = Values(), jnp.zeros(()), 0
    for name, prior in latent_priors(problem, form).items():
        transform = biject_to(prior.support)
        shape = transform.inverse_shape(prior.shape())
        free = x[start : (start := start + math.prod(shape))].reshape(shape)
        values[name] = transform(free)
        log_jacobian += transform.log_abs_det_jacobian(free, values[name]).sum()
    return values, log_jacobian


@compiled(SMALL, static=(1,))
def _unconstrain(problem: Problem, form: Form, values: Values) -> Float[Array, " sites"]:
    parts = [jnp.zeros(0)]
    for name, prior in latent_priors(problem, form).items():
        transform = biject_to(prior.support)
        if name in values:
            parts.append(transform.inv(jnp.broadcast_to(values[name], prior.shape())).ravel())
        else:
            parts.append(jnp.zeros(math.prod(transform.inverse_shape(prior.shape()))))
    return jnp.concatenate(parts)


def unconstrain(problem: Problem, form: Form, values: Values) -> Float[np.ndarray, " sites"]:
    """The vector for these values. One that is absent, or outside its prior's support, is zero."""
    return np.nan_to_num(np.asarray(_unconstrain(problem, form, values)), posinf=0, neginf=0)


def site_names(problem: Problem, form: Form) -> np.ndarray:
    """The site that each entry belongs to."""
    priors = latent_priors(problem, form)
    sizes = [math.prod(biject_to(p.support).inverse_shape(p.shape())) for p in priors.values()]
    return np.repeat(np.array(list(priors), dtype=str), sizes)


def step_sizes(problem: Problem, form: Form, spread: float) -> Float[np.ndarray, " sites"]:
    """Each entry's natural unit: one, but the data's spread for a B that is not transformed."""
    units = [np.zeros(0)]
    for name, prior in latent_priors(problem, form).items():
        transform = biject_to(prior.support)
        unit = np.ones(transform.inverse_shape(prior.shape()))
        if name == COEFFICIENTS and np.all(transform(-unit) == -unit):
            unit *= spread * np.linalg.norm(problem.inverse_root, axis=1)[: unit.shape[1], None]
        units.append(unit.ravel())
    return np.concatenate(units)


def potential(
    x: Float[Array, " sites"], problem: Problem, form: Form, flat: bool
) -> tuple[Float[Array, ""], tuple[Float[Array, ""], Values]]:
    """Minus the log posterior of x, or the likelihood alone if `flat`.

    Beside it are the log likelihood, and all values with the means of what is integrated out.
    """
    values, log_jacobian = constrain(problem, form, x)
    log_priors = []

    def sample(name: str, prior: Distribution) -> AnyArray:
        log_priors.append(prior.log_prob(values[name]))
        return values[name]

    sites = sample_sites(problem, form, sample)
    likelihood, means = log_density(problem, form.coefficients, sites)
    noise = problem.structure.noise
    if noise and noise.robust and form.points is not Treatment.SAMPLED and problem.sums is None:
        likelihood += noise.log_prior(
            sites, len(problem.anchor), form.points is Treatment.MAXIMISED
        )
    prior = 0 if flat else sum(log_priors) + log_jacobian
    return -(likelihood + prior), (likelihood, means | sites)


_evaluate = compiled(LARGE, static=(2, 3))(jax.value_and_grad(potential, has_aux=True))


def evaluate(
    x: Float[np.ndarray, " sites"], problem: Problem, form: Form, flat: bool = False
) -> tuple[float, Float[np.ndarray, " sites"]]:
    """The potential and its gradient."""
    (value, _), gradient = _evaluate(x, problem, form, flat)
    return float(value), np.asarray(gradient)


def site_values(
    x: Float[np.ndarray, " sites"], problem: Problem, form: Form, flat: bool
) -> tuple[Float[AnyArray, ""], Values]:
    """What `potential` gives, from the code that is compiled for `evaluate`."""
    return jax.device_get(_evaluate(x, problem, form, flat)[0][1])
