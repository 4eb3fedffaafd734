"""Which parts of the rich default model the data need.

A part is switched off by holding its hyperparameters where it does nothing. So all the candidates
share one compiled likelihood.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.inference import turns
from wgpfr_bayes.inference.map import rough_mode
from wgpfr_bayes.inference.mass_matrix import MAX_DENSE, curvature, root_of
from wgpfr_bayes.inference.mode_folds import ModeFolds
from wgpfr_bayes.inference.mode_trial import modes_help
from wgpfr_bayes.inference.optimise import ROUGH, minimise
from wgpfr_bayes.inference.plan import plan
from wgpfr_bayes.inference.potential import site_names, site_values, unconstrain
from wgpfr_bayes.model.latents.heavy_tails import DEGREES
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.modes import MODES
from wgpfr_bayes.model.own_parts import with_weights
from wgpfr_bayes.model.parameters import NOISE_SCALE, SCALE, Parameter
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.program import Form, Treatment
from wgpfr_bayes.shapes import Values

SMOOTH, FINE = "smooth", "fine"
NOTHING, ENDLESS = -60.0, 12.0
PARTS: dict[str, dict[str, float]] = {
    "pin": {"start": ENDLESS},
    FINE: {"fine_amplitude": NOTHING, "fine_length_scale": 0.0, "fine_envelope": 0.0},
    SMOOTH: {"amplitude": NOTHING, "length_scale": 0.0, "envelope": 0.0, "start": ENDLESS},
    "level": {"offset": NOTHING},
    "pace": {"drift": NOTHING},
    "fine envelope": {"fine_envelope": 0.0},
    "envelope": {"envelope": 0.0},
    "scale": {SCALE: 0.0, NOISE_SCALE: 0.0},
    "tails": {DEGREES: ENDLESS},
}
"""Each with the unconstrained values that switch it off."""
STEPS = [("pin",), (FINE, SMOOTH), *((part,) for part in list(PARTS)[3:])]
"""The order in which they are tried. One of the two kernels on time always stays."""
TOLERANCE = 1e-7
MODE_TURNS = 3
LEAST_MODE = 0.01
"""A smaller share of the largest mode is dropped."""


class Candidate(NamedTuple):
    """The mode with some parts switched off, and its log likelihood less BIC's penalty."""

    off: frozenset[str]
    x: Float[np.ndarray, " sites"]
    score: float


@dataclass(frozen=True, eq=False)
class Search:
    """Over the hyperparameters of a model. With enough curves, the mean curves are held."""

    problem: Problem
    form: Form
    names: np.ndarray

    @classmethod
    def of(cls, model: Model, data: Observations) -> "Search":
        layout = layout_of(model, data, rounded=True)
        form, problem = plan(model, layout, "rough mode").form, problem_of(model, layout)
        if model.hint:
            problem = with_weights(problem.around(model.hint), model, layout, model.hint)
        if form.coefficients is Treatment.HELD:
            problem = turns.for_residuals(problem, model.typical)
        return cls(jax.device_put(problem), form, site_names(problem, form))

    def without(
        self,
        off: frozenset[str],
        start: Float[np.ndarray, " sites"],
        hessian: Float[np.ndarray, "sites sites"] | None = None,
        tolerance: float = TOLERANCE,
    ) -> Candidate:
        """A `hessian` makes the search short."""
        x, free = start.copy(), self.free(off)
        for name, value in (pair for part in off for pair in PARTS[part].items()):
            x[self.names == name] = value
        root = free if hessian is None else root_of(hessian, free)
        x = minimise(self.problem, self.form, x, root, tolerance, hessian is not None).x
        return self.scored(off, x)

    def scored(self, off: frozenset[str], x: Float[np.ndarray, " sites"]) -> Candidate:
        likelihood = site_values(x, self.problem, self.form, False)[0]
        penalty = self.free(off).sum() * np.log(np.sum(self.problem.sizes)) / 2
        return Candidate(off, x, float(np.nan_to_num(likelihood, nan=-np.inf) - penalty))

    def refined(self, near: Candidate) -> tuple[Candidate, Float[np.ndarray, "sites sites"] | None]:
        """The mode, and the Hessian near it unless that is too large."""
        hessian = None
        if len(near.x) <= MAX_DENSE:
            hessian = curvature(self.problem, self.form, near.x, self.free(near.off))
        return self.without(near.off, near.x, hessian), hessian

    def point(self, values: Values) -> Float[np.ndarray, " sites"]:
        return unconstrain(self.problem, self.form, values)

    def free(self, off: frozenset[str]) -> Float[np.ndarray, " sites"]:
        return 1.0 * ~np.isin(self.names, [name for part in off for name in PARTS[part]])

    def values(self, x: Float[np.ndarray, " sites"]) -> Values:
        return site_values(x, self.problem, self.form, False)[1]


