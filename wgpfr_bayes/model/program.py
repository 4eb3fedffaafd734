"""The NumPyro program, in each form that inference uses."""

from collections.abc import Callable
from enum import Enum

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import Distribution

from wgpfr_bayes.model import likelihood
from wgpfr_bayes.model.covariance import TAILS, Theta
from wgpfr_bayes.model.priors import COEFFICIENTS, SPREAD
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.sites import expanded

LIKELIHOOD = "curves"
WEIGHTS = "curve_weight"
MEAN = "coefficients_mean"
STANDARDISED = "_z"
BY_CURVE = "_by_curve"


class Form(Enum):
    """What is done with B, and with the weights of heavy tails."""

    JOINT = "B is sampled, and the weights are integrated out"
    COLLAPSED = "B is integrated out, and the weights are sampled"
    GIVEN = "B is the problem's anchor, and the weights are integrated out"
    MODAL = "the weights are integrated out, and so is B, as a Gaussian at their means"
    PROFILE = "the likelihood is maximised over B"


def shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
    """The shape of every hyperparameter site, fixed ones included."""
    groups, curves = len(problem.channels.floor), len(problem.sizes)
    result: dict[str, tuple[int, ...]] = {}
    for parameter in problem.covariance.parameters:
        name = parameter.name
        result[name] = () if name == TAILS else (groups, *[parameter.size] * (parameter.size > 0))
        if parameter.varies and problem.pooling == "none":
            result[name] = (curves, groups)
        if parameter.varies and problem.pooling == "partial":
            result |= {name + SPREAD: (groups,), name + STANDARDISED: (curves, groups)}
    return result


def latent_priors(problem: Problem, form: Form) -> dict[str, Distribution]:
    """The sample sites. The prior of the weights is given here for its support only."""
    wanted = shapes(problem)
    if form is Form.JOINT and problem.anchor.size:
        wanted[COEFFICIENTS] = problem.anchor.shape
    priors = {name: problem.priors.get(name, dist.Normal()) for name in wanted}
    if form is Form.COLLAPSED and problem.covariance.heavy:
        wanted[WEIGHTS], priors[WEIGHTS] = problem.sizes.shape, dist.Exponential()
    return {
        name: expanded(prior, wanted[name])
        for name, prior in priors.items()
        if isinstance(prior, Distribution)
    }


def complete(problem: Problem, values: Theta) -> Theta:
    """The sample sites' values with the fixed ones, and each curve's own when partly pooled."""
    values = {
        name: jnp.broadcast_to(problem.priors[name], shape)
        for name, shape in shapes(problem).items()
        if name not in values
    } | values
    for parameter in problem.covariance.parameters:
        if parameter.varies and problem.pooling == "partial":
            name = parameter.name
            factor = jnp.exp(values[name + SPREAD] * values[name + STANDARDISED])
            values[name + BY_CURVE] = values[name] * factor
    return values


def kernel_values(problem: Problem, values: Theta) -> Theta:
    """The hyperparameters as the likelihood takes them, from complete values."""
    theta = {}
    for parameter in problem.covariance.parameters:
        value = values.get(parameter.name + BY_CURVE, values[parameter.name])
        own = parameter.varies and problem.pooling != "shared"
        theta[parameter.name] = value if own or parameter.name == TAILS else value[None]
    return theta


def program(problem: Problem, form: Form) -> None:
    """The model with NumPyro's own primitives."""
    derived = generate(problem, form, lambda name, prior: jnp.asarray(numpyro.sample(name, prior)))
    for name, value in derived.items():
        (numpyro.factor if name == LIKELIHOOD else numpyro.deterministic)(name, value)


def generate(problem: Problem, form: Form, sample: Callable[[str, Distribution], Array]) -> Theta:
    """z_m(t) = u_m' B phi(t) + tau_m + noise, with priors on B and the hyperparameters.

    `sample(name, prior)` gives each sample site's value. The result is what follows from those,
    with the log likelihood under `LIKELIHOOD`. Our own inference passes its own `sample`, because
    NumPyro's handlers are shared by all threads.
    """
    priors = latent_priors(problem, form)
    sampled = {name: sample(name, prior) for name, prior in priors.items() if name != WEIGHTS}
    values = complete(problem, sampled)
    derived = {name: value for name, value in values.items() if name not in sampled}
    theta = kernel_values(problem, values)

    if form in (Form.JOINT, Form.GIVEN):
        summary = likelihood.summarise(problem.around(values.get(COEFFICIENTS)), theta)
        return derived | {LIKELIHOOD: likelihood.log_likelihood(problem, theta, summary)}

    summary = likelihood.summarise(problem, theta, with_basis=True)
    weights: Array | None
    if WEIGHTS in priors:
        half = theta[TAILS] / 2
        weights = sample(WEIGHTS, expanded(dist.Gamma(half, half), problem.sizes.shape))
        total = likelihood.log_likelihood(problem, theta, summary, weights)
    else:
        weights = likelihood.expected_weights(problem, theta, summary)
        total = likelihood.log_likelihood(problem, theta, summary)
    parts = likelihood.conditionals(problem, summary, weights)
    total += sum(part.gain + (0 if form is Form.PROFILE else part.volume) for part in parts)
    return derived | {LIKELIHOOD: total, MEAN: likelihood.coefficients_from(problem, parts)}
