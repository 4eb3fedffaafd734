"""The one place that decides what is integrated out, what is drawn exactly and what is sampled."""

from typing import Literal, NamedTuple

from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.process.packing import Layout
from wgpfr_bayes.model.program import Form, Treatment

CHEAP = 1e6
"""Work per gradient that is not worth saving."""
SHORT_WARMUP, LONG_WARMUP = 100, 600
TARGET, CAREFUL_TARGET = 0.8, 0.95
"""The second is for curves with hyperparameters of their own, whose curvature varies more."""

Goal = Literal["nuts", "map", "rough mode", "alternating", "joint", "collapsed"]
"""The last two are for a user's own sampler."""


class Plan(NamedTuple):
    """The form of the program, and the settings that go with it.

    Attributes:
        rough_start: Whether a search given B should supply the start and the curvature.
        by_curve: Whether each curve's hyperparameters are a problem of their own.
    """

    form: Form
    warmup: int
    target_accept: float
    rough_start: bool
    by_curve: bool


def plan(model: Model, layout: Layout | None, goal: Goal) -> Plan:
    """A `layout` tells the costs. Without one, B is not taken as given to save work.

    Taking B as given, and updating it in turns, hides a share of about terms / curves of the
    hyperparameters' variance, so it needs enough curves. It pays where the basis is most of the
    solver's work, and where the curves have weights, which it lets the likelihood integrate out.
    With modes it saves solving for all axes at once in each gradient.
    """
    structure, gaussian = model.structure, model.gaussian is not None
    in_turns = costly = False
    if layout is not None and gaussian:
        curves, terms = layout.data.design.shape
        affordable = layout.work_collapsed < max(CHEAP, 2.5 * layout.work_given_coefficients)
        in_turns = curves > 3 * terms and (structure.weights.vary or not affordable)
        in_turns |= bool(structure.modes)
        costly = layout.work_collapsed > 5 * CHEAP and structure.shared and not model.spec.flat

    may_turn = goal == "nuts" or (goal == "rough mode" and model.spec.base != "fixed")
    if goal == "alternating":
        coefficients = Treatment.GIVEN
    elif in_turns and may_turn:
        coefficients = Treatment.HELD
    elif model.spec.flat:
        coefficients = Treatment.MAXIMISED
    elif gaussian and goal != "joint":
        coefficients = Treatment.INTEGRATED
    else:
        coefficients = Treatment.SAMPLED

    integrates = coefficients is Treatment.INTEGRATED or bool(structure.further)
    integrates &= coefficients is not Treatment.HELD
    exact = goal in ("nuts", "joint", "collapsed")
    weights = Treatment.SAMPLED if exact and integrates else Treatment.INTEGRATED
    weights = weights if structure.weights.vary else Treatment.INTEGRATED
    points = Treatment.MAXIMISED
    if structure.robust and exact:
        points = Treatment.HELD if goal == "nuts" else Treatment.SAMPLED
    return Plan(
        Form(coefficients, weights, points),
        SHORT_WARMUP if structure.shared and gaussian else LONG_WARMUP,
        TARGET if structure.shared else CAREFUL_TARGET,
        rough_start=goal == "map" and costly and in_turns and not structure.free_modes,
        by_curve=all(p.per_curve for p in structure.parameters) and not structure.further,
    )
