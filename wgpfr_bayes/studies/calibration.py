"""Simulation-based calibration (Talts et al., 2018), on a chart that stays fixed."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from wgpfr_bayes.arguments import checked_probability, whole_number
from wgpfr_bayes.chart.observations import Observations
from wgpfr_bayes.compilation import LARGE, compiled
from wgpfr_bayes.data import Curves
from wgpfr_bayes.errors import DataWarning, InputError
from wgpfr_bayes.geometry.product import parts_of
from wgpfr_bayes.inference.recipe import Recipe
from wgpfr_bayes.inference.sampling import LEAST_DRAWS, checked_draws
from wgpfr_bayes.inference.state import State
from wgpfr_bayes.model.formula.design import Design
from wgpfr_bayes.model.model import Model
from wgpfr_bayes.model.problem import Problem, layout_of, problem_of
from wgpfr_bayes.model.program import Form, Treatment, complete, latent_priors, log_density
from wgpfr_bayes.model.training import observed_curves, training_curves
from wgpfr_bayes.regression import WGPFR, from_recipe, recipe_of
from wgpfr_bayes.results.fit import state_of
from wgpfr_bayes.results.idata import flattened, labelled
from wgpfr_bayes.results.replicates import Simulator
from wgpfr_bayes.runtime import precise
from wgpfr_bayes.shapes import Values
from wgpfr_bayes.studies.fitting import checked_options, fitted
from wgpfr_bayes.studies.ranks import family_wise_test
from wgpfr_bayes.studies.runner import OUTCOME, Attempt, Location, Row, run, seeds

SAMPLERS = ("nuts", "prior", "half_spread")
COLUMNS = ("replicate", "sampler", "quantity", "rank", "draws", *OUTCOME)
SHORT_CHAIN = {"chains": 1, "draws": 400}


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns.

    Two broken samplers stand beside "nuts", to show that the study could have found a fault:
    "prior" ignores the data, and "half_spread" moves each draw half-way to the posterior mean.

    Attributes:
        ranks: By `replicate`, `sampler` and `quantity`, the `rank`: how many of the `draws` lie
            below the true value.
        test: By sampler, the family-wise `p_value` for uniform ranks, and the `worst` quantity.
    """

    ranks: pd.DataFrame
    test: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether the test finds no fault with NUTS."""
        return bool(self.test["passed"]["nuts"])

    def __repr__(self) -> str:
        return self.test.to_string()


def calibrate(
    model: WGPFR,
    curves: Curves,
    *,
    replications: int = 200,
    thin: int = 5,
    level: float = 0.01,
    seed: int = 0,
    fit_options: Mapping[str, Any] | None = None,
    folder: Location = None,
    executor: Any = None,
    progress: bool = True,
) -> Calibration:
    """Draw parameters from the prior and curves from them, fit those, and rank the truth.

    A correct sampler gives uniform ranks to each hyperparameter, each coefficient and the log
    likelihood.

    Args:
        model: Its priors must keep simulated points within the injectivity radius of the chart.
        curves: They give the times and covariates, and once for all replicates the chart and any
            default priors.
        replications: The number of simulated data sets.
        thin: One draw in so many is ranked. Draws that depend on each other pile ranks at the ends.
            With `draws="auto"`, 800 / `thin` evenly spaced ones are.
        level: The probability that a correct sampler fails the test, at most.
        seed: One seed gives one table, on every executor.
        fit_options: Arguments of `WGPFR.fit`. By default, one chain of 400 draws.
        folder: Each finished replicate is written here, and is not computed again.
        executor: A `concurrent.futures` executor or a Dask client. By default, this process.
        progress: Show a progress bar.
    """
    if not isinstance(model, WGPFR):
        raise InputError(f"calibrate takes a WGPFR, not a {type(model).__name__}.")
    options: dict[str, Any] = SHORT_CHAIN | checked_options(fit_options)
    if recipe_of(model).spec.flat or options.get("method", "nuts") != "nuts":
        raise InputError('Calibration checks a posterior. Use proper priors, and method="nuts".')
    chains, draws = whole_number(options["chains"], "chains", 1), checked_draws(options["draws"])
    total = LEAST_DRAWS if draws is None else chains * draws
    if (kept := total // whole_number(thin, "thin", 1)) < 2:
        raise InputError(f"thin={thin} leaves {kept} of {total} draws to rank. Take more draws.")
    count, level = (
        whole_number(replications, "replications", 1),
        checked_probability(level, "level"),
    )
    curves = observed_curves(training_curves(curves), warn=True)
    seed = whole_number(seed, "seed", 0)
    settings: dict[str, Any] = {"kept": kept, "seed": seed, "fit_options": options}
    with precise():
        design, start, data = recipe_of(model).start(curves)
        start = start.changed(base="fixed")
        frozen = _Frozen(
            start.spec, design=design, model=start, data=data, simulator=Simulator(start, data)
        )
    job = partial(_replicate, frozen=frozen, curves=curves, **settings)
    study = {"model": model, "curves": curves} | settings
    table = run(job, count, study, "replicate", folder, executor, progress).reindex(columns=COLUMNS)
    return Calibration(table, family_wise_test(table, level))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Frozen(Recipe):
    """It takes nothing but the points from the curves that it is fitted to."""

    design: Design
    model: Model
    data: Observations
    simulator: Simulator

    def start(self, curves: Curves, nuts: bool = False) -> tuple[Design, Model, Observations]:
        return self.design, self.model, replace(self.data, points=curves.points)


def _replicate(
    number: int, frozen: _Frozen, curves: Curves, kept: int, seed: int, fit_options: dict[str, Any]
) -> list[Row]:
    data_seed, fit_seed = seeds(seed, number, 2)
    attempt, chart, ranks = Attempt(), frozen.model.chart, {}
    with attempt.recording():
        simulator, rng = frozen.simulator, np.random.default_rng(data_seed)
        drawn = simulator.sites(kept + 1, rng)
        truth, prior = ({n: v[part] for n, v in drawn.items()} for part in np.s_[:1, 1:])
        (coordinates,) = simulator.coordinates(truth, rng)
        if any(
            part.scale * np.linalg.norm(coordinates[:, part.axes], axis=1).max()
            >= part.manifold.injectivity_radius
            for part in parts_of(chart.manifold)
        ):
            warnings.warn(
                "Simulated points wrap around the manifold, which spoils the ranks of a correct "
                "sampler too. Use narrower priors.",
                DataWarning,
                stacklevel=2,
            )
        curves = replace(curves, points=chart.to_points(frozen.data, coordinates))
        state = state_of(fitted(from_recipe(frozen), curves, fit_seed, fit_options))
        posterior = state.draws(kept)
        shrunk = {n: (posterior[n] + v.mean(axis=0)) / 2 for n, v in state.draws().items()}
        ranks = dict(zip(SAMPLERS, _ranks(state, truth, [posterior, prior, shrunk]), strict=True))
    rows = []
    for sampler in SAMPLERS:
        found = ranks[sampler].items() if ranks else ()
        scores = [{"quantity": name, "rank": int(rank), "draws": kept} for name, rank in found]
        rows += attempt.then(sampler=sampler).rows(scores)
    return rows


def _ranks(state: State, truth: Values, samples: list[Values]) -> list[pd.Series]:
    """For each sample, how many of its draws lie below the truth, by quantity."""
    problem = problem_of(state.model, layout_of(state.model, state.data))
    modes = problem.structure.modes
    sites = [name for name in latent_priors(problem, Form(Treatment.SAMPLED)) if name in truth]
    sites += [*problem.structure.terms[1:], *(each.sizes for each in modes)]
    names = [*sites, *(each.name for each in modes)]
    joined = {n: np.concatenate([each[n] for each in (truth, *samples)]) for n in names}
    logs = np.asarray(_log_likelihoods(problem, joined))
    below = {n: np.sum(np.array([s[n] for s in samples]) < truth[n], axis=1) for n in sites}
    dataset = labelled(state, {name: value[None] for name, value in below.items()}).isel(chain=0)
    dataset["log_likelihood"] = "draw", np.sum(logs[1:].reshape(len(samples), -1) < logs[0], axis=1)
    return [flattened(dataset.isel(draw=k)) for k in range(len(samples))]


@compiled(LARGE)
def _log_likelihoods(problem: Problem, draws: Values) -> Array:
    def one(values: Values) -> Array:
        return log_density(problem, Treatment.SAMPLED, complete(problem, values))[0]

    return jax.lax.map(one, draws)