class Pruned(NamedTuple):
    """The parts that stay, values near the mode of the model with those, and any modes."""

    kept: set[str]
    hint: Values
    modes: Float[np.ndarray, "rank dim 1 size"] | None


def pruned(model: Model, data: Observations, offered: set[str]) -> Pruned:
    plain = model.without_modes()
    if model.further or model.structure.robust:  # the levels and the points' weights come first
        plain = rough_mode(plain, layout_of(plain, data, rounded=True)).model
    search = Search.of(plain, data)
    best, hessian = search.refined(_richest(search, plain))
    if model.structure.modes:
        found = _with_modes(replace(plain, spec=model.spec), data, search.values(best.x))
        if found is None:
            offered = offered - {MODES}
        else:
            search = found[0]
            best, hessian = search.refined(found[1])
    for rivals in STEPS:
        if offered >= set(rivals):
            tried = [search.without(best.off | {part}, best.x, hessian) for part in rivals]
            best = max([*tried, best], key=lambda candidate: candidate.score)
    modes = None
    if MODES in offered:
        modes = _directions(search.problem, search.values(best.x), len(data.ids))
        sizes = np.sqrt(np.mean(modes**2, axis=(1, 2, 3)))
        modes = modes[sizes >= LEAST_MODE * sizes.max()]

    kept, idle = offered - best.off, {name for part in best.off for name in PARTS[part]}
    idle |= {name for each in model.structure.modes for name in (each.name, each.sizes)}
    hint = {name: value for name, value in search.values(best.x).items() if name not in idle}
    hint |= {p.name: (plain.hint or hint)[p.name] for p in model.structure.of_terms}
    if SMOOTH not in kept:  # the fine kernel takes its place, and its names
        hint |= {name.removeprefix("fine_"): hint[name] for name in PARTS[FINE] if name in hint}
        kept = kept - {"envelope"} | ({"envelope"} if "fine envelope" in kept else set())
    return Pruned(kept, model.typical | hint, modes)


def _with_modes(
    model: Model, data: Observations, values: Values
) -> tuple[Search, Candidate] | None:
    """If modes help: their directions, and then their sizes with the kernel, in turns.

    They take over the kernel's level and pace.
    """
    beside = values | {name: 0 * values[name] for name in ("offset", "drift")}
    some = np.ones(model.structure.modes[0].shape)  # so that all turns share their compiled code
    search = Search.of(replace(model, estimated_modes=some), data)
    alone = values
    for _ in range(MODE_TURNS):
        model = replace(model, estimated_modes=_directions(search.problem, beside, len(data.ids)))
        search = Search.of(model, data)
        assert model.mode_prior is not None and model.mode_prior.sizes is not None
        start = search.point(beside | {model.structure.modes[0].site: model.mode_prior.sizes})
        best = search.without(frozenset({"level", "pace"}), start, tolerance=ROUGH)
        beside = search.values(best.x)
    return (search, best) if modes_help(model, data, search.problem, alone, beside) else None


def _directions(problem: Problem, values: Values, curves: int) -> np.ndarray:
    return ModeFolds.of(problem, values).fitted_to(np.ones(curves, bool))


def _richest(search: Search, model: Model) -> Candidate:
    """From the hint, or from several starts."""
    typical, parameters = model.typical, model.structure.parameters
    starts: list[Values] = [
        {p.name: typical[p.name] * p.starts[k] for p in parameters}
        for k in range(len(Parameter.starts))
    ]
    found = [
        search.without(frozenset(), search.point(s))
        for s in ([model.hint] if model.hint else starts)
    ]
    return max(found, key=lambda candidate: candidate.score)
