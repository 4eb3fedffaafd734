"""The two halves of the hyperparameters, for inference that updates them in turns.

Those of the residuals need a pass over the data, which is cheap with the coefficients held. Those
of the terms need the coefficients integrated out, which is cheap with the data's sums held.
"""

from dataclasses import replace

import jax.numpy as jnp

from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.inference.potential import constrain, unconstrain
from wgpfr_bayes.model.covariance import Covariance
from wgpfr_bayes.model.latents.latent import Weights
from wgpfr_bayes.model.latents.point_noise import POINT_SITE
from wgpfr_bayes.model.likelihood import summarise, weights_of
from wgpfr_bayes.model.prior_order import OrderedPriors
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import Form, Treatment, complete
from wgpfr_bayes.model.sums import Sums
from wgpfr_bayes.shapes import Values

OF_TERMS = Form(Treatment.INTEGRATED)


def for_residuals(problem: Problem, values: Values) -> Problem:
    structure = problem.structure
    names = [p.name for p in structure.of_terms] + [each.name for each in structure.free_modes]
    return problem.holding(values, names)


def for_terms(problem: Problem, values: Values, sums: Sums) -> Problem:
    """It keeps nothing of the residuals' model, so that all kernels share its compiled code."""
    nothing = Covariance((), ())
    structure = replace(
        problem.structure, covariance=nothing, latents=(Weights(),), scale_terms=0, noise=None
    )
    return replace(
        problem,
        blocks=(),
        errors=None,
        process=replace(problem.process, covariance=nothing),
        priors=OrderedPriors(pair for pair in problem.priors.items() if pair[0] in structure.names),
        structure=structure,
        held={each.name: values[each.name] for each in structure.modes},
        sums=sums,
    )


def sums_at(problem: Problem, values: Values) -> Sums:
    """With the weights at their means."""
    unread = {*problem.structure.terms, POINT_SITE}  # any further name would be compiled anew
    return _sums(problem, {name: value for name, value in values.items() if name not in unread})


@compiled(LARGE)
def _sums(problem: Problem, values: Values) -> Sums:
    summary = summarise(problem, values, with_basis=True)
    return summary.sums(problem, weights_of(problem, values, summary))


def steps_at(problem: Problem, form: Form, values: Values) -> list[tuple[Problem, Form]]:
    """Both halves, each with the other held at these values. Curves may all have the same ones."""
    if not problem.structure.shared:
        x = jnp.asarray(unconstrain(problem, form, values))
        values = values | complete(problem, constrain(problem, form, x)[0])
    if problem.structure.further:
        problem = problem.around(values)
    terms = problem.holding(values, values)
    if problem.structure.of_terms:
        terms = for_terms(problem, values, sums_at(problem, values))
    return [(for_residuals(problem, values), form), (terms, OF_TERMS)]
