"""The model's sample sites and its density, in each form that inference uses.

z_m(t) = u_m' B phi(t) + further terms + (tau_m(t) + noise) / sqrt(w_m)
"""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float
from numpyro.distributions import Distribution

from wgpfr_bayes.model.coefficients import posterior
from wgpfr_bayes.model.latents.latent import WEIGHTS
from wgpfr_bayes.model.latents.point_noise import POINT_SITE
from wgpfr_bayes.model.likelihood import log_likelihood, summarise, weights_of
from wgpfr_bayes.model.priors import COEFFICIENTS
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.sites import expanded
from wgpfr_bayes.shapes import AnyArray, Values


class Treatment(Enum):
    SAMPLED = "it is a site, for NUTS or the optimiser"
    INTEGRATED = "it is integrated out"
    GIVEN = "it is the problem's anchor, and is updated in turn with the sites"
    HELD = "it is given, and so are the further terms"
    MAXIMISED = "the likelihood is maximised over it"


class Form(NamedTuple):
    """What is done with B and with the weights. Further terms are integrated out unless HELD.

    No closed form integrates both weights and coefficients. If that is asked for, the coefficients
    are integrated out at the weights' means, which serves to find a mode.

    The weights of the `points` are SAMPLED, or else the problem holds them: HELD for a sampler, and
    MAXIMISED for a point estimate.
    """

    coefficients: Treatment
    weights: Treatment = Treatment.INTEGRATED
    points: Treatment = Treatment.MAXIMISED


def latent_priors(problem: Problem, form: Form) -> dict[str, Distribution]:
    """The sample sites. For the weights, only the prior's support is final."""
    wanted, anchor = problem.shapes, problem.anchor_by_term[COEFFICIENTS]
    known = dict(problem.priors)
    for each in problem.structure.modes:
        if problem.mode_prior and each.name not in problem.held:
            wanted[each.site] = each.site_shape
            known[each.site] = each.site_prior(problem.mode_prior)
    if form.coefficients is Treatment.SAMPLED and anchor.size:
        wanted[COEFFICIENTS] = anchor.shape
    priors = {n: known.get(n, dist.Normal()) for n in wanted if n not in problem.held}
    sites = {n: expanded(p, wanted[n]) for n, p in priors.items() if isinstance(p, Distribution)}
    return sites | _weight_priors(problem, form, {})


def _weight_priors(problem: Problem, form: Form, values: Values) -> dict[str, Distribution]:
    structure, priors = problem.structure, dict[str, Distribution]()
    if form.weights is Treatment.SAMPLED:
        priors |= structure.weights.sites(values, len(problem.sizes))
    if form.points is Treatment.SAMPLED and structure.noise and problem.errors:
        priors |= structure.noise.sites(values, len(problem.errors.level))
    return priors


def complete(problem: Problem, values: Values) -> Values:
    """The sample sites' values, with the fixed hyperparameters and whatever follows from both."""
    fixed = {
        name: jnp.broadcast_to(cast(AnyArray, prior), shape)
        for name, shape in problem.shapes.items()
        if not isinstance(prior := problem.priors.get(name), Distribution | None)
    }
    values = problem.held | fixed | values
    for each in (each for each in problem.structure.modes if each.site in values):
        assert problem.mode_prior is not None
        values[each.name] = each.of(values[each.site], problem.mode_prior, problem.channels)
    return values | problem.structure.derived(values)


def as_kept(problem: Problem, values: Values) -> Values:
    """Complete values as a fit keeps them: without the weights, and with principal modes."""
    values = dict(values)
    for each in problem.structure.free_modes:
        assert problem.grid is not None
        values |= each.principal(values[each.name], problem.grid)
        values.pop(each.site, None)
    return {name: value for name, value in values.items() if name not in (WEIGHTS, POINT_SITE)}


def sample_sites(
    problem: Problem, form: Form, sample: Callable[[str, Distribution], AnyArray]
) -> Values:
    """The complete values, where `sample(name, prior)` gives those of each sample site.

    Our own inference passes its own `sample`, because NumPyro's handlers are shared by all threads.
    """
    priors = latent_priors(problem, Form(form.coefficients))
    values = complete(problem, {name: sample(name, prior) for name, prior in priors.items()})
    priors = _weight_priors(problem, form, values)
    return values | {name: sample(name, prior) for name, prior in priors.items()}


def log_density(
    problem: Problem, treatment: Treatment, values: Values
) -> tuple[Float[Array, ""], Values]:
    """Of the tangent data, with B so treated; and the means of what is not given."""
    if problem.sums is not None:  # what the held hyperparameters decide is a constant
        found = posterior(problem, values, problem.sums)
        return found.gain + found.volume, found.coefficients(problem)
    if treatment is Treatment.SAMPLED:
        problem = problem.around(values)
    given, further = treatment in (Treatment.SAMPLED, Treatment.GIVEN), problem.structure.further
    solves = treatment is not Treatment.HELD and bool(
        further or (problem.anchor.size and not given)
    )
    summary = summarise(problem, values, with_basis=solves)
    total = log_likelihood(problem, values, summary)
    if not solves:
        return total, {} if given or problem.anchor.size else problem.anchor_by_term
    sums = summary.sums(problem, weights_of(problem, values, summary))
    found = posterior(problem, values, sums, given)
    if treatment is not Treatment.MAXIMISED:
        total += found.volume
    elif further:
        total += posterior(problem, values, sums, True).volume
    return total + found.gain, found.coefficients(problem)
