"""The two halves of the hyperparameters, for inference that updates them in turns.

Those of the residuals need a pass over the data, which is cheap with the coefficients held. Those
of the terms need the coefficients integrated out, which is cheap with the data's sums held.
"""

from dataclasses import replace

from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.model.likelihood import summarise, weights_of
from wgpfr_bayes.model.problem import Problem
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.model.sums import Sums
from wgpfr_bayes.shapes import Values

OF_TERMS = Form(Treatment.INTEGRATED)


def for_residuals(problem: Problem, values: Values) -> Problem:
    structure = problem.structure
    names = [p.name for p in structure.of_terms] + [each.name for each in structure.modes]
    return problem.holding(values, names)


def for_terms(problem: Problem, values: Values, sums: Sums) -> Problem:
    structure = problem.structure
    names = [p.name for p in structure.of_residuals] + [each.name for each in structure.modes]
    return replace(problem.holding(values, names), blocks=(), sums=sums)


@compiled(LARGE)
def sums_at(problem: Problem, values: Values) -> Sums:
    """With the weights at their means."""
    summary = summarise(problem, values, with_basis=True)
    return summary.sums(problem, weights_of(problem, values, summary))


def steps_at(problem: Problem, form: Form, values: Values) -> list[tuple[Problem, Form]]:
    """Both halves, each with the other held at these complete values."""
    if problem.structure.further:
        problem = problem.around(values)
    terms = problem.holding(values, values)
    if problem.structure.of_terms:
        terms = for_terms(problem, values, sums_at(problem, values))
    return [(for_residuals(problem, values), form), (terms, OF_TERMS)]
